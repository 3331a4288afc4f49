#include "base/step.h"
#include "repair/health.h"
#include "repair/mover.h"

/* A crash costs a move no more than this. One that is held to a rate can afford to commit often. */
#define CHECKPOINT_US (30 * US_PER_S)
#define THROTTLED_CHECKPOINT_US US_PER_S
#define ACTIVE_MAX 32U

static int copy_rows(struct conveyor *conveyor, struct job *job)
{
	const struct extent_copy *copy = job->owner;
	const int err = run_read(job->run, RUN_REPAIR);

	(void)conveyor;
	if (err)
		return err;
	run_borrow(job->other, job->run);
	for (unsigned i = 0; i < job->run->count; i++)
		extent_copy_aim(copy, &job->run->rows[i],
				run_add_row(job->other, job->run->rows[i].shape));
	return run_write(job->other, 0);
}

static int finish(struct conveyor *conveyor, struct job *job)
{
	struct mover *mover = CONTAINER_OF(conveyor, struct mover, conveyor);

	int err = rows_note_damage(mover->store->tables, job->run);

	for (unsigned i = 0; !err && i < job->run->count; i++) {
		const struct row *row = &job->run->rows[i];

		extent_copy_check(mover, job->owner, row, &job->other->rows[i]);
		err = losses_add_row(mover->pool, &mover->report->findings.losses, row);
	}
	return err;
}

/* Where rows must be rebuilt, any K members will do, so the busiest drives are spared. */
static void share_load(struct mover *mover, struct extent_copy *copy)
{
	const struct raid_extent *extent = copy->extent;
	uint64_t readable = 0;
	uint64_t moving = 0;

	for (size_t i = 0; i < copy->count; i++)
		moving |= BIT(copy->moves[i].member);
	for (unsigned i = 0; i < extent_width(extent); i++)
		if (array_read_level(mover->store->array, extent->members[i].drive) == LEVEL_NORMAL)
			readable |= BIT(i);
	if (!(moving & ~readable))
		readable = moving;
	for (uint64_t candidates = readable & ~moving;
	     count_bits(readable) > extent->k && candidates;) {
		unsigned busiest = next_bit(candidates, 0);

		for_each_bit(member, candidates)
			if (mover->load[extent->members[member].drive] >=
			    mover->load[extent->members[busiest].drive])
				busiest = member;
		copy->spare |= BIT(busiest);
		readable &= ~BIT(busiest);
		candidates &= ~BIT(busiest);
	}
	for_each_bit(member, readable)
		mover->load[extent->members[member].drive] += extent_member_bytes(extent);
}

static int start_job(struct mover *mover, struct extent_copy *copy)
{
	uint32_t index = copy->next_row;
	struct job *job;
	int err = conveyor_next(&mover->conveyor, &job);

	for (; !err; index++) {
		struct row_entry entry;

		err = row_next(mover->store->tables, copy->extent, copy->since, &index, &entry);
		if (err || index == copy->extent->rows ||
		    !run_has_room(job->run, extent_shape(copy->extent)))
			break;
		extent_copy_want(copy, row_add_to_run(mover->store->tables, copy->extent, index,
						      &entry, job->run));
	}
	/* Without their checksums the rows cannot be copied. The other extents still move. */
	if (err == ERR_LOST && !mover->conveyor.failed)
		copy->outcome = MOVE_DATA_LOST;
	else if (err)
		return err;
	const uint64_t bytes = (uint64_t)job->run->count * copy->count * copy->extent->chunk_bytes;

	copy->next_row = index;
	job->owner = copy;
	job->shares_columns = true;
	conveyor_start(&mover->conveyor, job);
	return meter_add(&mover->meter, bytes);
}

static bool has_rows_left(const struct extent_copy *copy)
{
	return copy && copy->outcome == MOVE_PLANNED && copy->next_row < copy->extent->rows;
}

static struct extent_copy *begin_next(struct mover *mover, size_t *next)
{
	while (*next < mover->copy_count) {
		struct extent_copy *copy = &mover->copies[(*next)++];

		if (!copy->extent || copy->extent->kind != EXTENT_DATA)
			continue;
		extent_copy_begin(mover, copy);
		if (!copy->holding)
			continue;
		/* No drive in memory is ever busy, and data and P rebuild most cheaply. */
		if (!mover->conveyor.computes_only)
			share_load(mover, copy);
		return copy;
	}
	return NULL;
}

/* Rows that were born during a pause may lie behind the cursor. No more are born until the commit.
 */
static int catch_up(struct mover *mover, struct extent_copy *copy)
{
	int err = 0;

	if (!copy->holding || copy->outcome != MOVE_PLANNED || has_rows_left(copy) ||
	    copy->extent->newest_birth <= copy->began_after)
		return 0;
	copy->since = copy->began_after;
	copy->began_after = mover->store->txn.head.rank.commit;
	for (copy->next_row = 0; !err && has_rows_left(copy);)
		err = start_job(mover, copy);
	/* It is incomplete now, and the others can still be committed. */
	return err == ERR_INTERRUPTED && !mover->conveyor.failed ? 0 : err;
}

static int checkpoint(struct mover *mover)
{
	int err = 0;

	for (size_t i = 0; !err && i < mover->copy_count; i++)
		err = catch_up(mover, &mover->copies[i]);
	if (!err)
		err = conveyor_drain(&mover->conveyor);
	return err ? err : mover_checkpoint(mover);
}

static int pause_if_due(struct mover *mover)
{
	struct env *env = mover->pool->env;

	if (!step_is_over(env))
		return 0;
	int err = conveyor_drain(&mover->conveyor);

	if (!err)
		err = step_pause(env, meter_due_us(&mover->meter));
	/* The mapping is then only half there, so nothing of it may be touched. */
	if (mover->pool->is_unreadable) {
		mover->copy_count = 0;
		return fail(env, ERR_IO, "the metadata of pool %s cannot be read",
			    pool_name(mover->pool));
	}
	mover_refresh(mover);
	return err;
}

/* Several extents take turns, so that all drives work at once. */
static int start_all(struct mover *mover)
{
	const unsigned lanes =
		CLAMP(3 * mover->store->array->count / (store_layout(mover->store).k + 1U), 1,
		      ACTIVE_MAX);
	const uint64_t every_us = mover->meter.rate_bytes ? THROTTLED_CHECKPOINT_US : CHECKPOINT_US;
	uint64_t due_us = env_now_us(mover->pool->env) + every_us;
	struct extent_copy *active[ACTIVE_MAX] = { 0 };
	size_t next = 0;
	int err = 0;

	/* Held to a rate, one at a time is as fast, and each is safe the sooner. */
	for (bool busy = true; busy && !err;) {
		busy = false;
		for (unsigned lane = 0; !err && lane < (mover->meter.rate_bytes ? 1 : lanes);
		     lane++) {
			if (!has_rows_left(active[lane]))
				active[lane] = begin_next(mover, &next);
			busy |= active[lane] != NULL;
			err = active[lane] ? start_job(mover, active[lane]) : 0;
			if (!err && active[lane])
				err = pause_if_due(mover);
		}
		if (!err && busy && env_now_us(mover->pool->env) >= due_us) {
			err = checkpoint(mover);
			due_us = env_now_us(mover->pool->env) + every_us;
		}
	}
	return err;
}

int move_data(struct mover *mover)
{
	bool any = false;

	for (size_t i = 0; i < mover->copy_count; i++) {
		const struct extent_copy *copy = &mover->copies[i];

		for (size_t j = 0; copy->extent->kind == EXTENT_DATA && j < copy->count; j++) {
			mover->load[copy->moves[j].to.drive] += extent_member_bytes(copy->extent);
			any = true;
		}
	}
	if (!any)
		return 0;
	conveyor_init(&mover->conveyor, mover->store, PACE_SCATTERED, copy_rows, finish);
	int err = start_all(mover);
	if (!err || (err == ERR_INTERRUPTED && !mover->conveyor.failed)) {
		const int committed = checkpoint(mover);

		err = committed ? committed : err;
	}
	conveyor_destroy(&mover->conveyor);
	return err;
}
