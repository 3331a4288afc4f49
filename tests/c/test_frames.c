/* A frame whose checksums are right, and that does not decode to just its stripe, is damage. */
#include <stdlib.h>
#include <zstd.h>

#include "repair/scrub.h"
#include "support/lab.h"
#include "volume/read.h"
#include "volume/stage.h"

#define STRIPE_BYTES ((size_t)32 * KIB)

static uint8_t text[2 * STRIPE_BYTES];

/* The volume v has two stripes of `text`, and the row of the first holds `frame`. */
static struct pool *store_with_frame(struct lab *lab, const uint8_t *frame, size_t length)
{
	const struct row_form form = { .stripe_bytes = STRIPE_BYTES,
				       .level = 1,
				       .is_compressed = true };
	struct volume *volume;
	struct stage *stage;

	lab_create(lab, "a", (struct lab_shape){ .chunk_bytes = STRIPE_BYTES / 2 });
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	assert_ok(lab, stage_begin_new(pool, (struct volume_format){ STRIPE_BYTES, 1 }, &stage));
	assert_ok(lab, stage_write(stage, 0, text, STRIPE_BYTES));
	assert_ok(lab, stage_offer_frame(stage, 0, &form, frame, length));
	assert_ok(lab, stage_write(stage, STRIPE_BYTES, text, STRIPE_BYTES));
	assert_ok(lab, stage_publish_new(stage, "v", LSS_ANY, &volume));
	stage_close(stage);
	assert_ok(lab, pool_commit(pool));
	return pool;
}

static struct pool *store_frame_of(struct lab *lab, size_t bytes, size_t cut_bytes)
{
	uint8_t frame[BLOCK_BYTES];

	memset(text, 'z', sizeof(text));
	return store_with_frame(lab, frame + cut_bytes,
				ZSTD_compress(frame, sizeof(frame), text, bytes, 1) - cut_bytes);
}

static void assert_first_stripe_is_lost(struct lab *lab, struct pool *pool)
{
	static uint8_t data[STRIPE_BYTES];
	const struct volume *volume = lab_volume(lab, pool, "v");
	struct scrub_report report;

	assert_ok(lab, scrub_run(pool, &(struct scrub_plan){ .drive = NO_DRIVE }, &report));
	assert_int_equal(report.findings.losses.count, 1);
	assert_int_equal(report.findings.losses.items[0].offset_bytes, 0);
	assert_int_equal(report.findings.losses.items[0].length_bytes, STRIPE_BYTES);
	losses_free(&report.findings.losses);
	assert_int_equal(volume_read(pool, volume, 0, 1, data), ERR_LOST);
	assert_ok(lab, volume_read(pool, volume, STRIPE_BYTES, STRIPE_BYTES, data));
	assert_memory_equal(data, text, STRIPE_BYTES);
	pool_close(pool);
}

static void a_frame_of_the_stripe_is_read(void **state)
{
	struct pool *pool = store_frame_of(*state, STRIPE_BYTES, 0);

	lab_assert_content(*state, pool, "v", text, sizeof(text));
	pool_close(pool);
}

static void a_frame_of_less_is_lost(void **state)
{
	assert_first_stripe_is_lost(*state, store_frame_of(*state, STRIPE_BYTES - 1, 0));
}

static void a_frame_of_more_is_lost(void **state)
{
	assert_first_stripe_is_lost(*state, store_frame_of(*state, STRIPE_BYTES + 1, 0));
}

static void what_is_no_frame_is_lost(void **state)
{
	assert_first_stripe_is_lost(*state, store_frame_of(*state, STRIPE_BYTES, 1));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(a_frame_of_the_stripe_is_read),
		lab_test(a_frame_of_less_is_lost),
		lab_test(a_frame_of_more_is_lost),
		lab_test(what_is_no_frame_is_lost),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
