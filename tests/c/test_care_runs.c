/*
 * The command `care` over hours and weeks of the fake clock.
 *
 * Link with: -Wl,--wrap=discover,--wrap=new_drives_check
 */
#include <stdlib.h>

#include "care/schedule.h"
#include "repair/scrub.h"
#include "repair/upkeep.h"
#include "support/console.h"
#include "support/sites.h"
#include "volume/snapshot.h"

#define HOUR_US (MS_PER_HOUR * US_PER_MS)
#define PERIOD_HOURS (14U * 24)

static void begin(struct lab *lab, struct console *console)
{
	sites_create(lab, 24 * MIB);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	lab_fill(lab, pool, "v", 1, 12 * MIB);
	upkeep_finish(pool, 0);
	console_open(console, lab);
}

struct sight {
	uint64_t commit;
	uint64_t oldest_scrub_ms;
};

static struct sight look(struct lab *lab)
{
	struct pool *pool = lab_open(lab, "a", OPEN_LOOK);
	const struct sight sight = { pool->store->txn.head.rank.commit,
				     scrub_oldest_ms(pool->store) };

	pool_close(pool);
	return sight;
}

static void hourly_runs_write_once_a_day_at_most_and_cover_the_pool(void **state)
{
	struct lab *lab = *state;
	struct console console;
	unsigned writing_runs = 0;

	begin(lab, &console);
	for (unsigned hour = 0; hour < 2 * PERIOD_HOURS; hour++) {
		const struct sight before = look(lab);

		console_run(&console, "-p a -q care");
		assert_string_equal(console.terminal.output, "");
		assert_string_equal(console.terminal.errors, "");
		writing_runs += look(lab).commit != before.commit;
		if (hour >= PERIOD_HOURS)
			assert_in_range(env_wall_ms(lab->env) - before.oldest_scrub_ms, 0,
					PERIOD_HOURS * MS_PER_HOUR);
		lab->clock.now_us += HOUR_US;
	}
	assert_in_range(writing_runs, 2, 29);
	console_close(&console);
}

/* At this rate the pool takes about 14 hours. */
#define SLOW_CARE "-p a care --rate 500"

static void make_all_overdue(struct lab *lab, struct console *console)
{
	console_run(console, "-p a scrub");
	lab->clock.now_us += 2 * HOUR_US * PERIOD_HOURS;
}

static void a_long_batch_gives_way_and_the_next_runs_finish_it(void **state)
{
	struct lab *lab = *state;
	struct console console;
	unsigned turns = 0;

	begin(lab, &console);
	make_all_overdue(lab, &console);
	const uint64_t began_ms = env_wall_ms(lab->env);

	for (; turns < 10 && look(lab).oldest_scrub_ms < began_ms; turns++) {
		const uint64_t start_us = lab->clock.now_us;

		console_run(&console, SLOW_CARE);
		assert_in_range(lab->clock.now_us - start_us, 0, 5 * HOUR_US);
		if (turns == 0)
			assert_contains(console.terminal.output, "The next run goes on.");
		lab->clock.now_us += HOUR_US / 2;
	}
	assert_in_range(turns, 3, 6);
	console_close(&console);
}

static void where_runs_are_daily_the_second_turn_is_longer(void **state)
{
	struct lab *lab = *state;
	struct console console;

	begin(lab, &console);
	make_all_overdue(lab, &console);
	const uint64_t began_ms = env_wall_ms(lab->env);

	console_run(&console, SLOW_CARE);
	assert_true(look(lab).oldest_scrub_ms < began_ms);
	lab->clock.now_us += 21 * HOUR_US;
	console_run(&console, SLOW_CARE);
	assert_true(look(lab).oldest_scrub_ms >= began_ms);
	console_close(&console);
}

static size_t count_automatic(struct lab *lab)
{
	struct pool *pool = lab_open(lab, "a", OPEN_LOOK);
	struct snapshots all;

	assert_ok(lab, snapshots_list(pool, NULL, BIT(NODE_AUTO), &all));
	free(all.items);
	pool_close(pool);
	return all.count;
}

static void a_schedule_holds_its_number_and_costs_an_idle_pool_no_write(void **state)
{
	struct lab *lab = *state;
	struct console console;
	unsigned writing_runs = 0;

	begin(lab, &console);
	console_run(&console, "-p a snapshot keep v --hourly 4 --daily 2");
	for (unsigned hour = 0; hour < 4 * 24; hour++, lab->clock.now_us += HOUR_US) {
		struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

		lab_fill(lab, pool, "v", 2 + hour, 20 * KIB);
		upkeep_finish(pool, 0);
		console_run(&console, "-p a -q care");
		assert_in_range(count_automatic(lab), MIN(hour + 1, 4), 6);
	}
	for (unsigned hour = 0; hour < 4 * 24; hour++, lab->clock.now_us += HOUR_US) {
		const uint64_t commit = look(lab).commit;

		console_run(&console, "-p a -q care");
		writing_runs += look(lab).commit != commit;
		assert_int_equal(count_automatic(lab), 6);
	}
	/* The scrub's. */
	assert_in_range(writing_runs, 0, 4);
	site_assert_consistent(lab, "a");
	console_close(&console);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(hourly_runs_write_once_a_day_at_most_and_cover_the_pool),
		lab_test(a_long_batch_gives_way_and_the_next_runs_finish_it),
		lab_test(where_runs_are_daily_the_second_turn_is_longer),
		lab_test(a_schedule_holds_its_number_and_costs_an_idle_pool_no_write),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
