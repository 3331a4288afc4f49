#include "host/host.h"

#include <stdlib.h>

#include "clone/before_write.h"
#include "clone/pull.h"
#include "copy/delete.h"
#include "gns/members.h"
#include "mirror/after_write.h"
#include "mirror/before_write.h"
#include "peer/range_copy.h"
#include "peer/restrictions.h"
#include "policy/policy.h"
#include "volume/snapshot.h"
#include "volume/use.h"

int host_join(struct pool_set *pools, const char *directory, const struct open_options *options,
	      struct host *host)
{
	*host = (struct host){ .pools = pools };
	pools->check_write = gns_check_write;
	pools->before_delete = gns_volume_deleted;
	pools->fetch = pull_fetch;
	pools->keep = pull_keep;
	return pool_set_open(pools, directory, options, &host->pool);
}

void host_release_peers(struct host *host)
{
	pool_set_close_peers(host->pools);
}

static int check_exists(struct host *host, struct volume *volume)
{
	if (volume->exists)
		return 0;
	return fail_hint(host->pool->env, ERR_NOT_FOUND, "`mraid volume list` shows its volumes.",
			 "pool %s has no volume '%s'", pool_name(host->pool), volume->name);
}

int host_begin_read(struct host *host, struct volume *volume)
{
	const int err = check_exists(host, volume);

	return err ? err : copy_check_read(host->pool, volume);
}

/* The read itself reports a source that is out of reach, if it needs that. */
void host_keep(struct host *host, const struct volume *volume, struct range range)
{
	int err = 0;

	for (uint64_t at = range.offset_bytes; !err && at < range_end(range); at += COPY_STEP_BYTES)
		err = pull_keep(host->pools, host->pool, volume,
				(struct range){ at, MIN(COPY_STEP_BYTES, range_end(range) - at) });
}

static int check_change(struct host *host, struct volume *volume, bool spares_clients)
{
	int err = check_exists(host, volume);

	if (!err && volume_is_snapshot(volume))
		err = fail_hint(host->pool->env, ERR_REFUSED,
				"`mraid volume copy` makes a volume of it.",
				"snapshot '%s' is read-only", volume->name);
	if (!err)
		err = copy_check_write(host->pools, (struct pool_volume){ host->pool, volume },
				       false);
	if (err || host->is_server)
		return err;
	return spares_clients ? use_check_unstaged(host->pool, volume)
			      : use_check_replaceable(host->pool, volume);
}

int host_check_write(struct host *host, struct volume *volume)
{
	return check_change(host, volume, false);
}

int host_needs_peer(struct host *host, const struct volume *volume, bool *needs_peer)
{
	int err = 0;

	*needs_peer = false;
	for_each_link(link, host->pool, volume->id, err)
		*needs_peer |= link_binds_writes(&link);
	return err || *needs_peer
		       ? err
		       : mirror_write_needs_peer(host->pools, host->pool, volume, needs_peer);
}

int host_admit_write(struct host *host, struct volume *volume, struct range asked)
{
	const struct pool_volume changed = { host->pool, volume };
	int err = host_check_write(host, volume);

	if (!err)
		err = mirror_before_write(host->pools, changed, NULL, asked);
	return err ? err : clone_before_write(host->pools, changed, NULL, asked);
}

int host_begin_write(struct host *host, struct volume *volume, struct stage **stage)
{
	const int err = volume ? host_check_write(host, volume) : 0;

	return err ? err : stage_begin(host->pool, volume, stage);
}

int host_prepare_write(struct host *host, struct stage *stage, struct range asked)
{
	const struct pool_volume changed = { host->pool, stage->volume };

	if (!stage->volume)
		return stage_drain(stage);
	int err = check_change(host, stage->volume, true);

	/* A server has acknowledged the write by now, and to refuse it could only lose it. */
	if (!err && !host->is_server)
		err = mirror_before_write(host->pools, changed, stage, asked);
	return err ? err : clone_before_write(host->pools, changed, stage, asked);
}

int host_publish_write(struct host *host, struct stage *stage, struct range asked)
{
	const int err = host_prepare_write(host, stage, asked);

	return err ? err : stage_publish(stage);
}

int host_keep_undo(struct host *host, struct stage *stage)
{
	enum undo_outcome outcome = UNDO_NOT_NEEDED;
	uint64_t stripe = 0;
	int err = stage_drain(stage);

	if (!err)
		err = stage_next_change(stage, &stripe);
	if (!err && (stripe != UINT64_MAX || stage->record.size_bytes != stage->volume->size_bytes))
		err = undo_keep(host->pool, stage->volume, false, &outcome);
	host->undo = MAX(host->undo, outcome);
	return err;
}

int host_commit(struct host *host, struct volume *const *changed, size_t count)
{
	const int err = pool_commit(host->pool);

	if (!err)
		mirror_after_write(host->pools, host->pool, changed, count);
	return err;
}

int host_commit_write(struct host *host, struct stage *stage, struct range asked)
{
	const int err = host_publish_write(host, stage, asked);

	return err ? err : host_commit(host, &stage->volume, 1);
}

int host_release(struct host *host)
{
	SCOPED_FREE struct volume **changed = NULL;
	const uint64_t commit = store_next_commit(host->pool->store);
	struct volume *volume = NULL;
	size_t count = 0;
	int err;

	while (!(err = volume_next(host->pool, &volume)) && volume) {
		if (volume->changed_commit != commit)
			continue;
		if (!vector_make_room(&changed, count, sizeof(struct volume *)))
			return fail_memory(host->pool->env);
		changed[count++] = volume;
	}
	if (!err)
		err = pool_release(host->pool);
	if (!err)
		mirror_after_write(host->pools, host->pool, changed, count);
	return err;
}

int host_create(struct host *host, const char *name, uint64_t size_bytes, uint32_t lss,
		struct volume_format format, struct volume **volume)
{
	const int err = volume_create_as(host->pool, name, size_bytes, lss, format, volume);

	if (err)
		return err;
	store_note(host->pool->store, EVENT_VOLUME, "created, with %s: %s",
		   size_text(size_bytes).text, name);
	return pool_commit(host->pool);
}

int host_set_compression(struct host *host, struct volume *volume, uint8_t level)
{
	int err = store_check_writable(host->pool->store);

	if (err || volume->level == level)
		return err;
	volume->level = level;
	err = volume_save(host->pool, volume);
	if (err)
		return err;
	store_note(host->pool->store, EVENT_VOLUME, "compression set to %s: %s",
		   compression_text(level).text, volume->name);
	return pool_commit(host->pool);
}

int host_check_resize(struct host *host, struct volume *volume, uint64_t size_bytes)
{
	const int err = check_change(host, volume, true);

	return err || size_bytes >= volume->size_bytes ? err
						       : use_check_shrinkable(host->pool, volume);
}

int host_resize(struct host *host, struct volume *volume, uint64_t size_bytes)
{
	const uint64_t smaller = MIN(size_bytes, volume->size_bytes);
	const struct range asked = { smaller, MAX(size_bytes, volume->size_bytes) - smaller };
	struct stage *stage = NULL;
	const bool shrinks = size_bytes < volume->size_bytes;
	int err = host_check_resize(host, volume, size_bytes);

	if (!err)
		err = stage_begin(host->pool, volume, &stage);
	if (!err)
		err = stage_set_size(stage, size_bytes);
	if (!err)
		err = host_prepare_write(host, stage, asked);
	if (!err && size_bytes < volume->size_bytes)
		err = host_keep_undo(host, stage);
	if (!err)
		err = stage_publish(stage);
	if (!err) {
		store_note(host->pool->store, EVENT_VOLUME, "resized to %s: %s",
			   size_text(size_bytes).text, volume->name);
		err = host_commit(host, &volume, 1);
	}
	stage_close(stage);
	return shrinks ? use_drop_abandoned(host->pool, volume, err) : err;
}

int host_rename(struct host *host, struct volume *volume, const char *name)
{
	char before[VOLUME_NAME_SIZE];

	copy_text(before, sizeof(before), volume->name);
	int err = volume_rename(host->pool, volume, name);
	if (!err)
		err = policies_follow_volume(host->pool, before, name);
	if (!err)
		err = gns_volume_renamed(host->pool, volume);
	if (err)
		return err;
	snapshots_follow_volume(host->pool, volume);
	store_note(host->pool->store, EVENT_VOLUME, "renamed: %s to %s", before, name);
	return pool_commit(host->pool);
}

static int check_idle(struct pool *pool, const struct volume *volume)
{
	struct snapshots snapshots;
	int err = snapshots_list(pool, volume, KINDS_SNAPSHOT, &snapshots);

	for (size_t i = 0; !err && i < snapshots.count; i++)
		err = use_check_deletable(pool, snapshots.items[i]);
	free(snapshots.items);
	return err ? err : use_check_deletable(pool, volume);
}

int host_delete(struct host *host, struct volume *volume, bool dry_run)
{
	const struct pool_volume deleted = { host->pool, volume };
	int err = check_idle(host->pool, volume);

	if (!err)
		err = copy_check_delete(host->pools, deleted);
	if (!err)
		err = gns_check_delete(host->pool, volume);
	if (err || dry_run)
		return err;
	err = copy_before_delete(host->pools, deleted);
	if (!err)
		err = gns_volume_deleted(host->pool, volume);
	if (!err)
		err = volume_delete(host->pool, volume);
	if (err)
		return err;
	store_note(host->pool->store, EVENT_VOLUME, "deleted: %s", volume->name);
	return use_drop_abandoned(host->pool, volume, pool_commit(host->pool));
}
