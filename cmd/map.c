#include "commands.h"
#include "common/extents.h"
#include "common/listing.h"
#include "common/pools.h"
#include "common/report.h"
#include "map/views.h"

static void list_raid_extents(struct out *out, struct store *store, uint16_t only)
{
	static const struct listing_column columns[] = { { "id", "RAID EXTENT", 11 },
							 { "kind", "KIND", -8 },
							 { "live_rows", "LIVE ROWS", 9 },
							 { "rows", "OF", 7 },
							 { "members", "MEMBERS", 0 } };
	const struct listing listing = LISTING_BEGIN(out, "raid_extents", columns);
	struct member_names names;

	for_each_raid_extent(extent, store->mapping)
		if (only == NO_DRIVE || mapping_member_on(extent, only) >= 0)
			LISTING_ROW(&listing, cell_count(extent->id),
				    cell_text(extent_kind_name(extent->kind)),
				    cell_count(extent->live), cell_count(extent->rows),
				    members_cell(extent, &names));
	listing_end(&listing);
}

static const struct listing_column extent_columns[] = {
	{ "name", "EXTENT", -10 },
	{ "offset_bytes", "OFFSET", 14 },
	{ "state", NULL },
	{ "worn", NULL },
	{ NULL, "STATE", -7 },
	{ "kind", "KIND", -8 },
	{ "raid_extent", "RAID EXTENT", 11 },
	{ "ios", "I/OS", 10 },
	{ "soft_errors", "SOFT", 5 },
	{ "hard_errors", "HARD", 5 },
};

static void list_extent(const struct listing *listing, const struct store *store,
			struct drive_extent place, struct wear wear)
{
	const enum mark mark = store->mapping->drives[place.drive].marks[place.extent];
	const struct raid_extent *owner = mapping_owner(store->mapping, place);
	const struct cell state = mark == MARK_RETIRED
					  ? cell_coloured(COLOUR_RED, cell_text("retired"))
					  : cell_text(owner ? "used" : "free");

	LISTING_ROW(listing, cell_text(extent_name(place).text),
		    cell_count(extent_offset(&store->geometry, place.extent)), state,
		    cell_bool(mark == MARK_WORN),
		    mark == MARK_WORN ? cell_coloured(COLOUR_YELLOW, cell_text("worn")) : state,
		    cell_text(owner ? extent_kind_name(owner->kind) : NULL),
		    owner ? cell_count(owner->id) : cell_none(), cell_count(wear.ios),
		    cell_count(wear.soft_errors), cell_count(wear.hard_errors));
}

static int list_drive_extents(struct out *out, struct store *store, uint16_t only)
{
	struct wear_table wear;
	const int err = wear_table_read(store, only, &wear);

	if (!err) {
		const struct listing listing = LISTING_BEGIN(out, "extents", extent_columns);

		for_each_drive(drive, store->array)
			for (uint32_t i = 0; i < wear.counts[drive]; i++)
				list_extent(&listing, store, (struct drive_extent){ drive, i },
					    wear.drives[drive][i]);
		listing_end(&listing);
	}
	wear_table_free(&wear);
	return err;
}

static int locate(struct cli *cli, const struct args *args)
{
	struct volume *volume;

	if (args_has(args, "--drive"))
		return fail(cli->env, ERR_USAGE, "--drive cannot be given with a volume");
	const int err = cli_source(cli, args, "VOLUME", &volume);

	return err ? err
		   : map_print_row(cli->out, cli_pool(cli), volume, args_size(args, "--offset", 0));
}

static int run(struct cli *cli, const struct args *args)
{
	struct store *store = cli_store(cli);
	uint16_t only = NO_DRIVE;

	if (args_has(args, "VOLUME"))
		return locate(cli, args);
	if (args_has(args, "--drive")) {
		const int err = store_find_drive(store, args_text(args, "--drive", ""), &only);

		if (err)
			return err;
	}
	if (args_has(args, "--extents"))
		return list_drive_extents(cli->out, store, only);
	if (args_has(args, "--grid"))
		map_print_grid(cli->out, store, only);
	else
		list_raid_extents(cli->out, store, only);
	return 0;
}

static const struct param params[] = {
	{ "VOLUME", VALUE_VOLUME, "show the row that holds a byte of this volume", .one_of = 1 },
	{ "--offset", VALUE_SIZE, "that byte; default 0", .needs = "VOLUME" },
	{ "--extents", VALUE_NONE, "list drive extents, with their counters", .one_of = 1 },
	{ "--grid", VALUE_NONE, "draw drives against extents", .one_of = 1 },
	{ "--drive", VALUE_DRIVE, "only what is on this drive" },
};

const struct command map_command = {
	.name = "map",
	.summary = "show where things are on the drives",
	.description =
		"By itself it lists the RAID extents, each with its members: data first, "
		"then parity.\n"
		"The grid fits the terminal, or $COLUMNS. A character that stands for several "
		"extents shows the one that matters most: worn, retired, metadata, data, free.",
	.example = "mraid -p tank map --grid\n"
		   "mraid -p tank map --extents --drive d3\n"
		   "mraid -p tank map photos --offset 1G",
	.topic = TOPIC_POOLS,
	PARAMS(params),
	.needs = NEEDS_LOOK,
	.run = run,
};
