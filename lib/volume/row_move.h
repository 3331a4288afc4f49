/*
 * Empties RAID extents, by moving their rows into others. A row that moves
 * changes one entry of one map, and keeps that entry's birth: so snapshots share what they did, and
 * no mirror sends it again. The old row stays until a commit has the new one, on all its members.
 */
#pragma once

#include "base/meter.h"
#include "volume/loss.h"

/* Zeroed, it is empty. Free its `items`. */
struct sources {
	struct source_extent {
		uint32_t id;
		/* Which tells it from most later extents with that id. */
		struct shape shape;
	} * items;
	size_t count;
	/* What their rows hold, before parity. */
	uint64_t bytes;
};

int sources_add(struct env *env, struct sources *sources, const struct raid_extent *extent);

struct row_move {
	struct pool *pool;
	/* NULL for work within another's step: it then shows nothing, and never pauses. */
	struct meter *meter;
	/* Rows get the pool's layout. Otherwise each keeps its shape, and so needs no new extent.
	 */
	bool converts;
	/* With that: stripes get the compression that their volumes now ask for. */
	bool recompresses;

	/* These it adds to. The first may be NULL. */
	struct losses *losses;
	/* What the moved rows held, before parity, and what went to the drives for them. */
	uint64_t moved_bytes;
	uint64_t written_bytes;
	/* Rows that stay, since they cannot be read, or no map that can be read has them. */
	uint64_t stuck_rows;
};

/*
 * It commits, also what it has done when it is interrupted, or fails with ERR_POOL_FULL. After
 * another failure the pool must be aborted.
 */
int rows_move_out(struct row_move *move, const struct sources *sources);
