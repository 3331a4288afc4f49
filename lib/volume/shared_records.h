/* Keys and lists of gaps belong to all the nodes that name them, and go with the last. */
#pragma once

#include "volume/pool.h"

/* Before a commit that has let go of a node, or of its gaps. */
int shared_records_prune(struct pool *pool);
/* Once there is no garbage: clears the features that nothing uses any more. */
int shared_records_clear_features(struct pool *pool);
