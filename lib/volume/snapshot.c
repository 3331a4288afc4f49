#include "volume/snapshot.h"

#include <stdlib.h>
#include <time.h>

#include "base/text.h"
#include "volume/chain.h"
#include "volume/difference.h"
#include "volume/garbage.h"
#include "volume/instant.h"
#include "volume/scar.h"
#include "volume/tree.h"
#include "volume/use.h"

/* What a name may gain, so as to differ from another. */
#define NUMBER_BYTES_MAX 8U

int snapshot_parse(struct pool *pool, const char *word, struct reference *reference)
{
	const char *at = strrchr(word, '@');
	char name[FULL_NAME_SIZE];

	*reference = (struct reference){ 0 };
	const int err = at ? volume_lookup(pool, word, &reference->volume) : 0;

	if (err || reference->volume)
		return err;
	if (!at || at == word)
		return volume_find(pool, word, &reference->volume);
	format_text(name, sizeof(name), "%.*s", (int)MIN(at - word, VOLUME_NAME_SIZE), word);
	reference->label = at + 1;
	return volume_find(pool, name, &reference->volume);
}

static bool belongs_to(const struct volume *node, const struct volume *volume)
{
	return node->exists && (!volume || node->owner == volume->family);
}

int snapshot_lookup(struct pool *pool, const struct volume *volume, const char *label,
		    struct volume **snapshot)
{
	const int err = volume->is_shared ? nodes_load(pool) : 0;

	*snapshot = NULL;
	if (err || !volume->is_shared)
		return err;
	for_each_node(node, pool) {
		if (belongs_to(node, volume) && strcmp(node_label(node), label) == 0) {
			*snapshot = node;
			return 0;
		}
	}
	return nodes_require(pool);
}

int snapshot_lookup_family(struct pool *pool, uint64_t family, struct volume **found)
{
	int err = volume_lookup_family(pool, family, found);

	if (err || *found || !pool_has_trees(pool) || (err = nodes_load(pool)))
		return err;
	for_each_node(node, pool)
		if (node->exists && node->family == family)
			*found = node;
	return 0;
}

int snapshot_find_any(struct pool *pool, const char *word, struct volume **found)
{
	struct reference reference;
	int err = snapshot_parse(pool, word, &reference);

	*found = reference.volume;
	if (err || !reference.label)
		return err;
	err = snapshot_lookup(pool, reference.volume, reference.label, found);
	if (err || *found)
		return err;
	return fail_hint(pool->env, ERR_NOT_FOUND, "`mraid snapshot list` shows its snapshots.",
			 "volume '%s' has no snapshot '%.300s'", reference.volume->name,
			 reference.label);
}

int snapshot_find(struct pool *pool, const char *word, struct volume **snapshot)
{
	const int err = snapshot_find_any(pool, word, snapshot);

	if (err || volume_is_snapshot(*snapshot))
		return err;
	return fail_hint(pool->env, ERR_USAGE,
			 "Give VOLUME@NAME. `mraid snapshot list` shows the snapshots.",
			 "'%s' is a volume, not a snapshot", word);
}

static int by_age(const void *a, const void *b)
{
	const struct volume *left = *(const struct volume *const *)a;
	const struct volume *right = *(const struct volume *const *)b;

	/* Within a commit, slots are given out in order. */
	return left->taken_commit != right->taken_commit
		       ? compare_u64(left->taken_commit, right->taken_commit)
		       : compare_u64(left->id, right->id);
}

int snapshots_list(struct pool *pool, const struct volume *volume, uint64_t kinds,
		   struct snapshots *list)
{
	*list = (struct snapshots){ 0 };
	if (volume ? !volume->is_shared : !pool_has_trees(pool))
		return 0;
	const int err = nodes_require(pool);

	if (err)
		return err;
	for_each_node(node, pool) {
		if (!belongs_to(node, volume) || !node_is(node, kinds))
			continue;
		if (!vector_make_room(&list->items, list->count, sizeof(struct volume *)))
			return fail_memory(pool->env);
		list->items[list->count++] = node;
	}
	if (list->count > 1)
		qsort(list->items, list->count, sizeof(struct volume *), by_age);
	return 0;
}

int snapshot_check_name(struct env *env, const char *label)
{
	if (label[0] && strlen(label) < SNAPSHOT_NAME_SIZE && !strpbrk(label, "@/") &&
	    text_is_printable(label))
		return 0;
	return fail_hint(
		env, ERR_USAGE,
		"A name is 1 to 127 bytes of UTF-8, without '@', '/' or control characters.",
		"'%.300s' cannot be the name of a snapshot", label);
}

static int find_namesake(struct pool *pool, const struct volume *volume, const char *label,
			 struct volume **other)
{
	struct volume named = { .kind = NODE_MANUAL };
	const int err = snapshot_lookup(pool, volume, label, other);

	node_set_name(&named, volume->name, label);
	/* Such a volume would hide it. */
	return err || *other ? err : volume_lookup(pool, named.name, other);
}

int snapshot_free_name(struct pool *pool, struct volume *const *volumes, size_t count,
		       const char *wanted, struct snapshot_name *name)
{
	char stem[SNAPSHOT_NAME_SIZE - NUMBER_BYTES_MAX];
	int err = 0;

	copy_text(stem, sizeof(stem), wanted);
	copy_text(name->text, sizeof(name->text), wanted);
	for (size_t i = 0, number = 2; !err && i < count;) {
		struct volume *namesake;

		err = find_namesake(pool, volumes[i], name->text, &namesake);
		i = namesake ? 0 : i + 1;
		if (namesake)
			format_text(name->text, sizeof(name->text), "%s-%zu", stem, number++);
	}
	return err;
}

int snapshot_default_name(struct pool *pool, struct volume *const *volumes, size_t count,
			  const char *prefix, struct snapshot_name *name)
{
	const time_t seconds = (time_t)(env_wall_ms(pool->env) / MS_PER_S);
	struct short_text now = { "unknown" };
	struct snapshot_name wanted;
	struct tm parts;

	if (gmtime_r(&seconds, &parts) && !strftime(now.text, sizeof(now.text), "%FT%TZ", &parts))
		now = (struct short_text){ "unknown" };
	format_text(wanted.text, sizeof(wanted.text), "%s%s", prefix, now.text);
	return snapshot_free_name(pool, volumes, count, wanted.text, name);
}

static int check_unused(struct pool *pool, const struct volume *volume, const char *label)
{
	struct volume *other = NULL;
	int err = snapshot_check_name(pool->env, label);

	if (!err)
		err = find_namesake(pool, volume, label, &other);
	if (!err && other)
		return fail_hint(pool->env, ERR_EXISTS, "Choose another name.",
				 "%s '%s' already exists in pool %s", volume_noun(other),
				 other->name, pool_name(pool));
	return err;
}

static int check_complete(struct pool *pool, const struct volume *volume)
{
	if (volume->inherited_tag != STRIPE_UNFETCHED)
		return 0;
	return fail_hint(pool->env, ERR_REFUSED, "`mraid clone run` finishes it.",
			 "volume '%s' is still being pulled from another pool", volume->name);
}

int snapshot_check_new(struct pool *pool, const struct volume *volume, const char *label)
{
	size_t count = 0;
	int err = check_complete(pool, volume);

	if (err || (err = check_unused(pool, volume, label)) || (err = nodes_require(pool)))
		return err;
	for_each_node(node, pool)
		count += node->exists;
	if (count < SNAPSHOTS_MAX)
		return 0;
	return fail_hint(pool->env, ERR_REFUSED, "`mraid snapshot delete` makes room for more.",
			 "pool %s has %u snapshots, which is the most", pool_name(pool),
			 SNAPSHOTS_MAX);
}

static int spoil_on(struct pool *pool, int err)
{
	pool->store->txn.spoiled |= err != 0;
	return err;
}

int snapshot_create(struct pool *pool, struct volume *volume, enum node_kind kind,
		    const char *label, struct volume **snapshot)
{
	int err = snapshot_check_new(pool, volume, label);

	if (err || (err = store_check_writable(pool->store)))
		return err;
	err = tree_freeze(pool, volume, kind, label, snapshot);
	return spoil_on(pool, err ? err : scar_pass(pool, volume, *snapshot));
}

int snapshot_rename(struct pool *pool, struct volume *snapshot, const char *label)
{
	struct volume *volume = NULL;
	int err = nodes_require(pool);

	if (err || (err = volume_lookup_family(pool, snapshot->owner, &volume)) ||
	    (err = check_unused(pool, volume, label)) || (err = store_check_writable(pool->store)))
		return err;
	node_set_name(snapshot, volume->name, label);
	snapshot->kind = NODE_MANUAL;
	snapshot->was_sent = snapshot->has_arrived = false;
	return node_save(pool, snapshot);
}

void snapshots_follow_volume(struct pool *pool, const struct volume *volume)
{
	for_each_node(node, pool)
		if (belongs_to(node, volume))
			node_set_name(node, volume->name, node_label(node));
}

int snapshot_delete(struct pool *pool, struct volume *snapshot)
{
	int err = nodes_require(pool);

	if (err || (err = store_check_writable(pool->store)))
		return err;
	if (use_is_cloned(pool, snapshot))
		return fail_hint(pool->env, ERR_REFUSED, "`mraid clone run` finishes that.",
				 "snapshot '%s' is the source of an unfinished clone",
				 snapshot->name);
	pool->freeing = true;
	return spoil_on(pool, tree_drop(pool, snapshot));
}

int snapshot_set_retention(struct pool *pool, struct volume *volume, struct retention retention)
{
	int err = nodes_require(pool);

	if (err || (err = store_check_writable(pool->store)))
		return err;
	volume->retention = retention;
	volume->is_shared = true;
	pool->has_garbage = pool->is_untidy = true;
	return node_save(pool, volume);
}

static int delete_from_tree(struct pool *pool, struct volume *volume)
{
	struct volume *remains;
	int err = nodes_require(pool);

	if (err)
		return err;
	for_each_node(node, pool)
		if (!err && belongs_to(node, volume))
			err = tree_drop(pool, node);
	return spoil_on(pool, err ? err : tree_succeed(pool, volume, NODE_DELETED, "", &remains));
}

int volume_delete(struct pool *pool, struct volume *volume)
{
	const struct stage_record garbage = { .map = volume->map,
					      .state = STAGE_GARBAGE,
					      .family = volume->tree };
	int err = store_check_writable(pool->store);

	if (!err)
		err = volume->is_shared ? delete_from_tree(pool, volume)
					: stage_record_put(pool, &garbage);
	if (!err)
		err = volume_unlink(pool, volume);
	pool->freeing |= !err;
	return err;
}

int snapshot_copy(struct pool *pool, struct volume *source, const char *name, uint32_t lss,
		  struct volume **copy)
{
	struct volume fields = { .family = random_next(&pool->env->random) | 1,
				 .tree = source->tree,
				 .stripe_bytes = source->stripe_bytes,
				 .level = source->level,
				 .key_id = source->key_id,
				 .is_shared = true };
	struct volume *base = source;
	int err = volume_check_new(pool, name, lss);

	if (err || (err = check_complete(pool, source)) || (err = nodes_require(pool)) ||
	    (err = map_create(pool->store, &fields.map)))
		return err;
	node_take_content(&fields, source);
	copy_text(fields.name, sizeof(fields.name), name);
	if (!volume_is_snapshot(source))
		err = tree_freeze(pool, source, NODE_FORK, "", &base);
	if (!err)
		err = volume_insert(pool, &fields, lss, copy);
	if (!err)
		err = node_rebase(pool, *copy, base);
	return spoil_on(pool, err ? err : scar_pass(pool, source, *copy));
}

/* For a mirror, the stripe has changed now. To the others that share it, a later birth is harmless.
 */
static int touch(struct pool *pool, const struct volume *volume, uint64_t stripe)
{
	struct held_entry held;
	const int err = chain_get(pool, volume, stripe, &held);

	if (err)
		return err;
	if (held.entry.birth == 0) {
		held.map = volume->map;
		held.entry.tag =
			stripe < volume->inherited_stripes ? volume->inherited_tag : STRIPE_HOLE;
	}
	held.entry.birth = store_next_commit(pool->store);
	return map_put(pool->store, held.map, stripe, held.entry);
}

static int move_onto(struct pool *pool, struct volume *volume, struct volume *snapshot,
		     const struct ranges *stripes)
{
	struct volume *remains;
	int err = instants_hold(pool, volume);

	if (!err)
		err = tree_succeed(pool, volume, NODE_DELETED, "", &remains);
	node_take_content(volume, snapshot);
	volume->changed_commit = volume->origin_commit = store_next_commit(pool->store);
	volume->origin = snapshot->kind == NODE_UNDO ? 0 : snapshot->version;
	if (!err)
		err = tree_graft(pool, volume, snapshot);
	for (size_t i = 0; i < stripes->count; i++)
		for (uint64_t stripe = stripes->items[i].offset_bytes;
		     !err && stripe < range_end(stripes->items[i]); stripe++)
			err = touch(pool, volume, stripe);
	pool->window_epoch++;
	return spoil_on(pool, err ? err : scar_pass(pool, snapshot, volume));
}

int snapshot_roll_back(struct pool *pool, struct volume *volume, struct volume *snapshot)
{
	struct ranges stripes = { 0 };
	int err = store_check_writable(pool->store);

	if (!err)
		err = difference_of_entries(pool, volume, snapshot, &stripes);
	if (!err && (stripes.count > 0 || volume->size_bytes != snapshot->size_bytes ||
		     volume->gaps != snapshot->gaps))
		err = move_onto(pool, volume, snapshot, &stripes);
	ranges_free(&stripes);
	return err;
}
