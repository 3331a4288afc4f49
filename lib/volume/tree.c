#include "volume/tree.h"

#include "volume/chain.h"

/* Any commit would do: to nobody is it a change. */
#define UNSET_ENTRY ((struct map_entry){ .tag = STRIPE_UNSET, .birth = 1 })

/* Moves `*node` to the first of itself and its later siblings that falls through, or to NULL. */
static int first_sharer(struct pool *pool, uint64_t stripe, struct volume **node)
{
	for (; *node; *node = (*node)->next_dependant) {
		struct map_entry entry;
		const int err = map_get(pool->store, (*node)->map, stripe, &entry);

		if (err || entry.birth == 0)
			return err;
	}
	return 0;
}

static int find_next_sharer(struct pool *pool, const struct volume *top, const struct volume *at,
			    uint64_t stripe, struct volume **node)
{
	int err;

	*node = at->dependants;
	while (!(err = first_sharer(pool, stripe, node)) && !*node && at != top) {
		*node = at->next_dependant;
		at = at->base;
	}
	return err;
}

int tree_next_sharer(struct pool *pool, const struct volume *top, uint64_t stripe,
		     struct volume **node)
{
	return find_next_sharer(pool, top, *node, stripe, node);
}

int tree_find_holder(struct pool *pool, struct volume *node, uint64_t stripe,
		     struct volume **holder)
{
	struct held_entry held = { 0 };
	int err = node->is_shared ? nodes_require(pool) : 0;

	if (!err)
		err = chain_get(pool, node, stripe, &held);
	for (*holder = node; held.entry.birth != 0 && (*holder)->map != held.map;)
		*holder = (*holder)->base;
	return err;
}

int tree_is_seen(struct pool *pool, const struct volume *node, uint64_t stripe, bool *is_seen)
{
	struct volume *sharer = NULL;
	int err = 0;

	for (const struct volume *at = node; !err && at && node_is_nameless(at); at = sharer)
		err = find_next_sharer(pool, node, at, stripe, &sharer);
	*is_seen = err || sharer || !node_is_nameless(node);
	return err;
}

static int is_seen_through(struct pool *pool, const struct volume *heir, uint64_t stripe,
			   bool *is_seen)
{
	struct map_entry own;
	const int err = map_get(pool->store, heir->map, stripe, &own);

	*is_seen = false;
	return err || own.birth != 0 ? err : tree_is_seen(pool, heir, stripe, is_seen);
}

int tree_hand_down(struct pool *pool, const struct volume *heir, uint64_t stripe,
		   struct map_entry *old)
{
	const struct map_entry kept = old->birth != 0 ? *old : UNSET_ENTRY;
	bool is_seen;
	const int err = is_seen_through(pool, heir, stripe, &is_seen);

	pool->window_epoch++;
	if (err || !is_seen)
		return err;
	*old = (struct map_entry){ 0 };
	return map_put(pool->store, heir->map, stripe, kept);
}

/* A leaf has stopped falling through, and may have been the last to see a fork's entry. */
static int take_unseen(struct pool *pool, const struct volume *leaf, uint64_t stripe,
		       const struct held_entry *held, struct map_entry *spent)
{
	const struct volume *holder = leaf->base;
	bool is_seen = true;

	while (holder && node_is_nameless(holder) && holder->map != held->map)
		holder = holder->base;
	const int err = holder && held->entry.tag == STRIPE_ROW
				? tree_is_seen(pool, holder, stripe, &is_seen)
				: 0;

	if (err || is_seen)
		return err;
	*spent = held->entry;
	return map_put(pool->store, held->map, stripe, (struct map_entry){ 0 });
}

int tree_put(struct pool *pool, struct volume *volume, uint64_t stripe, struct map_entry entry,
	     struct map_entry *spent)
{
	struct held_entry held = { 0 };
	int err = volume->is_shared ? nodes_require(pool) : 0;

	*spent = (struct map_entry){ 0 };
	if (!err)
		err = chain_get(pool, volume, stripe, &held);
	if (!err)
		err = map_put(pool->store, volume->map, stripe, entry);
	if (err)
		return err;
	volume->used_stripes += entry.tag == STRIPE_ROW;
	volume->used_stripes -= held.entry.tag == STRIPE_ROW;
	if (held.map != volume->map)
		return take_unseen(pool, volume, stripe, &held, spent);
	*spent = held.entry;
	if (!volume->dependants)
		return 0;
	/* Once the pull has ended, an unset stripe would pass for one of the source's holes. */
	if (spent->birth == 0 && volume->inherited_tag == STRIPE_UNFETCHED &&
	    stripe < volume->inherited_stripes)
		*spent = (struct map_entry){ .tag = STRIPE_UNFETCHED, .birth = 1 };
	return tree_hand_down(pool, volume->dependants, stripe, spent);
}

int tree_put_frees(struct pool *pool, const struct volume *volume, uint64_t stripe, bool *frees)
{
	struct map_entry own = { 0 };
	bool is_seen = false;
	int err = volume->is_shared ? nodes_require(pool) : 0;

	if (!err && volume->base)
		err = map_get(pool->store, volume->map, stripe, &own);
	if (!err && volume->dependants)
		err = is_seen_through(pool, volume->dependants, stripe, &is_seen);
	*frees = volume->base ? own.birth != 0 : !is_seen;
	return err;
}

int tree_amend(struct pool *pool, struct volume *node, uint64_t stripe, struct map_entry entry,
	       bool keeps_birth, struct map_entry *spent)
{
	struct volume *holder;
	int err = tree_find_holder(pool, node, stripe, &holder);

	if (err || (err = map_get(pool->store, holder->map, stripe, spent)))
		return err;
	if (keeps_birth && spent->birth != 0)
		entry.birth = spent->birth;
	pool->window_epoch++;
	err = map_put(pool->store, holder->map, stripe, entry);
	if ((entry.tag == STRIPE_ROW) == (spent->tag == STRIPE_ROW))
		return err;
	for (struct volume *sharer = holder; !err && sharer;) {
		if (!node_is_nameless(sharer)) {
			sharer->used_stripes += entry.tag == STRIPE_ROW ? 1 : UINT64_MAX;
			err = sharer == node ? 0 : node_save(pool, sharer);
		}
		if (!err)
			err = tree_next_sharer(pool, holder, stripe, &sharer);
	}
	return err;
}

static void make_nameless(struct volume *node, enum node_kind kind)
{
	node->kind = kind;
	node->exists = false;
	node->size_bytes = VOLUME_BYTES_MAX;
	node->used_stripes = node->owner = node->version = node->pruned_to = 0;
	node->gaps = 0;
}

/* A node with the content of `like`, and with the given map. */
static int add_node(struct pool *pool, const struct volume *like, uint64_t map, enum node_kind kind,
		    const char *label, struct volume **node)
{
	struct volume fields = { .kind = kind,
				 .tree = like->tree,
				 .size_bytes = like->size_bytes,
				 .stripe_bytes = like->stripe_bytes,
				 .level = like->level,
				 .key_id = like->key_id,
				 .gaps = like->gaps,
				 .map = map,
				 .used_stripes = like->used_stripes,
				 .created_ms = env_wall_ms(pool->env),
				 .changed_commit = like->changed_commit,
				 .inherited_tag = like->inherited_tag,
				 .inherited_stripes = like->inherited_stripes,
				 .origin = like->origin,
				 .origin_commit = like->origin_commit,
				 .owner = like->family,
				 .taken_commit = store_next_commit(pool->store),
				 .version = random_next(&pool->env->random) | 1 };

	node_set_name(&fields, like->name, label);
	if (node_is_nameless(&fields)) {
		make_nameless(&fields, kind);
		pool->has_let_go = pool->has_garbage = pool->is_untidy = true;
	}
	return node_insert(pool, &fields, node);
}

int tree_succeed(struct pool *pool, struct volume *from, enum node_kind kind, const char *label,
		 struct volume **node)
{
	int err = nodes_require(pool);

	if (!err)
		err = add_node(pool, from, from->map, kind, label, node);
	if (!err)
		err = node_rebase(pool, *node, from->base);
	while (!err && from->dependants)
		err = node_rebase(pool, from->dependants, *node);
	if (!err)
		node_detach(from);
	return err;
}

int tree_graft(struct pool *pool, struct volume *node, struct volume *base)
{
	const int err = map_create(pool->store, &node->map);

	return err ? err : node_rebase(pool, node, base);
}

int tree_branch(struct pool *pool, struct volume *base, enum node_kind kind, const char *label,
		struct volume **node)
{
	uint64_t map;
	int err = map_create(pool->store, &map);

	if (!err)
		err = add_node(pool, base, map, kind, label, node);
	return err ? err : node_rebase(pool, *node, base);
}

int tree_freeze(struct pool *pool, struct volume *volume, enum node_kind kind, const char *label,
		struct volume **node)
{
	int err = nodes_require(pool);
	struct volume *heir = volume->dependants;

	if (!err && volume->base) {
		err = tree_succeed(pool, volume, kind, label, node);
		return err ? err : tree_graft(pool, volume, *node);
	}
	if (!err)
		err = node_rebase(pool, volume, NULL);
	if (!err)
		err = tree_branch(pool, volume, kind, label, node);
	return err || !heir ? err : node_rebase(pool, heir, *node);
}

int tree_recheck(struct pool *pool, struct volume *base)
{
	int err = 0;

	/* One that has yet to be pruned passes this on when it is. */
	if (base && node_is_nameless(base)) {
		const bool was_due = base->kind == NODE_DELETED;

		make_nameless(base, NODE_DELETED);
		err = was_due ? 0 : node_save(pool, base);
	}
	pool->has_garbage = pool->is_untidy = true;
	return err;
}

int tree_drop(struct pool *pool, struct volume *node)
{
	make_nameless(node, NODE_DELETED);
	pool->has_let_go = pool->has_garbage = pool->is_untidy = true;
	return node_save(pool, node);
}
