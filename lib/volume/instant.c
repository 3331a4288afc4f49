#include "volume/instant.h"

#include <stdlib.h>

#include "volume/tree.h"

int instant_take(struct pool *pool, struct volume *volume, struct volume **view)
{
	struct instant **link = &pool->instants;

	*view = volume;
	if (!pool->env->turns)
		return 0;
	struct instant *instant = malloc(sizeof(*instant));

	if (!instant)
		return fail_memory(pool->env);
	*instant = (struct instant){ .view = *volume,
				     .volume = volume,
				     .commit = pool->store->txn.head.rank.commit };
	instant->view.instant = instant;
	while (*link)
		link = &(*link)->newer;
	*link = instant;
	*view = &instant->view;
	return 0;
}

uint64_t instant_commit(const struct pool *pool, const struct volume *view)
{
	return view->instant ? view->instant->commit : pool->store->txn.head.rank.commit;
}

void instant_release(struct pool *pool, struct volume *view)
{
	struct instant *instant = view ? view->instant : NULL;
	struct instant **link = &pool->instants;

	if (!instant)
		return;
	while (*link != instant)
		link = &(*link)->newer;
	*link = instant->newer;
	if (instant->node)
		pool->has_garbage = pool->is_untidy = true;
	free(instant);
}

int instants_hold(struct pool *pool, struct volume *volume)
{
	struct volume *node = NULL;

	for (struct instant *instant = pool->instants; instant; instant = instant->newer) {
		if (instant->volume != volume || instant->node || instant->is_given_up)
			continue;
		const int err = node ? 0 : tree_freeze(pool, volume, NODE_INSTANT, "", &node);

		if (err)
			return err;
		instant->node = node;
		instant->node_birth = store_next_commit(pool->store);
	}
	return 0;
}

bool instants_give_up(struct pool *pool)
{
	bool any = false;

	for (struct instant *instant = pool->instants; instant; instant = instant->newer) {
		any |= instant->node != NULL;
		instant->is_given_up |= instant->node != NULL;
		instant->node = NULL;
	}
	if (any)
		pool->has_garbage = pool->is_untidy = true;
	return any;
}
