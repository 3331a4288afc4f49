#include "support/verdict.h"

#include "repair/health.h"
#include "repair/scrub.h"

const struct model *assert_expected(struct lab *lab, struct pool *pool, struct expectation expected)
{
	lab_assert_consistent(lab, pool);
	if (model_matches(lab, expected.acknowledged, pool))
		return expected.acknowledged;
	if (!expected.in_flight || !model_matches(lab, expected.in_flight, pool))
		fail_msg("the pool is not in the state last acknowledged%s",
			 expected.in_flight ? ", nor in the one in flight" : "");
	return expected.in_flight;
}

unsigned claimed_margin(struct lab *lab)
{
	struct pool *pool = lab_open(lab, STEP_POOL, OPEN_READ);
	struct health health;

	assert_ok(lab, health_assess(pool->store, &health));
	assert_int_not_equal(health.state, HEALTH_DAMAGED);
	pool_close(pool);
	return health.can_lose;
}

void assert_survives_loss(struct lab *lab, struct expectation expected, unsigned losses,
			  struct random *random)
{
	struct memory *memory = lab->memory;
	uint64_t taken = 0;

	while (count_bits(taken) < losses) {
		const uint64_t index = random_below(random, memory->count);

		taken |= memory->drives[index].absent ? 0 : BIT(index);
		memory->drives[index].absent = true;
	}
	struct pool *pool = lab_open(lab, STEP_POOL, OPEN_READ);

	assert_expected(lab, pool, expected);
	pool_close(pool);
	for_each_bit(index, taken)
		memory->drives[index].absent = false;
}

static void revive_drives(struct lab *lab, struct host *host)
{
	struct array *array = host->pool->store->array;

	for_each_drive(index, array) {
		const enum drive_state state = array_state(array, index);
		const struct step step = { state == DRIVE_STALLED ? STEP_EVALUATE : STEP_FORGIVE,
					   .drive = index };

		if (state == DRIVE_STALLED || state == DRIVE_SOFTFAILED)
			assert_ok(lab, step_perform(lab, host, &step));
	}
}

static void assert_scrubs_clean(struct lab *lab, struct pool *pool, bool has_rot)
{
	struct scrub_report report;

	assert_ok(lab, scrub_run(pool, &(struct scrub_plan){ .drive = NO_DRIVE }, &report));
	assert_true(report.complete);
	assert_int_equal(report.findings.losses.count + report.findings.lost_pages, 0);
	assert_int_equal(report.findings.unrepaired_chunks, 0);
	assert_int_equal(report.findings.unverified_chunks, 0);
	if (!has_rot)
		assert_int_equal(report.findings.repaired_chunks, 0);
}

const struct model *assert_heals(struct lab *lab, struct expectation expected, bool has_rot)
{
	struct health health;
	struct host host;

	for (unsigned i = 0; i < lab->memory->count; i++)
		lab->memory->drives[i].absent = false;
	assert_ok(lab, step_open(lab, &host));
	revive_drives(lab, &host);
	assert_ok(lab, step_perform(lab, &host, &(struct step){ .kind = STEP_REBUILD }));
	assert_ok(lab, health_assess(host.pool->store, &health));
	assert_int_equal(health.can_lose, store_layout(host.pool->store).m);
	assert_scrubs_clean(lab, host.pool, has_rot);
	const struct model *found = assert_expected(lab, host.pool, expected);

	host_close(&host, 0);
	return found;
}
