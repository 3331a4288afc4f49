/*
 * The gaps of a volume: ranges that its source could not give, and that hold zeros in their place.
 * A list of them never changes, so snapshots and copies share it by its number. Nothing commits.
 */
#pragma once

#include "base/ranges.h"
#include "store/store.h"

/* List 0 is empty. Free `gaps` either way. */
int gaps_load(struct store *store, uint32_t list, struct ranges *gaps);
/* Makes a new list of ranges that are normalised. */
int gaps_store(struct store *store, const struct ranges *gaps, uint32_t *list);
/* Moves `*list` to the first at or after it that exists, or to 0. */
int gaps_next_list(struct store *store, uint32_t *list);
int gaps_remove(struct store *store, uint32_t list);
