/*
 * `check --repair`, after the loss of each metadata page in turn.
 *
 * Link with: -Wl,--wrap=discover,--wrap=new_drives_check
 */
#include <inttypes.h>
#include <stdlib.h>

#include "link/link.h"
#include "repair/upkeep.h"
#include "support/census.h"
#include "support/console.h"
#include "volume/read.h"
#include "volume/stage.h"

#define SMALL_BYTES 5000U
/* In stripes of 4 KiB, its map has several leaves. */
#define DATA_BYTES 1300000U
#define HOLE_BYTES 1200000U
#define LARGE_BYTES (2 * DATA_BYTES + HOLE_BYTES)

/* The caller frees it. */
static uint8_t *large_content(void)
{
	uint8_t *bytes = lab_bytes(1, LARGE_BYTES);

	memset(bytes + DATA_BYTES, 0, HOLE_BYTES);
	return bytes;
}

static void make_pool(struct lab *lab, struct lab_shape shape)
{
	SCOPED_FREE uint8_t *large = large_content();

	lab_create(lab, "a", shape);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	lab_fill(lab, pool, "large", 9, DATA_BYTES / 2);
	assert_ok(lab, lab_write(pool, "large", 0, large, LARGE_BYTES));
	lab_fill(lab, pool, "small", 2, SMALL_BYTES);
	upkeep_finish(pool, 0);
}

/* Every stripe is right, or reads as lost. Returns how many are lost, of a volume that exists. */
static uint64_t count_lost(struct lab *lab, struct pool *pool, const struct volume *volume,
			   const uint8_t *expected, size_t length)
{
	SCOPED_FREE uint8_t *stripe = malloc(volume->stripe_bytes);
	uint64_t lost = 0;

	assert_true(volume->size_bytes >= length);
	for (size_t at = 0; at < length; at += volume->stripe_bytes) {
		const size_t part = MIN(volume->stripe_bytes, length - at);
		const int err = volume_read(pool, volume, at, part, stripe);

		lost += err == ERR_LOST;
		if (err != ERR_LOST) {
			assert_ok(lab, err);
			assert_memory_equal(stripe, expected + at, part);
		}
	}
	return lost;
}

static uint64_t count_all_lost(struct lab *lab)
{
	SCOPED_FREE uint8_t *large = large_content();
	SCOPED_FREE uint8_t *small = lab_bytes(2, SMALL_BYTES);
	struct pool *pool = lab_open(lab, "a", OPEN_READ);
	struct volume *volume = NULL;
	uint64_t lost = 0;
	unsigned seen = 0;

	/* By size, since a volume may have lost its name. */
	while (volume_next(pool, &volume) == 0 && volume) {
		const bool is_large = volume->size_bytes > DATA_BYTES;

		lost += count_lost(lab, pool, volume, is_large ? large : small,
				   is_large ? LARGE_BYTES : SMALL_BYTES);
		seen |= is_large ? 1 : 2;
	}
	assert_int_equal(seen, 3);
	pool_close(pool);
	return lost;
}

static void repair_each_page(struct lab *lab, struct lab_shape shape, bool one_is_dead)
{
	make_pool(lab, shape);
	SCOPED_FREE struct census *census = list_pages(lab);
	struct memory *sound = memory_copy(lab->memory);
	struct console console;

	console_open(&console, lab);
	for (const struct page *page = census->pages; page < census->pages + census->count;
	     page++) {
		/* Only these hold what nothing else can prove. */
		const bool loses_data = page->object == OBJECT_ROWS && page->is_leaf;

		lab_replace_memory(lab, memory_copy(sound));
		lose_page(lab, page);
		lab_drive(lab, "a", 1)->absent = one_is_dead;
		console_expect(&console, "-p a scrub --allow minority", 4);
		console_expect(&console, "-p a status", 4);
		assert_contains(console.terminal.output, "check --repair");
		const int status = console_try(
			&console, "-p a check --repair --allow minority --allow unreachable");

		if (status != (loses_data || page->object == OBJECT_VOLUMES ? 4
			       : one_is_dead				    ? 3
									    : 0))
			fail_msg("object %" PRIu64 ": exit %d\n%s%s", page->object, status,
				 console.terminal.output, console.terminal.errors);
		assert_int_equal(strstr(console.terminal.output, "lost: volume") != NULL,
				 loses_data);
		assert_int_equal(count_all_lost(lab) > 0, loses_data);
		console_expect(&console, "-p a status", loses_data ? 4 : one_is_dead ? 3 : 0);
		console_run(&console, "-p a volume create new 1M --allow minority");
	}
	console_close(&console);
	memory_destroy(sound);
}

static void only_lost_checksums_lose_data(void **state)
{
	repair_each_page(*state, (struct lab_shape){ .drives = 6 }, false);
}

static void so_it_is_in_half_a_mirror(void **state)
{
	repair_each_page(*state, (struct lab_shape){ .drives = 2, .k = 1, .m = 1 }, true);
}

static void and_with_a_drive_of_a_parity_pool_dead(void **state)
{
	repair_each_page(*state, (struct lab_shape){ .drives = 3, .k = 2, .m = 1 }, true);
}

static void no_two_lost_pages_invent_a_byte(void **state)
{
	struct lab *lab = *state;
	SCOPED_FREE uint8_t *large = large_content();
	struct console console;

	make_pool(lab, (struct lab_shape){ .drives = 6, .k = 4, .m = 1 });
	SCOPED_FREE struct census *census = list_pages(lab);
	struct memory *sound = memory_copy(lab->memory);

	console_open(&console, lab);
	for (size_t pair = 0; pair < census->count * census->count; pair++) {
		struct volume *volume;

		if (pair / census->count >= pair % census->count)
			continue;
		lab_replace_memory(lab, memory_copy(sound));
		lose_page(lab, &census->pages[pair / census->count]);
		lose_page(lab, &census->pages[pair % census->count]);
		const int status = console_try(&console, "-p a check --repair");
		struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

		lab_assert_consistent(lab, pool);
		assert_ok(lab, volume_lookup(pool, "large", &volume));
		if (!volume || count_lost(lab, pool, volume, large, LARGE_BYTES) > 0)
			assert_int_equal(status, 4);
		upkeep_finish(pool, 0);
	}
	console_close(&console);
	memory_destroy(sound);
}

/* Leaves a staged change of the first stripe, as a writer that was killed does. */
static void leave_a_stage(struct lab *lab, uint64_t *volume_map, uint64_t *stage_map)
{
	SCOPED_FREE uint8_t *other = lab_bytes(7, 100);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);
	struct volume *volume = lab_volume(lab, pool, "large");
	struct stage *stage;

	assert_ok(lab, stage_begin(pool, volume, &stage));
	assert_ok(lab, stage_write(stage, 0, other, 100));
	assert_ok(lab, stage_drain(stage));
	assert_ok(lab, pool_commit(pool));
	*volume_map = volume->map;
	*stage_map = stage->record.map;
	stage_close(stage);
	pool_close(pool);
}

static void a_staged_row_is_never_taken_for_the_volumes(void **state)
{
	struct lab *lab = *state;
	struct console console;
	uint64_t volume_map;
	uint64_t stage_map;

	make_pool(lab, (struct lab_shape){ 0 });
	leave_a_stage(lab, &volume_map, &stage_map);
	struct memory *sound = memory_copy(lab->memory);

	console_open(&console, lab);
	lose_object(lab, volume_map);
	console_run(&console, "-p a check --repair");
	assert_int_equal(count_all_lost(lab), 0);

	/* With the stage's map lost too, either could have held either row. */
	lab_replace_memory(lab, sound);
	lose_object(lab, volume_map);
	lose_object(lab, stage_map);
	console_expect(&console, "-p a check --repair", 4);
	assert_true(count_all_lost(lab) > 0);
	console_close(&console);
}

static void what_was_marked_lost_never_becomes_a_hole(void **state)
{
	struct lab *lab = *state;
	SCOPED_FREE uint8_t *large = large_content();
	struct console console;

	make_pool(lab, (struct lab_shape){ 0 });
	console_open(&console, lab);
	lose_object(lab, OBJECT_ROWS);
	console_expect(&console, "-p a check --repair", 4);
	const uint64_t lost = count_all_lost(lab);
	struct pool *pool = lab_open(lab, "a", OPEN_READ);
	const uint64_t map = lab_volume(lab, pool, "large")->map;

	pool_close(pool);
	lose_object(lab, map);
	console_expect(&console, "-p a check --repair", 4);
	assert_true(lost > 0 && count_all_lost(lab) >= lost);
	console_expect(&console, "-p a scrub", 4);
	assert_contains(console.terminal.output, "lost: volume large");

	pool = lab_open(lab, "a", OPEN_WRITE);
	assert_ok(lab, lab_write(pool, "large", 0, large, LARGE_BYTES));
	lab_fill(lab, pool, "small", 2, SMALL_BYTES);
	upkeep_finish(pool, 0);
	assert_int_equal(count_all_lost(lab), 0);
	console_run(&console, "-p a status; -p a scrub; -p a check");
	console_close(&console);
}

static void a_sync_does_not_overwrite_good_data_with_lost(void **state)
{
	struct lab *lab = *state;
	SCOPED_FREE uint8_t *large = large_content();
	struct console console;

	make_pool(lab, (struct lab_shape){ 0 });
	lab_create(lab, "b", (struct lab_shape){ 0 });
	console_open(&console, lab);
	console_run(&console, "-p a mirror pair large --to b --as r; -p a mirror sync");
	lose_object(lab, OBJECT_ROWS);
	console_expect(&console, "-p a check --repair", 4);
	console_expect(&console, "-p a mirror sync", 4);
	struct pool *pool = lab_open(lab, "b", OPEN_READ);

	lab_assert_content(lab, pool, "r", large, LARGE_BYTES);
	pool_close(pool);
	console_close(&console);
}

static void the_tables_of_copies_and_groups_are_left_consistent(void **state)
{
	struct lab *lab = *state;
	struct console console;

	make_pool(lab, (struct lab_shape){ .drives = 6, .k = 4, .m = 1 });
	lab_create(lab, "b", (struct lab_shape){ 0 });
	console_open(&console, lab);
	console_run(&console,
		    "-p a mirror pair small --to b --as r; -p a mirror sync;"
		    "-p a clone push large --to b --as c; -p a group create g large small;"
		    "-p a policy add p --threshold 3 --range 0+4096;"
		    "-p a volume resize large 3M");
	SCOPED_FREE struct census *census = list_pages(lab);
	struct memory *sound = memory_copy(lab->memory);

	for (size_t i = 0; i < census->count; i++) {
		lab_replace_memory(lab, memory_copy(sound));
		lose_page(lab, &census->pages[i]);
		console_try(&console, "-p a check --repair");
		if (!strstr(console.terminal.output, "The metadata is consistent"))
			fail_msg("object %" PRIu64 ":\n%s%s", census->pages[i].object,
				 console.terminal.output, console.terminal.errors);
	}
	console_close(&console);
	memory_destroy(sound);
}

static void one_impossible_volume_entry_hides_no_other(void **state)
{
	struct lab *lab = *state;
	struct console console;

	make_pool(lab, (struct lab_shape){ 0 });
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);
	struct volume forged = *lab_volume(lab, pool, "large");

	forged.stripe_bytes++;
	assert_ok(lab, volume_save(pool, &forged));
	assert_ok(lab, pool_commit(pool));
	pool_close(pool);

	console_open(&console, lab);
	console_expect(&console, "-p a volume list", 1);
	assert_contains(console.terminal.output, "small");
	assert_contains(console.terminal.errors, "check --repair");
	console_run(&console, "-p a export small out");
	console_expect(&console, "-p a check --repair", 4);
	assert_contains(console.terminal.output, "recovered-");
	assert_int_equal(count_all_lost(lab), 0);
	console_close(&console);
}

static void a_repair_waits_for_a_drive_that_may_return(void **state)
{
	struct lab *lab = *state;
	struct console console;

	make_pool(lab, (struct lab_shape){ .drives = 3, .k = 2, .m = 1 });
	SCOPED_FREE struct census *census = list_pages(lab);
	struct page page = census->pages[census->count - 1];

	lab_drive(lab, "a", page.drives[--page.copies])->absent = true;
	lose_page(lab, &page);
	console_open(&console, lab);
	console_expect(&console, "-p a check --repair", 1);
	assert_contains(console.terminal.errors, "--allow unreachable");
	lab_drive(lab, "a", page.drives[page.copies])->absent = false;
	console_run(&console, "-p a scrub; -p a status");
	assert_int_equal(count_all_lost(lab), 0);
	console_close(&console);
}

static void the_copies_that_stay_are_verified_before_one_is_dropped(void **state)
{
	struct lab *lab = *state;
	struct console console;

	make_pool(lab, (struct lab_shape){ .drives = 3, .k = 1, .m = 1, .drive_bytes = 24 * MIB });
	SCOPED_FREE struct census *census = list_pages(lab);

	/* The last page is a leaf of a map that no command reads by the way. */
	const struct page *page = &census->pages[census->count - 1];

	for (unsigned i = 0; i < page->copies; i++)
		if (page->drives[i] != 2)
			memory_corrupt(lab_drive(lab, "a", page->drives[i]), page->offsets[i], 1);
	console_open(&console, lab);
	console_run(&console, "-p a drive remove d2; -p a scrub");
	assert_int_equal(count_all_lost(lab), 0);
	console_close(&console);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(only_lost_checksums_lose_data),
		lab_test(so_it_is_in_half_a_mirror),
		lab_test(and_with_a_drive_of_a_parity_pool_dead),
		lab_test(no_two_lost_pages_invent_a_byte),
		lab_test(a_staged_row_is_never_taken_for_the_volumes),
		lab_test(what_was_marked_lost_never_becomes_a_hole),
		lab_test(a_sync_does_not_overwrite_good_data_with_lost),
		lab_test(the_tables_of_copies_and_groups_are_left_consistent),
		lab_test(one_impossible_volume_entry_hides_no_other),
		lab_test(a_repair_waits_for_a_drive_that_may_return),
		lab_test(the_copies_that_stay_are_verified_before_one_is_dropped),
	};

	under_tsan_run_only("one_impossible*");
	return cmocka_run_group_tests(tests, NULL, NULL);
}
