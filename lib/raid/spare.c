#include "raid/spare.h"

#include <stdlib.h>
#include <string.h>

#include "raid/matching.h"

#define LOSSES_MAX 256U
/* A larger pool is forecast from a model that is scaled down to this many drive extents. */
#define FORECAST_EXTENTS_MAX 16384U

static struct placement *copy_sites(const struct placement *placement)
{
	const size_t size = sizeof(*placement) + placement->site_count * sizeof(struct site);
	struct placement *copy = malloc(size);

	return copy ? memcpy(copy, placement, size) : NULL;
}

/* Lists what must move when the condemned sites are lost. Returns false without memory. */
static bool list_vacancies(const struct placement *placement, struct vacancy **vacancies,
			   size_t *count)
{
	const unsigned usable = placement_usable_sites(placement);

	*count = 0;
	for (size_t group = 0; group < placement->group_count; group++) {
		const uint16_t *sites = group_sites(placement, group);
		const unsigned width = placement->groups[group].width;
		/* Metadata gives up the copies for which there are not drives enough. */
		unsigned forgone =
			placement->groups[group].is_metadata && width > usable ? width - usable : 0;

		for (unsigned i = 0; i < width; i++) {
			if (placement->sites[sites[i]].state != SITE_CONDEMNED)
				continue;
			if (forgone > 0) {
				forgone--;
				continue;
			}
			if (!vector_make_room(vacancies, *count, sizeof(**vacancies)))
				return false;
			(*vacancies)[(*count)++] =
				(struct vacancy){ .group = group, .from = sites[i] };
		}
	}
	return true;
}

static bool check_loss(const struct placement *placement, bool *enough)
{
	SCOPED_FREE struct vacancy *vacancies = NULL;
	size_t count;
	size_t filled;

	if (!list_vacancies(placement, &vacancies, &count) ||
	    !matching_fill(placement, SITE_AWAY, vacancies, count, &filled))
		return false;
	*enough = filled == count;
	return true;
}

struct ranked_site {
	uint64_t key;
	uint16_t index;
};

static int by_key_descending(const void *a, const void *b)
{
	const struct ranked_site *left = a;
	const struct ranked_site *right = b;

	return left->key != right->key ? compare_u64(right->key, left->key)
				       : compare_u64(left->index, right->index);
}

/* Usable sites, those with the most free extents or the most extents of any kind first. */
static unsigned rank_sites(const struct placement *placement, bool by_size,
			   struct ranked_site *ranked)
{
	unsigned count = 0;

	for (uint16_t i = 0; i < placement->site_count; i++) {
		const struct site *site = &placement->sites[i];

		if (site->state <= SITE_AWAY)
			ranked[count++] = (struct ranked_site){
				.key = (uint64_t)site->free + (by_size ? site->used : 0), .index = i
			};
	}
	qsort(ranked, count, sizeof(*ranked), by_key_descending);
	return count;
}

/*
 * Saves the matchings while the pool is far from full. A vacancy is barred from fewer than
 * `barred` sites, so if the others alone have room for all vacancies, no choice can go wrong.
 */
static bool has_ample_room(const struct placement *placement, unsigned losses, unsigned barred)
{
	struct ranked_site ranked[DRIVE_NAMES_MAX];
	const unsigned usable = rank_sites(placement, false, ranked);
	uint64_t most_used = 0;
	uint64_t demand = 0;
	uint64_t supply = 0;

	for (unsigned i = 0; i < placement->site_count; i++) {
		if (placement->sites[i].state == SITE_CONDEMNED)
			demand += placement->sites[i].used;
		most_used = MAX(most_used, placement->sites[i].used);
	}
	for (unsigned i = barred; i < usable; i++)
		supply += ranked[i].key;
	return demand + losses * most_used <= supply;
}

/* Steps to the next subset, in an order that exhausts the lowest numbers first. */
static bool next_subset(unsigned *subset, unsigned size, unsigned limit)
{
	for (unsigned i = 0; i < size; i++) {
		if (subset[i] + 1 < (i + 1 < size ? subset[i + 1] : limit)) {
			subset[i]++;
			return true;
		}
		subset[i] = i;
	}
	return false;
}

static bool check_each_loss(const struct placement *placement, unsigned losses, bool *enough)
{
	SCOPED_FREE struct placement *model = copy_sites(placement);
	struct ranked_site ranked[DRIVE_NAMES_MAX];
	const unsigned usable = rank_sites(placement, true, ranked);
	unsigned lost[DRIVES_MAX];
	unsigned tried = 0;

	if (!model)
		return false;
	/* Domains are a wish, and give way where the room is needed. */
	for (uint16_t i = 0; i < model->site_count; i++)
		model->sites[i].domain = i;
	for (unsigned i = 0; i < losses; i++)
		lost[i] = i;
	do {
		for (unsigned i = 0; i < losses; i++)
			model->sites[ranked[lost[i]].index].state = SITE_CONDEMNED;
		if (!check_loss(model, enough))
			return false;
		for (unsigned i = 0; i < losses; i++)
			model->sites[ranked[lost[i]].index].state = SITE_READY;
	} while (*enough && ++tried < LOSSES_MAX && next_subset(lost, losses, usable));
	return true;
}

bool spare_check(const struct placement *placement, const struct pool_shape *shape, bool *enough)
{
	const unsigned usable = placement_usable_sites(placement);
	unsigned condemned = 0;

	for (unsigned i = 0; i < placement->site_count; i++)
		condemned += placement->sites[i].state == SITE_CONDEMNED;
	*enough = true;
	if (shape->spares == 0 || condemned > shape->spares || usable < shape->width)
		return true;

	const unsigned losses = MIN(shape->spares - condemned, usable - shape->width);
	if (has_ample_room(placement, losses,
			   MAX(MAX(shape->width, shape->copies), placement->widest) +
				   shape->spares))
		return true;
	return check_each_loss(placement, losses, enough);
}

/* One in `scale` of the groups, on sites that are `scale` times smaller. */
static struct placement *scaled_model(const struct placement *placement, uint32_t scale)
{
	struct placement *model = placement_create(placement->site_count, placement->domain_limit);

	for (size_t group = scale - 1; model && group < placement->group_count; group += scale) {
		if (!placement_add(model, group_sites(placement, group),
				   placement->groups[group].width,
				   placement->groups[group].is_metadata)) {
			placement_destroy(model);
			return NULL;
		}
	}
	for (unsigned i = 0; model && i < placement->site_count; i++) {
		const struct site *site = &placement->sites[i];

		model->sites[i].state = site->state == SITE_AWAY ? SITE_READY : site->state;
		model->sites[i].domain = site->domain;
		model->sites[i].free = (site->free + scale / 2) / scale;
	}
	return model;
}

/* Allocates as the pool would, to the last extent. Returns false without memory. */
static bool fill_model(struct placement *model, const struct pool_shape *shape,
		       struct metadata_pace pace)
{
	uint16_t sites[WIDTH_MAX];

	for (;;) {
		const bool is_metadata = pace.surplus_bytes < pace.bytes_per_data_extent;
		unsigned width = is_metadata ? shape->copies : shape->width;

		if (is_metadata && pace.extents_left-- == 0)
			return true;
		while (!placement_choose(model, width, 0, sites))
			if (!is_metadata || width-- <= shape->copies_min)
				return true;
		if (!placement_add(model, sites, width, is_metadata))
			return false;
		pace.surplus_bytes +=
			is_metadata ? pace.bytes_per_extent : -pace.bytes_per_data_extent;
	}
}

/* Takes groups off a filled model, or puts them back, to leave `count`. */
static bool rewind_model(struct placement *model, const struct placement *filled, size_t count)
{
	while (model->group_count > count)
		placement_remove_last(model);
	for (size_t group = model->group_count; group < count; group++)
		if (!placement_add(model, group_sites(filled, group), filled->groups[group].width,
				   filled->groups[group].is_metadata))
			return false;
	return true;
}

/* More groups only ever need more spare, so the last count that passes can be bisected for. */
static bool find_brim(struct placement *model, const struct placement *filled,
		      const struct pool_shape *shape, uint64_t *data_extents)
{
	const size_t existing = model->group_count;
	size_t fits = existing;
	size_t too_many = filled->group_count + 1;

	while (fits + 1 < too_many) {
		const size_t middle = fits + (too_many - fits) / 2;
		bool enough;

		if (!rewind_model(model, filled, middle) || !spare_check(model, shape, &enough))
			return false;
		*(enough ? &fits : &too_many) = middle;
	}
	*data_extents = 0;
	for (size_t group = existing; group < fits; group++)
		*data_extents += !filled->groups[group].is_metadata;
	return true;
}

bool spare_forecast(const struct placement *placement, const struct pool_shape *shape,
		    struct metadata_pace pace, uint64_t *data_extents)
{
	uint64_t extents = 1;

	for (unsigned i = 0; i < placement->site_count; i++)
		extents += (uint64_t)placement->sites[i].free + placement->sites[i].used;
	const uint32_t scale = (uint32_t)divide_up(extents, FORECAST_EXTENTS_MAX);
	struct placement *model = scaled_model(placement, scale);
	struct placement *filled = scaled_model(placement, scale);

	pace.surplus_bytes /= scale;
	pace.extents_left = divide_up(pace.extents_left, scale);
	const bool done = model && filled && fill_model(filled, shape, pace) &&
			  find_brim(model, filled, shape, data_extents);
	if (done)
		*data_extents *= scale;
	placement_destroy(filled);
	placement_destroy(model);
	return done;
}
