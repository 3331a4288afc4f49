#include "support/scenarios.h"

#include <stdlib.h>

#include "base/checksum.h"
#include "mapping/mapping.h"

/* With one drive away it can still write whole rows; the narrow one cannot. */
#define ROOMY                               \
	{                                   \
		.drives = 6, .k = 2, .m = 2 \
	}
#define NARROW                              \
	{                                   \
		.drives = 4, .k = 2, .m = 2 \
	}
#define MIRROR                              \
	{                                   \
		.drives = 3, .k = 1, .m = 2 \
	}
#define WIDE                                             \
	{                                                \
		.drives = 8, .k = 4, .m = 2, .spares = 1 \
	}
/* Its chunks are long enough to get shorter. */
#define COARSE                                                       \
	{                                                            \
		.drives = 5, .k = 2, .m = 2, .chunk_bytes = 16 * KIB \
	}
/* Eight rows fill an extent. */
#define BULKY                                                         \
	{                                                             \
		.drives = 4, .k = 1, .m = 2, .chunk_bytes = 128 * KIB \
	}
/* More rows than one job takes, so that there is a place for a commit on the way. */
#define LONG_BYTES (700 * KIB)

const struct scenario scenarios[] = {
	{ "import", .shape = WIDE, .step = { STEP_IMPORT, .volume = 2, .length = 70001 } },
	{ "import-long", .shape = NARROW,
	  .step = { STEP_IMPORT, .volume = 2, .length = LONG_BYTES, .slow = true } },
	{ "import-degraded", .shape = NARROW, .setup = { { STEP_LOSE, .drive = 1 } },
	  .step = { STEP_IMPORT, .volume = 2, .length = 50000 }, .spent_before = 1,
	  .spent_after = 1 },
	{ "import-around-loss", .shape = ROOMY, .setup = { { STEP_LOSE, .drive = 1 } },
	  .step = { STEP_IMPORT, .volume = 2, .length = 50000 }, .spent_before = 1,
	  .spent_after = 1 },
	{ "replace", .shape = ROOMY, .step = { STEP_IMPORT, .length = 60000 } },
	{ "replace-spilling", .shape = MIRROR,
	  .step = { STEP_IMPORT, .volume = 1, .length = 20000, .spills = true } },
	{ "write", .shape = NARROW, .step = { STEP_WRITE, .offset = 5000, .length = 40000 } },
	{ "resize", .shape = MIRROR, .step = { STEP_RESIZE, .length = 30001 } },
	{ "delete", .shape = NARROW, .step = { STEP_DELETE } },
	{ "rename", .shape = MIRROR, .step = { STEP_RENAME, .offset = 3 } },
	{ "set", .shape = MIRROR, .step = { STEP_SET, .length = 77 } },
	{ "scrub", .moves = true, .shape = ROOMY,
	  .setup = { { STEP_CORRUPT, .drive = 0 }, { STEP_CORRUPT, .volume = 1, .drive = 3 } },
	  .step = { STEP_SCRUB }, .spent_before = 1, .has_rot = true },
	{ "export", .moves = true, .shape = NARROW, .setup = { { STEP_CORRUPT, .drive = 1 } },
	  .step = { STEP_EXPORT }, .spent_before = 1, .spent_after = 1, .has_rot = true },
	{ "rebuild", .moves = true, .shape = ROOMY, .setup = { { STEP_LOSE, .drive = 0 } },
	  .step = { STEP_REBUILD, .slow = true }, .spent_before = 1 },
	{ "resync", .shape = NARROW,
	  .setup = { { STEP_LOSE, .drive = 2 },
		     { STEP_WRITE, .offset = 100, .length = 50000 },
		     { STEP_RETURN, .drive = 2 } },
	  .step = { STEP_REBUILD }, .spent_before = 1 },
	{ "copy-data", .moves = true, .shape = ROOMY, .step = { STEP_COPY_DATA, .drive = 1 } },
	{ "copy-metadata", .moves = true, .shape = ROOMY, .step = { STEP_COPY_METADATA } },
	{ "add", .shape = NARROW, .step = { STEP_ADD, .drive = 4 } },
	{ "remove", .moves = true, .shape = ROOMY, .step = { STEP_REMOVE, .drive = 0 } },
	{ "replace-drive", .moves = true, .shape = NARROW,
	  .step = { STEP_REPLACE, .drive = 1, .offset = 4 } },
	{ "replace-lost-drive", .moves = true, .shape = NARROW,
	  .setup = { { STEP_LOSE, .drive = 1 } }, .step = { STEP_REPLACE, .drive = 1, .offset = 4 },
	  .spent_before = 1 },
	{ "kill", .shape = ROOMY, .step = { STEP_KILL, .drive = 2 }, .spent_before = 1,
	  .spent_after = 1 },
	{ "rebalance", .moves = true, .shape = NARROW, .setup = { { STEP_ADD, .drive = 4 } },
	  .step = { STEP_REBALANCE } },
	{ "import-compressed", .shape = COARSE, .setup = { { STEP_COMPRESS, .length = 3 } },
	  .step = { STEP_IMPORT, .length = 100000, .is_text = true } },
	{ "recompress", .moves = true, .shape = COARSE,
	  .setup = { { STEP_IMPORT, .length = 100000, .is_text = true },
		     { STEP_COMPRESS, .length = 1 } },
	  .step = { STEP_COMPACT } },
	{ "compact", .moves = true, .shape = BULKY,
	  .setup = { { STEP_IMPORT, .volume = 2, .length = 768 * KIB },
		     { STEP_IMPORT, .volume = 3, .length = 100 },
		     { STEP_DELETE, .volume = 2 } },
	  .step = { STEP_COMPACT } },
	{ "reshape", .moves = true, .shape = ROOMY,
	  .step = { STEP_RESHAPE, .offset = 3, .length = 2, .slow = true } },
	{ "reshape-degraded", .moves = true, .shape = WIDE, .setup = { { STEP_LOSE, .drive = 1 } },
	  .step = { STEP_RESHAPE, .offset = 2, .length = 2 }, .spent_before = 1, .spent_after = 1 },
	{ "evaluate", .shape = NARROW,
	  .setup = { { STEP_STALL, .drive = 3 }, { STEP_IMPORT, .volume = 2, .length = 40000 } },
	  .step = { STEP_EVALUATE, .drive = 3 }, .spent_before = 1, .spent_after = 1 },
};

const size_t scenario_count = ARRAY_SIZE(scenarios);

static void advance(struct lab *lab, struct model *model, struct step step)
{
	step.seed = random_next(&lab->env->random);
	step_run(lab, &step);
	model_apply(model, &step);
}

void scene_prepare(struct lab *lab, const struct scenario *scenario, uint64_t seed,
		   struct scene *scene)
{
	*scene = (struct scene){ .scenario = scenario, .step = scenario->step };
	trial_reset(lab, seed);
	lab_create(lab, STEP_POOL, scenario->shape);
	lab_add_drive(lab, STEP_POOL, lab->memory->drives[0].size_bytes);
	advance(lab, &scene->before, (struct step){ STEP_IMPORT, .volume = 0, .length = 90000 });
	advance(lab, &scene->before, (struct step){ STEP_IMPORT, .volume = 1, .length = 40000 });
	for (const struct step *step = scenario->setup; step->kind != STEP_NONE; step++)
		advance(lab, &scene->before, *step);
	scene->step.seed = random_next(&lab->env->random);
	scene->after = model_copy(&scene->before);
	model_apply(&scene->after, &scene->step);
}

void scene_free(struct scene *scene)
{
	model_free(&scene->before);
	model_free(&scene->after);
}

uint64_t scene_layout(struct lab *lab)
{
	struct pool *pool = lab_open(lab, STEP_POOL, OPEN_READ);
	uint64_t sum = 0;

	for_each_raid_extent(extent, pool->store->mapping) {
		for (unsigned i = 0; i < extent_width(extent); i++) {
			const uint64_t words[] = { sum, extent->members[i].drive,
						   extent->members[i].extent };

			sum = checksum(words, sizeof(words));
		}
	}
	pool_close(pool);
	return sum;
}

static int setup(void **state)
{
	struct scenario_test *test = memory_allocate(1, sizeof(*test));
	void *lab = NULL;
	const int result = lab_setup(&lab);

	*test = (struct scenario_test){ .lab = lab, .scenario = *state };
	*state = test;
	return result;
}

static int teardown(void **state)
{
	SCOPED_FREE struct scenario_test *test = *state;
	void *lab = test->lab;

	return trial_teardown(&lab);
}

int scenarios_run(const char *group, CMUnitTestFunction test)
{
	struct CMUnitTest tests[ARRAY_SIZE(scenarios)];

	for (size_t i = 0; i < ARRAY_SIZE(tests); i++)
		tests[i] = (struct CMUnitTest){ .name = scenarios[i].name,
						.test_func = test,
						.setup_func = setup,
						.teardown_func = teardown,
						.initial_state = (void *)&scenarios[i] };
	return cmocka_run_group_tests_name(group, tests, NULL, NULL);
}
