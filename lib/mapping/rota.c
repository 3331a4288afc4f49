#include "mapping/rota.h"

#include <stdlib.h>

#define SHIFTS_MAX 32U
/* How far it looks ahead for items that fit together. */
#define WAITING_MAX 256U
#define ATTEMPTS_MAX 32U
/* After so many others have started, the first in the queue has its drives kept free. */
#define PASSES_MAX 16U

struct entry {
	size_t item;
	struct demand demand;
};

/* Entries of the queue that can start together. */
struct crew {
	unsigned count;
	uint16_t places[SHIFTS_MAX];
	uint64_t used[SHIFTS_MAX];
	/* The pressure on its drives. Serving the most wanted first leaves no long tail. */
	uint64_t relief;
	uint8_t busy[DRIVE_NAMES_MAX / 8];
};

struct rota {
	struct rota_plan plan;
	bool shares_drives;
	size_t next_item;
	unsigned passes;

	unsigned shift_count;
	unsigned turn;
	struct shift shifts[SHIFTS_MAX];
	struct demand held[SHIFTS_MAX];

	/* How many of those that wait require each drive. */
	uint16_t pressure[DRIVE_NAMES_MAX];
	unsigned waiting_count;
	struct entry waiting[WAITING_MAX];
};

struct demand demand_to_read(struct array *array, const struct raid_extent *extent,
			     uint64_t members)
{
	struct demand demand = { .count = (uint8_t)extent_width(extent) };
	uint64_t readable = 0;

	for (unsigned i = 0; i < demand.count; i++) {
		demand.drives[i] = extent->members[i].drive;
		if (array_read_level(array, demand.drives[i]) == LEVEL_NORMAL)
			readable |= BIT(i);
	}
	demand.required = members & readable;
	if ((members & ~readable) && count_bits(demand.required) < extent->k) {
		demand.choice = readable & ~members;
		demand.wanted_of_choice = (uint8_t)MIN(extent->k - count_bits(demand.required),
						       count_bits(demand.choice));
	}
	return demand;
}

void demand_add(struct demand *demand, uint16_t drive)
{
	if (drive == NO_DRIVE || demand->count == ARRAY_SIZE(demand->drives))
		return;
	demand->required |= BIT(demand->count);
	demand->drives[demand->count++] = drive;
}

struct rota *rota_create(const struct rota_plan *plan)
{
	struct rota *rota = calloc(1, sizeof(*rota));

	if (!rota)
		return NULL;
	rota->plan = *plan;
	rota->plan.shifts_max = CLAMP(plan->shifts_max, 1, SHIFTS_MAX);
	rota->shares_drives = array_is_memory(plan->array);
	return rota;
}

void rota_destroy(struct rota *rota)
{
	free(rota);
}

unsigned rota_shifts(const struct rota *rota)
{
	return rota->shift_count;
}

static void press(struct rota *rota, const struct demand *demand, int step)
{
	for_each_bit(i, demand->required)
		rota->pressure[demand->drives[i]] =
			(uint16_t)(rota->pressure[demand->drives[i]] + step);
}

static void fill_queue(struct rota *rota)
{
	const bool looks_ahead = !rota->shares_drives && rota->plan.shifts_max > 1;

	while (rota->waiting_count < (looks_ahead ? WAITING_MAX : rota->plan.shifts_max) &&
	       rota->next_item < rota->plan.item_count) {
		struct entry *entry = &rota->waiting[rota->waiting_count++];

		entry->item = rota->next_item++;
		entry->demand = rota->plan.demand_of(rota->plan.context, entry->item);
		press(rota, &entry->demand, 1);
	}
}

static void occupy(struct crew *crew, const struct demand *demand, uint64_t used)
{
	for_each_bit(i, used)
		bitmap_set(crew->busy, demand->drives[i]);
}

/* Of the choice, it takes the drives that others need least. */
static bool find_drives(const struct rota *rota, const struct crew *crew,
			const struct demand *demand, uint64_t *used)
{
	uint64_t idle = 0;

	for_each_bit(i, demand->required)
		if (bitmap_test(crew->busy, demand->drives[i]))
			return false;
	for_each_bit(i, demand->choice)
		idle |= bitmap_test(crew->busy, demand->drives[i]) ? 0 : BIT(i);
	while (count_bits(idle) > demand->wanted_of_choice) {
		uint16_t most = 0;
		uint64_t spared = 0;

		for_each_bit(i, idle) {
			if (rota->pressure[demand->drives[i]] >= most) {
				most = rota->pressure[demand->drives[i]];
				spared = BIT(i);
			}
		}
		idle &= ~spared;
	}
	*used = demand->required | idle;
	return count_bits(idle) == demand->wanted_of_choice;
}

static bool has_room(const struct rota *rota, const struct crew *crew)
{
	return rota->shift_count + crew->count < rota->plan.shifts_max;
}

static bool try_to_add(const struct rota *rota, struct crew *crew, unsigned place)
{
	const struct demand *demand = &rota->waiting[place].demand;
	/* Data and the first parity rebuild most cheaply, so memory is given no choice. */
	uint64_t used = demand->required | demand->choice;

	if (!rota->shares_drives && !find_drives(rota, crew, demand, &used))
		return false;
	occupy(crew, demand, used);
	for_each_bit(i, used)
		crew->relief += 1U + rota->pressure[demand->drives[i]];
	crew->places[crew->count] = (uint16_t)place;
	crew->used[crew->count++] = used;
	return true;
}

/* The first in the queue if it can be, and then all that fit, going round from `start`. */
static struct crew gather(const struct rota *rota, unsigned start)
{
	const struct demand *first = &rota->waiting[0].demand;
	const unsigned others = rota->waiting_count - 1;
	struct crew crew = { 0 };

	for (unsigned i = 0; i < rota->shift_count; i++)
		occupy(&crew, &rota->held[i], rota->held[i].required);
	if (!try_to_add(rota, &crew, 0) && rota->passes >= PASSES_MAX)
		occupy(&crew, first, first->required | first->choice);
	for (unsigned i = 0; i < others && has_room(rota, &crew); i++)
		try_to_add(rota, &crew, 1 + (start + i) % others);
	return crew;
}

static struct crew best_crew(const struct rota *rota)
{
	const unsigned attempts =
		rota->shift_count > 0 ? 1 : MIN(rota->waiting_count, ATTEMPTS_MAX);
	struct crew best = gather(rota, 0);

	for (unsigned i = 1; i < attempts && !rota->shares_drives; i++) {
		const struct crew crew = gather(rota, i * rota->waiting_count / attempts);

		if (crew.count > best.count ||
		    (crew.count == best.count && crew.relief > best.relief))
			best = crew;
	}
	return best;
}

static void start_shifts(struct rota *rota)
{
	const struct crew crew = best_crew(rota);
	bool has_started[WAITING_MAX] = { false };
	unsigned kept = 0;

	for (unsigned i = 0; i < crew.count; i++) {
		const struct entry *entry = &rota->waiting[crew.places[i]];

		has_started[crew.places[i]] = true;
		press(rota, &entry->demand, -1);
		rota->held[rota->shift_count] = entry->demand;
		rota->held[rota->shift_count].required = crew.used[i];
		rota->shifts[rota->shift_count++] =
			(struct shift){ .item = entry->item,
					.spared = entry->demand.choice & ~crew.used[i] };
	}
	rota->passes = has_started[0] ? 0 : rota->passes + crew.count;
	for (unsigned place = 0; place < rota->waiting_count; place++)
		if (!has_started[place])
			rota->waiting[kept++] = rota->waiting[place];
	rota->waiting_count = kept;
}

/* Only between rounds, so that extents which began together also make way together. */
static void change_shifts(struct rota *rota)
{
	const unsigned before = rota->shift_count;

	rota->shift_count = 0;
	for (unsigned i = 0; i < before; i++) {
		if (rota->shifts[i].is_done)
			continue;
		rota->held[rota->shift_count] = rota->held[i];
		rota->shifts[rota->shift_count++] = rota->shifts[i];
	}
	if (before > 0 && rota->shift_count == before)
		return;
	fill_queue(rota);
	if (rota->waiting_count > 0)
		start_shifts(rota);
}

struct shift *rota_next(struct rota *rota)
{
	if (rota->turn == rota->shift_count) {
		change_shifts(rota);
		rota->turn = 0;
	}
	return rota->shift_count > 0 ? &rota->shifts[rota->turn++] : NULL;
}
