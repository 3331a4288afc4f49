/*
 * `check --repair` on a pool with snapshots and copies, after the loss of each metadata page.
 *
 * Link with: -Wl,--wrap=discover,--wrap=new_drives_check
 */
#include <inttypes.h>
#include <stdlib.h>

#include "support/census.h"
#include "support/console.h"
#include "support/versions.h"
#include "volume/read.h"

#define EDITS_PER_VERSION 4U
/* Of the pairs of pages, one in so many is tried. */
#define PAIRS_ONE_IN 5U

enum species {
	PLAIN,
	SHAPED,
	ENCRYPTED,
};

struct forest {
	struct lab *lab;
	struct console console;
	struct random random;
	struct versions versions;
	struct memory *sound;
	struct census *census;
};

static void edit(struct forest *forest, const char *name)
{
	struct pool *pool = lab_open(forest->lab, "a", OPEN_WRITE);
	struct version *version = versions_find(&forest->versions, name);

	for (unsigned i = 0; i < EDITS_PER_VERSION; i++) {
		struct stage *stage;

		assert_ok(forest->lab,
			  stage_begin(pool, lab_volume(forest->lab, pool, name), &stage));
		assert_ok(forest->lab, edit_stage(version_edit(version, &forest->random), stage));
		assert_ok(forest->lab, stage_publish(stage));
		stage_close(stage);
	}
	assert_ok(forest->lab, pool_commit(pool));
	upkeep_finish(pool, 0);
}

static void run_then_edit(struct forest *forest, const char *script, const char *edited)
{
	console_run(&forest->console, script);
	struct pool *pool = lab_open(forest->lab, "a", OPEN_READ);

	versions_observe(forest->lab, pool, KINDS_SNAPSHOT, &forest->versions);
	pool_close(pool);
	edit(forest, edited);
}

/* It has a root, a chain, a nameless fork, and a volume that is a leaf. */
static struct forest *plant(struct lab *lab, uint64_t seed, enum species species)
{
	static const char *const creations[] = {
		[PLAIN] = "-p a volume create v 0",
		[SHAPED] = "-p a volume create v 0 --block-size 40k --compress zstd",
		[ENCRYPTED] = "-p a volume create v 0 --encrypt --key-file key",
	};
	struct forest *forest = calloc(1, sizeof(*forest));

	assert_non_null(forest);
	forest->lab = lab;
	random_seed(&forest->random, seed);
	lab_create(lab, "a", (struct lab_shape){ 0 });
	console_open(&forest->console, lab);
	lab_write_keys(lab);
	run_then_edit(forest, creations[species], "v");
	edit(forest, "v");
	run_then_edit(forest, "-p a snapshot create v@a", "v");
	run_then_edit(forest, "-p a snapshot create v@b", "v");
	if (species == SHAPED)
		run_then_edit(forest, "-p a reshape 3+2", "v");
	run_then_edit(forest, "-p a volume copy v c", "c");
	run_then_edit(forest, "-p a snapshot create c@a", "c");
	run_then_edit(forest, "-p a snapshot create v@c", "v");
	forest->census = list_pages(lab);
	forest->sound = memory_copy(lab->memory);
	return forest;
}

static void fell(struct forest *forest)
{
	console_close(&forest->console);
	memory_destroy(forest->sound);
	free(forest->census);
	free(forest);
}

/* How much of it is lost, or UINT64_MAX if it has a wrong byte. */
static uint64_t lost_bytes(struct forest *forest, struct pool *pool, struct volume *volume,
			   const struct version *version)
{
	uint8_t piece[4 * KIB];
	uint64_t lost = 0;

	for (uint64_t at = 0; at < CONTENT_BYTES; at += sizeof(piece)) {
		const uint64_t offset = version_offset(at);
		const size_t length =
			MIN(sizeof(piece), volume->size_bytes - MIN(offset, volume->size_bytes));
		const int err = length ? volume_read(pool, volume, offset, length, piece) : 0;

		memset(piece + length, 0, sizeof(piece) - length);
		lost += err == ERR_LOST ? length : 0;
		if (err == ERR_LOST)
			continue;
		assert_ok(forest->lab, err);
		if (memcmp(piece, version->bytes + at, sizeof(piece)) != 0)
			return UINT64_MAX;
	}
	return lost;
}

static bool is_recovered_whole(struct forest *forest, struct pool *pool,
			       const struct version *version)
{
	for (struct volume *volume = NULL; volume_next(pool, &volume) == 0 && volume;)
		if (strstr(volume->name, "recovered-") &&
		    lost_bytes(forest, pool, volume, version) == 0)
			return true;
	return false;
}

/* None that has kept its name has a wrong byte. Returns whether all can still be had in full. */
static bool judge(struct forest *forest, int status)
{
	struct pool *pool = lab_open(forest->lab, "a", OPEN_WRITE);
	bool is_whole = true;

	lab_assert_consistent(forest->lab, pool);
	for (size_t i = 0; i < VERSIONS_MAX; i++) {
		const struct version *version = &forest->versions.items[i];
		struct volume *volume;

		if (!version->name[0])
			continue;
		const bool has_name = snapshot_find_any(pool, version->name, &volume) == 0;
		const uint64_t lost = has_name ? lost_bytes(forest, pool, volume, version) : 0;
		bool is_back = has_name && lost == 0;

		assert_int_not_equal(lost, UINT64_MAX);
		if (!is_back && status != 4)
			fail_msg("%s is not whole, after exit %d:\n%s", version->name, status,
				 forest->console.terminal.output);
		for_each_node(node, pool)
			is_back |= !has_name && node->exists &&
				   lost_bytes(forest, pool, node, version) == 0;
		is_whole &= is_back || is_recovered_whole(forest, pool, version);
	}
	upkeep_finish(pool, 0);
	return is_whole;
}

static int repair(struct forest *forest)
{
	const int status = console_try(&forest->console, "-p a check --repair");

	if (!strstr(forest->console.terminal.output, "The metadata is consistent"))
		fail_msg("exit %d:\n%s%s", status, forest->console.terminal.output,
			 forest->console.terminal.errors);
	return status;
}

static bool is_of_rows(const struct page *page)
{
	for (unsigned table = 0; table < ROW_TABLES; table++)
		if (page->object == rows_object(table))
			return true;
	return page->object == OBJECT_ENVELOPES;
}

static void lose_each_page(struct forest *forest)
{
	unsigned maps_mended = 0;

	for (size_t i = 0; i < forest->census->count; i++) {
		const struct page *page = &forest->census->pages[i];
		const bool is_map = page->object >= OBJECT_FIRST_CREATED;

		lab_replace_memory(forest->lab, memory_copy(forest->sound));
		lose_page(forest->lab, page);
		const bool is_whole = judge(forest, repair(forest));

		maps_mended += is_map && is_whole;
		if (!is_whole && !is_map && !is_of_rows(page) && page->object != OBJECT_DIRECTORY)
			fail_msg("object %" PRIu64 ":\n%s", page->object,
				 forest->console.terminal.output);
	}
	assert_true(maps_mended > 0);
	fell(forest);
}

static void lose_pairs_of_pages(struct forest *forest)
{
	for (size_t first = 0; first < forest->census->count; first++) {
		for (size_t second = 0; second < first; second++) {
			const struct page *pages = forest->census->pages;

			if (pages[first].object >= OBJECT_FIRST_CREATED &&
			    (first + second) % PAIRS_ONE_IN)
				continue;
			/* That concerns no map, and only a scrub tells what it has cost. */
			if (is_of_rows(&pages[first]) && is_of_rows(&pages[second]))
				continue;
			lab_replace_memory(forest->lab, memory_copy(forest->sound));
			lose_page(forest->lab, &pages[first]);
			lose_page(forest->lab, &pages[second]);
			judge(forest, repair(forest));
		}
	}
	fell(forest);
}

static void a_lost_table_of_names_loses_no_version(void **state)
{
	lose_each_page(plant(*state, 1, PLAIN));
}

static void nor_does_it_with_rows_of_many_shapes(void **state)
{
	lose_each_page(plant(*state, 4, SHAPED));
}

static void nor_does_it_when_they_are_encrypted(void **state)
{
	lose_each_page(plant(*state, 6, ENCRYPTED));
}

static void no_two_lost_pages_let_a_base_show_through(void **state)
{
	lose_pairs_of_pages(plant(*state, 2, PLAIN));
}

static void nor_do_they_with_rows_of_many_shapes(void **state)
{
	lose_pairs_of_pages(plant(*state, 5, SHAPED));
}

/* A server must come up, and a full pool be emptied, before anyone has run a repair. */
static void a_lost_map_of_a_snapshot_holds_up_no_other_volume(void **state)
{
	struct forest *forest = plant(*state, 3, PLAIN);
	struct pool *pool = lab_open(forest->lab, "a", OPEN_READ);
	const uint64_t map = lab_volume(forest->lab, pool, "v@b")->map;

	pool_close(pool);
	lose_object(forest->lab, map);
	console_run(&forest->console,
		    "-p a snapshot delete v@b; -p a volume create w 1M; -p a export v out");
	versions_remove(&forest->versions, "v@b");
	judge(forest, repair(forest));
	fell(forest);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(a_lost_table_of_names_loses_no_version),
		lab_test(no_two_lost_pages_let_a_base_show_through),
		lab_test(nor_does_it_with_rows_of_many_shapes),
		lab_test(nor_does_it_when_they_are_encrypted),
		lab_test(nor_do_they_with_rows_of_many_shapes),
		lab_test(a_lost_map_of_a_snapshot_holds_up_no_other_volume),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
