#include "repair/rebuild.h"

#include <stdlib.h>

#include "mapping/space.h"
#include "pager/pager.h"
#include "repair/evacuate.h"
#include "repair/health.h"
#include "repair/relocate.h"
#include "repair/resize.h"
#include "repair/resync.h"

/* Each pass starts again because a drive failed during the one before. */
#define PASSES_MAX 8U

/* Returns whether there are any. */
static bool mark_drives(struct store *store, bool with_down, bool *drives)
{
	bool any = false;

	for_each_drive(index, store->array) {
		const enum drive_state state = array_state(store->array, index);

		drives[index] = drive_state_is_condemned(state) ||
				(with_down && state != DRIVE_GONE &&
				 (state == DRIVE_DOWN || store->array->drives[index].is_leaving));
		any |= drives[index];
	}
	return any;
}

/* Besides those on failed drives, members that missed something and cannot be given it. */
static uint64_t choose_for_rebuild(const struct evacuation *evacuation, struct store *store,
				   const struct raid_extent *extent)
{
	uint64_t members = choose_on_drives(evacuation, store, extent) |
			   choose_cut_off(evacuation, store, extent);

	for_each_bit(member, mapping_lacking_members(store->mapping, extent))
		if (array_write_level(store->array, extent->members[member].drive) != LEVEL_NORMAL)
			members |= BIT(member);
	return members;
}

/* Rows that can be read in an extent that cannot be rebuilt go to new rows, in whole extents. */
static int rescue_neighbours_of_loss(struct pool *pool, struct move_report *report)
{
	int err = 0;

	for (size_t i = 0; !err && i < report->moves.count; i++) {
		const struct move *move = &report->moves.items[i];

		if (move->outcome == MOVE_DATA_LOST &&
		    (i == 0 || move[-1].raid_extent != move->raid_extent))
			err = relocate_readable_rows(pool, move->raid_extent,
						     &report->written_bytes);
	}
	return err;
}

static void choose_weak_rows(struct sweep *sweep, struct row *row, uint32_t chunk_bytes)
{
	const struct store *store = sweep->pool->store;
	const uint64_t unreachable =
		unreachable_members(store, mapping_extent(store->mapping, row->raid_extent));

	(void)chunk_bytes;
	if (!(row->suspect & ~unreachable) && count_bits(unreachable) <= row->shape.m)
		row->check = 0;
}

/* Repairs chunks that are known to be wrong, and so finds what is lost. */
static int repair_damage(struct pool *pool, struct findings *findings)
{
	struct store *store = pool->store;
	SCOPED_FREE struct stretch *stretches =
		calloc(store->mapping->data_extents + 1, sizeof(*stretches));
	struct sweep sweep = { .pool = pool,
			       .findings = findings,
			       .meter = meter_start(pool->env, NULL, 0, 0),
			       .choose = choose_weak_rows };
	size_t count = 0;
	bool has_bad_pages = false;

	if (!stretches)
		return fail_memory(pool->env);
	for_each_raid_extent(extent, store->mapping) {
		int margin = 0;
		const int err =
			extent->kind == EXTENT_DATA ? extent_margin(store, extent, &margin) : 0;

		if (err)
			return err;
		has_bad_pages |= extent->bad_members != 0;
		if (extent->kind == EXTENT_DATA && (extent->damaged > 0 || margin < 0))
			stretches[count++] = (struct stretch){ .extent = extent->id };
	}
	sweep_init(&sweep);
	int err = sweep_stretches(&sweep, stretches, count);

	sweep.choose = NULL;
	if (!err && has_bad_pages)
		err = sweep_metadata(&sweep, &(struct walk){ 0 }, UINT64_MAX);
	sweep_destroy(&sweep);
	return err;
}

static int repair_in_place(struct pool *pool, const struct move_options *options,
			   struct move_report *report)
{
	int err = 0;

	for_each_drive(index, pool->store->array)
		if (!err)
			err = sweep_labels(pool, index, &report->findings);
	return err ? err
		   : resync_run(pool, NULL, RESYNC_ALL, options->rate_bytes, &report->findings);
}

static int rebuild_passes(struct pool *pool, const struct move_options *options,
			  struct move_report *report)
{
	struct evacuation evacuation = { .choose = choose_for_rebuild,
					 .is_patient = true,
					 .metadata_copies =
						 space_metadata_copies_min(pool->store->mapping) };
	bool failed_now[DRIVE_NAMES_MAX] = { 0 };
	int err = 0;

	if (!options->dry_run)
		evaluator_await_waking(&pool->store->evaluator, pool->store->array);
	err = drives_fit_shrunk(pool, options, report);
	mark_drives(pool->store, true, failed_now);
	for (unsigned pass = 0; !err && pass < PASSES_MAX; pass++) {
		memcpy(evacuation.drives, failed_now, sizeof(failed_now));
		err = options->dry_run ? 0 : repair_in_place(pool, options, report);
		if (!err)
			err = evacuation_run(pool, &evacuation, options, report);

		bool more = false;
		mark_drives(pool->store, true, failed_now);
		for_each_drive(index, pool->store->array)
			more |= failed_now[index] && !evacuation.drives[index];
		if (!more)
			break;
	}
	return err;
}

int rebuild_run(struct pool *pool, const struct move_options *options, struct move_report *report)
{
	int err = rebuild_passes(pool, options, report);

	if (!err && !options->dry_run && !pages_are_lost(pool->store->pager))
		err = rescue_neighbours_of_loss(pool, report);
	if (!err) {
		losses_free(&report->findings.losses);
		err = repair_damage(pool, &report->findings);
	}
	report->written_bytes += report->findings.repaired_bytes;
	losses_conclude(pool, &report->findings.losses);
	if (err || options->dry_run)
		return err;
	if (report->written_bytes > 0)
		store_note(pool->store, EVENT_REBUILD, "a rebuild wrote %s",
			   size_text(report->written_bytes).text);
	return store_commit_essential(pool->store);
}

int drain_condemned(struct pool *pool, const struct move_options *options,
		    struct move_report *report)
{
	struct evacuation evacuation = { .choose = choose_on_drives, .is_patient = true };

	if (!mark_drives(pool->store, false, evacuation.drives))
		return 0;
	for_each_drive(index, pool->store->array) {
		if (array_state(pool->store->array, index) == DRIVE_DOWN) {
			if (!report->was_put_off)
				env_warn(pool->env,
					 "failed drives are not drained while d%u is down, since "
					 "it may "
					 "return; `mraid rebuild` does not wait",
					 index);
			report->was_put_off = true;
			return 0;
		}
	}
	return evacuation_run(pool, &evacuation, options, report);
}
