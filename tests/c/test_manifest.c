/* The manifest's codec, its hash, and the sparse map of an image. */
#include "support/sandbox.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "archive/crc64.h"
#include "archive/manifest.h"
#include "archive/pack.h"

#define HEAD "{\"type\":\"backup\",\"version\":1,\"pool\":\"tank\",\"created_ms\":1700000000000}\n"
#define VOLUME(name, size) \
	"{\"type\":\"volume\",\"name\":\"" name "\",\"size_bytes\":" size ",\"lss\":0}\n"

/* Version 1, which every later release must read. */
static const char frozen[] = HEAD
	"{\"type\":\"volume\",\"name\":\"db\",\"file\":\"db.img\",\"size_bytes\":"
	"1152921504606846976,"
	"\"lss\":3,\"crc64\":\"995dc9bbdf1939fa\"}\n"
	"{\"type\":\"group\",\"name\":\"g\",\"read_only\":true,\"mirror\":false}\n"
	"{\"type\":\"member\",\"volume\":\"db\"}\n"
	"{\"type\":\"key\",\"key\":\"owner\",\"value\":\"\\\"me\\\"\"}\n"
	"{\"type\":\"policy\",\"name\":\"p\",\"threshold\":5,\"volume\":\"db\",\"host\":\"web\","
	"\"per_host\":true,\"per_range\":false,\"reset_after_ms\":600000}\n"
	"{\"type\":\"ranges\",\"ranges\":[[0,4096],[8192,1]]}\n";

#define HEAD_2 \
	"{\"type\":\"backup\",\"version\":2,\"pool\":\"tank\",\"created_ms\":1700000000000}\n"

/* Version 2, likewise. */
static const char frozen_changes[] = HEAD_2
	"{\"type\":\"changes\",\"name\":\"db\",\"file\":\"db.mraid-changes\",\"size_bytes\":9,"
	"\"lss\":3,\"crc64\":\"995dc9bbdf1939fa\",\"chunk_bytes\":65536,"
	"\"digest\":\"f123456789abcdef\",\"base\":{\"name\":\"mon\",\"created_ms\":1600000000000,"
	"\"size_bytes\":70,\"digest\":\"0000000000000001\"}}\n"
	"{\"type\":\"volume\",\"name\":\"new\",\"file\":\"new.img\",\"size_bytes\":0,\"lss\":0,"
	"\"crc64\":\"0000000000000000\"}\n";

static char *with_end(const char *lines)
{
	char *text;

	assert_true(asprintf(&text, "%s{\"type\":\"end\",\"crc64\":\"%016" PRIx64 "\"}\n", lines,
			     crc64_add(0, lines, strlen(lines))) > 0);
	return text;
}

static int parse(struct sandbox *box, const char *text, size_t length)
{
	struct manifest manifest;
	const int err = manifest_parse(&box->env, text, length, &manifest);

	manifest_free(&manifest);
	return err;
}

static int parse_lines(struct sandbox *box, const char *lines)
{
	SCOPED_FREE char *text = with_end(lines);

	return parse(box, text, strlen(text));
}

static void zeros_hash_as_if_they_were_read(void **state)
{
	static const uint8_t zeros[100001];
	const uint64_t crc = crc64_add(0, "123456789", 9);

	assert_int_equal(crc, 0x995dc9bbdf1939fa);
	for (size_t length = 0; length < sizeof(zeros); length = 3 * length + 1)
		assert_int_equal(crc64_add_zeros(crc, length), crc64_add(crc, zeros, length));
}

static void version_1_is_read_and_written_unchanged(void **state)
{
	struct sandbox *box = *state;
	SCOPED_FREE char *text = with_end(frozen);
	SCOPED_FREE char *again = NULL;
	struct manifest manifest;
	size_t length;

	assert_int_equal(manifest_parse(&box->env, text, strlen(text), &manifest), 0);
	assert_int_equal(manifest.volumes[0].size_bytes, BIT(60));
	assert_true(manifest.groups[0].read_only && manifest.groups[0].mirroring_off);
	assert_int_equal(manifest.policies[0].ranges.items[1].offset_bytes, 8192);
	assert_int_equal(manifest_format(&box->env, &manifest, &again, &length), 0);
	assert_string_equal(again, text);
	manifest_free(&manifest);
}

static void version_2_is_read_and_written_unchanged(void **state)
{
	struct sandbox *box = *state;
	SCOPED_FREE char *text = with_end(frozen_changes);
	SCOPED_FREE char *again = NULL;
	struct manifest manifest;
	size_t length;

	assert_int_equal(manifest_parse(&box->env, text, strlen(text), &manifest), 0);
	const struct saved_volume *saved = manifest.volumes;

	assert_true(manifest.is_incremental);
	assert_string_equal(saved->base.name, "mon");
	assert_true(digests_are_equal(saved->base.digest, (struct digest){ 65536, 70, 1 }));
	assert_true(
		digests_are_equal(saved->digest, (struct digest){ 65536, 9, 0xf123456789abcdef }));
	assert_null(manifest.volumes[1].base.name);
	assert_int_equal(manifest_format(&box->env, &manifest, &again, &length), 0);
	assert_string_equal(again, text);
	manifest_free(&manifest);
}

static int parse_changed(struct sandbox *box, const char *old, const char *new)
{
	const char *at = strstr(frozen_changes, old);
	char lines[1024];

	assert_non_null(at);
	format_text(lines, sizeof(lines), "%.*s%s%s", (int)(at - frozen_changes), frozen_changes,
		    new, at + strlen(old));
	return parse_lines(box, lines);
}

static void each_field_of_changes_is_bounded(void **state)
{
	static const char *const cases[][2] = {
		{ "\"version\":2", "\"version\":1" },
		{ "65536", "0" },
		{ "65536", "2048" },
		{ "65536", "65537" },
		{ "65536", "2097152" },
		{ "65536", "4295032832" },
		{ "65536", "-9223372036854775808" },
		{ "65536", "\"65536\"" },
		{ "chunk_bytes", "other" },
		{ "f123456789abcdef", "f123456789abcde" },
		{ "f123456789abcdef", "f123456789abcdef0" },
		{ "0000000000000001", "-000000000000001" },
		{ "\"base\"", "\"other\"" },
		{ "\"base\":", "\"base\":null,\"other\":" },
		{ "mon", "" },
		{ "mon", "a@b" },
		{ "mon", "\\u001b[2J" },
		{ "1600000000000", "-1" },
		{ ":70", ":-1" },
		{ ":70", ":1152921504606846977" },
		{ ":9,", ":1152921504606846977," },
		{ "\"new\"", "\"db\"" },
	};
	char name[SNAPSHOT_NAME_SIZE + 1] = "";

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		if (parse_changed(*state, cases[i][0], cases[i][1]) != ERR_BAD_INPUT)
			fail_msg("%s in place of %s was not refused", cases[i][1], cases[i][0]);
	assert_int_equal(parse_changed(*state, "mon", memset(name, 'n', SNAPSHOT_NAME_SIZE - 1)),
			 0);
	assert_int_equal(parse_changed(*state, "mon", memset(name, 'n', SNAPSHOT_NAME_SIZE)),
			 ERR_BAD_INPUT);
}

static void refuse_flips_and_cuts(void **state, const char *lines)
{
	SCOPED_FREE char *text = with_end(lines);
	const size_t length = strlen(text);

	for (size_t bit = 0; bit < 8 * length; bit++) {
		((uint8_t *)text)[bit / 8] ^= 1U << bit % 8;
		assert_int_not_equal(parse(*state, text, length), 0);
		((uint8_t *)text)[bit / 8] ^= 1U << bit % 8;
	}
	for (size_t cut = 0; cut + 1 < length; cut++)
		assert_int_equal(parse(*state, text, cut), ERR_BAD_INPUT);
}

static void every_flipped_bit_and_every_cut_is_refused(void **state)
{
	refuse_flips_and_cuts(state, frozen);
	refuse_flips_and_cuts(state, frozen_changes);
}

static void later_additions_are_passed_over_and_later_versions_refused(void **state)
{
	assert_int_equal(
		parse_lines(*state, HEAD "{\"type\":\"snapshot\"}\n" VOLUME("a", "1,\"x\":[]")), 0);
	assert_int_equal(parse_lines(*state, "{\"type\":\"backup\",\"version\":3}\n"), ERR_TOO_NEW);
}

static void impossible_content_is_refused_despite_its_checksum(void **state)
{
	static const char *const cases[] = {
		VOLUME("a", "1"),
		HEAD HEAD,
		HEAD VOLUME("a", "-1"),
		HEAD VOLUME("a", "1152921504606846977"),
		HEAD VOLUME("../a", "1"),
		HEAD VOLUME("", "1"),
		HEAD VOLUME("a\\u0000b", "1"),
		HEAD VOLUME("a", "1") VOLUME("a", "2"),
		HEAD VOLUME("a", "1") "{\"type\":\"member\",\"volume\":\"a\"}\n",
		HEAD "{\"type\":\"key\",\"key\":\"k\",\"value\":\"v\"}\n",
		HEAD "{\"type\":\"ranges\",\"ranges\":[[0,1]]}\n",
		HEAD "{\"type\":\"group\",\"name\":\"g\",\"read_only\":false,\"mirror\":true}\n"
		     "{\"type\":\"member\",\"volume\":\"absent\"}\n",
		HEAD "[]\n",
	};
	static char long_line[2 * MANIFEST_LINE_BYTES_MAX];
	struct sandbox *box = *state;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(parse_lines(box, cases[i]), ERR_BAD_INPUT);
	memset(long_line, '[', sizeof(long_line));
	assert_int_equal(parse(box, long_line, sizeof(long_line)), ERR_BAD_INPUT);
	assert_contains(box->env.error.message, "64 KiB");
}

static void a_sparse_map_stays_bounded_by_giving_up_its_shortest_holes(void **state)
{
	const uint64_t count = UINT64_C(3) * PACK_REGIONS_MAX;
	struct regions regions = { 0 };

	for (uint64_t i = 0; i < count; i++)
		assert_true(regions_add(&regions, i / 4 * GIB + i % 4 * 8 * KIB, 4 * KIB));
	assert_int_equal(regions.ranges.count, count / 4);
	for (size_t i = 0; i < regions.ranges.count; i++) {
		assert_int_equal(regions.ranges.items[i].offset_bytes, i * GIB);
		assert_int_equal(regions.ranges.items[i].length_bytes, 28 * KIB);
	}
	ranges_free(&regions.ranges);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(zeros_hash_as_if_they_were_read),
		sandbox_test(version_1_is_read_and_written_unchanged),
		sandbox_test(version_2_is_read_and_written_unchanged),
		sandbox_test(each_field_of_changes_is_bounded),
		sandbox_test(every_flipped_bit_and_every_cut_is_refused),
		sandbox_test(later_additions_are_passed_over_and_later_versions_refused),
		sandbox_test(impossible_content_is_refused_despite_its_checksum),
		cmocka_unit_test(a_sparse_map_stays_bounded_by_giving_up_its_shortest_holes),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
