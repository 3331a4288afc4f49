#include "care/care.h"

#include "base/checksum.h"
#include "care/duty.h"

/* Short enough that an hourly job never finds a duty still pausing. */
#define PAUSE_MS (50 * MS_PER_HOUR / 60)

/* clang-format off */
static const struct duty *const duties[] = {
	/* Redundancy comes first. */
	&states_duty,
	&evaluate_duty,
	&resync_duty,
	&rebuild_duty,
	&worn_duty,
	&drain_duty,
	/* Then what frees space, and the snapshots, in time for the mirrors to carry them. */
	&undo_duty,
	&prune_duty,
	&snapshots_duty,
	/* Then the copies elsewhere. */
	&clones_duty,
	&mirrors_duty,
	&groups_duty,
	/* Then the search for new faults, which takes longest. */
	&smart_duty,
	&urgent_duty,
	&scrub_duty,
	/* Last, what can wait. */
	&reshape_duty,
	&compact_duty,
};
/* clang-format on */

_Static_assert(ARRAY_SIZE(duties) <= DUTIES_MAX, "each duty has a place in the memo");

const char *duty_outcome_name(enum duty_outcome outcome)
{
#define X(outcome, name) name,
	static const char *const names[] = { DUTY_OUTCOMES(X) };
#undef X

	return names[outcome];
}

/* Whatever may give a duty that got nowhere a new chance. A drive that only dozes does not. */
static uint64_t circumstances_of(struct store *store)
{
	const struct care_rules *rules = &store->txn.head.settings.care;
	uint64_t parts[] = { store->injected.count, rules->scrub_every_ms,
			     rules->rebuild_after_ms };
	uint64_t sum = checksum(parts, sizeof(parts));

	for_each_drive(index, store->array) {
		const enum drive_state state = array_state(store->array, index);
		const bool dozes = state == DRIVE_STALLED &&
				   store->array->drives[index].just_dozed &&
				   array_has_flag(store->array, index, DRIVE_MAYBE_ASLEEP);

		parts[0] = sum;
		parts[1] = dozes ? DRIVE_UP : state;
		parts[2] = store->mapping->drives[index].count;
		sum = checksum(parts, sizeof(parts));
	}
	return sum;
}

/* A pause that begins in the future was timed by another clock. */
static bool is_pausing(const struct care *care, const struct duty_memo *memo)
{
	const uint64_t now_ms = env_wall_ms(care->pool->env);

	return now_ms >= memo->pause_from_ms && now_ms < memo->pause_until_ms &&
	       memo->circumstances == circumstances_of(care->pool->store);
}

/* Where a duty cannot tell, it is due: running it gives the failure its report. */
static int survey(struct care *care, const struct duty *duty, struct duty_result *result)
{
	struct store *store = care->pool->store;

	*result = (struct duty_result){ .duty = duty->name, .outcome = DUTY_DUE };
	const int err = duty->survey(care, result);

	/* Invariant 10. */
	if (err == ERR_INTERRUPTED ||
	    ((err == ERR_LOST || err == ERR_CORRUPT) && store->options.mode == OPEN_LOOK &&
	     store_is_outdated(store)))
		return err;
	if (err)
		duty_say(result, "The %s may be due: %s.", duty->title,
			 env_error(store->env).message);
	return 0;
}

/* `result->text` stays empty unless it is due. A failure is forgotten once it is not. */
static int find_due(struct care *care, const struct duty *duty, struct duty_result *result)
{
	struct duty_memo *memo = memo_duty(&care->memo, duty->name);

	result->text[0] = '\0';
	if (is_pausing(care, memo))
		return 0;
	const int err = survey(care, duty, result);

	if (!err && !result->text[0] && !result->is_waiting)
		memo->failure[0] = '\0';
	return err;
}

int care_survey(struct care *care)
{
	int err = 0;

	for (size_t i = 0; !err && i < ARRAY_SIZE(duties); i++) {
		struct duty_result result;

		err = find_due(care, duties[i], &result);
		if (!err && result.text[0])
			care->report(care->context, &result);
	}
	return err;
}

/* Leaves nothing uncommitted, and no peer locked. */
static int settle(struct care *care, int err)
{
	struct pool *pool = care->pool;

	env_progress_end(pool->env);
	if (!err && store_has_changes(pool->store))
		err = store_commit_essential(pool->store);
	pool_undo(pool, err);
	const struct error error = env_error(pool->env);

	pool_set_close_peers(care->set);
	env_restore_error(pool->env, &error);
	return err;
}

static uint64_t pause_end_ms(struct care *care, const struct duty *duty, enum duty_outcome outcome)
{
	const uint64_t soon_ms = env_wall_ms(care->pool->env) + PAUSE_MS;
	struct duty_result again;

	if (duty->pace == PACE_EVERY_RUN || outcome == DUTY_UNFINISHED)
		return 0;
	if (outcome == DUTY_FAILED)
		return soon_ms;
	if (duty->pace == PACE_DAILY)
		return care_today(care).end_ms;
	if (duty->pace == PACE_SCRUB)
		return care_scrub_slot(care).end_ms;
	return survey(care, duty, &again) || again.text[0] ? soon_ms : 0;
}

static void remember(struct care *care, const struct duty *duty, const struct duty_result *result)
{
	struct duty_memo *memo = memo_duty(&care->memo, duty->name);

	memo->pause_from_ms = env_wall_ms(care->pool->env);
	memo->pause_until_ms = pause_end_ms(care, duty, result->outcome);
	memo->circumstances = circumstances_of(care->pool->store);
	memo->cut_short_ms = result->outcome == DUTY_UNFINISHED ? memo->pause_from_ms : 0;
	copy_text(memo->failure, sizeof(memo->failure),
		  result->outcome == DUTY_FAILED ? result->text : "");
}

static void describe_failure(struct care *care, const struct duty *duty, struct duty_result *result)
{
	const struct error error = env_error(care->pool->env);

	result->outcome = DUTY_FAILED;
	result->is_notable |= !memo_duty(&care->memo, duty->name)->failure[0];
	duty_say(result, "The %s failed: %s.", duty->title, error.message);
	if (error.hint[0])
		duty_say(result, "%s", error.hint);
}

/* Only an interruption is an error. */
static int perform(struct care *care, const struct duty *duty)
{
	struct duty_result result = { .duty = duty->name, .outcome = DUTY_DONE };
	int err = store_check_writable(care->pool->store);

	if (!err)
		err = settle(care, duty->run(care, &result));
	if (err == ERR_INTERRUPTED)
		result.outcome = DUTY_UNFINISHED;
	else if (err)
		describe_failure(care, duty, &result);
	if (result.text[0])
		care->report(care->context, &result);
	losses_free(&result.losses);
	if (err != ERR_INTERRUPTED)
		remember(care, duty, &result);
	return env_check_stop(care->pool->env);
}

static int perform_if_due(struct care *care, const struct duty *duty)
{
	struct duty_result due;
	const int err = find_due(care, duty, &due);

	return err || !due.text[0] ? err : perform(care, duty);
}

int care_run(struct care *care)
{
	struct store *store = care->pool->store;
	int err = 0;

	/* Invariant 12: work done without a drive that is spinning up would leave it stale. */
	evaluator_await_waking(&store->evaluator, store->array);
	for (size_t i = 0; !err && i < ARRAY_SIZE(duties); i++)
		err = perform_if_due(care, duties[i]);
	/* A scrub finds work for the repairs before it. */
	for (size_t i = 0; !err && i < ARRAY_SIZE(duties); i++)
		if (duties[i]->pace == PACE_HOURLY)
			err = perform_if_due(care, duties[i]);
	return err;
}

uint64_t care_next_ms(const struct care *care)
{
	uint64_t next_ms = MIN(care_today(care).end_ms, care_scrub_slot(care).end_ms);

	if (care->look_again_ms)
		next_ms = MIN(next_ms, care->look_again_ms);
	for (size_t i = 0; i < DUTIES_MAX; i++)
		if (is_pausing(care, &care->memo.duties[i]))
			next_ms = MIN(next_ms, care->memo.duties[i].pause_until_ms);
	return next_ms;
}
