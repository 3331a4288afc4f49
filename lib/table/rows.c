#include "table/rows.h"

#include <inttypes.h>

static struct paged row_table(const struct tables *tables)
{
	return (struct paged){ OBJECT_ROWS, ROW_ENTRY_BYTES(geometry_width(tables->geometry)) };
}

void row_decode(const struct tables *tables, const uint8_t *bytes, struct row_entry *entry)
{
	entry->birth = load_u64(bytes);
	entry->family = load_u64(bytes + 8);
	entry->stripe = load_u64(bytes + 16);
	entry->damage = load_u64(bytes + 24) & LOW_BITS(geometry_width(tables->geometry));
	for (unsigned i = 0; i < geometry_width(tables->geometry); i++)
		entry->sums[i] = load_u64(bytes + ROW_ENTRY_BYTES(i));
}

int row_put(struct tables *tables, uint64_t address, const struct row_entry *entry)
{
	uint8_t bytes[ROW_ENTRY_BYTES(WIDTH_MAX)];

	store_u64(bytes, entry->birth);
	store_u64(bytes + 8, entry->family);
	store_u64(bytes + 16, entry->stripe);
	store_u64(bytes + 24, entry->damage);
	for (unsigned i = 0; i < geometry_width(tables->geometry); i++)
		store_u64(bytes + ROW_ENTRY_BYTES(i), entry->sums[i]);
	return paged_put(tables->objects, row_table(tables), address, bytes);
}

int row_clear(struct tables *tables, uint64_t address)
{
	return paged_clear(tables->objects, row_table(tables), address);
}

int row_get(struct tables *tables, uint64_t address, struct row_entry *entry)
{
	uint8_t bytes[ROW_ENTRY_BYTES(WIDTH_MAX)];
	const int err = paged_get(tables->objects, row_table(tables), address, bytes);

	if (!err)
		row_decode(tables, bytes, entry);
	return err;
}

int row_next(struct tables *tables, const struct raid_extent *extent, uint64_t since,
	     uint32_t *index, struct row_entry *entry)
{
	const uint64_t first = row_address(tables, extent->id, 0);
	const uint64_t end = first + rows_in_extent(tables);
	uint8_t bytes[ROW_ENTRY_BYTES(WIDTH_MAX)];

	for (uint64_t address = first + *index;; address++) {
		const int err =
			paged_next(tables->objects, row_table(tables), since, &address, end, bytes);

		*index = (uint32_t)(address - first);
		if (err || address == end)
			return err;
		row_decode(tables, bytes, entry);
		if (entry->birth > since)
			return 0;
	}
}

uint32_t row_after_page(const struct tables *tables, const struct raid_extent *extent,
			uint32_t index)
{
	const uint64_t per_page = PAGE_BYTES / row_table(tables).entry_bytes;
	const uint64_t left = per_page - row_address(tables, extent->id, index) % per_page;

	return (uint32_t)MIN(index + left, rows_in_extent(tables));
}

int row_next_anywhere(struct tables *tables, uint64_t *address)
{
	uint8_t bytes[ROW_ENTRY_BYTES(WIDTH_MAX)];

	return paged_next(tables->objects, row_table(tables), 0, address, UINT64_MAX, bytes);
}

struct row *row_add_to_run(struct tables *tables, const struct raid_extent *extent, uint32_t index,
			   const struct row_entry *entry, struct run *run)
{
	struct row *row = mapping_add_row(tables->mapping, extent, index, entry->birth, run);

	row->stripe = entry->stripe;
	row->suspect |= entry->damage;
	for (unsigned i = 0; i < extent_width(extent); i++)
		row->chunks[i].sum = entry->sums[i];
	return row;
}

static int get_owned(struct tables *tables, uint64_t address, uint64_t family, uint64_t stripe,
		     struct raid_extent **extent, uint32_t *index, struct row_entry *entry)
{
	int err = mapping_locate(tables->mapping, EXTENT_DATA, address, extent, index);

	if (!err)
		err = row_get(tables, address, entry);
	if (!err && (entry->birth == 0 || entry->family != family || entry->stripe != stripe ||
		     (*extent)->live == 0))
		return fail_corrupt(tables->env,
				    "stripe %" PRIu64 " points at row %" PRIu64
				    ", which is not its own",
				    stripe, address);
	return err;
}

int row_get_owned(struct tables *tables, uint64_t address, uint64_t family, uint64_t stripe,
		  struct row_entry *entry)
{
	struct raid_extent *extent;
	uint32_t index;

	return get_owned(tables, address, family, stripe, &extent, &index, entry);
}

int row_describe(struct tables *tables, uint64_t address, uint64_t family, uint64_t stripe,
		 struct run *run, struct row **row)
{
	struct raid_extent *extent;
	struct row_entry entry;
	uint32_t index;
	const int err = get_owned(tables, address, family, stripe, &extent, &index, &entry);

	if (!err)
		*row = row_add_to_run(tables, extent, index, &entry, run);
	return err;
}

int row_record(struct tables *tables, const struct row *row, uint64_t family)
{
	struct raid_extent *extent = mapping_extent(tables->mapping, row->raid_extent);
	struct row_entry entry = { .birth = txn_next_commit(tables->txn),
				   .family = family,
				   .stripe = row->stripe };

	for (unsigned i = 0; i < geometry_width(tables->geometry); i++)
		entry.sums[i] = row->chunks[i].sum;
	extent->reserved--;
	tables->mapping->reserved_rows--;
	extent->live++;
	extent->newest_birth = entry.birth;
	tables->mapping->live_rows++;
	mapping_note_missed(tables->mapping, extent, row->write & ~row->sound);
	return row_put(tables, row_address(tables, extent->id, row->index), &entry);
}

int row_free(struct tables *tables, uint64_t address, uint64_t family, uint64_t stripe)
{
	struct raid_extent *extent;
	struct row_entry entry;
	uint32_t index;
	int err = get_owned(tables, address, family, stripe, &extent, &index, &entry);

	if (!err)
		err = mapping_hold_freed(tables->mapping, extent, index);
	if (err)
		return err;
	extent->live--;
	extent->damaged -= entry.damage != 0 && extent->damaged > 0;
	tables->mapping->live_rows--;
	mapping_touch(tables->mapping, extent);
	return row_clear(tables, address);
}
