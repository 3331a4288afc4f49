#include "archive/digest.h"

#include <stdlib.h>

#include "base/bytes.h"
#include "base/checksum.h"
#include "base/step.h"
#include "table/rows.h"
#include "volume/loss.h"
#include "volume/read.h"

/* What is read between two pauses. */
#define SLICE_BYTES (4 * MIB)

/* A volume, or what a stage makes of it. */
struct content {
	const struct volume *volume;
	struct stage *stage;
	uint64_t size_bytes;
};

struct summer {
	struct pool *pool;
	uint64_t chunk_bytes;
	uint64_t stripe_bytes;
	/* Then a chunk is a stripe. */
	bool uses_stamps;
	uint64_t checksum_of_zeros;
	uint8_t *slice;
	/* For the progress bar, which a total of 0 leaves out. */
	uint64_t done_bytes;
	uint64_t total_bytes;
};

static int summer_open(struct summer *summer, struct pool *pool, const struct volume *volume,
		       uint32_t chunk_bytes)
{
	*summer = (struct summer){ .pool = pool,
				   .chunk_bytes = chunk_bytes ? chunk_bytes : volume->stripe_bytes,
				   .uses_stamps = chunk_bytes == DIGEST_OF_STAMPS,
				   .stripe_bytes = volume->stripe_bytes,
				   .slice = malloc(SLICE_BYTES) };
	if (!summer->slice)
		return fail_memory(pool->env);
	summer->checksum_of_zeros = checksum(memset(summer->slice, 0, chunk_bytes), chunk_bytes);
	return 0;
}

static uint64_t term(const struct summer *summer, uint64_t offset, uint64_t chunk_checksum)
{
	uint8_t pair[2 * sizeof(uint64_t)];

	store_u64(pair, offset);
	store_u64(pair + sizeof(uint64_t), chunk_checksum);
	return chunk_checksum == summer->checksum_of_zeros ? 0 : checksum(pair, sizeof(pair));
}

static int get_stripe(const struct summer *summer, struct content content, uint64_t stripe,
		      struct map_entry *entry)
{
	return content.stage ? stage_get_stripe(content.stage, stripe, entry)
			     : volume_get_stripe(summer->pool, content.volume, stripe, entry);
}

/* Moves `*stripe` to the first at or after it that is no hole, or to `end`. */
static int next_stripe(const struct summer *summer, struct content content, uint64_t *stripe,
		       uint64_t end, struct map_entry *entry)
{
	if (!content.stage)
		return volume_next_stripe(summer->pool, content.volume, stripe, end, entry);
	for (; *stripe < end; (*stripe)++) {
		const int err = stage_get_stripe(content.stage, *stripe, entry);

		if (err || entry->tag != STRIPE_HOLE)
			return err;
	}
	return 0;
}

static bool has_checksums(const struct summer *summer, struct map_entry entry)
{
	struct row_entry row;

	/* If its entry cannot be had, the read says why. */
	return entry.tag == STRIPE_ROW &&
	       row_get(summer->pool->store->tables, entry.row, &row) == 0 &&
	       !form_is_coded(&row.form) && row.shape.chunk_bytes == summer->chunk_bytes &&
	       shape_data_bytes(row.shape) == summer->stripe_bytes;
}

/* The range lies within the row's stripe. */
static int add_row(const struct summer *summer, struct content content, uint64_t address,
		   struct range range, uint64_t *sum)
{
	struct row_entry row;
	const int err = row_get_owned(summer->pool->store->tables, address, content.volume->tree,
				      range.offset_bytes / summer->stripe_bytes, &row);

	for (uint64_t at = range.offset_bytes; !err && at < range_end(range);
	     at += summer->chunk_bytes)
		*sum += term(summer, at, row.sums[at % summer->stripe_bytes / summer->chunk_bytes]);
	return err;
}

static int add_stamp(const struct summer *summer, struct content content, struct map_entry entry,
		     struct range range, uint64_t *sum)
{
	struct tables *tables = summer->pool->store->tables;
	struct row_entry row;

	if (entry.tag != STRIPE_ROW)
		return fail_lost(tables->env, content.volume, range.offset_bytes,
				 range.length_bytes);
	int err = row_get_owned(tables, entry.row, content.volume->tree,
				range.offset_bytes / summer->stripe_bytes, &row);

	if (!err && !(err = row_load_envelope(tables, entry.row, row.shape, &row.form)))
		*sum += term(summer, range.offset_bytes, row.form.envelope.stamp);
	return err;
}

static int read_staged(const struct summer *summer, struct content content, struct range range)
{
	int err = 0;

	for (uint64_t at = range.offset_bytes, end; !err && at < range_end(range); at = end) {
		struct map_entry entry;

		end = MIN(round_up(at + 1, summer->stripe_bytes), range_end(range));
		err = stage_get_stripe(content.stage, at / summer->stripe_bytes, &entry);
		if (!err)
			err = volume_read_as(summer->pool, content.volume, entry, at, end - at,
					     summer->slice + (at - range.offset_bytes));
	}
	return err;
}

static int add_data(const struct summer *summer, struct content content, struct range range,
		    uint64_t *sum)
{
	const uint64_t length = range.length_bytes;
	const int err = content.stage ? read_staged(summer, content, range)
				      : volume_read(summer->pool, content.volume,
						    range.offset_bytes, length, summer->slice);

	memset(summer->slice + length, 0, round_up(length, summer->chunk_bytes) - length);
	for (uint64_t at = 0; !err && at < length; at += summer->chunk_bytes)
		*sum += term(summer, range.offset_bytes + at,
			     checksum(summer->slice + at, summer->chunk_bytes));
	return err;
}

/* Moves `*end`, which ends a stripe, over those after it that must be read too. */
static int extend_read(const struct summer *summer, struct content content, uint64_t limit,
		       uint64_t *end)
{
	for (; *end < limit; *end += summer->stripe_bytes) {
		struct map_entry entry;
		const int err = get_stripe(summer, content, *end / summer->stripe_bytes, &entry);

		if (err)
			return err;
		if (entry.tag == STRIPE_HOLE || has_checksums(summer, entry))
			break;
	}
	*end = MIN(round_up(*end, summer->chunk_bytes), limit);
	return 0;
}

/* Adds the next row or slice of data, and moves `*at` past it. */
static int add_next(struct summer *summer, struct content content, uint64_t *at, uint64_t end,
		    uint64_t *sum)
{
	const uint64_t stripes = divide_up(end, summer->stripe_bytes);
	uint64_t stripe = *at / summer->stripe_bytes;
	struct map_entry entry = { 0 };
	int err = next_stripe(summer, content, &stripe, stripes, &entry);

	if (err || stripe == stripes) {
		*at = end;
		return err;
	}
	const uint64_t from =
		MAX(*at, round_down(stripe * summer->stripe_bytes, summer->chunk_bytes));

	*at = MIN((stripe + 1) * summer->stripe_bytes, end);
	if (summer->uses_stamps)
		return add_stamp(summer, content, entry, (struct range){ from, *at - from }, sum);
	if (has_checksums(summer, entry))
		return add_row(summer, content, entry.row, (struct range){ from, *at - from }, sum);
	err = extend_read(summer, content, MIN(from + SLICE_BYTES, end), at);
	summer->done_bytes += *at - from;
	if (summer->total_bytes > 0)
		env_progress(summer->pool->env, "compare",
			     MIN(summer->done_bytes, summer->total_bytes), summer->total_bytes);
	return err ? err : add_data(summer, content, (struct range){ from, *at - from }, sum);
}

/* The range begins a chunk, and ends one unless it goes to the end of the content or beyond. */
static int add_range(struct summer *summer, struct content content, struct range range,
		     uint64_t *sum)
{
	const uint64_t end = MIN(range_end(range), content.size_bytes);
	struct env *env = summer->pool->env;
	int err = 0;

	for (uint64_t at = range.offset_bytes; !err && at < end;) {
		err = step_is_over(env) ? step_pause(env, 0) : env_check_stop(env);
		if (!err)
			err = add_next(summer, content, &at, end, sum);
	}
	return err;
}

static struct content content_of(const struct volume *volume)
{
	return (struct content){ .volume = volume, .size_bytes = volume->size_bytes };
}

int digest_volume(struct pool *pool, const struct volume *volume, uint32_t chunk_bytes,
		  struct digest *digest)
{
	struct summer summer;
	int err = summer_open(&summer, pool, volume, chunk_bytes);

	*digest = (struct digest){ .chunk_bytes = chunk_bytes, .size_bytes = volume->size_bytes };
	summer.total_bytes = volume_logical_bytes(volume);
	if (!err)
		err = add_range(&summer, content_of(volume),
				(struct range){ 0, volume->size_bytes }, &digest->sum);
	if (summer.done_bytes > 0)
		env_progress_end(pool->env);
	free(summer.slice);
	return err;
}

static int follow(struct pool *pool, struct content from, struct content to,
		  const struct ranges *stripes, struct digest *digest)
{
	struct summer summer;
	uint64_t gone = 0;
	uint64_t end = 0;
	int err = summer_open(&summer, pool, from.volume, digest->chunk_bytes);

	for (size_t i = 0; !err && i < stripes->count; i++) {
		const struct range run = stripes->items[i];
		/* A chunk may be longer than a stripe, and must count once. */
		const uint64_t start = MAX(end, round_down(run.offset_bytes * summer.stripe_bytes,
							   summer.chunk_bytes));

		end = round_up(range_end(run) * summer.stripe_bytes, summer.chunk_bytes);
		err = add_range(&summer, from, (struct range){ start, end - start }, &gone);
		if (!err)
			err = add_range(&summer, to, (struct range){ start, end - start },
					&digest->sum);
	}
	digest->sum -= gone;
	digest->size_bytes = to.size_bytes;
	free(summer.slice);
	return err;
}

int digest_follow(struct pool *pool, const struct volume *from, const struct volume *to,
		  const struct ranges *stripes, struct digest *digest)
{
	return follow(pool, content_of(from), content_of(to), stripes, digest);
}

static int find_staged(struct stage *stage, struct ranges *stripes)
{
	const uint64_t kept = stage->record.fewest_stripes;
	const uint64_t had = volume_stripes(stage->volume);
	bool has_memory = true;

	for (uint64_t stripe = 0; has_memory; stripe++) {
		const int err = stage_next_change(stage, &stripe);

		if (err)
			return err;
		if (stripe == UINT64_MAX)
			break;
		has_memory = ranges_add(stripes, stripe, 1);
	}
	/* A stage does not list the stripes with an inherited tag that a shrink cuts off. */
	if (has_memory && kept < had)
		has_memory = ranges_add(stripes, kept, had - kept);
	ranges_normalise(stripes);
	return has_memory ? 0 : fail_memory(stage->pool->env);
}

int digest_follow_stage(struct stage *stage, struct digest *digest)
{
	const struct content staged = { stage->volume, stage, stage->record.size_bytes };
	struct ranges stripes = { 0 };
	int err = find_staged(stage, &stripes);

	if (!err)
		err = follow(stage->pool, content_of(stage->volume), staged, &stripes, digest);
	ranges_free(&stripes);
	return err;
}
