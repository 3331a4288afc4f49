#include <stdlib.h>

#include "commands.h"
#include "common/groups.h"
#include "common/undo.h"
#include "host/versions.h"
#include "mirror/after_write.h"
#include "snapshot/keep.h"
#include "volume/usage.h"

static const char *kind_name(const struct volume *snapshot)
{
	return snapshot->kind == NODE_MANUAL ? "manual"
	       : snapshot->kind == NODE_AUTO ? "auto"
					     : "undo";
}

/* The VOLUME of VOLUME@NAME. */
struct owner_name {
	char text[VOLUME_NAME_SIZE];
};

static struct owner_name owner_of(const struct volume *snapshot)
{
	struct owner_name name;

	format_text(name.text, sizeof(name.text), "%.*s",
		    (int)(strrchr(snapshot->name, '@') - snapshot->name), snapshot->name);
	return name;
}

static void describe(struct out *out, const struct volume *snapshot)
{
	out_set(out, "volume", cell_text(owner_of(snapshot).text));
	out_set(out, "name", cell_text(node_label(snapshot)));
}

/* One name for all that were given none, which none of them has yet. */
static int name_the_rest(struct snapshot_order *orders, size_t count, struct snapshot_name *name)
{
	struct snapshot_name proposed;
	int err = 0;

	*name = (struct snapshot_name){ "" };
	for (size_t i = 0; !err && i < count; i++) {
		if (orders[i].label)
			continue;
		err = snapshot_default_name(orders[i].pool, &orders[i].volume, 1, "", &proposed);
		if (!err && strverscmp(proposed.text, name->text) > 0)
			*name = proposed;
		orders[i].label = name->text;
	}
	return err;
}

static int take(struct cli *cli, struct snapshot_order *orders, size_t count)
{
	struct snapshot_name name;
	int err = name_the_rest(orders, count, &name);

	if (err || (err = host_snapshot(orders, count, NODE_MANUAL)))
		return err;
	out_open_list(cli->out, "snapshots");
	for (size_t i = 0; i < count; i++) {
		out_open(cli->out, NULL);
		describe(cli->out, orders[i].snapshot);
		out_set(cli->out, "pool", cell_text(pool_name(orders[i].pool)));
		out_set(cli->out, "created", cell_time(orders[i].snapshot->created_ms));
		out_set(cli->out, "size_bytes", cell_bytes(orders[i].snapshot->size_bytes));
		out_close(cli->out);
		out_say(cli->out, "Took snapshot %s.", orders[i].snapshot->name);
	}
	out_close(cli->out);
	for (size_t i = 0; i < count; i++)
		if (orders[i].volume->mirrors_snapshots)
			mirror_after_write(cli_pool_set(cli), orders[i].pool, &orders[i].volume, 1);
	return 0;
}

static int take_of_group(struct cli *cli, const struct args *args)
{
	struct group *group;
	int err = cli_lock_group(cli, args);

	if (err || (err = cli_group(cli, args, "--group", &group)))
		return err;
	SCOPED_FREE struct snapshot_order *orders = calloc(group->member_count, sizeof(*orders));

	for (size_t i = 0; orders && i < group->member_count; i++)
		orders[i] = (struct snapshot_order){ .pool = group->members[i].pool,
						     .volume = group->members[i].volume,
						     .label = args_text(args, "--name", NULL) };
	err = orders ? take(cli, orders, group->member_count) : fail_memory(cli->env);
	group_free(group);
	return err;
}

static int do_create(struct cli *cli, const struct args *args)
{
	const size_t count = args_times_given(args, "VOLUME");

	if (args_has(args, "--group"))
		return take_of_group(cli, args);
	SCOPED_FREE struct snapshot_order *orders = calloc(count, sizeof(*orders));
	int err = orders ? 0 : fail_memory(cli->env);

	for (size_t i = 0; !err && i < count; i++) {
		struct reference reference;

		err = snapshot_parse(cli_pool(cli), args_text_at(args, "VOLUME", i), &reference);
		if (!err && reference.label && args_has(args, "--name"))
			err = fail_hint(cli->env, ERR_USAGE, "Give the name once.",
					"'%s' has a name, and --name gives another",
					args_text_at(args, "VOLUME", i));
		orders[i] = (struct snapshot_order){
			.pool = cli_pool(cli),
			.volume = reference.volume,
			.label = reference.label ? reference.label : args_text(args, "--name", NULL)
		};
	}
	return err ? err : take(cli, orders, count);
}

static void print_list(struct cli *cli, const struct snapshots *found, const uint64_t *unique_bytes)
{
	static const struct column columns[] = {
		{ "volume", "VOLUME" }, { "name", "NAME" },	  { "created", "CREATED" },
		{ "kind", "KIND" },	{ "size_bytes", "SIZE" }, { "unique_bytes", "UNIQUE" }
	};
	struct table table = TABLE_BEGIN(cli->out, "snapshots", columns);

	for (size_t i = 0; i < found->count; i++) {
		const struct volume *snapshot = found->items[i];

		TABLE_ROW(&table, cell_text(owner_of(snapshot).text),
			  cell_text(node_label(snapshot)), cell_time(snapshot->created_ms),
			  cell_text(kind_name(snapshot)), cell_bytes(snapshot->size_bytes),
			  cell_bytes(unique_bytes[i]));
	}
	table_end(&table);
	if (found->count == 0)
		out_say(cli->out, "There are no snapshots. `mraid snapshot create` takes one.");
}

static int do_list(struct cli *cli, const struct args *args)
{
	struct snapshots all = { 0 };
	struct volume *volume = NULL;
	int err = args_has(args, "VOLUME") ? cli_volume(cli, args, "VOLUME", &volume) : 0;

	if (!err)
		err = snapshots_list(cli_pool(cli), volume, KINDS_SNAPSHOT, &all);
	SCOPED_FREE uint64_t *unique_bytes = calloc(all.count + 1, sizeof(*unique_bytes));

	if (!err && !unique_bytes)
		err = fail_memory(cli->env);
	for (size_t i = 0; !err && i < all.count; i++)
		err = usage_of(cli_pool(cli), &all.items[i], 1, &unique_bytes[i]);
	if (!err)
		print_list(cli, &all, unique_bytes);
	free(all.items);
	return err;
}

/* Each once, however often it is named. */
static int find_all(struct cli *cli, const struct args *args, struct volume **found, size_t *count)
{
	int err = 0;

	for (size_t i = 0; !err && i < args_times_given(args, "SNAPSHOT"); i++) {
		size_t earlier = 0;

		err = snapshot_find(cli_pool(cli), args_text_at(args, "SNAPSHOT", i),
				    &found[*count]);
		while (found[earlier] != found[*count])
			earlier++;
		*count += !err && earlier == *count;
	}
	return err;
}

static int do_delete(struct cli *cli, const struct args *args)
{
	SCOPED_FREE struct volume **found =
		calloc(args_times_given(args, "SNAPSHOT"), sizeof(struct volume *));
	const bool dry_run = cli->options.dry_run;
	uint64_t freed_bytes = 0;
	size_t count = 0;
	int err = found ? find_all(cli, args, found, &count) : fail_memory(cli->env);

	if (err ||
	    (err = host_delete_snapshots(cli_host(cli), found, count, dry_run, &freed_bytes)))
		return err;
	out_set(cli->out, "snapshot_count", cell_count(count));
	out_set(cli->out, "freed_bytes", cell_bytes(freed_bytes));
	out_say(cli->out, "%s %zu snapshot%s, and %s %s.", dry_run ? "Would delete" : "Deleted",
		count, plural(count), dry_run ? "free" : "freed", size_text(freed_bytes).text);
	return 0;
}

static int do_rename(struct cli *cli, const struct args *args)
{
	const char *word = args_text(args, "SNAPSHOT", "");
	const char *label = args_text(args, "NEW", "");
	struct volume *snapshot;
	int err = snapshot_find(cli_pool(cli), word, &snapshot);

	if (err)
		return err;
	const size_t prefix = strlen(snapshot->name) - strlen(node_label(snapshot));

	/* The new name may be written in full too. */
	if (strncmp(label, snapshot->name, prefix) == 0)
		label += prefix;
	if ((err = host_rename_snapshot(cli_host(cli), snapshot, label)))
		return err;
	describe(cli->out, snapshot);
	out_say(cli->out, "Renamed snapshot %s to %s.", word, snapshot->name);
	return 0;
}

static int do_rollback(struct cli *cli, const struct args *args)
{
	struct rollback rollback = { .dry_run = cli->options.dry_run };
	int err = snapshot_find(cli_pool(cli), args_text(args, "SNAPSHOT", ""), &rollback.snapshot);

	if (err)
		return err;
	const struct volume snapshot = *rollback.snapshot;

	if ((err = host_roll_back(cli_host(cli), &rollback)))
		return err;
	describe(cli->out, &snapshot);
	out_set(cli->out, "size_bytes", cell_bytes(snapshot.size_bytes));
	out_set(cli->out, "changed_bytes", cell_bytes(rollback.changed_bytes));
	out_say(cli->out, "%s volume %s back to %s, which %s %s.",
		rollback.dry_run ? "Would roll" : "Rolled", rollback.volume->name,
		node_label(&snapshot), rollback.dry_run ? "would change" : "changed",
		size_text(rollback.changed_bytes).text);
	report_undo(cli, rollback.volume->name, true);
	return 0;
}

static void print_ranges(struct out *out, const struct ranges *ranges)
{
	static const struct column columns[] = { { "offset_bytes", "OFFSET" },
						 { "length_bytes", "LENGTH" } };
	struct table table = TABLE_BEGIN(out, "ranges", columns);

	for (size_t i = 0; i < ranges->count; i++)
		TABLE_ROW(&table, cell_count(ranges->items[i].offset_bytes),
			  cell_count(ranges->items[i].length_bytes));
	table_end(&table);
	out_set(out, "changed_bytes", cell_bytes(ranges_total_bytes(ranges)));
	if (ranges->count == 0)
		out_say(out, "They are the same.");
	else
		out_say(out, "They differ in %s, in %zu range%s.",
			size_text(ranges_total_bytes(ranges)).text, ranges->count,
			plural(ranges->count));
}

static int do_diff(struct cli *cli, const struct args *args)
{
	struct ranges ranges = { 0 };
	struct volume *from;
	struct volume *to;
	int err = cli_source(cli, args, "FROM", &from);

	if (err || (err = cli_source(cli, args, "TO", &to)))
		return err;
	err = host_diff(cli_host(cli), from, to, &ranges);
	if (!err)
		print_ranges(cli->out, &ranges);
	if (!err && from->tree != to->tree)
		env_warn(
			cli->env,
			"'%s' and '%s' are not versions of one volume, so all their data is listed",
			from->name, to->name);
	ranges_free(&ranges);
	return err;
}

static const struct param create_params[] = {
	{ "VOLUME", VALUE_VOLUME, "a volume, or VOLUME@NAME to name its snapshot", .one_of = 1,
	  .required = true, .repeats = true },
	{ "--group", VALUE_GROUP, "all members of this group", .one_of = 1, .required = true },
	{ "--name", VALUE_TEXT, "their name; default: the time in UTC", .placeholder = "NAME" },
};

static const struct command create = {
	.name = "create",
	.summary = "keep volumes as they are now",
	.description = "It is instant at any size, and takes no space until the volume changes. "
		       "Several volumes are taken at one instant. Of a served volume it has all "
		       "that was flushed.\n"
		       "A name is up to 127 bytes of UTF-8, without @, / or control characters.",
	.example = "mraid -p tank snapshot create photos@before-sorting\n"
		   "mraid -p tank snapshot create --group vm",
	PARAMS(create_params),
	.needs = NEEDS_WRITE,
	.several_pools = true,
	.reaches_peers = true,
	.run = do_create,
};

static const struct param list_params[] = {
	{ "VOLUME", VALUE_VOLUME, "only those of this volume" },
};

static const struct command list = {
	.name = "list",
	.summary = "list snapshots and undo points, oldest first",
	.description =
		"UNIQUE is what deleting that one alone would free. What several share is in "
		"none of their figures: `snapshot delete --dry-run` gives it for a set.",
	.example = "mraid -p tank snapshot list photos",
	PARAMS(list_params),
	.needs = NEEDS_LOOK,
	.run = do_list,
};

static const struct param delete_params[] = {
	{ "SNAPSHOT", VALUE_VOLUME, "VOLUME@NAME", .required = true, .repeats = true },
};

static const struct command delete_snapshots = {
	.name = "delete",
	.summary = "delete snapshots, and free what only they hold",
	.description = "Copies that were made of them stay whole. This works in a full pool too.",
	.example = "mraid -p tank snapshot delete photos@monday photos@tuesday --dry-run",
	PARAMS(delete_params),
	.needs = NEEDS_WRITE,
	.reaches_peers = true,
	.dry_run = true,
	.run = do_delete,
};

static const struct param rename_params[] = {
	{ "SNAPSHOT", VALUE_VOLUME, "VOLUME@NAME", .required = true },
	{ "NEW", VALUE_TEXT, "its new name", .required = true },
};

static const struct command rename_snapshot = {
	.name = "rename",
	.summary = "give a snapshot another name, and keep it",
	.description = "An automatic snapshot or an undo point becomes a manual snapshot, which "
		       "stays until you delete it.",
	.example = "mraid -p tank snapshot rename photos@monday holiday",
	PARAMS(rename_params),
	.needs = NEEDS_WRITE,
	.run = do_rename,
};

static const struct param rollback_params[] = {
	{ "SNAPSHOT", VALUE_VOLUME, "VOLUME@NAME", .required = true },
};

static const struct command roll_back = {
	.name = "rollback",
	.summary = "put a volume back as a snapshot has it",
	.description = "Newer snapshots stay, and `mraid undo` takes the rollback back. It copies "
		       "no data. To clones, mirrors and groups it is a write like any other.",
	.example = "mraid -p tank snapshot rollback photos@monday",
	PARAMS(rollback_params),
	.needs = NEEDS_WRITE,
	.reaches_peers = true,
	.dry_run = true,
	.run = do_rollback,
};

static const struct param diff_params[] = {
	{ "FROM", VALUE_VOLUME, "a volume, or VOLUME@NAME", .required = true },
	{ "TO", VALUE_VOLUME, "another", .required = true },
};

static const struct command diff = {
	.name = "diff",
	.summary = "list the ranges in which two versions differ",
	.description = "It reads no data. So the ranges are whole stripes, and include any that "
		       "were changed and changed back. They also cover what only the larger has.",
	.example = "mraid -p tank snapshot diff photos@monday photos",
	PARAMS(diff_params),
	.needs = NEEDS_LOOK,
	.run = do_diff,
};

const struct command snapshot_command = {
	.name = "snapshot",
	.summary = "keep, compare and go back to versions of a volume",
	.description =
		"A snapshot is a volume as it once was, and takes only the space in which it "
		"differs. VOLUME@NAME works wherever a volume is read.",
	.example = "mraid -p tank snapshot list",
	.topic = TOPIC_DATA,
	SUBCOMMANDS(&create, &list, &delete_snapshots, &rename_snapshot, &roll_back, &diff,
		    &snapshot_keep_command),
};
