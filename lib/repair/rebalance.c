#include "repair/rebalance.h"

#include <stdlib.h>

#include "mapping/space.h"
#include "repair/evacuate.h"

#define ROUNDS_MAX 8U

/* A member, where the plan so far has put it. */
struct piece {
	const struct raid_extent *extent;
	/* The first piece of its RAID extent. */
	struct piece *siblings;
	uint16_t drive;
};

struct balance {
	struct store *store;
	struct placement *model;
	struct piece *pieces;
	size_t piece_count;
	/* By original drive, then smallest first; drive d has those from starts[d] to starts[d +
	 * 1]. */
	struct piece **by_drive;
	size_t starts[DRIVE_NAMES_MAX + 1];
	/* The extents that each drive can ever put to use. */
	uint64_t usable[DRIVE_NAMES_MAX];
};

static const struct member *member_of(const struct piece *piece)
{
	return &piece->extent->members[piece - piece->siblings];
}

static int by_drive_then_size(const void *a, const void *b)
{
	const struct piece *left = *(const struct piece *const *)a;
	const struct piece *right = *(const struct piece *const *)b;

	if (left->drive != right->drive)
		return compare_u64(left->drive, right->drive);
	if (left->extent->kind != right->extent->kind)
		return left->extent->kind == EXTENT_DATA ? -1 : 1;
	return left->extent->live != right->extent->live
		       ? compare_u64(left->extent->live, right->extent->live)
		       : compare_u64(left->extent->id, right->extent->id);
}

static void list_pieces(struct balance *balance)
{
	balance->piece_count = 0;
	for_each_raid_extent(extent, balance->store->mapping) {
		struct piece *siblings = &balance->pieces[balance->piece_count];

		for (unsigned i = 0; i < extent_width(extent); i++) {
			siblings[i] = (struct piece){ extent, siblings, extent->members[i].drive };
			balance->by_drive[balance->piece_count++] = &siblings[i];
			balance->starts[siblings[i].drive + 1]++;
		}
	}
	qsort(balance->by_drive, balance->piece_count, sizeof(struct piece *), by_drive_then_size);
	for (unsigned i = 0; i < balance->model->site_count; i++)
		balance->starts[i + 1] += balance->starts[i];
}

/*
 * A drive has one member of a RAID extent at most, so one that is much larger than the rest can
 * never fill. Counting its whole size would pull members off the drives that the pool needs least.
 */
static void find_usable(struct balance *balance)
{
	const struct placement *model = balance->model;
	const uint64_t width = store_width(balance->store);
	uint64_t extents = DRIVE_EXTENTS_MAX;

	for (uint64_t before = 0; extents != before;) {
		uint64_t sum = 0;

		for (unsigned i = 0; i < model->site_count; i++) {
			const struct site *site = &model->sites[i];

			balance->usable[i] =
				site->state == SITE_READY &&
						!balance->store->array->drives[i].is_ailing
					? MIN((uint64_t)site->used + site->free, extents)
					: 0;
			sum += balance->usable[i];
		}
		before = extents;
		extents = CLAMP(divide_up(sum, width), 1, extents);
	}
}

static unsigned in_domain(const struct balance *balance, const struct piece *piece, uint16_t drive)
{
	const struct site *sites = balance->model->sites;
	unsigned count = 0;

	for (const struct piece *other = piece->siblings;
	     other < piece->siblings + extent_width(piece->extent); other++)
		count += other != piece && sites[other->drive].domain == sites[drive].domain;
	return count;
}

static bool can_go(const struct balance *balance, const struct piece *piece, uint16_t to,
		   unsigned domain_limit)
{
	if (piece->drive != member_of(piece)->drive || balance->usable[to] == 0 ||
	    balance->model->sites[to].free == 0 || mapping_member_on(piece->extent, to) >= 0)
		return false;
	for (unsigned i = 0; i < extent_width(piece->extent); i++)
		if (piece->siblings[i].drive == to)
			return false;
	return in_domain(balance, piece, to) < domain_limit;
}

static void send(struct balance *balance, struct piece *piece, uint16_t to)
{
	balance->model->sites[piece->drive].used--;
	balance->model->sites[to].used++;
	balance->model->sites[to].free--;
	piece->drive = to;
}

/* Compares the fills of two drives, as they would be with `change` more extents each. */
static int compare_fill(const struct balance *balance, uint16_t a, int change_a, uint16_t b,
			int change_b)
{
	const int64_t left =
		((int64_t)balance->model->sites[a].used + change_a) * (int64_t)balance->usable[b];
	const int64_t right =
		((int64_t)balance->model->sites[b].used + change_b) * (int64_t)balance->usable[a];

	return (left > right) - (left < right);
}

static void spread_domains(struct balance *balance)
{
	const unsigned limit = balance->model->domain_limit;

	for (struct piece *piece = balance->pieces; piece < balance->pieces + balance->piece_count;
	     piece++) {
		uint16_t best = NO_DRIVE;

		if (in_domain(balance, piece, piece->drive) < limit)
			continue;
		for (uint16_t to = 0; to < balance->model->site_count; to++)
			if (can_go(balance, piece, to, limit) &&
			    (best == NO_DRIVE || compare_fill(balance, to, 1, best, 1) < 0))
				best = to;
		if (best != NO_DRIVE)
			send(balance, piece, best);
	}
}

static bool send_one(struct balance *balance, uint16_t from, uint16_t to)
{
	for (size_t i = balance->starts[from]; i < balance->starts[from + 1]; i++) {
		struct piece *piece = balance->by_drive[i];

		/* No move makes the spread over domains worse. */
		if (can_go(balance, piece, to,
			   MAX(balance->model->domain_limit,
			       in_domain(balance, piece, from) + 1))) {
			send(balance, piece, to);
			return true;
		}
	}
	return false;
}

static int by_fill(const void *a, const void *b, void *context)
{
	const uint16_t left = *(const uint16_t *)a;
	const uint16_t right = *(const uint16_t *)b;
	const int order = compare_fill(context, left, 0, right, 0);

	return order ? order : left - right;
}

/* From the fullest drive to the emptiest, if that leaves the giver no emptier than the taker. */
static bool improve(struct balance *balance, uint16_t *drives, size_t count)
{
	qsort_r(drives, count, sizeof(*drives), by_fill, balance);
	for (size_t full = count; full-- > 1;)
		for (size_t empty = 0; empty < full; empty++)
			if (compare_fill(balance, drives[full], -1, drives[empty], 1) >= 0 &&
			    send_one(balance, drives[full], drives[empty]))
				return true;
	return false;
}

static int plan_with_model(struct balance *balance, struct moves *moves)
{
	SCOPED_FREE struct piece *pieces = calloc(balance->model->member_count, sizeof(*pieces));
	SCOPED_FREE struct piece **by_drive =
		calloc(balance->model->member_count, sizeof(struct piece *));
	uint16_t drives[DRIVE_NAMES_MAX];
	size_t count = 0;
	int err = 0;

	if (!pieces || !by_drive)
		return fail_memory(balance->store->env);
	balance->pieces = pieces;
	balance->by_drive = by_drive;
	list_pieces(balance);
	find_usable(balance);
	spread_domains(balance);
	for (uint16_t i = 0; i < balance->model->site_count; i++)
		if (balance->usable[i] > 0)
			drives[count++] = i;
	while (!err && improve(balance, drives, count))
		err = env_check_stop(balance->store->env);
	for (const struct piece *piece = pieces; !err && piece < pieces + balance->piece_count;
	     piece++)
		if (piece->drive != member_of(piece)->drive)
			err = moves_add(balance->store, moves, piece->extent,
					(unsigned)(piece - piece->siblings), piece->drive);
	balance->pieces = NULL;
	balance->by_drive = NULL;
	return err;
}

/* A rehearsal has not made the new copies of metadata, and must still reckon with them. */
static void count_planned(struct placement *model, const struct moves *moves)
{
	for (size_t i = 0; i < moves->count; i++) {
		if (moves->items[i].outcome == MOVE_PLANNED) {
			model->sites[moves->items[i].to.drive].free--;
			model->sites[moves->items[i].to.drive].used++;
		}
	}
}

int rebalance_run(struct pool *pool, const struct move_options *options, struct move_report *report)
{
	const struct evacuation widening = { .choose = choose_on_drives,
					     .metadata_copies =
						     space_metadata_copies(pool->store->mapping) };
	bool again = true;

	if (!options->dry_run)
		evaluator_await_waking(&pool->store->evaluator, pool->store->array);
	int err = evacuation_run(pool, &widening, options, report);

	for (unsigned round = 0; !err && again && round < ROUNDS_MAX; round++) {
		struct balance balance = { .store = pool->store };
		struct moves moves = { 0 };

		err = space_model(pool->store->mapping, &balance.model);
		if (!err && options->dry_run)
			count_planned(balance.model, &report->moves);
		if (!err)
			err = plan_with_model(&balance, &moves);
		placement_destroy(balance.model);
		if (!err)
			err = moves_run(pool, &moves, options, report);
		again = moves_count(&moves, MOVE_DONE) + moves_count(&moves, MOVE_TARGET_FAILED) >
			0;
		free(moves.items);
	}
	return err;
}
