#include <stdlib.h>

#include "common/extents.h"
#include "common/listing.h"
#include "common/pools.h"
#include "dump/parts.h"

static void print_entries(struct out *out, const struct store *store)
{
	static const struct listing_column columns[] = {
		{ "id", "ID", 7 },
		{ "kind", "KIND", -8 },
		{ "k", "K", 2 },
		{ "m", "M", 1 },
		{ "chunk_bytes", NULL },
		{ "live_rows", "LIVE", 7 },
		{ "damaged_rows", "DAMAGED", 7 },
		{ "first_free_row", NULL },
		{ "scrub_row", NULL },
		{ "newest_birth", "NEWEST", 7 },
		{ "scrubbed", "SCRUBBED", -19 },
		{ "urgent", "URGENT", -6 },
		{ "members", "MEMBERS", 0 },
	};
	const struct listing listing = LISTING_BEGIN(out, "raid_extents", columns);
	struct member_names names;

	for_each_raid_extent(extent, store->mapping)
		LISTING_ROW(&listing, cell_count(extent->id),
			    cell_text(extent_kind_name(extent->kind)), cell_count(extent->k),
			    cell_count(extent->m), cell_bytes(extent->chunk_bytes),
			    cell_count(extent->live), cell_count(extent->damaged),
			    cell_count(extent->first_free), cell_count(extent->scrub_row),
			    cell_count(extent->newest_birth), cell_time(extent->scrubbed_ms),
			    cell_bool(extent->urgent), members_cell(extent, &names));
	listing_end(&listing);
}

static int print_raw(struct cli *cli, const struct store *store)
{
	size_t length = 0;

	for_each_raid_extent(extent, store->mapping)
		length += EXTENT_ENTRY_BYTES(extent_width(extent));
	SCOPED_FREE uint8_t *data = malloc(MAX(length, 1));
	if (!data)
		return fail_memory(cli->env);
	struct encoder out = encoder_of(data, length);

	for_each_raid_extent(extent, store->mapping)
		extent_encode(&out, extent);
	return dump_write_raw(cli, data, length);
}

static int run(struct cli *cli, const struct args *args)
{
	if (args_has(args, "--raw"))
		return print_raw(cli, cli_store(cli));
	print_entries(cli->out, cli_store(cli));
	return 0;
}

static const struct param params[] = {
	{ "--raw", VALUE_NONE, "write the entries as they are on the drives, one after another" },
};

const struct command dump_mapping_command = {
	.name = "mapping",
	.summary = "print the mapping table",
	.description = "NEWEST is the commit that last wrote a row of the extent. An URGENT one "
		       "lies beside a retired extent, or has a sector that SMART reports as bad, "
		       "and is scrubbed first.",
	.example = "mraid -p tank dump mapping",
	PARAMS(params),
	.needs = NEEDS_LOOK,
	.run = run,
};
