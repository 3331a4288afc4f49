#include "base/step.h"
#include "mapping/rota.h"
#include "repair/health.h"
#include "repair/mover.h"

/* A crash costs a move no more than this. One that is held to a rate can afford to commit often. */
#define CHECKPOINT_US (30 * US_PER_S)
#define THROTTLED_CHECKPOINT_US US_PER_S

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

static bool moves_data(const struct extent_copy *copy)
{
	return copy->extent && copy->extent->kind == EXTENT_DATA;
}

static struct demand demand_of(void *context, size_t item)
{
	const struct mover *mover = context;
	const struct extent_copy *copy = &mover->copies[item];
	struct row row = { 0 };

	if (!moves_data(copy))
		return (struct demand){ 0 };
	extent_copy_want(copy, &row);
	struct demand demand = demand_to_read(mover->store->array, copy->extent, row.want);

	for (size_t i = 0; i < copy->count; i++)
		demand_add(&demand, copy->moves[i].to.drive);
	return demand;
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
	return copy->outcome == MOVE_PLANNED && copy->next_row < copy->extent->rows;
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

static int work_shift(struct mover *mover, struct shift *shift)
{
	struct extent_copy *copy = &mover->copies[shift->item];

	if (!shift->has_begun && moves_data(copy)) {
		extent_copy_begin(mover, copy);
		copy->spare = shift->spared;
	}
	shift->has_begun = true;
	shift->is_done = !moves_data(copy) || !copy->holding || !has_rows_left(copy);
	if (shift->is_done)
		return 0;
	const int err = start_job(mover, copy);

	shift->is_done = !has_rows_left(copy);
	return err ? err : pause_if_due(mover);
}

/* Several extents take turns, so that all drives work at once. */
static int start_all(struct mover *mover)
{
	struct env *env = mover->pool->env;
	const bool is_throttled = mover->meter.rate_bytes != 0;
	const uint64_t every_us = is_throttled ? THROTTLED_CHECKPOINT_US : CHECKPOINT_US;
	uint64_t due_us = env_now_us(env) + every_us;
	/* Held to a rate, one at a time is as fast, and each is safe the sooner. */
	struct rota *rota = rota_create(&(struct rota_plan){
		.array = mover->store->array,
		.item_count = mover->copy_count,
		.shifts_max = is_throttled ? 1
					   : 3 * mover->store->array->count /
						     (store_layout(mover->store).k + 1U),
		.demand_of = demand_of,
		.context = mover });
	int err = rota ? 0 : fail_memory(env);

	for (struct shift *shift; !err && (shift = rota_next(rota));) {
		conveyor_keep_order(&mover->conveyor, rota_shifts(rota));
		err = work_shift(mover, shift);
		if (!err && env_now_us(env) >= due_us) {
			err = checkpoint(mover);
			due_us = env_now_us(env) + every_us;
		}
	}
	rota_destroy(rota);
	return err;
}

int move_data(struct mover *mover)
{
	bool any = false;

	for (size_t i = 0; i < mover->copy_count; i++)
		any |= moves_data(&mover->copies[i]);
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
