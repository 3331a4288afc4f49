#include "repair/compact.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/step.h"
#include "volume/encryption.h"
#include "volume/holders.h"
#include "volume/room.h"
#include "volume/sparse.h"

/* Of all drive extents. */
#define WORTHWHILE_SHARE 8U

int emptying_begin(struct pool *pool)
{
	if (pool->is_emptying_extents)
		return fail_hint(pool->env, ERR_TRY_AGAIN, "`mraid jobs` lists what runs.",
				 "another command is compacting or reshaping pool %s",
				 pool_name(pool));
	pool->is_emptying_extents = true;
	return 0;
}

void emptying_end(struct pool *pool)
{
	pool->is_emptying_extents = false;
}

static struct sparse_aim aim_of(bool is_gentle)
{
	return (struct sparse_aim){ .fill_max = is_gentle ? 50 : 100, .keeps_reserve = true };
}

int compact_is_worthwhile(struct pool *pool, bool *is_worthwhile, uint64_t *bytes)
{
	struct sources sources;
	const int err = sparse_choose(pool, aim_of(true), &sources);
	uint64_t released = 0;

	for (size_t i = 0; i < sources.count; i++)
		released += shape_width(sources.items[i].shape);
	*is_worthwhile = !err && released > 0 &&
			 released >= pool->store->mapping->drive_extents / WORTHWHILE_SHARE;
	*bytes = sources.bytes;
	free(sources.items);
	return err;
}

/* `*locked` is a volume whose key that will take, or NULL. */
static int has_outdated_row(struct pool *pool, const struct holders *holders, uint64_t only_tree,
			    const struct raid_extent *extent, bool *has,
			    const struct volume **locked)
{
	const bool may_be_locked = store_has_feature(pool->store, FEATURE_ENCRYPTION);
	const struct keyring *keyring = env_here(pool->env)->keyring;

	*has = false;
	*locked = NULL;
	for (uint32_t index = 0; !*locked && (!*has || may_be_locked); index++) {
		struct row_entry entry;
		const int err = row_next(pool->store->tables, extent, 0, &index, &entry);

		if (err || index == extent->rows)
			return err == ERR_LOST ? 0 : err;
		const struct volume *volume = holders_volume(holders, &entry);

		if (!volume || volume->level == entry.form.level ||
		    (only_tree && volume->tree != only_tree))
			continue;
		*has = true;
		if (volume_is_encrypted(volume) && !keyring_has(keyring, volume->key_id))
			*locked = volume;
	}
	return 0;
}

static int add_if_outdated(struct pool *pool, const struct holders *holders, uint64_t only_tree,
			   uint32_t id, bool unlocks, struct sources *sources)
{
	for (;;) {
		const struct raid_extent *extent = mapping_extent(pool->store->mapping, id);
		const struct volume *locked = NULL;
		bool is_outdated = false;
		int err = extent && extent->kind == EXTENT_DATA
				  ? has_outdated_row(pool, holders, only_tree, extent, &is_outdated,
						     &locked)
				  : 0;

		if (err || !locked || !unlocks)
			return err || !is_outdated ? err : sources_add(pool->env, sources, extent);
		err = volume_unlock(pool, locked);
		if (!only_tree && (err == ERR_NO_KEY || err == ERR_WRONG_KEY))
			env_hint(pool->env, "Give its passphrase, or recompress one volume at a "
					    "time, with --volume.");
		if (err)
			return err;
	}
}

static int choose_outdated(struct pool *pool, uint64_t only_tree, bool unlocks,
			   struct sources *sources)
{
	struct mapping *mapping = pool->store->mapping;
	struct holders holders = { 0 };
	int err = store_has_feature(pool->store, FEATURE_ZSTD) ? holders_list_trees(pool, &holders)
							       : 0;

	*sources = (struct sources){ 0 };
	for (uint32_t id = 0; !err && holders.trees.count > 0 && id < mapping->id_count; id++) {
		err = add_if_outdated(pool, &holders, only_tree, id, unlocks, sources);
		if (!err)
			err = step_is_over(pool->env) ? step_pause(pool->env, 0)
						      : env_check_stop(pool->env);
	}
	holders_free(&holders);
	return err;
}

static int move_sources(struct pool *pool, const struct move_options *options,
			const struct sources *sources, bool recompresses,
			struct compaction *compaction)
{
	struct meter meter = meter_start(pool->env, recompresses ? "recompress" : "compact",
					 sources->bytes, options->rate_bytes);
	struct row_move move = { .pool = pool,
				 .meter = &meter,
				 .converts = recompresses,
				 .recompresses = recompresses,
				 .losses = &compaction->losses };

	if (options->dry_run) {
		compaction->moved_bytes += sources->bytes;
		compaction->released_extents += recompresses ? 0 : sources->count;
		return 0;
	}
	const int err = rows_move_out(&move, sources);

	meter_end(&meter);
	compaction->moved_bytes += move.moved_bytes;
	compaction->written_bytes += move.written_bytes;
	return err;
}

static int recompress(struct pool *pool, const struct move_options *options,
		      struct compaction *compaction)
{
	for (;;) {
		struct sources sources;
		bool has_made_room = false;
		int err = choose_outdated(pool, compaction->only_tree, !options->dry_run, &sources);

		if (!err)
			err = move_sources(pool, options, &sources, true, compaction);
		free(sources.items);
		if (err != ERR_POOL_FULL || (err = pool_make_room(pool, &has_made_room)))
			return err;
		if (!has_made_room)
			return space_fail_full(pool->store->mapping);
	}
}

static int release_sparse(struct pool *pool, const struct move_options *options,
			  struct compaction *compaction)
{
	struct sources sources;
	int err = sparse_choose(pool, aim_of(compaction->is_gentle), &sources);

	if (!err)
		err = move_sources(pool, options, &sources, false, compaction);
	free(sources.items);
	return err;
}

static int fail_for_room(struct store *store)
{
	unsigned up = 0;

	for_each_drive(index, store->array)
		up += array_write_level(store->array, index) == LEVEL_NORMAL;
	if (up < store_width(store))
		return fail_hint(store->env, ERR_POOL_FULL,
				 "Bring back or replace the others. See `mraid status`.",
				 "rows move only to where they have all their %u drives, and pool "
				 "%s has %u that are up",
				 store_width(store), store->txn.head.name, up);
	return fail_hint(
		store->env, ERR_POOL_FULL,
		"What was done is kept, and all data is safe. Make some room, and run it again.",
		"pool %s has no room to go on: the moved rows need a free extent on %u drives",
		store->txn.head.name, store_width(store));
}

int compact_run(struct pool *pool, const struct move_options *options,
		struct compaction *compaction)
{
	const uint64_t before = pool->store->mapping->data_extents;
	int err = options->dry_run ? 0 : emptying_begin(pool);

	if (err)
		return err;
	if (compaction->recompresses)
		err = recompress(pool, options, compaction);
	if (!err)
		err = release_sparse(pool, options, compaction);
	if (options->dry_run)
		return err;
	emptying_end(pool);
	if (err == ERR_POOL_FULL && !pool->store->txn.spoiled)
		return fail_for_room(pool->store);
	compaction->released_extents = before - MIN(before, pool->store->mapping->data_extents);
	if (err || compaction->moved_bytes + compaction->losses.count == 0)
		return err;
	losses_conclude(pool, &compaction->losses);
	store_note(pool->store, EVENT_POOL,
		   "compacted: moved %s, and released %" PRIu64 " RAID extent%s",
		   size_text(compaction->moved_bytes).text, compaction->released_extents,
		   plural(compaction->released_extents));
	return store_commit_essential(pool->store);
}
