/*
 * The wrapped key of each encrypted tree. One lost page must not cost whole volumes, so there are
 * two equal tables. See crypt/cover.h for how old copies are wiped. Nothing here commits.
 */
#pragma once

#include "crypt/wrap.h"
#include "table/tables.h"

/* All are rewritten by one commit, which a full pool must be able to make. */
#define KEYS_MAX 1000U

struct key_listing {
	/* Its place in the tables. */
	uint32_t slot;
	/* 0 after the last. */
	uint64_t tree;
	uint64_t key_id;
};

/* The first at or after `slot`. This needs no library. */
int keys_next(struct tables *tables, uint32_t slot, struct key_listing *listing);
/* Its tree is 0 if there is none. */
int keys_find(struct tables *tables, uint64_t tree, struct key_listing *listing);
int keys_get(struct tables *tables, uint32_t slot, struct wrapped_key *wrapped);

int keys_check_room(struct tables *tables);
/* For a tree that has none, or has lost its own. */
int keys_add(struct tables *tables, uint64_t tree, const struct wrapped_key *wrapped);
/* Renews the cover too. The old one is gone from a drive once that has had two commits. */
int keys_replace(struct tables *tables, uint32_t slot, const struct wrapped_key *wrapped);
int keys_remove(struct tables *tables, uint32_t slot);
/* Counts the entries that only one table has, and with `mends` gives them to the other. */
int keys_compare_copies(struct tables *tables, bool mends, unsigned *unequal);
