/* The table of the nodes that are no volumes, and the links between all nodes. Nothing commits. */
#pragma once

#include "volume/volume.h"

/* Snapshots and undo points of one pool. The table has room for the nodes that come with them. */
#define SNAPSHOTS_MAX 65536U
#define NODE_SLOTS (4 * SNAPSHOTS_MAX)

#define KINDS_KEPT (BIT(NODE_VOLUME) | BIT(NODE_MANUAL) | BIT(NODE_AUTO))
#define KINDS_SNAPSHOT (BIT(NODE_MANUAL) | BIT(NODE_AUTO) | BIT(NODE_UNDO))
#define KINDS_READ (KINDS_KEPT | BIT(NODE_UNDO) | BIT(NODE_INSTANT))

static inline bool node_is(const struct volume *node, uint64_t kinds)
{
	return (BIT(node->kind) & kinds) != 0;
}

static inline bool node_is_nameless(const struct volume *node)
{
	return !node_is(node, KINDS_READ);
}

static inline void node_take_content(struct volume *volume, const struct volume *source)
{
	volume->size_bytes = source->size_bytes;
	volume->used_stripes = source->used_stripes;
	volume->gaps = source->gaps;
	volume->inherited_tag = source->inherited_tag;
	volume->inherited_stripes = source->inherited_stripes;
}

static inline bool pool_has_trees(const struct pool *pool)
{
	return store_has_feature(pool->store, FEATURE_SNAPSHOTS);
}

/* Sets the links of every node that can be read. One whose base is lost is left without. */
int nodes_load(struct pool *pool);
/* The same, and fails unless all could be. A tree is not changed, or judged, otherwise. */
int nodes_require(struct pool *pool);
/* After nodes_load: the next after `node`, or the first for NULL. NULL after the last. */
struct volume *node_next(const struct pool *pool, const struct volume *node);
/* The same, through the volumes that are shared and then the rest. */
struct volume *node_next_of_all(struct pool *pool, const struct volume *node);
struct volume *node_by_id(const struct pool *pool, uint32_t id);
/* A number that no node has in `visit`. */
uint64_t nodes_begin_visit(struct pool *pool);

#define for_each_node(node, pool) \
	for (struct volume *node = node_next(pool, NULL); node; (node) = node_next(pool, node))
#define for_each_node_of_all(node, pool)                               \
	for (struct volume *node = node_next_of_all(pool, NULL); node; \
	     (node) = node_next_of_all(pool, node))

/* The NAME of VOLUME@NAME, or "". */
const char *node_label(const struct volume *node);
/* In memory. `owner` is the name of its volume. */
void node_set_name(struct volume *node, const char *owner, const char *label);

/* Adds one with no links, and gives it a family. */
int node_insert(struct pool *pool, const struct volume *fields, struct volume **node);
/* It has no links, and its map is gone. */
int node_remove(struct pool *pool, struct volume *node);
/* Writes the entry of any node, also of a volume. */
int node_save(struct pool *pool, const struct volume *node);
/* In memory, for one that has given its map away. */
void node_detach(struct volume *node);
/* Links it to another base, or to none, and saves it. */
int node_rebase(struct pool *pool, struct volume *node, struct volume *base);

/* For a repair, once no page is lost: clears the entries that are impossible, and counts them. */
int node_table_drop_impossible(struct pool *pool, uint64_t *dropped);
int node_table_reload(struct pool *pool);
void node_table_destroy(struct node_table *table);
