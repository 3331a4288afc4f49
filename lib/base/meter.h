/* Shows the progress of long work, and holds it to a rate. */
#pragma once

#include "base/env.h"

struct meter {
	struct env *env;
	/* NULL shows nothing. */
	const char *activity;
	uint64_t total_bytes;
	uint64_t done_bytes;
	/* Bytes a second; 0 for no limit. */
	uint64_t rate_bytes;
	uint64_t started_us;
};

struct meter meter_start(struct env *env, const char *activity, uint64_t total_bytes,
			 uint64_t rate_bytes);
/* Counts work that has been started. If that is ahead of the rate it sleeps, within the step. */
int meter_add(struct meter *meter, uint64_t bytes);
/* When the rate allows more. */
uint64_t meter_due_us(const struct meter *meter);
void meter_end(const struct meter *meter);
