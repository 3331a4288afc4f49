/* What a staged change does to the gaps of its volume. */
#include "volume/gaps.h"
#include "volume/stage_rows.h"

int stage_fill_gaps(struct stage *stage, uint64_t offset, uint64_t length)
{
	const bool has_gaps = stage->volume && stage->volume->gaps != 0;

	return !has_gaps || ranges_add(&stage->filled, offset, length)
		       ? 0
		       : fail_memory(stage->pool->env);
}

int stage_set_gaps(struct stage *stage, const struct ranges *gaps)
{
	ranges_free(&stage->gaps);
	stage->has_new_gaps = true;
	for (size_t i = 0; i < gaps->count; i++)
		if (!ranges_add(&stage->gaps, gaps->items[i].offset_bytes,
				gaps->items[i].length_bytes))
			return fail_memory(stage->pool->env);
	ranges_normalise(&stage->gaps);
	return 0;
}

int stage_take_gaps(struct stage *stage, struct pool *pool, const struct volume *source)
{
	ranges_free(&stage->gaps);
	stage->has_new_gaps = true;
	return gaps_load(pool->store, source->gaps, &stage->gaps);
}

static int find_remaining(struct stage *stage, const struct ranges *old, struct ranges *remaining)
{
	if (stage->has_new_gaps)
		ranges_free(&stage->filled);
	if (!ranges_add(&stage->filled, stage->record.size_bytes, UINT64_MAX))
		return fail_memory(stage->pool->env);
	ranges_normalise(&stage->filled);
	return ranges_subtract(stage->has_new_gaps ? &stage->gaps : old, &stage->filled, remaining)
		       ? 0
		       : fail_memory(stage->pool->env);
}

int stage_publish_gaps(struct stage *stage, uint32_t *list)
{
	struct pool *pool = stage->pool;
	struct ranges remaining = { 0 };
	struct ranges old = { 0 };

	if (*list == 0 && stage->gaps.count == 0)
		return 0;
	int err = gaps_load(pool->store, *list, &old);

	if (!err)
		err = find_remaining(stage, &old, &remaining);
	if (!err && !ranges_are_equal(&old, &remaining)) {
		err = gaps_store(pool->store, &remaining, list);
		pool->has_let_go = true;
	}
	ranges_free(&old);
	ranges_free(&remaining);
	return err;
}
