/*
 * The mapping, held whole in memory: which drive extents make up each RAID extent, and what
 * has become of every drive extent. Its size follows the number of extents, never the data.
 */
#pragma once

#include "raid/placement.h"
#include "raid/run.h"
#include "superblock/txn.h"

#define LANES_MAX 16
/* A lane has an open extent for each of several shapes. */
#define SLOTS_PER_LANE (2 * SHAPES_PER_STRIPE)
#define LANE_SLOTS (LANES_MAX * SLOTS_PER_LANE)

#define OWNER_NONE 0U
/* A move is filling it, or the last commit still uses it. */
#define OWNER_HELD UINT32_MAX

/* The values are the disk format. */
enum mark {
	MARK_NONE = 0,
	/* At the end of its life, and waiting for its content to move. */
	MARK_WORN = 1,
	MARK_RETIRED = 2,
};

struct drive_map {
	uint32_t count;
	/* Less than `count` on a drive that has shrunk. No extent past it is free. */
	uint32_t usable;
	uint32_t used;
	uint32_t free;
	uint32_t worn;
	uint32_t retired;
	/* Every extent below this is taken. */
	uint32_t first_free;
	/* Per extent: the id of its RAID extent plus 1, OWNER_NONE or OWNER_HELD. */
	uint32_t *owners;
	uint8_t *marks;
};

/* An extent that new rows go to. Several are open at once, so that all drives are kept busy. */
struct lane {
	struct raid_extent *extent;
	bool degraded;
	/* It has a member on an ailing drive, for want of room elsewhere. */
	bool is_ailing;
	/* It is draining, or its rows are longer than need be, for the same reason. */
	bool is_last_resort;
};

struct mapping {
	struct env *env;
	struct array *array;
	const struct geometry *geometry;
	struct txn *txn;
	/* Part of its table is lost, so space that looks free may not be. */
	bool is_incomplete;
	/* Freed rows will soon be written again, so they are not given back to the host. */
	bool keeps_freed_rows;
	/* Someone holds pointers to metadata extents across commits, so none is released. */
	bool keeps_extents;

	/* mapping_restart clears all from here on. */
	/* By id, with NULL for an id that is free. */
	struct raid_extent **extents;
	size_t id_count;
	uint32_t first_free_id;
	/* The metadata extents once more. */
	struct raid_extent **metadata;
	size_t metadata_count;
	uint64_t data_extents;
	/* Live or free. */
	uint64_t data_rows;
	uint64_t live_rows;
	/* In the data chunks of the live rows. */
	uint64_t live_bytes;
	/* On all drives that are not gone. */
	uint64_t drive_extents;
	struct drive_map drives[DRIVE_NAMES_MAX];

	/* Invariant 2: drive extents that become free when the commit has succeeded. */
	struct drive_extent *released;
	size_t released_count;
	bool changed;
	/* See space_ignore. */
	bool has_ignored;

	/* Built when needed, and dropped by any change but a new extent. */
	struct placement *placement;
	struct lane lanes[LANE_SLOTS];
	/* Where the latest row went. */
	unsigned lane;
	unsigned slot;
	/* Where the last page went. If that is degraded, a whole one is sought after the commit. */
	struct lane page_lane;
	/* No data extent below this id has room. */
	uint32_t first_open_id;
	/* At least so many rows are free with chunks of this length, or longer. */
	uint64_t sure_rows;
	uint32_t sure_chunk_bytes;
	/* At least so many extents of new data leave a reshape its room. */
	uint64_t extents_beside_reshape;
};

/* The body may not release extents. */
#define for_each_raid_extent(extent, mapping)                               \
	for (struct raid_extent *extent = mapping_next(mapping, 0); extent; \
	     (extent) = mapping_next(mapping, (extent)->id + 1))

static inline struct layout mapping_layout(const struct mapping *mapping)
{
	return mapping->txn->head.layout;
}

/* That of a whole stripe of a new volume. */
static inline struct shape mapping_usual_shape(const struct mapping *mapping)
{
	const struct layout layout = mapping_layout(mapping);

	return (struct shape){ layout.k, layout.m, mapping->geometry->chunk_bytes };
}

/* An empty one. Returns NULL without memory. */
struct mapping *mapping_create(struct txn *txn);
/* Takes NULL. */
void mapping_destroy(struct mapping *mapping);
/* Forgets all extents, and takes over the superblock's. The data extents are in a table. */
int mapping_restart(struct mapping *mapping, struct superblock *superblock);
/* Takes over an extent that is on disk, also on failure. */
int mapping_insert(struct mapping *mapping, struct raid_extent *extent);
/* For a repair: takes over an extent that was missing from the table, also on failure. */
int mapping_adopt_extent(struct mapping *mapping, struct raid_extent *extent);
/* For a drive that has just joined the array. */
int mapping_add_drive(struct mapping *mapping, uint16_t index);

/* After its record has been given another size. Nothing may be on the extents that go. */
int mapping_resize_drive(struct mapping *mapping, uint16_t index);
/* After a commit has succeeded: gives what it freed back to the pool and to the host. */
void mapping_settle(struct mapping *mapping);
/* Before an abort: gives what was written since the last commit back to the host. */
void mapping_discard_fresh(struct mapping *mapping);

/* NULL if there is none. */
struct raid_extent *mapping_extent(const struct mapping *mapping, uint64_t id);
struct raid_extent *mapping_next(const struct mapping *mapping, uint32_t from_id);
struct raid_extent *mapping_owner(const struct mapping *mapping, struct drive_extent place);
/* Which member of `extent` is on the drive, or -1. */
int mapping_member_on(const struct raid_extent *extent, uint16_t drive);
/* The extent that a lane has open for rows like the latest, or NULL. */
static inline const struct raid_extent *mapping_lane_extent(const struct mapping *mapping,
							    unsigned lane)
{
	return mapping->lanes[lane * SLOTS_PER_LANE + mapping->slot].extent;
}

/* The data extent that has a row of this address, or NULL. */
struct raid_extent *mapping_extent_of_row(const struct mapping *mapping, uint64_t address);
/* Splits the address of a row or page, and fails if there is no such place. */
int mapping_locate(struct mapping *mapping, enum extent_kind kind, uint64_t address,
		   struct raid_extent **extent, uint32_t *index);
/* For new rows. None may be allocated and not yet recorded. */
void mapping_set_layout(struct mapping *mapping, struct layout layout);
/* Changes its count of live rows, and those of the pool. */
void mapping_set_live(struct mapping *mapping, struct raid_extent *extent, uint32_t live);
void mapping_touch(struct mapping *mapping, struct raid_extent *extent);

/* A new, empty RAID extent on these drives, each of which must have a free extent. */
int mapping_add_extent(struct mapping *mapping, enum extent_kind kind, const uint16_t *drives,
		       struct shape shape, struct raid_extent **extent);
/* Sets a free extent of the drive aside, for a move. It must have one. */
struct drive_extent mapping_hold(struct mapping *mapping, uint16_t drive);
/* Sets the same one aside again, after a restart. */
void mapping_hold_again(struct mapping *mapping, struct drive_extent place);
void mapping_unhold(struct mapping *mapping, struct drive_extent place);
/* Makes a held extent the member. A `member` past the last adds a copy to metadata. */
int mapping_move_member(struct mapping *mapping, struct raid_extent *extent, unsigned member,
			struct drive_extent to);
/* Takes a copy away from metadata. */
int mapping_drop_member(struct mapping *mapping, struct raid_extent *extent, unsigned member);

/* Destroys it. Its drive extents are free once the commit has succeeded. */
int mapping_release_extent(struct mapping *mapping, struct raid_extent *extent);
/* In memory only. */
void mapping_mark(struct mapping *mapping, struct drive_extent place, enum mark mark);
/* Invariant 2: keeps a freed row from being reused before the commit. */
int mapping_hold_freed(struct mapping *mapping, struct raid_extent *extent, uint32_t index);

/* Every member takes writes now, and is there to stay. */
bool mapping_is_whole(struct mapping *mapping, const struct raid_extent *extent);
bool mapping_has_ailing_member(const struct mapping *mapping, const struct raid_extent *extent);
unsigned mapping_writable_members(const struct mapping *mapping, const struct raid_extent *extent);
/* Members that may lack what was born in the commits from `first` to `last`. */
uint64_t mapping_stale_members(struct mapping *mapping, const struct raid_extent *extent,
			       uint64_t first, uint64_t last);
/* Members that may lack anything that is live. */
uint64_t mapping_lacking_members(struct mapping *mapping, const struct raid_extent *extent);
/* Members whose drives have yet to show that they hold what was born in those commits. */
uint64_t mapping_unconfirmed_members(const struct mapping *mapping,
				     const struct raid_extent *extent, uint64_t first,
				     uint64_t last);
/* Invariant 6: these members did not get a write that was meant for them. */
void mapping_note_missed(struct mapping *mapping, struct raid_extent *extent, uint64_t members);
/* Invariant 6: a drive that missed nothing live needs no resync. */
void mapping_clear_harmless_absences(struct mapping *mapping);
/* Appends a row of the extent to a run, without its checksums. */
struct row *mapping_add_row(struct mapping *mapping, const struct raid_extent *extent,
			    uint32_t index, uint64_t birth, struct run *run);
