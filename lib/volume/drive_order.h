/* Reading a volume in the order in which it lies on the drives, where that saves many seeks. */
#pragma once

#include "volume/read.h"

/* As volume_stream, but the sink may get its data in any order, and may not be told of holes. */
int volume_stream_any_order(struct pool *pool, const struct volume *volume, struct range range,
			    struct sink *sink);
