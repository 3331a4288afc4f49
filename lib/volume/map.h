/* A volume map, or a staged change to one: what each stripe is, and since which commit. */
#pragma once

#include "store/store.h"
#include "table/rows.h"

/* The values are the disk format. */
enum stripe_tag {
	STRIPE_HOLE = 0,
	STRIPE_ROW = 1,
	/* It is still in another pool. */
	STRIPE_UNFETCHED = 2,
	/* It reads as an error, never as zeros. */
	STRIPE_LOST = 3,
	/* In a tree: it is as if no map had an entry, whatever the base has. No lookup gives it. */
	STRIPE_UNSET = 4,
};

struct map_entry {
	enum stripe_tag tag;
	uint64_t row;
	/* The commit that made it visible; a hole has one too. 0 if the map has no entry. */
	uint64_t birth;
};

int map_create(struct store *store, uint64_t *map);
int map_get(struct store *store, uint64_t map, uint64_t stripe, struct map_entry *entry);
/* An entry whose birth is 0 is removed. */
int map_put(struct store *store, uint64_t map, uint64_t stripe, struct map_entry entry);
/*
 * By how much a row is shorter than one of the labels' shape, and the sum of that over a map, which
 * map_put keeps. So what a map's rows take needs no more than their count without other shapes.
 */
int64_t map_entry_saving(const struct store *store, struct map_entry entry);
int map_get_saving(struct store *store, uint64_t map, int64_t *saving);
int map_put_saving(struct store *store, uint64_t map, int64_t saving);
/*
 * Moves `*stripe` to the first entry at or after it that was born after commit `since`, or to
 * `end`. Its cost follows the number of such entries, not the size of the map.
 */
int map_next(struct store *store, uint64_t map, uint64_t since, uint64_t *stripe, uint64_t end,
	     struct map_entry *entry);
