/*
 * Mixes all commands with lost, returning, stalled and rotting drives and with power cuts, on pools
 * of random shapes. A mishap is allowed only while the pool says that it can lose another drive, so
 * nothing may ever be lost.
 */
#include "base/checksum.h"
#include "repair/health.h"
#include "support/explorer.h"
#include "support/verdict.h"

#define SPARE_DRIVES 3U
#define VOLUME_BYTES (300 * KIB)
#define DRIVE_BYTES (24 * MIB)

struct stress {
	struct lab *lab;
	struct random random;
	struct lab_shape shape;
	struct model model;
	/* Each chunk that has been corrupted since the last scrub may cost a row one member. */
	unsigned rot;

	/* As the pool was before this step. */
	unsigned drive_count;
	unsigned margin;
	unsigned voters;
	unsigned up;
	enum drive_state states[MEMORY_DRIVES_MAX];
};

static uint64_t below(struct stress *stress, uint64_t bound)
{
	return random_below(&stress->random, bound);
}

static void look(struct stress *stress)
{
	struct pool *pool = lab_open(stress->lab, STEP_POOL, OPEN_READ);
	struct array *array = pool->store->array;
	struct health health;

	assert_ok(stress->lab, health_assess(pool->store, &health));
	assert_int_not_equal(health.state, HEALTH_DAMAGED);
	assert_expected(stress->lab, pool, (struct expectation){ .acknowledged = &stress->model });
	stress->drive_count = array->count;
	stress->voters = stress->up = 0;
	for_each_drive(index, array) {
		stress->states[index] = array_state(array, index);
		stress->voters += drive_state_votes(stress->states[index]);
		stress->up += stress->states[index] == DRIVE_UP && !array->drives[index].is_leaving;
	}
	/* That of the widest rows. */
	stress->shape.k = store_layout(pool->store).k;
	for_each_raid_extent(extent, pool->store->mapping)
		stress->shape.k = MAX(stress->shape.k, extent->k);
	/* New rows need their members too. */
	const unsigned margin = MIN(health.can_lose, stress->up - MIN(stress->up, stress->shape.k));

	stress->margin = margin - MIN(margin, stress->rot);
	pool_close(pool);
}

static bool can_spare_drive(const struct stress *stress, unsigned drive)
{
	return stress->margin > 0 && stress->states[drive] == DRIVE_UP &&
	       2 * (stress->up - 1) > stress->voters;
}

static bool is_allowed(const struct stress *stress, const struct step *step)
{
	const struct model_volume *volume = &stress->model.volumes[step->volume];
	const enum drive_state state = stress->states[step->drive];
	const unsigned width = stress->shape.k + stress->shape.m;
	const bool has_blank = stress->drive_count < stress->lab->memory->count;

	switch (step->kind) {
	case STEP_WRITE:
		return volume->data && step->offset + step->length <= volume->size_bytes;
	case STEP_RESIZE:
	case STEP_DELETE:
	case STEP_COMPRESS:
	case STEP_EXPORT:
		return volume->data;
	case STEP_COMPACT:
		return stress->up >= width;
	case STEP_RESHAPE:
		return stress->up >= step->offset + step->length;
	case STEP_RENAME:
		return volume->data && !stress->model.volumes[step->offset].data;
	case STEP_CORRUPT:
		return volume->data && stress->margin > 0;
	case STEP_LOSE:
	case STEP_STALL:
		return can_spare_drive(stress, step->drive);
	case STEP_KILL:
	case STEP_REMOVE:
		return can_spare_drive(stress, step->drive) && stress->up > width;
	case STEP_EVALUATE:
		return state == DRIVE_STALLED;
	case STEP_ADD:
		return has_blank;
	case STEP_REPLACE:
		return has_blank && can_spare_drive(stress, step->drive) && stress->up >= width;
	default:
		return true;
	}
}

static struct step any_step(struct stress *stress)
{
	static const enum step_kind common[] = { STEP_IMPORT, STEP_WRITE,    STEP_WRITE,
						 STEP_RETURN, STEP_EVALUATE, STEP_LOSE };
	struct step step = { 0 };

	step.kind = below(stress, 2) ? common[below(stress, ARRAY_SIZE(common))]
				     : (enum step_kind)(1 + below(stress, STEP_CORRUPT));
	step.volume = (unsigned)below(stress, MODEL_VOLUMES);
	step.drive = (unsigned)below(stress, stress->drive_count);
	step.offset = below(stress, VOLUME_BYTES / 2);
	step.length = below(stress, step.kind == STEP_WRITE ? VOLUME_BYTES / 4 : VOLUME_BYTES);
	step.seed = random_next(&stress->random);
	/* With threads, a clock that leaps would make drives look hung. */
	step.slow = below(stress, 4) == 0 && stress->lab->memory->depth == 0;
	step.spills = below(stress, 4) == 0;
	step.is_text = step.seed % 2;
	if (step.kind == STEP_SET)
		step.length = SLOW_PLACES + step.length % 8;
	else if (step.kind == STEP_COMPRESS)
		step.length %= 3;
	else if (step.kind == STEP_RENAME)
		step.offset %= MODEL_VOLUMES;
	else if (step.kind == STEP_REPLACE)
		step.offset = stress->drive_count;
	else if (step.kind == STEP_ADD)
		step.drive = stress->drive_count;
	if (step.kind == STEP_RESHAPE) {
		step.offset = 1 + step.offset % 4;
		step.length = stress->shape.m;
	}
	return step;
}

/* Settles what a command that was cut short did, as the next writer does. */
static void adopt_outcome(struct stress *stress, struct model *after, bool acknowledged)
{
	struct lab *lab = stress->lab;

	lab_list_drives(lab, STEP_POOL);
	struct pool *pool = lab_open(lab, STEP_POOL, OPEN_WRITE);
	const struct expectation expected = { acknowledged ? after : &stress->model, after };

	if (assert_expected(lab, pool, expected) != after) {
		model_free(after);
		*after = model_copy(&stress->model);
	}
	upkeep_finish(pool, 0);
}

/* Each drive that takes writes may already have a member of the extent that is to move. */
static bool may_lack_room(const struct stress *stress, const struct step *step)
{
	return (step->kind == STEP_COPY_DATA || step->kind == STEP_COPY_METADATA ||
		step->kind == STEP_REMOVE || step->kind == STEP_REPLACE) &&
	       stress->up < stress->drive_count;
}

/* A new RAID extent needs K+M drives, though some of them may be away. */
static bool lacks_drives(const struct stress *stress)
{
	return stress->voters < stress->shape.k + stress->shape.m;
}

/* Returns whether it ran to its end. */
static bool run_command(struct stress *stress, const struct step *step, struct model *after)
{
	struct lab *lab = stress->lab;
	struct host host;

	memory_start_log(lab->memory);
	assert_ok(lab, step_open(lab, &host));
	const int err = step_perform(lab, &host, step);

	if (err == ERR_POOL_FULL && !may_lack_room(stress, step) && lacks_drives(stress))
		assert_contains(env_error(lab->env).message, "new space needs");
	else if (!may_lack_room(stress, step) || err != ERR_POOL_FULL)
		assert_ok(lab, err);
	if (!err)
		model_apply(after, step);
	pthread_mutex_lock(&lab->memory->lock);
	const size_t acknowledged_at = lab->memory->log_length;

	pthread_mutex_unlock(&lab->memory->lock);
	host_close(&host, err);
	memory_wait_idle(lab->memory);
	if (below(stress, 4) != 0)
		return true;
	const size_t position = below(stress, lab->memory->log_length + 1);

	explorer_cut_at(lab, position, &stress->random);
	adopt_outcome(stress, after, position >= acknowledged_at);
	return false;
}

static bool all_can_be_mended(const struct stress *stress)
{
	for (unsigned i = 0; i < stress->drive_count; i++)
		if (stress->states[i] != DRIVE_UP && stress->states[i] != DRIVE_GONE)
			return false;
	return true;
}

static void take_step(struct stress *stress)
{
	struct model after = model_copy(&stress->model);
	struct step step;

	do
		step = any_step(stress);
	while (!is_allowed(stress, &step));
	if (trial_is_replay())
		print_message("# step %d: volume %u, drive %u, with margin %u\n", step.kind,
			      step.volume, step.drive, stress->margin);
	stress->rot += step.kind == STEP_CORRUPT;
	if (step.kind >= STEP_LOSE)
		step_run(stress->lab, &step);
	else if (run_command(stress, &step, &after) && step.kind == STEP_SCRUB &&
		 all_can_be_mended(stress))
		stress->rot = 0;
	model_free(&stress->model);
	stress->model = after;
}

static void create_pool(struct stress *stress)
{
	struct lab *lab = stress->lab;
	struct lab_shape *shape = &stress->shape;

	shape->k = 1 + (unsigned)below(stress, 4);
	shape->m = 1 + (unsigned)below(stress, 3);
	shape->drives = shape->k + shape->m + (unsigned)below(stress, 4);
	shape->chunk_bytes = 4 * KIB << below(stress, 4);
	shape->drive_bytes = DRIVE_BYTES;
	lab_create(lab, STEP_POOL, *shape);
	for (unsigned i = 0; i < SPARE_DRIVES; i++)
		lab_add_drive(lab, STEP_POOL, DRIVE_BYTES + i * MIB);
	struct pool *pool = lab_open(lab, STEP_POOL, OPEN_WRITE);

	assert_ok(lab, store_set(pool->store, "stall.probe-pause", "0"));
	upkeep_finish(pool, 0);
}

static void run_stress(struct lab *lab, uint64_t seed, const char *name, unsigned steps)
{
	struct stress stress = { .lab = lab };

	if (!trial_begin(seed, "%s", name))
		return;
	random_seed(&stress.random, checksum(name, strlen(name)) ^ seed);
	trial_reset(lab, random_next(&stress.random));
	create_pool(&stress);
	for (unsigned i = 0; i < steps; i++) {
		look(&stress);
		if (below(&stress, 4) == 0)
			assert_survives_loss(lab,
					     (struct expectation){ .acknowledged = &stress.model },
					     stress.margin, &stress.random);
		take_step(&stress);
	}
	look(&stress);
	model_free(&stress.model);
	trial_end();
}

static void run_pools(struct lab *lab, const char *kind, unsigned pools, unsigned steps)
{
	for_each_seed(seed) {
		for (unsigned i = 0; i < pools; i++) {
			char name[32];

			format_text(name, sizeof(name), "%s/%u/", kind, i);
			run_stress(lab, seed, name, steps);
		}
	}
}

static void nothing_is_lost_within_the_parity(void **state)
{
	run_pools(*state, "repeatable", 12, 100);
}

/* The seed gives the same steps, but the threads may take another course. */
static void nothing_is_lost_with_threads(void **state)
{
	lab_use_threads(*state);
	run_pools(*state, "threaded", 2, 60);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		trial_test(nothing_is_lost_within_the_parity),
		trial_test(nothing_is_lost_with_threads),
	};

	under_tsan_run_only("*threads");
	return cmocka_run_group_tests(tests, NULL, NULL);
}
