/* The extents that cannot wait for their turn, and the day's share of the rest. */
#include <inttypes.h>
#include <stdlib.h>

#include "care/duty.h"
#include "copy/heal.h"

/* Then other duties and other commands get the pool, and the next run goes on. */
#define TURN_MS (3 * MS_PER_HOUR)

/* A scrub takes the urgent extents and then the oldest, so a number of rows says which. */
struct scrub_batch {
	uint64_t rows;
	uint64_t pool_rows;
	size_t extents;
	bool wants_metadata;
};

static bool holds_data(const struct raid_extent *extent)
{
	return extent->kind == EXTENT_DATA && extent->live > 0;
}

static struct scrub_batch find_urgent(const struct store *store)
{
	struct scrub_batch batch = { 0 };

	for_each_raid_extent(extent, store->mapping) {
		batch.wants_metadata |= extent->kind == EXTENT_METADATA && extent->urgent;
		batch.pool_rows += holds_data(extent) ? extent->live : 0;
		if (holds_data(extent) && extent->urgent) {
			batch.rows += extent->live;
			batch.extents++;
		}
	}
	return batch;
}

static int by_date(const void *a, const void *b)
{
	const struct dated_rows *left = a;
	const struct dated_rows *right = b;

	return compare_u64(left->scrubbed_ms, right->scrubbed_ms);
}

static struct schedule schedule_of(const struct care *care)
{
	const uint64_t now_ms = env_wall_ms(care->pool->env);
	const uint64_t looked_ms = care->memo.looked_ms;

	return (struct schedule){
		.period_ms = care->pool->store->txn.head.settings.care.scrub_every_ms,
		.now_ms = now_ms,
		.slot = care_scrub_slot(care),
		.gap_ms = looked_ms && looked_ms < now_ms ? now_ms - looked_ms : 0,
	};
}

/* A walk that reaches its end dates every extent of metadata that there is by then. */
static uint64_t metadata_date_ms(const struct store *store)
{
	uint64_t date_ms = 0;

	for (size_t i = 0; i < store->mapping->metadata_count; i++)
		date_ms = MAX(date_ms, scrub_time_ms(store, store->mapping->metadata[i]));
	return date_ms;
}

static int find_share(const struct care *care, struct scrub_batch *batch)
{
	const struct store *store = care->pool->store;
	const struct schedule schedule = schedule_of(care);
	SCOPED_FREE struct dated_rows *extents =
		calloc(store->mapping->data_extents + 1, sizeof(*extents));
	size_t count = 0;

	*batch = find_urgent(store);
	if (!extents)
		return fail_memory(store->env);
	for_each_raid_extent(extent, store->mapping)
		if (holds_data(extent) && !extent->urgent)
			extents[count++] =
				(struct dated_rows){ scrub_time_ms(store, extent), extent->live };
	qsort(extents, count, sizeof(*extents), by_date);
	const size_t taken = schedule_batch(&schedule, extents, count);

	for (size_t i = 0; i < taken; i++)
		batch->rows += extents[i].rows;
	batch->extents = taken;
	batch->wants_metadata = schedule_cannot_wait(&schedule, metadata_date_ms(store));
	return 0;
}

static uint64_t batch_bytes(const struct care *care, const struct scrub_batch *batch)
{
	const struct store *store = care->pool->store;
	const uint64_t row_bytes = store->mapping->live_bytes / MAX(store->mapping->live_rows, 1U);

	return batch->rows * (row_bytes * store_width(store) / store_layout(store).k);
}

/* Half a row short, so that rounding never adds an extent. 0 would mean all. */
static uint64_t share_of(const struct scrub_batch *batch)
{
	if (batch->rows >= batch->pool_rows)
		return PARTS_PER_UNIT;
	const double share = ((double)batch->rows - 0.5) / (double)batch->pool_rows;

	return (uint64_t)MAX(share * (double)PARTS_PER_UNIT, 1.0);
}

static void say_findings(struct duty_result *result, const struct findings *findings)
{
	result->bytes = findings->checked_bytes;
	result->losses = findings->losses;
	result->is_notable = findings->repaired_chunks || findings->unrepaired_chunks ||
			     findings->lost_pages || findings->losses.count ||
			     findings->healed_bytes;
	duty_say(result, "Scrubbed %s.", size_text(findings->checked_bytes).text);
	if (findings->healed_bytes > 0)
		duty_say(result, "Healed %s of lost data from a mirror or clone.",
			 size_text(findings->healed_bytes).text);
	if (findings->repaired_chunks > 0)
		duty_say(result, "Repaired %" PRIu64 " chunk%s.", findings->repaired_chunks,
			 plural(findings->repaired_chunks));
	if (findings->unrepaired_chunks > 0)
		duty_say(result, "%" PRIu64 " bad chunk%s could not be repaired in place.",
			 findings->unrepaired_chunks, plural(findings->unrepaired_chunks));
	if (findings->lost_pages > 0)
		duty_say(result, "%" PRIu64 " metadata page%s no good copy.", findings->lost_pages,
			 findings->lost_pages == 1 ? " has" : "s have");
	if (findings->unverified_chunks > 0)
		duty_say(result, "Drives that are stalled were left out.");
}

/* Where runs are rare, short turns would never catch up. */
static uint64_t turn_ms(struct care *care, const char *duty)
{
	const uint64_t now_ms = env_wall_ms(care->pool->env);
	const uint64_t cut_short_ms = memo_duty(&care->memo, duty)->cut_short_ms;
	const uint64_t idle_ms = cut_short_ms ? now_ms - MIN(cut_short_ms, now_ms) : 0;

	return CLAMP(idle_ms, TURN_MS, 7 * MS_PER_DAY);
}

static int run_batch(struct care *care, const struct scrub_batch *batch, struct duty_result *result)
{
	const struct scrub_plan plan = { .share = share_of(batch),
					 .time_limit_ms = turn_ms(care, result->duty),
					 .rate_bytes = care->rate_bytes,
					 .drive = NO_DRIVE,
					 .heal = heal_from_copies,
					 .heal_context = care->set };
	const uint64_t end_us = env_now_us(care->pool->env) + plan.time_limit_ms * US_PER_MS;
	struct scrub_report report = { 0 };
	const int err = scrub_run(care->pool, &plan, &report);

	say_findings(result, &report.findings);
	if (!err && !report.complete && env_now_us(care->pool->env) >= end_us) {
		result->outcome = DUTY_UNFINISHED;
		duty_say(result, "The next run goes on.");
	}
	return err;
}

static int survey_urgent(struct care *care, struct duty_result *result)
{
	const struct scrub_batch batch = find_urgent(care->pool->store);

	result->bytes = batch_bytes(care, &batch);
	if (batch.extents > 0)
		duty_say(result, "Would scrub %zu extent%s near a fault, with %s.", batch.extents,
			 plural(batch.extents), size_text(result->bytes).text);
	else if (batch.wants_metadata)
		duty_say(result, "Would scrub the metadata, which is near a fault.");
	return 0;
}

static int scrub_urgent(struct care *care, struct duty_result *result)
{
	const struct scrub_batch batch = find_urgent(care->pool->store);

	return run_batch(care, &batch, result);
}

const struct duty urgent_duty = { "urgent", "scrub of urgent extents", PACE_HOURLY, survey_urgent,
				  scrub_urgent };

static int survey_share(struct care *care, struct duty_result *result)
{
	struct scrub_batch batch;

	if (care->pool->store->txn.head.settings.care.scrub_every_ms == 0)
		return 0;
	const int err = find_share(care, &batch);

	result->bytes = batch_bytes(care, &batch);
	if (!err && batch.extents > 0)
		duty_say(result, "Would scrub %s, which is %.0f%% of the data.",
			 size_text(result->bytes).text,
			 100 * (double)batch.rows / (double)batch.pool_rows);
	else if (!err && batch.wants_metadata)
		duty_say(result, "Would scrub the metadata.");
	return err;
}

static int scrub_share(struct care *care, struct duty_result *result)
{
	struct scrub_batch batch;
	const int err = find_share(care, &batch);

	return err ? err : run_batch(care, &batch, result);
}

const struct duty scrub_duty = { "scrub", "scrub", PACE_SCRUB, survey_share, scrub_share };
