/* Where on the drives a byte of a volume is. */
#include <inttypes.h>

#include "common/drives.h"
#include "common/report.h"
#include "map/views.h"
#include "table/rows.h"

static const struct {
	const char *name;
	const char *words;
} tags[] = {
	[STRIPE_HOLE] = { "hole", "is in a hole: it reads as zeros, and is on no drive" },
	[STRIPE_ROW] = { "row", "is stored" },
	[STRIPE_UNFETCHED] = { "unfetched", "has not been fetched from another pool yet" },
	[STRIPE_LOST] = { "lost", "is lost: it reads as an error, and is on no drive" },
};

/* A row, and the byte that was asked for. */
struct spot {
	const struct volume *volume;
	uint64_t offset;
	enum stripe_tag tag;
	/* NULL unless the tag is STRIPE_ROW. */
	struct raid_extent *extent;
	uint32_t index;
	struct row_entry entry;
};

static int find_spot(struct pool *pool, struct spot *spot)
{
	const uint64_t stripe = spot->offset / spot->volume->stripe_bytes;
	struct map_entry entry = { 0 };
	int err = volume_get_stripe(pool, spot->volume, stripe, &entry);

	spot->tag = entry.tag;
	if (err || entry.tag != STRIPE_ROW)
		return err;
	err = mapping_locate(pool->store->mapping, EXTENT_DATA, entry.row, &spot->extent,
			     &spot->index);
	if (!err)
		err = row_get(pool->store->tables, entry.row, &spot->entry);
	if (!err && (spot->entry.family != spot->volume->tree || spot->entry.stripe != stripe))
		return fail_corrupt(pool->store->env,
				    "stripe %" PRIu64
				    " of volume %s maps to a row that is not its own",
				    stripe, spot->volume->name);
	return err;
}

static void list_chunks(struct out *out, struct store *store, const struct spot *spot)
{
	static const struct column columns[] = {
		{ "role", "ROLE" },	      { "extent", "EXTENT" },	  { "state", "STATE" },
		{ "offset_bytes", "OFFSET" }, { "checksum", "CHECKSUM" }, { "location", "LOCATION" }
	};
	struct table table = TABLE_BEGIN(out, "chunks", columns);

	for (unsigned i = 0; spot->extent && i < extent_width(spot->extent); i++) {
		const struct drive_extent place = { spot->extent->members[i].drive,
						    spot->extent->members[i].extent };
		char location[DRIVE_LOCATION_SIZE];

		TABLE_ROW(&table, cell_text(i < spot->extent->k ? "data" : "parity"),
			  cell_text(extent_name(place).text),
			  drive_state_cell(array_state(store->array, place.drive)),
			  cell_count(extent_offset(&store->geometry, place.extent) +
				     (uint64_t)spot->index * spot->extent->chunk_bytes),
			  cell_id(spot->entry.sums[i]),
			  cell_text(store_drive_location(store, place.drive, location,
							 sizeof(location))));
	}
	table_end(&table);
}

static void describe_spot(struct out *out, const struct store *store, const struct spot *spot)
{
	const uint64_t within = spot->offset % spot->volume->stripe_bytes;
	const uint32_t chunk_bytes =
		spot->extent ? spot->extent->chunk_bytes : store->geometry.chunk_bytes;
	const uint64_t chunk = within / chunk_bytes;
	const bool is_compressed = spot->extent && spot->entry.form.is_compressed;
	const bool is_encrypted = spot->extent && spot->entry.form.is_encrypted;
	const bool is_in_a_chunk = spot->extent && !is_compressed && chunk < spot->extent->k;

	out_set(out, "volume", cell_text(spot->volume->name));
	out_set(out, "state", cell_text(tags[spot->tag].name));
	out_set(out, "raid_extent", spot->extent ? cell_count(spot->extent->id) : cell_none());
	out_set(out, "row", spot->extent ? cell_count(spot->index) : cell_none());
	out_set(out, "chunk_index", is_in_a_chunk ? cell_count(chunk) : cell_none());
	out_set(out, "chunk_bytes", cell_bytes(chunk_bytes));
	out_set(out, "compressed", cell_bool(is_compressed));
	out_set(out, "encrypted", cell_bool(is_encrypted));
	out_part(out, COLOUR_NONE, "Offset %" PRIu64 " of volume %s %s", spot->offset,
		 spot->volume->name, tags[spot->tag].words);
	if (spot->extent)
		out_part(out, COLOUR_NONE, " in row %" PRIu32 " of RAID extent %" PRIu32,
			 spot->index, spot->extent->id);
	if (is_in_a_chunk)
		out_part(out, COLOUR_NONE, ", at byte %" PRIu64 " of the chunk on d%u",
			 within % chunk_bytes, spot->extent->members[chunk].drive);
	else if (spot->extent)
		out_part(out, COLOUR_NONE,
			 is_compressed ? ", compressed" : ", which ends before it: it is zero");
	out_say(out, is_encrypted ? ", encrypted." : ".");
}

int map_print_row(struct out *out, struct pool *pool, const struct volume *volume, uint64_t offset)
{
	struct spot spot = { .volume = volume, .offset = offset };

	if (offset >= volume->size_bytes)
		return fail(pool->env, ERR_REFUSED,
			    "offset %" PRIu64 " is past the end of volume %s, which has %" PRIu64
			    " bytes",
			    offset, volume->name, volume->size_bytes);
	const int err = find_spot(pool, &spot);
	if (err)
		return err;
	describe_spot(out, pool->store, &spot);
	list_chunks(out, pool->store, &spot);
	return 0;
}
