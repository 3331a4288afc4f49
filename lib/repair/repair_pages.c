/* Which metadata pages can still be read, and the page bitmap that follows from that. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/guard.h"
#include "mapping/mapping.h"
#include "paged/walk.h"
#include "pager/pager.h"
#include "repair/repair_steps.h"
#include "repair/sweep.h"

struct page_bitmaps {
	uint8_t *in_use;
	/* Invariant 2: the last commit points at these, and the repaired one will not. */
	uint8_t *held;
};

struct census {
	struct walk walk;
	struct repairer *repairer;
	/* By the id of a RAID extent. */
	struct page_bitmaps *bitmaps;
	/* Leaves are read several at a time. */
	struct page_ref refs[RUN_ROWS_MAX];
	struct lost_page places[RUN_ROWS_MAX];
	unsigned count;
};

static int add_lost(struct repairer *repairer, struct lost_page page)
{
	struct repair *repair = repairer->repair;

	if (!vector_make_room(&repair->lost, repair->lost_count, sizeof(page)))
		return fail_memory(repairer->pool->env);
	repair->lost[repair->lost_count++] = page;
	return 0;
}

static int read_batch(struct census *census)
{
	struct store *store = census->repairer->store;
	const uint8_t *pages[RUN_ROWS_MAX];
	int err = census->count ? pages_read(store->pager, census->refs, census->count, pages) : 0;

	for (unsigned i = 0; !err && i < census->count; i++) {
		const uint64_t address = census->refs[i].address;
		const uint32_t page = (uint32_t)(address % pages_per_extent(&store->geometry));
		const struct page_bitmaps *bitmaps =
			&census->bitmaps[address / pages_per_extent(&store->geometry)];

		if (!pages[i] || census->places[i].object == OBJECT_PAGE_BITMAP) {
			bitmap_clear(bitmaps->in_use, page);
			bitmap_set(bitmaps->held, page);
		}
		if (!pages[i])
			err = add_lost(census->repairer, census->places[i]);
	}
	census->count = 0;
	return err;
}

static int visit(struct walk *walk, struct page_ref ref, bool is_leaf)
{
	struct census *census = CONTAINER_OF(walk, struct census, walk);
	struct store *store = census->repairer->store;
	const struct lost_page place = { walk->cursor.object, walk->level, walk->cursor.leaf };
	struct raid_extent *extent;
	uint32_t page;
	int err = env_check_stop(store->env);

	if (err)
		return err;
	/* A pointer to nowhere, or to a page that is another's, is as good as lost. */
	if (mapping_locate(store->mapping, EXTENT_METADATA, ref.address, &extent, &page) != 0 ||
	    bitmap_test(census->bitmaps[extent->id].in_use, page)) {
		err = add_lost(census->repairer, place);
		return err ? err : WALK_SKIP;
	}
	bitmap_set(census->bitmaps[extent->id].in_use, page);
	extent->newest_birth = MAX(extent->newest_birth, ref.birth);
	census->refs[census->count] = ref;
	census->places[census->count++] = place;
	return is_leaf && census->count < RUN_ROWS_MAX ? 0 : read_batch(census);
}

static int list_objects(struct repairer *repairer)
{
	struct repair *repair = repairer->repair;

	for (uint64_t id = OBJECT_FIRST_CREATED;; id++) {
		struct object_root root;
		bool found;
		const int err = object_next_readable(repairer->store->objects, &id, &root, &found);

		if (err || !found)
			return err;
		if (!vector_make_room(&repair->objects, repair->object_count,
				      sizeof(*repair->objects)))
			return fail_memory(repairer->pool->env);
		repair->objects[repair->object_count++] =
			(struct created_object){ id, (enum object_kind)root.kind };
		repairer->store->txn.head.roots.next_object =
			MAX(repairer->store->txn.head.roots.next_object, id + 1);
	}
}

/* What the old bitmap has and no tree does was below a lost page, or leaked. */
static int find_orphans(struct repairer *repairer, struct raid_extent *extent,
			const struct page_bitmaps *bitmaps)
{
	const uint32_t pages = pages_per_extent(&repairer->store->geometry);
	const int err = pages_load_bitmap(repairer->store->pager, extent);

	for (uint32_t page = 0; !err && page < pages; page++) {
		if (!bitmap_test(extent->in_use, page) || bitmap_test(bitmaps->in_use, page) ||
		    bitmap_test(bitmaps->held, page))
			continue;
		bitmap_set(bitmaps->held, page);
		if (!ranges_add(&repairer->orphans, (uint64_t)extent->id * pages + page, 1))
			return fail_memory(repairer->pool->env);
	}
	return err == ERR_LOST || err == ERR_CORRUPT ? 0 : err;
}

/* Invariant 12: what a repair gives up does not come back with a drive. */
static int check_last_resort(const struct repairer *repairer)
{
	struct store *store = repairer->store;
	const struct repair *repair = repairer->repair;
	int err = 0;

	if (repair->lost_count > 0 && repair->lost[0].object == OBJECT_DIRECTORY &&
	    repair->lost[0].first_leaf == 0 && !store->txn.head.roots.has_fixed_roots)
		err = fail_guard(store->env, GUARD_ERASE, ERR_REFUSED,
				 "Export what an earlier commit can still give, with --read-only. "
				 "Then --allow erase leaves the pool empty.",
				 "the page that leads to every table of pool %s is lost",
				 store->txn.head.name);
	for_each_drive(index, store->array)
		if (!err && repair->lost_count > 0 && !store->txn.in_minority &&
		    drive_state_is_down(array_state(store->array, index)))
			return fail_guard(
				store->env, GUARD_UNREACHABLE, ERR_REFUSED,
				"Reconnect it. If it is lost for good, repeat with --allow "
				"unreachable.",
				"d%u is missing, and may hold what seems lost", index);
	return err;
}

static int take_census(struct census *census)
{
	struct repairer *repairer = census->repairer;
	struct store *store = repairer->store;
	const struct mapping *mapping = store->mapping;
	const size_t bitmap_bytes = divide_up(pages_per_extent(&store->geometry), 8);

	for (size_t i = 0; i < mapping->metadata_count; i++) {
		struct page_bitmaps *bitmaps = &census->bitmaps[mapping->metadata[i]->id];

		*bitmaps =
			(struct page_bitmaps){ calloc(bitmap_bytes, 1), calloc(bitmap_bytes, 1) };
		if (!bitmaps->in_use || !bitmaps->held)
			return fail_memory(store->env);
	}
	int err = walk_pages(store->objects, &census->walk);

	if (!err)
		err = read_batch(census);
	if (!err)
		err = list_objects(repairer);
	for (size_t i = 0; !err && i < mapping->metadata_count; i++)
		err = find_orphans(repairer, mapping->metadata[i],
				   &census->bitmaps[mapping->metadata[i]->id]);
	return err;
}

static int by_place(const void *a, const void *b)
{
	const struct lost_page *left = a;
	const struct lost_page *right = b;

	return left->object != right->object ? compare_u64(left->object, right->object)
					     : compare_u64(left->first_leaf, right->first_leaf);
}

static int start_anew(struct repairer *repairer, struct page_bitmaps *bitmaps)
{
	struct store *store = repairer->store;
	const struct repair *repair = repairer->repair;
	int err = 0;

	pages_restart_bitmaps(store->pager);
	for (size_t i = 0; i < store->mapping->metadata_count; i++) {
		struct raid_extent *extent = store->mapping->metadata[i];

		pages_set_bitmap(store->pager, extent, bitmaps[extent->id].in_use,
				 bitmaps[extent->id].held);
		bitmaps[extent->id] = (struct page_bitmaps){ 0 };
		extent->damaged = 0;
	}
	for (const struct lost_page *page = repair->lost;
	     !err && page && page < repair->lost + repair->lost_count; page++)
		if (page->object != OBJECT_PAGE_BITMAP)
			err = paged_forget(store->objects, page->object, page->level,
					   page->first_leaf);
	return err;
}

int repair_pages(struct repairer *repairer)
{
	struct store *store = repairer->store;
	struct repair *repair = repairer->repair;
	int err = prepare_for_walk(store);
	const size_t id_count = store->mapping->id_count;
	SCOPED_FREE struct page_bitmaps *bitmaps = calloc(id_count + 1, sizeof(*bitmaps));
	struct census census = { .walk = { .visit = visit, .skips_lost = true },
				 .repairer = repairer,
				 .bitmaps = bitmaps };

	if (!bitmaps)
		return fail_memory(store->env);
	if (!err)
		err = take_census(&census);
	/* The directory comes first, as the way to the others. */
	if (!err && repair->lost_count > 1)
		qsort(repair->lost, repair->lost_count, sizeof(*repair->lost), by_place);
	if (!err)
		err = check_last_resort(repairer);
	if (!err)
		err = start_anew(repairer, bitmaps);
	for (size_t id = 0; id < id_count; id++) {
		free(bitmaps[id].in_use);
		free(bitmaps[id].held);
	}
	return err;
}
