/* Invariant 6: gives drives that were away just what they missed. */
#pragma once

#include "repair/sweep.h"

enum resync_scope {
	RESYNC_METADATA,
	RESYNC_ALL,
};

/* Those of `drives` that are up and stale; NULL means all. */
int resync_run(struct pool *pool, const bool *drives, enum resync_scope scope, uint64_t rate_bytes,
	       struct findings *findings);

/* Verifies and mends the last commit before the open, on the drives that lacked its superblock. */
int resync_confirm(struct pool *pool, struct findings *findings);

/* What a sweep needs to remember, to tell afterwards whether a drive is stale no longer. */
struct resync_watch {
	bool watched[DRIVE_NAMES_MAX];
	uint64_t misses[DRIVE_NAMES_MAX];
};

void resync_begin(struct store *store, const bool *drives, struct resync_watch *watch);
/* After a sweep of all that the drives may lack: flushes it, and only then clears them. */
int resync_conclude(const struct sweep *sweep, const struct resync_watch *watch);
