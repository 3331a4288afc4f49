/*
 * Which automatic snapshots a schedule keeps, and when it wants another.
 *
 * Going back from the one that was taken last, it keeps the last snapshot of each hour until it has
 * as many as the schedule says. Then it does the same for days, weeks and months, and does not
 * count one that is kept already. Only periods that have a snapshot count, and age never does. So
 * the passing of time deletes nothing, and a new snapshot takes the place of one old one.
 *
 * The order is that of the commits. A date only names a period, since the clock may have been
 * wrong. It may as well be wrong now, so the present plays no part. The rule is applied twice: to
 * all snapshots, and to the longest series of them whose dates agree with their order. What either
 * keeps stays. Misdated ones thus go in their turn, and take no place from the others.
 *
 * Periods are in UTC, so that no change of zone or of summer time merges two. A week begins on
 * Monday.
 */
#pragma once

#include "volume/volume.h"

/* For each period. All four together fit in SNAPSHOTS_MAX. */
#define RETENTION_COUNT_MAX 10000U

struct dated_snapshot {
	uint64_t created_ms;
	bool is_kept;
};

/* PERIOD_COUNT if there is no schedule. */
enum period retention_shortest(const struct retention *retention);

static inline bool retention_is_on(const struct retention *retention)
{
	return retention_shortest(retention) != PERIOD_COUNT;
}

/* Whether a snapshot taken now would be in another period than one taken at `last_ms`. */
bool retention_period_is_new(const struct retention *retention, uint64_t last_ms, uint64_t now_ms);
/* When the next of its periods begins, or UINT64_MAX. */
uint64_t retention_next_period_ms(const struct retention *retention, uint64_t now_ms);

/* Sets each `is_kept`. They are in the order of their commits. Returns false without memory. */
bool retention_choose(const struct retention *retention, struct dated_snapshot *snapshots,
		      size_t count);
