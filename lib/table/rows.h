/*
 * The row table: for each live row, in physical order, its checksums and its owner. A row's
 * address is the first of its RAID extent, plus its index there.
 */
#pragma once

#include "mapping/space.h"
#include "table/tables.h"

struct row_entry {
	/* 0 if the row is free. */
	uint64_t birth;
	uint64_t family;
	uint64_t stripe;
	/* Members whose chunk is known to be wrong, and could not be repaired. */
	uint64_t damage;
	struct shape shape;
	struct row_form form;
	uint64_t sums[WIDTH_MAX];
};

static inline uint64_t row_address(const struct raid_extent *extent, uint32_t index)
{
	return extent->first_address + index;
}

/* Of a row that is live or allocated. */
static inline uint64_t row_address_of(const struct tables *tables, const struct row *row)
{
	return row_address(mapping_extent(tables->mapping, row->raid_extent), row->index);
}

struct paged row_table(const struct tables *tables, unsigned table);
/* What the data chunks of that row can hold, or 0 if it is in no extent. */
uint32_t row_data_bytes(const struct tables *tables, uint64_t address);
/* Whether a live row belongs in the run, as run_has_room. */
bool row_fits_run(const struct tables *tables, uint64_t address, const struct run *run);

int row_get(struct tables *tables, uint64_t address, struct row_entry *entry);
/* The same, after making sure that the row belongs to this stripe. */
int row_get_owned(struct tables *tables, uint64_t address, uint64_t family, uint64_t stripe,
		  struct row_entry *entry);
/* For a repair: these change the table alone, and no count. */
int row_put(struct tables *tables, uint64_t address, const struct row_entry *entry);
int row_clear(struct tables *tables, uint64_t address);
void row_decode(const struct tables *tables, unsigned table, const uint8_t *bytes,
		struct row_entry *entry);

/* Moves `*index` to the extent's next live row that was born after `since`, or past its last. */
int row_next(struct tables *tables, const struct raid_extent *extent, uint64_t since,
	     uint32_t *index, struct row_entry *entry);

/* The extent's first row whose entry is on a later page than that of row `index`, or its end. */
uint32_t row_after_page(const struct tables *tables, const struct raid_extent *extent,
			uint32_t index);
/* Moves `*address` to the next live row of any extent, or to UINT64_MAX. */
int row_next_anywhere(struct tables *tables, uint64_t *address);

/* Appends a live row to a run, ready for run_read but for `want` and `check`. */
struct row *row_add_to_run(struct tables *tables, const struct raid_extent *extent, uint32_t index,
			   const struct row_entry *entry, struct run *run);
/* The same by address, after making sure that the row belongs to this stripe. */
int row_describe(struct tables *tables, uint64_t address, uint64_t family, uint64_t stripe,
		 struct run *run, struct row **row);
/* For a row that is encrypted: adds its envelope to its form. */
int row_load_envelope(struct tables *tables, uint64_t address, struct shape shape,
		      struct row_form *form);
/* After run_read: records which chunks are still wrong, if the pool may be written. */
int rows_note_damage(struct tables *tables, const struct run *run);

/* After an abort: records again what was found wrong since the last commit (invariant 11). */
int rows_restore_damage(struct tables *tables);
/* Before a commit: records what threads without the turn have found. */
int rows_record_damage(struct tables *tables);
bool rows_have_unrecorded_damage(const struct tables *tables);
/* After a commit: forgets what it holds. */
void rows_settle_damage(struct tables *tables);

/* For a long read: fetches the entries of this row and of those after it in one go. */
void rows_read_ahead(struct tables *tables, uint64_t address);

/* Sends the rows that follow to the next of the open extents. */
void rows_change_lane(struct tables *tables);
enum row_need {
	/* The pool is to hold more, so the reserve for rewriting must stay. */
	ROW_ADDS,
	/* Another row will be freed for it. */
	ROW_REPLACES,
	/* The same, and only where all members are up. */
	ROW_RELOCATES,
	/* The same, for emptying extents: never in one that is draining. */
	ROW_MOVES,
};

struct row_request {
	enum row_need need;
	/* Of the pool's layout, except for ROW_MOVES. */
	struct shape shape;
	/* In a pool that is otherwise full, a row with chunks of up to this length will do. */
	uint32_t longest_bytes;
	/* For ROW_MOVES: see DRIVES_UP_ON_LOAN. */
	bool may_borrow_spare;
};

/* Finds a free row. It is live once it has been recorded. */
int row_allocate(struct tables *tables, struct row_request request, struct raid_extent **extent,
		 uint32_t *index);
/* Aims a row of the extent's shape at one that is allocated, to be written whole. */
void row_aim(struct row *row, const struct raid_extent *extent, uint32_t index);
/* Gives up an allocated row that will not be recorded. */
int row_abandon(struct tables *tables, struct raid_extent *extent, uint32_t index);
/* The same for one that nothing was written to, which is free again at once. */
void row_release_unwritten(struct tables *tables, struct raid_extent *extent, uint32_t index);
/* Makes an allocated row live, once it has been written. */
int row_record(struct tables *tables, const struct row *row, uint64_t family);
int row_free(struct tables *tables, uint64_t address, uint64_t family, uint64_t stripe);
/* Records which of a live row's chunks are wrong, and what its authentication has found. */
int row_set_damage(struct tables *tables, const struct row *row, uint64_t wrong, uint64_t right);
