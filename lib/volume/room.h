/* What a full pool does before it says so. */
#pragma once

#include "volume/pool.h"

/* One step: it releases sparse extents, or else gives up the oldest undo point. That commits. */
int pool_make_room(struct pool *pool, bool *has_made_room);
