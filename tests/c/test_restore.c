/* Every bit of a real backup, and archives that no ordinary tool writes. */
#include "support/sandbox.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "archive/changes.h"
#include "archive/crc64.h"
#include "archive/manifest.h"
#include "archive/pack.h"
#include "archive/restore.h"
#include "archive/unpack.h"
#include "base/bytes.h"
#include "base/checksum.h"
#include "commands.h"
#include "common/pools.h"
#include "support/lone_host.h"
#include "support/terminal.h"
#include "volume/read.h"

static void run(struct sandbox *box, const char *command, const char *file)
{
	struct terminal terminal;
	char line[2048];

	format_text(line, sizeof(line), "mraid -p '%s' %s '%s'", sandbox_path(box, "tank").text,
		    command, sandbox_path(box, file).text);
	terminal_open(&terminal, &mraid_command);
	terminal.cli.hooks = pool_hooks;
	if (terminal_run(&terminal, line) != 0)
		fail_msg("%s: %s", line, terminal.errors);
	terminal_close(&terminal);
}

static void open_with_backup(struct sandbox *box, struct host *host)
{
	run(box, "create --drives 3 --size 16M --layout 2+1 --spares 0 --chunk-size 4k", "tank");
	sandbox_write_at(box, "image", "some data", 9, 20000);
	run(box, "import v", "image");
	run(box, "backup", "saved");
	assert_int_equal(host_open(&box->env, sandbox_path(box, "tank").text,
				   &(struct open_options){ .mode = OPEN_READ }, "test", host),
			 0);
}

static int verify(struct sandbox *box, struct host *host, const char *file)
{
	const struct sandbox_path path = sandbox_path(box, file);
	const struct restore_plan plan = { .path = path.text, .replace = true, .dry_run = true };
	struct restore_report report;
	const int err = restore_archive(host, &plan, &report);

	free(report.volumes);
	return err;
}

static void every_flipped_bit_is_refused(void **state)
{
	struct sandbox *box = *state;
	struct stat status;
	struct host host;

	open_with_backup(box, &host);
	assert_int_equal(stat(sandbox_path(box, "saved").text, &status), 0);
	for (uint64_t at = 0; at < (uint64_t)status.st_size; at++) {
		uint8_t byte;

		sandbox_read_at(box, "saved", &byte, 1, at);
		for (unsigned bit = 0; bit < 8; bit++) {
			sandbox_write_at(box, "saved", &(uint8_t){ byte ^ 1U << bit }, 1, at);
			if (verify(box, &host, "saved") == 0)
				fail_msg("bit %u of byte %zu went unnoticed", bit, (size_t)at);
		}
		sandbox_write_at(box, "saved", &byte, 1, at);
	}
	assert_int_equal(verify(box, &host, "saved"), 0);
	host_close(&host, 0);
}

static void write_fragmented(struct sandbox *box, struct host *host, size_t count, uint64_t step)
{
	struct ranges regions = { 0 };
	struct output output;
	struct packer *packer;

	for (size_t i = 0; i < count; i++)
		assert_true(ranges_add(&regions, i * step, 1));
	assert_int_equal(output_open(host->pool->store, sandbox_path(box, "odd").text, 0, &output),
			 0);
	assert_int_equal(packer_open(&output, 1, &packer), 0);
	assert_int_equal(packer_begin(packer, "odd", count * step, &regions), 0);
	for (size_t i = 0; i < count; i++) {
		assert_int_equal(packer_write(packer, "x", 1), 0);
		packer_zeros(packer, step - 1);
	}
	assert_int_equal(packer_end(packer), 0);
	assert_int_equal(packer_finish(packer), 0);
	assert_int_equal(output_finish(&output), 0);
	packer_close(packer);
	output_close(&output);
	ranges_free(&regions);
}

static void the_largest_sparse_map_is_read_and_a_boundless_one_is_not(void **state)
{
	struct sandbox *box = *state;
	struct host host;

	open_with_backup(box, &host);
	write_fragmented(box, &host, PACK_REGIONS_MAX, MIB);
	assert_int_equal(verify(box, &host, "odd"), 0);
	write_fragmented(box, &host, UNPACK_HEADER_BYTES_MAX / 10, MIB);
	assert_int_equal(verify(box, &host, "odd"), ERR_BAD_INPUT);
	assert_contains(box->env.error.message, "more than 8 MiB of headers");
	host_close(&host, 0);
}

/* As docs/backup.md defines it, for an image that is zeros but for "some data" at 20000. */
static struct digest plain_digest(uint32_t chunk_bytes)
{
	static const char text[9] = "some data";
	SCOPED_FREE uint8_t *chunk = calloc(1, chunk_bytes);
	uint8_t pair[16];

	memcpy(chunk + 20000 % chunk_bytes, text, sizeof(text));
	store_u64(pair, round_down(20000, chunk_bytes));
	store_u64(pair + 8, checksum(chunk, chunk_bytes));
	return (struct digest){ chunk_bytes, 20009, checksum(pair, sizeof(pair)) };
}

static void the_digest_is_as_documented_at_every_chunk_size(void **state)
{
	struct volume *volume;
	struct digest digest;
	struct host host;

	open_with_backup(*state, &host);
	assert_int_equal(volume_find(host.pool, "v", &volume), 0);
	for (uint32_t chunk_bytes = CHUNK_BYTES_MIN; chunk_bytes <= CHUNK_BYTES_MAX;
	     chunk_bytes *= 2) {
		assert_int_equal(digest_volume(host.pool, volume, chunk_bytes, &digest), 0);
		assert_true(digests_are_equal(digest, plain_digest(chunk_bytes)));
	}
	host_close(&host, 0);
}

/* It claims to turn v into zeros, and all its checksums are right. The list ends with kind 0. */
static void write_incremental(struct sandbox *box, struct host *host, uint32_t chunk_bytes,
			      const struct change *list)
{
	struct saved_volume saved = { .name = "v",
				      .size_bytes = 20009,
				      .base = { "mon", INT64_MAX, plain_digest(chunk_bytes) },
				      .digest = { chunk_bytes, 20009, 0 } };
	struct manifest manifest = { .pool = "tank", .has_hashes = true };
	uint8_t bytes[256] = CHANGES_MAGIC;
	size_t length = CHANGES_MAGIC_BYTES;
	SCOPED_FREE char *text = NULL;
	size_t text_bytes;
	struct output output;
	struct packer *packer;

	for (; list->kind; list++, length += CHANGE_HEAD_BYTES)
		change_encode(*list, bytes + length);
	saved.crc = crc64_add(0, bytes, length);
	assert_int_equal(manifest_add_volume(&box->env, &manifest, saved), 0);
	assert_int_equal(manifest_format(&box->env, &manifest, &text, &text_bytes), 0);
	assert_int_equal(output_open(host->pool->store, sandbox_path(box, "odd").text, 0, &output),
			 0);
	assert_int_equal(packer_open(&output, 1, &packer), 0);
	assert_int_equal(packer_add(packer, INDEX_PATH, text, text_bytes), 0);
	assert_int_equal(packer_add(packer, "v" CHANGES_SUFFIX, bytes, length), 0);
	assert_int_equal(packer_add(packer, MANIFEST_PATH, text, text_bytes), 0);
	assert_int_equal(packer_finish(packer), 0);
	assert_int_equal(output_finish(&output), 0);
	packer_close(packer);
	output_close(&output);
	manifest_free(&manifest);
}

/* Returns the error, and what v then has at 20000. */
static int apply(struct sandbox *box, uint32_t chunk_bytes, const struct change *list, char *byte)
{
	const struct sandbox_path path = sandbox_path(box, "odd");
	struct restore_report report;
	struct volume *volume;
	struct host host;

	assert_int_equal(host_open(&box->env, sandbox_path(box, "tank").text,
				   &(struct open_options){ .mode = OPEN_WRITE }, "test", &host),
			 0);
	write_incremental(box, &host, chunk_bytes, list);
	const int err =
		restore_archive(&host, &(struct restore_plan){ .path = path.text }, &report);

	free(report.volumes);
	assert_int_equal(volume_find(host.pool, "v", &volume), 0);
	assert_int_equal(volume_read(host.pool, volume, 20000, 1, byte), 0);
	host_close(&host, err);
	return err;
}

static void impossible_changes_are_refused_despite_their_checksums(void **state)
{
	static const struct {
		struct change list[3];
		const char *problem;
	} cases[] = {
		{ { { 'x', { 0, 1 } } }, "unknown kind" },
		{ { { CHANGE_ZEROS, { 0, 0 } } }, "out of place" },
		{ { { CHANGE_ZEROS, { 20000, 10 } } }, "out of place" },
		{ { { CHANGE_ZEROS, { 2, UINT64_MAX } } }, "out of place" },
		{ { { CHANGE_DATA, { UINT64_MAX, 2 } } }, "out of place" },
		{ { { CHANGE_ZEROS, { 20000, 9 } }, { CHANGE_ZEROS, { 20008, 1 } } },
		  "out of place" },
		{ { { CHANGE_DATA, { 20000, 9 } } }, "cut short" },
		{ { { CHANGE_ZEROS, { 20000, 8 } } }, "do not give" },
		{ { { 0 } }, "do not give" },
	};
	static const struct change right[2] = { { CHANGE_ZEROS, { 20000, 9 } } };
	struct sandbox *box = *state;
	struct host host;
	char byte;

	open_with_backup(box, &host);
	host_close(&host, 0);
	for (uint32_t chunk_bytes = 4 * KIB; chunk_bytes <= 16 * KIB; chunk_bytes *= 4) {
		for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
			assert_int_equal(apply(box, chunk_bytes, cases[i].list, &byte),
					 ERR_BAD_INPUT);
			assert_contains(box->env.error.message, cases[i].problem);
			assert_int_equal(byte, 's');
		}
	}
	assert_int_equal(apply(box, 4 * KIB, right, &byte), 0);
	assert_int_equal(byte, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		sandbox_test(every_flipped_bit_is_refused),
		sandbox_test(the_largest_sparse_map_is_read_and_a_boundless_one_is_not),
		sandbox_test(the_digest_is_as_documented_at_every_chunk_size),
		sandbox_test(impossible_changes_are_refused_despite_their_checksums),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
