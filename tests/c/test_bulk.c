/* The short cuts of bulk work: jobs that read their own input, and scrubs that keep no bytes. */
#include <stdlib.h>
#include <unistd.h>

#include "host/import.h"
#include "repair/scrub.h"
#include "support/lab.h"
#include "support/lone_host.h"

#define STRIPE_BYTES ((size_t)2 * BLOCK_BYTES)

/* The file "input" is cut to `left` bytes once it is open. */
static int import_input(struct lab *lab, size_t left, struct import_report *report)
{
	const struct open_options options = lab_options(lab, OPEN_WRITE);
	const struct sandbox_path input = sandbox_path(lab->box, "input");
	struct source *source = NULL;
	struct host host;

	assert_ok(lab,
		  host_open(lab->env, sandbox_path(lab->box, "a").text, &options, "test", &host));
	assert_ok(lab, source_open_file(lab->env, input.text, &source));
	assert_non_null(source->supply);
	assert_int_equal(truncate(input.text, (off_t)left), 0);
	const int err = import_volume(&host, &(struct import_plan){ .name = "v", .lss = LSS_ANY },
				      source, report);

	host_close(&host, err);
	source_close(source);
	return err;
}

static void assert_imports(struct lab *lab, const uint8_t *data, size_t length, size_t stored)
{
	struct import_report report;

	sandbox_write_at(lab->box, "input", data, length, 0);
	assert_ok(lab, import_input(lab, length, &report));
	assert_int_equal(report.written_bytes, stored);
	struct pool *pool = lab_open(lab, "a", OPEN_READ);

	lab_assert_content(lab, pool, "v", data, length);
	lab_assert_consistent(lab, pool);
	pool_close(pool);
}

static void zeros_in_a_file_take_no_rows(void **state)
{
	const size_t length = 900 * STRIPE_BYTES + 5;
	SCOPED_FREE uint8_t *data = lab_bytes(1, length);
	struct lab *lab = *state;

	lab_use_threads(lab);
	lab_create(lab, "a", (struct lab_shape){ 0 });
	memset(data + 300 * STRIPE_BYTES - 1, 0, 100 * STRIPE_BYTES + 2);
	assert_imports(lab, data, length, 801 * STRIPE_BYTES);
}

static void zeros_fit_into_a_full_pool(void **state)
{
	struct lab *lab = *state;
	uint64_t capacity;

	lab_create(lab, "a", (struct lab_shape){ .drives = 4, .drive_bytes = 6 * MIB });
	struct pool *pool = lab_open(lab, "a", OPEN_READ);

	assert_ok(lab, space_capacity(pool->store->mapping, &capacity));
	pool_close(pool);
	SCOPED_FREE uint8_t *data = lab_bytes(1, capacity + MIB);

	memset(data + capacity, 0, MIB);
	assert_imports(lab, data, capacity + MIB, capacity);
}

static void a_file_that_shrinks_makes_no_volume(void **state)
{
	const size_t length = 500 * STRIPE_BYTES;
	SCOPED_FREE uint8_t *data = lab_bytes(1, length);
	struct lab *lab = *state;
	struct import_report report;
	struct volume *volume = NULL;

	lab_use_threads(lab);
	lab_create(lab, "a", (struct lab_shape){ 0 });
	sandbox_write_at(lab->box, "input", data, length, 0);
	assert_int_equal(import_input(lab, length / 2 + 5000, &report), ERR_BAD_INPUT);
	assert_contains(env_error(lab->env).message, "became shorter");
	struct pool *pool = lab_open(lab, "a", OPEN_READ);

	assert_int_equal(volume_find(pool, "v", &volume), ERR_NOT_FOUND);
	lab_assert_consistent(lab, pool);
	pool_close(pool);
}

static struct findings scrub(struct lab *lab, struct pool *pool)
{
	const struct volume *volume = lab_volume(lab, pool, "v");
	const struct scrub_plan plan = { .drive = NO_DRIVE, .volumes = &volume, .volume_count = 1 };
	struct scrub_report report = { 0 };

	assert_ok(lab, scrub_run(pool, &plan, &report));
	assert_int_equal(report.findings.losses.count, 0);
	return report.findings;
}

static void a_scrub_in_memory_finds_rot_in_every_member(void **state)
{
	struct lab *lab = *state;

	lab_use_threads(lab);
	lab->memory->is_tmpfs = true;
	lab_create(lab, "a", (struct lab_shape){ 0 });
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	assert_true(array_is_memory(pool->store->array));
	lab_fill(lab, pool, "v", 1, 500 * STRIPE_BYTES);
	const uint64_t checked_bytes = scrub(lab, pool).checked_bytes;

	assert_true(checked_bytes >= STRIPE_BYTES * 2 * 500);
	for (unsigned member = 0; member < 4; member++) {
		struct map_entry entry;

		assert_ok(lab, volume_get_stripe(pool, lab_volume(lab, pool, "v"),
						 7 + 130ULL * member, &entry));
		lab_corrupt_chunk(lab, pool, entry.row, member);
	}
	assert_int_equal(scrub(lab, pool).repaired_chunks, 4);
	assert_int_equal(scrub(lab, pool).repaired_chunks, 0);
	pool_close(pool);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(zeros_in_a_file_take_no_rows),
		lab_test(zeros_fit_into_a_full_pool),
		lab_test(a_file_that_shrinks_makes_no_volume),
		lab_test(a_scrub_in_memory_finds_rot_in_every_member),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
