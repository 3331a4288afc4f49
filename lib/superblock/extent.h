/* A RAID extent: one entry of the mapping table, and its form on disk. */
#pragma once

#include "base/bytes.h"
#include "paged/page.h"
#include "raid/run.h"
#include "superblock/row_address.h"

#define RAID_EXTENTS_MAX (DRIVE_EXTENTS_MAX / 2)
/* Their entries must fit the superblock. */
#define METADATA_EXTENTS_MAX 704U
#define PAGE_RUN_BYTES ((size_t)RUN_ROWS_MAX * PAGE_BYTES)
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
	uint32_t chunk_bytes;
	/* These three follow from its shape. */
	uint32_t rows;
	uint8_t table;
	uint64_t first_address;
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
	/* Its rows are being moved out, so new ones go there last. A commit leaves this. */
	bool is_draining;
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

static inline struct shape extent_shape(const struct raid_extent *extent)
{
	return (struct shape){ extent->k, extent->m, extent->chunk_bytes };
}

/* What its live rows take on each of its members. */
static inline uint64_t extent_member_bytes(const struct raid_extent *extent)
{
	return (uint64_t)extent->live * extent->chunk_bytes;
}

/* Of metadata: the free pages that the host has set aside. */
static inline uint32_t extent_backed_free(const struct raid_extent *extent)
{
	return extent->backed - extent->live - extent->freed_count;
}

static inline uint32_t rows_per_extent(const struct geometry *geometry, struct shape shape)
{
	return (uint32_t)(geometry->extent_bytes / shape.chunk_bytes);
}

static inline uint32_t pages_per_extent(const struct geometry *geometry)
{
	return (uint32_t)(geometry->extent_bytes / PAGE_BYTES);
}

static inline struct shape page_shape(unsigned copies)
{
	return (struct shape){ 1, (uint8_t)(copies - 1), PAGE_BYTES };
}

/* Whether a data extent can have it. */
bool shape_is_possible(const struct geometry *geometry, struct shape shape);

/* Returns NULL without memory. */
struct raid_extent *extent_create(const struct geometry *geometry, uint32_t id,
				  enum extent_kind kind, struct shape shape);
void extent_destroy(struct raid_extent *extent);
/* Forgets what describes the commit being prepared, once that has succeeded. */
void extent_settle(struct raid_extent *extent);

void extent_encode(struct encoder *out, const struct raid_extent *extent);
/* Returns ERR_CORRUPT or ERR_NO_MEMORY, without words. Members are not checked against drives. */
enum err extent_decode(struct decoder *in, const struct geometry *geometry, unsigned table,
		       struct raid_extent **extent);
