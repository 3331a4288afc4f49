/* What a volume's clones and pair forbid: reading it, changing it, copying it or deleting it. */
#pragma once

#include "peer/pool_set.h"

/* Refuses an unfinished or failed clone, and an R2 that was never synced. */
int copy_check_read(struct pool *pool, const struct volume *volume);
/* Refuses those, the source of a pull, and unless `is_sync`, an R2 that mirrors. */
int copy_check_write(struct pool_set *set, struct pool_volume changed, bool is_sync);
/* The source of a new clone or pair must be whole, and all here. */
int copy_check_source(struct pool *pool, const struct volume *volume);
/* Refuses to delete a volume or snapshot that another pool depends on (GUARD_BROKEN_COPY). */
int copy_check_delete(struct pool_set *set, struct pool_volume deleted);
