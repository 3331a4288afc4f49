#include "repair/resync.h"

#include <stdlib.h>

struct resync {
	struct sweep sweep;
	struct resync_watch watch;
	/* The drives are not known to have missed anything, and have one commit to confirm. */
	bool confirms;
	/* For each drive, the first commit that is in doubt. */
	uint64_t since[DRIVE_NAMES_MAX];
};

void resync_begin(struct store *store, const bool *drives, struct resync_watch *watch)
{
	*watch = (struct resync_watch){ 0 };
	for_each_drive(index, store->array) {
		const struct drive *drive = &store->array->drives[index];

		watch->misses[index] = drive->misses;
		watch->watched[index] = store->txn.writable && (!drives || drives[index]) &&
					drive->has_missed &&
					array_write_level(store->array, index) == LEVEL_NORMAL;
	}
}

static bool watches_any(const struct resync_watch *watch)
{
	return memchr(watch->watched, true, sizeof(watch->watched)) != NULL;
}

int resync_conclude(const struct sweep *sweep, const struct resync_watch *watch)
{
	struct store *store = sweep->pool->store;

	if (!watches_any(watch))
		return 0;
	const int err = store_commit_essential(store);
	if (err)
		return err;
	for_each_drive(index, store->array) {
		/* The next open doubts a drive that is still too short all over again. */
		if (watch->watched[index] && !sweep->unsettled[index] &&
		    !store->array->drives[index].truncated &&
		    store->array->drives[index].misses == watch->misses[index]) {
			array_clear_missed(store->array, index);
			array_note(store->array, EVENT_DRIVE, index, NO_EXTENT,
				   "d%u has all that it missed", index);
		}
	}
	return store_commit_essential(store);
}

static void choose_stale(struct sweep *sweep, struct row *row, uint32_t chunk_bytes)
{
	const struct resync *resync = CONTAINER_OF(sweep, struct resync, sweep);
	const uint64_t suspect = row->suspect;

	(void)chunk_bytes;
	row->check = 0;
	for_each_bit(member, suspect)
		if (resync->watch.watched[row->chunks[member].drive])
			row->check |= BIT(member);
}

/* The first commit whose rows a watched member may lack, or UINT64_MAX if none lacks any. */
static uint64_t first_missed(const struct resync *resync, const struct raid_extent *extent)
{
	struct mapping *mapping = resync->sweep.pool->store->mapping;
	const uint64_t doubted =
		resync->confirms
			? mapping_unconfirmed_members(mapping, extent, 0, extent->newest_birth)
			: mapping_lacking_members(mapping, extent);
	uint64_t first = UINT64_MAX;

	for_each_bit(index, doubted) {
		const struct member *member = &extent->members[index];
		const uint64_t since = resync->since[member->drive];

		/* If it missed its own arrival, it lacks the older rows too. */
		if (resync->watch.watched[member->drive])
			first = MIN(first, member->placed >= since ? 1 : since);
	}
	return first;
}

static int resync_metadata(struct resync *resync)
{
	const struct mapping *mapping = resync->sweep.pool->store->mapping;
	struct walk walk = { .since = UINT64_MAX };

	for (size_t i = 0; i < mapping->metadata_count; i++)
		walk.since = MIN(walk.since, first_missed(resync, mapping->metadata[i]));
	return walk.since == UINT64_MAX ? 0 : sweep_metadata(&resync->sweep, &walk, UINT64_MAX);
}

static int resync_data(struct resync *resync)
{
	struct store *store = resync->sweep.pool->store;
	SCOPED_FREE struct stretch *stretches =
		calloc(store->mapping->data_extents + 1, sizeof(*stretches));
	size_t count = 0;

	if (!stretches)
		return fail_memory(store->env);
	for_each_raid_extent(extent, store->mapping) {
		const uint64_t first =
			extent->kind == EXTENT_DATA ? first_missed(resync, extent) : UINT64_MAX;

		if (first == UINT64_MAX)
			continue;
		stretches[count++] = (struct stretch){ .extent = extent->id, .since = first - 1 };
		resync->sweep.meter.total_bytes += extent_member_bytes(extent);
	}
	return sweep_stretches(&resync->sweep, stretches, count);
}

static bool lacks_data(const struct resync *resync)
{
	for_each_raid_extent(extent, resync->sweep.pool->store->mapping)
		if (extent->kind == EXTENT_DATA && first_missed(resync, extent) != UINT64_MAX)
			return true;
	return false;
}

static int sweep_watched(struct resync *resync, enum resync_scope scope)
{
	resync->sweep.choose = choose_stale;
	sweep_init(&resync->sweep);
	int err = resync_metadata(resync);

	if (!err && scope == RESYNC_ALL)
		err = resync_data(resync);
	sweep_destroy(&resync->sweep);
	return err;
}

int resync_run(struct pool *pool, const bool *drives, enum resync_scope scope, uint64_t rate_bytes,
	       struct findings *findings)
{
	struct resync resync = {
		.sweep = { .pool = pool,
			   .findings = findings,
			   .meter = meter_start(pool->env, scope == RESYNC_ALL ? "resync" : NULL, 0,
						rate_bytes) }
	};

	resync_begin(pool->store, drives, &resync.watch);
	if (!watches_any(&resync.watch))
		return 0;
	for_each_drive(index, pool->store->array)
		resync.since[index] = array_record(pool->store->array, index).missed_since;
	const int err = sweep_watched(&resync, scope);

	if (err || (scope != RESYNC_ALL && lacks_data(&resync)))
		return err;
	return resync_conclude(&resync.sweep, &resync.watch);
}

int resync_confirm(struct pool *pool, struct findings *findings)
{
	struct array *array = pool->store->array;
	struct resync resync = { .sweep = { .pool = pool,
					    .findings = findings,
					    .meter = meter_start(pool->env, NULL, 0, 0) },
				 .confirms = true };

	for_each_drive(index, array) {
		resync.since[index] = pool->store->txn.found_commit;
		resync.watch.watched[index] = array->drives[index].is_unconfirmed &&
					      array_write_level(array, index) == LEVEL_NORMAL;
	}
	const int err = watches_any(&resync.watch) ? sweep_watched(&resync, RESYNC_ALL) : 0;

	for_each_drive(index, array) {
		if (err || !resync.watch.watched[index])
			continue;
		if (resync.sweep.unsettled[index])
			array_mark_old(array, index, resync.since[index]);
		array->drives[index].is_unconfirmed = false;
	}
	return err;
}
