/* The model of a spinning disk. */
#pragma once

#include "base/units.h"
#include "base/util.h"

#define TRANSFER_BYTES_PER_US 150U

/* For a request at `offset`, where the last one ended at `arm`. */
static inline bool needs_seek(uint64_t arm, uint64_t offset)
{
	return MAX(arm, offset) - MIN(arm, offset) > 4 * MIB;
}
