/* Plants each kind of inconsistency under sound checksums, and has `check` name it. */
#include "paged/paged.h"
#include "pager/pager.h"
#include "repair/check.h"
#include "support/trial.h"
#include "table/mapping_table.h"
#include "table/rows.h"

/* A pool with two volumes, and the first row of the first. */
struct plot {
	struct lab *lab;
	struct pool *pool;
	struct store *store;
	struct volume *volume;
	struct volume *other;
	struct map_entry entry;
	struct raid_extent *extent;
};

static int leak_row(struct plot *plot)
{
	return map_put(plot->store, plot->volume->map, 0, (struct map_entry){ 0 });
}

static int free_used_row(struct plot *plot)
{
	return row_free(plot->store->tables, plot->entry.row, plot->volume->family, 0);
}

static int share_row(struct plot *plot)
{
	return map_put(plot->store, plot->other->map, 0, plot->entry);
}

static int point_nowhere(struct plot *plot)
{
	plot->entry.row = BIT(40);
	return map_put(plot->store, plot->volume->map, 0, plot->entry);
}

static int date_stripe_ahead(struct plot *plot)
{
	plot->entry.birth += 100;
	return map_put(plot->store, plot->volume->map, 0, plot->entry);
}

static int give_unknown_tag(struct plot *plot)
{
	plot->entry.tag = STRIPE_LOST + 1;
	return map_put(plot->store, plot->volume->map, 0, plot->entry);
}

static int cut_volume_short(struct plot *plot)
{
	plot->volume->size_bytes = 1;
	plot->volume->used_stripes = 1;
	return volume_save(plot->pool, plot->volume);
}

static int miscount_volume(struct plot *plot)
{
	plot->volume->used_stripes--;
	return volume_save(plot->pool, plot->volume);
}

static int leak_map(struct plot *plot)
{
	uint64_t map;

	return map_create(plot->store, &map);
}

static int share_map(struct plot *plot)
{
	plot->other->map = plot->volume->map;
	return volume_save(plot->pool, plot->other);
}

static int forget_objects(struct plot *plot)
{
	plot->store->txn.head.roots.next_object = OBJECT_FIRST_CREATED;
	return 0;
}

static int miscount_live_rows(struct plot *plot)
{
	plot->extent->live++;
	return 0;
}

static int hide_free_rows(struct plot *plot)
{
	plot->extent->first_free += 2;
	return 0;
}

static int miscount_damage(struct plot *plot)
{
	plot->extent->damaged++;
	return 0;
}

static int date_extent_back(struct plot *plot)
{
	plot->extent->newest_birth = 1;
	return 0;
}

static int date_extent_ahead(struct plot *plot)
{
	plot->extent->newest_birth += 100;
	return 0;
}

static int use_retired_extent(struct plot *plot)
{
	const struct member *member = &plot->extent->members[0];

	return mapping_table_mark(plot->store->tables,
				  (struct drive_extent){ member->drive, member->extent },
				  MARK_RETIRED);
}

static int leak_page(struct plot *plot)
{
	uint64_t address;

	return page_allocate(plot->store->pager, &address);
}

static int strand_row(struct plot *plot)
{
	const uint8_t entry[ROW_ENTRY_BYTES(4)] = { 1 };

	return paged_put(plot->store->objects, (struct paged){ OBJECT_ROWS, sizeof(entry) },
			 UINT64_C(500) * row_table_stride(&plot->store->geometry, 0) + 3, entry);
}

static const struct {
	const char *words;
	int (*plant)(struct plot *plot);
} plantings[] = {
	{ "some are leaked", leak_row },
	{ "which is free", free_used_row },
	{ "which is another's", share_row },
	{ "is in no RAID extent", point_nowhere },
	{ "of volume 'v' is from a later commit", date_stripe_ahead },
	{ "is impossible", give_unknown_tag },
	{ "has a row past its end", cut_volume_short },
	{ "counts 4 rows, and has 5", miscount_volume },
	{ "leaked or shared", leak_map },
	{ "used twice", share_map },
	{ "was never created", forget_objects },
	{ "miscounts its live and free rows", miscount_live_rows },
	{ "miscounts its live and free rows", hide_free_rows },
	{ "miscounts its damaged rows", miscount_damage },
	{ "is newer than the extent", date_extent_back },
	{ "is from a later commit", date_extent_ahead },
	{ "which is retired", use_retired_extent },
	{ "live pages", leak_page },
	{ "is live, and in no RAID extent", strand_row },
};

static struct plot make_plot(struct lab *lab)
{
	struct plot plot = { .lab = lab };
	uint32_t index;

	trial_reset(lab, 1);
	lab_create(lab, "a", (struct lab_shape){ 0 });
	plot.pool = lab_open(lab, "a", OPEN_WRITE);
	plot.store = plot.pool->store;
	lab_fill(lab, plot.pool, "v", 1, 40000);
	lab_fill(lab, plot.pool, "w", 2, 40000);
	plot.volume = lab_volume(lab, plot.pool, "v");
	plot.other = lab_volume(lab, plot.pool, "w");
	assert_ok(lab, volume_get_stripe(plot.pool, plot.volume, 0, &plot.entry));
	assert_ok(lab, mapping_locate(plot.store->mapping, EXTENT_DATA, plot.entry.row,
				      &plot.extent, &index));
	lab_assert_consistent(lab, plot.pool);
	return plot;
}

static void assert_reported(struct lab *lab, const char *words)
{
	struct pool *pool = lab_open(lab, "a", OPEN_READ);
	struct check_report report;
	bool found = false;

	assert_ok(lab, check_run(pool, &report));
	pool_close(pool);
	for (uint64_t i = 0; i < MIN(report.problem_count, CHECK_PROBLEMS_LISTED); i++)
		found |= strstr(report.problems[i], words) != NULL;
	if (!found)
		fail_msg("check did not say \"%s\", but \"%s\"", words, report.problems[0]);
}

static void check_names_each_kind_of_inconsistency(void **state)
{
	for (size_t i = 0; i < ARRAY_SIZE(plantings); i++) {
		struct plot plot = make_plot(*state);

		assert_ok(plot.lab, plantings[i].plant(&plot));
		mapping_touch(plot.store->mapping, plot.extent);
		assert_ok(plot.lab, store_commit(plot.store));
		pool_close(plot.pool);
		assert_reported(plot.lab, plantings[i].words);
	}
}

static void members_that_overlap_keep_the_pool_from_being_written(void **state)
{
	const struct plot plot = make_plot(*state);
	struct pool *pool;

	plot.extent->members[0] = plot.store->mapping->metadata[0]->members[0];
	mapping_touch(plot.store->mapping, plot.extent);
	assert_ok(plot.lab, store_commit(plot.store));
	pool_close(plot.pool);
	assert_int_not_equal(lab_try_open(plot.lab, "a", OPEN_WRITE, &pool), 0);
	assert_contains(env_error(plot.lab->env).message, "cannot be read");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(check_names_each_kind_of_inconsistency),
		lab_test(members_that_overlap_keep_the_pool_from_being_written),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
