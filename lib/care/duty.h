/* How a duty is declared. To add one, define it and name it in the table in care.c. */
#pragma once

#include "care/care.h"

/* Keeps a duty that cannot finish from wearing the drives, however often care runs. */
enum duty_pace {
	/* It is tried again by the next run. */
	PACE_EVERY_RUN,
	/* If it is still due when it has run, it pauses for most of an hour. */
	PACE_HOURLY,
	/* Once it has finished, it pauses for the rest of the day, or of the scrub's slot. */
	PACE_DAILY,
	PACE_SCRUB,
};

struct duty {
	const char *name;
	/* For "The ... failed". */
	const char *title;
	enum duty_pace pace;
	/* Says with duty_say what is due, or says nothing. It writes nothing, and locks no peer. */
	int (*survey)(struct care *care, struct duty_result *result);
	/* Says what it did, and may set `outcome` to DUTY_UNFINISHED. The caller commits. */
	int (*run)(struct care *care, struct duty_result *result);
};

/* Adds a sentence. */
void duty_say(struct duty_result *result, const char *format, ...) PRINTF_LIKE(2, 3);

/* For a survey: time alone will make the duty due by then, so the drives rest no longer. */
static inline void care_look_again_by(struct care *care, uint64_t wall_ms)
{
	if (care->look_again_ms == 0 || wall_ms < care->look_again_ms)
		care->look_again_ms = wall_ms;
}

static inline struct slot_of_time care_today(const struct care *care)
{
	return schedule_slot(env_wall_ms(care->pool->env), MS_PER_DAY, care->utc_offset_s);
}

static inline struct slot_of_time care_scrub_slot(const struct care *care)
{
	const uint64_t period_ms = care->pool->store->txn.head.settings.care.scrub_every_ms;

	return schedule_slot(env_wall_ms(care->pool->env),
			     period_ms ? schedule_slot_length_ms(period_ms) : MS_PER_DAY,
			     care->utc_offset_s);
}

extern const struct duty states_duty;
extern const struct duty evaluate_duty;
extern const struct duty resync_duty;
extern const struct duty rebuild_duty;
extern const struct duty worn_duty;
extern const struct duty drain_duty;
extern const struct duty undo_duty;
extern const struct duty prune_duty;
extern const struct duty snapshots_duty;
extern const struct duty clones_duty;
extern const struct duty mirrors_duty;
extern const struct duty groups_duty;
extern const struct duty smart_duty;
extern const struct duty urgent_duty;
extern const struct duty scrub_duty;
extern const struct duty reshape_duty;
extern const struct duty compact_duty;
