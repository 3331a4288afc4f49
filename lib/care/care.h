/* The upkeep that nobody has to ask for: a table of duties, each of which knows when it is due. */
#pragma once

#include "care/memo.h"
#include "care/schedule.h"
#include "peer/pool_set.h"
#include "volume/loss.h"

/* X(outcome, name) */
#define DUTY_OUTCOMES(X)                 \
	X(DUTY_DUE, "due")               \
	X(DUTY_DONE, "done")             \
	X(DUTY_UNFINISHED, "unfinished") \
	X(DUTY_FAILED, "failed")

enum duty_outcome {
#define X(outcome, name) outcome,
	DUTY_OUTCOMES(X)
#undef X
};

struct duty_result {
	const char *duty;
	enum duty_outcome outcome;
	/* Whole sentences. */
	char text[DUTY_TEXT_SIZE];
	/* The admin should hear of it even under --quiet. */
	bool is_notable;
	/* It is not due only because what made it fail is still so. */
	bool is_waiting;
	/* What it read or wrote, or would. */
	uint64_t bytes;
	struct losses losses;
};

struct care {
	struct pool *pool;
	/* Has the pool, and takes its peers. */
	struct pool_set *set;
	/* The pools whose groups are in view, this one among them. */
	struct pool *const *view;
	size_t view_count;
	uint64_t rate_bytes;
	int64_t utc_offset_s;
	/* Hears of each duty that is due or has run. The result does not outlive the call. */
	void (*report)(void *context, const struct duty_result *result);
	void *context;

	/* The caller loads it, and saves it after care_run. */
	struct memo memo;
	/* The earliest time at which a survey expects its duty to become due, or 0. */
	uint64_t look_again_ms;
};

const char *duty_outcome_name(enum duty_outcome outcome);

/* Reports what is due. It writes nothing, so a pool that was opened to look will do. */
int care_survey(struct care *care);
/* Does what is due, and commits each duty. It goes on past one that fails, and reports that. */
int care_run(struct care *care);

/* After a survey that found nothing: until when that holds, unless the pool is written. */
uint64_t care_next_ms(const struct care *care);
