#include "store/create.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "commands.h"
#include "common/formats.h"
#include "common/pools.h"
#include "common/report.h"
#include "mapping/space.h"

static bool share_a_filesystem(const struct store *store)
{
	dev_t seen[DRIVES_MAX];
	size_t count = 0;

	for_each_drive(index, store->array) {
		struct stat status;

		if (stat(store->array->drives[index].location, &status) != 0 ||
		    !S_ISREG(status.st_mode))
			continue;
		for (size_t i = 0; i < count; i++)
			if (seen[i] == status.st_dev)
				return true;
		seen[count++] = status.st_dev;
	}
	return false;
}

/* In a dry run the pool has no UUID. */
static void print_pool(struct out *out, const struct create_preview *pool, const char *uuid)
{
	out_open(out, "pool");
	out_set(out, "name", cell_text(pool->name));
	out_set(out, "uuid", cell_text(uuid));
	out_set(out, "layout", cell_text(layout_name(geometry_layout(&pool->geometry)).text));
	out_set(out, "spares", cell_count(pool->spares));
	out_set(out, "chunk_bytes", cell_bytes(pool->geometry.chunk_bytes));
	out_set(out, "extent_bytes", cell_bytes(pool->geometry.extent_bytes));
	out_set(out, "capacity_bytes", cell_bytes(pool->capacity_bytes));
	out_close(out);
	out_say(out, "%s pool %s: %u drives at %s, with %u spare%s and room for %s.",
		uuid ? "Created" : "Would create", pool->name, pool->drive_count,
		layout_name(geometry_layout(&pool->geometry)).text, (unsigned)pool->spares,
		plural(pool->spares), size_text(pool->capacity_bytes).text);
	if (pool->spares == 0)
		out_say(out,
			"No space is kept spare, so rebuilding a lost drive may need a new one.");
}

static int describe(struct cli *cli, struct store *store)
{
	struct create_preview pool = { .geometry = store->geometry,
				       .drive_count = store->array->count,
				       .spares = store->txn.head.settings.spares };
	char uuid[UUID_TEXT_SIZE];
	const int err = space_capacity(store->mapping, &pool.capacity_bytes);

	if (err)
		return err;
	copy_text(pool.name, sizeof(pool.name), store->txn.head.name);
	print_pool(cli->out, &pool, uuid_format(&store->array->pool, uuid));
	if (!cli->options.quiet && share_a_filesystem(store))
		env_warn(cli->env,
			 "some of these drives share one host filesystem: that guards against rot, "
			 "but not against a dead disk");
	return 0;
}

static void print_erasures(struct out *out, const struct create_preview *preview)
{
	out_open_list(out, "erased");
	for (size_t i = 0; i < preview->erasure_count; i++) {
		const struct erasure *erasure = &preview->erasures[i];

		out_open(out, NULL);
		out_set(out, "location", cell_text(erasure->location));
		out_set(out, "contents", cell_unless_empty(erasure->contents));
		out_close(out);
		out_say(out, "Would erase %s%s%s.", erasure->location,
			erasure->contents[0] ? ", which holds " : "", erasure->contents);
	}
	out_close(out);
}

static int rehearse(struct cli *cli, const struct create_plan *plan)
{
	struct create_preview preview;
	const int err = store_preview_create(cli->env, plan, &preview);

	if (!err) {
		out_set(cli->out, "replaces_pool", cell_bool(preview.replaces_pool));
		if (preview.replaces_pool)
			out_say(cli->out, "Would replace the pool in %s.", plan->directory);
		print_erasures(cli->out, &preview);
		print_pool(cli->out, &preview, NULL);
	}
	free(preview.erasures);
	return err;
}

static int create(struct cli *cli, const struct create_plan *plan)
{
	struct store *store = NULL;
	int err = store_create(cli->env, plan, &store);

	if (!err)
		err = describe(cli, store);
	store_close(store);
	return err;
}

static int run(struct cli *cli, const struct args *args)
{
	struct create_plan plan = {
		.directory = args_text(args, "POOL", ""),
		.image_count = args_count(args, "--drives", 0),
		.image_bytes = args_size(args, "--size", 0),
		.spares = args_count(args, "--spares", SPARES_DEFAULT),
		.extent_bytes = args_size(args, "--extent-size", 0),
		.chunk_bytes = args_size(args, "--chunk-size", 0),
		.undo_keep_ms = MS_PER_DAY,
	};
	int err = args_has(args, "--layout")
			  ? cli_parse_layout(cli, args_text(args, "--layout", ""), &plan.k, &plan.m)
			  : 0;

	if (!err)
		err = cli_locations(cli, args, "DRIVE", &plan.drives);
	if (!err)
		err = cli->options.dry_run ? rehearse(cli, &plan) : create(cli, &plan);
	locations_free(&plan.drives);
	return err;
}

static const struct param params[] = {
	{ "POOL", VALUE_DIRECTORY, "the pool directory, which also names the pool",
	  .required = true },
	{ "DRIVE", VALUE_FILE, "an existing image, a block device or an NBD URI", .repeats = true,
	  .one_of = 1, .required = true },
	{ "--drives", VALUE_COUNT, "make this many sparse images in POOL", .needs = "--size",
	  .one_of = 1, .required = true },
	{ "--size", VALUE_SIZE, "the size of each of them", .needs = "--drives" },
	{ "--layout", VALUE_TEXT, "data and parity chunks in a row, from 1+1 to 32+6",
	  .placeholder = "K+M" },
	{ "--spares", VALUE_COUNT, "drives' worth of space to keep free for rebuilds",
	  .max = DRIVES_MAX },
	{ "--extent-size", VALUE_SIZE, "the unit of placement and retirement, from 1M to 4G",
	  .min = 1 },
	{ "--chunk-size", VALUE_SIZE, "the unit of checksum and repair, from 4k to 1M; default 64k",
	  .min = 1 },
};

const struct command create_command = {
	.name = "create",
	.summary = "make a pool",
	.description =
		"The drives may be of any sizes. A pool of K+M survives the loss of any M of them. "
		"Without --layout, it gets one that suits the number of drives: 4+2 and one spare "
		"for 8.\n"
		"A drive that holds a filesystem, a VM image, an archive or the like is refused, "
		"unless --allow erase is given, which erases it. --dry-run lists what would be "
		"erased.",
	.example = "mraid create tank --drives 8 --size 1G\n"
		   "mraid create tank --layout 2+1 /dev/sdb /dev/sdc /dev/sdd",
	.topic = TOPIC_POOLS,
	PARAMS(params),
	.needs = NEEDS_OWN_DRIVES,
	.dry_run = true,
	.run = run,
};
