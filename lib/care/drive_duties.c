/* Drives that have come or gone, are stalled or stale, or are wearing out. */
#include "care/duty.h"
#include "repair/evaluate.h"
#include "repair/rebuild.h"
#include "repair/resync.h"
#include "repair/worn.h"

/* Only a writer can record such a change, and tell the hook. A commit does both. */
static int survey_states(struct care *care, struct duty_result *result)
{
	struct array *array = care->pool->store->array;

	if (care->pool->store->is_beside_writer)
		return 0;
	pthread_mutex_lock(&array->lock);
	for (size_t i = 0; i < array->event_count; i++) {
		const struct event *event = &array->events[i];

		if (event->kind == EVENT_DRIVE_STATE && event->standing != EVENT_TENTATIVE &&
		    array->drives[event->drive].record.state != DRIVE_STALLED)
			duty_say(result, "Would record %s.", event->text);
	}
	pthread_mutex_unlock(&array->lock);
	return 0;
}

static int record_states(struct care *care, struct duty_result *result)
{
	(void)care;
	(void)result;
	return 0;
}

const struct duty states_duty = { "states", "record of the drives' states", PACE_EVERY_RUN,
				  survey_states, record_states };

/* Invariant 12: a drive that is only spinning up has done nothing to be judged for. */
static bool awaits_evaluation(struct array *array, uint16_t index)
{
	return array_state(array, index) == DRIVE_STALLED &&
	       !(array->drives[index].just_dozed &&
		 array_has_flag(array, index, DRIVE_MAYBE_ASLEEP));
}

static int survey_stalled(struct care *care, struct duty_result *result)
{
	for_each_drive(index, care->pool->store->array)
		if (awaits_evaluation(care->pool->store->array, index))
			duty_say(result, "Would evaluate d%u, which is stalled.", index);
	return 0;
}

static int evaluate_stalled(struct care *care, struct duty_result *result)
{
	struct store *store = care->pool->store;
	int err = 0;

	for_each_drive(index, store->array) {
		struct evaluation evaluation = { 0 };

		if (err || !awaits_evaluation(store->array, index))
			continue;
		err = drive_evaluate(care->pool, index, &evaluation);
		if (!err)
			err = store_commit_essential(store);
		if (!err)
			duty_say(result, "d%u %s evaluation, and is %s: %s.", index,
				 evaluation.passed ? "passed" : "failed",
				 drive_state_name(array_state(store->array, index)),
				 evaluation.detail);
	}
	return err;
}

const struct duty evaluate_duty = { "evaluate", "evaluation of stalled drives", PACE_HOURLY,
				    survey_stalled, evaluate_stalled };

static bool takes_writes(struct array *array, uint16_t index)
{
	return array_write_level(array, index) == LEVEL_NORMAL && array->drives[index].identified &&
	       !array->drives[index].info.read_only && !drive_has_shrunk(&array->drives[index]);
}

static int survey_stale(struct care *care, struct duty_result *result)
{
	struct array *array = care->pool->store->array;

	for_each_drive(index, array) {
		const struct drive *drive = &array->drives[index];

		if (takes_writes(array, index) && drive->has_missed)
			duty_say(result, "Would give d%u what it missed.", index);
		else if (takes_writes(array, index) &&
			 !(drive->label_is_sound[0] && drive->label_is_sound[1]))
			duty_say(result, "Would restore a label of d%u.", index);
	}
	return 0;
}

static int resync_stale(struct care *care, struct duty_result *result)
{
	struct findings findings = { 0 };
	int err = 0;

	for_each_drive(index, care->pool->store->array)
		if (!err && takes_writes(care->pool->store->array, index))
			err = sweep_labels(care->pool, index, &findings);
	if (!err)
		err = resync_run(care->pool, NULL, RESYNC_ALL, care->rate_bytes, &findings);
	losses_conclude(care->pool, &findings.losses);
	result->losses = findings.losses;
	result->bytes = findings.repaired_bytes;
	result->is_notable = findings.losses.count > 0;
	if (!err)
		duty_say(result, "Wrote %s that drives had missed.", size_text(result->bytes).text);
	return err;
}

const struct duty resync_duty = { "resync", "resync", PACE_HOURLY, survey_stale, resync_stale };

typedef int mover(struct pool *pool, const struct move_options *options,
		  struct move_report *report);

/* What has no room, or cannot be read, is for `status` to report: no run would move it. */
static int count_movable(struct care *care, mover *move, size_t *count, uint64_t *bytes)
{
	/* So that a drain which has to wait is not warned of at every run. */
	struct move_report report = { .was_put_off = true };
	const int err = move(care->pool, &(struct move_options){ .dry_run = true }, &report);

	*count = moves_count(&report.moves, MOVE_PLANNED);
	for (size_t i = 0; i < report.moves.count; i++)
		if (report.moves.items[i].outcome == MOVE_PLANNED)
			*bytes += report.moves.items[i].bytes;
	move_report_free(&report);
	return err;
}

static int move_all(struct care *care, mover *move, struct duty_result *result, size_t *moved)
{
	const struct move_options options = { .rate_bytes = care->rate_bytes,
					      .activity = result->duty };
	struct move_report report = { 0 };
	const int err = move(care->pool, &options, &report);

	*moved = moves_count(&report.moves, MOVE_DONE);
	losses_conclude(care->pool, &report.findings.losses);
	result->bytes = report.written_bytes;
	result->losses = report.findings.losses;
	result->is_notable = *moved > 0;
	report.findings.losses = (struct losses){ 0 };
	move_report_free(&report);
	return err;
}

static int survey_worn(struct care *care, struct duty_result *result)
{
	size_t count;
	const int err = count_movable(care, copy_worn, &count, &result->bytes);

	if (!err && count > 0)
		duty_say(result, "Would retire %zu worn extent%s.", count, plural(count));
	return err;
}

static int retire_worn(struct care *care, struct duty_result *result)
{
	size_t moved;
	const int err = move_all(care, copy_worn, result, &moved);

	if (moved > 0)
		duty_say(result, "Retired %zu worn extent%s of pool %s. See `mraid history`.",
			 moved, plural(moved), pool_name(care->pool));
	return err;
}

const struct duty worn_duty = { "worn", "move of worn extents", PACE_HOURLY, survey_worn,
				retire_worn };

/* A condemned drive that holds nothing has yet to be dismissed, if the layout can spare it. */
static bool any_can_be_dismissed(struct store *store)
{
	unsigned members = 0;
	bool any = false;

	for_each_drive(index, store->array) {
		const enum drive_state state = array_state(store->array, index);

		if (state == DRIVE_DOWN)
			return false;
		members += state != DRIVE_GONE;
		any |= drive_state_is_condemned(state) && store->mapping->drives[index].used == 0;
	}
	return any && members > store_width(store);
}

static int survey_condemned(struct care *care, struct duty_result *result)
{
	size_t count;
	const int err = count_movable(care, drain_condemned, &count, &result->bytes);

	if (!err && (count > 0 || any_can_be_dismissed(care->pool->store)))
		duty_say(result, "Would drain failed drives of %zu extent%s.", count,
			 plural(count));
	return err;
}

static int drain(struct care *care, struct duty_result *result)
{
	size_t moved;
	const int err = move_all(care, drain_condemned, result, &moved);

	if (!err || moved > 0)
		duty_say(result, "Drained failed drives of pool %s of %zu extent%s.",
			 pool_name(care->pool), moved, plural(moved));
	return err;
}

const struct duty drain_duty = { "drain", "drain of failed drives", PACE_HOURLY, survey_condemned,
				 drain };
