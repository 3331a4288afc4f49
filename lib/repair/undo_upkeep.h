/* Undo points never cost the pool its health, its spare space or a move. These may commit.
 */
#pragma once

#include "volume/pool.h"

/* Marks as lost, and frees, the rows that only they hold and that cannot be rebuilt. */
int undo_shed_losses(struct pool *pool, bool counts_absent);
/* Gives up the oldest, if they alone hold some RAID extent. */
int undo_yield_extents(struct pool *pool, bool *has_yielded);
/* Changes nothing: has all such extents ignored, until space_ignore_none. */
int undo_ignore_extents(struct pool *pool);
/* Changes nothing: whether the spare space is all there, counting what they would give up. */
int pool_has_spare(struct pool *pool, bool *suffices);
/* For every writer: ends those that have expired, or that are in the way. */
int undo_keep_up(struct pool *pool);
