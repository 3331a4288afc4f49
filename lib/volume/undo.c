#include "volume/undo.h"

#include <stdlib.h>

#include "volume/garbage.h"
#include "volume/snapshot.h"
#include "volume/tree.h"
#include "volume/usage.h"
#include "volume/use.h"

static uint64_t keep_ms(const struct pool *pool)
{
	return pool->store->txn.head.settings.undo_keep_ms;
}

static bool host_is_tight(const struct pool *pool)
{
	struct array *array = pool->store->array;

	for_each_drive(index, array)
		if (array->drives[index].location &&
		    array_write_level(array, index) == LEVEL_NORMAL &&
		    image_host_is_tight(array->drives[index].location))
			return true;
	return false;
}

static enum undo_outcome foresee(struct pool *pool, const struct volume *volume, bool even_blank)
{
	if (!even_blank && volume->used_stripes == 0 && volume->inherited_tag != STRIPE_UNFETCHED)
		return UNDO_NOT_NEEDED;
	if (keep_ms(pool) == 0)
		return UNDO_IS_OFF;
	return env_here(pool->env)->is_short_of_room || host_is_tight(pool) ? UNDO_LACKS_ROOM
									    : UNDO_KEPT;
}

int undo_keep(struct pool *pool, struct volume *volume, bool even_blank, enum undo_outcome *outcome)
{
	struct snapshot_name name;
	struct volume *point;

	*outcome = foresee(pool, volume, even_blank);
	if (*outcome != UNDO_KEPT)
		return 0;
	const int err = snapshot_default_name(pool, &volume, 1, "undo-", &name);

	if (err)
		return err;
	/* The change itself worked without it, and must go on working. */
	if (snapshot_check_new(pool, volume, name.text) != 0) {
		*outcome = UNDO_IMPOSSIBLE;
		return 0;
	}
	pool->adds_undo = true;
	return snapshot_create(pool, volume, NODE_UNDO, name.text, &point);
}

int undo_find(struct pool *pool, const struct volume *volume, struct volume **point)
{
	struct snapshots points;
	const int err = snapshots_list(pool, volume, BIT(NODE_UNDO), &points);

	*point = !err && points.count > 0 ? points.items[points.count - 1] : NULL;
	free(points.items);
	if (err || *point)
		return err;
	return fail_hint(pool->env, ERR_NOT_FOUND,
			 keep_ms(pool)
				 ? "What a replace, a shrink or a rollback discards is kept for "
				   "`undo.keep`, while there is room. `mraid history` shows what "
				   "was given up."
				 : "Undo is off in this pool. `mraid set undo.keep 1d` turns it "
				   "on, for later changes.",
			 "there is nothing to undo in volume '%s'", volume->name);
}

int undo_bytes(struct pool *pool, uint64_t *bytes)
{
	struct usage usage = { 0 };
	const int err = usage_walk_undo(pool, &usage);

	*bytes = usage.bytes;
	return err;
}

/* NULL also if the trees cannot be changed now. */
static struct volume *find_oldest(struct pool *pool)
{
	const struct store *store = pool->store;
	struct volume *oldest = NULL;

	if (!pool_has_trees(pool) || !store->txn.writable || store->holds > 0 || store->txn.spoiled)
		return NULL;
	const struct error error = env_error(pool->env);
	const int err = nodes_require(pool);

	env_restore_error(pool->env, &error);
	for_each_node(node, pool)
		if (!err && undo_point_can_go(pool, node) &&
		    (!oldest || node->taken_commit < oldest->taken_commit))
			oldest = node;
	return oldest;
}

bool undo_can_make_way(struct pool *pool)
{
	return find_oldest(pool) != NULL;
}

static int give_up(struct pool *pool, struct volume *point, const char *why)
{
	for (struct instant *instant = pool->instants; instant; instant = instant->newer)
		instant->is_given_up |= instant->volume == point;
	if (why)
		store_note(pool->store, EVENT_VOLUME, "undo point given up, %s: %s", why,
			   point->name);
	return tree_drop(pool, point);
}

/* The rows are free for others once this has returned. */
static int free_now(struct pool *pool, int err)
{
	if (!err)
		err = store_commit_essential(pool->store);
	while (!err && pool->has_garbage)
		err = garbage_collect_batch(pool);
	return err;
}

int undo_make_way(struct pool *pool)
{
	struct volume *oldest = find_oldest(pool);

	return oldest ? free_now(pool, give_up(pool, oldest, "as its room was needed")) : 0;
}

int undo_give_up_all(struct pool *pool)
{
	int err = 0;

	if (!undo_can_make_way(pool))
		return 0;
	for_each_node(node, pool)
		if (!err && undo_point_can_go(pool, node))
			err = give_up(pool, node, "as its room was needed");
	return free_now(pool, err);
}

int undo_spare_the_host(struct pool *pool)
{
	int err = 0;

	while (!err && undo_can_make_way(pool) && host_is_tight(pool))
		err = undo_make_way(pool);
	return err;
}

/* One that a wrong clock dated far ahead would otherwise stay for years. */
static uint64_t expiry_ms(const struct pool *pool, const struct volume *point)
{
	const uint64_t latest_ms = env_wall_ms(pool->env) + keep_ms(pool);

	return keep_ms(pool) == 0 || point->created_ms > latest_ms
		       ? 0
		       : point->created_ms + keep_ms(pool);
}

uint64_t undo_next_expiry_ms(struct pool *pool)
{
	uint64_t next_ms = UINT64_MAX;

	if (!pool_has_trees(pool) || nodes_load(pool) != 0)
		return next_ms;
	for_each_node(node, pool)
		if (node->kind == NODE_UNDO)
			next_ms = MIN(next_ms, expiry_ms(pool, node));
	return next_ms;
}

int undo_expire(struct pool *pool)
{
	bool any = false;
	int err = 0;

	if (!undo_can_make_way(pool))
		return 0;
	for_each_node(node, pool) {
		if (err || node->kind != NODE_UNDO ||
		    env_wall_ms(pool->env) < expiry_ms(pool, node) || !use_is_idle(pool, node))
			continue;
		err = give_up(pool, node, NULL);
		any = true;
	}
	if (!err && any)
		err = store_commit_essential(pool->store);
	return err || !any ? err : garbage_collect(pool);
}
