/*
 * An extent with a lost row keeps its members, since the drive that holds the missing chunk may
 * return. Its other rows must not stay degraded for that, so they are written anew elsewhere.
 */
#pragma once

#include "volume/pool.h"

/* As many as there is room for, with full redundancy. Commits. */
int relocate_readable_rows(struct pool *pool, uint32_t raid_extent, uint64_t *written_bytes);
