/* What the schedules of a pool's volumes ask for now. Nothing here writes. */
#pragma once

#include "care/retention.h"
#include "volume/snapshot.h"

/* Automatic snapshots that their schedules no longer keep. Zeroed, it is empty. */
struct surplus {
	/* Free its `items`, also after a failure. */
	struct snapshots idle;
	/* Those that a client has open, or that a job reads. */
	size_t busy_count;
};

/* Adds a volume's under `retention`. With `after_next`, as if one more had just been taken. */
int surplus_add(struct pool *pool, const struct volume *volume, const struct retention *retention,
		bool after_next, struct surplus *surplus);
/* Those of all volumes, by their own schedules. */
int surplus_find(struct pool *pool, struct surplus *surplus);

struct due_volumes {
	/* Free them, also after a failure. */
	struct volume **items;
	size_t count;
	/* When the next is due that has changed, but has its snapshot for now; or UINT64_MAX. */
	uint64_t next_ms;
};

/* The volumes of which to take a snapshot now. */
int due_volumes_find(struct pool *pool, struct due_volumes *due);
