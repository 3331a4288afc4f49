/*
 * A volume, its snapshots and its copies are the nodes of one tree. The root has a full map. Every
 * other node has a base, and a map of the stripes in which it differs from that. Every row is in
 * exactly one map, and every node that can be read is a hole past its end.
 *
 * A volume is a leaf, or the root with at most one dependant. Nothing here commits, and after a
 * failure the pool must be aborted.
 */
#pragma once

#include "volume/node.h"

/* Whether the stripe is read as `node` has it: that itself, or one that falls through. */
int tree_is_seen(struct pool *pool, const struct volume *node, uint64_t stripe, bool *is_seen);
/* Steps through `top` and all that fall through to it at the stripe. `*node` begins as `top`. */
int tree_next_sharer(struct pool *pool, const struct volume *top, uint64_t stripe,
		     struct volume **node);

/* The node whose map gives this one its entry: the top for tree_next_sharer. */
int tree_find_holder(struct pool *pool, struct volume *node, uint64_t stripe,
		     struct volume **holder);

/* Gives the volume a new entry. `*spent` is what no node needs any more, which the caller frees. */
int tree_put(struct pool *pool, struct volume *volume, uint64_t stripe, struct map_entry entry,
	     struct map_entry *spent);
/* Whether that would be so of the row that the stripe has now. */
int tree_put_frees(struct pool *pool, const struct volume *volume, uint64_t stripe, bool *frees);
/* The same for what is no write, such as a move: it changes the entry for all that share it. */
int tree_amend(struct pool *pool, struct volume *node, uint64_t stripe, struct map_entry entry,
	       bool keeps_birth, struct map_entry *spent);
/* The root's entry is being replaced: `heir` takes `*old` over, and clears it, if it is seen. */
int tree_hand_down(struct pool *pool, const struct volume *heir, uint64_t stripe,
		   struct map_entry *old);

/* Adds a node that keeps the volume's present content. `label` is "" unless it is a snapshot. */
int tree_freeze(struct pool *pool, struct volume *volume, enum node_kind kind, const char *label,
		struct volume **node);
/* Adds a node that takes the place of `from`, which is left with no map and no links. */
int tree_succeed(struct pool *pool, struct volume *from, enum node_kind kind, const char *label,
		 struct volume **node);
/* Gives a node with no map an empty one, on `base`. */
int tree_graft(struct pool *pool, struct volume *node, struct volume *base);
/* Adds an empty node on `base`. */
int tree_branch(struct pool *pool, struct volume *base, enum node_kind kind, const char *label,
		struct volume **node);
/* Takes a node's name away. Tidying frees what it alone holds. */
int tree_drop(struct pool *pool, struct volume *node);
/* Something that saw through `base` is gone. */
int tree_recheck(struct pool *pool, struct volume *base);
