/*
 * What someone who has the drives can learn or do: forge a chunk, move a stripe, wait for a nonce
 * to repeat, or dig for an old key.
 *
 * Link with: -Wl,--wrap=discover,--wrap=new_drives_check
 */
#include <stdlib.h>

#include "base/checksum.h"
#include "cli/cli.h"
#include "support/census.h"
#include "support/console.h"
#include "table/envelopes.h"
#include "table/keys.h"
#include "volume/encryption.h"
#include "volume/read.h"
#include "volume/stage.h"

#define CHUNK_BYTES ((size_t)4 * KIB)
#define STRIPE_BYTES (2 * CHUNK_BYTES)
#define STRIPES 4U
#define VOLUME_BYTES (STRIPES * STRIPE_BYTES)
#define DRIVES 5U
#define SEED 7U

static void write_sample(struct lab *lab, size_t length)
{
	SCOPED_FREE uint8_t *data = lab_bytes(SEED, length);

	sandbox_write_at(lab->box, "sample", data, length, 0);
	lab_write_keys(lab);
}

static void run(struct lab *lab, const char *script, int status)
{
	struct console console;

	console_open(&console, lab);
	console_expect(&console, script, status);
	console_close(&console);
}

/* 2+2, with the encrypted volume v. */
static void make_pool(struct lab *lab)
{
	lab_create(lab, "a", (struct lab_shape){ 0 });
	write_sample(lab, VOLUME_BYTES);
	run(lab, "-p a import v sample --encrypt --key-file key", STATUS_DONE);
}

static uint64_t row_of(struct lab *lab, struct pool *pool, uint64_t stripe)
{
	struct map_entry entry;

	assert_ok(lab, volume_get_stripe(pool, lab_volume(lab, pool, "v"), stripe, &entry));
	return entry.row;
}

/* Puts other bytes in a chunk, and their checksum in the row table. */
static void replace_chunk(struct lab *lab, struct pool *pool, uint64_t address, unsigned member,
			  const uint8_t *chunk)
{
	struct row_entry row;
	struct range where;
	struct memory_drive *drive = lab_find_chunk(lab, pool, address, member, &where);

	memory_poke(drive, where.offset_bytes, CHUNK_BYTES, chunk);
	assert_ok(lab, row_get(pool->store->tables, address, &row));
	row.sums[member] = checksum(chunk, CHUNK_BYTES);
	assert_ok(lab, row_put(pool->store->tables, address, &row));
}

static void peek_chunk(struct lab *lab, struct pool *pool, uint64_t address, unsigned member,
		       uint8_t *chunk)
{
	struct range where;
	const struct memory_drive *drive = lab_find_chunk(lab, pool, address, member, &where);

	memory_peek(drive, where.offset_bytes, CHUNK_BYTES, chunk);
}

/* In stripe 1. No scrub can tell. */
static void forge(struct lab *lab, uint64_t members)
{
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);
	uint8_t chunk[CHUNK_BYTES];

	for_each_bit(member, members) {
		peek_chunk(lab, pool, row_of(lab, pool, 1), member, chunk);
		chunk[100 + member] ^= 1;
		replace_chunk(lab, pool, row_of(lab, pool, 1), member, chunk);
	}
	assert_ok(lab, pool_commit(pool));
	pool_close(pool);
	run(lab, "-p a scrub", STATUS_DONE);
}

/* Returns how many warnings that gave. */
static unsigned assert_whole(struct lab *lab)
{
	struct pool *pool = lab_open(lab, "a", OPEN_PREFER_WRITE);

	lab->warning_count = 0;
	lab_assert_filled(lab, pool, "v", SEED, VOLUME_BYTES);
	const unsigned warnings = lab->warning_count;

	upkeep_finish(pool, 0);
	return warnings;
}

static void assert_only_stripe_1_is_lost(struct lab *lab)
{
	SCOPED_FREE uint8_t *expected = lab_bytes(SEED, VOLUME_BYTES);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);
	const struct volume *volume = lab_volume(lab, pool, "v");
	uint8_t data[STRIPE_BYTES] = { 0 };

	assert_ok(lab, volume_unlock(pool, volume));
	assert_int_equal(volume_read(pool, volume, STRIPE_BYTES, STRIPE_BYTES, data), ERR_LOST);
	assert_true(is_all_zero(data, sizeof(data)));
	assert_ok(lab, volume_read(pool, volume, 0, STRIPE_BYTES, data));
	assert_memory_equal(data, expected, STRIPE_BYTES);
	upkeep_finish(pool, 0);
	/* With no key, and although every checksum matches. */
	run(lab, "-p a scrub", STATUS_LOST);
	run(lab, "-p a status", STATUS_LOST);
	run(lab, "-p a backup out", STATUS_LOST);
}

static void parity_makes_up_for_any_m_forged_chunks_and_a_scrub_mends_them(void **state)
{
	struct lab *lab = *state;

	make_pool(lab);
	for (uint64_t members = 1; members < BIT(4); members++) {
		if (count_bits(members) > 2 || !(members & 0x3))
			continue;
		forge(lab, members);
		assert_int_equal(assert_whole(lab), 1);
		assert_contains(lab->warning, "fails authentication");
		run(lab, "-p a status", STATUS_DEGRADED);
		run(lab, "-p a set wear.auto-copy off; -p a scrub; -p a status; -p a check",
		    STATUS_DONE);
		assert_int_equal(assert_whole(lab), 0);
	}
}

static void a_forged_chunk_beside_a_missing_drive_is_made_up_for(void **state)
{
	struct lab *lab = *state;

	make_pool(lab);
	forge(lab, BIT(0));
	struct pool *pool = lab_open(lab, "a", OPEN_READ);

	struct memory_drive *drive =
		lab_find_chunk(lab, pool, row_of(lab, pool, 1), 1, &(struct range){ 0 });

	pool_close(pool);
	drive->absent = true;
	assert_int_equal(assert_whole(lab), 1);
}

static void more_forged_chunks_than_parity_are_lost_until_they_are_written(void **state)
{
	struct lab *lab = *state;

	make_pool(lab);
	forge(lab, 0xd);
	assert_only_stripe_1_is_lost(lab);
	run(lab, "-p a import v sample --replace --key-file key; -p a status", STATUS_DONE);
	assert_whole(lab);
}

static void a_stripe_that_was_moved_to_another_offset_is_lost(void **state)
{
	struct lab *lab = *state;
	struct envelope envelope;
	uint8_t chunk[CHUNK_BYTES];

	make_pool(lab);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	for (unsigned member = 0; member < 4; member++) {
		peek_chunk(lab, pool, row_of(lab, pool, 2), member, chunk);
		replace_chunk(lab, pool, row_of(lab, pool, 1), member, chunk);
	}
	assert_ok(lab, envelope_get(pool->store->tables, row_of(lab, pool, 2), &envelope));
	assert_ok(lab, envelope_put(pool->store->tables, row_of(lab, pool, 1), &envelope, 0));
	assert_ok(lab, pool_commit(pool));
	pool_close(pool);
	assert_only_stripe_1_is_lost(lab);
}

static void a_row_that_claims_to_be_plain_is_never_returned(void **state)
{
	struct lab *lab = *state;
	struct row_entry row;

	make_pool(lab);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	assert_ok(lab, row_get(pool->store->tables, row_of(lab, pool, 1), &row));
	row.form.is_encrypted = false;
	assert_ok(lab, row_put(pool->store->tables, row_of(lab, pool, 1), &row));
	assert_ok(lab, pool_commit(pool));
	pool_close(pool);
	run(lab, "-p a export v out --key-file key", STATUS_FAILED);
	run(lab, "-p a check --repair", STATUS_LOST);
	run(lab, "-p a export v out --key-file key", STATUS_LOST);
}

struct nonces {
	struct envelope seen[16 * STRIPES];
	size_t count;
};

/* Writes all of v anew, and requires nonces that were never seen. It commits nothing. */
static void rewrite(struct lab *lab, struct pool *pool, struct nonces *nonces)
{
	SCOPED_FREE uint8_t *data = lab_bytes(100 + nonces->count, VOLUME_BYTES);
	struct volume *volume = lab_volume(lab, pool, "v");
	struct stage *stage;

	assert_ok(lab, volume_unlock(pool, volume));
	assert_ok(lab, stage_begin(pool, volume, &stage));
	assert_ok(lab, stage_write(stage, 0, data, VOLUME_BYTES));
	assert_ok(lab, stage_publish(stage));
	stage_close(stage);
	for (uint64_t stripe = 0; stripe < STRIPES; stripe++) {
		struct envelope *envelope = &nonces->seen[nonces->count];

		assert_ok(lab,
			  envelope_get(pool->store->tables, row_of(lab, pool, stripe), envelope));
		assert_int_equal(envelope->length, STRIPE_BYTES);
		for (size_t i = 0; i < nonces->count; i++)
			assert_memory_not_equal(nonces->seen[i].nonce, envelope->nonce,
						NONCE_BYTES);
		nonces->count++;
	}
}

/* As a new process would, but with the same seed for all that is no secret. */
static void rewrite_and_commit(struct lab *lab, struct nonces *nonces)
{
	keyring_free(&lab->keyring);
	random_seed(&lab->env->random, SEED);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	rewrite(lab, pool, nonces);
	assert_ok(lab, pool_commit(pool));
	pool_close(pool);
	assert_true(nonces->count == STRIPES ||
		    memcmp(nonces->seen[nonces->count - 1].salt,
			   nonces->seen[nonces->count - 1 - STRIPES].salt, SALT_BYTES) != 0);
}

static void no_nonce_repeats_after_an_abort(void **state)
{
	struct lab *lab = *state;
	struct nonces nonces = { 0 };

	make_pool(lab);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	for (unsigned round = 0; round < 3; round++) {
		rewrite(lab, pool, &nonces);
		assert_ok(lab, pool_abort(pool));
	}
	pool_close(pool);
}

static void no_nonce_repeats_after_a_cut_or_in_a_copy_of_the_pool(void **state)
{
	struct lab *lab = *state;
	struct nonces nonces = { 0 };

	make_pool(lab);
	struct memory *copy = memory_copy(lab->memory);

	for (unsigned round = 0; round < 3; round++) {
		memory_start_log(lab->memory);
		rewrite_and_commit(lab, &nonces);
		lab_replace_memory(lab, memory_cut(lab->memory, lab->memory->log_length * round / 3,
						   CUT_DROP, 0));
	}
	lab_replace_memory(lab, copy);
	rewrite_and_commit(lab, &nonces);
}

static void no_nonce_repeats_in_two_forced_branches(void **state)
{
	struct lab *lab = *state;
	struct nonces nonces = { 0 };

	lab_create(lab, "a", (struct lab_shape){ .drives = 4 });
	write_sample(lab, VOLUME_BYTES);
	run(lab, "-p a import v sample --encrypt --key-file key", STATUS_DONE);
	lab->env->waived_guards = GUARDS_ALL;
	for (unsigned half = 0; half < 2; half++) {
		for (unsigned drive = 0; drive < 4; drive++)
			lab_drive(lab, "a", drive)->absent = drive / 2 != half;
		rewrite_and_commit(lab, &nonces);
	}
}

static bool drive_has(struct lab *lab, unsigned index, const void *bytes, size_t length)
{
	const struct memory_drive *drive = lab_drive(lab, "a", index);
	SCOPED_FREE uint8_t *image = memory_allocate(drive->size_bytes, 1);

	memory_peek(drive, 0, drive->size_bytes, image);
	return memmem(image, drive->size_bytes, bytes, length) != NULL;
}

static uint64_t drives_with(struct lab *lab, const void *bytes, size_t length)
{
	uint64_t drives = 0;

	for (unsigned drive = 0; drive < DRIVES; drive++)
		drives |= drive_has(lab, drive, bytes, length) ? BIT(drive) : 0;
	return drives;
}

struct secrets {
	uint8_t cover[KEY_BYTES];
	struct wrapped_key wrapped;
	uint8_t master[KEY_BYTES];
};

static struct secrets find_secrets(struct lab *lab)
{
	struct pool *pool = lab_open(lab, "a", OPEN_READ);
	struct passphrase passphrase;
	struct secrets secrets;
	bool fits;

	memcpy(secrets.cover, pool->store->txn.head.key_cover, KEY_BYTES);
	assert_ok(lab, volume_wrapped_key(pool, lab_volume(lab, pool, "v"), &secrets.wrapped));
	pool_close(pool);
	assert_ok(lab, lab->keyring.ask(&lab->keyring, NULL, &passphrase, &fits));
	assert_ok(lab, key_unwrap(lab->env, &secrets.wrapped, &passphrase, secrets.master, &fits));
	assert_true(fits);
	return secrets;
}

static void a_key_change_leaves_the_old_cover_only_on_a_drive_that_is_away(void **state)
{
	struct lab *lab = *state;

	make_pool(lab);
	const struct secrets old = find_secrets(lab);

	assert_int_equal(drives_with(lab, old.cover, KEY_BYTES), LOW_BITS(DRIVES));
	lab_drive(lab, "a", 3)->absent = true;
	run(lab, "-p a key change v --key-file key --new-key-file other-key", STATUS_DONE);
	assert_int_equal(drives_with(lab, old.cover, KEY_BYTES), BIT(3));
	lab_drive(lab, "a", 3)->absent = false;
	run(lab, "-p a scrub", STATUS_DONE);
	assert_int_equal(drives_with(lab, old.cover, KEY_BYTES), 0);
	/* Neither was ever stored without the cover. */
	assert_int_equal(drives_with(lab, old.wrapped.bytes + 52, 16), 0);
	assert_int_equal(drives_with(lab, old.master, 16), 0);
	lab->passphrase = LAB_OTHER_PASSPHRASE;
	assert_memory_equal(find_secrets(lab).master, old.master, KEY_BYTES);
}

static void a_drive_that_has_grown_keeps_no_old_cover(void **state)
{
	struct lab *lab = *state;
	struct memory_drive *drive = lab_add_drive(lab, "a", 16 * MIB);

	drive->size_bytes = 12 * MIB;
	make_pool(lab);
	const struct secrets old = find_secrets(lab);

	drive->size_bytes = 16 * MIB;
	run(lab, "-p a drive grow d0; -p a key change v --key-file key --new-key-file other-key",
	    STATUS_DONE);
	assert_int_equal(drives_with(lab, old.cover, KEY_BYTES), 0);
}

/* A write that fails sends its stripes round again, and those from a file are read again. */
static void no_plain_byte_reaches_a_drive_when_writes_fail(void **state)
{
	struct lab *lab = *state;
	const size_t length = 64 * STRIPE_BYTES;
	SCOPED_FREE uint8_t *data = lab_bytes(SEED, length);

	lab_create(lab, "a", (struct lab_shape){ 0 });
	write_sample(lab, length);
	struct memory *empty = memory_copy(lab->memory);

	for (unsigned drive = 0; drive < DRIVES; drive++) {
		lab_replace_memory(lab, memory_copy(empty));
		lab_drive(lab, "a", drive)->bad = (struct range){ LABEL_BYTES + MIB, 8 * MIB };
		lab_drive(lab, "a", drive)->bad_status = IO_MEDIA;
		run(lab, "-p a import v sample --encrypt --key-file key", STATUS_DONE);
		assert_int_equal(drives_with(lab, data + length - 16, 16), 0);
		struct pool *pool = lab_open(lab, "a", OPEN_READ);

		lab_assert_content(lab, pool, "v", data, length);
		pool_close(pool);
	}
	memory_destroy(empty);
}

static void costs_past_the_bounds_are_refused_untried(void **state)
{
	static const struct {
		size_t offset;
		uint8_t value;
	} edits[] = { { 16, 3 }, { 17, 0 },  { 17, KEY_LANES_MAX + 1 },	 { 18, 0 },
		      { 20, 7 }, { 22, 16 }, { 18, KEY_PASSES_MAX + 1 }, { 23, 0xff } };
	struct lab *lab = *state;

	make_pool(lab);
	const struct secrets secrets = find_secrets(lab);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	for (size_t i = 0; i < ARRAY_SIZE(edits); i++) {
		struct wrapped_key wrapped = secrets.wrapped;

		wrapped.bytes[edits[i].offset] = edits[i].value;
		assert_ok(lab, keys_replace(pool->store->tables, 0, &wrapped));
		assert_int_equal(volume_unlock(pool, lab_volume(lab, pool, "v")), ERR_CORRUPT);
		assert_contains(env_error(lab->env).message, "asks too much of Argon2id");
	}
	pool_close(pool);
}

static void either_table_of_keys_is_enough(void **state)
{
	struct lab *lab = *state;

	make_pool(lab);
	for (uint64_t object = OBJECT_KEYS; object <= OBJECT_KEY_COPIES; object++) {
		lose_object(lab, object);
		assert_whole(lab);
		run(lab, "-p a check --repair; -p a status", STATUS_DONE);
	}
	assert_whole(lab);
}

static void a_backup_brings_back_a_key_that_both_tables_lost(void **state)
{
	struct lab *lab = *state;

	make_pool(lab);
	run(lab, "-p a backup saved", STATUS_DONE);
	lose_object(lab, OBJECT_KEYS);
	lose_object(lab, OBJECT_KEY_COPIES);
	run(lab, "!lossy -p a check --repair; -p a export v out --key-file key", STATUS_LOST);
	run(lab, "-p a status", STATUS_LOST);
	run(lab, "-p a restore saved --replace; -p a check; -p a status", STATUS_DONE);
	assert_whole(lab);
}

static void the_envelopes_below_a_lost_page_are_found_again(void **state)
{
	struct lab *lab = *state;
	unsigned tried = 0;

	make_pool(lab);
	SCOPED_FREE struct census *census = list_pages(lab);
	struct memory *sound = memory_copy(lab->memory);

	for (const struct page *page = census->pages; page < census->pages + census->count;
	     page++) {
		if (page->object != OBJECT_ENVELOPES || page->is_leaf)
			continue;
		lab_replace_memory(lab, memory_copy(sound));
		lose_page(lab, page);
		run(lab, "-p a check --repair", STATUS_DONE);
		assert_whole(lab);
		tried++;
	}
	assert_true(tried > 0);
	memory_destroy(sound);
}

static void a_pool_takes_as_many_keys_as_it_says_and_changes_one_of_them(void **state)
{
	struct lab *lab = *state;
	struct volume_format format = { .stripe_bytes = STRIPE_BYTES };

	make_pool(lab);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	for (unsigned i = 1; i < KEYS_MAX; i++) {
		struct short_text name;

		format_text(name.text, sizeof(name.text), "v%u", i);
		assert_ok(lab, format_encrypt(pool, name.text, CIPHER_CHACHA20_POLY1305, &format));
		assert_ok(lab, volume_create_as(pool, name.text, 1, LSS_ANY, format,
						&(struct volume *){ NULL }));
	}
	assert_int_equal(format_encrypt(pool, "more", CIPHER_AES_256_GCM, &format), ERR_REFUSED);
	assert_ok(lab, pool_commit(pool));
	pool_close(pool);
	keyring_free(&lab->keyring);
	run(lab, "-p a key change v999 --key-file key --new-key-file other-key; -p a check",
	    STATUS_DONE);
	assert_whole(lab);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(parity_makes_up_for_any_m_forged_chunks_and_a_scrub_mends_them),
		lab_test(a_forged_chunk_beside_a_missing_drive_is_made_up_for),
		lab_test(more_forged_chunks_than_parity_are_lost_until_they_are_written),
		lab_test(a_stripe_that_was_moved_to_another_offset_is_lost),
		lab_test(a_row_that_claims_to_be_plain_is_never_returned),
		lab_test(no_nonce_repeats_after_an_abort),
		lab_test(no_nonce_repeats_after_a_cut_or_in_a_copy_of_the_pool),
		lab_test(no_nonce_repeats_in_two_forced_branches),
		lab_test(a_key_change_leaves_the_old_cover_only_on_a_drive_that_is_away),
		lab_test(a_drive_that_has_grown_keeps_no_old_cover),
		lab_test(no_plain_byte_reaches_a_drive_when_writes_fail),
		lab_test(costs_past_the_bounds_are_refused_untried),
		lab_test(either_table_of_keys_is_enough),
		lab_test(a_backup_brings_back_a_key_that_both_tables_lost),
		lab_test(the_envelopes_below_a_lost_page_are_found_again),
		lab_test(a_pool_takes_as_many_keys_as_it_says_and_changes_one_of_them),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
