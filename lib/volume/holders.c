#include "volume/holders.h"

#include <stdlib.h>

#include "paged/paged.h"
#include "volume/garbage.h"
#include "volume/node.h"

static int add(struct pool *pool, struct leads *leads, struct lead lead)
{
	if (!vector_make_room(&leads->items, leads->count, sizeof(lead)))
		return fail_memory(pool->env);
	leads->items[leads->count++] = lead;
	return 0;
}

static int by_key(const void *a, const void *b)
{
	return compare_u64(((const struct lead *)a)->key, ((const struct lead *)b)->key);
}

static void sort(struct leads *leads)
{
	if (leads->count > 1)
		qsort(leads->items, leads->count, sizeof(*leads->items), by_key);
}

/* The index of the first with this key or a later one. */
static size_t first_of(const struct leads *leads, uint64_t key)
{
	size_t low = 0;

	for (size_t high = leads->count; low < high;) {
		const size_t middle = low + (high - low) / 2;

		if (leads->items[middle].key < key)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* What is lost holds no row that could be moved. */
static int unless_damaged(int err)
{
	return err == ERR_LOST || err == ERR_CORRUPT ? 0 : err;
}

int holders_list_trees(struct pool *pool, struct holders *holders)
{
	struct leads *trees = &holders->trees;
	struct stage_record record = { 0 };
	int err = nodes_load(pool);

	trees->count = 0;
	for (const struct volume *volume = NULL; !err && (volume = volume_after(pool, volume));)
		err = add(pool, trees, (struct lead){ volume->tree, volume->map, volume });
	for_each_node(node, pool)
		if (!err && !node->base)
			err = add(pool, trees,
				  (struct lead){ .key = node->tree, .map = node->map });
	while (!err && !(err = stage_record_next(pool, record.map + 1, &record)) && record.map)
		err = add(pool, trees, (struct lead){ .key = record.family, .map = record.map });
	sort(trees);
	return unless_damaged(err);
}

static int list_rows_of(struct pool *pool, uint64_t map, const uint8_t *wanted, size_t id_count,
			struct leads *rows)
{
	for (uint64_t stripe = 0;; stripe++) {
		struct map_entry entry;
		int err = map_next(pool->store, map, 0, &stripe, PAGED_INDEX_MAX, &entry);

		if (err || stripe == PAGED_INDEX_MAX)
			return unless_damaged(err);
		const uint64_t id = row_place_of(&pool->store->geometry, entry.row).extent_id;

		if (entry.tag == STRIPE_ROW && id < id_count && bitmap_test(wanted, id) &&
		    (err = add(pool, rows, (struct lead){ .key = entry.row, .map = map })))
			return err;
	}
}

int holders_list_rows(struct pool *pool, const uint8_t *wanted, size_t id_count,
		      struct holders *holders)
{
	int err = 0;

	holders->rows.count = 0;
	for_each_node(node, pool) {
		if (!err && node->base)
			err = list_rows_of(pool, node->map, wanted, id_count, &holders->rows);
		if (!err)
			err = env_check_stop(pool->env);
		turns_let_in(pool->env->turns);
	}
	sort(&holders->rows);
	return err;
}

void holders_free(struct holders *holders)
{
	free(holders->trees.items);
	free(holders->rows.items);
	*holders = (struct holders){ 0 };
}

struct quest {
	struct pool *pool;
	uint64_t address;
	uint64_t stripe;
	uint64_t found;
	int err;
};

static void try_map(struct quest *quest, uint64_t map)
{
	struct map_entry entry = { 0 };

	if (quest->err || quest->found || map == 0)
		return;
	const int err = map_get(quest->pool->store, map, quest->stripe, &entry);

	quest->err = unless_damaged(err);
	quest->found = !err && entry.tag == STRIPE_ROW && entry.row == quest->address ? map : 0;
}

static void try_leads(struct quest *quest, const struct leads *leads, uint64_t key)
{
	for (size_t i = first_of(leads, key); i < leads->count && leads->items[i].key == key; i++)
		try_map(quest, leads->items[i].map);
}

int holders_find(struct pool *pool, struct holders *holders, uint64_t address,
		 const struct row_entry *row, uint64_t *map)
{
	struct quest quest = { .pool = pool, .address = address, .stripe = row->stripe };

	try_map(&quest, holders->latest_map);
	try_leads(&quest, &holders->rows, address);
	try_leads(&quest, &holders->trees, row->family);
	if (!quest.err && !quest.found) {
		quest.err = holders_list_trees(pool, holders);
		try_leads(&quest, &holders->trees, row->family);
		for_each_node(node, pool)
			if (node->tree == row->family)
				try_map(&quest, node->map);
	}
	*map = holders->latest_map = quest.found;
	return quest.err;
}

const struct volume *holders_volume(const struct holders *holders, const struct row_entry *row)
{
	const struct leads *trees = &holders->trees;
	const struct volume *most = NULL;

	for (size_t i = first_of(trees, row->family);
	     i < trees->count && trees->items[i].key == row->family; i++) {
		const struct volume *volume = trees->items[i].volume;

		most = volume && (!most || volume->level > most->level) ? volume : most;
	}
	return most;
}
