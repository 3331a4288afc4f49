/*
 * Whole commands on versions of a mirrored volume, with interruptions and power cuts, against plain
 * arrays: writes, resizes, snapshots, copies, rollbacks, undo and syncs. With an even seed, rows
 * also change their shapes.
 *
 * MRAID_SEED replays one run.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "host/versions.h"
#include "repair/compact.h"
#include "repair/reshape.h"
#include "support/sites.h"
#include "support/versions.h"
#include "volume/encryption.h"

#define SEEDS 8U
#define STEPS 300U
#define VERSIONS_WANTED 14U
#define MIRRORED "v"

enum trouble {
	TROUBLE_NONE,
	TROUBLE_INTERRUPT,
	TROUBLE_CUT,
};

struct model {
	struct lab *lab;
	struct host host;
	struct random random;
	uint64_t seed;
	unsigned step;
	enum trouble trouble;
	unsigned progress_left;
	unsigned names;

	/* Pool a, and what it is if the step in hand takes effect. */
	struct versions now;
	struct versions next;
	/* The R2, and the snapshots that it may have. */
	struct versions mirror;
	struct versions found;
	bool may_have_synced;
	bool has_synced;

	uint64_t carried;
	uint64_t resumed;
	unsigned undone;
	uint64_t moved_bytes;
};

/* Each piece of work takes seconds, so that small syncs have checkpoints too. */
static void on_progress(void *context, const char *activity, uint64_t done, uint64_t total)
{
	struct model *model = context;

	model->lab->clock.now_us += 3 * US_PER_S;
	if (activity && model->trouble == TROUBLE_INTERRUPT && model->progress_left-- == 0)
		model->lab->env->stop = true;
}

static struct volume *find(struct model *model, const struct version *version)
{
	struct volume *volume;

	assert_ok(model->lab, snapshot_find_any(model->host.pool, version->name, &volume));
	return volume;
}

/* Mostly of the mirrored volume. */
static struct version *pick(struct model *model, bool volumes, bool snapshots)
{
	struct version *version = NULL;

	for (unsigned i = 0; i < 3 && (!version || version->name[0] != MIRRORED[0]); i++)
		version = versions_pick(&model->next, &model->random, volumes, snapshots);
	return version;
}

static void expect_undo_point(struct model *model, const char *name)
{
	const struct version *before = versions_find(&model->now, name);
	struct volume *point;

	if (model->host.undo != UNDO_KEPT)
		return;
	assert_ok(model->lab, undo_find(model->host.pool, find(model, before), &point));
	versions_put(&model->next, point->name, before);
}

static int step_edit(struct model *model)
{
	struct version *version = pick(model, true, false);
	const struct edit edit = version_edit(version, &model->random);
	struct volume *volume = find(model, version);
	struct stage *stage = NULL;
	int err = edit.resizes ? host_resize(&model->host, volume, edit.range.offset_bytes)
			       : host_begin_write(&model->host, volume, &stage);

	if (stage && !(err = edit_stage(edit, stage)))
		err = host_commit_write(&model->host, stage, edit.range);
	stage_close(stage);
	expect_undo_point(model, version->name);
	return err;
}

static int step_snapshot(struct model *model)
{
	const struct version *version = pick(model, true, false);
	struct short_text label;
	struct snapshot_order order = { model->host.pool, find(model, version), label.text };

	format_text(label.text, sizeof(label.text), "s%u", model->names++);
	const int err = host_snapshot(&order, 1, NODE_MANUAL);

	versions_put(&model->next, order.snapshot->name, version);
	return err;
}

static int step_copy(struct model *model)
{
	const struct version *version = pick(model, true, true);
	struct short_text name;
	struct volume *copy;

	format_text(name.text, sizeof(name.text), "c%u", model->names++);
	versions_put(&model->next, name.text, version);
	return host_copy(&model->host, find(model, version), name.text, LSS_ANY, &copy);
}

static int go_back(struct model *model, const struct version *snapshot, bool is_undo)
{
	const struct version *volume = versions_owner(&model->next, snapshot);
	struct rollback rollback = { .snapshot = find(model, snapshot), .is_undo = is_undo };
	const int err = host_roll_back(&model->host, &rollback);

	versions_put(&model->next, volume->name, snapshot);
	if (is_undo)
		versions_remove(&model->next, snapshot->name);
	expect_undo_point(model, volume->name);
	return err;
}

static int step_roll_back(struct model *model)
{
	const struct version *snapshot = pick(model, false, true);

	return snapshot ? go_back(model, snapshot, false) : 0;
}

static int step_undo(struct model *model)
{
	struct volume *point;

	if (undo_find(model->host.pool, find(model, pick(model, true, false)), &point) != 0)
		return 0;
	model->undone++;
	return go_back(model, versions_find(&model->next, point->name), true);
}

static int step_delete(struct model *model)
{
	const struct version *version = versions_pick(&model->next, &model->random, true, true);
	struct volume *node = find(model, version);

	if (strcmp(version->name, MIRRORED) == 0)
		return 0;
	versions_remove(&model->next, version->name);
	return volume_is_snapshot(node)
		       ? host_delete_snapshots(&model->host, &node, 1, false, &(uint64_t){ 0 })
		       : host_delete(&model->host, node, false);
}

static bool is_carried(const struct version *version)
{
	return strncmp(version->name, MIRRORED "@s", strlen(MIRRORED "@s")) == 0;
}

static int step_sync(struct model *model)
{
	const struct pool_volume r1 = site_find(model->lab, &model->host, MIRRORED);
	struct sync_report report = { 0 };

	if (model->trouble == TROUBLE_NONE && random_below(&model->random, 2))
		model->trouble = TROUBLE_INTERRUPT;
	const int err = mirror_sync(model->host.pools, &r1, 1, false, &report);

	for (size_t i = 0; i < VERSIONS_MAX; i++)
		if (is_carried(&model->now.items[i]))
			versions_put(&model->mirror, model->now.items[i].name,
				     &model->now.items[i]);
	model->may_have_synced = true;
	model->has_synced = !err && model->trouble != TROUBLE_CUT;
	model->carried += report.snapshots;
	model->resumed += report.resumed;
	return err == ERR_INTERRUPTED ? 0 : err;
}

/* The R2's admin deletes one that the R1 no longer has. */
static int step_prune_mirror(struct model *model)
{
	const struct version *version = versions_pick(&model->mirror, &model->random, false, true);
	struct volume *snapshot;
	struct host b;

	if (!version || versions_find(&model->now, version->name) || model->trouble != TROUBLE_NONE)
		return 0;
	site_open(model->lab, "b", &b);
	if (snapshot_find(b.pool, version->name, &snapshot) == 0)
		assert_ok(model->lab,
			  host_delete_snapshots(&b, &snapshot, 1, false, &(uint64_t){ 0 }));
	host_close(&b, 0);
	versions_remove(&model->mirror, version->name);
	return 0;
}

static bool has_shapes(const struct model *model)
{
	return model->seed % 2 == 0;
}

static int step_reshape(struct model *model)
{
	const unsigned m = 1 + (unsigned)random_below(&model->random, 2);
	struct reshape_plan plan = {
		.layout = { (uint8_t)(1 + random_below(&model->random, SITE_DRIVES - m)),
			    (uint8_t)m }
	};
	struct reshape_report report = { 0 };
	int err = reshape_plan(model->host.pool, &plan);

	if (model->trouble == TROUBLE_NONE && random_below(&model->random, 2))
		model->trouble = TROUBLE_INTERRUPT;
	if (!err)
		err = reshape_run(model->host.pool, &plan,
				  &(struct move_options){ .activity = "reshape" }, &report);
	model->moved_bytes += report.moved_bytes;
	return err == ERR_INTERRUPTED ? 0 : err;
}

static int step_recompress(struct model *model)
{
	struct compaction compaction = { .recompresses = true };
	int err = host_set_compression(&model->host, find(model, pick(model, true, false)),
				       (uint8_t)random_below(&model->random, 3));

	if (!err && random_below(&model->random, 2))
		err = compact_run(model->host.pool, &(struct move_options){ 0 }, &compaction);
	model->moved_bytes += compaction.moved_bytes;
	return err;
}

static int take_step(struct model *model)
{
	static const struct {
		unsigned weight;
		int (*run)(struct model *model);
	} steps[] = { { 36, step_edit },     { 14, step_snapshot },   { 3, step_copy },
		      { 8, step_roll_back }, { 5, step_undo },	      { 7, step_delete },
		      { 21, step_sync },     { 6, step_prune_mirror } };
	uint64_t choice = random_below(&model->random, 100);
	size_t i = 0;

	for (; choice >= steps[i].weight; i++)
		choice -= steps[i].weight;
	if (has_shapes(model) && random_below(&model->random, 8) == 0)
		return random_below(&model->random, 2) ? step_reshape(model)
						       : step_recompress(model);
	if (versions_count(&model->now) >= VERSIONS_WANTED)
		return step_delete(model);
	return versions_count(&model->mirror) >= 2 * VERSIONS_WANTED ? step_prune_mirror(model)
								     : steps[i].run(model);
}

static void expect(const struct model *model, bool holds, const char *pool, const char *name)
{
	if (!holds)
		fail_msg("MRAID_SEED=%" PRIu64 ", step %u: %s/%s differs from the model",
			 model->seed, model->step, pool, name);
}

static void read_pool(struct model *model, const char *name)
{
	struct pool *pool = lab_open(model->lab, name, OPEN_READ);

	versions_observe(model->lab, pool, KINDS_SNAPSHOT, &model->found);
	pool_close(pool);
}

static void observe_source(struct model *model)
{
	read_pool(model, "a");
	const char *name = versions_difference(&model->next, &model->found);

	expect(model,
	       !name || (model->trouble == TROUBLE_CUT &&
			 !versions_difference(&model->now, &model->found)),
	       "a", name);
	model->now = model->next = model->found;
}

static void observe_mirror(struct model *model)
{
	const struct version *r1 = versions_find(&model->now, MIRRORED);

	read_pool(model, "b");
	const struct version *r2 = versions_find(&model->found, MIRRORED);

	if (model->has_synced || (model->may_have_synced && versions_are_alike(r1, r2)))
		versions_put(&model->mirror, MIRRORED, r1);
	for (size_t i = 0; i < VERSIONS_MAX; i++) {
		const struct version *found = &model->found.items[i];
		const struct version *wanted = versions_find(&model->mirror, found->name);
		const struct version *source = &model->now.items[i];

		expect(model, !found->name[0] || (wanted && versions_are_alike(found, wanted)), "b",
		       found->name);
		expect(model,
		       !model->has_synced || !is_carried(source) ||
			       versions_find(&model->found, source->name),
		       "b", source->name);
	}
}

static void run_step(struct model *model)
{
	struct lab *lab = model->lab;

	model->trouble = random_below(&model->random, 4) ? TROUBLE_NONE : TROUBLE_CUT;
	model->progress_left = (unsigned)random_below(&model->random, 5);
	model->may_have_synced = model->has_synced = false;
	if (model->trouble == TROUBLE_CUT)
		memory_start_log(lab->memory);
	site_open(lab, "a", &model->host);
	assert_ok(lab, take_step(model));
	host_close(&model->host, 0);
	if (model->trouble == TROUBLE_CUT) {
		const size_t position = random_below(&model->random, lab->memory->log_length + 1);
		const enum cut cut = (enum cut)random_below(&model->random, CUT_KINDS);

		lab_replace_memory(
			lab, memory_cut(lab->memory, position, cut, random_next(&model->random)));
	}
	lab->env->stop = false;
	observe_source(model);
	observe_mirror(model);
}

static void set_up(struct model *model)
{
	struct lab *lab = model->lab;
	const struct volume_format shaped = { (uint32_t)(12 * KIB * (1 + model->seed / 2 % 4)), 1 };
	struct sync_report report;
	struct end r1;

	sites_create(lab, 32 * MIB);
	site_open(lab, "a", &model->host);
	r1.pool = model->host.pool;
	r1.pool->store->txn.head.settings.undo_keep_ms = MS_PER_DAY;
	struct volume_format format = has_shapes(model) ? shaped : format_default(r1.pool->store);

	if (model->seed % 3 == 0)
		assert_ok(lab,
			  format_encrypt(r1.pool, MIRRORED, CIPHER_CHACHA20_POLY1305, &format));
	assert_ok(lab, host_create(&model->host, MIRRORED, 0, LSS_ANY, format, &r1.volume));
	assert_ok(lab, mirror_pair(model->host.pools, &r1,
				   &(struct pairing){ .directory = sandbox_path(lab->box, "b").text,
						      .carries_snapshots = true }));
	host_close(&model->host, 0);
	assert_ok(lab, site_sync(lab, MIRRORED, &report));
	read_pool(model, "a");
	model->now = model->next = model->mirror = model->found;
}

static void run_seed(struct model *model, uint64_t seed)
{
	void *state;

	assert_int_equal(lab_setup(&state), 0);
	model->lab = state;
	model->seed = seed;
	model->trouble = TROUBLE_NONE;
	random_seed(&model->random, seed);
	model->lab->env->observer = (struct observer){ .progress = on_progress, .context = model };
	set_up(model);
	for (model->step = 0; model->step < STEPS; model->step++) {
		run_step(model);
		model->trouble = TROUBLE_NONE;
		if (model->step % 20 == 19) {
			site_assert_consistent(model->lab, "a");
			site_assert_consistent(model->lab, "b");
		}
	}
	assert_int_equal(lab_teardown(&state), 0);
}

static void every_version_and_its_mirror_equal_the_model(void **state)
{
	static struct model model;
	const char *replay = getenv("MRAID_SEED");

	if (replay) {
		run_seed(&model, strtoull(replay, NULL, 0));
		return;
	}
	for (uint64_t seed = 1; seed <= SEEDS; seed++)
		run_seed(&model, seed);
	print_message("%" PRIu64 " snapshots carried, %" PRIu64 " resumes, %u undos\n",
		      model.carried, model.resumed, model.undone);
	assert_true(model.carried > 0 && model.resumed > 0 && model.undone > 0 &&
		    model.moved_bytes > 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_version_and_its_mirror_equal_the_model),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
