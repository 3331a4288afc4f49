#include "host/versions.h"

#include <stdlib.h>

#include "copy/delete.h"
#include "peer/restrictions.h"
#include "volume/difference.h"
#include "volume/scar.h"
#include "volume/stored.h"
#include "volume/usage.h"
#include "volume/use.h"

static bool is_first_in_its_pool(const struct snapshot_order *orders, size_t index)
{
	for (size_t i = 0; i < index; i++)
		if (orders[i].pool == orders[index].pool)
			return false;
	return true;
}

int host_snapshot(struct snapshot_order *orders, size_t count, enum node_kind kind)
{
	int err = 0;

	for (struct snapshot_order *order = orders; !err && order < orders + count; order++) {
		err = copy_check_source(order->pool, order->volume);
		if (!err)
			err = snapshot_create(order->pool, order->volume, kind, order->label,
					      &order->snapshot);
		/* Hourly ones would soon crowd everything else out of the history. */
		if (!err && kind == NODE_MANUAL)
			store_note(order->pool->store, EVENT_VOLUME, "snapshot taken: %s",
				   order->snapshot->name);
	}
	for (size_t i = 0; !err && i < count; i++) {
		err = is_first_in_its_pool(orders, i) ? pool_commit(orders[i].pool) : 0;
		if (err && i > 0)
			env_hint(orders[i].pool->env,
				 "Pool %s has its snapshots. Delete them there, and repeat.",
				 pool_name(orders[0].pool));
	}
	return err;
}

int host_rename_snapshot(struct host *host, struct volume *snapshot, const char *label)
{
	char before[FULL_NAME_SIZE];

	copy_text(before, sizeof(before), snapshot->name);
	const int err = snapshot_rename(host->pool, snapshot, label);

	if (err)
		return err;
	store_note(host->pool->store, EVENT_VOLUME, "snapshot renamed: %s to %s", before, label);
	return pool_commit(host->pool);
}

int host_set_retention(struct host *host, struct volume *volume, struct retention retention,
		       const char *text)
{
	const int err = snapshot_set_retention(host->pool, volume, retention);

	if (err)
		return err;
	store_note(host->pool->store, EVENT_VOLUME, "snapshot schedule of %s: %s", volume->name,
		   text);
	/* It takes no room, and a shorter schedule is how a full pool gets some. */
	host->pool->freeing = true;
	return pool_commit(host->pool);
}

/* A pool with lost metadata must still be able to free space, although it cannot tell how much. */
static int measure(struct pool *pool, struct volume *const *nodes, size_t count, uint64_t *bytes)
{
	const int err = usage_of(pool, nodes, count, bytes);

	return err == ERR_LOST ? 0 : err;
}

static int check_deletable(struct host *host, struct volume *snapshot)
{
	const int err = use_check_deletable(host->pool, snapshot);

	return err ? err
		   : copy_check_delete(host->pools, (struct pool_volume){ host->pool, snapshot });
}

static int delete_snapshot(struct host *host, struct volume *snapshot)
{
	const struct pool_volume deleted = { host->pool, snapshot };
	const int err = copy_before_delete_snapshot(host->pools, deleted);

	return err ? err : snapshot_delete(host->pool, snapshot);
}

int host_delete_snapshots(struct host *host, struct volume *const *snapshots, size_t count,
			  bool dry_run, uint64_t *freed_bytes)
{
	struct pool *pool = host->pool;
	int err = 0;

	for (size_t i = 0; !err && i < count; i++)
		err = check_deletable(host, snapshots[i]);
	if (err || (err = measure(pool, snapshots, count, freed_bytes)) || dry_run || count == 0)
		return err;
	if (count == 1 && snapshots[0]->kind == NODE_MANUAL)
		store_note(pool->store, EVENT_VOLUME, "snapshot deleted: %s", snapshots[0]->name);
	else if (snapshots[0]->kind == NODE_MANUAL)
		store_note(pool->store, EVENT_VOLUME, "%zu snapshots deleted, the first: %s", count,
			   snapshots[0]->name);
	for (size_t i = 0; !err && i < count; i++) {
		err = snapshots[i]->exists ? delete_snapshot(host, snapshots[i]) : 0;
		/* Their entries alone could outgrow the reserve of a full pool. */
		if (!err && pool->store->holds == 0 && garbage_batch_is_full(pool))
			err = store_commit_essential(pool->store);
	}
	return err ? err : pool_commit(pool);
}

int host_measure_delete(struct host *host, struct volume *volume, size_t *snapshot_count,
			uint64_t *freed_bytes)
{
	struct snapshots all;
	int err = snapshots_list(host->pool, volume, KINDS_KEPT, &all);

	*snapshot_count = all.count;
	*freed_bytes = volume_logical_bytes(volume);
	if (!err && !volume->is_shared)
		err = volume_stored_bytes(host->pool, volume, freed_bytes);
	if (!err && !vector_make_room(&all.items, all.count, sizeof(struct volume *)))
		err = fail_memory(host->pool->env);
	if (!err && volume->is_shared) {
		all.items[all.count++] = volume;
		err = measure(host->pool, all.items, all.count, freed_bytes);
	}
	free(all.items);
	return err;
}

int host_copy(struct host *host, struct volume *source, const char *name, uint32_t lss,
	      struct volume **copy)
{
	int err = copy_check_source(host->pool, source);

	if (!err)
		err = snapshot_copy(host->pool, source, name, lss, copy);
	if (err)
		return err;
	store_note(host->pool->store, EVENT_VOLUME, "copied: %s to %s", source->name, name);
	return pool_commit(host->pool);
}

static int add_bytes(struct env *env, const struct ranges *stripes, const struct volume *a,
		     const struct volume *b, struct ranges *ranges)
{
	const uint64_t shorter = MIN(a->size_bytes, b->size_bytes);
	const uint64_t longer = MAX(a->size_bytes, b->size_bytes);
	bool has_memory = shorter == longer || ranges_add(ranges, shorter, longer - shorter);

	for (size_t i = 0; has_memory && i < stripes->count; i++) {
		const uint64_t offset = stripes->items[i].offset_bytes * a->stripe_bytes;
		const uint64_t end = MIN(range_end(stripes->items[i]) * a->stripe_bytes, longer);

		has_memory = ranges_add(ranges, offset, end - offset);
	}
	ranges_normalise(ranges);
	return has_memory ? 0 : fail_memory(env);
}

int host_diff(struct host *host, struct volume *a, struct volume *b, struct ranges *ranges)
{
	struct ranges stripes = { 0 };
	int err = copy_check_source(host->pool, a);

	if (!err)
		err = copy_check_source(host->pool, b);
	if (!err)
		err = difference_find(host->pool, a, b, &stripes);
	if (!err)
		err = add_bytes(host->pool->env, &stripes, a, b, ranges);
	ranges_free(&stripes);
	return err;
}

/* Clones and policies learn what a write changes from its stage, so this one only names them. */
static int prepare(struct host *host, const struct rollback *rollback, const struct ranges *stripes)
{
	struct volume *volume = rollback->volume;
	const struct range all = { 0, MAX(volume->size_bytes, rollback->snapshot->size_bytes) };
	struct stage *stage = NULL;
	bool needs_peer;
	int err = host_needs_peer(host, volume, &needs_peer);

	if (err || !needs_peer)
		return err;
	err = stage_begin_naming(host->pool, volume, stripes, &stage);
	if (!err)
		err = host_prepare_write(host, stage, all);
	stage_close(stage);
	return err;
}

static int check_unchanged(struct host *host, const struct rollback *rollback, uint64_t commit)
{
	if (rollback->snapshot->exists && rollback->volume->changed_commit == commit)
		return host_check_write(host, rollback->volume);
	return fail_hint(host->pool->env, ERR_TRY_AGAIN, "Repeat it.",
			 "another command changed volume '%s' or its snapshot meanwhile",
			 rollback->volume->name);
}

static int roll_back(struct host *host, struct rollback *rollback, const struct ranges *stripes)
{
	struct volume *volume = rollback->volume;
	const uint64_t commit = volume->changed_commit;
	struct pool *pool = host->pool;
	int err = rollback->changed_bytes > 0 ? prepare(host, rollback, stripes) : 0;

	if (!err)
		err = check_unchanged(host, rollback, commit);
	if (!err && (rollback->changed_bytes > 0 || rollback->is_undo))
		err = undo_keep(pool, volume, true, &host->undo);
	if (!err)
		err = snapshot_roll_back(pool, volume, rollback->snapshot);
	if (err)
		return err;
	store_note(pool->store, EVENT_VOLUME, "%s: %s",
		   rollback->is_undo ? "undone, back to" : "rolled back to",
		   rollback->snapshot->name);
	if (rollback->is_undo)
		err = delete_snapshot(host, rollback->snapshot);
	return err ? err : host_commit(host, &volume, 1);
}

static int warn_of_losses(struct pool *pool, const struct volume *snapshot)
{
	struct losses losses = { 0 };
	const int err = scars_list(pool, snapshot, &losses);

	if (!err && losses.count > 0)
		env_warn(pool->env, "%s of '%s' is lost, and reads as an error until it is written",
			 size_text(losses_total_bytes(&losses)).text, snapshot->name);
	losses_free(&losses);
	return err;
}

int host_roll_back(struct host *host, struct rollback *rollback)
{
	struct volume *snapshot = rollback->snapshot;
	struct ranges stripes = { 0 };
	struct ranges bytes = { 0 };
	int err = volume_lookup_family(host->pool, snapshot->owner, &rollback->volume);

	if (err || (err = nodes_require(host->pool)) ||
	    (err = host_check_write(host, rollback->volume)))
		return err;
	if (rollback->is_undo)
		err = check_deletable(host, snapshot);
	if (!err)
		err = warn_of_losses(host->pool, snapshot);
	if (!err)
		err = difference_find(host->pool, rollback->volume, snapshot, &stripes);
	if (!err)
		err = add_bytes(host->pool->env, &stripes, rollback->volume, snapshot, &bytes);
	rollback->changed_bytes = ranges_total_bytes(&bytes);
	if (!err && !rollback->dry_run)
		err = roll_back(host, rollback, &stripes);
	ranges_free(&stripes);
	ranges_free(&bytes);
	return err;
}
