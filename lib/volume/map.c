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
	const bool has_trees = store_has_feature(store, FEATURE_SNAPSHOTS);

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

static const struct paged saving_table = { OBJECT_SAVINGS, sizeof(uint64_t) };

int64_t map_entry_saving(const struct store *store, struct map_entry entry)
{
	if (entry.tag != STRIPE_ROW || entry.row < row_table_start(1))
		return 0;
	return (int64_t)shape_data_bytes(geometry_shape(&store->geometry)) -
	       row_data_bytes(store->tables, entry.row);
}

int map_get_saving(struct store *store, uint64_t map, int64_t *saving)
{
	uint8_t bytes[sizeof(uint64_t)];
	const int err = paged_get(store->objects, saving_table, map, bytes);

	*saving = err ? 0 : (int64_t)load_u64(bytes);
	return err;
}

int map_put_saving(struct store *store, uint64_t map, int64_t saving)
{
	uint8_t bytes[sizeof(uint64_t)];

	store_u64(bytes, (uint64_t)saving);
	return paged_put(store->objects, saving_table, map, bytes);
}

static int adjust_saving(struct store *store, uint64_t map, uint64_t stripe, struct map_entry entry)
{
	struct map_entry old;
	int64_t saving = 0;
	int err = map_get(store, map, stripe, &old);

	/* A repair replaces such an entry, and counts anew. */
	if (err)
		return err == ERR_CORRUPT ? 0 : err;
	const int64_t more =
		(entry.birth ? map_entry_saving(store, entry) : 0) - map_entry_saving(store, old);

	if (more == 0 || (err = map_get_saving(store, map, &saving)))
		return err;
	return map_put_saving(store, map, (int64_t)((uint64_t)saving + (uint64_t)more));
}

int map_put(struct store *store, uint64_t map, uint64_t stripe, struct map_entry entry)
{
	uint8_t bytes[MAP_ENTRY_BYTES];
	const int err = store_has_feature(store, FEATURE_SHAPES)
				? adjust_saving(store, map, stripe, entry)
				: 0;

	if (err)
		return err;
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
