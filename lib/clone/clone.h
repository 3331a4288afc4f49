/*
 * Clones: point-in-time copies in another pool. All of these commit. A source may be a snapshot,
 * and the clones of a volume include those of its snapshots.
 */
#pragma once

#include "peer/end.h"
#include "volume/loss.h"

/*
 * Starts a clone of each volume in the pool in `directory`, and copies nothing. The clones of one
 * source pool start in one commit. `name` is NULL to keep the names. `ids` gets one for each.
 */
int clone_push(struct pool_set *set, const struct pool_volume *sources, size_t count,
	       const char *directory, const char *name, uint64_t *ids);
/* Makes a volume in `pool` that reads through to `source` in `directory`, and holds that. */
int clone_pull(struct pool_set *set, struct pool *pool, const char *directory, const char *source,
	       const char *name, struct end *pulled);

struct clone_report {
	/* Set by the caller, to count the clones and the most that they have left, and copy
	 * nothing. */
	bool dry_run;
	/* If not NULL, they go on past lost data, and this gets what their targets then lack. */
	struct losses *salvaged;

	uint64_t sent_bytes;
	uint64_t completed;
	/* Clones that met an error. The others were still copied. */
	uint64_t unfinished;
	/* Clones that their other pool runs, unless the volume is named. */
	uint64_t elsewhere;
};

/* Copies the rest of a volume's clones, or with NULL of all. Adds to `report`. */
int clone_run(struct pool_set *set, struct pool *pool, struct volume *volume,
	      struct clone_report *report);

/* Ends the other end of a clone that has ended here, or is being deleted, if it can be reached. */
void clone_tell_far_end(struct pool_set *set, const struct end *near, bool warn);

struct clone_stop {
	/* 0 for all of the volume's clones. */
	uint64_t id;
	bool dry_run;

	uint64_t stopped;
	uint64_t forgotten;
};

/* Fails the clones that are copying. If none is, drops the records of those that have ended. */
int clone_stop(struct pool_set *set, struct pool *pool, struct volume *volume,
	       struct clone_stop *stop);
