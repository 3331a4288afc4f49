/*
 * The stage table: every map that belongs to no volume. It is a change being built, or what a
 * change replaced, or a deleted volume. Such maps are freed in batches that fit the metadata
 * reserve, so that freeing works in a full pool (invariant 7) and can be interrupted. The same
 * batches tidy the trees.
 */
#pragma once

#include "volume/pool.h"

/* The values are the disk format. */
enum stage_state {
	/* Garbage, unless the writer that began it still has it open. */
	STAGE_BUILDING = 1,
	/* Left for a later writer to resume. */
	STAGE_KEPT = 2,
	STAGE_GARBAGE = 3,
};

struct stage_record {
	/* Its map is also its number. */
	uint64_t map;
	enum stage_state state;
	/* What its rows name as their owner. */
	uint64_t family;
	uint64_t size_bytes;
	uint64_t rows;
	/* The volume has had no more stripes than this at some point in the change. */
	uint64_t fewest_stripes;
};

int stage_record_put(struct pool *pool, const struct stage_record *record);
int stage_record_remove(struct pool *pool, uint64_t map);
/* The first whose map is at or after `from`. `record->map` is 0 if there is none. */
int stage_record_next(struct pool *pool, uint64_t from, struct stage_record *record);

/* Whether as many pages are dirty as a full pool should be asked to commit at once. */
bool garbage_batch_is_full(const struct pool *pool);
/* Frees one batch, with no commit. */
int garbage_collect_some(struct pool *pool);
/* The same, and commits. */
int garbage_collect_batch(struct pool *pool);
/* Frees all, batch by batch. In a server it leaves the rest to the upkeep once a client waits. */
int garbage_collect(struct pool *pool);
