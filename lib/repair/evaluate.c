#include "repair/evaluate.h"

#include "raid/watch.h"
#include "repair/sweep.h"
#include "table/counters.h"

/* Writing a sector that is slow to read lets the drive move it. The bytes come from parity. */
static void rewrite_slow_place(void *context, uint16_t drive, uint64_t offset)
{
	struct store *store = context;
	const struct geometry *geometry = &store->geometry;
	const uint64_t within = offset - MIN(offset, LABEL_BYTES);
	const struct drive_extent place = { drive, (uint32_t)MIN(within / geometry->extent_bytes,
								 UINT32_MAX) };
	const struct raid_extent *extent =
		offset < LABEL_BYTES ? NULL : mapping_owner(store->mapping, place);

	if (!extent || extent->kind != EXTENT_DATA ||
	    array_write_level(store->array, drive) == LEVEL_NEVER)
		return;
	const unsigned member = (unsigned)mapping_member_on(extent, drive);
	const uint32_t first = (uint32_t)(within % geometry->extent_bytes / extent->chunk_bytes);
	const uint32_t end =
		(uint32_t)MIN(first + CLAMP(conveyor_column_bytes(geometry) / extent->chunk_bytes,
					    1, RUN_ROWS_MAX),
			      extent->rows);
	struct run *run = run_create(store->array, 1, extent->chunk_bytes);
	struct row_entry entry;

	for (uint32_t index = first;
	     run && row_next(store->tables, extent, 0, &index, &entry) == 0 && index < end;
	     index++) {
		run_reset(run);
		struct row *row = row_add_to_run(store->tables, extent, index, &entry, run);

		row->want = BIT(member);
		if (run_read(run, 0) != 0 || !(row->good & BIT(member)))
			continue;
		const struct io io = { .kind = IO_WRITE,
				       .offset = extent_offset(geometry, place.extent) +
						 (uint64_t)index * extent->chunk_bytes,
				       .length = extent->chunk_bytes,
				       .buffer = run->columns[member],
				       .is_probe = true,
				       .drive = drive };
		const enum io_status status = array_timed_io(
			store->array, &io, array_rules(store->array).tests.request_ms * US_PER_MS,
			env_stop_flag(store->env));

		if (status != IO_SLOW)
			row->chunks[member].ios++;
		tally_add_run(store->tally, run);
		if (!io_succeeded(status))
			break;
	}
	run_destroy(run);
}

int drive_evaluate(struct pool *pool, uint16_t drive, struct evaluation *result)
{
	struct store *store = pool->store;
	const int err = store_check_writable(store);

	if (err)
		return err;
	if (array_read_level(store->array, drive) == LEVEL_NEVER)
		return fail_hint(pool->env, ERR_REFUSED, "See `mraid status`.",
				 "cannot evaluate d%u: it is %s", drive,
				 drive_state_name(array_state(store->array, drive)));
	evaluator_stop(&store->evaluator);
	*result = array_evaluate(store->array, drive, env_stop_flag(pool->env), rewrite_slow_place,
				 store);
	return env_check_stop(pool->env);
}
