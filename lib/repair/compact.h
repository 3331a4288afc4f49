/* Releasing sparse RAID extents, and giving stripes the compression that their volumes ask for. */
#pragma once

#include "repair/move.h"

struct compaction {
	bool recompresses;
	/* If not 0, only this tree's rows need it, and only its key is asked for. */
	uint64_t only_tree;
	/* Only extents that are at most half full. */
	bool is_gentle;

	/* What was moved, before parity; in a dry run, what would be. */
	uint64_t moved_bytes;
	uint64_t written_bytes;
	/* RAID extents. A dry run does not know what recompressing will release. */
	uint64_t released_extents;
	/* Free them either way. */
	struct losses losses;
};

/* Commits as it goes. */
int compact_run(struct pool *pool, const struct move_options *options,
		struct compaction *compaction);
/* Whether a gentle one would release so much of the pool that it is worth doing unasked. */
int compact_is_worthwhile(struct pool *pool, bool *is_worthwhile, uint64_t *bytes);

/* Only one command at a time may empty extents, so each of those begins and ends with these. */
int emptying_begin(struct pool *pool);
void emptying_end(struct pool *pool);
