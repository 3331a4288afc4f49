#include "volume/usage.h"

#include <stdlib.h>

#include "paged/paged.h"
#include "volume/tree.h"

static int walk_map(struct pool *pool, struct volume *node, struct usage *usage)
{
	const struct viewers before = { usage->keepers, true };
	const struct viewers after = { usage->keepers, false };

	for (uint64_t stripe = 0;; stripe++) {
		struct map_entry entry;
		bool stays = true;
		bool was_seen = false;
		int err = map_next(pool->store, node->map, 0, &stripe, PAGED_INDEX_MAX, &entry);

		if (err || stripe == PAGED_INDEX_MAX)
			return err;
		if (entry.tag == STRIPE_ROW)
			err = tree_is_seen(pool, node, stripe, after, &stays);
		if (!err && !stays)
			err = tree_is_seen(pool, node, stripe, before, &was_seen);
		usage->rows += !err && was_seen;
		if (!err && was_seen && usage->visit)
			err = usage->visit(usage, pool,
					   (struct held_row){ node, stripe, entry.row });
		if (err)
			return err;
	}
}

int usage_walk(struct pool *pool, struct volume *const *nodes, size_t count, struct usage *usage)
{
	const struct viewers after = { usage->keepers, false };
	int err = nodes_require(pool);

	if (err)
		return err;
	const uint64_t visit = nodes_begin_visit(pool);

	for (size_t i = 0; i < count; i++)
		nodes[i]->is_doomed = true;
	/* What they see beyond a node that stays, that one sees too. */
	for (size_t i = 0; i < count; i++) {
		for (struct volume *node = nodes[i];
		     !err && node && node->visit != visit && !node_is_viewer(node, after);
		     node = node->base) {
			node->visit = visit;
			err = walk_map(pool, node, usage);
		}
	}
	for (size_t i = 0; i < count; i++)
		nodes[i]->is_doomed = false;
	return err;
}

int usage_of(struct pool *pool, struct volume *const *nodes, size_t count, uint64_t *bytes)
{
	struct usage usage = { .keepers = KINDS_KEPT | BIT(NODE_UNDO) };
	SCOPED_FREE struct volume **kept = calloc(count + 1, sizeof(struct volume *));
	size_t kept_count = 0;

	if (!kept)
		return fail_memory(pool->env);
	for (size_t i = 0; i < count; i++)
		if (node_is(nodes[i], KINDS_KEPT))
			kept[kept_count++] = nodes[i];
	if (kept_count > 0)
		usage.keepers = KINDS_KEPT;
	const int err = usage_walk(pool, kept_count ? kept : nodes, kept_count ? kept_count : count,
				   &usage);

	*bytes = usage.rows * store_stripe_bytes(pool->store);
	return err;
}

int usage_walk_undo(struct pool *pool, struct usage *usage)
{
	SCOPED_FREE struct volume **points = NULL;
	size_t count = 0;
	const int err = pool_has_trees(pool) ? nodes_load(pool) : 0;

	if (err || !pool_has_trees(pool))
		return err;
	for_each_node(node, pool) {
		if (node->kind != NODE_UNDO)
			continue;
		if (!vector_make_room(&points, count, sizeof(struct volume *)))
			return fail_memory(pool->env);
		points[count++] = node;
	}
	usage->keepers = KINDS_KEPT | BIT(NODE_INSTANT);
	return count > 0 ? usage_walk(pool, points, count, usage) : 0;
}

struct gathering {
	struct usage usage;
	struct undo_rows *rows;
};

static int gather(struct usage *usage, struct pool *pool, struct held_row row)
{
	struct undo_rows *rows = CONTAINER_OF(usage, struct gathering, usage)->rows;
	struct raid_extent *extent;
	uint32_t index;
	const int err =
		mapping_locate(pool->store->mapping, EXTENT_DATA, row.address, &extent, &index);

	if (err)
		return err;
	while (rows->extent_count <= extent->id) {
		if (!vector_make_room(&rows->counts, rows->extent_count, sizeof(*rows->counts)))
			return fail_memory(pool->env);
		rows->counts[rows->extent_count++] = 0;
	}
	rows->counts[extent->id]++;
	return ranges_add(&rows->addresses, row.address, 1) ? 0 : fail_memory(pool->env);
}

int undo_rows_find(struct pool *pool, struct undo_rows *rows)
{
	struct gathering gathering = { .usage.visit = gather, .rows = rows };
	const int err = usage_walk_undo(pool, &gathering.usage);

	ranges_normalise(&rows->addresses);
	return err;
}

void undo_rows_free(struct undo_rows *rows)
{
	ranges_free(&rows->addresses);
	free(rows->counts);
	*rows = (struct undo_rows){ 0 };
}
