#include "volume/garbage.h"

#include <inttypes.h>

#include "paged/paged.h"
#include "pager/pager.h"
#include "table/rows.h"
#include "volume/shared_records.h"
#include "volume/stage.h"
#include "volume/tidy.h"

#define STAGE_ENTRY_BYTES 64U
#define BATCH_PAGES_MIN 8U
#define BATCH_PAGES_MAX 2048U
/* A dirty page of rows can bring a page of the mapping table and one of counters with it. */
#define BATCH_SHARE_OF_FREE 4U

static const struct paged stage_table = { OBJECT_STAGES, STAGE_ENTRY_BYTES };

int stage_record_put(struct pool *pool, const struct stage_record *record)
{
	uint8_t entry[STAGE_ENTRY_BYTES];
	struct encoder out = encoder_of(entry, sizeof(entry));

	put_u64(&out, record->state);
	put_u64(&out, record->family);
	put_u64(&out, record->size_bytes);
	put_u64(&out, record->rows);
	put_u64(&out, record->fewest_stripes);
	pool->has_garbage |= record->state == STAGE_GARBAGE;
	return paged_put(pool->store->objects, stage_table, record->map, entry);
}

int stage_record_remove(struct pool *pool, uint64_t map)
{
	return paged_clear(pool->store->objects, stage_table, map);
}

int stage_record_next(struct pool *pool, uint64_t from, struct stage_record *record)
{
	uint8_t entry[STAGE_ENTRY_BYTES];
	struct decoder in = decoder_of(entry, sizeof(entry));
	const int err =
		paged_next(pool->store->objects, stage_table, 0, &from, PAGED_INDEX_MAX, entry);

	*record = (struct stage_record){ 0 };
	if (err || from == PAGED_INDEX_MAX)
		return err;
	const uint64_t state = get_u64(&in);
	record->map = from;
	record->state = (enum stage_state)state;
	record->family = get_u64(&in);
	record->size_bytes = get_u64(&in);
	record->rows = get_u64(&in);
	record->fewest_stripes = get_u64(&in);
	if (state < STAGE_BUILDING || state > STAGE_GARBAGE || from < OBJECT_FIRST_CREATED ||
	    record->size_bytes > VOLUME_BYTES_MAX)
		return fail_corrupt(pool->store->env,
				    "the entry of staged change %" PRIu64 " is impossible", from);
	return 0;
}

static bool is_garbage(const struct pool *pool, const struct stage_record *record)
{
	for (const struct stage *stage = pool->stages; stage; stage = stage->next)
		if (stage->record.map == record->map && !stage->published)
			return false;
	return record->state != STAGE_KEPT;
}

/* Frees rows until `page_limit` pages are dirty, and the map itself once it is empty. */
static int free_map(struct pool *pool, const struct stage_record *record, size_t page_limit,
		    bool *done)
{
	struct store *store = pool->store;

	*done = false;
	for (uint64_t stripe = 0; paged_dirty_pages(store->objects) < page_limit; stripe++) {
		struct map_entry entry;
		int err = map_next(store, record->map, 0, &stripe, PAGED_INDEX_MAX, &entry);

		*done = !err && stripe == PAGED_INDEX_MAX;
		if (*done) {
			err = object_destroy(store->objects, record->map);
			return err ? err : stage_record_remove(pool, record->map);
		}
		if (!err && entry.tag == STRIPE_ROW)
			err = row_free(store->tables, entry.row, record->family, stripe);
		if (!err)
			err = map_put(store, record->map, stripe, (struct map_entry){ 0 });
		if (err)
			return err;
	}
	return 0;
}

static size_t batch_pages(const struct pool *pool)
{
	const uint64_t free_pages = space_backed_pages(pool->store->mapping);

	return CLAMP(free_pages / BATCH_SHARE_OF_FREE, BATCH_PAGES_MIN, BATCH_PAGES_MAX / 2);
}

bool garbage_batch_is_full(const struct pool *pool)
{
	return paged_dirty_pages(pool->store->objects) >= batch_pages(pool);
}

int garbage_collect_some(struct pool *pool)
{
	const size_t page_limit =
		MIN(paged_dirty_pages(pool->store->objects), BATCH_PAGES_MAX) + batch_pages(pool);
	struct stage_record record = { 0 };
	bool done = true;

	while (pool->has_garbage && done) {
		int err = stage_record_next(pool, record.map + 1, &record);

		if (!err && record.map != 0 && is_garbage(pool, &record))
			err = free_map(pool, &record, page_limit, &done);
		if (err == ERR_LOST && record.map != 0 && !pool->store->txn.spoiled) {
			env_warn(pool->env, "cannot free some unused space: %s",
				 env_error(pool->env).message);
			done = true;
		} else if (err) {
			return err;
		}
		pool->has_garbage = record.map != 0;
	}
	pool->has_garbage |= pool->is_untidy;
	if (!done)
		return 0;
	const int err = pool->is_untidy ? tidy_some(pool, page_limit) : 0;

	pool->has_garbage = pool->is_untidy;
	return err || pool->has_garbage ? err : shared_records_clear_features(pool);
}

int garbage_collect_batch(struct pool *pool)
{
	const int err = garbage_collect_some(pool);

	return err || paged_dirty_pages(pool->store->objects) == 0
		       ? err
		       : store_commit_essential(pool->store);
}

/* A client would wait for all of another's deletion, which the upkeep finishes anyway. */
static bool is_left_to_upkeep(struct pool *pool)
{
	return pool->is_untidy && pool->env->turns && !env_here(pool->env)->is_job;
}

int garbage_collect(struct pool *pool)
{
	int err = 0;

	while (!err && pool->has_garbage && pool->store->holds == 0 && !is_left_to_upkeep(pool)) {
		err = garbage_collect_batch(pool);
		if (!err && pool->has_garbage)
			err = env_check_stop(pool->env);
		if (pool->env->turns && pool->env->turns->waiting[PARTY_CLIENT] > 0)
			break;
	}
	return err;
}
