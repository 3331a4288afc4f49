/*
 * Verifies chunks on the medium and repairs those that are wrong. A scrub sweeps all members, and
 * a resync only those that may have missed something.
 */
#pragma once

#include "base/meter.h"
#include "paged/walk.h"
#include "table/rows.h"
#include "volume/conveyor.h"
#include "volume/loss.h"

/* Zeroed, it is empty. Free `losses`. */
struct findings {
	uint64_t checked_bytes;
	/* Chunks of data and parity, metadata pages and labels. */
	uint64_t repaired_chunks;
	uint64_t repaired_bytes;
	/* Data that the parity could not give, and that came back with the help of another pool. */
	uint64_t healed_bytes;
	/* Wrong, and left so: past repair, or on a drive or in a pool that cannot be written. */
	uint64_t unrepaired_chunks;
	/* Of those, the labels. */
	uint64_t unrepaired_labels;
	/* Passed over, because their drives are stalled. */
	uint64_t unverified_chunks;
	uint64_t lost_pages;
	struct losses losses;
};

struct sweep {
	struct pool *pool;
	struct findings *findings;
	struct meter meter;
	/* Narrows a row's `check`, which starts as all members, and may add to `suspect`. */
	void (*choose)(struct sweep *sweep, struct row *row, uint32_t chunk_bytes);
	/* It has been through the rows below `next_row`, the latest of them `in_full`. May be NULL.
	 */
	void (*advanced)(struct sweep *sweep, struct raid_extent *extent, uint32_t next_row,
			 bool in_full);
	/* When to stop, on the pool's clock; 0 for never. */
	uint64_t deadline_us;
	bool timed_out;
	/* Per drive: a chunk that was to be checked is neither sound nor recorded as damaged. */
	bool unsettled[DRIVE_NAMES_MAX];
	/* Per drive: it could be read, yet a chunk of it was left unverified. */
	bool passed_over[DRIVE_NAMES_MAX];

	struct conveyor conveyor;
	uint64_t committed_us;
};

#define STRETCH_DONE UINT32_MAX

/* One extent's rows, from `row` on, that were born after commit `since`. */
struct stretch {
	uint32_t extent;
	uint32_t row;
	uint64_t since;
};

/* The caller sets the fields above `timed_out` first. */
void sweep_init(struct sweep *sweep);
void sweep_destroy(struct sweep *sweep);

/* Roughly in the order given, several at a time. It commits and pauses now and then. */
int sweep_stretches(struct sweep *sweep, struct stretch *stretches, size_t count);
int sweep_volume(struct sweep *sweep, const struct volume *volume);
/*
 * Goes on from the walk's cursor, for about `pages` pages, and moves it even if it is interrupted.
 * The walk's `visit` is set here.
 */
int sweep_metadata(struct sweep *sweep, struct walk *walk, uint64_t pages);
/* Restores the labels that were found damaged. */
int sweep_labels(struct pool *pool, uint16_t drive, struct findings *findings);

/* Commits if there are dirty pages, which a walk would miss. */
int prepare_for_walk(struct store *store);

/* For the two halves of this module. */
bool sweep_is_out_of_time(struct sweep *sweep);
/* Takes the row back off the run if there is nothing in it to check. Returns the bytes to read. */
uint64_t sweep_choose(struct sweep *sweep, struct run *run, struct row *row);
/* `recorded` are the members whose damage is on record. */
void sweep_count(struct sweep *sweep, const struct run *run, const struct row *row,
		 uint64_t recorded);
