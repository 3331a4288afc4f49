/* A RAID extent: one entry of the mapping table, and its form on disk. */
#pragma once

#include "base/bytes.h"
#include "paged/page.h"
#include "raid/array.h"

#define RAID_EXTENTS_MAX (DRIVE_EXTENTS_MAX / 2)
/* Their entries must fit the superblock. */
#define METADATA_EXTENTS_MAX 704U
#define EXTENT_ENTRY_BYTES(width) (48U + 16U * (width))

_Static_assert(PAGE_BYTES == BLOCK_BYTES, "a page is read and written as one block");

/* The values are the disk format. */
enum extent_kind {
	EXTENT_DATA = 1,
	EXTENT_METADATA = 2,
};

struct member {
	uint16_t drive;
	uint32_t extent;
	/* The commit that put it there. A drive that missed that commit may lack all of it. */
	uint64_t placed;
};

/* A row of a metadata extent is one page. */
struct raid_extent {
	uint32_t id;
	enum extent_kind kind;
	uint8_t k;
	uint8_t m;
	/* A neighbour was retired, or SMART reports a bad sector in it, so it is scrubbed first. */
	bool urgent;
	uint32_t live;
	/* Every row below this is in use. */
	uint32_t first_free;
	/* Rows with a chunk that is known to be wrong. Of metadata: pages with no good copy. */
	uint32_t damaged;
	/* Metadata: the members with a page that is wrong, and could not be repaired. */
	uint8_t bad_members;
	/* Metadata: the rows below this are allocated on the host (invariant 7). */
	uint32_t backed;
	/* Where an interrupted scrub of it goes on. */
	uint32_t scrub_row;
	uint64_t newest_birth;
	uint64_t scrubbed_ms;

	/* The rest but `members` is in memory only, and describes the commit being prepared. */
	bool dirty;
	/* Members that were given, or should have been given, a write that did not land. */
	uint64_t missed;
	/* A write to it failed, so new rows go elsewhere if they can. */
	bool shunned;
	/* See space_ignore. */
	bool is_ignored;
	/* Rows that are allocated but not yet recorded. */
	uint32_t reserved;
	/* Invariant 2: rows that the last commit still uses. */
	uint8_t *freed;
	uint32_t freed_count;
	uint32_t lowest_freed;
	/* Rows allocated since the last commit. */
	uint8_t *fresh;
	/* Metadata: the pages in use, once loaded, and the part of that not yet saved. */
	uint8_t *in_use;
	uint32_t unsaved_from;
	uint32_t unsaved_to;

	struct member members[];
};

static inline unsigned extent_width(const struct raid_extent *extent)
{
	return (unsigned)extent->k + extent->m;
}

/* Of metadata: the free pages that the host has set aside. */
static inline uint32_t extent_backed_free(const struct raid_extent *extent)
{
	return extent->backed - extent->live - extent->freed_count;
}

static inline uint32_t rows_per_extent(const struct geometry *geometry, enum extent_kind kind)
{
	return (uint32_t)(geometry->extent_bytes /
			  (kind == EXTENT_DATA ? geometry->chunk_bytes : PAGE_BYTES));
}

/* Returns NULL without memory. */
struct raid_extent *extent_create(uint32_t id, enum extent_kind kind, unsigned k, unsigned m);
void extent_destroy(struct raid_extent *extent);
/* Forgets what describes the commit being prepared, once that has succeeded. */
void extent_settle(struct raid_extent *extent);

void extent_encode(struct encoder *out, const struct raid_extent *extent);
/* Returns ERR_CORRUPT or ERR_NO_MEMORY, without words. Members are not checked against drives. */
enum err extent_decode(struct decoder *in, const struct geometry *geometry,
		       struct raid_extent **extent);
