#include "repair/move.h"

#include <assert.h>
#include <stdlib.h>

#include "base/step.h"
#include "repair/mover.h"
#include "table/counters.h"

#define WAIT_US (100 * US_PER_MS)

int moves_add(struct store *store, struct moves *moves, const struct raid_extent *extent,
	      unsigned member, uint16_t to)
{
	struct move move = {
		.raid_extent = extent->id,
		.member = member,
		.from = { NO_DRIVE, NO_EXTENT },
		.to = { to, NO_EXTENT },
		.bytes = extent_member_bytes(extent),
	};

	if (member < extent_width(extent))
		move.from = (struct drive_extent){ extent->members[member].drive,
						   extent->members[member].extent };
	if (!vector_make_room(&moves->items, moves->count, sizeof(move)))
		return fail_memory(store->env);
	moves->items[moves->count++] = move;
	return 0;
}

size_t moves_count(const struct moves *moves, enum move_outcome outcome)
{
	size_t count = 0;

	for (size_t i = 0; i < moves->count; i++)
		count += moves->items[i].outcome == outcome;
	return count;
}

void move_report_free(struct move_report *report)
{
	free(report->moves.items);
	losses_free(&report->findings.losses);
	*report = (struct move_report){ 0 };
}

/* Within each RAID extent, the moves that have a drive come first and make its copy. */
static void gather_copies(struct mover *mover, struct moves *moves)
{
	for (size_t first = 0, end; first < moves->count; first = end) {
		struct extent_copy copy = { .extent =
						    mapping_extent(mover->store->mapping,
								   moves->items[first].raid_extent),
					    .moves = &moves->items[first] };

		for (end = first;
		     end < moves->count && moves->items[end].raid_extent == copy.extent->id;
		     end++) {
			const struct move move = moves->items[end];

			if (move.outcome != MOVE_PLANNED || copy.count == ARRAY_SIZE(copy.misses))
				continue;
			moves->items[end] = copy.moves[copy.count];
			copy.moves[copy.count++] = move;
			mover->meter.total_bytes += move.bytes;
		}
		if (copy.count > 0 && copy.extent->kind == EXTENT_DATA)
			copy.placed = copy.extent->members[copy.moves[0].member].placed;
		if (copy.count > 0)
			mover->copies[mover->copy_count++] = copy;
	}
}

static int add_to_report(struct store *store, const struct moves *moves, struct move_report *report)
{
	struct moves *all = &report->moves;
	size_t kept = 0;

	/* An earlier round's failures are planned again, if they still matter. */
	for (size_t i = 0; i < all->count; i++)
		if (all->items[i].outcome != MOVE_NO_ROOM &&
		    all->items[i].outcome != MOVE_TARGET_FAILED &&
		    (all->items[i].outcome != MOVE_PLANNED || all->items[i].from.drive == NO_DRIVE))
			all->items[kept++] = all->items[i];
	all->count = kept;
	for (size_t i = 0; i < moves->count; i++) {
		if (!vector_make_room(&all->items, all->count, sizeof(struct move)))
			return fail_memory(store->env);
		all->items[all->count++] = moves->items[i];
	}
	return 0;
}

/* The planner gives a stalled drive only where no other will do. */
static void insist_on_stalled_targets(struct store *store, const struct moves *moves)
{
	for (const struct move *move = moves->items; move < moves->items + moves->count; move++) {
		if (move->outcome != MOVE_PLANNED ||
		    array_read_level(store->array, move->to.drive) != LEVEL_READ_STALLED)
			continue;
		evaluator_stop(&store->evaluator);
		array_insist(store->array, move->to.drive);
	}
}

static void refresh(void *context)
{
	mover_refresh(context);
}

int moves_await_others(struct pool *pool)
{
	int err = 0;

	if (moves_are_under_way(pool->store))
		env_warn(pool->env,
			 "waiting for another job, which is moving data in pool %s; "
			 "`mraid jobs` lists and cancels jobs",
			 pool_name(pool));
	while (!err && moves_are_under_way(pool->store))
		err = step_wait(pool->env, WAIT_US);
	return err;
}

static int carry_out(struct mover *mover, struct moves *moves)
{
	struct store *store = mover->store;
	SCOPED_FREE struct extent_copy *copies = calloc(moves->count, sizeof(*copies));
	int err = copies ? store_check_writable(store) : fail_memory(store->env);

	if (err)
		return err;
	assert(!moves_are_under_way(store));
	mover->copies = copies;
	gather_copies(mover, moves);
	insist_on_stalled_targets(store, moves);
	/* An extent that is released would take its copy with it. */
	store->mapping->keeps_extents = true;
	store->after_abort = refresh;
	store->after_abort_context = mover;
	err = move_metadata(mover);
	if (!err)
		err = move_data(mover);
	store->after_abort = NULL;
	store->mapping->keeps_extents = false;
	for (size_t i = 0; i < mover->copy_count; i++)
		if (copies[i].holding && copies[i].outcome != MOVE_DONE)
			extent_copy_release(mover, &copies[i], copies[i].count);
	mover->copies = NULL;
	meter_end(&mover->meter);
	return err;
}

int moves_run(struct pool *pool, struct moves *moves, const struct move_options *options,
	      struct move_report *report)
{
	struct mover mover = { .pool = pool,
			       .store = pool->store,
			       .report = report,
			       .meter = meter_start(pool->env, options->activity, 0,
						    options->rate_bytes) };

	for (size_t i = 0; i < moves->count; i++)
		if (moves->items[i].to.drive == NO_DRIVE && moves->items[i].outcome == MOVE_PLANNED)
			moves->items[i].outcome = MOVE_NO_ROOM;
	const int err = options->dry_run || moves_count(moves, MOVE_PLANNED) == 0
				? 0
				: carry_out(&mover, moves);
	const int listed = add_to_report(pool->store, moves, report);

	return err ? err : listed;
}
