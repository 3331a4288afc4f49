/*
 * Verified row I/O. A run is a few rows, from any RAID extents, with a buffer for each member's
 * column, so that rows which are neighbours on a drive move in one request. It knows nothing of
 * tables: the caller describes the rows, any thread does the I/O, and the caller reads the
 * outcome from the rows' masks, which have a bit for each member.
 */
#pragma once

#include "raid/array.h"
#include "raid/parity.h"
#include "raid/shape.h"

#define RUN_ROWS_MAX 64U

struct chunk {
	uint64_t sum;
	uint32_t extent;
	uint16_t drive;
	/* Reads and writes that reached the drive. */
	uint8_t ios;
};

/* What the authentication of an encrypted row has found. */
enum proof {
	PROOF_NONE,
	PROOF_PASSED,
	PROOF_FAILED,
};

struct row {
	/* The caller's own. */
	uint32_t raid_extent;
	uint32_t index;
	uint64_t stripe;
	struct row_form form;
	/* NULL for a row that is plain, or is to stay encrypted. */
	struct key *key;
	enum proof proof;
	/* Members that matched a forged checksum. They have their true one now, and are `bad`. */
	uint64_t forged;

	struct shape shape;
	/* Where its chunks are in the columns. */
	size_t offset;
	uint64_t birth;
	/* Members that must end up in memory, read or rebuilt. */
	uint64_t want;
	/* Members to verify on the medium, where their drives are up. */
	uint64_t check;
	/* Members that are known or likely to be wrong, through no fault of the medium. */
	uint64_t suspect;
	/* Members to read only if no other will do as well. */
	uint64_t spare;
	/* Members not to repair, since they are about to move. */
	uint64_t leaving;
	uint64_t write;

	/* In memory, and matching their checksums. */
	uint64_t good;
	/* Matching on the medium: read, repaired or written. */
	uint64_t sound;
	/* Wrong or unreadable on the medium, still. */
	uint64_t bad;
	uint64_t repaired;
	uint64_t soft_errors;
	uint64_t hard_errors;
	/* Its I/Os and errors have gone into the wear counters. */
	bool counted;

	/* The state of the transfer. */
	uint64_t ask;
	uint64_t pending;
	uint64_t late;
	uint64_t tried;
	uint64_t retried;

	struct chunk chunks[WIDTH_MAX];
};

struct run {
	struct array *array;
	/* What it is meant to hold: so many rows, with so much in a column. */
	size_t column_bytes;
	unsigned capacity;
	unsigned count;
	/* Every member is written from column 0. */
	bool copies;
	/* Its rows are metadata pages. */
	bool is_vital;
	/* Every member is read into it. */
	bool skims;
	/* Where columns come from, or NULL. It is the caller's. */
	struct arena *arena;
	struct buffer *columns[WIDTH_MAX];
	struct coder coder;
	struct row rows[];
};

enum run_flag {
	/* Rewrite what was wrong, and read it back. */
	RUN_REPAIR = 1 << 0,
	/* Race a read that is far later than its peers against reconstruction. */
	RUN_HEDGE = 1 << 1,
};

/* Returns NULL without memory. */
struct run *run_create(struct array *array, unsigned capacity, size_t column_bytes);
/* Takes NULL. */
void run_destroy(struct run *run);
/* Lets go of columns that are borrowed, or that an abandoned request still uses. */
void run_drop_shared_columns(struct run *run);
/* Does that, and empties it. */
void run_reset(struct run *run);
/* Whether another row of this shape belongs in it. The first always does. */
bool run_has_room(const struct run *run, struct shape shape);
/* Appends a cleared row. The columns grow if need be, but its capacity holds. */
struct row *run_add_row(struct run *run, struct shape shape);
/* Makes sure that the columns hold its rows. They may move, with their content. */
int run_provide(struct run *run, uint64_t members);
/* Makes `run` share the columns of `source`, until it is reset. */
void run_borrow(struct run *run, const struct run *source);

static inline uint8_t *run_chunk(const struct run *run, unsigned row, unsigned member)
{
	return run->columns[member]->data + run->rows[row].offset;
}

/* The byte at `at` of a row's data chunks, and in `*length` how many follow in the same chunk. */
static inline uint8_t *run_data(const struct run *run, unsigned row, size_t at, size_t *length)
{
	const uint32_t chunk_bytes = run->rows[row].shape.chunk_bytes;

	*length = chunk_bytes - at % chunk_bytes;
	return run_chunk(run, row, (unsigned)(at / chunk_bytes)) + at % chunk_bytes;
}

/* These copy from, and to, a row's data chunks. NULL gives zeros. */
void run_gather(const struct run *run, unsigned row, size_t at, size_t length, uint8_t *to);
void run_scatter(struct run *run, unsigned row, size_t at, size_t length, const uint8_t *from);
bool run_stripe_is_zero(const struct run *run, unsigned row);

static inline uint64_t row_members(const struct row *row)
{
	return LOW_BITS(shape_width(row->shape));
}

static inline uint64_t row_data_members(const struct row *row)
{
	return LOW_BITS(row->shape.k);
}

static inline bool row_has_data(const struct row *row)
{
	return !(row_data_members(row) & ~row->good);
}

/* Something that was needed could be neither read nor rebuilt. */
static inline bool row_is_lost(const struct row *row)
{
	return count_bits(row->good) < row->shape.k && ((row->want | row->check) & ~row->good);
}

/*
 * Reads each row's `want` and `check`. Drives are used in the order of their access levels, each
 * only when those before it cannot complete the row. Damage is no failure: it shows in the rows.
 */
int run_read(struct run *run, unsigned flags);
/*
 * For drives that answer at once, when only the verdict is needed: checks one member after another
 * in a single column, which stays in the processor's cache. Unless all is well it returns false,
 * and leaves the rows as they were for run_read.
 */
bool run_skim(struct run *run);

/*
 * Writes each row's `write`, and sets `sound` for those that landed. A stalled drive is waited
 * for only while a row has fewer than `needed` members.
 */
int run_write(struct run *run, unsigned needed);
/* Computes the parity and checksums of the rows to `write`, which have one K, and writes them. */
int run_store(struct run *run);
