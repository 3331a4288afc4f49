/*
 * Lookups that fall through a node's bases. The first few maps are asked directly. The rest of a
 * long chain is read a leaf at a time, into windows that last until `pool->window_epoch` changes.
 */
#pragma once

#include "volume/node.h"

struct held_entry {
	/* Its birth is 0 if no map has one, or if it is unset. */
	struct map_entry entry;
	/* The map that has it. */
	uint64_t map;
};

int chain_get(struct pool *pool, const struct volume *node, uint64_t stripe,
	      struct held_entry *held);
/* Moves `*stripe` to the first whose entry was born after commit `since`, or to `end`. */
int chain_next(struct pool *pool, const struct volume *node, uint64_t since, uint64_t *stripe,
	       uint64_t end, struct map_entry *entry);
