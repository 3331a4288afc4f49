#include "repair/scrub.h"

#include <inttypes.h>
#include <stdlib.h>

#include "pager/pager.h"
#include "repair/resync.h"
#include "table/counters.h"
#include "volume/scar.h"
#include "volume/stored.h"

/* A partial scrub takes at least this much of the metadata, which is all of it in most pools. */
#define METADATA_PAGES_MIN 4096U

/* A time further ahead than this came from a wrong clock. */
#define CLOCK_SLACK_MS (3600 * MS_PER_S)
/* Times below this are no dates. They only keep the order of extents whose times were wrong. */
#define UNDATED_MS MS_PER_DAY

struct scrub {
	struct sweep sweep;
	const struct scrub_plan *plan;
	struct store *store;
	/* Later than any extent's time, whatever the clock has done since. */
	uint64_t stamp_ms;
	bool left_some_out;
	struct scrub_headway *headway;
};

static bool is_whole_pool(const struct scrub_plan *plan)
{
	return !plan->volumes && plan->drive == NO_DRIVE;
}

static uint64_t share_of(const struct scrub_plan *plan, uint64_t amount)
{
	if (plan->share == 0 || plan->share >= PARTS_PER_UNIT)
		return amount;
	return 1 + (uint64_t)((double)amount * (double)plan->share / (double)PARTS_PER_UNIT - 1e-6);
}

static void choose_on_drive(struct sweep *sweep, struct row *row, uint32_t chunk_bytes)
{
	const struct scrub *scrub = CONTAINER_OF(sweep, struct scrub, sweep);
	const struct scrub_plan *plan = scrub->plan;
	const uint64_t members = row->check;

	row->check = 0;
	for_each_bit(member, members) {
		const uint64_t offset =
			extent_offset(&scrub->store->geometry, row->chunks[member].extent) +
			(uint64_t)row->index * chunk_bytes;

		if (row->chunks[member].drive == plan->drive &&
		    (!plan->areas || ranges_overlap(plan->areas, offset, chunk_bytes)))
			row->check = BIT(member);
	}
}

static void note_progress(struct sweep *sweep, struct raid_extent *extent, uint32_t next_row,
			  bool in_full)
{
	const struct scrub *scrub = CONTAINER_OF(sweep, struct scrub, sweep);

	scrub->headway->has_gap[extent->id] |= !in_full;
	if (scrub->headway->has_gap[extent->id])
		return;
	extent->scrub_row = next_row;
	if (next_row == extent->rows) {
		extent->scrub_row = 0;
		extent->scrubbed_ms = scrub->stamp_ms;
		extent->urgent = false;
	}
	mapping_touch(scrub->store->mapping, extent);
}

static int by_need(const void *a, const void *b)
{
	const struct raid_extent *left = *(const struct raid_extent *const *)a;
	const struct raid_extent *right = *(const struct raid_extent *const *)b;

	if (left->urgent != right->urgent)
		return left->urgent ? -1 : 1;
	if (left->scrubbed_ms != right->scrubbed_ms)
		return compare_u64(left->scrubbed_ms, right->scrubbed_ms);
	return compare_u64(left->id, right->id);
}

static bool is_wanted(const struct scrub *scrub, const struct raid_extent *extent)
{
	const struct scrub_plan *plan = scrub->plan;
	const struct geometry *geometry = &scrub->store->geometry;

	if (extent->kind != EXTENT_DATA || extent->live == 0)
		return false;
	if (plan->drive == NO_DRIVE)
		return true;
	const int member = mapping_member_on(extent, plan->drive);

	return member >= 0 &&
	       (!plan->areas ||
		ranges_overlap(plan->areas, extent_offset(geometry, extent->members[member].extent),
			       geometry->extent_bytes));
}

static uint64_t bytes_to_read(const struct scrub *scrub, const struct raid_extent *extent)
{
	return extent_member_bytes(extent) *
	       (is_whole_pool(scrub->plan) ? extent_width(extent) : 1);
}

/* An unlimited scrub reads all in one run; a limited one takes up where the last stopped. */
static size_t plan_stretches(struct scrub *scrub, struct raid_extent **extents,
			     struct stretch *stretches)
{
	const struct scrub_plan *plan = scrub->plan;
	const bool resumes = is_whole_pool(plan) &&
			     (plan->time_limit_ms || share_of(plan, UINT32_MAX) < UINT32_MAX);
	uint64_t rows = 0;
	size_t count = 0;
	size_t taken = 0;

	for_each_raid_extent(extent, scrub->store->mapping) {
		if (is_wanted(scrub, extent)) {
			extents[count++] = extent;
			rows += extent->live;
		}
	}
	qsort(extents, count, sizeof(struct raid_extent *), by_need);
	for (uint64_t left = share_of(plan, rows); left > 0 && taken < count; taken++) {
		const struct raid_extent *extent = extents[taken];

		stretches[taken] = (struct stretch){ .extent = extent->id,
						     .row = resumes ? extent->scrub_row : 0 };
		scrub->left_some_out |= stretches[taken].row > 0;
		scrub->sweep.meter.total_bytes += bytes_to_read(scrub, extent);
		left -= MIN(left, extent->live);
	}
	scrub->left_some_out |= taken < count;
	return taken;
}

/* As after a pause, an extent may have been emptied meanwhile. */
static void keep_unfinished(struct scrub *scrub)
{
	struct scrub_headway *headway = scrub->headway;
	size_t kept = 0;

	for (size_t i = 0; i < headway->stretch_count; i++) {
		const struct stretch stretch = headway->stretches[i];
		const struct raid_extent *extent =
			mapping_extent(scrub->store->mapping, stretch.extent);

		if (!extent || stretch.row >= extent->rows)
			continue;
		headway->stretches[kept++] = stretch;
		scrub->sweep.meter.total_bytes += bytes_to_read(scrub, extent);
	}
	headway->stretch_count = kept;
}

static int plan_data(struct scrub *scrub)
{
	struct scrub_headway *headway = scrub->headway;
	const size_t most = scrub->store->mapping->data_extents + 1;
	SCOPED_FREE struct raid_extent **extents = calloc(most, sizeof(struct raid_extent *));

	headway->stretches = calloc(most, sizeof(*headway->stretches));
	headway->has_gap = calloc(scrub->store->mapping->id_count + 1, sizeof(*headway->has_gap));
	if (!extents || !headway->stretches || !headway->has_gap)
		return fail_memory(scrub->store->env);
	headway->stretch_count = plan_stretches(scrub, extents, headway->stretches);
	return 0;
}

static int scrub_data(struct scrub *scrub)
{
	struct scrub_headway *headway = scrub->headway;
	int err = 0;

	if (headway->stretches)
		keep_unfinished(scrub);
	else
		err = plan_data(scrub);
	return err ? err
		   : sweep_stretches(&scrub->sweep, headway->stretches, headway->stretch_count);
}

static int scrub_metadata(struct scrub *scrub)
{
	struct store *store = scrub->store;
	const struct scrub_plan *plan = scrub->plan;
	const uint64_t deadline_us = scrub->sweep.deadline_us;
	uint64_t pages = 0;

	for (size_t i = 0; i < store->mapping->metadata_count; i++)
		pages += store->mapping->metadata[i]->live;
	const bool is_partial = is_whole_pool(plan) && pages > METADATA_PAGES_MIN &&
				(plan->time_limit_ms || share_of(plan, pages) < pages);
	struct walk walk = { .cursor = is_partial ? store->txn.head.scrub_cursor
						  : (struct page_cursor){ 0 } };

	if (scrub->headway->has_begun)
		walk.cursor = scrub->headway->cursor;
	else
		scrub->left_some_out |= walk.cursor.object != 0 || walk.cursor.leaf != 0;
	/* The data gets at least half of the time. */
	scrub->sweep.deadline_us =
		is_partial && deadline_us ? deadline_us - plan->time_limit_ms * US_PER_MS / 2 : 0;
	const int err = sweep_metadata(&scrub->sweep, &walk,
				       is_partial ? MAX(share_of(plan, pages), METADATA_PAGES_MIN)
						  : UINT64_MAX);
	scrub->sweep.deadline_us = deadline_us;
	scrub->sweep.timed_out = false;
	scrub->left_some_out |= !err && !walk.finished;
	scrub->headway->cursor = walk.cursor;
	scrub->headway->has_done_metadata = !err;
	if (err || !is_whole_pool(plan) || !store->txn.writable ||
	    scrub->sweep.findings->unverified_chunks > 0)
		return err;
	store->txn.head.scrub_cursor = walk.cursor;
	for (size_t i = 0; walk.finished && i < store->mapping->metadata_count; i++) {
		store->mapping->metadata[i]->scrubbed_ms = scrub->stamp_ms;
		store->mapping->metadata[i]->urgent = false;
	}
	return 0;
}

static int scrub_volumes(struct scrub *scrub)
{
	int err = 0;

	for (size_t i = 0; !err && i < scrub->plan->volume_count; i++) {
		uint64_t bytes;

		err = volume_stored_bytes(scrub->sweep.pool, scrub->plan->volumes[i], &bytes);
		scrub->sweep.meter.total_bytes +=
			bytes / store_layout(scrub->store).k * store_width(scrub->store);
	}
	for (size_t i = 0; !err && i < scrub->plan->volume_count; i++)
		err = sweep_volume(&scrub->sweep, scrub->plan->volumes[i]);
	for (size_t i = 0; !err && i < scrub->plan->volume_count; i++)
		err = scars_list(scrub->sweep.pool, scrub->plan->volumes[i],
				 &scrub->sweep.findings->losses);
	return err;
}

static bool is_in_the_future(const struct store *store, const struct raid_extent *extent)
{
	return extent->scrubbed_ms > env_wall_ms(store->env) + CLOCK_SLACK_MS;
}

/* Whichever clock was wrong, those extents count as the oldest, and keep their order. */
static int settle_times(struct scrub *scrub)
{
	struct store *store = scrub->store;
	SCOPED_FREE struct raid_extent **ahead =
		calloc(store->mapping->id_count + 1, sizeof(struct raid_extent *));
	size_t count = 0;

	if (!ahead)
		return fail_memory(store->env);
	for_each_raid_extent(extent, store->mapping)
		if (is_in_the_future(store, extent))
			ahead[count++] = extent;
	qsort(ahead, count, sizeof(struct raid_extent *), by_need);
	for (size_t i = 0; store->txn.writable && i < count; i++) {
		ahead[i]->scrubbed_ms = i + 1;
		mapping_touch(store->mapping, ahead[i]);
	}
	for_each_raid_extent(extent, store->mapping)
		scrub->stamp_ms = MAX(scrub->stamp_ms, extent->scrubbed_ms + 1);
	return 0;
}

/* Invariant 11: a drive that stays in this state for good still counts, so it is scrubbed. */
static void summon_drives(struct store *store)
{
	evaluator_await_waking(&store->evaluator, store->array);
	for_each_drive(index, store->array) {
		const enum drive_state state = array_state(store->array, index);

		if (store->mapping->drives[index].used > 0 &&
		    (state == DRIVE_SOFTFAILED ||
		     (state == DRIVE_STALLED &&
		      array_has_flag(store->array, index, DRIVE_FAILING))))
			array_insist(store->array, index);
	}
}

static int scrub_drives(struct scrub *scrub)
{
	const uint16_t only = scrub->plan->drive;
	bool drives[DRIVE_NAMES_MAX] = { 0 };
	struct resync_watch watch;
	int err = 0;

	for_each_drive(index, scrub->store->array) {
		drives[index] = only == NO_DRIVE || only == index;
		if (!err && drives[index])
			err = sweep_labels(scrub->sweep.pool, index, scrub->sweep.findings);
	}
	resync_begin(scrub->store, drives, &watch);
	if (!err && !scrub->headway->has_done_metadata)
		err = scrub_metadata(scrub);
	if (!err)
		err = scrub_data(scrub);
	if (!err && is_whole_pool(scrub->plan) && !pages_are_lost(scrub->store->pager))
		err = scars_list(scrub->sweep.pool, NULL, &scrub->sweep.findings->losses);
	/* What a drive missed while the pool was closed, the watch has not seen. */
	if (err || scrub->left_some_out || scrub->sweep.timed_out || scrub->plan->areas ||
	    scrub->headway->has_begun)
		return err;
	return resync_conclude(&scrub->sweep, &watch);
}

static int check_drive(struct store *store, uint16_t drive)
{
	if (drive == NO_DRIVE || array_read_level(store->array, drive) == LEVEL_NORMAL)
		return 0;
	return fail_hint(store->env, ERR_REFUSED, "See `mraid status`.",
			 "cannot scrub d%u: it is %s", drive,
			 drive_state_name(array_state(store->array, drive)));
}

static int conclude(struct pool *pool, struct scrub_report *report, int err)
{
	losses_conclude(pool, &report->findings.losses);
	if (!pool->store->txn.writable || (err && err != ERR_INTERRUPTED))
		return err;
	store_note(pool->store, EVENT_SCRUB, "%s scrub checked %s and repaired %" PRIu64 " chunk%s",
		   report->complete ? "a complete" : "a partial",
		   size_text(report->findings.checked_bytes).text, report->findings.repaired_chunks,
		   plural(report->findings.repaired_chunks));
	const int committed = store_commit_essential(pool->store);

	return committed ? committed : err;
}

void scrub_headway_clear(struct scrub_headway *headway)
{
	free(headway->stretches);
	free(headway->has_gap);
	*headway = (struct scrub_headway){ .will_resume = headway->will_resume };
}

static void take_up_headway(struct scrub *scrub)
{
	const struct scrub_headway *headway = scrub->headway;

	if (!headway->has_begun)
		return;
	*scrub->sweep.findings = headway->findings;
	scrub->sweep.deadline_us = headway->deadline_us;
	scrub->left_some_out = headway->left_some_out;
}

/* Losses name volumes that close with the pool, so they have to be found again. */
static void leave_headway(const struct scrub *scrub)
{
	struct scrub_headway *headway = scrub->headway;

	if (headway != scrub->plan->headway || scrub->sweep.findings->losses.count > 0) {
		scrub_headway_clear(headway);
		return;
	}
	headway->has_begun = true;
	headway->findings = *scrub->sweep.findings;
	headway->findings.losses = (struct losses){ 0 };
	headway->deadline_us = scrub->sweep.deadline_us;
	headway->left_some_out = scrub->left_some_out;
}

int scrub_run(struct pool *pool, const struct scrub_plan *plan, struct scrub_report *report)
{
	struct store *store = pool->store;
	struct scrub_headway own = { 0 };
	struct scrub scrub = {
		.sweep = { .pool = pool,
			   .findings = &report->findings,
			   .meter = meter_start(pool->env, "scrub", 0, plan->rate_bytes),
			   .choose = plan->drive == NO_DRIVE ? NULL : choose_on_drive,
			   .advanced = is_whole_pool(plan) && store->txn.writable ? note_progress
										  : NULL,
			   .deadline_us =
				   plan->time_limit_ms
					   ? env_now_us(pool->env) + plan->time_limit_ms * US_PER_MS
					   : 0 },
		.plan = plan,
		.headway = plan->headway && !plan->volumes ? plan->headway : &own,
		.store = store,
		.stamp_ms = env_wall_ms(pool->env),
	};

	*report = (struct scrub_report){ 0 };
	summon_drives(store);
	int err = check_drive(store, plan->drive);

	if (!err)
		err = settle_times(&scrub);
	if (err)
		return err;
	if (plan->areas)
		tally_excuse(store->tally, plan->drive);
	take_up_headway(&scrub);
	sweep_init(&scrub.sweep);
	err = plan->volumes ? scrub_volumes(&scrub) : scrub_drives(&scrub);
	sweep_destroy(&scrub.sweep);
	leave_headway(&scrub);
	if (!err && plan->heal)
		err = plan->heal(pool, plan, &report->findings);
	report->complete = !err && !scrub.left_some_out && !scrub.sweep.timed_out &&
			   report->findings.unverified_chunks == 0;
	/* The history hears of it once, when it ends. */
	if (err == ERR_INTERRUPTED && plan->headway && *plan->headway->will_resume &&
	    report->findings.losses.count == 0 && store->txn.writable) {
		const int committed = store_commit_essential(store);

		return committed ? committed : err;
	}
	return conclude(pool, report, err);
}

uint64_t scrub_time_ms(const struct store *store, const struct raid_extent *extent)
{
	return extent->scrubbed_ms < UNDATED_MS || is_in_the_future(store, extent)
		       ? 0
		       : extent->scrubbed_ms;
}

uint64_t scrub_oldest_ms(const struct store *store)
{
	uint64_t oldest_ms = UINT64_MAX;

	for_each_raid_extent(extent, store->mapping)
		if (extent->kind == EXTENT_DATA)
			oldest_ms = MIN(oldest_ms, scrub_time_ms(store, extent));
	return oldest_ms;
}
