/* Makes trees of the maps again: each node gets its base, and each snapshot a volume. */
#include <inttypes.h>

#include "repair/repair_steps.h"
#include "volume/snapshot.h"
#include "volume/tree.h"

/* What depended on the map that is gone depends on its replacement, of which nothing is known. */
static int replace_missing_map(struct repairer *repairer, struct map_owner *owner)
{
	const uint64_t missing = owner->map;
	int err = map_create(repairer->store, &owner->map);

	owner->is_missing = false;
	owner->volume->map = owner->map;
	for_each_owner_of(other, repairer, owner->family) {
		if (err || !other->volume || other->volume->base_map != missing)
			continue;
		other->volume->base_map = owner->map;
		err = node_save(repairer->pool, other->volume);
	}
	return err ? err : node_save(repairer->pool, owner->volume);
}

int repair_links(struct repairer *repairer)
{
	struct pool *pool = repairer->pool;
	int err = 0;

	for_each_owner(owner, repairer)
		if (!err && owner->volume && owner->is_missing)
			err = replace_missing_map(repairer, owner);
	if (!err)
		err = node_table_reload(pool);
	for_each_owner(owner, repairer) {
		struct volume *node = owner->volume;

		if (err || !node || !node->is_shared)
			continue;
		owner->is_cut_off |= node->base_map != 0 && !node->base;
		node->base_map = node->base ? node->base_map : 0;
		/* This also mends the second record of its base. */
		err = node_save(pool, node);
	}
	return err;
}

static int find_extent(struct pool *pool, const struct volume *node, uint64_t *stripes)
{
	*stripes = 0;
	for (uint64_t stripe = 0;; stripe++) {
		struct map_entry entry;
		const int err =
			volume_next_change(pool, node, 0, &stripe, volume_stripes(node), &entry);

		if (err || stripe == volume_stripes(node))
			return err;
		*stripes = entry.tag == STRIPE_HOLE ? *stripes : stripe + 1;
	}
}

/* The volume that a tree began with has the tree's number, and is its root if it is still there. */
static int choose_family(struct pool *pool, const struct volume *node, uint64_t *family)
{
	struct volume *namesake = NULL;
	const int err = volume_lookup_family(pool, node->tree, &namesake);

	*family = node->base || namesake ? random_next(&pool->env->random) | 1 : node->tree;
	return err;
}

static int show_as_volume(struct repairer *repairer, struct volume *node, uint64_t family,
			  struct volume **volume)
{
	struct pool *pool = repairer->pool;
	struct volume fields = { .family = family,
				 .tree = node->tree,
				 .is_shared = true,
				 .stripe_bytes = node->stripe_bytes,
				 .level = node->level,
				 .key_id = node->key_id,
				 .gaps = node->gaps,
				 .size_bytes = node->size_bytes,
				 .inherited_tag = node->inherited_tag,
				 .inherited_stripes = node->inherited_stripes };
	uint64_t stripes = 0;
	int err = node_is_nameless(node) ? find_extent(pool, node, &stripes) : 0;

	if (node_is_nameless(node)) {
		fields.size_bytes = stripes * node->stripe_bytes;
		fields.inherited_tag = repair_doubts_holes(repairer) ? STRIPE_LOST : STRIPE_HOLE;
		fields.inherited_stripes = stripes;
	}
	format_text(fields.name, sizeof(fields.name), "recovered-%016" PRIx64, family);
	if (err || (err = map_create(repairer->store, &fields.map)) ||
	    (err = volume_insert(pool, &fields, LSS_ANY, volume)) ||
	    (err = node_rebase(pool, *volume, node)))
		return err;
	return repair_note(
		pool, repairer->repair,
		"the name and exact size of a volume or a snapshot are lost; its data, %s "
		"in whole stripes, is in volume %s",
		size_text(fields.size_bytes).text, fields.name);
}

/* Its volume's entry is lost. A volume that stands in for that has the snapshot's content. */
static int rehome(struct repairer *repairer, struct volume *snapshot)
{
	struct volume *volume;
	int err = volume_lookup_family(repairer->pool, snapshot->owner, &volume);

	if (err || (volume && volume->is_shared && volume->tree == snapshot->tree))
		return err;
	if (volume || snapshot->owner == 0)
		snapshot->owner = random_next(&repairer->pool->env->random) | 1;
	err = show_as_volume(repairer, snapshot, snapshot->owner, &volume);
	return err ? err : node_save(repairer->pool, snapshot);
}

int repair_names(struct repairer *repairer)
{
	struct pool *pool = repairer->pool;
	int err = 0;

	for_each_owner(owner, repairer) {
		struct volume *volume;
		uint64_t family;

		if (err || !owner->is_recovered || !volume_is_snapshot(owner->volume))
			continue;
		repairer->repair->lost_more = true;
		if (!(err = choose_family(pool, owner->volume, &family)))
			err = show_as_volume(repairer, owner->volume, family, &volume);
	}
	for_each_node(node, pool)
		if (!err && node->exists)
			err = rehome(repairer, node);
	return err ? err : node_table_reload(pool);
}
