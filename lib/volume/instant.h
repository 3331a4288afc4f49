/*
 * A volume as it was at one commit, for a job that reads it while others write. It reads the volume
 * itself until that changes, and from then on a hidden snapshot, which is garbage once no job
 * reads it.
 */
#pragma once

#include "volume/volume.h"

/*
 * With the turn, and nothing uncommitted. `*view` reads as the volume does now, until it is
 * released. With no server it is the volume itself.
 */
int instant_take(struct pool *pool, struct volume *volume, struct volume **view);
/* Takes NULL, and a volume that is no view. */
void instant_release(struct pool *pool, struct volume *view);
/* The commit that a view shows, or for a volume the latest. */
uint64_t instant_commit(const struct pool *pool, const struct volume *view);

/* Before the volume changes: keeps its content for those that are reading it. */
int instants_hold(struct pool *pool, struct volume *volume);
/* For a full pool: fails their readers, and makes garbage of what they keep. False if none does. */
bool instants_give_up(struct pool *pool);
