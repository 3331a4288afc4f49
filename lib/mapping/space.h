/* When the pool may take another RAID extent, where it goes, and how much the pool can hold. */
#pragma once

#include "mapping/mapping.h"

/* The sizes of the entries that metadata must be provided for. */
#define ROW_ENTRY_BYTES(width) (32U + 8U * (width))
/* What the entries of the further row tables have after that. */
#define ROW_SHAPE_BYTES 16U
#define ENVELOPE_ENTRY_BYTES 72U
#define WEAR_ENTRY_BYTES 24U
/* What a row also takes in its volume's map. */
#define MAP_ENTRY_BYTES 16U

static inline size_t row_entry_bytes(const struct geometry *geometry, unsigned table)
{
	return ROW_ENTRY_BYTES(row_table_width(geometry, table)) + (table ? ROW_SHAPE_BYTES : 0);
}

/* Which drives a new RAID extent may go on. */
enum drive_choice {
	/* Up, and not ailing. */
	DRIVES_SOUND,
	DRIVES_UP,
	DRIVES_ANY,
	/* Up, and the spare space may be used, since a move is about to free as much. */
	DRIVES_UP_ON_LOAN,
};

/* Both fail with ERR_POOL_FULL. With `whole`, only on drives that are all up. */
int space_add_data(struct mapping *mapping, enum drive_choice choice, struct shape shape,
		   struct raid_extent **extent);
int space_add_metadata(struct mapping *mapping, bool whole, struct raid_extent **extent);
/* Fails with ERR_POOL_FULL if another extent of new data would take what a reshape still needs. */
int space_check_beside_reshape(struct mapping *mapping);
/* A metadata extent that is empty and not needed. */
bool space_can_release(struct mapping *mapping, const struct raid_extent *extent);

/* How many copies metadata must have with the drives that the pool has now, and should have. */
unsigned space_metadata_copies_min(struct mapping *mapping);
unsigned space_metadata_copies(struct mapping *mapping);
/* Rows that only a write which replaces others may take, so that a full volume can be written. */
uint64_t space_rewrite_reserve(const struct mapping *mapping);
/* The same for another layout. */
uint64_t space_rewrite_reserve_for(const struct mapping *mapping, struct shape usual);
/* The volume data that the pool can hold in all. */
int space_capacity(struct mapping *mapping, uint64_t *bytes);
/* The same for the pool with no data, if it had this layout and so many spares: in RAID extents. */
int space_forecast_empty(struct mapping *mapping, struct shape usual, unsigned spares,
			 uint64_t *extents);
/* Fails with ERR_POOL_FULL, and the likeliest cause. */
int space_fail_full(struct mapping *mapping);
/* For a plan or a figure, with no change in between: the extent counts as released. */
void space_ignore(struct mapping *mapping, struct raid_extent *extent);
void space_ignore_none(struct mapping *mapping);
/* Whether the loss of `spares` drives could be rebuilt now. */
int space_has_spare(struct mapping *mapping, unsigned spares, bool *enough);

/* Whether all that the drive holds could move, and the pool still grow if it can now. */
int space_can_do_without(struct mapping *mapping, uint16_t drive, bool *can);
/* The pool as the placement rules see it now. Its groups are the RAID extents, in order of id. */
int space_model(struct mapping *mapping, struct placement **placement);

/* Invariant 7: pages kept free, and allocated on the host, so that deleting always works. */
uint64_t space_page_reserve(const struct mapping *mapping);
/* Free pages that the host has set aside. */
uint64_t space_backed_pages(const struct mapping *mapping);
