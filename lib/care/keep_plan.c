#include "care/keep_plan.h"

#include <stdlib.h>

#include "gns/gns.h"
#include "peer/restrictions.h"

/* After nodes_load: the next volume that has a schedule, or the first for NULL. */
static struct volume *next_scheduled(struct pool *pool, const struct volume *after)
{
	struct volume *node = node_next_of_all(pool, after);

	while (node && !volume_is_snapshot(node) && !retention_is_on(&node->retention))
		node = node_next_of_all(pool, node);
	return node && !volume_is_snapshot(node) ? node : NULL;
}

static int first_scheduled(struct pool *pool, struct volume **volume)
{
	const int err = pool_has_trees(pool) ? nodes_load(pool) : 0;

	*volume = !err && pool_has_trees(pool) ? next_scheduled(pool, NULL) : NULL;
	return err;
}

int surplus_find(struct pool *pool, struct surplus *surplus)
{
	struct volume *volume;
	int err = first_scheduled(pool, &volume);

	for (; !err && volume; volume = next_scheduled(pool, volume))
		err = surplus_add(pool, volume, &volume->retention, false, surplus);
	return err;
}

/* A volume with a schedule, whose present content no automatic snapshot has. */
struct change {
	struct volume *volume;
	bool is_due;
};

/* In the order of the volumes' ids. */
struct changes {
	struct change *items;
	size_t count;
};

/* Whatever makes it whole writes to the pool, so that care looks again. */
static int find_whole(struct pool *pool, const struct volume *volume, bool *is_whole)
{
	const struct error error = env_error(pool->env);
	const int err = copy_check_source(pool, volume);

	*is_whole = !err && volume->inherited_tag != STRIPE_UNFETCHED;
	if (err != ERR_REFUSED)
		return err;
	env_restore_error(pool->env, &error);
	return 0;
}

static int add_if_changed(struct pool *pool, struct volume *volume, uint64_t now_ms,
			  struct changes *changes)
{
	struct change change = { volume, .is_due = true };
	struct snapshots all;
	bool is_wanted = true;
	int err = snapshots_list(pool, volume, BIT(NODE_AUTO), &all);

	for (size_t i = 0; i < all.count; i++)
		is_wanted &= all.items[i]->changed_commit != volume->changed_commit;
	/* Only the last one can hold the next back, so none does that is dated in the future. */
	if (all.count > 0)
		change.is_due = retention_period_is_new(
			&volume->retention, all.items[all.count - 1]->created_ms, now_ms);
	free(all.items);
	if (!err && is_wanted)
		err = find_whole(pool, volume, &is_wanted);
	if (err || !is_wanted)
		return err;
	if (!vector_make_room(&changes->items, changes->count, sizeof(change)))
		return fail_memory(pool->env);
	changes->items[changes->count++] = change;
	return 0;
}

static int by_volume_id(const void *volume, const void *change)
{
	return compare_u64(((const struct volume *)volume)->id,
			   ((const struct change *)change)->volume->id);
}

static struct change *change_of(const struct changes *changes, const struct pool_volume *member)
{
	return member->volume ? bsearch(member->volume, changes->items, changes->count,
					sizeof(*changes->items), by_volume_id)
			      : NULL;
}

/*
 * A member that is due takes along the others that have changed, so that the latest snapshots of
 * all show the group at one instant. It leaves out those whose schedules have only longer periods,
 * which would lose their snapshot of the day to one of every hour. Returns whether it added any.
 */
static bool take_along(const struct group *group, const struct changes *changes)
{
	bool is_led[PERIOD_COUNT] = { 0 };
	bool has_added = false;

	for (size_t i = 0; i < group->member_count; i++) {
		const struct change *change = change_of(changes, &group->members[i]);

		if (change && change->is_due)
			memset(is_led, true, retention_shortest(&change->volume->retention) + 1U);
	}
	for (size_t i = 0; i < group->member_count; i++) {
		struct change *change = change_of(changes, &group->members[i]);

		if (change && !change->is_due &&
		    is_led[retention_shortest(&change->volume->retention)])
			change->is_due = has_added = true;
	}
	return has_added;
}

/* Groups that cannot be read are for `status`, and must not cost the volumes their snapshots. */
static int join_groups(struct pool *pool, const struct changes *changes)
{
	const struct error error = env_error(pool->env);
	struct group_list groups = { 0 };
	struct gns *gns = NULL;
	int err = gns_open(pool->env, &pool, 1, &gns);

	if (!err)
		err = gns_list(gns, &groups);
	for (bool has_added = !err; has_added;) {
		has_added = false;
		for (size_t i = 0; i < groups.count; i++)
			has_added |= take_along(groups.items[i], changes);
	}
	group_list_free(&groups);
	gns_close(gns);
	if (err != ERR_LOST && err != ERR_CORRUPT)
		return err;
	env_restore_error(pool->env, &error);
	return 0;
}

static int sort_out(struct pool *pool, const struct changes *changes, uint64_t now_ms,
		    struct due_volumes *due)
{
	size_t due_count = 0;

	for (size_t i = 0; i < changes->count; i++)
		due_count += changes->items[i].is_due;
	const int err =
		due_count > 0 && due_count < changes->count ? join_groups(pool, changes) : 0;

	for (size_t i = 0; !err && i < changes->count; i++) {
		struct volume *volume = changes->items[i].volume;

		if (!changes->items[i].is_due)
			due->next_ms = MIN(due->next_ms,
					   retention_next_period_ms(&volume->retention, now_ms));
		else if (vector_make_room(&due->items, due->count, sizeof(struct volume *)))
			due->items[due->count++] = volume;
		else
			return fail_memory(pool->env);
	}
	return err;
}

int due_volumes_find(struct pool *pool, struct due_volumes *due)
{
	const uint64_t now_ms = env_wall_ms(pool->env);
	struct changes changes = { 0 };
	struct volume *volume;
	int err = first_scheduled(pool, &volume);

	*due = (struct due_volumes){ .next_ms = UINT64_MAX };
	for (; !err && volume; volume = next_scheduled(pool, volume))
		err = add_if_changed(pool, volume, now_ms, &changes);
	if (!err)
		err = sort_out(pool, &changes, now_ms, due);
	free(changes.items);
	return err;
}
