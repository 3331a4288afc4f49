#include "volume/pool.h"

#include <assert.h>
#include <stdlib.h>

#include "base/step.h"
#include "volume/garbage.h"
#include "volume/node.h"
#include "volume/read.h"
#include "volume/shared_records.h"
#include "volume/stage.h"

static int settle_stages(void *context)
{
	const struct pool *pool = context;
	int err = 0;

	for (struct stage *stage = pool->stages; !err && stage; stage = stage->next)
		if (stage_is_mine(stage))
			err = stage_settle(stage);
	return err;
}

bool pool_has_stages(const struct pool *pool)
{
	for (const struct stage *stage = pool->stages; stage; stage = stage->next)
		if (stage_is_mine(stage))
			return true;
	return false;
}

/* The change itself has succeeded, and what is not freed now the next writer will free. */
static void collect_or_warn(struct pool *pool)
{
	const int err = garbage_collect(pool);

	if (!err || err == ERR_INTERRUPTED)
		return;
	env_warn(pool->env, "cannot free unused space in pool %s yet: %s", pool_name(pool),
		 env_error(pool->env).message);
	if (!pool_has_stages(pool))
		pool_abort(pool);
}

/* Takes the store over, also on failure. */
static int pool_adopt(struct store *store, struct pool **pool)
{
	struct pool *new = calloc(1, sizeof(*new));

	if (!new) {
		const int err = fail_memory(store->env);

		store_close(store);
		return err;
	}
	new->env = store->env;
	new->store = store;
	new->has_garbage = new->is_untidy = true;
	store->before_commit = settle_stages;
	store->before_commit_context = new;
	if (store->txn.writable && !store->options.repairs)
		collect_or_warn(new);
	*pool = new;
	return 0;
}

int pool_open(struct env *env, const char *directory, const struct open_options *options,
	      struct pool **pool)
{
	struct store *store;
	const int err = store_open(env, directory, options, &store);

	return err ? err : pool_adopt(store, pool);
}

void pool_close(struct pool *pool)
{
	if (!pool)
		return;
	assert(!pool->stages && !pool->instants);
	free(pool->open_families);
	reader_destroy(pool->reader);
	free(pool->windows);
	node_table_destroy(pool->nodes);
	volume_table_destroy(pool->volumes);
	store_close(pool->store);
	free(pool);
}

int pool_commit(struct pool *pool)
{
	int err = store_check_writable(pool->store);

	if (err || pool->store->holds > 0 || (err = shared_records_prune(pool)))
		return err;
	if (pool->freeing) {
		err = store_commit_essential(pool->store);
	} else {
		/* A small change frees what it replaced in the same commit. */
		err = garbage_collect_some(pool);
		if (!err)
			err = store_commit(pool->store);
	}
	if (err)
		return err;
	pool->freeing = pool->adds_undo = false;
	collect_or_warn(pool);
	return 0;
}

int pool_abort(struct pool *pool)
{
	struct store *store = pool->store;

	assert(!pool_has_stages(pool) && turn_is_mine(pool->env));
	pool->freeing = false;
	pool->has_garbage = pool->is_untidy = true;
	store_shut_out(store);
	int err = store_abort(store);

	for (struct instant *instant = pool->instants; instant; instant = instant->newer)
		if (instant->node_birth > store->txn.head.rank.commit)
			instant->node = NULL;
	if (!err)
		err = volume_table_reload(pool);
	if (!err)
		err = node_table_reload(pool);
	pool->is_unreadable = err != 0;
	store_let_in(store);
	return err;
}

void pool_hold(struct pool *pool)
{
	pool->store->holds++;
}

int pool_release(struct pool *pool)
{
	if (pool->store->holds == 0)
		return fail(pool->env, ERR_REFUSED, "the changes to pool %s were undone",
			    pool_name(pool));
	pool->store->holds--;
	return pool_commit(pool);
}

int pool_undo(struct pool *pool, int err)
{
	const struct error error = env_error(pool->env);

	if (!err)
		return 0;
	/* The owner of an open stage must close it first, and no commit may come between. */
	if (pool_has_stages(pool))
		pool->store->txn.spoiled = true;
	else
		pool_abort(pool);
	env_restore_error(pool->env, &error);
	return err;
}
