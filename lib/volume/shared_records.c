#include "volume/shared_records.h"

#include "table/envelopes.h"
#include "table/keys.h"
#include "volume/gaps.h"
#include "volume/node.h"

/* Sets of numbers. */
struct uses {
	struct ranges trees;
	struct ranges lists;
	bool lacks_memory;
};

static void note_uses(struct uses *uses, const struct volume *node)
{
	uses->lacks_memory |= node->key_id != 0 && !ranges_add(&uses->trees, node->tree - 1, 1);
	uses->lacks_memory |= node->gaps != 0 && !ranges_add(&uses->lists, node->gaps, 1);
}

static int find_uses(struct pool *pool, struct uses *uses)
{
	struct volume *volume = NULL;
	int err;

	while (!(err = volume_next(pool, &volume)) && volume)
		note_uses(uses, volume);
	if (err || (pool_has_trees(pool) && (err = nodes_require(pool))))
		return err;
	for_each_node(node, pool)
		if (!node_is_nameless(node))
			note_uses(uses, node);
	for (const struct instant *instant = pool->instants; instant; instant = instant->newer)
		note_uses(uses, &instant->view);
	ranges_normalise(&uses->trees);
	ranges_normalise(&uses->lists);
	return uses->lacks_memory ? fail_memory(pool->env) : 0;
}

static int prune_keys(struct tables *tables, const struct ranges *trees)
{
	for (struct key_listing key = { 0 };; key.slot++) {
		int err = keys_next(tables, key.slot, &key);

		if (!err && key.tree != 0 && !ranges_overlap(trees, key.tree - 1, 1))
			err = keys_remove(tables, key.slot);
		if (err || key.tree == 0)
			return err;
	}
}

static int prune_gaps(struct store *store, const struct ranges *lists)
{
	for (uint32_t list = 1;; list++) {
		int err = gaps_next_list(store, &list);

		if (!err && list != 0 && !ranges_overlap(lists, list, 1))
			err = gaps_remove(store, list);
		if (err || list == 0)
			return err;
	}
}

/* Where metadata is lost, what seems unused may not be. It stays until a repair. */
static int unless_lost(struct pool *pool, int err)
{
	return (err == ERR_LOST || err == ERR_CORRUPT) && !pool->store->txn.spoiled ? 0 : err;
}

int shared_records_prune(struct pool *pool)
{
	struct uses uses = { 0 };

	if (!pool->has_let_go || !store_has_feature(pool->store, FEATURE_ENCRYPTION | FEATURE_GAPS))
		return 0;
	int err = find_uses(pool, &uses);

	if (!err)
		err = prune_keys(pool->store->tables, &uses.trees);
	if (!err)
		err = prune_gaps(pool->store, &uses.lists);
	ranges_free(&uses.trees);
	ranges_free(&uses.lists);
	pool->has_let_go = pool->instants != NULL;
	pool->has_garbage = true;
	return unless_lost(pool, err);
}

/* A volume that has lost its key has no other trace in the tables. */
static int find_encrypted_node(struct pool *pool, bool *is_found)
{
	struct volume *volume = NULL;
	int err;

	while (!(err = volume_next(pool, &volume)) && volume)
		*is_found |= volume_is_encrypted(volume);
	if (err || (pool_has_trees(pool) && (err = nodes_require(pool))))
		return err;
	for_each_node(node, pool)
		*is_found |= volume_is_encrypted(node);
	return 0;
}

static int clear_encryption(struct pool *pool)
{
	struct store *store = pool->store;
	uint8_t entry[ENVELOPE_ENTRY_BYTES];
	struct key_listing key;
	uint64_t index = 0;
	bool is_used = false;
	int err = keys_next(store->tables, 0, &key);

	if (err || key.tree != 0 ||
	    (err = paged_next(store->objects, envelope_table, 0, &index, PAGED_INDEX_MAX, entry)) ||
	    index != PAGED_INDEX_MAX || (err = find_encrypted_node(pool, &is_used)) || is_used)
		return err;
	store->txn.head.features.refusing &= ~FEATURE_ENCRYPTION;
	memset(store->txn.head.key_cover, 0, sizeof(store->txn.head.key_cover));
	return 0;
}

int shared_records_clear_features(struct pool *pool)
{
	uint32_t list = 1;
	int err = 0;

	if (store_has_feature(pool->store, FEATURE_GAPS) &&
	    !(err = gaps_next_list(pool->store, &list)) && list == 0)
		pool->store->txn.head.features.refusing &= ~FEATURE_GAPS;
	/* A stage may have rows on their way. */
	if (!err && store_has_feature(pool->store, FEATURE_ENCRYPTION) && !pool->stages)
		err = clear_encryption(pool);
	return unless_lost(pool, err);
}
