#include "repair/relocate.h"

#include <stdlib.h>

#include "repair/health.h"
#include "table/rows.h"
#include "volume/loss.h"
#include "volume/read.h"
#include "volume/stage.h"

struct relocation {
	struct pool *pool;
	struct stage *stage;
	uint8_t *stripe;
	uint64_t written_bytes;
};

static int publish(struct relocation *relocation, int err)
{
	const struct geometry *geometry = &relocation->pool->store->geometry;
	struct stage *stage = relocation->stage;

	if (!stage)
		return err;
	if (!err)
		err = stage_publish(stage);
	relocation->written_bytes += stage->written_bytes / geometry->k * geometry_width(geometry);
	stage_close(stage);
	relocation->stage = NULL;
	return err;
}

static int relocate_row(struct relocation *relocation, const struct row *row)
{
	struct pool *pool = relocation->pool;
	struct volume *volume;
	int err = holder_of_row(pool, row, &volume);

	if (err || !volume)
		return err;
	const uint64_t offset = row->stripe * volume->stripe_bytes;
	const size_t length = MIN(volume->stripe_bytes, volume->size_bytes - offset);

	err = volume_read(pool, volume, offset, length, relocation->stripe);
	if (err)
		return err == ERR_LOST ? 0 : err;
	if (relocation->stage && relocation->stage->volume != volume)
		err = publish(relocation, 0);
	if (!err && !relocation->stage)
		err = stage_begin(pool, volume, &relocation->stage);
	if (err)
		return err;
	relocation->stage->relocates = relocation->stage->no_checkpoints = true;
	return stage_write(relocation->stage, offset, relocation->stripe, length);
}

static int relocate_all(struct relocation *relocation, const struct raid_extent *extent)
{
	struct store *store = relocation->pool->store;
	const uint32_t rows = rows_per_extent(&store->geometry, EXTENT_DATA);
	int err = 0;

	for (struct row row = { .raid_extent = extent->id }; !err; row.index++) {
		struct row_entry entry;

		err = row_next(store->tables, extent, 0, &row.index, &entry);
		if (err || row.index == rows)
			break;
		row.stripe = entry.stripe;
		err = relocate_row(relocation, &row);
	}
	err = publish(relocation, err);
	return err ? err : pool_commit(relocation->pool);
}

int relocate_readable_rows(struct pool *pool, uint32_t raid_extent, uint64_t *written_bytes)
{
	const struct raid_extent *extent = mapping_extent(pool->store->mapping, raid_extent);

	if (!extent || extent->kind != EXTENT_DATA ||
	    mapping_is_whole(pool->store->mapping, extent) ||
	    count_bits(unreachable_members(pool->store, extent)) > extent->m)
		return 0;
	SCOPED_FREE uint8_t *stripe = malloc(store_stripe_bytes(pool->store));
	struct relocation relocation = { .pool = pool, .stripe = stripe };
	const int err = stripe ? relocate_all(&relocation, extent) : fail_memory(pool->env);

	*written_bytes += err ? 0 : relocation.written_bytes;
	return err == ERR_POOL_FULL ? pool_abort(pool) : err;
}
