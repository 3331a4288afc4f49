/* Metadata that is lost in every copy, or forged. */
#include "paged/cache.h"
#include "pager/pager.h"
#include "repair/rebuild.h"
#include "repair/scrub.h"
#include "support/lab.h"

#define VOLUME_BYTES 3000000U

struct search {
	struct walk walk;
	uint64_t object;
	bool is_leaf;
	struct page_ref found;
};

static int visit(struct walk *walk, struct page_ref ref, bool is_leaf)
{
	struct search *search = CONTAINER_OF(walk, struct search, walk);

	if (walk->cursor.object != search->object || is_leaf != search->is_leaf)
		return 0;
	search->found = ref;
	return WALK_STOP;
}

/* Spoils every copy of the object's first leaf, or of its top page. */
static void lose_page(struct lab *lab, uint64_t object, bool is_leaf)
{
	struct search search = { .walk.visit = visit, .object = object, .is_leaf = is_leaf };
	struct pool *pool = lab_open(lab, "a", OPEN_READ);
	struct raid_extent *extent = NULL;
	uint32_t index = 0;

	assert_ok(lab, walk_pages(pool->store->objects, &search.walk));
	assert_true(search.found.birth != 0);
	assert_ok(lab, mapping_locate(pool->store->mapping, EXTENT_METADATA, search.found.address,
				      &extent, &index));
	for (unsigned i = 0; i < extent_width(extent); i++)
		memory_corrupt(lab_drive(lab, "a", extent->members[i].drive),
			       extent_offset(&pool->store->geometry, extent->members[i].extent) +
				       (uint64_t)index * PAGE_BYTES,
			       1);
	pool_close(pool);
}

/* Returns the map of "w", which has more than one leaf. */
static uint64_t make_pool(struct lab *lab)
{
	lab_create(lab, "a", (struct lab_shape){ .drives = 6 });
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	lab_fill(lab, pool, "v", 1, VOLUME_BYTES);
	lab_fill(lab, pool, "w", 2, VOLUME_BYTES);
	const uint64_t map = lab_volume(lab, pool, "w")->map;

	upkeep_finish(pool, 0);
	return map;
}

/* After a drive is lost and rebuilt, "v" must outlast two more. */
static void assert_data_can_be_saved(struct lab *lab)
{
	struct move_report moved = { 0 };
	struct scrub_report scrubbed;

	lab_drive(lab, "a", 0)->absent = true;
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	assert_ok(lab, scrub_run(pool, &(struct scrub_plan){ .drive = NO_DRIVE }, &scrubbed));
	assert_true(scrubbed.findings.checked_bytes > 2 * (uint64_t)VOLUME_BYTES);
	losses_free(&scrubbed.findings.losses);
	assert_ok(lab, rebuild_run(pool, &(struct move_options){ 0 }, &moved));
	move_report_free(&moved);
	for_each_raid_extent(extent, pool->store->mapping)
		assert_true(extent->kind == EXTENT_METADATA || mapping_member_on(extent, 0) < 0);
	upkeep_finish(pool, 0);
	lab_drive(lab, "a", 1)->absent = lab_drive(lab, "a", 2)->absent = true;
	pool = lab_open(lab, "a", OPEN_READ);
	lab_assert_filled(lab, pool, "v", 1, VOLUME_BYTES);
	pool_close(pool);
}

static void a_lost_page_of_history_holds_up_nothing(void **state)
{
	make_pool(*state);
	lose_page(*state, OBJECT_HISTORY, true);
	assert_data_can_be_saved(*state);
}

static void a_lost_page_of_wear_counts_holds_up_nothing(void **state)
{
	make_pool(*state);
	lose_page(*state, OBJECT_COUNTERS, true);
	assert_data_can_be_saved(*state);
}

static void the_lost_map_of_one_volume_holds_up_no_other(void **state)
{
	lose_page(*state, make_pool(*state), false);
	assert_data_can_be_saved(*state);
}

static void a_volume_whose_map_is_lost_can_be_deleted(void **state)
{
	struct lab *lab = *state;

	lose_page(lab, make_pool(lab), true);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	assert_ok(lab, volume_delete(pool, lab_volume(lab, pool, "w")));
	assert_ok(lab, pool_commit(pool));
	assert_contains(lab->warning, "cannot free some unused space");
	lab_fill(lab, pool, "w", 3, 100);
	upkeep_finish(pool, 0);
}

static int pass_page(struct walk *walk, struct page_ref ref, bool is_leaf)
{
	return 0;
}

static void a_tree_that_points_at_one_page_again_and_again_is_refused(void **state)
{
	struct lab *lab = *state;
	uint8_t page[PAGE_BYTES] = { 0 };
	struct page_ref ref = { 0 };
	uint64_t index = 0;

	make_pool(lab);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);
	struct store *store = pool->store;
	const uint64_t last =
		(store->mapping->metadata[0]->id + 1ULL) * pages_per_extent(&store->geometry) - 1;

	for (unsigned level = 0; level < OBJECT_HEIGHT_MAX; level++) {
		for (unsigned slot = 0; level > 0 && slot < FANOUT; slot++)
			node_set_ref(page, slot, ref);
		assert_ok(lab, page_write(store->pager, last - level, page, &ref));
	}
	assert_ok(lab, pages_drain(store->pager));
	objects_drop_cache(store->objects);
	store->txn.head.roots.page_bitmap = (struct object_root){ ref, 1, OBJECT_HEIGHT_MAX };
	assert_int_equal(walk_pages(store->objects, &(struct walk){ .visit = pass_page }),
			 ERR_CORRUPT);
	assert_int_equal(paged_next(store->objects, (struct paged){ OBJECT_PAGE_BITMAP, 1 }, 0,
				    &index, PAGED_INDEX_MAX, page),
			 ERR_CORRUPT);
	assert_contains(env_error(lab->env).message, "the same pages");
	pool_close(pool);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(a_lost_page_of_history_holds_up_nothing),
		lab_test(a_lost_page_of_wear_counts_holds_up_nothing),
		lab_test(the_lost_map_of_one_volume_holds_up_no_other),
		lab_test(a_volume_whose_map_is_lost_can_be_deleted),
		lab_test(a_tree_that_points_at_one_page_again_and_again_is_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
