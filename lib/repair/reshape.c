#include "repair/reshape.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/step.h"
#include "repair/compact.h"
#include "repair/evacuate.h"
#include "repair/health.h"
#include "repair/membership.h"
#include "repair/rebalance.h"
#include "repair/undo_upkeep.h"
#include "table/history.h"
#include "volume/room.h"
#include "volume/row_move.h"
#include "volume/sparse.h"
#include "volume/usage.h"

/* A suggestion must add one part in so many, and make no row wider than `create` would. */
#define CLEARLY_MORE_SHARE 8U
#define SUGGESTED_K_MAX 8U
#define LAYOUT_CHANGES "the layout changes"

/* The rows of one length that the pool would have. */
struct demand {
	uint32_t chunk_bytes;
	uint64_t rows;
};

struct reckoning {
	struct pool *pool;
	struct reshape_plan *plan;
	struct demand *demands;
	size_t count;
	/* They count as free. */
	struct undo_rows undo;
};

static unsigned count_drives(struct store *store, bool only_up)
{
	unsigned count = 0;

	for_each_drive(index, store->array) {
		const enum drive_state state = array_state(store->array, index);

		count += state != DRIVE_GONE && !drive_state_is_condemned(state) &&
			 !store->array->drives[index].is_leaving &&
			 (!only_up || array_write_level(store->array, index) == LEVEL_NORMAL);
	}
	return count;
}

static bool is_earlier(const struct store *store, const struct raid_extent *extent)
{
	return extent->kind == EXTENT_DATA &&
	       !shape_has_layout(extent_shape(extent), store_layout(store));
}

uint64_t reshape_left_bytes(const struct store *store)
{
	uint64_t bytes = 0;

	for_each_raid_extent(extent, store->mapping)
		bytes += is_earlier(store, extent) ? extent_member_bytes(extent) * extent->k : 0;
	return bytes;
}

bool reshape_can_go_on(struct store *store)
{
	for_each_raid_extent(extent, store->mapping)
		if (is_earlier(store, extent) && extent->live > extent->damaged &&
		    count_bits(unreachable_members(store, extent)) <= extent->m)
			return count_drives(store, true) >= store_width(store);
	return false;
}

static int check_drives(struct store *store, struct layout layout, bool only_up)
{
	const unsigned drives = count_drives(store, only_up);

	if (drives >= layout_width(layout))
		return 0;
	return fail_hint(
		store->env, ERR_REFUSED,
		only_up ? "Bring back or replace the others, or choose a narrower layout. See "
			  "`mraid status`."
			: "Add drives with `mraid drive add`, or choose a narrower layout.",
		"the layout %u+%u needs %u drives%s, and pool %s has %u", layout.k, layout.m,
		layout_width(layout), only_up ? " that are up" : "", store->txn.head.name, drives);
}

static int check_stripe(struct store *store, struct layout layout, uint32_t stripe_bytes)
{
	if (shape_is_possible(&store->geometry, shape_for_stripe(layout, stripe_bytes)))
		return 0;
	return fail_hint(
		store->env, ERR_REFUSED, "Choose a layout with a larger K.",
		"at %u+%u, a stripe of %s would need chunks that are longer than an extent",
		layout.k, layout.m, size_text(stripe_bytes).text);
}

static int check_volumes(struct pool *pool, struct layout layout)
{
	struct volume *volume = NULL;
	int err = 0;

	while (!err && !(err = volume_next(pool, &volume)) && volume)
		err = check_stripe(pool->store, layout, volume->stripe_bytes);
	return err;
}

static int add_demand(struct reckoning *reckoning, uint32_t chunk_bytes, uint64_t rows)
{
	size_t i = 0;

	while (i < reckoning->count && reckoning->demands[i].chunk_bytes != chunk_bytes)
		i++;
	if (i == reckoning->count) {
		if (!vector_make_room(&reckoning->demands, i, sizeof(*reckoning->demands)))
			return fail_memory(reckoning->pool->env);
		reckoning->demands[reckoning->count++] =
			(struct demand){ .chunk_bytes = chunk_bytes };
	}
	reckoning->demands[i].rows += rows;
	return 0;
}

static int add_moved(struct reckoning *reckoning, const struct raid_extent *extent,
		     uint32_t stripe_bytes, uint64_t rows)
{
	const struct layout layout = reckoning->plan->layout;
	const uint32_t bytes = MIN(shape_data_bytes(extent_shape(extent)), stripe_bytes);
	const int err = check_stripe(reckoning->pool->store, layout, stripe_bytes);

	return err ? err
		   : add_demand(reckoning,
				shape_for_bytes(shape_for_stripe(layout, stripe_bytes), bytes)
					.chunk_bytes,
				rows);
}

static int reckon_extent(struct reckoning *reckoning, const struct raid_extent *extent)
{
	struct store *store = reckoning->pool->store;
	const struct undo_rows *undo = &reckoning->undo;
	const uint32_t kept =
		extent->live -
		(extent->id < undo->extent_count ? MIN(undo->counts[extent->id], extent->live) : 0);

	if (shape_has_layout(extent_shape(extent), reckoning->plan->layout))
		return add_demand(reckoning, extent->chunk_bytes, kept);
	reckoning->plan->move_bytes += extent_member_bytes(extent) * extent->k;
	if (!store_has_feature(store, FEATURE_SHAPES))
		return add_moved(reckoning, extent, shape_data_bytes(extent_shape(extent)), kept);
	for (uint32_t index = 0;; index++) {
		struct row_entry entry;
		int err = row_next(store->tables, extent, 0, &index, &entry);

		if (!err && index < extent->rows &&
		    !ranges_overlap(&undo->addresses, row_address(extent, index), 1))
			err = add_moved(reckoning, extent, entry.form.stripe_bytes, 1);
		if (err || index == extent->rows)
			return err;
	}
}

static int forecast(struct store *store, struct layout layout, unsigned spares, uint64_t *extents,
		    uint64_t *bytes)
{
	const struct shape usual = { layout.k, layout.m, store->geometry.chunk_bytes };
	const int err = space_forecast_empty(store->mapping, usual, spares, extents);
	const uint64_t rows = *extents * rows_per_extent(&store->geometry, usual);

	*bytes = (rows - MIN(rows, space_rewrite_reserve_for(store->mapping, usual))) *
		 shape_data_bytes(usual);
	return err;
}

static int fail_to_begin(struct store *store, struct layout layout)
{
	return fail_hint(store->env, ERR_POOL_FULL, "Delete something, or add a drive.",
			 "pool %s is too full to begin, and stays at %u+%u: %u+%u needs a free "
			 "extent on %u drives",
			 store->txn.head.name, store_layout(store).k, store_layout(store).m,
			 layout.k, layout.m, layout_width(layout));
}

static bool has_begun(const struct store *store, struct layout layout)
{
	for_each_raid_extent(extent, store->mapping)
		if (extent->kind == EXTENT_DATA && shape_has_layout(extent_shape(extent), layout))
			return true;
	return false;
}

static int check_fit(struct reckoning *reckoning)
{
	struct reshape_plan *plan = reckoning->plan;
	struct store *store = reckoning->pool->store;
	uint64_t extents = 0;
	/* The last rows need a new extent while their old one stands. The way back is never barred.
	 */
	uint64_t needed = has_begun(store, plan->layout) ? 0 : 1;
	const int err =
		forecast(store, plan->layout, plan->spares, &extents, &plan->capacity_bytes);

	for (const struct demand *demand = reckoning->demands;
	     demand < reckoning->demands + reckoning->count; demand++) {
		const uint64_t rows = store->geometry.extent_bytes / demand->chunk_bytes;
		const uint64_t own = divide_up(demand->rows, rows);
		const uint64_t ends_bytes =
			own * plan->layout.k *
			(store->geometry.extent_bytes - rows * demand->chunk_bytes);

		needed += own;
		plan->used_bytes += demand->rows * plan->layout.k * demand->chunk_bytes;
		plan->capacity_bytes -= MIN(plan->capacity_bytes, ends_bytes);
	}
	if (err || plan->move_bytes == 0 ||
	    (needed <= extents && plan->used_bytes <= plan->capacity_bytes))
		return err;
	return fail_hint(
		store->env, ERR_POOL_FULL, "Add a drive, delete something, or give fewer --spares.",
		"at %u+%u the data would not fit: it would take %s, and the pool would hold %s",
		plan->layout.k, plan->layout.m,
		size_text(MAX(plan->used_bytes,
			      needed * plan->layout.k * store->geometry.extent_bytes))
			.text,
		size_text(plan->capacity_bytes).text);
}

/* Old rows are free only once the first new extent has taken them. */
static int check_start(const struct reckoning *reckoning)
{
	const struct layout layout = reckoning->plan->layout;
	struct store *store = reckoning->pool->store;
	struct sources sources = { 0 };

	if (reckoning->plan->move_bytes == 0 || has_begun(store, layout) ||
	    free_drive_extents(store) >= layout_width(layout))
		return 0;
	const int err = sparse_choose(
		reckoning->pool,
		(struct sparse_aim){ .fill_max = 100, .discounted = &reckoning->undo }, &sources);

	free(sources.items);
	return err || sources.count > 0 ? err : fail_to_begin(store, layout);
}

static int choose_spares(struct store *store, struct reshape_plan *plan)
{
	const unsigned most = count_drives(store, false) - layout_width(plan->layout);

	if (plan->spares == SPARES_AS_POSSIBLE)
		plan->spares = (uint32_t)MIN(store->txn.head.settings.spares, most);
	if (plan->spares <= most)
		return 0;
	return fail_hint(store->env, ERR_REFUSED, "Add drives, or give fewer --spares.",
			 "at %u+%u the drives leave room for at most %u spare%s", plan->layout.k,
			 plan->layout.m, most, plural(most));
}

int reshape_plan(struct pool *pool, struct reshape_plan *plan)
{
	struct store *store = pool->store;
	struct reckoning reckoning = { .pool = pool, .plan = plan };
	int err = check_drives(store, plan->layout, false);

	if (err || (err = check_drives(store, plan->layout, true)) ||
	    (err = choose_spares(store, plan)) || (err = check_volumes(pool, plan->layout)))
		return err;
	err = undo_rows_find(pool, &reckoning.undo);
	for (uint32_t id = 0; !err && id < store->mapping->id_count; id++) {
		const struct raid_extent *extent = mapping_extent(store->mapping, id);

		if (extent && extent->kind == EXTENT_DATA)
			err = reckon_extent(&reckoning, extent);
		if (!err)
			err = step_is_over(pool->env) ? step_pause(pool->env, 0)
						      : env_check_stop(pool->env);
	}
	if (!err)
		err = check_fit(&reckoning);
	if (!err)
		err = check_start(&reckoning);
	undo_rows_free(&reckoning.undo);
	free(reckoning.demands);
	return err;
}

static int begin(struct pool *pool, const struct reshape_plan *plan)
{
	struct store *store = pool->store;
	const struct layout before = store_layout(store);
	/* Rows that are on their way have the old layout. */
	int err = store_commit_essential(store);

	if (err)
		return err;
	store->txn.head.settings.spares = plan->spares;
	if (before.k != plan->layout.k || before.m != plan->layout.m) {
		mapping_set_layout(store->mapping, plan->layout);
		store_note(store, EVENT_POOL, LAYOUT_CHANGES " from %u+%u to %u+%u", before.k,
			   before.m, plan->layout.k, plan->layout.m);
	}
	return store_commit_essential(store);
}

static int widen_metadata(struct pool *pool, const struct move_options *options,
			  struct reshape_report *report)
{
	const struct evacuation widening = { .choose = choose_on_drives,
					     .metadata_copies =
						     space_metadata_copies(pool->store->mapping) };
	struct move_report moves = { 0 };
	const int err = evacuation_run(pool, &widening, options, &moves);

	report->written_bytes += moves.written_bytes;
	move_report_free(&moves);
	return err;
}

struct ranked_source {
	struct source_extent source;
	/* Free extents on its fullest drive, once those before it have been released. */
	uint64_t key;
};

static int by_key(const void *a, const void *b)
{
	const struct ranked_source *left = a;
	const struct ranked_source *right = b;

	return left->key != right->key ? compare_u64(left->key, right->key)
				       : compare_u64(left->source.id, right->source.id);
}

/* New extents need room on many drives at once, so the fullest drives are relieved first. */
static int choose_earlier(struct store *store, struct sources *sources)
{
	SCOPED_FREE struct ranked_source *ranked =
		calloc(store->mapping->data_extents + 1, sizeof(*ranked));
	uint32_t released[DRIVE_NAMES_MAX] = { 0 };
	size_t count = 0;
	int err = ranked ? 0 : fail_memory(store->env);

	*sources = (struct sources){ 0 };
	for_each_raid_extent(extent, store->mapping) {
		uint64_t fewest = UINT64_MAX;

		if (err || !is_earlier(store, extent))
			continue;
		for (unsigned i = 0; i < extent_width(extent); i++) {
			const uint16_t drive = extent->members[i].drive;
			const uint64_t free_then =
				(uint64_t)store->mapping->drives[drive].free + released[drive]++;

			fewest = MIN(fewest, free_then);
		}
		ranked[count++] =
			(struct ranked_source){ { extent->id, extent_shape(extent) }, fewest };
	}
	if (count > 1)
		qsort(ranked, count, sizeof(*ranked), by_key);
	for (size_t i = 0; !err && i < count; i++)
		err = sources_add(store->env, sources,
				  mapping_extent(store->mapping, ranked[i].source.id));
	return err;
}

/* Full drives may give members to added ones, and so get room for a first wider extent. */
static int make_room(struct pool *pool, const struct move_options *options,
		     struct reshape_report *report, bool *has_made_room)
{
	const struct move_options balancing = { .rate_bytes = options->rate_bytes,
						.activity = "rebalance" };
	struct move_report moves = { 0 };
	int err = pool_make_room(pool, has_made_room);

	if (err || *has_made_room)
		return err;
	err = rebalance_run(pool, &balancing, &moves);
	*has_made_room = moves_count(&moves.moves, MOVE_DONE) > 0;
	report->written_bytes += moves.written_bytes;
	move_report_free(&moves);
	return err;
}

static int fail_for_room(struct pool *pool)
{
	const int err = check_drives(pool->store, store_layout(pool->store), true);

	return err ? err
		   : fail_hint(pool->env, ERR_POOL_FULL,
			       "All data is safe. Delete something or add a drive, and run `mraid "
			       "reshape`. To go back, give it the old layout.",
			       "pool %s has no room to go on: fewer than %u drives have a free "
			       "extent",
			       pool_name(pool), store_width(pool->store));
}

static int move_earlier(struct row_move *move, const struct move_options *options,
			struct reshape_report *report)
{
	struct pool *pool = move->pool;

	for (bool goes_on = true; goes_on;) {
		const uint64_t before = move->moved_bytes;
		struct sources sources;
		int err = choose_earlier(pool->store, &sources);

		move->stuck_rows = 0;
		if (!err)
			err = rows_move_out(move, &sources);
		free(sources.items);
		goes_on = move->moved_bytes > before && reshape_left_bytes(pool->store) > 0;
		if (err && (err != ERR_POOL_FULL || pool->store->txn.spoiled))
			return err;
		if (err && !goes_on &&
		    ((err = make_room(pool, options, report, &goes_on)) || !goes_on))
			return err ? err : fail_for_room(pool);
	}
	return 0;
}

static int conclude(struct pool *pool, const struct row_move *move, struct reshape_report *report)
{
	const struct layout layout = store_layout(pool->store);
	const bool is_done = reshape_left_bytes(pool->store) == 0;

	losses_conclude(pool, &report->losses);
	if (is_done && move->moved_bytes > 0)
		store_note(pool->store, EVENT_POOL, "all data has the layout %u+%u", layout.k,
			   layout.m);
	const int err = store_commit_essential(pool->store);

	if (err || is_done)
		return err;
	return fail_hint(pool->env, ERR_LOST,
			 "Bring back any missing drives, or overwrite or delete what is lost. Then "
			 "run `mraid reshape`.",
			 "%" PRIu64 " row%s cannot be read, and stay%s in the old layout",
			 move->stuck_rows, plural(move->stuck_rows),
			 move->stuck_rows == 1 ? "s" : "");
}

/* It has moved nothing. The free rows that the pool still has are of the old layout. */
static int give_up(struct pool *pool, const struct reshape_plan *before)
{
	const struct layout wanted = store_layout(pool->store);
	const int err = begin(pool, before);

	return err ? err : fail_to_begin(pool->store, wanted);
}

int reshape_run(struct pool *pool, const struct reshape_plan *plan,
		const struct move_options *options, struct reshape_report *report)
{
	const struct reshape_plan before = {
		.layout = store_layout(pool->store),
		.spares = (uint32_t)pool->store->txn.head.settings.spares
	};
	int err = emptying_begin(pool);

	if (err)
		return err;
	if (plan)
		err = begin(pool, plan);
	if (!err)
		err = widen_metadata(pool, options, report);
	if (!err)
		err = undo_shed_losses(pool, false);
	struct meter meter = meter_start(pool->env, options->activity,
					 reshape_left_bytes(pool->store), options->rate_bytes);
	struct row_move move = {
		.pool = pool, .meter = &meter, .converts = true, .losses = &report->losses
	};

	if (!err)
		err = move_earlier(&move, options, report);
	meter_end(&meter);
	if (err == ERR_POOL_FULL && plan && move.moved_bytes == 0 && !pool->store->txn.spoiled)
		err = give_up(pool, &before);
	/* The room for its copies may be there only now. */
	if (!err)
		err = widen_metadata(pool, options, report);
	emptying_end(pool);
	report->moved_bytes += move.moved_bytes;
	report->written_bytes += move.written_bytes;
	return err ? err : conclude(pool, &move, report);
}

/* The admin chose the layout for the drives that there were. The history tells if more have come.
 */
static int find_growth(struct store *store, bool *has_grown)
{
	*has_grown = false;
	for (uint64_t number = store->txn.head.history_count;
	     !*has_grown && number-- > history_first(store->tables);) {
		struct event event;
		const int err = history_event(store->tables, number, &event);

		if (err)
			return err == ERR_LOST || err == ERR_CORRUPT ? 0 : err;
		if (event.kind == EVENT_POOL &&
		    strncmp(event.text, LAYOUT_CHANGES, strlen(LAYOUT_CHANGES)) == 0)
			break;
		*has_grown =
			event.kind == EVENT_DRIVE && strncmp(event.text + strcspn(event.text, " "),
							     DRIVE_ADDED, strlen(DRIVE_ADDED)) == 0;
	}
	return 0;
}

int reshape_suggest(struct store *store, uint64_t capacity_bytes, struct layout *layout,
		    uint64_t *bytes)
{
	const struct layout now = store_layout(store);
	const unsigned spares = (unsigned)store->txn.head.settings.spares;
	const unsigned drives = count_drives(store, true);
	const unsigned widest = MIN(drives - MIN(drives, spares + now.m), SUGGESTED_K_MAX);
	bool has_grown = false;
	int err = widest > now.k ? find_growth(store, &has_grown) : 0;

	*layout = (struct layout){ 0 };
	*bytes = capacity_bytes + capacity_bytes / CLEARLY_MORE_SHARE;
	for (unsigned k = now.k + 1U; !err && has_grown && k <= widest; k++) {
		const struct layout wider = { (uint8_t)k, now.m };
		uint64_t held_bytes = 0;

		err = forecast(store, wider, spares, &(uint64_t){ 0 }, &held_bytes);
		if (!err && held_bytes >= *bytes + (layout->k != 0)) {
			*layout = wider;
			*bytes = held_bytes;
		}
	}
	return err;
}
