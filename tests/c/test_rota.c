/* The order of bulk work, on made-up demands. */
#include "mapping/rota.h"
#include "support/lab.h"
#include "support/trial.h"

#define ITEMS 1000U
#define DRIVES 23U
#define STEPS 3U

struct work {
	struct demand demands[ITEMS];
	unsigned steps[ITEMS];
	/* The drives of the items that have begun and are not done. */
	uint64_t busy;
	unsigned rounds;
	unsigned begun;
	/* The most items that began ahead of one that came before them. */
	unsigned most_delayed;
};

static struct demand demand_of(void *context, size_t item)
{
	return ((struct work *)context)->demands[item];
}

/* As a rebuild at 4+2: any four of five, and a target. */
static void make_demands(struct work *work)
{
	struct random random;

	random_seed(&random, 1);
	for (unsigned item = 0; item < ITEMS; item++) {
		struct demand *demand = &work->demands[item];
		uint64_t drives = 0;

		while (count_bits(drives) < 6) {
			const uint16_t drive = (uint16_t)random_below(&random, DRIVES);

			if (!(drives & BIT(drive)))
				demand_add(demand, drive);
			drives |= BIT(drive);
		}
		demand->required = BIT(5);
		demand->choice = LOW_BITS(5);
		demand->wanted_of_choice = 4;
	}
}

static uint64_t drives_of(const struct work *work, const struct shift *shift)
{
	uint64_t drives = 0;

	for_each_bit(i, LOW_BITS(6) & ~shift->spared)
		drives |= BIT(work->demands[shift->item].drives[i]);
	return drives;
}

/* With `is_ragged`, the items differ in length. */
static void work_through(struct lab *lab, struct work *work, bool is_ragged)
{
	lab_use_threads(lab);
	lab_create(lab, "a", (struct lab_shape){ 0 });
	struct pool *pool = lab_open(lab, "a", OPEN_LOOK);
	struct rota *rota =
		rota_create(&(struct rota_plan){ pool->store->array, ITEMS, 32, demand_of, work });

	make_demands(work);
	assert_non_null(rota);
	for (struct shift *shift; (shift = rota_next(rota));) {
		const uint64_t drives = drives_of(work, shift);

		if (work->steps[shift->item]++ == 0) {
			assert_int_equal(count_bits(drives), 5);
			assert_int_equal(drives & work->busy, 0);
			work->busy |= drives;
			work->rounds += drives == work->busy;
			work->most_delayed = MAX(work->most_delayed,
						 work->begun - MIN(work->begun, shift->item));
			work->begun++;
		}
		shift->is_done =
			work->steps[shift->item] == (is_ragged ? 1 + shift->item * 7 % 23 : STEPS);
		work->busy &= shift->is_done ? ~drives : UINT64_MAX;
	}
	assert_int_equal(work->begun, ITEMS);
	assert_int_equal(work->busy, 0);
	rota_destroy(rota);
	pool_close(pool);
}

static void extents_at_once_share_no_drive_and_keep_most_drives_working(void **state)
{
	static struct work work;

	work_through(*state, &work, false);
	/* Four at once is the most that 23 drives allow. */
	assert_in_range(work.rounds, ITEMS / 4, ITEMS * 10 / 38);
}

static void none_waits_for_long_among_extents_of_many_lengths(void **state)
{
	static struct work work;

	work_through(*state, &work, true);
	assert_in_range(work.most_delayed, 1, 256 + 32);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		lab_test(extents_at_once_share_no_drive_and_keep_most_drives_working),
		lab_test(none_waits_for_long_among_extents_of_many_lengths),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
