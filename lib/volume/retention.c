#include "volume/retention.h"

#include <stdlib.h>
#include <time.h>

/* 1 January 1970 was a Thursday. */
#define DAYS_SINCE_MONDAY 3U

struct candidate {
	/* Of its snapshot. */
	size_t index;
	uint64_t period_number;
	bool is_last_of_period;
	bool is_kept;
};

static struct tm calendar_of(uint64_t wall_ms)
{
	const time_t seconds = (time_t)(wall_ms / MS_PER_S);
	struct tm parts;

	return gmtime_r(&seconds, &parts) ? parts : (struct tm){ 0 };
}

static uint64_t period_number(enum period period, uint64_t wall_ms)
{
	if (period == PERIOD_HOUR)
		return wall_ms / MS_PER_HOUR;
	if (period == PERIOD_DAY)
		return wall_ms / MS_PER_DAY;
	if (period == PERIOD_WEEK)
		return (wall_ms / MS_PER_DAY + DAYS_SINCE_MONDAY) / 7;
	const struct tm parts = calendar_of(wall_ms);

	return (uint64_t)parts.tm_year * 12 + (uint64_t)parts.tm_mon;
}

enum period retention_shortest(const struct retention *retention)
{
	enum period period = PERIOD_HOUR;

	while (period < PERIOD_COUNT && retention->keep[period] == 0)
		period++;
	return period;
}

bool retention_period_is_new(const struct retention *retention, uint64_t last_ms, uint64_t now_ms)
{
	for (enum period period = PERIOD_HOUR; period < PERIOD_COUNT; period++)
		if (retention->keep[period] > 0 &&
		    period_number(period, last_ms) != period_number(period, now_ms))
			return true;
	return false;
}

uint64_t retention_next_period_ms(const struct retention *retention, uint64_t now_ms)
{
	const uint64_t step_ms = retention->keep[PERIOD_HOUR] > 0 ? MS_PER_HOUR : MS_PER_DAY;
	uint64_t next_ms = now_ms - now_ms % step_ms;

	for (unsigned steps = 0; steps < 31; steps++) {
		next_ms += step_ms;
		if (retention_period_is_new(retention, now_ms, next_ms))
			return next_ms;
	}
	return UINT64_MAX;
}

static int last_first(const void *a, const void *b)
{
	return compare_u64(((const struct candidate *)b)->index,
			   ((const struct candidate *)a)->index);
}

static int by_period(const void *a, const void *b)
{
	const int order = compare_u64(((const struct candidate *)a)->period_number,
				      ((const struct candidate *)b)->period_number);

	return order ? order : last_first(a, b);
}

/* After the clock has been set back, the snapshots of one period need not be neighbours. */
static void find_last_of_each(enum period period, const struct dated_snapshot *snapshots,
			      struct candidate *candidates, size_t count)
{
	for (size_t i = 0; i < count; i++)
		candidates[i].period_number =
			period_number(period, snapshots[candidates[i].index].created_ms);
	qsort(candidates, count, sizeof(*candidates), by_period);
	for (size_t i = 0; i < count; i++)
		candidates[i].is_last_of_period =
			i == 0 || candidates[i].period_number != candidates[i - 1].period_number;
	qsort(candidates, count, sizeof(*candidates), last_first);
}

static void keep_among(const struct retention *retention, struct dated_snapshot *snapshots,
		       struct candidate *candidates, size_t count)
{
	for (enum period period = PERIOD_HOUR; period < PERIOD_COUNT; period++) {
		uint32_t wanted = retention->keep[period];

		if (wanted > 0)
			find_last_of_each(period, snapshots, candidates, count);
		for (size_t i = 0; wanted > 0 && i < count; i++) {
			if (candidates[i].is_kept || !candidates[i].is_last_of_period)
				continue;
			candidates[i].is_kept = snapshots[candidates[i].index].is_kept = true;
			wanted--;
		}
	}
}

/* A snapshot as the end of the longest series that leads up to it. */
struct card {
	uint64_t hour;
	/* The latest card that ended a series one shorter when this one came, or NULL. */
	const struct card *before;
	/* The card that ended a series as long before this one did, or NULL. Its hour is later. */
	const struct card *under;
};

static size_t find_pile(const struct card *const *tops, size_t count, uint64_t hour)
{
	size_t low = 0;

	while (low < count) {
		const size_t middle = low + (count - low) / 2;

		if (tops[middle]->hour <= hour)
			low = middle + 1;
		else
			count = middle;
	}
	return low;
}

/* Of those that could come before it, the nearest in time. */
static const struct card *card_before(const struct card *card)
{
	const struct card *before = card->before;

	while (before && before->under && before->under->hour <= card->hour)
		before = before->under;
	return before;
}

/*
 * Lists the longest series whose hours never go back, by patience sorting. Of two as long it takes
 * the one that ends later, so that an old series ends once a new one has caught up with it.
 */
static bool list_longest_series(const struct dated_snapshot *snapshots, size_t count,
				struct candidate *candidates, size_t *length)
{
	SCOPED_FREE const struct card **tops = calloc(count + 1, sizeof(struct card *));
	SCOPED_FREE struct card *cards = calloc(count + 1, sizeof(*cards));
	size_t piles = 0;

	if (!tops || !cards)
		return false;
	for (size_t i = 0; i < count; i++) {
		const uint64_t hour = period_number(PERIOD_HOUR, snapshots[i].created_ms);
		const size_t pile = find_pile(tops, piles, hour);

		cards[i] = (struct card){ hour, pile > 0 ? tops[pile - 1] : NULL, tops[pile] };
		tops[pile] = &cards[i];
		piles = MAX(piles, pile + 1);
	}
	*length = 0;
	for (const struct card *card = piles ? tops[piles - 1] : NULL; card;
	     card = card_before(card))
		candidates[(*length)++] = (struct candidate){ .index = (size_t)(card - cards) };
	return true;
}

bool retention_choose(const struct retention *retention, struct dated_snapshot *snapshots,
		      size_t count)
{
	SCOPED_FREE struct candidate *candidates = calloc(count + 1, sizeof(*candidates));
	size_t length;

	if (!candidates)
		return false;
	for (size_t i = 0; i < count; i++) {
		snapshots[i].is_kept = !retention_is_on(retention);
		candidates[i].index = i;
	}
	keep_among(retention, snapshots, candidates, count);
	if (!list_longest_series(snapshots, count, candidates, &length))
		return false;
	if (length < count)
		keep_among(retention, snapshots, candidates, length);
	return true;
}
