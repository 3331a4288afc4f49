/* Whose each volume map is, and what becomes of one whose owner is lost. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/units.h"
#include "repair/repair_steps.h"
#include "table/rows.h"
#include "volume/bases.h"
#include "volume/garbage.h"
#include "volume/node.h"

static int by_id(const void *a, const void *b)
{
	return compare_u64(((const struct created_object *)a)->id,
			   ((const struct created_object *)b)->id);
}

/* NULL unless it is a map. */
static const struct created_object *find_map(const struct repair *repair, uint64_t id)
{
	const struct created_object key = { .id = id };
	const struct created_object *object =
		repair->objects
			? bsearch(&key, repair->objects, repair->object_count, sizeof(key), by_id)
			: NULL;

	return object && object->kind == OBJECT_KIND_VOLUME_MAP ? object : NULL;
}

/* A map has one owner. A second is left without. */
static int add_owner(struct repairer *repairer, struct map_owner owner, bool *is_owned)
{
	const struct created_object *object = find_map(repairer->repair, owner.map);
	bool *taken = object ? &is_owned[object - repairer->repair->objects] : NULL;

	if (!vector_make_room(&repairer->owners, repairer->owner_count, sizeof(owner)))
		return fail_memory(repairer->pool->env);
	struct map_owner *added = &repairer->owners[repairer->owner_count++];

	*added = owner;
	added->first_lost = UINT64_MAX;
	added->is_missing = !taken || *taken;
	if (added->is_missing)
		return ranges_add(&added->unknown, 0, PAGED_INDEX_MAX)
			       ? 0
			       : fail_memory(repairer->pool->env);
	*taken = true;
	return repair_lost_entries(repairer, (struct paged){ owner.map, MAP_ENTRY_BYTES },
				   &added->unknown);
}

static int add_volumes(struct repairer *repairer, bool *is_owned)
{
	struct volume *volume = NULL;
	uint64_t dropped = 0;
	int err = volume_table_drop_impossible(repairer->pool, &dropped);

	repairer->volume_entries_are_lost =
		dropped > 0 || repair_hit(repairer->repair, OBJECT_VOLUMES);
	while (!err && !(err = volume_next(repairer->pool, &volume)) && volume)
		err = add_owner(repairer,
				(struct map_owner){ .map = volume->map,
						    .family = volume->tree,
						    .volume = volume },
				is_owned);
	return err;
}

static int add_nodes(struct repairer *repairer, bool *is_owned)
{
	uint64_t dropped = 0;
	int err = node_table_drop_impossible(repairer->pool, &dropped);

	for_each_node(node, repairer->pool)
		if (!err)
			err = add_owner(repairer,
					(struct map_owner){ .map = node->map,
							    .family = node->tree,
							    .volume = node },
					is_owned);
	if (err || (dropped == 0 && !repair_hit(repairer->repair, OBJECT_NODES)))
		return err;
	repairer->repair->lost_more = true;
	return repair_note(repairer->pool, repairer->repair,
			   "part of the table of snapshots is lost");
}

static int add_stages(struct repairer *repairer, bool *is_owned)
{
	for (struct stage_record record = { 0 };;) {
		int err = stage_record_next(repairer->pool, record.map + 1, &record);

		if (record.map == 0)
			return err;
		if (err == ERR_CORRUPT)
			err = stage_record_remove(repairer->pool, record.map);
		else if (!err)
			err = add_owner(repairer,
					(struct map_owner){ .map = record.map,
							    .family = record.family,
							    .is_stage = true },
					is_owned);
		if (err)
			return err;
	}
}

static int by_family(const void *a, const void *b)
{
	const struct map_owner *left = a;
	const struct map_owner *right = b;

	return left->family != right->family ? compare_u64(left->family, right->family)
					     : compare_u64(left->map, right->map);
}

static void sort_owners(struct repairer *repairer)
{
	if (repairer->owner_count > 1)
		qsort(repairer->owners, repairer->owner_count, sizeof(*repairer->owners),
		      by_family);
}

struct map_owner *repair_first_owner(const struct repairer *repairer, uint64_t family)
{
	size_t low = 0;

	for (size_t high = repairer->owner_count; low < high;) {
		const size_t middle = low + (high - low) / 2;

		if (repairer->owners[middle].family < family)
			low = middle + 1;
		else
			high = middle;
	}
	return low < repairer->owner_count ? &repairer->owners[low] : NULL;
}

int repair_list_owners(struct repairer *repairer)
{
	const struct repair *repair = repairer->repair;
	SCOPED_FREE bool *is_owned = calloc(repair->object_count + 1, sizeof(*is_owned));
	int err = is_owned ? add_volumes(repairer, is_owned) : fail_memory(repairer->pool->env);

	if (!err)
		err = add_nodes(repairer, is_owned);
	if (!err)
		err = add_stages(repairer, is_owned);
	for (size_t i = 0; !err && i < repair->object_count; i++)
		if (!is_owned[i] && repair->objects[i].kind == OBJECT_KIND_VOLUME_MAP)
			err = add_owner(repairer,
					(struct map_owner){ .map = repair->objects[i].id },
					is_owned);
	sort_owners(repairer);
	return err;
}

/* Its rows name their family. `*stripes` is as far as its entries go. */
static int survey_map(struct store *store, struct map_owner *owner, uint64_t *stripes)
{
	for (uint64_t stripe = 0;; stripe++) {
		struct map_entry entry;
		struct row_entry row = { 0 };
		int err = map_next(store, owner->map, 0, &stripe, PAGED_INDEX_MAX, &entry);

		if (!err && stripe == PAGED_INDEX_MAX)
			return 0;
		*stripes = stripe + 1;
		if (!err && entry.tag == STRIPE_ROW && owner->family == 0)
			err = row_get(store->tables, entry.row, &row);
		if (err && err != ERR_CORRUPT)
			return err;
		if (row.birth != 0 && row.stripe == stripe) {
			owner->family = row.family;
			owner->stripe_bytes = row.form.stripe_bytes;
			owner->is_encrypted = row.form.is_encrypted;
		}
	}
}

static int recover_volume(struct repairer *repairer, struct map_owner *owner, uint64_t stripes)
{
	struct volume fields = { .family = owner->family,
				 .map = owner->map,
				 .stripe_bytes = owner->stripe_bytes,
				 .size_bytes = stripes * owner->stripe_bytes };

	format_text(fields.name, sizeof(fields.name), "recovered-%016" PRIx64, owner->family);
	int err = repair_key_id(repairer, owner->family, owner->is_encrypted, &fields.key_id);

	if (!err)
		err = volume_insert(repairer->pool, &fields, LSS_ANY, &owner->volume);
	owner->is_recovered = owner->is_changed = true;
	return err ? err
		   : repair_note(
			     repairer->pool, repairer->repair,
			     "the name and exact size of a volume are lost; its data, %s in whole "
			     "stripes, is in volume %s",
			     size_text(fields.size_bytes).text, fields.name);
}

static bool is_possible(const struct repairer *repairer, uint32_t stripe_bytes)
{
	return format_is_possible(repairer->store,
				  (struct volume_format){ .stripe_bytes = stripe_bytes });
}

/* Any node of the tree tells, and so does any of its rows. */
static int find_stripe_bytes(struct repairer *repairer, uint64_t tree, uint32_t *stripe_bytes)
{
	struct tables *tables = repairer->store->tables;

	for_each_node_of_all(node, repairer->pool) {
		*stripe_bytes = node->stripe_bytes;
		if (node->tree == tree)
			return 0;
	}
	*stripe_bytes = store_stripe_bytes(repairer->store);
	for (uint64_t address = 0; store_has_feature(repairer->store, FEATURE_SHAPES); address++) {
		struct row_entry row;
		int err = row_next_anywhere(tables, &address);

		if (err || address == UINT64_MAX || (err = row_get(tables, address, &row)))
			return err;
		if (row.family == tree && is_possible(repairer, row.form.stripe_bytes)) {
			*stripe_bytes = row.form.stripe_bytes;
			break;
		}
	}
	return 0;
}

/* Its own node is lost. A nameless one keeps its place, and a new volume shows what it had. */
static int give_node(struct repairer *repairer, struct map_owner *owner, struct base_record record)
{
	uint32_t stripe_bytes = 0;
	int err = find_stripe_bytes(repairer, record.tree, &stripe_bytes);
	struct volume fields = { .kind = NODE_DELETED,
				 .tree = record.tree,
				 .size_bytes = VOLUME_BYTES_MAX,
				 .stripe_bytes = stripe_bytes,
				 .map = owner->map };

	if (err ||
	    (err = repair_key_id(repairer, record.tree, owner->is_encrypted, &fields.key_id)) ||
	    (err = node_insert(repairer->pool, &fields, &owner->volume)))
		return err;
	owner->family = record.tree;
	owner->is_recovered = owner->is_changed = true;
	owner->volume->base_map = record.base_map;
	return node_save(repairer->pool, owner->volume);
}

static bool is_tree(struct pool *pool, uint64_t family)
{
	for_each_node_of_all(node, pool)
		if (node->tree == family)
			return true;
	return false;
}

static int find_node(struct repairer *repairer, struct map_owner *owner)
{
	struct base_record record;
	const int err = base_record_get(repairer->store, owner->map, &record);

	/* Both records of its base may be lost. */
	if (!err && record.tree == 0 && repair_hit(repairer->repair, OBJECT_BASES) &&
	    (is_tree(repairer->pool, owner->family) ||
	     repair_hit(repairer->repair, OBJECT_NODES))) {
		record.tree = owner->family;
		owner->is_cut_off = record.tree != 0;
	}
	return err || record.tree == 0 ? err : give_node(repairer, owner, record);
}

/* They come in order of map, and a volume's is older than any stage of its family. */
static int place_stray(struct repairer *repairer, struct map_owner *owner)
{
	struct volume *namesake = NULL;
	uint64_t stripes = 0;
	int err = survey_map(repairer->store, owner, &stripes);

	if (err || (err = find_node(repairer, owner)) || owner->volume)
		return err;
	if (owner->family != 0)
		err = volume_lookup_family(repairer->pool, owner->family, &namesake);
	if (err)
		return err;
	if (repairer->volume_entries_are_lost && owner->family != 0 && !namesake &&
	    is_possible(repairer, owner->stripe_bytes) &&
	    stripes <= VOLUME_BYTES_MAX / owner->stripe_bytes)
		return recover_volume(repairer, owner, stripes);
	owner->is_stage = owner->is_changed = true;
	return 0;
}

int repair_stray_maps(struct repairer *repairer)
{
	int err = 0;

	for_each_owner(owner, repairer)
		if (!err && !owner->volume && !owner->is_stage)
			err = place_stray(repairer, owner);
	sort_owners(repairer);
	if (err || !repairer->volume_entries_are_lost)
		return err;
	repairer->repair->lost_more = true;
	return repair_note(
		repairer->pool, repairer->repair,
		"part of the table of volumes is lost; any of those that held no data are gone");
}

/* It may have been an unfinished pull, or a deleted volume that was half freed. */
bool repair_doubts_holes(const struct repairer *repairer)
{
	return repair_hit(repairer->repair, OBJECT_STAGES) ||
	       repairer->store->txn.head.roots.fixed_roots[OBJECT_COPY_FIRST].top.birth != 0;
}
