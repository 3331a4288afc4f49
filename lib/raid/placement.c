#include "raid/placement.h"

#include <stdlib.h>

#include "base/checksum.h"

/* Free counts within this of the best are a tie, while there is plenty left. */
#define NEAR_TIE_MAX 2U
#define NEAR_TIE_SHARE 16U
#define BUSY_SCORE BIT(62)

struct placement *placement_create(unsigned site_count, unsigned domain_limit)
{
	struct placement *placement =
		calloc(1, sizeof(*placement) + site_count * sizeof(struct site));

	if (!placement)
		return NULL;
	placement->site_count = (uint16_t)site_count;
	placement->domain_limit = domain_limit;
	placement->shared = calloc((size_t)site_count * site_count, sizeof(uint32_t));
	if (placement->shared)
		return placement;
	free(placement);
	return NULL;
}

void placement_destroy(struct placement *placement)
{
	if (!placement)
		return;
	free(placement->groups);
	free(placement->members);
	free(placement->shared);
	free(placement);
}

/* `step` is 1, or UINT32_MAX to take one off. */
static void count_group(struct placement *placement, const uint16_t *sites, unsigned width,
			uint32_t step)
{
	for (unsigned i = 0; i < width; i++) {
		placement->sites[sites[i]].free -= step;
		placement->sites[sites[i]].used += step;
		for (unsigned j = 0; j < width; j++)
			placement->shared[sites[i] * placement->site_count + sites[j]] += step;
	}
}

bool placement_add(struct placement *placement, const uint16_t *sites, unsigned width,
		   bool is_metadata)
{
	const size_t first = placement->member_count;

	if (!vector_make_room(&placement->groups, placement->group_count,
			      sizeof(struct site_group)))
		return false;
	for (unsigned i = 0; i < width; i++) {
		if (!vector_make_room(&placement->members, first + i, sizeof(uint16_t)))
			return false;
		placement->members[first + i] = sites[i];
	}
	placement->member_count += width;
	placement->widest = MAX(placement->widest, width);
	placement->groups[placement->group_count++] = (struct site_group){
		.first = first, .width = (uint8_t)width, .is_metadata = is_metadata
	};
	count_group(placement, sites, width, 1);
	return true;
}

void placement_remove_last(struct placement *placement)
{
	const size_t last = --placement->group_count;
	const unsigned width = placement->groups[last].width;

	count_group(placement, group_sites(placement, last), width, UINT32_MAX);
	placement->member_count -= width;
}

unsigned placement_usable_sites(const struct placement *placement)
{
	unsigned count = 0;

	for (unsigned i = 0; i < placement->site_count; i++)
		count += placement->sites[i].state <= SITE_AWAY;
	return count;
}

struct choice {
	const struct placement *placement;
	unsigned domain_limit;
	uint16_t *sites;
	unsigned count;
	bool taken[DRIVE_NAMES_MAX];
	uint8_t in_domain[DRIVE_NAMES_MAX];
};

static bool is_eligible(const struct choice *choice, unsigned index, enum site_state state)
{
	const struct site *site = &choice->placement->sites[index];

	return site->state == state && site->free > 0 && !choice->taken[index] &&
	       choice->in_domain[site->domain] < choice->domain_limit;
}

static uint64_t shared_with_chosen(const struct choice *choice, unsigned index)
{
	const struct placement *placement = choice->placement;
	uint64_t sum = 0;

	for (unsigned i = 0; i < choice->count; i++)
		sum += placement->shared[choice->sites[i] * placement->site_count + index];
	return sum;
}

static bool choose_one(struct choice *choice, enum site_state state)
{
	const struct placement *placement = choice->placement;
	uint32_t most_free = 0;
	uint64_t best_score = UINT64_MAX;
	unsigned best = 0;

	for (unsigned i = 0; i < placement->site_count; i++)
		if (is_eligible(choice, i, state))
			most_free = MAX(most_free, placement->sites[i].free);
	if (most_free == 0)
		return false;

	const uint32_t slack = MIN(NEAR_TIE_MAX, most_free / NEAR_TIE_SHARE);
	for (unsigned i = 0; i < placement->site_count; i++) {
		if (!is_eligible(choice, i, state) || placement->sites[i].free + slack < most_free)
			continue;
		const uint64_t score = shared_with_chosen(choice, i) * (NEAR_TIE_MAX + 1) +
				       (most_free - placement->sites[i].free) +
				       (placement->sites[i].is_busy ? BUSY_SCORE : 0);
		if (score < best_score) {
			best_score = score;
			best = i;
		}
	}
	choice->taken[best] = true;
	choice->in_domain[placement->sites[best].domain]++;
	choice->sites[choice->count++] = (uint16_t)best;
	return true;
}

/* Parity does not rotate inside an extent, so the order must vary between extents. */
static void shuffle(uint16_t *sites, unsigned width, uint64_t seed)
{
	for (unsigned i = width; i > 1; i--) {
		seed = checksum(&seed, sizeof(seed));
		const unsigned j = (unsigned)(seed % i);
		const uint16_t site = sites[j];

		sites[j] = sites[i - 1];
		sites[i - 1] = site;
	}
}

bool placement_choose(const struct placement *placement, unsigned width, unsigned away_max,
		      uint16_t *sites)
{
	for (unsigned limit = MIN(placement->domain_limit, width); limit <= width; limit++) {
		struct choice choice = { .placement = placement,
					 .domain_limit = limit,
					 .sites = sites };

		while (choice.count < width && choose_one(&choice, SITE_READY))
			;
		if (choice.count + away_max < width)
			continue;
		while (choice.count < width && choose_one(&choice, SITE_AWAY))
			;
		if (choice.count == width) {
			shuffle(sites, width, placement->group_count);
			return true;
		}
	}
	return false;
}
