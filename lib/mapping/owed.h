/* What an unfinished change of layout still needs of the free space. */
#pragma once

#include "mapping/mapping.h"

/* In RAID extents of the new layout, beyond those that it releases. */
uint64_t reshape_owed_extents(const struct mapping *mapping);
