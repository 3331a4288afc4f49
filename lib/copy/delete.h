/* Takes a volume or a snapshot that is being deleted out of all the copy services. */
#pragma once

#include "peer/pool_set.h"

/* Removes its links and policies with no commit. Tells the peers that it can reach. */
int copy_before_delete(struct pool_set *set, struct pool_volume deleted);
/* Ends its unfinished clones likewise. Their records stay with its volume. */
int copy_before_delete_snapshot(struct pool_set *set, struct pool_volume deleted);
