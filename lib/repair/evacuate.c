#include "repair/evacuate.h"

#include <stdlib.h>

#include "directory/directory.h"
#include "mapping/space.h"
#include "raid/majority.h"
#include "raid/matching.h"
#include "repair/health.h"
#include "repair/slack.h"
#include "repair/undo_upkeep.h"
#include "store/claim.h"

/* Rounds in a row that may fail on their targets, each retiring the places that failed. */
#define FRUITLESS_ROUNDS_MAX 8U

struct candidate {
	const struct raid_extent *extent;
	size_t group;
	uint64_t members;
	int margin;
};

struct planner {
	struct store *store;
	const struct evacuation *evacuation;
	struct placement *model;
	struct candidate *candidates;
	size_t candidate_count;
	struct moves *moves;
	struct vacancy *vacancies;
	size_t vacancy_count;
};

uint64_t choose_on_drives(const struct evacuation *evacuation, struct store *store,
			  const struct raid_extent *extent)
{
	uint64_t members = 0;

	(void)store;
	for (unsigned i = 0; i < extent_width(extent); i++)
		if (evacuation->drives[extent->members[i].drive])
			members |= BIT(i);
	return members;
}

static int by_danger(const void *a, const void *b)
{
	const struct candidate *left = a;
	const struct candidate *right = b;

	/* Without its metadata, no data can be found. */
	if (left->extent->kind != right->extent->kind)
		return left->extent->kind == EXTENT_METADATA ? -1 : 1;
	if (left->margin != right->margin)
		return left->margin - right->margin;
	return compare_u64(left->extent->id, right->extent->id);
}

/* Drives that will still be there when the evacuation is over. */
static unsigned drives_staying(struct store *store, const struct evacuation *evacuation)
{
	unsigned count = 0;

	for_each_drive(index, store->array)
		count += !evacuation->drives[index] &&
			 array_state(store->array, index) != DRIVE_GONE;
	return count;
}

/* The copies of a metadata extent that go, instead of moving, because too few drives stay. */
static uint64_t copies_to_drop(struct store *store, const struct evacuation *evacuation,
			       const struct raid_extent *extent)
{
	const unsigned staying = drives_staying(store, evacuation);
	uint64_t dropped = 0;

	if (extent->kind != EXTENT_METADATA || staying < store_width(store))
		return 0;
	for_each_bit(member, choose_on_drives(evacuation, store, extent))
		if (extent_width(extent) - count_bits(dropped) > staying)
			dropped |= BIT(member);
	return dropped;
}

static uint64_t members_to_move(const struct planner *planner, const struct raid_extent *extent)
{
	const struct evacuation *evacuation = planner->evacuation;
	struct store *store = planner->store;
	uint64_t members = evacuation->choose(evacuation, store, extent);

	if (extent->kind == EXTENT_DATA)
		return members;
	members &= ~copies_to_drop(store, evacuation, extent);
	if (!members)
		members = LOW_BITS(MIN(evacuation->metadata_copies,
				       drives_staying(store, evacuation))) &
			  ~LOW_BITS(extent_width(extent));
	return members;
}

static int list_candidates(struct planner *planner, const struct moves *past)
{
	struct store *store = planner->store;
	SCOPED_FREE bool *lost = calloc(store->mapping->id_count + 1, sizeof(*lost));
	size_t group = 0;

	if (!lost)
		return fail_memory(store->env);
	for (size_t i = 0; i < past->count; i++)
		if (past->items[i].outcome == MOVE_DATA_LOST &&
		    past->items[i].raid_extent < store->mapping->id_count)
			lost[past->items[i].raid_extent] = true;
	for_each_raid_extent(extent, store->mapping) {
		if (extent->is_ignored)
			continue;
		struct candidate candidate = { .extent = extent, .group = group++ };

		candidate.members = lost[extent->id] ? 0 : members_to_move(planner, extent);
		if (!candidate.members)
			continue;
		const int err = extent_margin(store, extent, &candidate.margin);
		if (err)
			return err;
		if (!vector_make_room(&planner->candidates, planner->candidate_count,
				      sizeof(candidate)))
			return fail_memory(store->env);
		planner->candidates[planner->candidate_count++] = candidate;
	}
	if (planner->candidate_count > 1)
		qsort(planner->candidates, planner->candidate_count, sizeof(struct candidate),
		      by_danger);
	return 0;
}

static bool is_worth_waiting_for(const struct planner *planner, uint16_t drive)
{
	struct array *array = planner->store->array;

	return planner->evacuation->is_patient && array_state(array, drive) == DRIVE_STALLED &&
	       !array->drives[drive].info.read_only;
}

static bool take_site(struct planner *planner, uint16_t drive)
{
	struct site *site = &planner->model->sites[drive];

	if (site->state != SITE_READY || site->free == 0)
		return false;
	site->free--;
	return true;
}

/* Returns whether there are any. */
static bool admit_stalled_sites(struct planner *planner)
{
	bool any = false;

	for_each_drive(index, planner->store->array) {
		if (planner->model->sites[index].state == SITE_AWAY &&
		    is_worth_waiting_for(planner, index)) {
			planner->model->sites[index].state = SITE_READY;
			any = true;
		}
	}
	return any;
}

/* A replacement takes over from its predecessor, one member of an extent at a time. */
static uint16_t successor_for(struct planner *planner, const struct candidate *candidate,
			      unsigned member)
{
	if (member >= extent_width(candidate->extent) || count_bits(candidate->members) > 1)
		return NO_DRIVE;
	const uint16_t successor =
		array_record(planner->store->array, candidate->extent->members[member].drive)
			.successor;

	if (successor != NO_DRIVE && planner->model->sites[successor].state == SITE_AWAY &&
	    is_worth_waiting_for(planner, successor))
		planner->model->sites[successor].state = SITE_READY;
	return successor != NO_DRIVE && mapping_member_on(candidate->extent, successor) < 0 &&
			       take_site(planner, successor)
		       ? successor
		       : NO_DRIVE;
}

static int add_move(struct planner *planner, const struct candidate *candidate, unsigned member)
{
	const struct raid_extent *extent = candidate->extent;
	const bool is_hopeless =
		extent->live > 0 &&
		count_bits(unreachable_members(planner->store, extent)) > extent->m;
	const uint16_t to = is_hopeless ? NO_DRIVE : successor_for(planner, candidate, member);
	const int err = moves_add(planner->store, planner->moves, extent, member, to);

	if (err || to != NO_DRIVE)
		return err;
	struct move *move = &planner->moves->items[planner->moves->count - 1];

	if (is_hopeless) {
		move->outcome = MOVE_DATA_LOST;
		return 0;
	}
	if (!vector_make_room(&planner->vacancies, planner->vacancy_count, sizeof(struct vacancy)))
		return fail_memory(planner->store->env);
	planner->vacancies[planner->vacancy_count++] =
		(struct vacancy){ .group = candidate->group, .from = move->from.drive };
	return 0;
}

/* Invariant 12: a failing drive would wear out one free extent after another, till none is left. */
static bool wastes_room(const struct planner *planner, const struct move *move)
{
	const struct store *store = planner->store;
	const struct raid_extent *extent = mapping_extent(store->mapping, move->raid_extent);
	const struct drive_map *map = &store->mapping->drives[move->from.drive];
	const uint32_t planned = map->free - planner->model->sites[move->from.drive].free;

	return planner->evacuation->is_automatic && extent->damaged == 0 &&
	       extent->bad_members == 0 &&
	       wear_exceeds_drive_limit(&store->txn.head.settings.wear, map->retired + planned,
					map->count);
}

static void apply_matching(struct planner *planner)
{
	const struct vacancy *vacancy = planner->vacancies;
	struct moves *moves = planner->moves;

	for (size_t i = 0; i < moves->count; i++) {
		if (moves->items[i].to.drive != NO_DRIVE || moves->items[i].outcome != MOVE_PLANNED)
			continue;
		moves->items[i].to.drive = (vacancy++)->to;
		if (moves->items[i].to.drive != NO_DRIVE)
			take_site(planner, moves->items[i].to.drive);
	}
	for (size_t i = 0; planner->evacuation->may_stay && i < moves->count; i++) {
		struct move *move = &moves->items[i];

		if (move->to.drive == NO_DRIVE && move->outcome == MOVE_PLANNED &&
		    !wastes_room(planner, move) && take_site(planner, move->from.drive))
			move->to.drive = move->from.drive;
	}
}

/* Returns whether there are any. */
static bool change_ailing_sites(struct planner *planner, enum site_state from, enum site_state to)
{
	struct array *array = planner->store->array;
	bool any = false;

	for_each_drive(index, array) {
		if (planner->model->sites[index].state == from && array->drives[index].is_ailing &&
		    array_write_level(array, index) == LEVEL_NORMAL) {
			planner->model->sites[index].state = to;
			any = true;
		}
	}
	return any;
}

static int fill_vacancies(struct planner *planner)
{
	size_t filled;

	change_ailing_sites(planner, SITE_READY, SITE_AWAY);
	do {
		if (!matching_fill(planner->model, SITE_READY, planner->vacancies,
				   planner->vacancy_count, &filled))
			return fail_memory(planner->store->env);
	} while (filled < planner->vacancy_count &&
		 (change_ailing_sites(planner, SITE_AWAY, SITE_READY) ||
		  admit_stalled_sites(planner)));
	apply_matching(planner);
	return 0;
}

int evacuation_plan(struct store *store, const struct evacuation *evacuation,
		    const struct moves *past, struct moves *moves)
{
	struct planner planner = { .store = store, .evacuation = evacuation, .moves = moves };
	int err = list_candidates(&planner, past);

	if (!err && planner.candidate_count > 0)
		err = space_model(store->mapping, &planner.model);
	for_each_drive(index, store->array)
		if (planner.model && evacuation->drives[index])
			planner.model->sites[index].state = SITE_CONDEMNED;
	for (size_t i = 0; i < planner.candidate_count; i++)
		for_each_bit(member, err ? 0 : planner.candidates[i].members)
			err = add_move(&planner, &planner.candidates[i], member);
	if (!err && planner.vacancy_count > 0)
		err = fill_vacancies(&planner);
	placement_destroy(planner.model);
	free(planner.candidates);
	free(planner.vacancies);
	return err;
}

static bool has_surplus_copies(struct store *store, const struct evacuation *evacuation)
{
	for (size_t i = 0; i < store->mapping->metadata_count; i++)
		if (copies_to_drop(store, evacuation, store->mapping->metadata[i]))
			return true;
	return false;
}

/* Invariant 8: the copies that stay are verified, and mended from those that go. */
static int drop_surplus_copies(struct pool *pool, const struct evacuation *evacuation,
			       struct findings *findings)
{
	struct store *store = pool->store;
	struct sweep sweep = { .pool = pool,
			       .findings = findings,
			       .meter = meter_start(pool->env, NULL, 0, 0) };

	if (!has_surplus_copies(store, evacuation))
		return 0;
	sweep_init(&sweep);
	int err = sweep_metadata(&sweep, &(struct walk){ 0 }, UINT64_MAX);

	sweep_destroy(&sweep);
	if (!err)
		err = store_commit_essential(store);
	for_each_drive(index, store->array)
		if (!evacuation->drives[index] && sweep.passed_over[index])
			return err;

	for (size_t i = 0; !err && i < store->mapping->metadata_count; i++) {
		struct raid_extent *extent = store->mapping->metadata[i];

		for (uint64_t dropped;
		     !err && (dropped = copies_to_drop(store, evacuation, extent));) {
			if ((unreachable_members(store, extent) | extent->bad_members |
			     mapping_stale_members(store->mapping, extent, 0,
						   extent->newest_birth)) &
			    ~choose_on_drives(evacuation, store, extent))
				break;
			err = mapping_drop_member(store->mapping, extent, next_bit(dropped, 0));
		}
	}
	return err || !store->mapping->changed ? err : store_commit_essential(store);
}

/* A drive that the open did not wait for takes no superblock until its label has been read. */
static void summon_voters(struct store *store, const struct evacuation *evacuation)
{
	bool any_goes = false;

	for_each_drive(index, store->array)
		any_goes |= evacuation->drives[index] && store->mapping->drives[index].used == 0;
	for_each_drive(index, store->array) {
		if (!any_goes || store->array->drives[index].identified ||
		    evacuation->drives[index] ||
		    array_read_level(store->array, index) == LEVEL_NEVER)
			continue;
		evaluator_stop(&store->evaluator);
		array_insist(store->array, index);
	}
}

/* A pool keeps drives enough for its layout, even absent ones, or it could write nothing. */
static int dismiss_empty_drives(struct store *store, const struct evacuation *evacuation,
				bool that_answer)
{
	unsigned remaining = 0;
	int err = 0;

	for_each_drive(index, store->array)
		remaining += array_state(store->array, index) != DRIVE_GONE;
	for_each_drive(index, store->array) {
		char location[4096];

		if (err || !evacuation->drives[index] || store->mapping->drives[index].used > 0 ||
		    remaining <= store_width(store) ||
		    (array_read_level(store->array, index) != LEVEL_NEVER) != that_answer ||
		    (that_answer && !array_keeps_majority_without(store->array, index)))
			continue;
		const bool was_leaving = store->array->drives[index].is_leaving;
		store_drive_location(store, index, location, sizeof(location));
		if (!array_trigger(store->array, index, ON_DRAINED, "all that it held has moved"))
			continue;
		remaining--;
		err = store_commit_essential(store);
		if (!err && was_leaving && store->directory && store->array->drives[index].location)
			err = directory_remove_drive(store->env, store->directory, location);
	}
	return err;
}

static size_t count_homeless(const struct moves *moves)
{
	size_t count = 0;

	for (size_t i = 0; i < moves->count; i++)
		count += moves->items[i].to.drive == NO_DRIVE &&
			 moves->items[i].outcome == MOVE_PLANNED;
	return count;
}

/* Finds the gentlest means by which the fewest moves would lack room, and the plan after that. */
static int weigh_slack(struct pool *pool, const struct evacuation *evacuation,
		       const struct moves *past, struct moves *best, enum means *means)
{
	struct mapping *mapping = pool->store->mapping;
	int err = evacuation_plan(pool->store, evacuation, past, best);

	*means = MEANS_NONE;
	for (enum means tried = MEANS_COMPACTION;
	     !err && count_homeless(best) > 0 && tried <= MEANS_UNDO; tried++) {
		struct moves after = { 0 };

		err = slack_pretend(pool, tried);
		if (!err && mapping->has_ignored &&
		    !(err = evacuation_plan(pool->store, evacuation, past, &after)) &&
		    count_homeless(&after) < count_homeless(best)) {
			const struct moves worse = *best;

			*best = after;
			after = worse;
			*means = tried;
		}
		space_ignore_none(mapping);
		free(after.items);
	}
	return err;
}

int evacuation_foresee(struct pool *pool, const struct evacuation *evacuation,
		       const struct moves *past, struct moves *moves)
{
	return weigh_slack(pool, evacuation, past, moves, &(enum means){ MEANS_NONE });
}

/* Where compaction cannot begin yet, the moves that have room go first, and give it some. */
static int plan_with_room(struct pool *pool, const struct evacuation *evacuation,
			  const struct move_options *options, struct move_report *report,
			  struct moves *moves)
{
	int err = evacuation->is_patient ? undo_shed_losses(pool, true) : 0;

	for (bool has_moved_on = true; !err && has_moved_on;) {
		enum means means;

		err = weigh_slack(pool, evacuation, &report->moves, moves, &means);
		if (err || means == MEANS_NONE)
			return err;
		free(moves->items);
		*moves = (struct moves){ 0 };
		err = slack_take_up(pool, means, options, report, &has_moved_on);
		if (!err)
			err = moves_await_others(pool);
	}
	return err ? err : evacuation_plan(pool->store, evacuation, &report->moves, moves);
}

int evacuation_run(struct pool *pool, const struct evacuation *evacuation,
		   const struct move_options *options, struct move_report *report)
{
	int err = 0;

	if (evacuation->is_patient && !options->dry_run)
		evaluator_await_waking(&pool->store->evaluator, pool->store->array);
	for (unsigned fruitless = 0; !err && fruitless < FRUITLESS_ROUNDS_MAX;) {
		struct moves moves = { 0 };

		err = moves_await_others(pool);
		if (!err)
			err = options->dry_run
				      ? evacuation_foresee(pool, evacuation, &report->moves, &moves)
				      : plan_with_room(pool, evacuation, options, report, &moves);
		if (!err)
			err = moves_run(pool, &moves, options, report);
		const size_t done = moves_count(&moves, MOVE_DONE);
		const size_t failed = moves_count(&moves, MOVE_TARGET_FAILED);

		free(moves.items);
		if (done + failed == 0)
			break;
		fruitless = done ? 0 : fruitless + 1;
	}
	if (err || options->dry_run)
		return err;
	err = drop_surplus_copies(pool, evacuation, &report->findings);
	if (!err)
		summon_voters(pool->store, evacuation);
	/* Invariant 12: those that are away go first, since the others may be its majority. */
	if (!err)
		err = dismiss_empty_drives(pool->store, evacuation, false);
	return err ? err : dismiss_empty_drives(pool->store, evacuation, true);
}
