/*
 * One pass over the maps of many nodes at once, 64 stripes at a time. A question about all nodes of
 * a tree then costs each entry once, however long the chains are.
 */
#pragma once

#include "volume/node.h"

#define TIER_STRIPES 64U

/* Masks have a bit for each of the stripes in hand. */
struct tier {
	struct volume *node;
	/* An earlier one, or itself for the top. */
	size_t base;
	/* Its dependants are left out, and its own entries begin no step. */
	bool is_edge;
	/* Its own map's entries, and those of them that are rows, or lost. */
	uint64_t entries;
	uint64_t rows;
	uint64_t losses;
	/* For the caller. Each step clears them. */
	uint64_t marks[2];
	/* It has no entry from the stripes in hand up to this one. */
	uint64_t next;
};

struct tiers {
	struct pool *pool;
	/* Each comes after its base. Free them, also after a failure. */
	struct tier *items;
	size_t count;
	/* The first of the stripes in hand, or UINT64_MAX after the last. */
	uint64_t first;
	uint64_t end;
};

/* Takes in `top` and all that depend on it, as far as the edges. `is_edge` may be NULL. */
int tiers_begin(struct pool *pool, struct volume *top,
		bool (*is_edge)(const struct volume *node, const void *context),
		const void *context, struct tiers *tiers);
/* Goes on to the next stripes of which some map has an entry. */
int tiers_step(struct tiers *tiers);

/* What a node reads, wherever that is held. */
struct node_count {
	struct volume *node;
	uint64_t rows;
	bool has_losses;
	/* Its first stripe past its end that is a row or is lost, or UINT64_MAX. */
	uint64_t past_end;
};

/* Of a root, and all that depend on it. Free them either way. */
int tiers_count_rows(struct pool *pool, struct volume *root, struct node_count **counts,
		     size_t *count);
