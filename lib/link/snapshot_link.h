/*
 * Clones of snapshots. The link is filed under the snapshot's volume, so the status tracks know
 * nothing of snapshots. The snapshot stays until the clone has ended: see volume/use.h.
 */
#pragma once

#include "link/link.h"

/* The volume that the links of a volume or a snapshot are filed under. */
int link_find_home(struct pool *pool, struct volume *volume, struct volume **home);
/* Moves `*volume` from the link's home to the snapshot that it copies, if that is still there. */
int link_follow(struct pool *pool, const struct link *link, struct volume **volume);

/* As link_next. A volume has those of its snapshots too, and a snapshot only its own. */
int link_next_of(struct pool *pool, struct volume *volume, struct link *link);

#define for_each_link_of(link, pool, volume, err)                                                  \
	for (struct link link = { 0 }; !(err) && !((err) = link_next_of(pool, volume, &(link))) && \
				       (link).role != ROLE_NONE;)

/* For `pool->is_cloning`. Where the links cannot be read, no clone can go on. */
bool link_is_cloning(struct pool *pool, const struct volume *snapshot);
