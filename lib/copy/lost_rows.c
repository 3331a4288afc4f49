#include "copy/lost_rows.h"

#include "repair/health.h"
#include "volume/loss.h"

static int search_extent(struct pool *pool, const struct raid_extent *extent, struct lost_row *lost)
{
	struct tables *tables = pool->store->tables;
	const uint64_t away = unreachable_members(pool->store, extent);
	int err = 0;

	lost->is_out_of_reach = count_bits(away) > extent->m;
	if (extent->damaged == 0 && !lost->is_out_of_reach)
		return 0;
	while (!err && !lost->volume && lost->next_index < extent->rows) {
		struct row row = { .raid_extent = extent->id, .index = lost->next_index };
		struct row_entry entry;

		err = row_next(tables, extent, 0, &row.index, &entry);
		if (err == ERR_LOST) {
			lost->next_index = row_after_page(tables, extent, lost->next_index);
			err = 0;
			continue;
		}
		if (err || row.index == extent->rows)
			break;
		lost->next_index = row.index + 1;
		lost->stripe = row.stripe = entry.stripe;
		if (count_bits(away | entry.damage) > extent->m)
			err = reader_of_row(pool, &row, &lost->volume);
		err = err == ERR_LOST ? 0 : err;
	}
	return err;
}

int lost_row_next(struct pool *pool, struct lost_row *lost)
{
	struct mapping *mapping = pool->store->mapping;

	lost->volume = NULL;
	for (; lost->extent < mapping->id_count; lost->extent++, lost->next_index = 0) {
		const struct raid_extent *extent = mapping_extent(mapping, lost->extent);
		const int err = extent && extent->kind == EXTENT_DATA && extent->live > 0
					? search_extent(pool, extent, lost)
					: 0;

		if (err || lost->volume)
			return err;
	}
	return 0;
}
