/* Time, behind a table so that tests of timers never sleep. */
#pragma once

#include <pthread.h>
#include <stdint.h>

#define US_PER_MS UINT64_C(1000)
#define MS_PER_S UINT64_C(1000)
#define US_PER_S (US_PER_MS * MS_PER_S)
#define MS_PER_HOUR (3600 * MS_PER_S)
#define MS_PER_DAY (MS_PER_S * 60 * 60 * 24)

struct clock {
	/* Never goes back. */
	uint64_t (*now_us)(const struct clock *clock);
	/* Since 1970, UTC. */
	uint64_t (*wall_ms)(const struct clock *clock);
	void (*sleep_us)(const struct clock *clock, uint64_t duration_us);
};

extern const struct clock system_clock;

/* For waiting on a condition, in real time that no change of the date can move. */
void monotonic_cond_init(pthread_cond_t *cond);
struct timespec deadline_after(uint64_t timeout_us);
