/*
 * Invariants 6 and 7. Fails the first I/O of every command that writes, then the second, and on.
 *
 * Link with: -Wl,--wrap=discover,--wrap=new_drives_check
 */
#include "support/drill.h"
#include "support/verdict.h"

#define TRANSFERS (BIT(IO_READ) | BIT(IO_WRITE))
#define SPACE_TAKERS (BIT(IO_WRITE) | BIT(IO_FLUSH) | BIT(IO_RESERVE))

struct io_saboteur {
	struct saboteur saboteur;
	struct memory_fault fault;
	/* It keeps to one drive. */
	bool is_local;
};

static void arm(const struct saboteur *saboteur, struct lab *lab, uint64_t after)
{
	const struct io_saboteur *self = (const struct io_saboteur *)saboteur;

	lab->memory->fault = self->fault;
	lab->memory->fault.after = after;
	lab->memory->fault.drive = self->is_local ? lab_drive(lab, STEP_POOL, 2) : NULL;
}

static bool disarm(struct lab *lab)
{
	lab->memory->fault.kinds = 0;
	return lab->memory->fault.struck;
}

static void assert_no_drive_blamed(struct lab *lab, const struct scene *scene)
{
	struct pool *pool = lab_open(lab, STEP_POOL, OPEN_READ);

	for_each_drive(index, pool->store->array) {
		const struct drive_record record = array_record(pool->store->array, index);

		assert_int_not_equal(drive_state_read_level(record.state), LEVEL_READ_SOFTFAIL);
		assert_int_not_equal(record.state, DRIVE_DOWN_SOFTFAILED);
		assert_int_equal(record.wear.hard_errors, 0);
		assert_true(scene->scenario->has_rot || record.wear.soft_errors == 0);
	}
	pool_close(pool);
}

static bool is_within_parity(const struct io_saboteur *self)
{
	return !self->fault.lasting || self->is_local;
}

static void judge(const struct saboteur *saboteur, struct lab *lab, const struct scene *scene,
		  int err)
{
	const struct io_saboteur *self = (const struct io_saboteur *)saboteur;
	const bool within_parity = is_within_parity(self) && scene->scenario->spent_before == 0;
	const unsigned margin = claimed_margin(lab);

	if (self->fault.status == IO_HOST_FULL)
		assert_no_drive_blamed(lab, scene);
	else if (within_parity && scene->step.kind <= STEP_SCRUB)
		assert_ok(lab, err);
	/* Invariant 1: where a drive dropped out, only a majority is sure to have the superblock.
	 */
	if (!err && !scene->scenario->has_rot)
		assert_survives_loss(lab, (struct expectation){ .acknowledged = &scene->after },
				     MIN(margin, scene->scenario->shape.drives / 2),
				     &lab->env->random);
}

#define SABOTEUR(name, io_kinds, io_status, is_lasting, local)                                   \
	{                                                                                        \
		{ name, arm, disarm, judge },                                                    \
			{ .kinds = (io_kinds), .status = (io_status), .lasting = (is_lasting) }, \
			local                                                                    \
	}

/* The first is used on every scenario. The others take turns. */
static const struct io_saboteur saboteurs[] = {
	SABOTEUR("flush-fails", BIT(IO_FLUSH), IO_FAILED, false, false),
	SABOTEUR("fails", ANY_IO, IO_FAILED, false, false),
	SABOTEUR("vanishes", ANY_IO, IO_GONE, false, false),
	SABOTEUR("media-error", TRANSFERS, IO_MEDIA, false, false),
	SABOTEUR("soft-error", TRANSFERS, IO_SOFT, false, false),
	SABOTEUR("host-full-once", SPACE_TAKERS, IO_HOST_FULL, false, false),
	SABOTEUR("host-full", SPACE_TAKERS, IO_HOST_FULL, true, false),
	SABOTEUR("all-flushes-fail", BIT(IO_FLUSH), IO_FAILED, true, false),
	SABOTEUR("killed", ANY_IO, IO_GONE, true, false),
	SABOTEUR("drive-dies", TRANSFERS, IO_MEDIA, true, true),
};

static void fail_each_io(void **state)
{
	const struct scenario_test *test = *state;
	const size_t number = (size_t)(test->scenario - scenarios);

	for_each_seed(seed) {
		const size_t turn = 1 + (number + seed) % (ARRAY_SIZE(saboteurs) - 1);
		const bool with_open = (number + seed) % 4 == 0;

		sweep_scenario(test->lab, test->scenario, seed, &saboteurs[0].saboteur, with_open);
		sweep_scenario(test->lab, test->scenario, seed, &saboteurs[turn].saboteur,
			       with_open);
	}
}

static void fail_io_of_drill(void **state)
{
	const struct drill_test *test = *state;

	/* These faults would change the very states that such a drill expects. */
	if (test->drill->on_drives)
		return;
	for_each_seed(seed) {
		const struct io_saboteur *self =
			&saboteurs[(test->number + seed) % ARRAY_SIZE(saboteurs)];
		const struct drill_fault fault = {
			&self->saboteur, .one_in = 61,
			.is_harmless = is_within_parity(self) && self->fault.status != IO_HOST_FULL
		};

		drill_sweep(test, seed, &fault);
	}
}

int main(void)
{
	int failed = scenarios_run("failing I/O", fail_each_io);

	failed += drills_run("copies", &copy_drills, fail_io_of_drill);
	failed += drills_run("services", &service_drills, fail_io_of_drill);
	failed += drills_run("keys", &key_drills, fail_io_of_drill);
	failed += drills_run("versions", &version_drills, fail_io_of_drill);
	return failed > 0;
}
