#include "mirror/after_write.h"

#include <stdlib.h>

#include "mirror/mirror.h"
#include "mirror/sync.h"

/* A sync that is under way ends by sending what was written meanwhile. */
static int is_owed_a_sync(struct pool *pool, struct volume *volume, bool *is_owed)
{
	struct link link = { 0 };
	const int err = volume->exists ? link_find_pair(pool, volume, &link) : 0;

	*is_owed = !err && link.role == ROLE_R1 && link.mode == MODE_SYNC &&
		   link.state != PAIR_SPLIT &&
		   mirror_is_behind(&(struct end){ pool, volume, link }) &&
		   !sync_is_under_way(&(struct end){ .pool = pool, .volume = volume });
	return err;
}

void mirror_after_write(struct pool_set *set, struct pool *pool, struct volume *const *changed,
			size_t count)
{
	SCOPED_FREE struct pool_volume *owed = calloc(count + 1, sizeof(*owed));
	struct sync_report report = { .is_for_a_write = true };
	size_t owed_count = 0;
	int err = owed ? 0 : fail_memory(pool->env);

	for (size_t i = 0; !err && pool->store->holds == 0 && i < count; i++) {
		bool is_owed;

		err = is_owed_a_sync(pool, changed[i], &is_owed);
		if (is_owed)
			owed[owed_count++] = (struct pool_volume){ pool, changed[i] };
	}
	if (!err && owed_count > 0)
		err = mirror_sync(set, owed, owed_count, false, &report);
	if (err)
		env_warn(
			pool->env,
			"the change is only in pool %s, and its mirror is suspended until the next "
			"sync: %s",
			pool_name(pool), env_error(pool->env).message);
}
