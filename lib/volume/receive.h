/* Snapshots that come from another pool. */
#pragma once

#include "volume/stage.h"

/*
 * Publishes a stage, on the volume or one of its snapshots, as a new snapshot of the volume: the
 * copy of `original`, which is in another pool.
 */
int snapshot_receive(struct pool *pool, struct volume *volume, const struct volume *original,
		     struct stage *stage);
