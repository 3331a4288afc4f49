/* What a set of nodes holds that no other does: the rows that deleting it would free. */
#pragma once

#include "base/ranges.h"
#include "volume/node.h"

struct held_row {
	struct volume *holder;
	uint64_t stripe;
	uint64_t address;
};

struct usage {
	/* The kinds of node that keep a row from counting. */
	uint64_t keepers;
	/* May be NULL. It may change the row's entry, but no link. */
	int (*visit)(struct usage *usage, struct pool *pool, struct held_row row);
	uint64_t bytes;
};

int usage_walk(struct pool *pool, struct volume *const *nodes, size_t count, struct usage *usage);
/* By how much `used_bytes` would fall without them, or for undo points alone `undo_bytes`. */
int usage_of(struct pool *pool, struct volume *const *nodes, size_t count, uint64_t *bytes);
/* A client that has it open keeps it, and so does a clone. A job that reads it does not. */
bool undo_point_can_go(struct pool *pool, const struct volume *node);
/* The rows that only such undo points hold. */
int usage_walk_undo(struct pool *pool, struct usage *usage);

/* The same as a set. Zeroed, it is empty. */
struct undo_rows {
	struct ranges addresses;
	/* How many of them each RAID extent has, by id. */
	uint32_t *counts;
	size_t extent_count;
};

/* Free them either way. */
int undo_rows_find(struct pool *pool, struct undo_rows *rows);
void undo_rows_free(struct undo_rows *rows);

/* Whether the extent has no other rows. */
static inline bool undo_rows_fill(const struct undo_rows *rows, const struct raid_extent *extent)
{
	return extent->id < rows->extent_count && extent->live > 0 &&
	       rows->counts[extent->id] == extent->live;
}
