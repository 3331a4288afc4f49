#include "volume/gaps.h"

#include "table/table_id.h"

#define ENTRY_BYTES 16U
#define LIST_SHIFT 24U

static const struct paged gap_table = { OBJECT_GAPS, ENTRY_BYTES };

static uint64_t start_of(uint32_t list)
{
	return (uint64_t)(list - 1) << LIST_SHIFT;
}

int gaps_load(struct store *store, uint32_t list, struct ranges *gaps)
{
	uint8_t entry[ENTRY_BYTES];

	*gaps = (struct ranges){ 0 };
	for (uint64_t i = 0; list != 0 && i < BIT(LIST_SHIFT); i++) {
		const int err = paged_get(store->objects, gap_table, start_of(list) + i, entry);

		if (err || load_u64(entry + 8) == 0) {
			ranges_normalise(gaps);
			return err;
		}
		if (!ranges_add(gaps, load_u64(entry), load_u64(entry + 8)))
			return fail_memory(store->env);
	}
	return 0;
}

int gaps_next_list(struct store *store, uint32_t *list)
{
	uint8_t entry[ENTRY_BYTES];
	const uint64_t end = start_of(UINT32_MAX);
	uint64_t index = start_of(*list);
	const int err = paged_next(store->objects, gap_table, 0, &index, end, entry);

	*list = err || index == end ? 0 : (uint32_t)(index >> LIST_SHIFT) + 1;
	return err;
}

static int find_unused(struct store *store, uint32_t *list)
{
	for (*list = 1;; (*list)++) {
		uint32_t next = *list;
		const int err = gaps_next_list(store, &next);

		if (err || next != *list)
			return err;
	}
}

int gaps_store(struct store *store, const struct ranges *gaps, uint32_t *list)
{
	*list = 0;
	if (gaps->count == 0)
		return 0;
	int err = gaps->count < BIT(LIST_SHIFT)
			  ? find_unused(store, list)
			  : fail(store->env, ERR_REFUSED, "a volume cannot have so many gaps");

	for (size_t i = 0; !err && i < gaps->count; i++) {
		uint8_t entry[ENTRY_BYTES];

		store_u64(entry, gaps->items[i].offset_bytes);
		store_u64(entry + 8, gaps->items[i].length_bytes);
		store->txn.head.features.refusing |= FEATURE_GAPS;
		err = paged_put(store->objects, gap_table, start_of(*list) + i, entry);
	}
	return err;
}

int gaps_remove(struct store *store, uint32_t list)
{
	const uint64_t end = start_of(list) + BIT(LIST_SHIFT);
	uint8_t entry[ENTRY_BYTES];

	for (uint64_t index = start_of(list);; index++) {
		int err = paged_next(store->objects, gap_table, 0, &index, end, entry);

		if (err || index == end || (err = paged_clear(store->objects, gap_table, index)))
			return err;
	}
}
