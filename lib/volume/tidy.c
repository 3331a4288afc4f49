#include "volume/tidy.h"

#include "base/turns.h"
#include "paged/paged.h"
#include "volume/bases.h"
#include "volume/tree.h"

struct tidying {
	struct pool *pool;
	size_t page_limit;
	/* Entries looked at, so that a long pruning that frees nothing also comes in batches. */
	uint64_t steps;
	bool has_worked;
	/* Each entry is read before anything is written for it, so a failure there harms nothing.
	 */
	bool is_at_an_entry;
};

#define BATCH_STEPS_MAX 65536U

static bool is_spent(const struct tidying *work)
{
	return paged_dirty_pages(work->pool->store->objects) >= work->page_limit ||
	       work->steps >= BATCH_STEPS_MAX;
}

static int free_entry(struct pool *pool, const struct volume *node, uint64_t stripe,
		      struct map_entry entry)
{
	return entry.tag == STRIPE_ROW
		       ? row_free(pool->store->tables, entry.row, node->tree, stripe)
		       : 0;
}

/* `*stripe` is PAGED_INDEX_MAX past the last. */
static int next_entry(struct tidying *work, const struct volume *node, uint64_t *stripe,
		      struct map_entry *entry)
{
	/* Between two entries the tree is whole, so reads need not wait for the batch. */
	turns_let_in(work->pool->env->turns);
	const int err = map_next(work->pool->store, node->map, 0, stripe, PAGED_INDEX_MAX, entry);

	work->steps++;
	work->has_worked = true;
	work->is_at_an_entry = err || *stripe != PAGED_INDEX_MAX;
	work->pool->window_epoch++;
	return err;
}

static int clear(struct pool *pool, const struct volume *node, uint64_t stripe)
{
	return map_put(pool->store, node->map, stripe, (struct map_entry){ 0 });
}

static int destroy(struct pool *pool, struct volume *node, uint64_t map)
{
	int err = object_destroy(pool->store->objects, map);

	if (!err)
		err = base_record_put(pool->store, map, (struct base_record){ 0 });
	return err ? err : node_remove(pool, node);
}

/* A nameless node that is not the root, and has at most one dependant, gives that what it needs. */
static int dissolve(struct tidying *work, struct volume *node)
{
	struct pool *pool = work->pool;
	struct volume *heir = node->dependants;
	int err = 0;

	for (uint64_t stripe = 0; !err; stripe++) {
		struct map_entry entry;

		if (is_spent(work) || (err = next_entry(work, node, &stripe, &entry)))
			return err;
		if (stripe == PAGED_INDEX_MAX)
			break;
		err = heir ? tree_hand_down(pool, heir, stripe, &entry) : 0;
		if (!err)
			err = free_entry(pool, node, stripe, entry);
		if (!err)
			err = clear(pool, node, stripe);
	}
	if (!err && heir)
		err = node_rebase(pool, heir, node->base);
	if (!err && (node->kind == NODE_DELETED || !heir))
		err = tree_recheck(pool, node->base);
	return err ? err : destroy(pool, node, node->map);
}

static int prune(struct tidying *work, struct volume *node)
{
	struct pool *pool = work->pool;
	int err = 0;

	for (; !err; node->pruned_to++) {
		struct map_entry entry;
		bool is_seen;

		if (is_spent(work) || (err = next_entry(work, node, &node->pruned_to, &entry)))
			return err;
		if (node->pruned_to == PAGED_INDEX_MAX)
			break;
		err = tree_is_seen(pool, node, node->pruned_to, &is_seen);
		if (!err && !is_seen && !(err = free_entry(pool, node, node->pruned_to, entry)))
			err = clear(pool, node, node->pruned_to);
	}
	node->kind = err ? node->kind : NODE_FORK;
	if (!err)
		err = node_save(pool, node);
	return err ? err : tree_recheck(pool, node->base);
}

static struct volume *other_dependant(const struct volume *node, const struct volume *heir)
{
	return node->dependants == heir ? heir->next_dependant : node->dependants;
}

static int move_to_root(struct pool *pool, const struct volume *root, const struct volume *heir,
			uint64_t stripe, struct map_entry entry)
{
	const struct volume *other = other_dependant(root, heir);
	struct map_entry old;
	int err = map_get(pool->store, root->map, stripe, &old);

	if (!err && other)
		err = tree_hand_down(pool, other, stripe, &old);
	if (!err)
		err = free_entry(pool, root, stripe, old);
	if (!err)
		err = map_put(pool->store, root->map, stripe,
			      entry.tag == STRIPE_UNSET ? (struct map_entry){ 0 } : entry);
	return err ? err : clear(pool, heir, stripe);
}

/* The heir differs from the root in nothing any more. */
static int crown(struct pool *pool, struct volume *root, struct volume *heir)
{
	struct volume *other = other_dependant(root, heir);
	const uint64_t empty = heir->map;
	int err;

	heir->map = root->map;
	err = node_rebase(pool, heir, NULL);
	for (struct volume *dependant = heir->dependants, *next; !err && dependant;
	     dependant = next) {
		next = dependant->next_dependant;
		dependant->base_map = heir->map;
		err = node_save(pool, dependant);
	}
	if (!err && other)
		err = node_rebase(pool, other, heir);
	if (!err && root->kind == NODE_DELETED)
		err = tree_recheck(pool, heir);
	return err ? err : destroy(pool, root, empty);
}

/* Makes the root nameless, with at most one dependant besides the heir. */
static int clear_the_way(struct pool *pool, struct volume **root, struct volume *heir)
{
	struct volume *named = *root;
	struct volume *fork;
	int err = 0;

	if (!node_is_nameless(named)) {
		err = tree_succeed(pool, named, NODE_FORK, "", root);
		if (!err)
			err = tree_graft(pool, named, *root);
		fork = named;
	} else if (other_dependant(named, heir) &&
		   named->dependants->next_dependant->next_dependant) {
		err = tree_branch(pool, named, NODE_FORK, "", &fork);
	} else {
		return 0;
	}
	for (struct volume *dependant = err ? NULL : (*root)->dependants, *next; !err && dependant;
	     dependant = next) {
		next = dependant->next_dependant;
		if (dependant != heir && dependant != fork)
			err = node_rebase(pool, dependant, fork);
	}
	return err;
}

/* Moves the heir's entries to the root one by one, until it can take the root's place. */
static int turn(struct tidying *work, struct volume *root, struct volume *heir)
{
	int err = clear_the_way(work->pool, &root, heir);

	for (uint64_t stripe = 0; !err; stripe++) {
		struct map_entry entry;

		if (is_spent(work) || (err = next_entry(work, heir, &stripe, &entry)))
			return err;
		if (stripe == PAGED_INDEX_MAX)
			return crown(work->pool, root, heir);
		err = move_to_root(work->pool, root, heir, stripe, entry);
	}
	return err;
}

/* The first volume of each tree is brought to its root, unless another is there. */
static int turn_to(struct tidying *work, struct volume *volume)
{
	int err = 0;

	while (!err && volume->base && !is_spent(work)) {
		struct volume *heir = volume;

		while (heir->base->base)
			heir = heir->base;
		if (!volume_is_snapshot(heir->base))
			break;
		err = turn(work, heir->base, heir);
	}
	return err;
}

static bool is_in_use(const struct pool *pool, const struct volume *node)
{
	for (const struct instant *instant = pool->instants; instant; instant = instant->newer)
		if (instant->node == node)
			return true;
	return false;
}

/* Leaves go first, so that nothing is merged only to be freed. */
static int free_leaves(struct tidying *work, struct volume *node)
{
	int err = 0;

	if (node->kind == NODE_INSTANT && !is_in_use(work->pool, node))
		err = tree_drop(work->pool, node);
	while (!err && node && node_is_nameless(node) && !node->dependants && !is_spent(work)) {
		struct volume *base = node->base;

		err = dissolve(work, node);
		node = base;
	}
	return err;
}

static bool is_a_mere_link(const struct volume *node)
{
	return node_is_nameless(node) && (!node->dependants || !node->dependants->next_dependant);
}

static int settle(struct tidying *work, struct volume *node)
{
	int err = 0;

	if (!is_a_mere_link(node))
		return node->kind == NODE_DELETED ? prune(work, node) : 0;
	/* From the far end of a row of them, so that no entry is handed down twice. */
	while (node->dependants && is_a_mere_link(node->dependants))
		node = node->dependants;
	while (!err && node && is_a_mere_link(node) && !is_spent(work)) {
		struct volume *base = node->base;

		err = base || !node->dependants ? dissolve(work, node)
						: turn(work, node, node->dependants);
		node = base;
	}
	return err;
}

static bool has_retention(const struct volume *volume)
{
	return memcmp(&volume->retention, &(struct retention){ 0 }, sizeof(struct retention)) != 0;
}

/* A pool that has ceased to use the feature opens in the releases that lack it. */
static int give_up_feature(struct pool *pool)
{
	bool is_used = node_next(pool, NULL) != NULL;
	int err = 0;

	for_each_node_of_all(volume, pool) {
		if (err || volume_is_snapshot(volume))
			break;
		volume->is_shared = volume->base || volume->dependants ||
				    volume->tree != volume->family || has_retention(volume) ||
				    volume->mirrors_snapshots;
		is_used |= volume->is_shared;
		if (volume->is_shared)
			continue;
		volume->origin = volume->origin_commit = 0;
		err = base_record_put(pool->store, volume->map, (struct base_record){ 0 });
		if (!err)
			err = volume_save(pool, volume);
	}
	if (!err && !is_used)
		pool->store->txn.head.features.refusing &= ~FEATURE_SNAPSHOTS;
	return err;
}

/* One with lost metadata is left to `check --repair`, and holds up no other. */
static int try_on(struct tidying *work, struct volume *node,
		  int (*step)(struct tidying *, struct volume *))
{
	struct pool *pool = work->pool;

	work->is_at_an_entry = false;
	const int err = node->is_stuck || is_spent(work) ? 0 : step(work, node);

	if ((err != ERR_LOST && err != ERR_CORRUPT) || !work->is_at_an_entry ||
	    pool->store->txn.spoiled)
		return err;
	env_warn(pool->env, "cannot tidy the versions of a volume: %s",
		 env_error(pool->env).message);
	node->is_stuck = true;
	return 0;
}

static int make_a_pass(struct tidying *work)
{
	struct pool *pool = work->pool;
	int err = 0;

	for_each_node(node, pool)
		if (!err)
			err = try_on(work, node, free_leaves);
	for_each_node(node, pool)
		if (!err)
			err = try_on(work, node, settle);
	for (struct volume *volume = NULL; !err && (volume = volume_after(pool, volume));)
		err = try_on(work, volume, turn_to);
	return err;
}

int tidy_some(struct pool *pool, size_t page_limit)
{
	struct tidying work = { .pool = pool, .page_limit = page_limit, .has_worked = true };
	const struct error error = env_error(pool->env);
	int err = pool_has_trees(pool) ? nodes_load(pool) : 0;

	if (err)
		return err;
	/* A lost node may be the one that needs what would be freed. */
	if (!pool_has_trees(pool) || nodes_require(pool) != 0) {
		env_restore_error(pool->env, &error);
		pool->is_untidy = false;
		return 0;
	}
	while (!err && work.has_worked && !is_spent(&work)) {
		work.has_worked = false;
		err = make_a_pass(&work);
	}
	/* An entry may be on its way from one map to another. */
	pool->store->txn.spoiled |= err != 0;
	pool->is_untidy = !err && is_spent(&work);
	return err || pool->is_untidy ? err : give_up_feature(pool);
}
