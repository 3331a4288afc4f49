#include "volume/stage.h"

#include <inttypes.h>
#include <stdlib.h>

#include "paged/paged.h"
#include "volume/instant.h"
#include "volume/scar.h"
#include "volume/stage_rows.h"
#include "volume/tree.h"

static int open_stage(struct pool *pool, struct volume *volume, const struct stage_record *record,
		      struct stage **stage)
{
	struct stage *new = calloc(1, sizeof(*new));

	if (!new)
		return fail_memory(pool->env);
	new->pool = pool;
	new->owner = env_here(pool->env);
	new->volume = volume;
	new->record = *record;
	new->format = volume ? volume_format(volume) : format_default(pool->store);
	new->checkpoint_us = env_now_us(pool->env);
	stage_rows_init(new);
	new->next = pool->stages;
	*stage = pool->stages = new;
	return 0;
}

int stage_begin(struct pool *pool, struct volume *volume, struct stage **stage)
{
	struct stage_record record = {
		.state = STAGE_BUILDING,
		.family = volume ? volume->tree : random_next(&pool->env->random) | 1,
		.size_bytes = volume ? volume->size_bytes : 0,
		.fewest_stripes = volume ? volume_stripes(volume) : 0,
	};
	int err = map_create(pool->store, &record.map);

	if (!err)
		err = stage_record_put(pool, &record);
	return err ? err : open_stage(pool, volume, &record, stage);
}

int stage_begin_new(struct pool *pool, struct volume_format format, struct stage **stage)
{
	const int err = stage_begin(pool, NULL, stage);

	if (!err)
		(*stage)->format = format;
	return err;
}

int stage_begin_naming(struct pool *pool, struct volume *volume, const struct ranges *stripes,
		       struct stage **stage)
{
	int err = stage_begin(pool, volume, stage);

	for (size_t i = 0; i < stripes->count; i++)
		for (uint64_t stripe = stripes->items[i].offset_bytes;
		     !err && stripe < range_end(stripes->items[i]); stripe++)
			err = stage_put_stripe(*stage, stripe, STRIPE_HOLE, 0);
	return err;
}

int stage_resume(struct pool *pool, struct volume *volume, uint64_t map, struct stage **stage)
{
	struct stage_record record;
	const int err = stage_record_next(pool, map, &record);

	if (err)
		return err;
	if (record.map != map || record.state != STAGE_KEPT ||
	    (volume && volume->tree != record.family))
		return fail(pool->env, ERR_NOT_FOUND,
			    "pool %s has no staged change %" PRIu64 " to resume", pool_name(pool),
			    map);
	return open_stage(pool, volume, &record, stage);
}

int stage_discard(struct pool *pool, uint64_t map)
{
	struct stage_record record;
	const int err = stage_record_next(pool, map, &record);

	if (err || record.map != map || map == 0)
		return err;
	record.state = STAGE_GARBAGE;
	return stage_record_put(pool, &record);
}

void stage_close(struct stage *stage)
{
	if (!stage)
		return;
	struct pool *pool = stage->pool;
	struct stage **link = &pool->stages;

	conveyor_destroy(&stage->conveyor);
	ranges_free(&stage->filled);
	ranges_free(&stage->gaps);
	/* Rows that were allocated and never recorded can only be undone with all the rest. */
	pool->store->txn.spoiled |= stage->shipper.reserved > 0;
	pool->has_garbage |= !stage->published;
	while (*link != stage)
		link = &(*link)->next;
	*link = stage->next;
	free(stage);
}

int stage_park(struct stage *stage)
{
	const int err = stage_drain(stage);

	if (!err)
		conveyor_destroy(&stage->conveyor);
	return err;
}

int stage_settle(struct stage *stage)
{
	const int err = stage->published ? 0 : conveyor_drain(&stage->conveyor);

	return err || stage->published ? err : stage_record_put(stage->pool, &stage->record);
}

int stage_next_change(struct stage *stage, uint64_t *stripe)
{
	struct map_entry entry;
	const int err =
		map_next(stage->pool->store, stage->record.map, 0, stripe, PAGED_INDEX_MAX, &entry);

	if (*stripe == PAGED_INDEX_MAX)
		*stripe = UINT64_MAX;
	return err;
}

/* `*spent` is the entry that nothing needs any more, if there is one. */
static int replace_entry(struct stage *stage, uint64_t stripe, struct map_entry new,
			 struct map_entry *spent)
{
	struct pool *pool = stage->pool;

	new.birth = store_next_commit(pool->store);
	if (stage->relocates || stage->fetches)
		return tree_amend(pool, stage->volume, stripe, new, stage->relocates, spent);
	const int err = instants_hold(pool, stage->volume);

	return err ? err : tree_put(pool, stage->volume, stripe, new, spent);
}

/* Exchanges the two maps' entries, which leaves the stage holding just what it replaced. */
static int swap_entries(struct stage *stage, bool *changed)
{
	struct store *store = stage->pool->store;

	for (uint64_t stripe = 0;; stripe++) {
		struct map_entry new;
		struct map_entry old;
		int err = map_next(store, stage->record.map, 0, &stripe, PAGED_INDEX_MAX, &new);

		if (err || stripe == PAGED_INDEX_MAX)
			return err;
		*changed |= !stage->relocates && !stage->fetches;
		err = replace_entry(stage, stripe, new, &old);
		if (!err && new.tag == STRIPE_LOST)
			err = scar_put(stage->pool, stage->volume, 0);
		if (!err)
			err = map_put(store, stage->record.map, stripe,
				      old.tag == STRIPE_ROW ? old : (struct map_entry){ 0 });
		if (err)
			return err;
	}
}

int stage_publish(struct stage *stage)
{
	struct volume *volume = stage->volume;
	bool changed = stage->record.size_bytes != volume->size_bytes;
	uint32_t gaps = volume->gaps;
	int err = stage_drain(stage);

	if (!err)
		err = swap_entries(stage, &changed);
	if (!err && !stage->relocates && !stage->fetches)
		err = stage_publish_gaps(stage, &gaps);
	if (!err) {
		changed |= gaps != volume->gaps;
		volume->gaps = gaps;
		volume->size_bytes = stage->record.size_bytes;
		volume->inherited_stripes =
			MIN(volume->inherited_stripes, stage->record.fewest_stripes);
		if (changed)
			volume->changed_commit = store_next_commit(stage->pool->store);
		stage->record.state = STAGE_GARBAGE;
		stage->published = true;
		err = stage_record_put(stage->pool, &stage->record);
	}
	if (!err)
		err = node_save(stage->pool, volume);
	stage->pool->store->txn.spoiled |= err != 0;
	return err;
}

int stage_publish_new(struct stage *stage, const char *name, uint32_t lss, struct volume **volume)
{
	int err = volume_check_new(stage->pool, name, lss);

	if (!err)
		err = stage_drain(stage);
	if (err)
		return err;
	struct volume fields = { .family = stage->record.family,
				 .size_bytes = stage->record.size_bytes,
				 .map = stage->record.map,
				 .stripe_bytes = stage->format.stripe_bytes,
				 .level = stage->format.level,
				 .key_id = stage->format.key_id,
				 .used_stripes = stage->record.rows };

	copy_text(fields.name, sizeof(fields.name), name);
	stage->published = true;
	err = stage_record_remove(stage->pool, stage->record.map);
	if (!err)
		err = stage_publish_gaps(stage, &fields.gaps);
	if (!err)
		err = format_begin_tree(stage->pool->store, fields.family, &stage->format);
	if (!err)
		err = volume_insert(stage->pool, &fields, lss, volume);
	stage->pool->store->txn.spoiled |= err != 0;
	return err;
}
