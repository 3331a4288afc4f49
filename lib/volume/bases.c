#include "volume/bases.h"

#include "base/bytes.h"
#include "paged/paged.h"
#include "table/table_id.h"

#define BASE_ENTRY_BYTES 16U

static const struct paged base_table = { OBJECT_BASES, BASE_ENTRY_BYTES };

int base_record_get(struct store *store, uint64_t map, struct base_record *record)
{
	uint8_t entry[BASE_ENTRY_BYTES];
	const int err = paged_get(store->objects, base_table, map, entry);

	*record = err ? (struct base_record){ 0 }
		      : (struct base_record){ load_u64(entry), load_u64(entry + 8) };
	return err;
}

int base_record_put(struct store *store, uint64_t map, struct base_record record)
{
	uint8_t entry[BASE_ENTRY_BYTES];
	struct base_record before;
	const int err = base_record_get(store, map, &before);

	if (err || (before.tree == record.tree && before.base_map == record.base_map))
		return err;
	store_u64(entry, record.tree);
	store_u64(entry + 8, record.base_map);
	return paged_put(store->objects, base_table, map, entry);
}
