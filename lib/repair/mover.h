/* The state of moves_run, shared by its halves for data and for metadata. */
#pragma once

#include "repair/move.h"

/* The moves of one RAID extent. */
struct extent_copy {
	/* NULL once it has been released. */
	struct raid_extent *extent;
	/* When its first member to move was placed, which tells it from a later extent with its id.
	 */
	uint64_t placed;
	struct move *moves;
	size_t count;
	/* Its new drive extents are set aside. */
	bool holding;
	/* Of the rows born after commit `since`, those below this have been copied. */
	uint32_t next_row;
	uint64_t since;
	/* The last commit before those were begun. */
	uint64_t began_after;
	uint64_t misses[PARITY_MAX + 2];
	/* Members that it need not read, as their drives have other work. */
	uint64_t spare;
	enum move_outcome outcome;
};

struct mover {
	struct pool *pool;
	struct store *store;
	struct move_report *report;
	struct meter meter;
	struct extent_copy *copies;
	size_t copy_count;
	struct conveyor conveyor;
};

/* Sets the new drive extents aside, or the outcome if they cannot be had. */
void extent_copy_begin(struct mover *mover, struct extent_copy *copy);
/* Lets go of the first `held` of them. */
void extent_copy_release(struct mover *mover, struct extent_copy *copy, size_t held);
/* Tells a row of the extent what to read. */
void extent_copy_want(const struct extent_copy *copy, struct row *row);
/* Aims a row that has been read at the new places, if it is complete. */
void extent_copy_aim(const struct extent_copy *copy, const struct row *from, struct row *to);
/* After both: counts what was written, and fails the copy if anything was not. */
void extent_copy_check(struct mover *mover, struct extent_copy *copy, const struct row *from,
		       const struct row *to);
/* Flushes, changes the mapping for every copy that is complete, and commits. */
int mover_checkpoint(struct mover *mover);

/* After others have had the turn: finds the extents again, and sets the same places aside. */
void mover_refresh(struct mover *mover);

int move_metadata(struct mover *mover);
int move_data(struct mover *mover);
