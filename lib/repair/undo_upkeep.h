/* Undo points never cost the pool its health, its spare space or a move. These may commit.
 */
#pragma once

#include "volume/pool.h"

/* Marks as lost, and frees, the rows that only they hold and that cannot be rebuilt. */
int undo_shed_losses(struct pool *pool, bool counts_absent);
/* For every writer: ends those that have expired, or that are in the way. */
int undo_keep_up(struct pool *pool);
