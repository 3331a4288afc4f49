/* The rule that prunes automatic snapshots, over years of runs, and with clocks that are wrong. */
#include <time.h>

#include "care/schedule.h"
#include "support/testing.h"
#include "volume/retention.h"

#define MINUTE_MS (60 * MS_PER_S)
#define YEAR_MS (365 * MS_PER_DAY)
/* Monday, 1 January 2029, 00:00 UTC. */
#define START_MS (UINT64_C(1861920000) * MS_PER_S)
#define HELD_MAX 256U

static const struct retention usual = { { 24, 7, 4, 12 } };
static const size_t usual_count = 24 + 7 + 4 + 12;

/* The automatic snapshots of a volume that changes all the time. */
struct shelf {
	struct retention retention;
	struct dated_snapshot held[HELD_MAX];
	size_t count;
	size_t taken;
};

static uint64_t next_random(uint64_t *state)
{
	*state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
	return *state >> 24;
}

/* Returns how many went. */
static size_t prune(struct shelf *shelf)
{
	const size_t before = shelf->count;

	assert_true(retention_choose(&shelf->retention, shelf->held, before));
	shelf->count = 0;
	for (size_t i = 0; i < before; i++)
		if (shelf->held[i].is_kept)
			shelf->held[shelf->count++] = shelf->held[i];
	return before - shelf->count;
}

static size_t run_at(struct shelf *shelf, uint64_t now_ms)
{
	const size_t pruned = prune(shelf);

	if (shelf->count > 0 &&
	    !retention_period_is_new(&shelf->retention, shelf->held[shelf->count - 1].created_ms,
				     now_ms))
		return pruned;
	assert_true(shelf->count < HELD_MAX);
	shelf->held[shelf->count++].created_ms = now_ms;
	shelf->taken++;
	return pruned + prune(shelf);
}

/* Returns the time of the run after the last. */
static uint64_t run_hourly(struct shelf *shelf, uint64_t from_ms, uint64_t hours)
{
	for (uint64_t hour = 0; hour < hours; hour++)
		run_at(shelf, from_ms + hour * MS_PER_HOUR);
	return from_ms + hours * MS_PER_HOUR;
}

static uint64_t fill(struct shelf *shelf)
{
	uint64_t now_ms = START_MS + 30 * MINUTE_MS;

	*shelf = (struct shelf){ .retention = usual };
	for (; now_ms < START_MS + 498 * MS_PER_DAY; now_ms += MS_PER_DAY)
		run_at(shelf, now_ms + 23 * MS_PER_HOUR);
	now_ms = run_hourly(shelf, now_ms, 48);
	assert_int_equal(shelf->count, usual_count);
	return now_ms;
}

static size_t count_between(const struct shelf *shelf, uint64_t from_ms, uint64_t to_ms)
{
	size_t count = 0;

	for (size_t i = 0; i < shelf->count; i++)
		count += shelf->held[i].created_ms >= from_ms && shelf->held[i].created_ms < to_ms;
	return count;
}

static void assert_has_all_of(const struct shelf *shelf, const struct shelf *other)
{
	for (size_t i = 0; i < other->count; i++)
		assert_true(count_between(shelf, other->held[i].created_ms,
					  other->held[i].created_ms + 1) > 0);
}

static void it_keeps_the_last_of_each_period_and_counts_none_twice(void **state)
{
	static const char *const expected[] = {
		"01-31 23:30", "02-28 23:30",		     /* months */
		"03-04 23:30", "03-11 23:30",		     /* weeks, which end on Sunday */
		"03-12 23:30", "03-13 23:30",		     /* days */
		"03-14 23:30", "03-15 00:30", "03-15 01:30", /* hours */
	};
	struct shelf shelf = { .retention = { { 3, 2, 2, 2 } } };

	(void)state;
	run_hourly(&shelf, START_MS + 30 * MINUTE_MS, (31 + 28 + 14) * 24 + 2);
	assert_int_equal(shelf.count, ARRAY_SIZE(expected));
	for (size_t i = 0; i < ARRAY_SIZE(expected); i++) {
		const time_t seconds = (time_t)(shelf.held[i].created_ms / MS_PER_S);
		char text[32];
		struct tm parts;

		assert_true(strftime(text, sizeof(text), "%m-%d %R", gmtime_r(&seconds, &parts)));
		assert_string_equal(text, expected[i]);
	}
}

static void years_of_runs_that_jitter_miss_no_hour_and_never_thin_out(void **state)
{
	const uint64_t hours = 3 * YEAR_MS / MS_PER_HOUR;
	struct shelf shelf = { .retention = usual };
	uint64_t seed = 1;

	(void)state;
	for (uint64_t hour = 0; hour < hours; hour++) {
		const size_t before = shelf.count;

		run_at(&shelf, START_MS + hour * MS_PER_HOUR + next_random(&seed) % MS_PER_HOUR);
		assert_in_range(shelf.count, before, usual_count);
	}
	assert_int_equal(shelf.taken, hours);
	assert_int_equal(count_between(&shelf, START_MS + 3 * YEAR_MS - MS_PER_DAY, UINT64_MAX),
			 24);
	assert_in_range(shelf.held[0].created_ms, START_MS + 2 * YEAR_MS - 62 * MS_PER_DAY,
			START_MS + 2 * YEAR_MS);
}

static void runs_every_minute_take_one_a_period(void **state)
{
	struct shelf shelf = { .retention.keep[PERIOD_DAY] = 5 };

	(void)state;
	for (uint64_t now_ms = START_MS; now_ms < START_MS + 9 * MS_PER_DAY; now_ms += MINUTE_MS)
		run_at(&shelf, now_ms);
	assert_int_equal(shelf.taken, 9);
	assert_int_equal(shelf.count, 5);
}

static void pruning_on_the_way_keeps_what_pruning_at_the_end_would(void **state)
{
	uint64_t seed = 2;

	(void)state;
	for (unsigned round = 0; round < 200; round++) {
		struct shelf stepwise = { 0 };
		struct shelf at_once = { 0 };
		uint64_t now_ms = START_MS;

		stepwise.retention.keep[round % PERIOD_COUNT] = 1;
		for (size_t period = 0; period < PERIOD_COUNT; period++)
			stepwise.retention.keep[period] += (uint32_t)(next_random(&seed) % 4);
		at_once.retention = stepwise.retention;
		while (at_once.count < 200) {
			const uint64_t longest_ms = MS_PER_HOUR << next_random(&seed) % 9;

			now_ms += 1 + next_random(&seed) % longest_ms;
			assert_in_range(run_at(&stepwise, now_ms), 0, 1);
			if (stepwise.taken > at_once.count)
				at_once.held[at_once.count++].created_ms = now_ms;
		}
		prune(&at_once);
		assert_int_equal(stepwise.count, at_once.count);
		assert_has_all_of(&stepwise, &at_once);
	}
}

static void after_years_off_each_new_snapshot_displaces_one(void **state)
{
	struct shelf shelf;
	const uint64_t back_ms = fill(&shelf) + 3 * YEAR_MS;

	(void)state;
	for (uint64_t hour = 0; hour < 2000; hour++) {
		assert_int_equal(run_at(&shelf, back_ms + hour * MS_PER_HOUR), 1);
		assert_int_equal(shelf.count, usual_count);
	}
	assert_in_range(count_between(&shelf, 0, back_ms), 9, 11);
}

/* The clock is wrong by that much for five runs, and then right again. */
static void try_excursion(int64_t error_ms)
{
	struct shelf shelf;
	uint64_t now_ms = fill(&shelf);
	struct shelf steady = shelf;
	const uint64_t wrong_ms = now_ms + (uint64_t)error_ms;

	run_hourly(&shelf, wrong_ms, 5);
	assert_int_equal(shelf.taken, steady.taken + 5);
	assert_true(count_between(&shelf, START_MS, now_ms) >= usual_count - 5);
	now_ms += 5 * MS_PER_HOUR;
	for (unsigned day = 0; day < 450; day++) {
		run_hourly(&steady, now_ms, 24);
		now_ms = run_hourly(&shelf, now_ms, 24);
		assert_int_equal(shelf.taken, steady.taken + 5);
		assert_has_all_of(&shelf, &steady);
		assert_in_range(shelf.count, usual_count, usual_count + 5);
	}
	assert_int_equal(count_between(&shelf, wrong_ms, wrong_ms + MS_PER_DAY), 0);
	assert_int_equal(shelf.count, usual_count);
}

static void snapshots_from_the_future_block_none_displace_none_and_go(void **state)
{
	(void)state;
	try_excursion((int64_t)(10 * YEAR_MS));
}

static void so_do_those_from_the_past(void **state)
{
	(void)state;
	try_excursion(-(int64_t)(50 * YEAR_MS));
}

static void a_clock_that_is_wrong_at_each_boot_costs_no_months(void **state)
{
	struct shelf shelf;
	uint64_t now_ms = fill(&shelf);
	struct shelf steady = shelf;

	(void)state;
	for (unsigned day = 0; day < 100; day++) {
		run_at(&shelf, day % 2 ? MINUTE_MS : START_MS + 20 * YEAR_MS);
		run_hourly(&steady, now_ms, 24);
		now_ms = run_hourly(&shelf, now_ms, 24);
		assert_has_all_of(&shelf, &steady);
	}
}

static void whatever_the_clock_does_the_number_stays_within_bounds(void **state)
{
	struct shelf shelf;
	uint64_t now_ms = fill(&shelf);
	uint64_t seed = 3;

	(void)state;
	for (unsigned run = 0; run < 5000; run++) {
		now_ms = next_random(&seed) % 200 ? now_ms + MS_PER_HOUR
						  : START_MS + next_random(&seed) % (9 * YEAR_MS);
		run_at(&shelf, now_ms);
		assert_in_range(shelf.count, usual_count - 1, 2 * usual_count);
		assert_false(retention_period_is_new(&usual, shelf.held[shelf.count - 1].created_ms,
						     now_ms));
	}
}

static void with_no_schedule_all_are_kept(void **state)
{
	struct shelf shelf;
	const uint64_t now_ms = fill(&shelf);

	(void)state;
	shelf.retention = (struct retention){ 0 };
	assert_int_equal(run_at(&shelf, now_ms), 0);
	assert_int_equal(shelf.count, usual_count);
	assert_int_equal(retention_next_period_ms(&shelf.retention, now_ms), UINT64_MAX);
}

static void the_next_period_is_the_first_of_any_length_to_begin(void **state)
{
	static const struct {
		struct retention retention;
		uint64_t now_hours;
		uint64_t next_hours;
	} cases[] = {
		{ { { 1, 1, 1, 1 } }, 5, 6 },	  { { { 0, 1, 0, 0 } }, 5, 24 },
		{ { { 0, 0, 1, 0 } }, 0, 168 },	  { { { 0, 0, 0, 1 } }, 0, 744 },
		{ { { 0, 0, 1, 1 } }, 700, 744 }, { { { 0, 0, 1, 1 } }, 744, 840 },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(
			retention_next_period_ms(&cases[i].retention,
						 START_MS + cases[i].now_hours * MS_PER_HOUR),
			START_MS + cases[i].next_hours * MS_PER_HOUR);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(it_keeps_the_last_of_each_period_and_counts_none_twice),
		cmocka_unit_test(years_of_runs_that_jitter_miss_no_hour_and_never_thin_out),
		cmocka_unit_test(runs_every_minute_take_one_a_period),
		cmocka_unit_test(pruning_on_the_way_keeps_what_pruning_at_the_end_would),
		cmocka_unit_test(after_years_off_each_new_snapshot_displaces_one),
		cmocka_unit_test(snapshots_from_the_future_block_none_displace_none_and_go),
		cmocka_unit_test(so_do_those_from_the_past),
		cmocka_unit_test(a_clock_that_is_wrong_at_each_boot_costs_no_months),
		cmocka_unit_test(whatever_the_clock_does_the_number_stays_within_bounds),
		cmocka_unit_test(with_no_schedule_all_are_kept),
		cmocka_unit_test(the_next_period_is_the_first_of_any_length_to_begin),
	};

	under_tsan_run_only("with_no_schedule*");
	return cmocka_run_group_tests(tests, NULL, NULL);
}
