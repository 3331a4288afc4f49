/*
 * Random work on trees of snapshots and copies, against plain arrays. They are tidied only a few
 * entries at a time, so every operation also meets turns and merges that are half done.
 *
 * MRAID_SEED replays one run.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "paged/paged.h"
#include "support/versions.h"
#include "volume/difference.h"
#include "volume/garbage.h"
#include "volume/read.h"
#include "volume/tidy.h"
#include "volume/usage.h"

#define SEEDS 8U
#define STEPS 500U
#define VERSIONS_WANTED 16U

struct model {
	struct lab *lab;
	struct pool *pool;
	struct random random;
	struct versions now;
	struct versions committed;
	struct versions found;
	unsigned names;
	unsigned left_untidy;
	unsigned freed_measured;
};

static struct volume *find(struct model *model, const struct version *version)
{
	struct volume *volume;

	assert_ok(model->lab, snapshot_find_any(model->pool, version->name, &volume));
	return volume;
}

static struct version *pick(struct model *model, bool volumes, bool snapshots)
{
	return versions_pick(&model->now, &model->random, volumes, snapshots);
}

static void commit(struct model *model)
{
	assert_ok(model->lab, store_commit(model->pool->store));
	model->committed = model->now;
}

static void step_edit(struct model *model)
{
	struct version *version = pick(model, true, false);
	struct stage *stage;

	assert_ok(model->lab, stage_begin(model->pool, find(model, version), &stage));
	stage->no_checkpoints = true;
	assert_ok(model->lab, edit_stage(version_edit(version, &model->random), stage));
	assert_ok(model->lab, stage_publish(stage));
	stage_close(stage);
}

/* A new row for a stripe, as when a chunk cannot be put back in place. */
static void step_relocate(struct model *model)
{
	struct version *version = pick(model, true, true);
	struct volume *volume = find(model, version);
	const uint64_t offset = random_below(&model->random, 8) * volume->stripe_bytes;
	struct stage *stage;

	if (offset + volume->stripe_bytes > version->length)
		return;
	assert_ok(model->lab, stage_begin(model->pool, volume, &stage));
	stage->relocates = stage->no_checkpoints = true;
	assert_ok(model->lab,
		  stage_write(stage, offset, version->bytes + offset, volume->stripe_bytes));
	assert_ok(model->lab, stage_publish(stage));
	stage_close(stage);
}

static void step_snapshot(struct model *model)
{
	const struct version *version = pick(model, true, false);
	struct short_text label;
	struct volume *snapshot;

	format_text(label.text, sizeof(label.text), "s%u", model->names++);
	assert_ok(model->lab, snapshot_create(model->pool, find(model, version), NODE_MANUAL,
					      label.text, &snapshot));
	versions_put(&model->now, snapshot->name, version);
}

static void step_copy(struct model *model)
{
	const struct version *version = pick(model, true, true);
	struct short_text name;
	struct volume *copy;

	format_text(name.text, sizeof(name.text), "v%u", model->names++);
	assert_ok(model->lab,
		  snapshot_copy(model->pool, find(model, version), name.text, LSS_ANY, &copy));
	versions_put(&model->now, name.text, version);
}

static void step_roll_back(struct model *model)
{
	const struct version *snapshot = pick(model, false, true);
	const struct version *volume = snapshot ? versions_owner(&model->now, snapshot) : NULL;

	if (!snapshot)
		return;
	assert_ok(model->lab,
		  snapshot_roll_back(model->pool, find(model, volume), find(model, snapshot)));
	versions_put(&model->now, volume->name, snapshot);
}

static void tidy_all(struct model *model)
{
	commit(model);
	assert_ok(model->lab, garbage_collect(model->pool));
	lab_assert_consistent(model->lab, model->pool);
}

/* Now and then, with all else freed, it must free just what was foretold. */
static void delete_snapshot(struct model *model, struct volume *snapshot)
{
	const bool measures = random_below(&model->random, 6) == 0;
	uint64_t foretold_bytes = 0;

	if (measures)
		tidy_all(model);
	const uint64_t rows = model->pool->store->mapping->live_rows;

	assert_ok(model->lab, usage_of(model->pool, &snapshot, 1, &foretold_bytes));
	versions_remove(&model->now, snapshot->name);
	assert_ok(model->lab, snapshot_delete(model->pool, snapshot));
	if (!measures)
		return;
	tidy_all(model);
	assert_int_equal((rows - model->pool->store->mapping->live_rows) * snapshot->stripe_bytes,
			 foretold_bytes);
	model->freed_measured += foretold_bytes > 0;
}

static void step_delete(struct model *model)
{
	const struct version *version = pick(model, true, true);
	const struct version *spared = pick(model, true, false);
	struct volume *node = find(model, version);

	if (volume_is_snapshot(node)) {
		delete_snapshot(model, node);
	} else if (version != spared) {
		assert_ok(model->lab, volume_delete(model->pool, node));
		versions_remove(&model->now, version->name);
	}
}

static void step_tidy(struct model *model)
{
	struct pool *pool = model->pool;

	commit(model);
	assert_ok(model->lab, tidy_some(pool, 1 + random_below(&model->random, 7)));
	model->left_untidy += pool->is_untidy;
	if (random_below(&model->random, 8) == 0) {
		commit(model);
		lab_assert_consistent(model->lab, pool);
	}
}

static void step_abort(struct model *model)
{
	assert_ok(model->lab, pool_abort(model->pool));
	model->now = model->committed;
}

/* Whatever differs in the first half is listed. */
static void step_diff(struct model *model)
{
	const struct version *a = pick(model, true, true);
	const struct version *b = pick(model, true, true);
	const uint64_t stripe_bytes = store_stripe_bytes(model->pool->store);
	struct ranges stripes = { 0 };

	assert_ok(model->lab,
		  difference_find(model->pool, find(model, a), find(model, b), &stripes));
	for (uint64_t at = 0; at < HALF_BYTES; at += stripe_bytes)
		if (memcmp(a->bytes + at, b->bytes + at, stripe_bytes) != 0)
			assert_true(ranges_overlap(&stripes, at / stripe_bytes, 1));
	ranges_free(&stripes);
}

static void take_step(struct model *model)
{
	static const struct {
		unsigned weight;
		void (*run)(struct model *model);
	} steps[] = { { 33, step_edit },     { 15, step_snapshot }, { 5, step_copy },
		      { 8, step_roll_back }, { 10, step_delete },   { 20, step_tidy },
		      { 3, step_relocate },  { 2, step_abort },	    { 4, step_diff } };
	uint64_t choice = random_below(&model->random, 100);
	size_t i = 0;

	for (; choice >= steps[i].weight; i++)
		choice -= steps[i].weight;
	if (versions_count(&model->now) >= VERSIONS_WANTED)
		step_delete(model);
	else
		steps[i].run(model);
}

static void leave_nothing(struct model *model)
{
	for (const struct version *version; (version = pick(model, true, false));) {
		assert_ok(model->lab, volume_delete(model->pool, find(model, version)));
		versions_remove(&model->now, version->name);
	}
	tidy_all(model);
	assert_int_equal(model->pool->store->mapping->live_rows, 0);
	assert_false(pool_has_trees(model->pool));
}

static void run_seed(struct model *model, uint64_t seed)
{
	struct volume *volume;
	void *state;

	assert_int_equal(lab_setup(&state), 0);
	model->lab = state;
	random_seed(&model->random, seed);
	lab_create(model->lab, "a", (struct lab_shape){ .drive_bytes = 32 * MIB });
	model->pool = lab_open(model->lab, "a", OPEN_WRITE);
	assert_ok(model->lab, volume_create(model->pool, "v", 0, LSS_ANY, &volume));
	versions_observe(model->lab, model->pool, KINDS_SNAPSHOT, &model->now);
	commit(model);
	for (unsigned step = 0; step < STEPS; step++) {
		take_step(model);
		versions_observe(model->lab, model->pool, KINDS_SNAPSHOT, &model->found);
		const char *name = versions_difference(&model->now, &model->found);

		if (name)
			fail_msg("MRAID_SEED=%" PRIu64 ", step %u: %s differs from the model", seed,
				 step, name);
	}
	tidy_all(model);
	leave_nothing(model);
	pool_close(model->pool);
	assert_int_equal(lab_teardown(&state), 0);
}

static void every_version_equals_the_model_and_no_row_leaks(void **state)
{
	static struct model model;
	const char *replay = getenv("MRAID_SEED");

	if (replay) {
		run_seed(&model, strtoull(replay, NULL, 0));
		return;
	}
	for (uint64_t seed = 1; seed <= SEEDS; seed++)
		run_seed(&model, seed);
	assert_true(model.left_untidy > 0 && model.freed_measured > 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_version_equals_the_model_and_no_row_leaks),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
