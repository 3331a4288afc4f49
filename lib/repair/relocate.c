#include "repair/relocate.h"

#include "repair/health.h"
#include "volume/row_move.h"

int relocate_readable_rows(struct pool *pool, uint32_t raid_extent, uint64_t *written_bytes)
{
	const struct raid_extent *extent = mapping_extent(pool->store->mapping, raid_extent);

	if (!extent || extent->kind != EXTENT_DATA ||
	    mapping_is_whole(pool->store->mapping, extent) ||
	    count_bits(unreachable_members(pool->store, extent)) > extent->m)
		return 0;
	struct source_extent source = { extent->id, extent_shape(extent) };
	struct row_move move = { .pool = pool, .converts = true };
	const int err = rows_move_out(&move, &(struct sources){ .items = &source, .count = 1 });

	*written_bytes += move.written_bytes;
	return err == ERR_POOL_FULL && !pool->store->txn.spoiled ? 0 : err;
}
