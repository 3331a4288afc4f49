/* The automatic snapshots that a schedule no longer keeps. Nothing here writes. */
#pragma once

#include "volume/retention.h"
#include "volume/snapshot.h"

/* Zeroed, it is empty. */
struct surplus {
	/* Free its `items`, also after a failure. */
	struct snapshots idle;
	/* Those that a client has open, or that a job reads. */
	size_t busy_count;
};

/* Adds a volume's under `retention`. With `after_next`, as if one more had just been taken. */
int surplus_add(struct pool *pool, const struct volume *volume, const struct retention *retention,
		bool after_next, struct surplus *surplus);
