#include "volume/map.h"

#include <inttypes.h>

#include "paged/paged.h"

#define TAG_SHIFT 56

static struct paged table_of(uint64_t map)
{
	return (struct paged){ map, MAP_ENTRY_BYTES };
}

static int decode(struct store *store, const uint8_t *bytes, uint64_t stripe,
		  struct map_entry *entry)
{
	const uint64_t word = load_u64(bytes);
	const bool has_trees = store->txn.head.features.refusing & FEATURE_SNAPSHOTS;

	*entry = (struct map_entry){ .tag = (enum stripe_tag)(word >> TAG_SHIFT),
				     .row = word & LOW_BITS(TAG_SHIFT),
				     .birth = load_u64(bytes + 8) };
	if (entry->tag > (has_trees ? STRIPE_UNSET : STRIPE_LOST) ||
	    (word != 0 && entry->birth == 0))
		return fail_corrupt(store->env, "the map entry of stripe %" PRIu64 " is impossible",
				    stripe);
	return 0;
}

int map_create(struct store *store, uint64_t *map)
{
	return object_create(store->objects, OBJECT_KIND_VOLUME_MAP, MAP_ENTRY_BYTES, map);
}

int map_get(struct store *store, uint64_t map, uint64_t stripe, struct map_entry *entry)
{
	uint8_t bytes[MAP_ENTRY_BYTES];
	const int err = paged_get(store->objects, table_of(map), stripe, bytes);

	return err ? err : decode(store, bytes, stripe, entry);
}

int map_put(struct store *store, uint64_t map, uint64_t stripe, struct map_entry entry)
{
	uint8_t bytes[MAP_ENTRY_BYTES];

	store_u64(bytes, entry.birth ? (uint64_t)entry.tag << TAG_SHIFT | entry.row : 0);
	store_u64(bytes + 8, entry.birth);
	return paged_put(store->objects, table_of(map), stripe, bytes);
}

int map_next(struct store *store, uint64_t map, uint64_t since, uint64_t *stripe, uint64_t end,
	     struct map_entry *entry)
{
	uint8_t bytes[MAP_ENTRY_BYTES];

	for (;; (*stripe)++) {
		int err = paged_next(store->objects, table_of(map), since, stripe, end, bytes);

		*entry = (struct map_entry){ 0 };
		if (!err && *stripe < end)
			err = decode(store, bytes, *stripe, entry);
		if (err || *stripe >= end || entry->birth > since)
			return err;
	}
}
