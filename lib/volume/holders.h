/* Which map has a row, for work that goes by the row table. A row itself names only its tree. */
#pragma once

#include "table/rows.h"
#include "volume/pool.h"

struct lead {
	/* A tree's number, or a row's address. */
	uint64_t key;
	uint64_t map;
	/* NULL for any other node, and for a stage. */
	const struct volume *volume;
};

struct leads {
	struct lead *items;
	size_t count;
};

/* Zeroed, it knows nothing. What it knows is checked when used, so it may be out of date. */
struct holders {
	/* Volumes, roots and stages. */
	struct leads trees;
	/* The rows that other nodes hold. */
	struct leads rows;
	uint64_t latest_map;
};

int holders_list_trees(struct pool *pool, struct holders *holders);
/* Reads the maps of all other nodes, for their rows in the extents with a bit in `wanted`. */
int holders_list_rows(struct pool *pool, const uint8_t *wanted, size_t id_count,
		      struct holders *holders);
void holders_free(struct holders *holders);

/* `*map` is 0 if none that can be read has it. */
int holders_find(struct pool *pool, struct holders *holders, uint64_t address,
		 const struct row_entry *row, uint64_t *map);
/* Of the volumes in the row's tree, the one that asks for the most compression, or NULL. */
const struct volume *holders_volume(const struct holders *holders, const struct row_entry *row);
