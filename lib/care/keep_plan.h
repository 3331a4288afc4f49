/* What the schedules of a pool's volumes ask for now. Nothing here writes. */
#pragma once

#include "volume/surplus.h"

/* The surplus of all volumes, by their own schedules. */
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
