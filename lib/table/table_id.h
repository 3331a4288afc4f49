/* Which paged object holds which table. */
#pragma once

#include "paged/paged.h"

/* The values are the disk format. An object with a fixed number exists from its first write. */
enum table_id {
	OBJECT_MAPPING = 2,
	OBJECT_ROWS = 3,
	OBJECT_COUNTERS = 4,
	OBJECT_MARKS = 5,
	OBJECT_HISTORY = 6,
	OBJECT_VOLUMES = 7,
	OBJECT_STAGES = 8,
	OBJECT_SCARS = 9,
	OBJECT_NODES = 10,
	OBJECT_BASES = 11,
	OBJECT_SAVINGS = 12,
	OBJECT_ENVELOPES = 13,
	OBJECT_KEYS = 14,
	OBJECT_KEY_COPIES = 15,
	/* 16 to 30 belong to copy services, and 32 to 47 to group name services. */
	OBJECT_COPY_FIRST = 16,
	OBJECT_GAPS = 31,
	OBJECT_GNS_FIRST = 32,
	/* Eight of each, for the rows and extents of other shapes. See superblock/row_address.h. */
	OBJECT_SHAPED_ROWS = 48,
	OBJECT_SHAPED_MAPPING = 56,
};

/* Who owns an object from object_create, so that `check` can find one that nobody does. */
enum object_kind {
	OBJECT_KIND_FIXED = 0,
	OBJECT_KIND_VOLUME_MAP = 1,
	OBJECT_KIND_COPY = 2,
};

static inline unsigned rows_object(unsigned table)
{
	return table == 0 ? OBJECT_ROWS : OBJECT_SHAPED_ROWS + table - 1;
}

static inline unsigned mapping_object(unsigned table)
{
	return table == 0 ? OBJECT_MAPPING : OBJECT_SHAPED_MAPPING + table - 1;
}
