#include "repair/upkeep.h"

#include <string.h>

#include "base/step.h"
#include "base/units.h"
#include "pager/pager.h"
#include "raid/tally.h"
#include "repair/evacuate.h"
#include "repair/resync.h"
#include "repair/undo_upkeep.h"
#include "repair/worn.h"
#include "store/seek.h"
#include "volume/garbage.h"

/* A commit can itself meet an error or lose a drive, which the next one records. */
#define COMMITS_MAX 3U
/* A command that is ending waits for one part in so many of `stall.spin-up`. */
#define PARTING_SHARE 5U

static int commit_changes(struct store *store)
{
	int err = 0;

	for (unsigned i = 0; !err && i < COMMITS_MAX && store_has_changes(store); i++)
		err = store_commit_essential(store);
	return err;
}

static bool missed_in_this_command(struct store *store, uint16_t drive)
{
	return store->array->drives[drive].misses > 0 &&
	       array_missed_any(store->array, drive, store->txn.first_commit, UINT64_MAX);
}

/* Invariant 6: members that this command wrote to in vain, on drives that cannot catch up now. */
static uint64_t choose_newly_missed(const struct evacuation *evacuation, struct store *store,
				    const struct raid_extent *extent)
{
	uint64_t members = 0;

	(void)evacuation;
	if (extent->live == 0 || extent->newest_birth < store->txn.first_commit)
		return 0;
	for_each_bit(member, mapping_stale_members(store->mapping, extent, store->txn.first_commit,
						   extent->newest_birth)) {
		const uint16_t drive = extent->members[member].drive;

		if (missed_in_this_command(store, drive) &&
		    array_write_level(store->array, drive) != LEVEL_NORMAL)
			members |= BIT(member);
	}
	return members;
}

static int make_whole(struct pool *pool, struct move_report *report)
{
	const struct evacuation evacuation = { .choose = choose_newly_missed };
	const struct move_options options = { .activity = "restoring redundancy" };
	struct store *store = pool->store;
	bool due[DRIVE_NAMES_MAX] = { 0 };
	bool any_missed = false;

	for_each_drive(index, store->array) {
		array_edit(store->array, index);
		due[index] = store->array->drives[index].recovered;
		store->array->drives[index].recovered = false;
		array_edit_done(store->array, index);
		due[index] |= missed_in_this_command(store, index);
		any_missed |= missed_in_this_command(store, index);
	}
	if (memchr(due, true, sizeof(due)))
		pages_renew_reserve(store->pager);
	int err = resync_run(pool, due, RESYNC_ALL, 0, &report->findings);
	if (!err)
		err = resync_run(pool, NULL, RESYNC_METADATA, 0, &report->findings);
	if (!err && any_missed && !moves_are_under_way(store)) {
		err = evacuation_run(pool, &evacuation, &options, report);
		if (!err)
			mapping_clear_harmless_absences(store->mapping);
	}
	return err;
}

static int move_worn(struct pool *pool)
{
	const struct move_options options = { .activity = "copying worn extents" };
	struct move_report report = { 0 };
	const int err = copy_worn(pool, &options, &report);
	const size_t homeless = moves_count(&report.moves, MOVE_NO_ROOM);

	if (!err && homeless > 0 && pool->store->tables->has_new_wear)
		env_warn(pool->env, "pool %s has no room to move %zu worn extent%s; add a drive",
			 pool_name(pool), homeless, plural(homeless));
	pool->store->tables->has_new_wear = false;
	move_report_free(&report);
	return err;
}

static int free_the_rest(struct pool *pool)
{
	int err = 0;

	while (!err && pool->env->turns && pool->has_garbage && pool->store->holds == 0) {
		err = garbage_collect_batch(pool);
		if (!err)
			err = step_is_over(pool->env) ? step_pause(pool->env, 0)
						      : env_check_stop(pool->env);
	}
	return err;
}

static int keep_up(struct pool *pool)
{
	struct store *store = pool->store;
	struct move_report report = { 0 };
	int err = store_may_resume(store) ? seek_missing(store) : 0;

	if (!err)
		err = store_resume(store);
	if (err || store_may_resume(store))
		return err;
	err = commit_changes(store);
	if (!err)
		err = env_check_stop(pool->env);
	if (!err)
		err = undo_keep_up(pool);
	if (!err)
		err = free_the_rest(pool);
	if (!err)
		err = seek_missing(store);
	if (!err)
		err = resync_confirm(pool, &report.findings);
	if (!err)
		err = make_whole(pool, &report);
	if (!err)
		err = commit_changes(store);
	if (!err && store->txn.head.settings.wear.auto_copy && !moves_are_under_way(store))
		err = move_worn(pool);
	move_report_free(&report);
	return err ? err : commit_changes(store);
}

int upkeep_run(struct pool *pool)
{
	if (pool->keeper)
		return store_may_resume(pool->store) ? 0 : commit_changes(pool->store);
	pool->keeper = env_here(pool->env);
	const int err = keep_up(pool);

	pool->keeper = NULL;
	return err;
}

static int undo(struct pool *pool)
{
	const int err = pool_abort(pool);

	return err || !pool->store->txn.writable ? err : garbage_collect(pool);
}

static bool lacks_new_data(struct store *store, uint16_t drive)
{
	for_each_raid_extent(extent, store->mapping) {
		const int member = mapping_member_on(extent, drive);

		if (extent->kind == EXTENT_DATA &&
		    extent->newest_birth >= store->txn.first_commit && member >= 0 &&
		    (mapping_lacking_members(store->mapping, extent) & BIT(member)))
			return true;
	}
	return false;
}

/*
 * Data that was just written without a drive would lack redundancy until the next command, so a
 * drive that may be waking gets a few seconds more. One that hangs costs them once.
 */
static int catch_up_sleepers(struct pool *pool)
{
	struct store *store = pool->store;
	struct array *array = store->array;
	const uint64_t limit_us =
		store->txn.head.settings.stall.spin_up_ms * US_PER_MS / PARTING_SHARE;
	bool any = false;

	for_each_drive(index, array) {
		if (!array->drives[index].just_dozed ||
		    !array_has_flag(array, index, DRIVE_MAYBE_ASLEEP) ||
		    !lacks_new_data(store, index))
			continue;
		array->drives[index].just_dozed = false;
		if (array_answers_within(array, index, limit_us, env_stop_flag(pool->env)))
			any |= array_evaluate(array, index, env_stop_flag(pool->env), NULL, NULL)
				       .passed;
	}
	return any ? upkeep_run(pool) : 0;
}

static int finish_writer(struct pool *pool, int result)
{
	struct store *store = pool->store;
	int err = result <= 0 && !store->txn.spoiled && store->holds == 0 ? 0 : undo(pool);

	if (!err || err == ERR_INTERRUPTED)
		err = upkeep_run(pool);
	if (!err)
		err = catch_up_sleepers(pool);
	if (!err || err == ERR_INTERRUPTED)
		return err && !store->txn.spoiled ? commit_changes(store) : 0;
	const struct error error = env_error(pool->env);

	if (pool_abort(pool) == 0 && store->txn.writable)
		commit_changes(store);
	env_restore_error(pool->env, &error);
	return err;
}

static void finish_or_warn(struct pool *pool, int result)
{
	struct env *env = pool->env;
	const struct error error = env_error(env);

	evaluator_stop(&pool->store->evaluator);
	const int err = pool->store->txn.writable ? finish_writer(pool, result) : 0;

	/* After a failure that took the drives away, of course their metadata is out of reach. */
	if (err && !(result == ERR_IO && err == ERR_LOST))
		env_warn(env, "the upkeep of pool %s is unfinished: %s", pool_name(pool),
			 env_error(env).message);
	env_restore_error(env, &error);
}

void upkeep_before_verdict(struct pool *pool)
{
	finish_or_warn(pool, 0);
}

void upkeep_undo(struct pool *pool, int result)
{
	const struct error error = env_error(pool->env);

	if (result > 0 || pool->store->txn.spoiled || pool->store->holds > 0)
		pool_abort(pool);
	env_restore_error(pool->env, &error);
}

void upkeep_leave_open(struct pool *pool, int result)
{
	struct store *store = pool->store;

	if (!env_here(pool->env)->only_reads)
		finish_or_warn(pool, result);
	upkeep_undo(pool, 0);
	if (store->txn.writable)
		evaluator_start(&store->evaluator, store->array);
}

void upkeep_end_exceptions(struct pool *pool)
{
	struct array *array = pool->store->array;

	for_each_drive(index, array) {
		array_edit(array, index);
		array->drives[index].is_insisted_on = false;
		array_edit_done(array, index);
		pool->store->tally->excused[index] = false;
	}
}

void upkeep_finish(struct pool *pool, int result)
{
	if (!pool)
		return;
	finish_or_warn(pool, result);
	pool_close(pool);
}
