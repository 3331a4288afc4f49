#include "status/summary.h"

#include "link/link.h"
#include "repair/evacuate.h"
#include "repair/reshape.h"
#include "repair/resize.h"
#include "repair/scrub.h"
#include "repair/slack.h"
#include "repair/worn.h"
#include "volume/node.h"
#include "volume/undo.h"

static const struct move_options only_plan = { .dry_run = true };

static int count_homeless_worn(struct pool *pool, size_t *count)
{
	struct move_report report = { 0 };
	const int err = copy_worn(pool, &only_plan, &report);

	*count = moves_count(&report.moves, MOVE_NO_ROOM);
	move_report_free(&report);
	return err;
}

static int count_homeless_cut(struct pool *pool, size_t *count)
{
	struct move_report report = { 0 };
	const int err = drives_fit_shrunk(pool, &only_plan, &report);

	*count = moves_count(&report.moves, MOVE_NO_ROOM);
	move_report_free(&report);
	return err;
}

static int plan_rebuild(struct pool *pool, struct summary *summary)
{
	struct evacuation evacuation = { .choose = choose_on_drives, .is_patient = true };
	struct move_report report = { 0 };
	unsigned staying = 0;
	bool any = false;

	for_each_drive(index, pool->store->array) {
		const enum drive_state state = array_state(pool->store->array, index);

		evacuation.drives[index] =
			state == DRIVE_DOWN || drive_state_is_condemned(state) ||
			(state != DRIVE_GONE && pool->store->array->drives[index].is_leaving);
		any |= evacuation.drives[index];
		staying += state != DRIVE_GONE && !evacuation.drives[index];
	}
	const int err = any ? evacuation_run(pool, &evacuation, &only_plan, &report) : 0;

	summary->homeless_lost = moves_count(&report.moves, MOVE_NO_ROOM);
	summary->has_too_few_drives = any && staying < store_width(pool->store);
	move_report_free(&report);
	return err;
}

static void find_scrub_times(const struct store *store, struct summary *summary)
{
	const uint64_t oldest_ms = scrub_oldest_ms(store);

	for_each_raid_extent(extent, store->mapping)
		summary->last_scrub_ms = MAX(summary->last_scrub_ms, scrub_time_ms(store, extent));
	summary->oldest_scrub_ms = oldest_ms == UINT64_MAX ? summary->last_scrub_ms : oldest_ms;
}

static int count_volume_troubles(struct pool *pool, uint32_t volume_id,
				 struct copy_troubles *copies)
{
	int err = 0;

	for_each_link(link, pool, volume_id, err) {
		copies->suspended_pairs += link.state == PAIR_SUSPENDED;
		copies->failed_over_pairs += link.state == PAIR_FAILED_OVER && link.role == ROLE_R1;
		copies->failed_clones += link.state == CLONE_FAILED;
	}
	return err;
}

/* It goes by the table of links, so that volumes with no copy cost nothing. */
static int count_copy_troubles(struct pool *pool, struct copy_troubles *copies)
{
	uint8_t entry[LINK_ENTRY_BYTES];
	uint64_t index = 0;
	int err;

	while (!(err = paged_next(pool->store->objects, link_table, 0, &index, PAGED_INDEX_MAX,
				  entry)) &&
	       index < PAGED_INDEX_MAX) {
		const uint64_t volume_id = index / LINKS_PER_VOLUME;

		err = count_volume_troubles(pool, (uint32_t)volume_id, copies);
		if (err)
			break;
		index = (volume_id + 1) * LINKS_PER_VOLUME;
	}
	/* A damaged pool needs the rest of the report all the more. */
	if ((err != ERR_LOST && err != ERR_CORRUPT) || store_is_outdated(pool->store))
		return err;
	env_warn(pool->env, "clones and mirror pairs are left out: %s",
		 env_error(pool->env).message);
	return 0;
}

/* Where the trees cannot be read, `health` says so, and all their rows count as used. */
static int set_undo_apart(struct pool *pool, struct summary *summary)
{
	const int err = undo_bytes(pool, &summary->undo_bytes);

	if (err)
		summary->undo_bytes = 0;
	summary->used_bytes -= MIN(summary->used_bytes, summary->undo_bytes);
	return (err == ERR_LOST || err == ERR_CORRUPT) && !store_is_outdated(pool->store) ? 0 : err;
}

static int measure_volumes(struct pool *pool, struct summary *summary)
{
	struct volume *volume = NULL;
	int err = 0;

	for_each_node(node, pool)
		summary->has_snapshots |= node_is(node, KINDS_KEPT);
	while (!err && store_has_feature(pool->store, FEATURE_ZSTD) &&
	       !(err = volume_next(pool, &volume)) && volume) {
		struct volume_space space = { 0 };

		err = volume_space_find(pool, volume, &space);
		summary->volumes.used_bytes += space.used_bytes;
		summary->volumes.logical_bytes += space.logical_bytes;
	}
	return (err == ERR_LOST || err == ERR_CORRUPT) && !store_is_outdated(pool->store) ? 0 : err;
}

int summary_gather(struct pool *pool, struct summary *summary)
{
	struct store *store = pool->store;

	*summary = (struct summary){ .used_bytes = store->mapping->live_bytes,
				     .reshape_left_bytes = reshape_left_bytes(store) };
	find_scrub_times(store, summary);
	int err = count_copy_troubles(pool, &summary->copies);

	if (!err)
		err = set_undo_apart(pool, summary);
	if (!err)
		err = group_mirrors_summarise(pool, &summary->copies.groups);
	if (!err)
		err = health_assess_pool(pool, &summary->health);
	if (!err)
		err = space_capacity(store->mapping, &summary->capacity_bytes);
	if (!err)
		err = measure_volumes(pool, summary);
	if (!err && summary->health.state == HEALTH_HEALTHY && summary->reshape_left_bytes == 0)
		err = reshape_suggest(store, summary->capacity_bytes, &summary->better_layout,
				      &summary->better_capacity_bytes);
	if (!err)
		err = pool_has_spare(pool, &summary->spare_suffices);
	if (!err)
		err = plan_rebuild(pool, summary);
	if (!err)
		err = count_homeless_cut(pool, &summary->homeless_cut);
	if (!err)
		err = count_homeless_worn(pool, &summary->homeless_worn);
	if (!err)
		err = smart_summarise(store, &summary->smart);
	if (!err)
		summary_advise(store, summary);
	summary->needs_attention = summary_has_urgent_advice(summary) || store->injected.count > 0;
	return err;
}
