#include "volume/surplus.h"

#include <stdlib.h>

#include "volume/use.h"

static int add_unkept(struct pool *pool, const struct snapshots *all,
		      const struct retention *retention, bool after_next, struct surplus *surplus)
{
	SCOPED_FREE struct dated_snapshot *dates = calloc(all->count + 1, sizeof(*dates));
	struct snapshots *idle = &surplus->idle;

	if (!dates)
		return fail_memory(pool->env);
	for (size_t i = 0; i < all->count; i++)
		dates[i].created_ms = all->items[i]->created_ms;
	dates[all->count].created_ms = env_wall_ms(pool->env);
	if (!retention_choose(retention, dates, all->count + after_next))
		return fail_memory(pool->env);
	for (size_t i = 0; i < all->count; i++) {
		if (dates[i].is_kept)
			continue;
		if (!use_is_idle(pool, all->items[i]))
			surplus->busy_count++;
		else if (vector_make_room(&idle->items, idle->count, sizeof(struct volume *)))
			idle->items[idle->count++] = all->items[i];
		else
			return fail_memory(pool->env);
	}
	return 0;
}

int surplus_add(struct pool *pool, const struct volume *volume, const struct retention *retention,
		bool after_next, struct surplus *surplus)
{
	struct snapshots all;
	int err = snapshots_list(pool, volume, BIT(NODE_AUTO), &all);

	if (!err)
		err = add_unkept(pool, &all, retention, after_next, surplus);
	free(all.items);
	return err;
}
