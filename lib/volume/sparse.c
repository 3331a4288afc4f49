#include "volume/sparse.h"

#include <stdlib.h>

#include "volume/stage.h"

/* Enough for an extent of any width, and for metadata to describe it. */
#define RELEASED_FOR_A_WRITE 4U

struct candidate {
	const struct raid_extent *extent;
	uint32_t live;
	bool is_whole;
	bool is_chosen;
};

static uint64_t shape_key(const struct raid_extent *extent)
{
	return (uint64_t)extent->chunk_bytes << 16 | (uint64_t)extent->k << 8 | extent->m;
}

static int by_gain(const void *a, const void *b)
{
	const struct candidate *left = a;
	const struct candidate *right = b;
	const int order = compare_u64((uint64_t)left->live * right->extent->rows,
				      (uint64_t)right->live * left->extent->rows);

	if (left->is_whole != right->is_whole)
		return left->is_whole ? 1 : -1;
	return order ? order : compare_u64(right->extent->id, left->extent->id);
}

static int by_shape(const void *a, const void *b)
{
	const int order = compare_u64(shape_key(((const struct candidate *)a)->extent),
				      shape_key(((const struct candidate *)b)->extent));

	return order ? order : by_gain(a, b);
}

static bool can_be_emptied(struct store *store, const struct candidate *candidate,
			   unsigned fill_max)
{
	const struct raid_extent *extent = candidate->extent;
	unsigned readable = 0;

	for (unsigned i = 0; i < extent_width(extent); i++)
		readable += array_read_level(store->array, extent->members[i].drive) != LEVEL_NEVER;
	return (candidate->live == 0 || (readable >= extent->k && extent->damaged == 0)) &&
	       extent->reserved == 0 &&
	       (uint64_t)candidate->live * 100 <= (uint64_t)extent->rows * fill_max;
}

/* They have one shape. */
static void choose_among(struct store *store, struct sparse_aim aim, struct candidate *candidates,
			 size_t count)
{
	const struct raid_extent *first = candidates[0].extent;
	const bool is_current = shape_has_layout(extent_shape(first), store_layout(store));
	const uint64_t needed =
		first->rows +
		(aim.keeps_reserve && is_current ? space_rewrite_reserve(store->mapping) + 1 : 0);
	uint64_t free_rows = 0;

	for (size_t i = 0; i < count; i++)
		free_rows += first->rows - candidates[i].live - candidates[i].extent->reserved;
	for (struct candidate *candidate = candidates; candidate < candidates + count;
	     candidate++) {
		candidate->is_chosen = (free_rows >= needed || candidate->live == 0) &&
				       can_be_emptied(store, candidate, aim.fill_max);
		free_rows -= candidate->is_chosen ? MIN(free_rows, first->rows) : 0;
	}
}

int sparse_choose(struct pool *pool, struct sparse_aim aim, struct sources *sources)
{
	struct mapping *mapping = pool->store->mapping;
	SCOPED_FREE struct candidate *candidates =
		calloc(mapping->data_extents + 1, sizeof(*candidates));
	size_t count = 0;
	int err = 0;

	*sources = (struct sources){ 0 };
	if (!candidates)
		return fail_memory(pool->env);
	for_each_raid_extent(extent, mapping) {
		const uint32_t discount =
			aim.discounted && extent->id < aim.discounted->extent_count
				? aim.discounted->counts[extent->id]
				: 0;

		/* One with no rows at all is released by the next commit. */
		if (extent->kind == EXTENT_DATA && extent->live > 0)
			candidates[count++] =
				(struct candidate){ extent,
						    extent->live - MIN(discount, extent->live),
						    mapping_is_whole(mapping, extent), false };
	}
	qsort(candidates, count, sizeof(*candidates), by_shape);
	for (size_t first = 0, end = 0; first < count; first = end) {
		while (end < count &&
		       shape_key(candidates[end].extent) == shape_key(candidates[first].extent))
			end++;
		choose_among(pool->store, aim, candidates + first, end - first);
	}
	qsort(candidates, count, sizeof(*candidates), by_gain);
	for (size_t i = 0; !err && i < count; i++)
		err = candidates[i].is_chosen
			      ? sources_add(pool->env, sources, candidates[i].extent)
			      : 0;
	return err;
}

uint64_t free_drive_extents(const struct store *store)
{
	uint64_t count = 0;

	for_each_drive(index, store->array)
		count += store->mapping->drives[index].free;
	return count;
}

/* Their jobs may be reading rows that are about to be freed, and would then "repair" them. */
static int await_stages(struct pool *pool)
{
	int err = 0;

	for (struct stage *stage = pool->stages; !err && stage; stage = stage->next)
		err = stage_is_mine(stage) ? conveyor_drain(&stage->conveyor) : 0;
	return err;
}

static int choose_for_a_write(struct pool *pool, struct sources *sources)
{
	const struct sparse_aim aim = { .fill_max = 100, .keeps_reserve = true };
	int err = sparse_choose(pool, aim, sources);

	if (err || sources->count == 0 || !pool->stages || (err = await_stages(pool)))
		return err;
	free(sources->items);
	return sparse_choose(pool, aim, sources);
}

int sparse_make_room(struct pool *pool, bool *has_made_room)
{
	struct store *store = pool->store;
	struct sources sources = { 0 };
	int err = store->holds == 0 && store->txn.writable && !store->txn.spoiled
			  ? choose_for_a_write(pool, &sources)
			  : 0;

	*has_made_room = false;
	if (!err && sources.count > 0)
		err = store_commit_essential(store);
	const uint64_t before = free_drive_extents(store);

	sources.count = MIN(sources.count, RELEASED_FOR_A_WRITE);
	if (!err && sources.count > 0) {
		err = rows_move_out(&(struct row_move){ .pool = pool }, &sources);
		err = err == ERR_POOL_FULL && !store->txn.spoiled ? 0 : err;
	}
	free(sources.items);
	*has_made_room = !err && free_drive_extents(store) > before;
	return err;
}
