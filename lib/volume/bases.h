/*
 * A second record of each map's place in its tree. Only a repair reads it: without it, one lost
 * page of nodes would cut every version beyond them off from its data.
 */
#pragma once

#include "store/store.h"

/* Zeroed, the map is in no tree. */
struct base_record {
	uint64_t tree;
	uint64_t base_map;
};

int base_record_get(struct store *store, uint64_t map, struct base_record *record);
/* It dirties no page if that is on record already. */
int base_record_put(struct store *store, uint64_t map, struct base_record record);
