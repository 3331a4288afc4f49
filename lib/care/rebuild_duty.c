/*
 * Rebuilding a drive that has been missing for `care.rebuild-after`.
 *
 * It gives up a drive that nobody has looked at, so it is stricter than `mraid rebuild` (invariant
 * 12). It takes only the drives whose time is up, and only if all that they hold can move.
 */
#include <stdlib.h>
#include <string.h>

#include "care/duty.h"
#include "mapping/space.h"
#include "repair/evacuate.h"
#include "repair/health.h"
#include "repair/slack.h"
#include "table/history.h"

#define STILL_MISSING "d%u is still missing, and care counts its absence from now"
/* A host whose clock has no battery starts in 1970, and must not find that years have passed. */
#define BELIEVABLE_MS (365 * MS_PER_DAY)

struct absences {
	/* `drives` are those to rebuild. */
	struct evacuation evacuation;
	/* The history does not say since when these have been missing. */
	bool is_undated[DRIVE_NAMES_MAX];
};

/* The admin took a suspended drive out, and one that is in use or renamed may be sound. */
static bool is_missing(struct store *store, uint16_t index)
{
	const struct drive *drive = &store->array->drives[index];
	const struct drive_record record = array_record(store->array, index);

	return drive_record_state(&record) == DRIVE_DOWN && !drive->info.locked_out &&
	       !drive->is_displaced && !(record.flags & (DRIVE_SUSPENDED | DRIVE_DOMAIN_SUSPENDED));
}

/* 0 if the history does not tell. It is on the drives, so every host counts from the same time. */
static int missing_since(struct store *store, uint16_t index, uint64_t *since_ms)
{
	char reminder[EVENT_TEXT_SIZE];

	format_text(reminder, sizeof(reminder), STILL_MISSING, index);
	*since_ms = 0;
	for (uint64_t number = store->txn.head.history_count;
	     number-- > history_first(store->tables);) {
		struct event event;
		const int err = history_event(store->tables, number, &event);

		if (err)
			return err;
		if (event.drive == index &&
		    (event.kind == EVENT_DRIVE_STATE || strcmp(event.text, reminder) == 0)) {
			*since_ms = event.time_ms;
			break;
		}
	}
	return 0;
}

static int time_absence(struct store *store, uint16_t index, struct absences *absences)
{
	const uint64_t after_ms = store->txn.head.settings.care.rebuild_after_ms;
	const uint64_t now_ms = env_wall_ms(store->env);
	uint64_t since_ms;
	int err = missing_since(store, index, &since_ms);

	absences->is_undated[index] = since_ms == 0 || since_ms > now_ms + MS_PER_HOUR ||
				      since_ms + after_ms + BELIEVABLE_MS < now_ms;
	if (!err && !absences->is_undated[index] && now_ms >= since_ms + after_ms)
		err = space_can_do_without(store->mapping, index,
					   &absences->evacuation.drives[index]);
	return err;
}

static bool any_of(const bool *drives)
{
	return memchr(drives, true, DRIVE_NAMES_MAX) != NULL;
}

static int check_plan(struct store *store, struct evacuation *evacuation, uint64_t *bytes)
{
	const struct moves none = { 0 };
	struct moves moves = { 0 };
	struct health health;
	unsigned staying = 0;
	int err = health_assess(store, &health);

	if (!err)
		err = evacuation_plan(store, evacuation, &none, &moves);
	for_each_drive(index, store->array)
		staying += !evacuation->drives[index] &&
			   array_state(store->array, index) != DRIVE_GONE;
	bool is_safe = !err && health.state != HEALTH_DAMAGED && staying >= store_width(store);

	for (size_t i = 0; i < moves.count; i++) {
		is_safe &= moves.items[i].outcome == MOVE_PLANNED &&
			   moves.items[i].to.drive != NO_DRIVE;
		*bytes += moves.items[i].bytes;
	}
	if (!is_safe)
		memset(evacuation->drives, false, sizeof(evacuation->drives));
	free(moves.items);
	return err;
}

static int find_absences(struct pool *pool, struct absences *absences, uint64_t *bytes)
{
	struct store *store = pool->store;
	int err = 0;

	*absences = (struct absences){ .evacuation = { .choose = choose_on_drives,
						       .is_patient = true } };
	if (store->txn.head.settings.care.rebuild_after_ms == 0 || store->txn.in_minority)
		return 0;
	for_each_drive(index, store->array) {
		/* Until a writer has recorded that it left, its latest event is an older one. */
		const bool is_recorded =
			store->txn.writable || !store->array->drives[index].just_left;

		if (!err && is_recorded && is_missing(store, index) &&
		    !(err = slack_pretend(pool, MEANS_UNDO)))
			err = time_absence(store, index, absences);
	}
	if (!err && any_of(absences->evacuation.drives))
		err = check_plan(store, &absences->evacuation, bytes);
	space_ignore_none(store->mapping);
	return err;
}

static int survey(struct care *care, struct duty_result *result)
{
	struct store *store = care->pool->store;
	struct absences absences;
	const int err = find_absences(care->pool, &absences, &result->bytes);

	for_each_drive(index, store->array) {
		if (!err && absences.evacuation.drives[index])
			duty_say(
				result, "Would rebuild d%u, which has been missing for over %s.",
				index,
				duration_text(store->txn.head.settings.care.rebuild_after_ms).text);
		else if (!err && absences.is_undated[index])
			duty_say(result, "Would begin to time the absence of d%u.", index);
	}
	return err;
}

static int rebuild(struct care *care, const struct evacuation *evacuation,
		   struct duty_result *result)
{
	const struct move_options options = { .rate_bytes = care->rate_bytes,
					      .activity = "rebuild" };
	struct store *store = care->pool->store;
	struct move_report report = { 0 };
	const int err = evacuation_run(care->pool, evacuation, &options, &report);

	result->bytes = report.written_bytes;
	result->is_notable = true;
	for_each_drive(index, store->array)
		if (evacuation->drives[index] && array_state(store->array, index) == DRIVE_GONE)
			duty_say(result, "Rebuilt d%u of pool %s, which no longer needs it.", index,
				 pool_name(care->pool));
	if (!err && !result->text[0])
		duty_say(result, "Could rebuild only part of what pool %s is missing.",
			 pool_name(care->pool));
	if (!err && report.written_bytes > 0)
		store_note(store, EVENT_REBUILD, "a rebuild by care wrote %s",
			   size_text(report.written_bytes).text);
	move_report_free(&report);
	return err;
}

static int run(struct care *care, struct duty_result *result)
{
	struct store *store = care->pool->store;
	struct absences absences;
	/* The history lacks what has just befallen a drive until that is committed. */
	int err = store_has_changes(store) ? store_commit_essential(store) : 0;

	if (!err)
		err = find_absences(care->pool, &absences, &result->bytes);
	if (!err && any_of(absences.evacuation.drives))
		err = rebuild(care, &absences.evacuation, result);
	for_each_drive(index, store->array) {
		if (err || !absences.is_undated[index])
			continue;
		array_note(store->array, EVENT_DRIVE, index, NO_EXTENT, STILL_MISSING, index);
		duty_say(result, "Began to time the absence of d%u.", index);
	}
	return err;
}

const struct duty rebuild_duty = { "rebuild", "rebuild", PACE_HOURLY, survey, run };
