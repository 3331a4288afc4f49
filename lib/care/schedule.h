/*
 * When to scrub, and how much.
 *
 * Time is cut into slots, each of which has one batch, so that the disks can sleep for the rest of
 * it. The size of a batch follows from the dates of the extents alone. It is the least that lets
 * every extent meet its deadline, one period after its last scrub, with no later batch larger than
 * an even share. So missed runs are caught up, a scrub by hand counts, and nothing is kept that a
 * wrong clock could spoil.
 */
#pragma once

#include "base/clock.h"
#include "base/util.h"

struct slot_of_time {
	uint64_t start_ms;
	uint64_t end_ms;
};

/* The one that holds `now_ms`. A day begins at two in the morning, local time. */
struct slot_of_time schedule_slot(uint64_t now_ms, uint64_t length_ms, int64_t utc_offset_s);
/* A day, unless the period is too short for that. */
uint64_t schedule_slot_length_ms(uint64_t period_ms);

struct dated_rows {
	/* 0 for never. */
	uint64_t scrubbed_ms;
	uint64_t rows;
};

struct schedule {
	uint64_t period_ms;
	uint64_t now_ms;
	struct slot_of_time slot;
	/* The time since the run before, which is the best guess at that until the next. */
	uint64_t gap_ms;
};

/* Whether something that was scrubbed then would be late if it waited for the next batch. */
bool schedule_cannot_wait(const struct schedule *schedule, uint64_t scrubbed_ms);
/* How many of the extents, which are in the order of their dates, make this slot's batch. */
size_t schedule_batch(const struct schedule *schedule, const struct dated_rows *extents,
		      size_t count);
