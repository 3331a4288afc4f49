/*
 * What the nodes of a tree read, once every row is in one map. An entry that is lost from a map of
 * differences must not let the base show through, unless the counts prove that to be right.
 */
#include "repair/repair_steps.h"
#include "volume/scar.h"
#include "volume/tiers.h"
#include "volume/tree.h"

#define for_each_member(node, pool, number) \
	for_each_node_of_all(node, pool)    \
		if ((node)->tree == (number))

/* Calls `visit` for each node of the tree that can be read. */
static int count_tree(struct repairer *repairer, uint64_t tree, bool *flag,
		      int (*visit)(struct repairer *, const struct node_count *, bool *flag))
{
	int err = 0;

	for_each_member(root, repairer->pool, tree) {
		SCOPED_FREE struct node_count *counts = NULL;
		size_t count = 0;

		if (!err && !root->base)
			err = tiers_count_rows(repairer->pool, root, &counts, &count);
		for (size_t i = 0; !err && i < count; i++)
			if (!node_is_nameless(counts[i].node))
				err = visit(repairer, &counts[i], flag);
	}
	return err;
}

static int compare_count(struct repairer *repairer, const struct node_count *counted, bool *agrees)
{
	bool had_scar;
	const int err = scar_find(repairer->pool, counted->node, &had_scar);

	*agrees &= !had_scar && counted->node->inherited_tag == STRIPE_HOLE &&
		   counted->rows == counted->node->used_stripes;
	return err;
}

static bool lost_row_entries(const struct repair *repair)
{
	for (unsigned table = 0; table < ROW_TABLES; table++)
		if (repair_hit(repair, rows_object(table)))
			return true;
	return repair_hit(repair, OBJECT_ENVELOPES);
}

/*
 * With every row found, the entries that are lost were holes. Any of those that hid a row has left
 * some node with more rows than it counts.
 */
static int are_harmless(struct repairer *repairer, uint64_t tree, bool *are)
{
	*are = !lost_row_entries(repairer->repair) && !repair_hit(repairer->repair, OBJECT_SCARS) &&
	       !repairer->has_dropped_rows;
	for_each_owner_of(owner, repairer, tree)
		*are &= !owner->is_recovered && !owner->is_cut_off && owner->forfeited == 0;
	return *are ? count_tree(repairer, tree, are, compare_count) : 0;
}

static bool depends_on(const struct volume *node, const struct volume *top)
{
	while (node && node != top)
		node = node->base;
	return node != NULL;
}

/* Makes it a root, below which every stripe that no map has is lost. */
static int cut_off(struct repairer *repairer, struct volume *top)
{
	struct pool *pool = repairer->pool;
	int err = node_rebase(pool, top, NULL);

	for (uint64_t stripe = 0; !err; stripe++) {
		struct map_entry entry;

		err = map_next(repairer->store, top->map, 0, &stripe, PAGED_INDEX_MAX, &entry);
		if (err || stripe == PAGED_INDEX_MAX)
			break;
		if (entry.tag == STRIPE_UNSET)
			err = map_put(repairer->store, top->map, stripe, (struct map_entry){ 0 });
	}
	for_each_member(node, pool, top->tree) {
		if (node_is_nameless(node) || !depends_on(node, top))
			continue;
		node->inherited_tag = STRIPE_LOST;
		node->inherited_stripes = volume_stripes(node);
	}
	return err;
}

static int put(struct repairer *repairer, const struct volume *node, uint64_t stripe,
	       enum stripe_tag tag)
{
	return map_put(
		repairer->store, node->map, stripe,
		(struct map_entry){ .tag = tag, .birth = store_next_commit(repairer->store) });
}

/* No node of the tree reads past `end`. */
static int mark_unknown(struct repairer *repairer, const struct map_owner *owner, uint64_t end)
{
	struct volume *node = owner->volume;
	int err = 0;

	for (size_t i = 0; !err && i < owner->unknown.count; i++) {
		const struct range stripes = owner->unknown.items[i];
		const uint64_t last = MIN(range_end(stripes), end);

		if (last > stripes.offset_bytes + MARKED_STRIPES_MAX)
			return cut_off(repairer, node);
		for (uint64_t stripe = stripes.offset_bytes; !err && stripe < last; stripe++) {
			struct map_entry entry;

			err = map_get(repairer->store, node->map, stripe, &entry);
			if (!err && entry.birth == 0)
				err = put(repairer, node, stripe,
					  stripe < volume_stripes(node) ? STRIPE_LOST
									: STRIPE_HOLE);
		}
	}
	return err;
}

static int mark_doubts(struct repairer *repairer, uint64_t tree)
{
	bool is_harmless = true;
	uint64_t end = 0;
	int err = 0;

	for_each_owner_of(owner, repairer, tree)
		is_harmless &= !owner->volume || (owner->unknown.count == 0 && !owner->is_cut_off);
	if (is_harmless || (err = are_harmless(repairer, tree, &is_harmless)) || is_harmless)
		return err;
	for_each_member(node, repairer->pool, tree)
		end = node_is_nameless(node) ? end : MAX(end, volume_stripes(node));
	for_each_owner_of(owner, repairer, tree)
		if (!err && owner->volume)
			err = owner->is_cut_off ? cut_off(repairer, owner->volume)
						: mark_unknown(repairer, owner, end);
	repairer->pool->window_epoch++;
	return err;
}

/* It may grow again, and must then show zeros. */
static int hide_past_end(struct repairer *repairer, const struct volume *node)
{
	for (uint64_t stripe = volume_stripes(node);; stripe++) {
		struct map_entry entry;
		int err = volume_next_change(repairer->pool, node, 0, &stripe, PAGED_INDEX_MAX,
					     &entry);

		if (err || stripe == PAGED_INDEX_MAX)
			return err;
		if (entry.tag == STRIPE_HOLE)
			continue;
		repairer->pool->window_epoch++;
		if ((err = put(repairer, node, stripe, STRIPE_HOLE)))
			return err;
	}
	return 0;
}

static int settle_node(struct repairer *repairer, const struct node_count *counted,
		       bool *has_changed)
{
	struct volume *node = counted->node;
	int err = counted->past_end != UINT64_MAX ? hide_past_end(repairer, node) : 0;

	node->used_stripes = counted->rows;
	if (*has_changed && !volume_is_snapshot(node)) {
		node->changed_commit = store_next_commit(repairer->store);
		bitmap_set(repairer->repair->changed_volumes, node->id);
	}
	if (!err && (counted->has_losses || node->inherited_tag == STRIPE_LOST))
		err = scar_put(repairer->pool, node, 0);
	return err ? err : node_save(repairer->pool, node);
}

static int repair_tree(struct repairer *repairer, uint64_t tree)
{
	bool has_changed = false;
	int err = mark_doubts(repairer, tree);

	for_each_owner_of(owner, repairer, tree) {
		if (!owner->volume)
			continue;
		has_changed |= owner->is_changed || owner->is_cut_off || owner->unknown.count > 0;
		if (!err && owner->unknown.count > 0)
			err = repair_note(repairer->pool, repairer->repair,
					  "rebuilt the map of %s %s from the row table",
					  owner->volume->exists ? volume_noun(owner->volume)
								: "a hidden",
					  owner->volume->exists ? owner->volume->name : "snapshot");
	}
	/* Whatever nothing reads any more is then freed. */
	for_each_member(node, repairer->pool, tree)
		if (!err && node_is_nameless(node))
			err = tree_drop(repairer->pool, node);
	return err ? err : count_tree(repairer, tree, &has_changed, settle_node);
}

int repair_trees(struct repairer *repairer)
{
	uint64_t last = 0;
	int err = 0;

	repairer->pool->window_epoch++;
	for_each_owner(owner, repairer) {
		if (err || !owner->volume || !owner->volume->is_shared || owner->family == last)
			continue;
		last = owner->family;
		err = repair_tree(repairer, last);
	}
	return err;
}
