/* The duties that move rows: finishing a change of layout, and compacting. */
#include <inttypes.h>

#include "care/duty.h"
#include "repair/compact.h"
#include "repair/reshape.h"

static int survey_reshape(struct care *care, struct duty_result *result)
{
	struct store *store = care->pool->store;

	if (care->pool->is_emptying_extents || !reshape_can_go_on(store))
		return 0;
	result->bytes = reshape_left_bytes(store);
	duty_say(result, "Would move %s to the layout %u+%u.", size_text(result->bytes).text,
		 store_layout(store).k, store_layout(store).m);
	return 0;
}

static int reshape(struct care *care, struct duty_result *result)
{
	const struct move_options options = { .rate_bytes = care->rate_bytes,
					      .activity = result->duty };
	const struct layout layout = store_layout(care->pool->store);
	struct reshape_report report = { 0 };
	const int err = reshape_run(care->pool, NULL, &options, &report);

	result->bytes = report.written_bytes;
	result->losses = report.losses;
	result->is_notable = !err;
	if (!err)
		duty_say(result, "Moved %s, and all of pool %s has the layout %u+%u.",
			 size_text(report.moved_bytes).text, pool_name(care->pool), layout.k,
			 layout.m);
	return err;
}

const struct duty reshape_duty = { "reshape", "change of layout", PACE_HOURLY, survey_reshape,
				   reshape };

static bool all_drives_are_up(struct store *store)
{
	for_each_drive(index, store->array) {
		const enum drive_state state = array_state(store->array, index);

		if (state != DRIVE_UP && state != DRIVE_GONE)
			return false;
	}
	return true;
}

static int survey_sparse(struct care *care, struct duty_result *result)
{
	bool is_worthwhile = false;
	const int err = care->pool->is_emptying_extents || !all_drives_are_up(care->pool->store)
				? 0
				: compact_is_worthwhile(care->pool, &is_worthwhile, &result->bytes);

	if (is_worthwhile)
		duty_say(result, "Would move %s out of sparse extents.",
			 size_text(result->bytes).text);
	return err;
}

static int compact(struct care *care, struct duty_result *result)
{
	const struct move_options options = { .rate_bytes = care->rate_bytes,
					      .activity = result->duty };
	struct compaction compaction = { .is_gentle = true };
	const int err = compact_run(care->pool, &options, &compaction);

	result->bytes = compaction.written_bytes;
	result->losses = compaction.losses;
	result->is_notable = compaction.losses.count > 0;
	if (!err)
		duty_say(result, "Moved %s, and released %" PRIu64 " RAID extent%s.",
			 size_text(compaction.moved_bytes).text, compaction.released_extents,
			 plural(compaction.released_extents));
	return err;
}

const struct duty compact_duty = { "compact", "compaction", PACE_DAILY, survey_sparse, compact };
