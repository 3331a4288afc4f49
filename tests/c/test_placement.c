/* Placement, matching and spare space: on the model, against plain searches, and in real pools. */
#include <stdlib.h>

#include "mapping/space.h"
#include "raid/matching.h"
#include "raid/spare.h"
#include "repair/health.h"
#include "support/steps.h"
#include "support/trial.h"

#define SITES_MAX 24U
#define VACANCIES_MAX 7U

static struct placement *make_sites(unsigned count, unsigned domain_limit, uint32_t extents)
{
	struct placement *placement = placement_create(count, domain_limit);

	assert_non_null(placement);
	for (unsigned i = 0; i < count; i++)
		placement->sites[i] = (struct site){ .free = extents, .domain = (uint16_t)i };
	return placement;
}

/* Returns the sites as bits, or 0 if there is no room. */
static uint64_t place(struct placement *placement, unsigned width, unsigned away_max)
{
	uint16_t sites[WIDTH_MAX];
	uint64_t chosen = 0;

	if (!placement_choose(placement, width, away_max, sites))
		return 0;
	for (unsigned i = 0; i < width; i++) {
		assert_true(placement->sites[sites[i]].free > 0);
		chosen |= BIT(sites[i]);
	}
	assert_int_equal(count_bits(chosen), width);
	assert_true(placement_add(placement, sites, width, false));
	return chosen;
}

static uint64_t sites_of(const struct placement *placement, size_t group)
{
	uint64_t sites = 0;

	for (unsigned i = 0; i < placement->groups[group].width; i++)
		sites |= BIT(group_sites(placement, group)[i]);
	return sites;
}

/* A drive can be in each group once, and that is the only limit. */
static uint64_t most_groups(const uint32_t *sizes, unsigned count, unsigned width)
{
	for (uint64_t groups = 1;; groups++) {
		uint64_t usable = 0;

		for (unsigned i = 0; i < count; i++)
			usable += MIN(sizes[i], groups);
		if (usable < groups * width)
			return groups - 1;
	}
}

static void unequal_drives_fill_as_far_as_any_placement_could(void **state)
{
	struct random random;

	random_seed(&random, 1);
	for (unsigned round = 0; round < 200; round++) {
		const unsigned count = 3 + (unsigned)random_below(&random, 12);
		const unsigned width = 2 + (unsigned)random_below(&random, count - 1);
		struct placement *placement = make_sites(count, 2, 0);
		uint32_t sizes[SITES_MAX];

		for (unsigned i = 0; i < count; i++)
			placement->sites[i].free = sizes[i] = 10 + random_below(&random, 200);
		while (place(placement, width, 0))
			;
		assert_in_range(placement->group_count, most_groups(sizes, count, width) - 1,
				most_groups(sizes, count, width));
		placement_destroy(placement);
	}
}

static void every_pair_of_drives_shares_about_as_many_extents(void **state)
{
	struct placement *placement = make_sites(SITES_MAX, 2, 256);
	unsigned as_last_member[SITES_MAX] = { 0 };

	while (place(placement, 6, 0))
		as_last_member[group_sites(placement, placement->group_count - 1)[5]]++;
	assert_int_equal(placement->group_count, SITES_MAX * 256 / 6);
	const unsigned mean = 256 * 5 / (SITES_MAX - 1);

	for (unsigned a = 0; a < SITES_MAX; a++) {
		assert_in_range(as_last_member[a], 256 / 6 / 2, 256 / 6 * 2);
		for (unsigned b = 0; b < a; b++)
			assert_in_range(placement->shared[a * SITES_MAX + b], mean * 85 / 100,
					mean * 115 / 100);
	}
	placement_destroy(placement);
}

static void drives_that_are_away_come_last_and_condemned_ones_never(void **state)
{
	struct placement *placement = make_sites(6, 2, 10);

	placement->sites[0] = (struct site){ .state = SITE_AWAY, .free = 100, .domain = 0 };
	placement->sites[1] = (struct site){ .state = SITE_CONDEMNED, .free = 100, .domain = 1 };
	placement->sites[2] = (struct site){ .state = SITE_GONE, .free = 100, .domain = 2 };
	assert_int_equal(place(placement, 3, 3), BIT(3) | BIT(4) | BIT(5));
	assert_int_equal(place(placement, 4, 0), 0);
	assert_int_equal(place(placement, 4, 1), BIT(0) | BIT(3) | BIT(4) | BIT(5));
	assert_int_equal(place(placement, 5, 5), 0);
	placement_destroy(placement);
}

static void a_domain_takes_no_more_than_its_limit_while_others_have_room(void **state)
{
	struct placement *placement = make_sites(8, 2, 20);

	for (uint16_t i = 0; i < 8; i++)
		placement->sites[i] =
			(struct site){ .free = i < 4 ? 100 : 20, .domain = i < 4 ? 0 : i / 2 };
	for (unsigned i = 0; i < 20; i++)
		assert_int_equal(count_bits(place(placement, 6, 0) & LOW_BITS(4)), 2);
	assert_int_equal(place(placement, 4, 0), LOW_BITS(4));
	placement_destroy(placement);
}

/* Tries every assignment. `in_group` has the sites that each group is on, or has been given. */
static size_t most_filled(struct placement *placement, const struct vacancy *vacancies,
			  size_t count, uint64_t *in_group)
{
	if (count == 0)
		return 0;
	size_t best = most_filled(placement, vacancies + 1, count - 1, in_group);

	for (unsigned i = 0; i < placement->site_count && best < count; i++) {
		struct site *site = &placement->sites[i];

		if (site->state != SITE_READY || site->free == 0 ||
		    (in_group[vacancies->group] & BIT(i)))
			continue;
		site->free--;
		in_group[vacancies->group] ^= BIT(i);
		const size_t rest = most_filled(placement, vacancies + 1, count - 1, in_group);

		best = MAX(best, rest + 1);
		in_group[vacancies->group] ^= BIT(i);
		site->free++;
	}
	return best;
}

/* Books the answer, which must put each member on a site with room that its group is not on. */
static size_t book(struct placement *placement, const struct vacancy *vacancies, size_t count,
		   uint64_t *in_group)
{
	size_t filled = 0;

	for (const struct vacancy *vacancy = vacancies; vacancy < vacancies + count; vacancy++) {
		if (vacancy->to == NO_DRIVE)
			continue;
		assert_int_equal(placement->sites[vacancy->to].state, SITE_READY);
		assert_true(placement->sites[vacancy->to].free-- > 0);
		assert_false(in_group[vacancy->group] & BIT(vacancy->to));
		in_group[vacancy->group] |= BIT(vacancy->to);
		filled++;
	}
	return filled;
}

static struct placement *random_groups(struct random *random, bool with_domains)
{
	struct placement *placement = make_sites(7, 2, 100);

	for (unsigned group = 0; group < VACANCIES_MAX; group++) {
		uint16_t sites[4];
		uint64_t chosen = 0;

		while (count_bits(chosen) < ARRAY_SIZE(sites)) {
			sites[count_bits(chosen)] = (uint16_t)random_below(random, 7);
			chosen |= BIT(sites[count_bits(chosen)]);
		}
		assert_true(placement_add(placement, sites, ARRAY_SIZE(sites), false));
	}
	for (uint16_t i = 0; i < 7; i++) {
		placement->sites[i].free = (uint32_t)random_below(random, 4);
		placement->sites[i].state = i < 2 ? SITE_CONDEMNED : SITE_READY;
		placement->sites[i].domain = with_domains ? (uint16_t)random_below(random, 3) : i;
	}
	return placement;
}

static void the_matching_fills_as_many_vacancies_as_a_full_search(void **state)
{
	struct random random;
	unsigned tight = 0;

	random_seed(&random, 2);
	for (unsigned round = 0; round < 3000; round++) {
		struct placement *placement = random_groups(&random, round % 2);
		struct vacancy vacancies[VACANCIES_MAX];
		uint64_t in_group[VACANCIES_MAX];
		size_t count = 0;
		size_t filled;

		for (size_t group = 0; group < placement->group_count; group++) {
			in_group[group] = sites_of(placement, group);
			for_each_bit(site, in_group[group] & LOW_BITS(2))
				if (count < VACANCIES_MAX)
					vacancies[count++] = (struct vacancy){ group, site, 0 };
		}
		assert_true(matching_fill(placement, SITE_READY, vacancies, count, &filled));
		assert_int_equal(filled, most_filled(placement, vacancies, count, in_group));
		assert_int_equal(filled, book(placement, vacancies, count, in_group));
		tight += filled < count;
		placement_destroy(placement);
	}
	assert_in_range(tight, 300, 2700);
}

/* Hall's condition: no set of drives is the only choice of more extents than it has room for. */
static bool can_rebuild(const struct placement *placement, unsigned lost)
{
	const uint64_t all = LOW_BITS(placement->site_count);

	for (uint64_t set = 0; set <= all; set++) {
		int64_t room = 0;

		for_each_bit(site, set)
			room += placement->sites[site].free;
		for (size_t group = 0; group < placement->group_count; group++) {
			const uint64_t sites = sites_of(placement, group);

			room -= (sites & BIT(lost)) && (sites | set) == all;
		}
		if (room < 0)
			return false;
	}
	return true;
}

static bool can_rebuild_any(const struct placement *placement)
{
	for (unsigned lost = 0; lost < placement->site_count; lost++)
		if (!can_rebuild(placement, lost))
			return false;
	return true;
}

static void allocation_stops_just_where_a_rebuild_would_no_longer_fit(void **state)
{
	const struct metadata_pace no_metadata = { .surplus_bytes = 1 };
	struct random random;

	random_seed(&random, 3);
	for (unsigned round = 0; round < 60; round++) {
		const unsigned count = 5 + (unsigned)random_below(&random, 4);
		const unsigned width = 3 + (unsigned)random_below(&random, count - 3);
		const struct pool_shape shape = {
			.width = width, .copies = 3, .copies_min = 3, .spares = 1
		};
		struct placement *placement = make_sites(count, 2, 0);
		uint64_t forecast;
		bool enough = true;

		for (unsigned i = 0; i < count; i++)
			placement->sites[i].free = 8 + (uint32_t)random_below(&random, 60);
		assert_true(spare_forecast(placement, &shape, no_metadata, &forecast));
		while (enough && place(placement, width, 0))
			assert_true(spare_check(placement, &shape, &enough));
		assert_false(enough || can_rebuild_any(placement));
		placement_remove_last(placement);
		assert_true(can_rebuild_any(placement));
		assert_int_equal(forecast, placement->group_count);
		placement_destroy(placement);
	}
}

static void create_unequal(struct lab *lab, const uint32_t *mib, struct lab_shape shape)
{
	for (unsigned i = 0; i < shape.drives; i++)
		lab_add_drive(lab, STEP_POOL, mib[i] * MIB);
	lab_create(lab, STEP_POOL, shape);
}

static void a_pool_of_unequal_drives_holds_what_it_promises(void **state)
{
	static const uint32_t mib[] = { 128, 128, 128, 256, 256, 256, 384, 512 };
	struct lab *lab = *state;
	struct raid_extent *extent;
	uint64_t promised;
	int err;

	create_unequal(lab, mib,
		       (struct lab_shape){ .drives = 8, .k = 4, .m = 2, .chunk_bytes = 64 * KIB });
	struct pool *pool = lab_open(lab, STEP_POOL, OPEN_WRITE);

	assert_ok(lab, space_capacity(pool->store->mapping, &promised));
	do
		err = space_add_data(pool->store->mapping, DRIVES_UP,
				     mapping_usual_shape(pool->store->mapping), &extent);
	while (!err);
	assert_int_equal(err, ERR_POOL_FULL);
	const uint64_t held = pool->store->mapping->data_extents;

	assert_true(100 * held >= 92 * most_groups(mib, 8, 6));
	assert_in_range(promised, held * 4 * MIB / 100 * 97, held * 4 * MIB / 100 * 103);
	pool_close(pool);
}

static unsigned fill_to_the_brim(struct lab *lab, size_t length)
{
	struct pool *pool = lab_open(lab, STEP_POOL, OPEN_WRITE);
	SCOPED_FREE uint8_t *data = lab_bytes(1, length);
	unsigned volumes = 0;
	int err;

	while ((err = lab_write(pool, step_volume_name(volumes).text, 0, data, length)) == 0)
		volumes++;
	assert_int_equal(err, ERR_POOL_FULL);
	upkeep_finish(pool, err);
	return volumes;
}

static void assert_rebuilds(struct lab *lab, unsigned lost, unsigned volumes, size_t length)
{
	struct health health;

	step_run(lab, &(struct step){ STEP_LOSE, .drive = lost });
	step_run(lab, &(struct step){ .kind = STEP_REBUILD });
	lab->memory->drives[(lost + 1) % lab->memory->count].absent = true;
	struct pool *pool = lab_open(lab, STEP_POOL, OPEN_READ);

	assert_ok(lab, health_assess(pool->store, &health));
	assert_int_equal(array_state(pool->store->array, (uint16_t)lost), DRIVE_GONE);
	assert_int_equal(health.damaged_extents, 0);
	for (unsigned i = 0; i < volumes; i++)
		lab_assert_filled(lab, pool, step_volume_name(i).text, 1, length);
	pool_close(pool);
}

static void a_full_pool_with_a_spare_rebuilds_any_drive_and_can_still_delete(void **state)
{
	struct lab *lab = *state;

	for_each_seed(seed) {
		const struct lab_shape shape = { 5, 2, 1, .spares = 1, .chunk_bytes = 64 * KIB };
		uint32_t mib[5];

		trial_begin(seed, "brim");
		trial_reset(lab, seed);
		for (size_t i = 0; i < ARRAY_SIZE(mib); i++)
			mib[i] = 5 + (uint32_t)random_below(&lab->env->random, 10);
		create_unequal(lab, mib, shape);
		const unsigned volumes = fill_to_the_brim(lab, 2 * MIB);
		struct memory *full = memory_copy(lab->memory);

		assert_true(volumes >= 2);
		for (unsigned lost = 0; lost < shape.drives; lost++) {
			assert_rebuilds(lab, lost, volumes, 2 * MIB);
			lab_replace_memory(lab, memory_copy(full));
		}
		memory_destroy(full);
		step_run(lab, &(struct step){ .kind = STEP_DELETE });
		step_run(lab, &(struct step){ STEP_IMPORT, .length = 2 * MIB });
		trial_end();
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(unequal_drives_fill_as_far_as_any_placement_could),
		cmocka_unit_test(every_pair_of_drives_shares_about_as_many_extents),
		cmocka_unit_test(drives_that_are_away_come_last_and_condemned_ones_never),
		cmocka_unit_test(a_domain_takes_no_more_than_its_limit_while_others_have_room),
		cmocka_unit_test(the_matching_fills_as_many_vacancies_as_a_full_search),
		cmocka_unit_test(allocation_stops_just_where_a_rebuild_would_no_longer_fit),
		lab_test(a_pool_of_unequal_drives_holds_what_it_promises),
		trial_test(a_full_pool_with_a_spare_rebuilds_any_drive_and_can_still_delete),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
