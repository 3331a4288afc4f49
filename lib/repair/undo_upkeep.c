#include "repair/undo_upkeep.h"

#include "repair/health.h"
#include "repair/slack.h"
#include "volume/scar.h"
#include "volume/tree.h"
#include "volume/undo.h"
#include "volume/usage.h"

/* Between two commits, so that they fit the reserve of metadata. */
#define SHED_PAGES_MAX 16U

struct shedding {
	struct usage usage;
	bool counts_absent;
	bool has_shed;
};

static int mark_lost(struct pool *pool, struct held_row row)
{
	const struct map_entry lost = { .tag = STRIPE_LOST,
					.birth = store_next_commit(pool->store) };
	const uint64_t tree = row.holder->tree;
	struct map_entry spent;
	int err = tree_amend(pool, row.holder, row.stripe, lost, true, &spent);

	for (struct volume *sharer = row.holder; !err && sharer;) {
		err = scar_put(pool, sharer, 0);
		if (!err)
			err = tree_next_sharer(pool, row.holder, row.stripe, &sharer);
	}
	if (!err)
		err = node_save(pool, row.holder);
	if (!err)
		err = row_free(pool->store->tables, row.address, tree, row.stripe);
	pool->store->txn.spoiled |= err != 0;
	return err;
}

static int shed_if_lost(struct usage *usage, struct pool *pool, struct held_row row)
{
	struct shedding *shedding = CONTAINER_OF(usage, struct shedding, usage);
	struct store *store = pool->store;
	struct raid_extent *extent;
	struct row_entry entry;
	uint32_t index;
	int err = mapping_locate(store->mapping, EXTENT_DATA, row.address, &extent, &index);

	if (err || (err = row_get(store->tables, row.address, &entry)) ||
	    !row_is_beyond_repair(store, extent, &entry, shedding->counts_absent))
		return err;
	shedding->has_shed = true;
	err = mark_lost(pool, row);
	return err || paged_dirty_pages(store->objects) < SHED_PAGES_MAX
		       ? err
		       : store_commit_essential(store);
}

static bool may_have_losses(struct store *store, bool counts_absent)
{
	for_each_raid_extent(extent, store->mapping) {
		const uint64_t lacking = mapping_lacking_members(store->mapping, extent) |
					 (counts_absent ? unreachable_members(store, extent) : 0);

		if (extent->kind == EXTENT_DATA &&
		    (extent->damaged > 0 || count_bits(lacking) > extent->m))
			return true;
	}
	return false;
}

/* With part of their metadata lost, they wait for `check --repair`, and hold up nothing else. */
static int unless_damaged(const struct pool *pool, int err)
{
	return (err == ERR_LOST || err == ERR_CORRUPT) && !pool->store->txn.spoiled ? 0 : err;
}

int undo_shed_losses(struct pool *pool, bool counts_absent)
{
	struct shedding shedding = { .usage.visit = shed_if_lost, .counts_absent = counts_absent };

	if (!undo_can_make_way(pool) || !may_have_losses(pool->store, counts_absent))
		return 0;
	const int err = unless_damaged(pool, usage_walk_undo(pool, &shedding.usage));

	return err || !shedding.has_shed ? err : store_commit_essential(pool->store);
}

int undo_keep_up(struct pool *pool)
{
	int err = undo_expire(pool);

	if (err || !undo_can_make_way(pool))
		return err;
	err = undo_spare_the_host(pool);
	if (!err)
		err = undo_shed_losses(pool, false);
	return err ? err : slack_protect_spare(pool);
}
