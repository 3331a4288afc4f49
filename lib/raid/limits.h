/* The bounds of a pool's shape. docs/limits.md repeats them for users. */
#pragma once

#include "base/util.h"

#define DATA_MAX 32U
#define PARITY_MAX 6U
#define WIDTH_MAX (DATA_MAX + PARITY_MAX)
/* Metadata has M + 2 copies, and on larger pools more. */
#define COPIES_MAX (PARITY_MAX + 2)

#define DRIVES_MIN 2U
#define DRIVES_MAX 256U
/* A drive keeps its name for life, so those that are gone count too. */
#define DRIVE_NAMES_MAX 1024U
#define NO_DRIVE UINT16_MAX
#define DRIVE_EXTENTS_MAX (UINT32_C(1) << 22)

#define CHUNK_BYTES_MIN (4 * KIB)
#define CHUNK_BYTES_MAX MIB
#define CHUNK_BYTES_DEFAULT (64 * KIB)
#define STRIPE_BYTES_MAX (DATA_MAX * CHUNK_BYTES_MAX)
#define SHAPES_PER_STRIPE 16U
#define COMPRESS_LEVEL_MAX 19U
#define EXTENT_BYTES_MIN MIB
#define EXTENT_BYTES_MAX (4 * GIB)
