#include "copy/delete.h"

#include <inttypes.h>

#include "clone/clone.h"
#include "policy/policy.h"

int copy_before_delete(struct pool_set *set, struct pool_volume deleted)
{
	struct pool *pool = deleted.pool;
	int err = 0;

	for_each_link(link, pool, deleted.volume->id, err) {
		struct end end = { pool, deleted.volume, link };

		/* A held source is not let go before the deletion is sure. It asks when written. */
		if (link.state == CLONE_COPYING && link.role != ROLE_PULL_TARGET &&
		    pool->store->holds == 0)
			clone_tell_far_end(set, &end, true);
		err = end_remove(&end);
	}
	return err ? err : policies_follow_volume(pool, deleted.volume->name, NULL);
}

int copy_before_delete_snapshot(struct pool_set *set, struct pool_volume deleted)
{
	struct pool *pool = deleted.pool;
	int err = 0;

	for_each_link_of(link, pool, deleted.volume, err) {
		struct end end = { pool, deleted.volume, link };

		if (link.state != CLONE_COPYING)
			continue;
		/* Its target may have completed it, and this pool have missed that. */
		const bool is_complete = link.role == ROLE_PULL_SOURCE &&
					 end_ask_pull_target(set, &end) == CLONE_COMPLETE;

		if (link.role == ROLE_PUSH_SOURCE && pool->store->holds == 0)
			clone_tell_far_end(set, &end, true);
		store_note(pool->store, EVENT_COPY,
			   "clone %016" PRIx64 " is %s, and its snapshot deleted: %s", link.id,
			   is_complete ? "complete" : "failed", deleted.volume->name);
		err = link_end_clone(pool, &link, is_complete ? CLONE_COMPLETE : CLONE_FAILED);
	}
	return err;
}
