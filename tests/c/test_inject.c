#include <unistd.h>

#include "base/units.h"
#include "drive/inject.h"
#include "support/sandbox.h"

#define BLOCK ((size_t)BLOCK_BYTES)
#define UUID_TEXT "01000000-0000-0000-0000-000000000000"

static const struct uuid our_drive = { { 1 } };

/* A drive of zeros that counts what reaches it. */
struct counter {
	struct backend backend;
	enum io_status status;
	atomic_uint calls;
	bool hung_up;
	bool closed;
};

static struct counter *counter_of(struct backend *backend)
{
	return CONTAINER_OF(backend, struct counter, backend);
}

static enum io_status count_call(struct backend *backend)
{
	counter_of(backend)->calls++;
	return counter_of(backend)->status;
}

static enum io_status count_read(struct backend *backend, void *data, size_t length,
				 uint64_t offset)
{
	memset(data, 0, length);
	return count_call(backend);
}

static enum io_status count_write(struct backend *backend, const void *data, size_t length,
				  uint64_t offset)
{
	return count_call(backend);
}

static enum io_status count_range(struct backend *backend, uint64_t length, uint64_t offset)
{
	return count_call(backend);
}

static void note_hang_up(struct backend *backend)
{
	counter_of(backend)->hung_up = true;
}

static void note_close(struct backend *backend)
{
	counter_of(backend)->closed = true;
}

static const struct backend_ops counter_ops = {
	.read = count_read,
	.write = count_write,
	.flush = count_call,
	.discard = count_range,
	.reserve = count_range,
	.hang_up = note_hang_up,
	.close = note_close,
};

static int load(struct sandbox *box, const char *content, struct inject_rules *rules)
{
	sandbox_write_text(box, "inject", content);
	return inject_load(&box->env, box->directory, rules);
}

static struct backend *wrap(struct sandbox *box, struct counter *inner, const char *content)
{
	struct inject_rules rules;

	*inner = (struct counter){ .backend = { .ops = &counter_ops, .depth = 3 } };
	assert_int_equal(load(box, content, &rules), 0);

	struct backend *drive = inject_backend(&inner->backend, &rules, &our_drive, 7);

	inject_free(&rules);
	assert_non_null(drive);
	assert_int_equal(drive->depth, 3);
	return drive;
}

static enum io_status read_block(struct backend *drive, uint64_t block)
{
	uint8_t data[BLOCK];

	return drive->ops->read(drive, data, BLOCK, block * BLOCK);
}

static enum io_status write_block(struct backend *drive, uint64_t block)
{
	static const uint8_t data[BLOCK];

	return drive->ops->write(drive, data, BLOCK, block * BLOCK);
}

static void other_drives_are_not_wrapped(void **state)
{
	struct counter inner;

	assert_ptr_equal(wrap(*state, &inner, "02000000-0000-0000-0000-000000000000 hard"),
			 &inner.backend);
}

static void hard_errors_hit_just_their_range(void **state)
{
	struct counter inner;
	struct backend *drive =
		wrap(*state, &inner,
		     UUID_TEXT " hard offset=4k length=4k\n" UUID_TEXT " soft offset=4k length=1");

	assert_int_equal(read_block(drive, 1), IO_MEDIA);
	assert_int_equal(write_block(drive, 1), IO_MEDIA);
	assert_int_equal(inner.calls, 0);
	assert_int_equal(read_block(drive, 0), IO_GOOD);
	assert_int_equal(write_block(drive, 2), IO_GOOD);
	assert_int_equal(drive->ops->flush(drive), IO_GOOD);
	assert_int_equal(drive->ops->discard(drive, MIB, 0), IO_GOOD);
	assert_int_equal(drive->ops->reserve(drive, MIB, 0), IO_GOOD);
	assert_int_equal(inner.calls, 5);
	drive->ops->close(drive);
	assert_true(inner.closed);
}

static void soft_errors_do_the_work_and_hide_no_real_one(void **state)
{
	struct counter inner;
	struct backend *drive = wrap(*state, &inner, UUID_TEXT " soft offset=8191");

	assert_int_equal(read_block(drive, 0), IO_GOOD);
	assert_int_equal(read_block(drive, 1), IO_SOFT);
	assert_int_equal(write_block(drive, GIB), IO_SOFT);
	assert_int_equal(inner.calls, 3);
	inner.status = IO_HOST_FULL;
	assert_int_equal(write_block(drive, 1), IO_HOST_FULL);
	drive->ops->close(drive);
}

static void overlapping_corruption_does_not_cancel(void **state)
{
	struct counter inner;
	struct backend *drive = wrap(*state, &inner,
				     UUID_TEXT " corrupt offset=8000\n" UUID_TEXT
					       " corrupt offset=4100 length=100\n" UUID_TEXT
					       " corrupt offset=4000 length=150\n");
	uint8_t data[BLOCK];

	assert_int_equal(drive->ops->read(drive, data, BLOCK, BLOCK), IO_GOOD);
	for (size_t at = BLOCK; at < 2 * BLOCK; at++)
		assert_int_equal(data[at - BLOCK] != 0, at < 4200 || at >= 8000);
	assert_int_equal(write_block(drive, 1), IO_GOOD);
	drive->ops->close(drive);
}

static void *read_a_thousand(void *drive)
{
	for (unsigned i = 0; i < 1000; i++)
		read_block(drive, 0);
	return NULL;
}

static void a_rate_hits_its_share_from_any_thread(void **state)
{
	struct counter inner;
	struct backend *drive = wrap(*state, &inner, UUID_TEXT " hard rate=25%");
	pthread_t threads[4];

	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		assert_int_equal(pthread_create(&threads[i], NULL, read_a_thousand, drive), 0);
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		pthread_join(threads[i], NULL);
	assert_in_range(inner.calls, 2850, 3150);
	drive->ops->close(drive);
}

static void *read_far_block(void *drive)
{
	return read_block(drive, 9) == IO_GONE ? drive : NULL;
}

static void hanging_up_ends_a_delay(void **state)
{
	struct counter inner;
	struct backend *drive = wrap(*state, &inner,
				     UUID_TEXT " delay length=4k delay=20ms\n" UUID_TEXT
					       " delay offset=4k delay=7d");
	pthread_t thread;
	void *gone;

	assert_int_equal(pthread_create(&thread, NULL, read_far_block, drive), 0);
	assert_int_equal(read_block(drive, 0), IO_GOOD);
	drive->ops->hang_up(drive);
	pthread_join(thread, &gone);
	assert_non_null(gone);
	assert_true(inner.hung_up);
	assert_int_equal(write_block(drive, 9), IO_GONE);
	assert_int_equal(inner.calls, 1);
	drive->ops->close(drive);
}

static void *read_after_a_seek(void *argument)
{
	struct backend *drive = argument;
	uint8_t block[BLOCK_BYTES];

	return drive->ops->read(drive, block, sizeof(block), 5 * MIB) == IO_GONE ? drive : NULL;
}

/* A seek takes a day here, so only a request that needs none can end. */
static void only_a_far_request_seeks(void **state)
{
	struct counter inner;
	struct backend *drive = wrap(*state, &inner, UUID_TEXT " seek delay=1d");
	pthread_t thread;
	void *gone;

	assert_int_equal(read_block(drive, 9), IO_GOOD);
	assert_int_equal(write_block(drive, 0), IO_GOOD);
	assert_int_equal(pthread_create(&thread, NULL, read_after_a_seek, drive), 0);
	usleep(20 * US_PER_MS);
	drive->ops->hang_up(drive);
	pthread_join(thread, &gone);
	assert_non_null(gone);
	assert_int_equal(inner.calls, 2);
	drive->ops->close(drive);
}

static void rules_survive_their_file(void **state)
{
	const struct inject_rule given[] = {
		{ our_drive, INJECT_SOFT, 0, UINT64_MAX, PARTS_PER_UNIT, 0 },
		{ our_drive, INJECT_HARD, INT64_MAX, INT64_MAX, 1, 0 },
		{ our_drive, INJECT_CORRUPT, 1, 1, 0, 0 },
		{ { { 0xfe, 2 } }, INJECT_DELAY, GIB, MIB, PARTS_PER_UNIT / 3, 1500 },
	};
	struct sandbox *box = *state;
	struct inject_rules rules = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(given); i++)
		assert_int_equal(inject_append(&box->env, &rules, &given[i]), 0);
	assert_int_equal(inject_save(&box->env, box->directory, &rules), 0);
	inject_free(&rules);
	assert_int_equal(inject_load(&box->env, box->directory, &rules), 0);
	assert_int_equal(rules.count, ARRAY_SIZE(given));
	for (size_t i = 0; i < ARRAY_SIZE(given); i++) {
		assert_true(uuid_equal(&rules.items[i].drive, &given[i].drive));
		assert_int_equal(rules.items[i].kind, given[i].kind);
		assert_int_equal(rules.items[i].offset_bytes, given[i].offset_bytes);
		assert_int_equal(rules.items[i].length_bytes, given[i].length_bytes);
		assert_int_equal(rules.items[i].rate_parts, given[i].rate_parts);
		assert_int_equal(rules.items[i].delay_ms, given[i].delay_ms);
	}
	inject_free(&rules);
}

static void no_rules_means_no_file(void **state)
{
	struct sandbox *box = *state;
	struct inject_rules rules;

	assert_int_equal(load(box, "\xef\xbb\xbf# none\r\n\r\n", &rules), 0);
	assert_int_equal(inject_save(&box->env, box->directory, &rules), 0);
	assert_int_equal(access(sandbox_path(box, "inject").text, F_OK), -1);
	assert_int_equal(inject_save(&box->env, box->directory, &rules), 0);
	assert_int_equal(inject_load(&box->env, box->directory, &rules), 0);
	assert_int_equal(rules.count, 0);
}

static void bad_rules_are_refused_by_line(void **state)
{
	static const char *const cases[][2] = {
		{ "d3 hard", "\"d3\" is not a drive's UUID" },
		{ UUID_TEXT, "expected soft, hard" },
		{ UUID_TEXT " melt", "expected soft, hard" },
		{ UUID_TEXT " hard offset", "expected offset=" },
		{ UUID_TEXT " hard size=1", "not \"size\"" },
		{ UUID_TEXT " hard offset=-1", "not \"-1\"" },
		{ UUID_TEXT " hard rate=1 rate=1", "twice" },
		{ UUID_TEXT " hard rate=2", "rate" },
		{ UUID_TEXT " hard length=0", "above 0" },
		{ UUID_TEXT " delay", "needs a delay" },
	};
	struct sandbox *box = *state;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct inject_rules rules;
		char content[200];

		format_text(content, sizeof(content), UUID_TEXT " SOFT # fine\n\n%s", cases[i][0]);
		assert_int_equal(load(box, content, &rules), ERR_BAD_INPUT);
		assert_contains(box->env.error.message, "inject, line 3: ");
		assert_contains(box->env.error.message, cases[i][1]);
		assert_int_equal(rules.count, 0);
	}
}

static void the_number_of_rules_is_bounded(void **state)
{
	struct sandbox *box = *state;
	struct inject_rules rules;

	sandbox_run(box, "yes '" UUID_TEXT " soft' | head -n 1024 >inject");
	assert_int_equal(inject_load(&box->env, box->directory, &rules), 0);
	assert_int_equal(inject_append(&box->env, &rules, rules.items), ERR_REFUSED);
	inject_free(&rules);
	sandbox_run(box, "echo '" UUID_TEXT " soft' >>inject");
	assert_int_equal(inject_load(&box->env, box->directory, &rules), ERR_BAD_INPUT);
	assert_contains(box->env.error.message, "line 1025");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		sandbox_test(other_drives_are_not_wrapped),
		sandbox_test(hard_errors_hit_just_their_range),
		sandbox_test(soft_errors_do_the_work_and_hide_no_real_one),
		sandbox_test(overlapping_corruption_does_not_cancel),
		sandbox_test(a_rate_hits_its_share_from_any_thread),
		sandbox_test(hanging_up_ends_a_delay),
		sandbox_test(only_a_far_request_seeks),
		sandbox_test(rules_survive_their_file),
		sandbox_test(no_rules_means_no_file),
		sandbox_test(bad_rules_are_refused_by_line),
		sandbox_test(the_number_of_rules_is_bounded),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
