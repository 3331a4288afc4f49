#include "volume/usage.h"

#include <stdlib.h>

#include "volume/tiers.h"
#include "volume/use.h"

/* What a tier's marks say: that a viewer reads its stripes now, and that one still would. */
enum {
	SEEN_BEFORE,
	SEEN_AFTER
};

static bool stays_a_viewer(const struct volume *node, const void *usage)
{
	return !node->is_doomed && node_is(node, ((const struct usage *)usage)->keepers);
}

static int visit_rows(struct tiers *tiers, const struct tier *tier, uint64_t rows,
		      struct usage *usage)
{
	struct store *store = tiers->pool->store;
	int err = 0;

	if (!usage->visit && !store_has_feature(store, FEATURE_SHAPES)) {
		usage->bytes += (uint64_t)count_bits(rows) * tier->node->stripe_bytes;
		return 0;
	}
	for_each_bit(bit, rows) {
		struct held_row row = { tier->node, tiers->first + bit, 0 };
		struct map_entry entry;

		if (err || (err = map_get(store, tier->node->map, row.stripe, &entry)))
			break;
		row.address = entry.row;
		usage->bytes += row_data_bytes(store->tables, entry.row);
		err = usage->visit ? usage->visit(usage, tiers->pool, row) : 0;
	}
	return err;
}

static int walk_step(struct tiers *tiers, struct usage *usage)
{
	int err = 0;

	for (size_t i = tiers->count; !err && i-- > 0;) {
		struct tier *tier = &tiers->items[i];
		struct tier *base = &tiers->items[tier->base];

		tier->marks[SEEN_BEFORE] |= tier->is_edge || tier->node->is_doomed ? UINT64_MAX : 0;
		tier->marks[SEEN_AFTER] |= tier->is_edge ? UINT64_MAX : 0;
		base->marks[SEEN_BEFORE] |= tier->marks[SEEN_BEFORE] & ~tier->entries;
		base->marks[SEEN_AFTER] |= tier->marks[SEEN_AFTER] & ~tier->entries;
		err = visit_rows(tiers, tier,
				 tier->rows & tier->marks[SEEN_BEFORE] & ~tier->marks[SEEN_AFTER],
				 usage);
	}
	return err;
}

/* What they see beyond a node that stays, that one sees too. */
static int walk_around(struct pool *pool, struct volume *top, uint64_t visit, struct usage *usage)
{
	struct tiers tiers;

	while (top->base && !stays_a_viewer(top->base, usage))
		top = top->base;
	int err = tiers_begin(pool, top, stays_a_viewer, usage, &tiers);

	for (size_t i = 0; i < tiers.count; i++)
		tiers.items[i].node->visit = visit;
	while (!err && !(err = tiers_step(&tiers)) && tiers.first != UINT64_MAX)
		err = walk_step(&tiers, usage);
	free(tiers.items);
	return err;
}

int usage_walk(struct pool *pool, struct volume *const *nodes, size_t count, struct usage *usage)
{
	int err = nodes_require(pool);

	if (err)
		return err;
	const uint64_t visit = nodes_begin_visit(pool);

	for (size_t i = 0; i < count; i++)
		nodes[i]->is_doomed = true;
	for (size_t i = 0; !err && i < count; i++)
		if (nodes[i]->visit != visit)
			err = walk_around(pool, nodes[i], visit, usage);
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

	*bytes = usage.bytes;
	return err;
}

bool undo_point_can_go(struct pool *pool, const struct volume *node)
{
	return node->kind == NODE_UNDO && !use_is_open(pool, node) && !use_is_cloned(pool, node);
}

int usage_walk_undo(struct pool *pool, struct usage *usage)
{
	SCOPED_FREE struct volume **points = NULL;
	size_t count = 0;
	const int err = pool_has_trees(pool) ? nodes_load(pool) : 0;

	if (err || !pool_has_trees(pool))
		return err;
	for_each_node(node, pool) {
		if (!undo_point_can_go(pool, node))
			continue;
		if (!vector_make_room(&points, count, sizeof(struct volume *)))
			return fail_memory(pool->env);
		points[count++] = node;
	}
	usage->keepers = KINDS_READ;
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
