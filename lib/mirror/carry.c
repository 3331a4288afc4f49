#include "mirror/carry.h"

#include <stdlib.h>

#include "clone/before_write.h"
#include "volume/difference.h"
#include "volume/receive.h"
#include "volume/surplus.h"

int carry_list(const struct sync_job *job, struct snapshots *list)
{
	*list = (struct snapshots){ 0 };
	if (!job->sender->mirrors_snapshots || job->overrules)
		return 0;
	return snapshots_list(job->from.pool, job->sender, KINDS_KEPT, list);
}

static struct volume *find_version(const struct pool *pool, uint64_t owner, uint64_t version)
{
	for_each_node(node, pool)
		if (node_is(node, KINDS_KEPT) && node->owner == owner && node->version == version)
			return node;
	return NULL;
}

struct volume *carry_find_copy(const struct end *other, const struct volume *snapshot)
{
	return nodes_load(other->pool) == 0
		       ? find_version(other->pool, other->volume->family, snapshot->version)
		       : NULL;
}

/* NULL where the receiver's volume itself is the nearest. */
static const struct volume *choose_base(const struct sync_job *job, size_t earlier)
{
	const struct volume *goal = job->from.volume;
	const bool is_old = volume_is_snapshot(goal) && goal->taken_commit <= job->from.link.commit;
	const uint64_t since = is_old ? 0 : job->from.link.commit;
	const struct volume *origin =
		goal->origin_commit > since
			? find_version(job->from.pool, job->sender->family, goal->origin)
			: NULL;

	if (origin && !carry_find_copy(&job->to, origin))
		origin = NULL;
	while (earlier-- > 0) {
		const struct volume *previous = job->snapshots.items[earlier];

		if (!previous->exists)
			continue;
		if (previous->taken_commit <= since ||
		    (origin && previous->taken_commit < goal->origin_commit))
			break;
		if (carry_find_copy(&job->to, previous))
			return previous;
	}
	return origin;
}

static int add_changes(struct pool *pool, const struct volume *volume, uint64_t since,
		       struct ranges *stripes)
{
	for (uint64_t stripe = 0;; stripe++) {
		struct map_entry entry;
		const int err =
			volume_next_change(pool, volume, since, &stripe, PAGED_INDEX_MAX, &entry);

		if (err || stripe == PAGED_INDEX_MAX)
			return err;
		if (!ranges_add(stripes, stripe, 1))
			return fail_memory(pool->env);
	}
}

int carry_plan(struct sync_job *job, const struct volume *live, size_t earlier)
{
	struct pool *pool = job->from.pool;
	const struct volume *goal = job->from.volume;
	const struct volume *base = job->snapshots.count > 0 ? choose_base(job, earlier) : NULL;

	job->base = base ? carry_find_copy(&job->to, base) : NULL;
	/* Only the receiver's volume is in doubt, and what has not been compared with it. */
	job->compares &= !(base && job->has_compared);
	job->has_differences = !job->compares && (base || volume_is_snapshot(goal));
	if (!job->has_differences)
		return 0;
	int err = difference_find(pool, base ? base : live, goal, &job->differences);

	if (!err && !base)
		err = add_changes(pool, live, job->from.link.commit, &job->differences);
	ranges_normalise(&job->differences);
	return err;
}

int carry_publish(struct sync_job *job)
{
	struct end *to = &job->to;
	int err = snapshot_receive(to->pool, to->volume, job->from.volume, job->stage);

	if (!err)
		err = link_drop_stage(to->pool, &to->link);
	return err ? err : link_save(to->pool, &to->link);
}

int carry_name(const struct end *to, struct volume *copy, const struct volume *snapshot)
{
	struct snapshot_name name;

	if (snapshot->kind != NODE_MANUAL || strcmp(node_label(copy), node_label(snapshot)) == 0)
		return 0;
	const int err = snapshot_free_name(to->pool, &to->volume, 1, node_label(snapshot), &name);

	/* It may have been given a number when it came, as its name was taken. */
	if (err || (copy->kind == NODE_MANUAL && strcmp(name.text, node_label(snapshot)) != 0))
		return err;
	return snapshot_rename(to->pool, copy, name.text);
}

int carry_prepare_move(struct pool_set *set, const struct sync_job *job)
{
	const struct end *to = &job->to;
	struct ranges stripes = { 0 };
	struct stage *stage = NULL;

	if (!job->base)
		return 0;
	int err = difference_find(to->pool, to->volume, job->base, &stripes);

	if (!err && stripes.count > 0 &&
	    !(err = stage_begin_naming(to->pool, to->volume, &stripes, &stage)))
		err = clone_before_write(
			set, (struct pool_volume){ to->pool, to->volume }, stage,
			(struct range){ 0, MAX(to->volume->size_bytes, job->base->size_bytes) });
	stage_close(stage);
	ranges_free(&stripes);
	return err;
}

int carry_move(struct sync_job *job)
{
	job->stage->volume = job->to.volume;
	return job->base ? snapshot_roll_back(job->to.pool, job->to.volume, job->base) : 0;
}

int carry_prune(const struct sync_job *job)
{
	const struct retention *retention = &job->sender->retention;
	const struct end *to = &job->to;
	struct surplus surplus = { 0 };

	if (job->carried == 0 || retention_is_on(&to->volume->retention) ||
	    !retention_is_on(retention))
		return 0;
	int err = surplus_add(to->pool, to->volume, retention, false, &surplus);

	for (size_t i = 0; !err && i < surplus.idle.count; i++)
		err = snapshot_delete(to->pool, surplus.idle.items[i]);
	free(surplus.idle.items);
	return err;
}

int carry_record(const struct sync_job *job)
{
	int err = 0;

	for (size_t i = 0; !err && i < job->snapshots.count; i++) {
		struct volume *snapshot = job->snapshots.items[i];

		if (!snapshot->exists || snapshot->was_sent || !snapshot->has_arrived)
			continue;
		snapshot->was_sent = true;
		err = node_save(job->from.pool, snapshot);
	}
	return err;
}

size_t carry_backlog(const struct end *end)
{
	size_t count = 0;

	if (end->link.role != ROLE_R1 || !end->volume->mirrors_snapshots ||
	    nodes_load(end->pool) != 0)
		return 0;
	for_each_node(node, end->pool)
		count += node_is(node, KINDS_KEPT) && node->owner == end->volume->family &&
			 !node->was_sent;
	return count;
}

int carry_measure(const struct end *end, uint64_t *bytes)
{
	const struct volume *later = end->volume;
	struct snapshots list = { 0 };
	int err = carry_backlog(end) > 0 ? snapshots_list(end->pool, later, KINDS_KEPT, &list) : 0;

	*bytes = 0;
	for (size_t i = list.count; !err && i-- > 0;) {
		struct ranges stripes = { 0 };

		if (list.items[i]->was_sent)
			continue;
		err = difference_find(end->pool, list.items[i], later, &stripes);
		*bytes += ranges_total_bytes(&stripes) * later->stripe_bytes;
		ranges_free(&stripes);
		later = list.items[i];
	}
	free(list.items);
	return err;
}

int carry_switch(const struct end *end, bool is_on)
{
	struct volume *volume = end->volume;
	struct pool *pool = end->pool;
	int err = is_on ? nodes_require(pool) : 0;

	if (err || volume->mirrors_snapshots == is_on)
		return err;
	volume->mirrors_snapshots = is_on;
	volume->is_shared = pool->has_garbage = pool->is_untidy = true;
	for_each_node(node, pool) {
		if (err || !is_on || node->owner != volume->family || !node->was_sent)
			continue;
		node->was_sent = node->has_arrived = false;
		err = node_save(pool, node);
	}
	return err ? err : node_save(pool, volume);
}
