#include "volume/node.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/text.h"
#include "paged/paged.h"
#include "volume/bases.h"

#define NODE_ENTRY_BYTES 264U

static const struct paged node_entries = { OBJECT_NODES, NODE_ENTRY_BYTES };

struct node_table {
	bool loaded;
	/* Why some entries could not be read or linked, if so. */
	struct error damage;
	/* A slot is free if it is NULL, or its node has no map. */
	struct volume **slots;
	size_t slot_count;
	size_t first_free;
	/* Those whose slots have gone to others, to which a job may still point. */
	struct volume *former;
	uint64_t last_visit;
};

static bool is_free(const struct node_table *table, size_t slot)
{
	return slot >= table->slot_count || !table->slots[slot] || table->slots[slot]->map == 0;
}

static struct volume *next_from(const struct node_table *table, size_t slot)
{
	for (; table && slot < table->slot_count; slot++)
		if (!is_free(table, slot))
			return table->slots[slot];
	return NULL;
}

struct volume *node_next(const struct pool *pool, const struct volume *node)
{
	return next_from(pool->nodes, node ? node->id - VOLUMES_MAX + 1 : 0);
}

struct volume *node_next_of_all(struct pool *pool, const struct volume *node)
{
	struct volume *volume = NULL;

	if (node && volume_is_snapshot(node))
		return node_next(pool, node);
	do
		volume = volume_after(pool, volume ? volume : node);
	while (volume && !volume->is_shared);
	return volume ? volume : node_next(pool, NULL);
}

struct volume *node_by_id(const struct pool *pool, uint32_t id)
{
	return !pool->nodes || is_free(pool->nodes, id - VOLUMES_MAX)
		       ? NULL
		       : pool->nodes->slots[id - VOLUMES_MAX];
}

uint64_t nodes_begin_visit(struct pool *pool)
{
	return ++pool->nodes->last_visit;
}

const char *node_label(const struct volume *node)
{
	const char *at = node_is(node, KINDS_SNAPSHOT) ? strrchr(node->name, '@') : NULL;

	return at ? at + 1 : "";
}

void node_set_name(struct volume *node, const char *owner, const char *label)
{
	char name[FULL_NAME_SIZE];

	format_text(name, sizeof(name), "%s@%s", owner, label);
	copy_text(node->name, sizeof(node->name), name);
}

static int place(struct pool *pool, const struct volume *fields, struct volume **node)
{
	struct node_table *table = pool->nodes;
	const size_t index = fields->id - VOLUMES_MAX;

	while (table->slot_count <= index) {
		if (!vector_make_room(&table->slots, table->slot_count, sizeof(struct volume *)))
			return fail_memory(pool->env);
		table->slots[table->slot_count++] = NULL;
	}
	struct volume **slot = &table->slots[index];

	if (!*slot || (*slot)->family != fields->family) {
		struct volume *own = volume_obtain(&table->former, fields->family);

		if (!own)
			return fail_memory(pool->env);
		if (*slot) {
			(*slot)->next_by_name = table->former;
			table->former = *slot;
		}
		*slot = own;
	}
	**slot = *fields;
	(*slot)->is_shared = true;
	(*slot)->exists = node_is(fields, KINDS_SNAPSHOT);
	*node = *slot;
	return 0;
}

static bool decode(const struct store *store, const uint8_t *entry, struct volume *node)
{
	struct decoder in = decoder_of(entry, NODE_ENTRY_BYTES);
	char label[SNAPSHOT_NAME_SIZE];

	node->family = get_u64(&in);
	node->size_bytes = get_u64(&in);
	node->map = get_u64(&in);
	node->used_stripes = get_u64(&in);
	node->created_ms = get_u64(&in);
	node->changed_commit = get_u64(&in);
	node->inherited_stripes = get_u64(&in);
	node->tree = get_u64(&in);
	node->base_map = get_u64(&in);
	node->owner = get_u64(&in);
	node->version = get_u64(&in);
	node->taken_commit = get_u64(&in);
	node->origin = get_u64(&in);
	node->origin_commit = get_u64(&in);
	node->inherited_tag = (enum stripe_tag)get_u8(&in);
	node->kind = (enum node_kind)get_u8(&in);
	node->was_sent = get_u8(&in) != 0;
	node->level = get_u8(&in);
	node->stripe_bytes = get_u32(&in);
	node->key_id = get_u64(&in);
	node->gaps = get_u32(&in);
	get_text(&in, label, sizeof(label));
	node_set_name(node, "", label);
	if (node->kind == NODE_VOLUME || node->kind > NODE_DELETED ||
	    !format_is_possible(store, volume_format(node)))
		return false;
	return !in.overrun && node->family != 0 && node->tree != 0 &&
	       node->size_bytes <= VOLUME_BYTES_MAX && node->map >= OBJECT_FIRST_CREATED &&
	       node->used_stripes <= volume_stripes(node) &&
	       node->inherited_stripes <= volume_stripes(node) &&
	       node->inherited_tag <= STRIPE_LOST && node->inherited_tag != STRIPE_ROW &&
	       node_is(node, KINDS_SNAPSHOT) == (label[0] != '\0') && !strpbrk(label, "@/") &&
	       text_is_printable(label);
}

int node_save(struct pool *pool, const struct volume *node)
{
	uint8_t entry[NODE_ENTRY_BYTES];
	const struct base_record place = { node->tree, node->base_map };
	const int err = node->is_shared ? base_record_put(pool->store, node->map, place) : 0;

	if (err)
		return err;
	if (node->is_shared)
		pool->store->txn.head.features.refusing |= FEATURE_SNAPSHOTS;
	if (!volume_is_snapshot(node))
		return volume_save(pool, node);
	struct encoder out = encoder_of(entry, sizeof(entry));

	put_u64(&out, node->family);
	put_u64(&out, node->size_bytes);
	put_u64(&out, node->map);
	put_u64(&out, node->used_stripes);
	put_u64(&out, node->created_ms);
	put_u64(&out, node->changed_commit);
	put_u64(&out, node->inherited_stripes);
	put_u64(&out, node->tree);
	put_u64(&out, node->base_map);
	put_u64(&out, node->owner);
	put_u64(&out, node->version);
	put_u64(&out, node->taken_commit);
	put_u64(&out, node->origin);
	put_u64(&out, node->origin_commit);
	put_u8(&out, (uint8_t)node->inherited_tag);
	put_u8(&out, (uint8_t)node->kind);
	put_u8(&out, node->was_sent);
	put_u8(&out, node->level);
	put_u32(&out, node->stripe_bytes);
	put_u64(&out, node->key_id);
	put_u32(&out, node->gaps);
	put_text(&out, node_label(node));
	return paged_put(pool->store->objects, node_entries, node->id - VOLUMES_MAX, entry);
}

static void note_damage(struct pool *pool, const char *what, uint64_t id)
{
	if (fail_corrupt(pool->env, "the %s of node %" PRIu64 " of a volume's tree is impossible",
			 what, id))
		pool->nodes->damage = env_error(pool->env);
}

static int read_table(struct pool *pool)
{
	uint8_t entry[NODE_ENTRY_BYTES];

	for (uint64_t slot = 0;; slot++) {
		bool skipped = false;
		int err = paged_next_readable(pool->store->objects, node_entries, &slot,
					      (uint64_t)NODE_SLOTS, entry, &skipped);
		struct volume fields = { .id = (uint32_t)slot + VOLUMES_MAX };
		struct volume *node;

		if (skipped)
			pool->nodes->damage = env_error(pool->env);
		if (err || slot == (uint64_t)NODE_SLOTS)
			return err;
		if (decode(pool->store, entry, &fields))
			err = place(pool, &fields, &node);
		else
			note_damage(pool, "entry", fields.id);
		if (err)
			return err;
	}
}

static void attach(struct volume *node, struct volume *base)
{
	node->base = base;
	node->next_dependant = base ? base->dependants : NULL;
	if (base)
		base->dependants = node;
}

static void detach(struct volume *node)
{
	struct volume **link = node->base ? &node->base->dependants : NULL;

	while (link && *link != node)
		link = &(*link)->next_dependant;
	if (link)
		*link = node->next_dependant;
	attach(node, NULL);
}

/* Nodes in order of map, or of family. */
struct index {
	struct volume **nodes;
	size_t count;
};

static int by_map(const void *a, const void *b)
{
	return compare_u64((*(const struct volume *const *)a)->map,
			   (*(const struct volume *const *)b)->map);
}

static int by_family(const void *a, const void *b)
{
	return compare_u64((*(const struct volume *const *)a)->family,
			   (*(const struct volume *const *)b)->family);
}

static struct volume *search(const struct index *index, const struct volume *key,
			     int (*order)(const void *, const void *))
{
	struct volume **found =
		bsearch(&key, index->nodes, index->count, sizeof(struct volume *), order);

	return found ? *found : NULL;
}

/* A volume is either a leaf, or a root with one dependant. */
static bool may_depend(const struct volume *node, const struct volume *base)
{
	return base && base->tree == node->tree && base->stripe_bytes == node->stripe_bytes &&
	       base->key_id == node->key_id &&
	       (volume_is_snapshot(base) || (base->base_map == 0 && !base->dependants));
}

static void link_all(struct pool *pool, const struct index *index)
{
	qsort(index->nodes, index->count, sizeof(struct volume *), by_map);
	for (size_t i = 0; i < index->count; i++) {
		struct volume *node = index->nodes[i];
		struct volume *base =
			search(index, &(struct volume){ .map = node->base_map }, by_map);

		if (may_depend(node, base))
			attach(node, base);
		else if (node->base_map != 0)
			note_damage(pool, "base", node->id);
		if (i > 0 && node->map == index->nodes[i - 1]->map)
			note_damage(pool, "map", node->id);
	}
}

static void cut_circles(struct pool *pool, const struct index *index)
{
	const uint64_t first_visit = pool->nodes->last_visit + 1;

	for (size_t i = 0; i < index->count; i++) {
		const uint64_t visit = nodes_begin_visit(pool);
		struct volume *node = index->nodes[i];

		for (; node && node->visit < first_visit; node = node->base)
			node->visit = visit;
		if (node && node->visit == visit) {
			detach(node);
			note_damage(pool, "base", node->id);
		}
	}
}

static void name_all(struct pool *pool, const struct index *index)
{
	qsort(index->nodes, index->count, sizeof(struct volume *), by_family);
	for_each_node(node, pool) {
		const struct volume *owner =
			search(index, &(struct volume){ .family = node->owner }, by_family);

		if (owner && !volume_is_snapshot(owner) && owner->tree == node->tree)
			node_set_name(node, owner->name, node_label(node));
		else if (node->exists)
			note_damage(pool, "volume", node->id);
	}
}

static int link_table(struct pool *pool)
{
	SCOPED_FREE struct volume **nodes = NULL;
	size_t count = 0;

	for_each_node_of_all(node, pool) {
		if (!vector_make_room(&nodes, count, sizeof(struct volume *)))
			return fail_memory(pool->env);
		nodes[count++] = node;
		node->dependants = NULL;
		attach(node, NULL);
	}
	if (count > 0) {
		link_all(pool, &(struct index){ nodes, count });
		cut_circles(pool, &(struct index){ nodes, count });
		name_all(pool, &(struct index){ nodes, count });
	}
	return 0;
}

static void forget(struct volume *node)
{
	node->map = 0;
	node->exists = false;
}

int nodes_load(struct pool *pool)
{
	if (!pool->nodes)
		pool->nodes = calloc(1, sizeof(*pool->nodes));
	if (!pool->nodes)
		return fail_memory(pool->env);
	if (pool->nodes->loaded)
		return 0;
	const struct error error = env_error(pool->env);

	for_each_node(node, pool)
		forget(node);
	pool->nodes->first_free = 0;
	pool->window_epoch++;
	int err = volume_table_load(pool, &pool->nodes->damage);

	if (!err)
		err = read_table(pool);
	if (!err)
		err = link_table(pool);
	pool->nodes->loaded = !err;
	if (!err)
		env_restore_error(pool->env, &error);
	return err;
}

int nodes_require(struct pool *pool)
{
	const int err = nodes_load(pool);

	if (err || !pool->nodes->damage.code)
		return err;
	env_restore_error(pool->env, &pool->nodes->damage);
	return (int)pool->nodes->damage.code;
}

int node_insert(struct pool *pool, const struct volume *fields, struct volume **node)
{
	struct node_table *table = pool->nodes;
	struct volume new = *fields;

	while (!is_free(table, table->first_free))
		table->first_free++;
	if (table->first_free >= (size_t)NODE_SLOTS)
		return fail_hint(pool->env, ERR_REFUSED, "Delete some.",
				 "pool %s has too many snapshots and copies", pool_name(pool));
	new.id = (uint32_t)table->first_free + VOLUMES_MAX;
	new.family = random_next(&pool->env->random) | 1;
	new.base_map = 0;
	new.base = new.dependants = new.next_dependant = NULL;
	new.is_doomed = false;
	new.pruned_to = 0;
	const int err = place(pool, &new, node);

	return err ? err : node_save(pool, *node);
}

int node_remove(struct pool *pool, struct volume *node)
{
	const size_t slot = node->id - VOLUMES_MAX;

	detach(node);
	forget(node);
	pool->nodes->first_free = MIN(pool->nodes->first_free, slot);
	pool->window_epoch++;
	return paged_clear(pool->store->objects, node_entries, slot);
}

void node_detach(struct volume *node)
{
	detach(node);
	node->base_map = 0;
}

int node_rebase(struct pool *pool, struct volume *node, struct volume *base)
{
	detach(node);
	attach(node, base);
	node->base_map = base ? base->map : 0;
	node->is_shared = true;
	pool->window_epoch++;
	return node_save(pool, node);
}

int node_table_drop_impossible(struct pool *pool, uint64_t *dropped)
{
	uint8_t entry[NODE_ENTRY_BYTES];
	int err = pool->nodes ? node_table_reload(pool) : nodes_load(pool);

	for (uint64_t slot = 0; !err; slot++) {
		err = paged_next(pool->store->objects, node_entries, 0, &slot, (uint64_t)NODE_SLOTS,
				 entry);
		if (err || slot == (uint64_t)NODE_SLOTS)
			break;
		if (is_free(pool->nodes, slot)) {
			err = paged_clear(pool->store->objects, node_entries, slot);
			(*dropped)++;
		}
	}
	return err;
}

int node_table_reload(struct pool *pool)
{
	if (!pool->nodes)
		return 0;
	pool->nodes->loaded = false;
	return nodes_load(pool);
}

void node_table_destroy(struct node_table *table)
{
	if (!table)
		return;
	for (size_t slot = 0; slot < table->slot_count; slot++)
		free(table->slots[slot]);
	while (table->former) {
		struct volume *former = table->former;

		table->former = former->next_by_name;
		free(former);
	}
	free(table->slots);
	free(table);
}
