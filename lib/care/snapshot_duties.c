/*
 * Undo points and automatic snapshots. Pruning is a duty of its own, so that it goes on in a pool
 * in which taking a snapshot has failed, and pauses.
 */
#include <stdlib.h>

#include "care/duty.h"
#include "care/keep_plan.h"
#include "host/versions.h"

#define NAMES_SHOWN_MAX 3U
/* Two lists, and the sentences around them, fit in the text of a duty. */
#define NAMES_SIZE (DUTY_TEXT_SIZE / 4)

static int survey_undo(struct care *care, struct duty_result *result)
{
	const uint64_t expiry_ms = undo_next_expiry_ms(care->pool);

	if (expiry_ms <= env_wall_ms(care->pool->env))
		duty_say(result, "Would give up the undo points that are older than `undo.keep`.");
	else
		care_look_again_by(care, expiry_ms);
	return 0;
}

static int count_undo_points(struct pool *pool, size_t *count)
{
	struct snapshots points;
	const int err = snapshots_list(pool, NULL, BIT(NODE_UNDO), &points);

	*count = points.count;
	free(points.items);
	return err;
}

static int expire_undo(struct care *care, struct duty_result *result)
{
	size_t before;
	size_t after;
	int err = count_undo_points(care->pool, &before);

	if (err || (err = undo_expire(care->pool)) || (err = count_undo_points(care->pool, &after)))
		return err;
	if (after < before)
		duty_say(result, "Gave up %zu expired undo point%s.", before - after,
			 plural(before - after));
	return 0;
}

const struct duty undo_duty = { "undo", "expiry of undo points", PACE_HOURLY, survey_undo,
				expire_undo };

struct name_list {
	char text[NAMES_SIZE + sizeof(" and 4294967295 more")];
};

/* "a, b, c and 4 more" */
static struct name_list names_of(struct volume *const *nodes, size_t count)
{
	struct name_list list;
	size_t shown = 1;

	copy_text(list.text, NAMES_SIZE, nodes[0]->name);
	size_t used = strlen(list.text);

	for (; shown < MIN(count, NAMES_SHOWN_MAX); shown++, used = strlen(list.text)) {
		if (used + strlen(", ") + strlen(nodes[shown]->name) >= NAMES_SIZE)
			break;
		format_text(list.text + used, NAMES_SIZE - used, ", %s", nodes[shown]->name);
	}
	if (shown < count)
		format_text(list.text + used, sizeof(list.text) - used, " and %zu more",
			    count - shown);
	return list;
}

static int survey_surplus(struct care *care, struct duty_result *result)
{
	struct surplus surplus = { 0 };
	const int err = surplus_find(care->pool, &surplus);
	const struct snapshots *idle = &surplus.idle;

	if (!err && idle->count > 0)
		duty_say(result, "Would prune %s.", names_of(idle->items, idle->count).text);
	/* A look from outside the server finds these due, and rests only if the duty pauses. */
	if (!err && surplus.busy_count > 0)
		duty_say(result, "Would prune %zu snapshot%s in use.", surplus.busy_count,
			 plural(surplus.busy_count));
	free(idle->items);
	return err;
}

static int delete_all(struct care *care, const struct snapshots *doomed, struct duty_result *result)
{
	const struct name_list names = names_of(doomed->items, doomed->count);
	struct host host = { .pool = care->pool, .pools = care->set };
	uint64_t freed_bytes = 0;
	const int err =
		host_delete_snapshots(&host, doomed->items, doomed->count, false, &freed_bytes);

	if (!err)
		duty_say(result, "Pruned %s, and freed %s.", names.text,
			 size_text(freed_bytes).text);
	return err;
}

static int prune(struct care *care, struct duty_result *result)
{
	struct surplus surplus = { 0 };
	int err = surplus_find(care->pool, &surplus);

	if (!err && surplus.idle.count > 0)
		err = delete_all(care, &surplus.idle, result);
	if (!err && surplus.busy_count > 0)
		duty_say(result, "Left %zu snapshot%s in use for a later run.", surplus.busy_count,
			 plural(surplus.busy_count));
	free(surplus.idle.items);
	return err;
}

const struct duty prune_duty = { "prune", "pruning of snapshots", PACE_HOURLY, survey_surplus,
				 prune };

/* Those that the new snapshots would displace, without those that are to be pruned anyway. */
static int say_displaced(struct pool *pool, const struct due_volumes *due,
			 struct duty_result *result)
{
	struct surplus before = { 0 };
	struct surplus after = { 0 };
	size_t count = 0;
	int err = 0;

	for (size_t i = 0; !err && i < due->count; i++) {
		const struct volume *volume = due->items[i];

		err = surplus_add(pool, volume, &volume->retention, false, &before);
		if (!err)
			err = surplus_add(pool, volume, &volume->retention, true, &after);
	}
	const uint64_t visit = nodes_begin_visit(pool);

	for (size_t i = 0; i < before.idle.count; i++)
		before.idle.items[i]->visit = visit;
	for (size_t i = 0; !err && i < after.idle.count; i++)
		if (after.idle.items[i]->visit != visit)
			after.idle.items[count++] = after.idle.items[i];
	if (count > 0)
		duty_say(result, "Would then prune %s.", names_of(after.idle.items, count).text);
	free(before.idle.items);
	free(after.idle.items);
	return err;
}

static int survey_changes(struct care *care, struct duty_result *result)
{
	struct due_volumes due;
	int err = due_volumes_find(care->pool, &due);

	if (!err && due.count > 0) {
		duty_say(result, "Would take a snapshot of %s.",
			 names_of(due.items, due.count).text);
		err = say_displaced(care->pool, &due, result);
	}
	care_look_again_by(care, due.next_ms);
	free(due.items);
	return err;
}

/* With one name and one commit, and so at one instant. */
static int take_all(struct pool *pool, const struct due_volumes *due, struct snapshot_name *name)
{
	SCOPED_FREE struct snapshot_order *orders = calloc(due->count, sizeof(*orders));

	if (!orders)
		return fail_memory(pool->env);
	for (size_t i = 0; i < due->count; i++)
		orders[i] = (struct snapshot_order){ pool, due->items[i], .label = name->text };
	const int err = snapshot_default_name(pool, due->items, due->count, "auto-", name);

	return err ? err : host_snapshot(orders, due->count, NODE_AUTO);
}

static int take_due(struct pool *pool, struct duty_result *result)
{
	struct snapshot_name name;
	struct due_volumes due;
	int err = due_volumes_find(pool, &due);

	if (!err && due.count > 0 && !(err = take_all(pool, &due, &name)))
		duty_say(result, "Took snapshot %s of %s.", name.text,
			 names_of(due.items, due.count).text);
	free(due.items);
	return err;
}

/* An old snapshot goes only once the one that displaces it is committed. */
static int take_and_prune(struct care *care, struct duty_result *result)
{
	struct pool *pool = care->pool;
	int err = pool_undo(pool, take_due(pool, result));

	while ((err == ERR_POOL_FULL || err == ERR_HOST_FULL) && undo_can_make_way(pool)) {
		err = undo_make_way(pool);
		if (err)
			return err;
		err = pool_undo(pool, take_due(pool, result));
	}
	return err ? err : prune(care, result);
}

const struct duty snapshots_duty = { "snapshots", "taking of snapshots", PACE_HOURLY,
				     survey_changes, take_and_prune };
