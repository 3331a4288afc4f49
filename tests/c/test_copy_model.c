/*
 * Random work on two pools, with outages, interruptions and power cuts, against a model. After each
 * step every volume that can be read must be one of the contents that the model allows.
 *
 * MRAID_SEED replays one run.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "cst/cst.h"
#include "policy/policy.h"
#include "support/sites.h"
#include "volume/read.h"

#define SEEDS 6U
#define STEPS 400U
#define VOLUME_BYTES (200 * KIB)
#define PAIRS 2U
#define CLONES 4U

struct content {
	uint64_t size;
	uint8_t bytes[VOLUME_BYTES];
};

/* A volume: what it holds, and what it holds instead if the step in hand takes effect. */
struct shadow {
	const char *pool;
	const char *name;
	bool exists;
	bool readable;
	struct content now;
	struct content next;
};

enum trouble {
	TROUBLE_NONE,
	TROUBLE_OUTAGE,
	TROUBLE_INTERRUPT,
	TROUBLE_CUT,
};

struct model {
	struct lab *lab;
	struct random random;
	uint64_t seed;
	unsigned step;
	enum trouble trouble;
	unsigned progress_left;

	struct shadow r1[PAIRS];
	struct shadow r2[PAIRS];
	/* The last is a clone of an R2, which syncs overwrite. */
	struct shadow clones[CLONES];
	struct shadow pulled;
	bool failed_over;

	unsigned clones_verified;
	unsigned pulls_verified;
	unsigned refused_writes;
	uint64_t resumed;
	unsigned failbacks;
};

static uint64_t below(struct model *model, uint64_t bound)
{
	return random_below(&model->random, bound);
}

/* Each piece of work takes seconds, so that small copies have checkpoints too. */
static void on_progress(void *context, const char *activity, uint64_t done, uint64_t total)
{
	struct model *model = context;

	model->lab->clock.now_us += 3 * US_PER_S;
	if (activity && model->trouble == TROUBLE_INTERRUPT && model->progress_left-- == 0)
		model->lab->env->stop = true;
}

static bool are_equal(const struct content *a, const struct content *b)
{
	return a->size == b->size && memcmp(a->bytes, b->bytes, a->size) == 0;
}

static void random_change(struct model *model, struct shadow *shadow, struct range *range,
			  bool *zeros)
{
	struct content *next = &shadow->next;
	const uint64_t offset = below(model, VOLUME_BYTES);
	const uint64_t most = below(model, 4) ? 10 * KIB : 90 * KIB;

	*range = (struct range){ offset, 1 + below(model, MIN(most, VOLUME_BYTES - offset)) };
	*zeros = below(model, 4) == 0;
	next->size = MAX(next->size, offset + range->length_bytes);
	if (*zeros)
		memset(next->bytes + offset, 0, range->length_bytes);
	else
		random_fill(&model->random, next->bytes + offset, range->length_bytes);
}

static int resize(struct model *model, struct shadow *shadow)
{
	struct content *next = &shadow->next;
	struct host host;

	next->size = below(model, VOLUME_BYTES + 1);
	memset(next->bytes + next->size, 0, VOLUME_BYTES - next->size);
	site_open(model->lab, shadow->pool, &host);
	const int err =
		host_resize(&host, lab_volume(model->lab, host.pool, shadow->name), next->size);
	host_close(&host, err);
	return err;
}

static int change(struct model *model, struct shadow *shadow)
{
	struct range range;
	bool zeros;
	int err;

	if (below(model, 6) == 0) {
		err = resize(model, shadow);
	} else {
		random_change(model, shadow, &range, &zeros);
		err = site_write(model->lab, shadow->pool, shadow->name, range,
				 zeros ? NULL : shadow->next.bytes + range.offset_bytes);
	}
	model->refused_writes += err == ERR_TRY_AGAIN;
	if (err && model->trouble != TROUBLE_CUT)
		shadow->next = shadow->now;
	return err;
}

static int step_write(struct model *model)
{
	const uint64_t pair = below(model, 4) == 0;

	if (pair == 0 && model->failed_over && below(model, 2))
		return model->trouble == TROUBLE_OUTAGE ? 0 : change(model, &model->r2[0]);
	const int err = change(model, &model->r1[pair]);
	/* The second pair is in sync mode. */
	if (pair == 1 && !err && model->trouble != TROUBLE_OUTAGE)
		model->r2[1].next = model->r1[1].next;
	return err;
}

static int step_sync(struct model *model)
{
	const uint64_t pair = model->failed_over || below(model, 4) == 0;
	struct sync_report report;

	if (model->trouble == TROUBLE_NONE && below(model, 2))
		model->trouble = TROUBLE_INTERRUPT;
	const int err = site_sync(model->lab, model->r1[pair].name, &report);

	model->r2[pair].next = model->r1[pair].now;
	model->resumed += report.resumed;
	return err;
}

static int delete (struct model *model, struct shadow *shadow)
{
	struct host host;

	site_open(model->lab, shadow->pool, &host);
	model->lab->env->waived_guards = BIT(GUARD_BROKEN_COPY);
	const int err = host_delete(&host, lab_volume(model->lab, host.pool, shadow->name), false);

	model->lab->env->waived_guards = 0;
	host_close(&host, err);
	return err;
}

static int step_push(struct model *model)
{
	const uint64_t slot = below(model, CLONES);
	const struct shadow *source = slot == CLONES - 1 ? &model->r2[0] : &model->r1[slot / 2];
	struct shadow *clone = &model->clones[slot];

	if (model->trouble == TROUBLE_OUTAGE && (clone->exists || slot == CLONES - 1))
		return 0;
	if (clone->exists && !clone->readable && below(model, 2))
		return 0;
	if (clone->exists)
		return slot == 0 && model->pulled.exists ? 0 : delete (model, clone);
	clone->now = clone->next = source->now;
	return site_push(model->lab, source->pool, source->name, clone->name);
}

static int step_run(struct model *model)
{
	const bool in_b = model->trouble != TROUBLE_OUTAGE && below(model, 3) == 0;
	struct clone_report report;

	return site_run_clones(model->lab, in_b ? "b" : "a", &report);
}

static int step_pull(struct model *model)
{
	struct shadow *pulled = &model->pulled;
	struct host host;
	struct end end;

	if (pulled->exists)
		return below(model, 4) ? change(model, pulled) : delete (model, pulled);
	if (!model->clones[0].readable)
		return 0;
	pulled->now = pulled->next = model->clones[0].now;
	site_open(model->lab, "a", &host);
	const int err = clone_pull(host.pools, host.pool, sandbox_path(model->lab->box, "b").text,
				   model->clones[0].name, pulled->name, &end);
	host_close(&host, err);
	return err;
}

static int step_cst(struct model *model)
{
	const struct cst_plan plan = { .lss = LSS_ANY, .limits.tasks = 3 };
	struct cst_report report;
	struct host host;

	site_open(model->lab, model->trouble == TROUBLE_OUTAGE || below(model, 2) ? "a" : "b",
		  &host);
	const int err = cst_run(host.pool, &plan, &report);
	host_close(&host, err);
	/* It is refused during a pull. */
	return err == ERR_REFUSED ? 0 : err;
}

static int step_switch_sites(struct model *model)
{
	struct failback failback = { .winner = below(model, 2) ? ROLE_R1 : ROLE_R2 };
	struct host host;
	int err;

	if (model->trouble == TROUBLE_OUTAGE || (!model->failed_over && below(model, 2)))
		return 0;
	site_open(model->lab, "b", &host);
	const struct pool_volume r2 = site_find(model->lab, &host, model->r2[0].name);
	if (model->failed_over) {
		model->r1[0].next = model->r2[0].next =
			failback.winner == ROLE_R1 ? model->r1[0].now : model->r2[0].now;
		err = mirror_failback(host.pools, &r2, 1, &failback);
		model->failbacks += !err;
	} else {
		err = mirror_split(host.pools, &r2, 1, PAIR_FAILED_OVER);
	}
	host_close(&host, err);
	return err;
}

static int take_step(struct model *model)
{
	static const struct {
		unsigned weight;
		int (*run)(struct model *model);
	} steps[] = { { 49, step_write },      { 11, step_sync }, { 18, step_push },
		      { 5, step_run },	       { 10, step_pull }, { 2, step_cst },
		      { 5, step_switch_sites } };
	uint64_t choice = below(model, 100);
	size_t i = 0;

	for (; choice >= steps[i].weight; i++)
		choice -= steps[i].weight;
	return steps[i].run(model);
}

/* `settled`: the step is known to have taken effect. */
static void observe(struct model *model, struct host *host, struct shadow *shadow, bool settled)
{
	static struct content found;
	struct volume *volume;
	const bool was_readable = shadow->readable;

	assert_ok(model->lab, volume_lookup(host->pool, shadow->name, &volume));
	shadow->exists = volume != NULL;
	shadow->readable = volume && host_begin_read(host, volume) == 0;
	if (!shadow->readable)
		return;
	assert_true(volume->size_bytes <= VOLUME_BYTES);
	found = (struct content){ .size = volume->size_bytes };
	assert_ok(model->lab, volume_read(host->pool, volume, 0, found.size, found.bytes));
	if (!are_equal(&found, &shadow->next) && (settled || !are_equal(&found, &shadow->now)))
		fail_msg("MRAID_SEED=%" PRIu64 ", step %u: %s/%s differs from the model",
			 model->seed, model->step, shadow->pool, shadow->name);
	shadow->now = shadow->next = found;
	if (!was_readable) {
		model->pulls_verified += shadow == &model->pulled;
		model->clones_verified +=
			shadow >= model->clones && shadow < model->clones + CLONES;
	}
}

static void observe_all(struct model *model, bool settled)
{
	struct lab *lab = model->lab;
	struct host a;
	struct host b;
	struct end r2;

	site_open(lab, "a", &a);
	assert_ok(lab, host_join(a.pools, sandbox_path(lab->box, "b").text, &a.pools->options, &b));
	for (unsigned i = 0; i < PAIRS; i++) {
		observe(model, &a, &model->r1[i], settled);
		observe(model, &b, &model->r2[i], settled);
		assert_true(model->r1[i].readable && model->r2[i].readable);
	}
	for (unsigned i = 0; i < CLONES; i++)
		observe(model, i == CLONES - 1 ? &a : &b, &model->clones[i], true);
	observe(model, &a, &model->pulled, settled);
	assert_int_equal(model->pulled.readable, model->pulled.exists);
	assert_ok(lab, mirror_find(site_find(lab, &b, model->r2[0].name), &r2));
	model->failed_over = link_is_split(&r2.link);
	host_close(&a, 0);
}

static void cut_power(struct model *model)
{
	struct memory *memory = model->lab->memory;
	const size_t position = below(model, memory->log_length + 1);
	const enum cut cut = (enum cut)below(model, CUT_KINDS);

	lab_replace_memory(model->lab,
			   memory_cut(memory, position, cut, random_next(&model->random)));
}

static void run_step(struct model *model)
{
	struct lab *lab = model->lab;
	const uint64_t trouble = below(model, 7);

	model->trouble = trouble <= TROUBLE_CUT ? (enum trouble)trouble : TROUBLE_NONE;
	model->progress_left = below(model, 4) ? 1 : (unsigned)below(model, 4);
	site_set_absent(lab, "b", model->trouble == TROUBLE_OUTAGE);
	if (model->trouble == TROUBLE_CUT)
		memory_start_log(lab->memory);
	const int err = take_step(model);
	const bool settled = !err && !lab->env->stop && model->trouble != TROUBLE_CUT;

	/* With no trouble, only a clone whose target was deleted or reset can be in the way. */
	if (model->trouble == TROUBLE_NONE && err && !strstr(env_error(lab->env).message, "clone"))
		assert_ok(lab, err);
	if (model->trouble == TROUBLE_CUT)
		cut_power(model);
	lab->env->stop = false;
	model->trouble = TROUBLE_NONE;
	site_set_absent(lab, "b", false);
	observe_all(model, settled);
}

static void set_up(struct model *model)
{
	static const char *const names[] = { "c0", "c1", "c2", "c3" };
	struct policy policy = { .name = "twice", .threshold = 2 };
	struct lab *lab = model->lab;
	struct sync_report report;
	struct volume *volume;
	struct host host;

	sites_create(lab, 0);
	for (unsigned i = 0; i < PAIRS; i++) {
		model->r1[i] = (struct shadow){ .pool = "a", .name = i ? "s" : "v" };
		model->r2[i] = (struct shadow){ .pool = "b", .name = i ? "s2" : "v2" };
		site_open(lab, i ? "b" : "a", &host);
		assert_ok(lab, policy_add(host.pool, &policy));
		host_close(&host, 0);
		site_open(lab, "a", &host);
		assert_ok(lab, host_create(&host, model->r1[i].name, 0, i,
					   format_default(host.pool->store), &volume));
		host_close(&host, 0);
		site_pair(lab, model->r1[i].name, model->r2[i].name, i ? MODE_SYNC : MODE_ASYNC);
		assert_ok(lab, site_sync(lab, model->r1[i].name, &report));
	}
	for (unsigned i = 0; i < CLONES; i++)
		model->clones[i] =
			(struct shadow){ .pool = i == CLONES - 1 ? "a" : "b", .name = names[i] };
	model->pulled = (struct shadow){ .pool = "a", .name = "pulled" };
}

static void run_seed(struct model *model, uint64_t seed)
{
	void *state;

	assert_int_equal(lab_setup(&state), 0);
	model->lab = state;
	model->seed = seed;
	model->failed_over = false;
	random_seed(&model->random, seed);
	model->lab->env->observer = (struct observer){ .progress = on_progress, .context = model };
	set_up(model);
	for (model->step = 0; model->step < STEPS; model->step++) {
		run_step(model);
		if (model->step % 20 == 19) {
			site_assert_consistent(model->lab, "a");
			site_assert_consistent(model->lab, "b");
		}
	}
	assert_int_equal(lab_teardown(&state), 0);
}

static void every_complete_clone_and_r2_equals_the_model(void **state)
{
	static struct model model;
	const char *replay = getenv("MRAID_SEED");

	if (replay) {
		run_seed(&model, strtoull(replay, NULL, 0));
		return;
	}
	for (uint64_t seed = 1; seed <= SEEDS; seed++)
		run_seed(&model, seed);
	print_message("%u clones, %u pulls, %u refused writes, %" PRIu64 " resumes, %u failbacks\n",
		      model.clones_verified, model.pulls_verified, model.refused_writes,
		      model.resumed, model.failbacks);
	assert_true(model.clones_verified > 0 && model.pulls_verified > 0);
	assert_true(model.refused_writes > 0 && model.resumed > 0 && model.failbacks > 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_complete_clone_and_r2_equals_the_model),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
