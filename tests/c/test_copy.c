/* What needs a fake clock, a count of reads, or a stop at an exact point. */
#include <stdlib.h>

#include "copy/check.h"
#include "cst/cst.h"
#include "link/lss.h"
#include "policy/counter.h"
#include "support/sites.h"

#define LARGE_BYTES (20 * MIB)

static void fill(struct lab *lab, const char *volume, size_t length)
{
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	lab_fill(lab, pool, volume, 1, length);
	upkeep_finish(pool, 0);
}

static void assert_holds(struct lab *lab, const char *name, const char *volume, const void *data,
			 size_t length)
{
	struct host host;

	site_open(lab, name, &host);
	assert_ok(lab, host_begin_read(&host, lab_volume(lab, host.pool, volume)));
	lab_assert_content(lab, host.pool, volume, data, length);
	host_close(&host, 0);
	site_assert_consistent(lab, name);
}

/* Leaves a clone of "v" whose target is out of reach. */
static void strand_a_clone(struct lab *lab, struct policy policy)
{
	struct host host;

	sites_create(lab, 0);
	fill(lab, "v", 64 * KIB);
	assert_ok(lab, site_push(lab, "a", "v", "copy"));
	site_open(lab, "a", &host);
	assert_ok(lab, policy_add(host.pool, &policy));
	host_close(&host, 0);
	site_set_absent(lab, "b", true);
}

static int write_at(struct lab *lab, uint64_t offset)
{
	return site_write(lab, "a", "v", (struct range){ offset, 7 }, "changed");
}

/* The only counter, or the one for that offset. */
static uint32_t count_of(struct lab *lab, uint64_t offset)
{
	struct pool *pool = lab_open(lab, "a", OPEN_LOOK);
	struct policy_counter counter = { 0 };

	do
		assert_ok(lab, policy_counter_next(pool, &counter));
	while (counter.number && counter.range.offset_bytes != offset);
	pool_close(pool);
	return counter.count;
}

static void the_timer_runs_from_the_last_error(void **state)
{
	struct lab *lab = *state;

	strand_a_clone(lab,
		       (struct policy){ .name = "p", .threshold = 4, .reset_after_ms = 60000 });
	for (uint32_t count = 1; count <= 3; count++) {
		assert_int_equal(write_at(lab, 0), ERR_TRY_AGAIN);
		assert_int_equal(count_of(lab, 0), count);
		lab->clock.now_us += 60 * US_PER_S;
	}
	lab->clock.now_us += US_PER_MS;
	for (uint32_t count = 1; count <= 3; count++) {
		assert_int_equal(write_at(lab, 0), ERR_TRY_AGAIN);
		assert_int_equal(count_of(lab, 0), count);
	}
	assert_ok(lab, write_at(lab, 0));
}

static void fill_counter_table(struct lab *lab, const char *when_full)
{
	struct host host;

	strand_a_clone(lab, (struct policy){ .name = "p", .threshold = 9, .per_range = true });
	site_open(lab, "a", &host);
	assert_ok(lab, store_set(host.pool->store, "policy.table-full", when_full));
	struct volume *volume = lab_volume(lab, host.pool, "v");
	for (uint64_t i = 0; i <= POLICY_COUNTERS; i++) {
		/* The first is used again at the end, which leaves the second the oldest. */
		const struct range asked = { i % POLICY_COUNTERS, 7 };

		lab->clock.now_us += US_PER_S;
		assert_int_equal(host_admit_write(&host, volume, asked), ERR_TRY_AGAIN);
	}
	host_close(&host, 0);
}

static void a_full_table_reuses_its_oldest_entry(void **state)
{
	struct lab *lab = *state;

	fill_counter_table(lab, "reuse-oldest");
	assert_int_equal(write_at(lab, 1000), ERR_TRY_AGAIN);
	assert_int_equal(count_of(lab, 1000), 1);
	assert_int_equal(count_of(lab, 0), 2);
	assert_int_equal(count_of(lab, 1), 0);
}

static void a_full_table_can_fail_the_clone(void **state)
{
	struct lab *lab = *state;

	fill_counter_table(lab, "fail-clone");
	assert_int_equal(write_at(lab, 5), ERR_TRY_AGAIN);
	assert_ok(lab, write_at(lab, 1000));
	assert_contains(lab->warning, "counter table has no room");
}

static void a_count_outlives_the_batch_that_it_dooms(void **state)
{
	struct lab *lab = *state;
	struct volume *other;
	struct host host;

	strand_a_clone(lab, (struct policy){ .name = "p", .threshold = 5 });
	site_open(lab, "a", &host);
	pool_hold(host.pool);
	assert_ok(lab, host_create(&host, "other", 0, LSS_ANY, format_default(host.pool->store),
				   &other));
	assert_int_equal(host_resize(&host, lab_volume(lab, host.pool, "v"), 0), ERR_TRY_AGAIN);
	host_close(&host, ERR_TRY_AGAIN);
	assert_int_equal(count_of(lab, 0), 1);
	site_open(lab, "a", &host);
	assert_ok(lab, volume_lookup(host.pool, "other", &other));
	assert_null(other);
	host_close(&host, 0);
}

static void an_admitted_write_needs_no_peer(void **state)
{
	struct lab *lab = *state;
	SCOPED_FREE uint8_t *before = lab_bytes(1, 64 * KIB);
	struct clone_report report;
	struct host host;

	strand_a_clone(lab, (struct policy){ .name = "p" });
	site_set_absent(lab, "b", false);
	site_open(lab, "a", &host);
	assert_ok(lab, host_admit_write(&host, lab_volume(lab, host.pool, "v"),
					(struct range){ 8190, 7 }));
	host_close(&host, 0);
	site_set_absent(lab, "b", true);
	assert_ok(lab, write_at(lab, 8190));
	site_set_absent(lab, "b", false);
	assert_ok(lab, site_run_clones(lab, "a", &report));
	assert_holds(lab, "b", "copy", before, 64 * KIB);
}

static void stop_past_ten_mib(void *context, const char *activity, uint64_t done, uint64_t total)
{
	struct lab *lab = context;

	if (activity && done > 10 * MIB)
		lab->env->stop = true;
}

static void set_stopping(struct lab *lab, bool stops)
{
	lab->env->observer.progress = stops ? stop_past_ten_mib : NULL;
	lab->env->stop = false;
}

static void a_clone_resumes(void **state)
{
	struct lab *lab = *state;
	SCOPED_FREE uint8_t *before = lab_bytes(1, LARGE_BYTES);
	struct clone_report report;

	sites_create(lab, 24 * MIB);
	fill(lab, "v", LARGE_BYTES);
	assert_ok(lab, site_push(lab, "a", "v", "copy"));
	set_stopping(lab, true);
	assert_int_equal(site_run_clones(lab, "a", &report), ERR_INTERRUPTED);
	set_stopping(lab, false);
	assert_ok(lab, write_at(lab, MIB));
	assert_ok(lab, write_at(lab, 19 * MIB));
	assert_ok(lab, site_run_clones(lab, "a", &report));
	assert_in_range(report.sent_bytes, 1, LARGE_BYTES / 2);
	assert_holds(lab, "b", "copy", before, LARGE_BYTES);
}

static void interrupt_a_first_sync(struct lab *lab)
{
	struct sync_report report;

	set_stopping(lab, true);
	assert_int_equal(site_sync(lab, "v", &report), ERR_INTERRUPTED);
	set_stopping(lab, false);
}

static void a_sync_resumes_with_what_changed_meanwhile(void **state)
{
	struct lab *lab = *state;
	SCOPED_FREE uint8_t *data = lab_bytes(1, LARGE_BYTES);
	struct sync_report report;

	sites_create(lab, 24 * MIB);
	fill(lab, "v", LARGE_BYTES);
	site_pair(lab, "v", "r2", MODE_ASYNC);
	interrupt_a_first_sync(lab);
	site_assert_consistent(lab, "b");
	assert_ok(lab, site_write(lab, "a", "v", (struct range){ MIB, 20000 }, NULL));
	memset(data + MIB, 0, 20000);
	assert_ok(lab, site_sync(lab, "v", &report));
	assert_int_equal(report.resumed, 1);
	assert_in_range(report.read_bytes, 1, LARGE_BYTES / 2);
	assert_holds(lab, "b", "r2", data, LARGE_BYTES);
}

static void a_restored_r1_does_not_resume_what_it_never_had(void **state)
{
	struct lab *lab = *state;
	SCOPED_FREE uint8_t *data = lab_bytes(1, LARGE_BYTES);
	struct sync_report report;

	sites_create(lab, 24 * MIB);
	fill(lab, "v", LARGE_BYTES);
	site_pair(lab, "v", "r2", MODE_ASYNC);
	struct memory *older = memory_copy(lab->memory);
	assert_ok(lab, write_at(lab, MIB));
	interrupt_a_first_sync(lab);
	site_restore(lab, "a", older);
	memory_destroy(older);
	assert_ok(lab, site_sync(lab, "v", &report));
	assert_int_equal(report.resumed, 0);
	assert_holds(lab, "b", "r2", data, LARGE_BYTES);
}

static uint64_t bytes_read(const struct lab *lab)
{
	uint64_t total = 0;

	for (unsigned i = 0; i < lab->memory->count; i++)
		total += lab->memory->drives[i].extent_bytes_read;
	return total;
}

static uint64_t cost_of_a_small_sync(struct lab *lab, const char *volume, size_t length)
{
	struct sync_report report;

	fill(lab, volume, length);
	site_pair(lab, volume, volume, MODE_ASYNC);
	assert_ok(lab, site_sync(lab, volume, &report));
	assert_ok(lab, site_write(lab, "a", volume, (struct range){ 0, 7 }, "changed"));
	const uint64_t before = bytes_read(lab);
	assert_ok(lab, site_sync(lab, volume, &report));
	assert_int_equal(report.read_bytes, 8 * KIB);
	return bytes_read(lab) - before;
}

static void a_sync_does_not_read_more_of_a_larger_volume(void **state)
{
	struct lab *lab = *state;

	sites_create(lab, 24 * MIB);
	const uint64_t small = cost_of_a_small_sync(lab, "small", 64 * KIB);
	const uint64_t large = cost_of_a_small_sync(lab, "large", LARGE_BYTES);

	/* The trees are one level deeper. Its map alone has ten pages, and its data 5,120. */
	assert_in_range(large, 0, 2 * small);
}

/* Every volume gets a clone. */
static void make_tracks(struct lab *lab, uint32_t lsses, uint32_t each)
{
	const size_t count = (size_t)lsses * each;
	SCOPED_FREE struct pool_volume *volumes = calloc(count, sizeof(*volumes));
	SCOPED_FREE uint64_t *ids = calloc(count, sizeof(*ids));
	struct host host;

	assert_true(volumes && ids);
	sites_create(lab, 96 * MIB);
	site_open(lab, "a", &host);
	for (size_t i = 0; i < count; i++) {
		char name[32];

		format_text(name, sizeof(name), "v%zu", i);
		volumes[i].pool = host.pool;
		assert_ok(lab, volume_create(host.pool, name, MIB, (uint32_t)(i / each),
					     &volumes[i].volume));
	}
	assert_ok(lab, clone_push(host.pools, volumes, count, sandbox_path(lab->box, "b").text,
				  NULL, ids));
	host_close(&host, 0);
}

static struct cst_report run_cst(struct lab *lab, struct cst_plan plan)
{
	struct cst_report report;
	struct host host;

	plan.lss = LSS_ANY;
	site_open(lab, "a", &host);
	assert_ok(lab, cst_run(host.pool, &plan, &report));
	host_close(&host, 0);
	return report;
}

static void cst_keeps_within_its_blocks(void **state)
{
	static const struct cst_limits limits[] = {
		{ .tasks = 3 },
		{ .tasks = 32 },
		{ .tasks = 9, .lss_tasks = 7 },
		{ .tasks = 200, .lss_tasks = 100, .volume_tasks = 2 },
	};
	struct lab *lab = *state;

	make_tracks(lab, 16, VOLUMES_PER_LSS);
	struct memory *with_tracks = memory_copy(lab->memory);
	tasks_destroy(lab->env->tasks);
	lab->env->tasks = tasks_create(TASK_THREADS_MAX);
	for (size_t i = 0; i < ARRAY_SIZE(limits); i++) {
		lab_replace_memory(lab, memory_copy(with_tracks));
		lab->memory->depth = 2;
		const struct cst_report report =
			run_cst(lab, (struct cst_plan){ .limits = limits[i] });

		assert_int_equal(report.volume_tracks, 4096);
		assert_int_equal(report.lss_tracks, 16);
		assert_in_range(report.peaks.tasks, 3, limits[i].tasks);
		assert_in_range(report.peaks.lss_tasks, 1, report.limits.lss_tasks);
		assert_in_range(report.peaks.volume_tasks, 1, report.limits.volume_tasks);
		/* Every track and every LSS had a block, and so has the master. */
		assert_int_equal(report.allocated + report.reused, 4096 + 16 + 16 + 1);
		assert_true(report.reused > 4000);
		assert_int_equal(run_cst(lab, (struct cst_plan){ .dry_run = true }).volume_tracks,
				 0);
	}
	memory_destroy(with_tracks);
	site_assert_consistent(lab, "a");
}

static void cst_makes_do_with_few_threads(void **state)
{
	const struct cst_plan plan = { .limits = { .tasks = 32, .lss_tasks = 8 } };
	struct lab *lab = *state;

	make_tracks(lab, 8, 4);
	lab_use_threads(lab);
	assert_int_equal(run_cst(lab, plan).volume_tracks, 32);
}

static void the_next_writer_finishes_a_cst_that_was_cut_short(void **state)
{
	struct lab *lab = *state;
	unsigned partial = 0;

	make_tracks(lab, 6, 200);
	memory_start_log(lab->memory);
	assert_true(run_cst(lab, (struct cst_plan){ 0 }).commits > 2);
	struct memory *whole = lab->memory;
	lab->memory = NULL;
	for (size_t tenth = 0; tenth <= 10; tenth++) {
		const struct cst_plan count = { .lss = LSS_ANY, .dry_run = true };
		struct cst_report left;
		bool pending;

		lab_replace_memory(
			lab, memory_cut(whole, whole->log_length * tenth / 10, CUT_TEAR, tenth));
		struct pool *pool = lab_open(lab, "a", OPEN_LOOK);
		assert_ok(lab, cst_is_pending(pool, &pending));
		assert_ok(lab, cst_run(pool, &count, &left));
		pool_close(pool);
		partial += left.volume_tracks > 0 && left.volume_tracks < 1200;
		assert_true(pending || left.volume_tracks == 0 || left.volume_tracks == 1200);
		assert_int_equal(run_cst(lab, count).volume_tracks,
				 pending ? 0 : left.volume_tracks);
		site_assert_consistent(lab, "a");
	}
	memory_destroy(whole);
	assert_true(partial > 0);
}

static void check_finds_a_leak_and_a_wrong_global_track(void **state)
{
	struct lab *lab = *state;
	struct check_report report = { 0 };
	uint64_t leaked;

	strand_a_clone(lab, (struct policy){ .name = "p" });
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);
	assert_ok(lab, object_create(pool->store->objects, OBJECT_KIND_COPY, 8, &leaked));
	assert_ok(lab, paged_clear(pool->store->objects, lss_table, 0));
	assert_ok(lab, pool_commit(pool));
	assert_ok(lab, copy_check(pool, &report));
	assert_int_equal(report.problem_count, 2);
	assert_contains(report.problems[0], "global track of LSS 0");
	assert_contains(report.problems[1], "belongs to no clone");
	upkeep_finish(pool, 0);
}

static void deleting_one_end_warns_if_the_other_is_not_told(void **state)
{
	struct lab *lab = *state;
	struct host host;

	strand_a_clone(lab, (struct policy){ .name = "p" });
	site_open(lab, "a", &host);
	lab->env->waived_guards = BIT(GUARD_BROKEN_COPY);
	assert_ok(lab, host_delete(&host, lab_volume(lab, host.pool, "v"), false));
	host_close(&host, 0);
	assert_contains(lab->warning, "was not told");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(the_timer_runs_from_the_last_error),
		lab_test(a_full_table_reuses_its_oldest_entry),
		lab_test(a_full_table_can_fail_the_clone),
		lab_test(a_count_outlives_the_batch_that_it_dooms),
		lab_test(an_admitted_write_needs_no_peer),
		lab_test(deleting_one_end_warns_if_the_other_is_not_told),
		lab_test(a_clone_resumes),
		lab_test(a_sync_resumes_with_what_changed_meanwhile),
		lab_test(a_restored_r1_does_not_resume_what_it_never_had),
		lab_test(a_sync_does_not_read_more_of_a_larger_volume),
		lab_test(cst_keeps_within_its_blocks),
		lab_test(cst_makes_do_with_few_threads),
		lab_test(the_next_writer_finishes_a_cst_that_was_cut_short),
		lab_test(check_finds_a_leak_and_a_wrong_global_track),
	};

	under_tsan_run_only("cst_*");
	return cmocka_run_group_tests(tests, NULL, NULL);
}
