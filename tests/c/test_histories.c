/* Majorities, and telling one history from two. */
#include <unistd.h>

#include "repair/health.h"
#include "repair/rebuild.h"
#include "support/quartet.h"

static void only_these_answer(struct lab *lab, uint64_t drives)
{
	for (unsigned i = 0; i < DRIVES; i++)
		lab_drive(lab, "a", i)->absent = !(drives & BIT(i));
}

/* Invariant 4. */
static void writing_takes_a_majority_that_can_be_written(void **state)
{
	struct lab *lab = *state;

	make_pool(lab);
	only_these_answer(lab, 0x3);
	assert_refused(lab, OPEN_WRITE, ERR_READ_ONLY, "no majority");
	assert_holds(lab, OPEN_PREFER_WRITE, 1, false);
	assert_contains(lab->warning, "may be stale");
	only_these_answer(lab, 0x7);
	lab_drive(lab, "a", 2)->read_only = true;
	assert_refused(lab, OPEN_WRITE, ERR_READ_ONLY, "write-protected");
	only_these_answer(lab, 0xf);
	assert_holds(lab, OPEN_WRITE, 1, true);
}

static void one_forced_half_is_simply_the_newer(void **state)
{
	struct lab *lab = *state;

	make_pool(lab);
	only_these_answer(lab, 0x3);
	write_volume(lab, 2, true);
	write_volume(lab, 3, true);
	only_these_answer(lab, 0xf);
	assert_holds(lab, OPEN_WRITE, 3, true);
}

static void keep(struct lab *lab, const char *drive)
{
	struct open_options options = lab_options(lab, OPEN_WRITE);
	struct pool *pool = NULL;

	options.keep = drive;
	assert_ok(lab, pool_open(lab->env, sandbox_path(lab->box, "a").text, &options, &pool));
	upkeep_finish(pool, 0);
}

static void halves_that_ran_apart_conflict_until_one_is_kept(void **state)
{
	struct lab *lab = *state;

	make_pool(lab);
	only_these_answer(lab, 0x3);
	write_volume(lab, 2, true);
	only_these_answer(lab, 0xc);
	write_volume(lab, 3, true);
	write_volume(lab, 4, true);
	only_these_answer(lab, 0xf);
	assert_refused(lab, OPEN_WRITE, ERR_CONFLICT, "d0, d1 at commit");
	assert_contains(env_error(lab->env).message, "d2, d3 at commit");
	struct memory *apart = memory_copy(lab->memory);

	keep(lab, "d3");
	assert_holds(lab, OPEN_WRITE, 4, true);
	lab_replace_memory(lab, apart);
	only_these_answer(lab, 0x7);
	keep(lab, "d0");
	only_these_answer(lab, 0xf);
	assert_holds(lab, OPEN_WRITE, 2, true);
}

static void a_forced_drive_conflicts_with_the_majority_that_went_on(void **state)
{
	struct lab *lab = *state;

	make_pool(lab);
	only_these_answer(lab, 0xe);
	write_volume(lab, 2, false);
	only_these_answer(lab, 0x1);
	for (uint64_t seed = 3; seed < 6; seed++)
		write_volume(lab, seed, true);
	only_these_answer(lab, 0xf);
	assert_refused(lab, OPEN_WRITE, ERR_CONFLICT, "conflicting histories");
}

static enum kinship relate(const struct lineage *lineage, uint64_t branch, uint64_t commit)
{
	return lineage_relate(lineage, (struct rank){ 1, 100 },
			      &(struct lineage){ .branch = branch }, (struct rank){ 1, commit })
		.kinship;
}

static void a_lineage_knows_its_ancestors_and_doubts_what_it_has_forgotten(void **state)
{
	struct lineage lineage = { 0 };
	struct lineage decoded;
	uint8_t bytes[1024];
	struct encoder out = encoder_of(bytes, sizeof(bytes));
	struct decoder in = decoder_of(bytes, sizeof(bytes));

	lineage_fork(&lineage, (struct rank){ 1, 10 }, 1);
	lineage_discard(&lineage, (struct branch_point){ 77, { 1, 30 } });
	lineage_encode(&out, &lineage);
	assert_true(lineage_decode(&in, &decoded));
	assert_int_equal(relate(&decoded, 0, 10), KIN_ANCESTOR);
	assert_int_equal(relate(&decoded, 0, 11), KIN_RIVAL);
	assert_int_equal(relate(&decoded, 1, 100), KIN_ANCESTOR);
	assert_int_equal(relate(&decoded, 77, 30), KIN_DISCARDED);
	assert_int_equal(relate(&decoded, 77, 31), KIN_RIVAL);
	for (uint64_t branch = 2; branch <= BRANCHES_MAX + 1; branch++)
		lineage_fork(&lineage, (struct rank){ 1, 10 + branch }, branch);
	assert_int_equal(relate(&lineage, 1, 12), KIN_ANCESTOR);
	assert_int_equal(relate(&lineage, 0, 10), KIN_RIVAL);
}

static void copy_drives(struct lab *lab, const struct memory *from, uint64_t drives)
{
	for_each_bit(index, drives) {
		const size_t size = from->drives[index].size_bytes;
		uint8_t block[BLOCK_BYTES];

		for (size_t offset = 0; offset < size; offset += sizeof(block)) {
			memory_peek(&from->drives[index], offset, sizeof(block), block);
			memory_poke(&lab->memory->drives[index], offset, sizeof(block), block);
		}
	}
}

/* The pool is copied, each side gets its writers, and then some of the copy's drives move in. */
static void mix_with_copy(struct lab *lab, unsigned writers, unsigned writers_of_copy,
			  uint64_t drives)
{
	lab_replace_memory(lab, memory_create(lab->env->clock));
	make_pool(lab);
	struct memory *original = memory_copy(lab->memory);

	for (unsigned i = 0; i < writers_of_copy; i++)
		write_volume(lab, 3, false);
	struct memory *copy = lab->memory;

	lab->memory = original;
	for (unsigned i = 0; i < writers; i++)
		write_volume(lab, 2, false);
	copy_drives(lab, copy, drives);
	memory_destroy(copy);
}

static void a_drive_from_a_copy_that_was_used_never_decides_alone(void **state)
{
	static const struct {
		unsigned writers;
		unsigned writers_of_copy;
		uint64_t drives;
	} cases[] = {
		{ 1, 2, 0x1 },
		{ 1, 1, 0x1 },
		{ 1, 1, 0x8 },
		{ 3, 1, 0x1 },
		{ 1, 2, 0x9 },
		{ 1, 2, 0xd },
		{ 1, CLAIMS_MAX + 5, 0x1 },
		{ 1, CLAIMS_MAX + 5, 0x9 },
	};
	struct lab *lab = *state;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		mix_with_copy(lab, cases[i].writers, cases[i].writers_of_copy, cases[i].drives);
		assert_refused(lab, OPEN_WRITE, ERR_CONFLICT, "conflicting histories");
		keep(lab, "d1");
		assert_holds(lab, OPEN_WRITE, 2, true);
	}
}

static unsigned can_lose(struct lab *lab)
{
	struct pool *pool = lab_open(lab, "a", OPEN_READ);
	struct health health;

	assert_ok(lab, health_assess(pool->store, &health));
	pool_close(pool);
	return health.can_lose;
}

static void a_drive_from_a_copy_that_was_not_used_is_only_stale(void **state)
{
	static const unsigned writers[] = { 1, CLAIMS_MAX + 5 };
	struct lab *lab = *state;

	for (size_t i = 0; i < ARRAY_SIZE(writers); i++) {
		mix_with_copy(lab, writers[i], 0, 0x1);
		assert_int_equal(can_lose(lab), 2);
		assert_holds(lab, OPEN_WRITE, 2, true);
	}
}

static bool is_in_doubt(struct lab *lab, uint16_t drive)
{
	struct pool *pool = lab_open(lab, "a", OPEN_READ);
	const bool in_doubt = array_missed_any(pool->store->array, drive, 1, 1);

	pool_close(pool);
	return in_doubt;
}

static void a_drive_that_was_long_away_is_trusted_unless_a_copy_stands_in_for_it(void **state)
{
	struct lab *lab = *state;

	make_pool(lab);
	struct memory *original = memory_copy(lab->memory);

	for (unsigned i = 0; i < 3; i++)
		write_volume(lab, 3, false);
	struct memory *copy = lab->memory;

	lab->memory = original;
	write_volume(lab, 2, false);
	only_these_answer(lab, 0x7);
	for (unsigned i = 0; i < CLAIMS_MAX + 5; i++)
		write_volume(lab, 4 + i, false);
	only_these_answer(lab, 0xf);
	assert_false(is_in_doubt(lab, 3));
	copy_drives(lab, copy, 0x8);
	memory_destroy(copy);
	assert_true(is_in_doubt(lab, 3));
}

static void *let_time_pass(void *argument)
{
	struct lab *lab = argument;

	while (lab_drive(lab, "a", 0)->hung) {
		lab->clock.now_us += US_PER_MS;
		usleep(US_PER_MS);
	}
	return NULL;
}

/* Drive 0 hangs until the pool is open, and is then evaluated. */
static struct pool *open_without_waiting(struct lab *lab, struct evaluation *evaluation)
{
	pthread_t ticker;

	lab->memory->depth = 1;
	lab_drive(lab, "a", 0)->hung = BIT(IO_READ);
	assert_true(thread_start(&ticker, let_time_pass, lab));
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	assert_false(pool->store->array->drives[0].identified);
	lab_drive(lab, "a", 0)->hung = 0;
	pthread_join(ticker, NULL);
	*evaluation = array_evaluate(pool->store->array, 0, &lab->env->stop, NULL, NULL);
	return pool;
}

static void a_drive_that_answers_late_is_judged_as_at_the_open(void **state)
{
	struct lab *lab = *state;
	struct evaluation evaluation;

	mix_with_copy(lab, 1, 1, 0x1);
	const uint64_t writes = lab_drive(lab, "a", 0)->begun[IO_WRITE];
	struct pool *pool = open_without_waiting(lab, &evaluation);

	assert_false(evaluation.passed);
	assert_contains(evaluation.detail, "conflicting history");
	lab_fill(lab, pool, "w", 5, BLOCK_BYTES);
	upkeep_finish(pool, 0);
	assert_int_equal(lab_drive(lab, "a", 0)->begun[IO_WRITE], writes);
	assert_refused(lab, OPEN_WRITE, ERR_CONFLICT, "conflicting histories");
}

static void a_drive_that_answers_late_lacks_only_what_came_after_it(void **state)
{
	static const struct {
		unsigned writers;
		unsigned writers_of_copy;
		bool lacks_first;
		bool lacks_last;
	} cases[] = {
		{ 0, 0, false, false },
		{ 2, 0, false, true },
		{ CLAIMS_MAX + 5, 0, true, true },
		{ CLAIMS_MAX + 5, 1, true, true },
	};
	struct lab *lab = *state;
	struct evaluation evaluation;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		mix_with_copy(lab, cases[i].writers, cases[i].writers_of_copy, 0x1);
		struct pool *pool = open_without_waiting(lab, &evaluation);
		const uint64_t last = pool->store->newest_seen.commit;

		assert_true(evaluation.passed);
		assert_int_equal(array_missed_any(pool->store->array, 0, 1, 1),
				 cases[i].lacks_first);
		assert_int_equal(array_missed_any(pool->store->array, 0, last, last),
				 cases[i].lacks_last);
		pool_close(pool);
	}
}

/* As when a drive ignores its flushes, and the power fails. */
static void a_drive_one_commit_short_is_mended_by_the_next_writer(void **state)
{
	struct lab *lab = *state;

	make_pool(lab);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);
	struct memory *before = memory_copy(lab->memory);

	lab_fill(lab, pool, "w", 2, 10 * BLOCK_BYTES);
	pool_close(pool);
	copy_drives(lab, before, 0x8);
	memory_destroy(before);
	upkeep_finish(lab_open(lab, "a", OPEN_WRITE), 0);
	only_these_answer(lab, 0x8);
	pool = lab_open(lab, "a", OPEN_READ);
	lab_assert_filled(lab, pool, "w", 2, 10 * BLOCK_BYTES);
	assert_int_equal(array_record(pool->store->array, 3).wear.soft_errors, 0);
	pool_close(pool);
}

static void a_repair_whose_flush_fails_counts_as_missed(void **state)
{
	struct lab *lab = *state;
	struct map_entry entry;

	make_pool(lab);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);
	struct range where;

	assert_ok(lab, volume_get_stripe(pool, lab_volume(lab, pool, "v"), 0, &entry));
	const struct memory_drive *drive = lab_find_chunk(lab, pool, entry.row, 0, &where);
	const uint16_t index = (uint16_t)(drive - lab->memory->drives);

	lab_corrupt_chunk(lab, pool, entry.row, 0);
	lab_assert_filled(lab, pool, "v", 1, VOLUME_BYTES);
	lab->memory->fault =
		(struct memory_fault){ .kinds = BIT(IO_FLUSH), .drive = drive, .status = IO_MEDIA };
	assert_ok(lab, store_commit_essential(pool->store));
	assert_true(array_missed_any(pool->store->array, index, entry.birth, entry.birth));
	assert_false(array_missed_any(pool->store->array, index, 1, entry.birth - 1));
	pool_close(pool);
}

/* Invariant 6. */
static void an_old_copy_of_a_drive_still_lacks_what_it_lacked_then(void **state)
{
	struct lab *lab = *state;
	struct move_report report = { 0 };

	make_pool(lab);
	only_these_answer(lab, 0x7);
	write_volume(lab, 2, false);
	only_these_answer(lab, 0xf);
	pool_close(lab_open(lab, "a", OPEN_WRITE));
	struct memory *old = memory_copy(lab->memory);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	assert_ok(lab, rebuild_run(pool, &(struct move_options){ 0 }, &report));
	move_report_free(&report);
	upkeep_finish(pool, 0);
	assert_int_equal(can_lose(lab), 3);
	copy_drives(lab, old, 0x8);
	memory_destroy(old);
	pool = lab_open(lab, "a", OPEN_WRITE);
	assert_ok(lab, rebuild_run(pool, &(struct move_options){ 0 }, &report));
	move_report_free(&report);
	upkeep_finish(pool, 0);
	only_these_answer(lab, 0x8);
	assert_holds(lab, OPEN_READ, 2, false);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(writing_takes_a_majority_that_can_be_written),
		lab_test(one_forced_half_is_simply_the_newer),
		lab_test(halves_that_ran_apart_conflict_until_one_is_kept),
		lab_test(a_forced_drive_conflicts_with_the_majority_that_went_on),
		cmocka_unit_test(a_lineage_knows_its_ancestors_and_doubts_what_it_has_forgotten),
		lab_test(a_drive_from_a_copy_that_was_used_never_decides_alone),
		lab_test(a_drive_from_a_copy_that_was_not_used_is_only_stale),
		lab_test(a_drive_that_was_long_away_is_trusted_unless_a_copy_stands_in_for_it),
		lab_test(a_drive_that_answers_late_is_judged_as_at_the_open),
		lab_test(a_drive_that_answers_late_lacks_only_what_came_after_it),
		lab_test(a_drive_one_commit_short_is_mended_by_the_next_writer),
		lab_test(a_repair_whose_flush_fails_counts_as_missed),
		lab_test(an_old_copy_of_a_drive_still_lacks_what_it_lacked_then),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
