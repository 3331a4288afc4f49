#include "support/drill.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/checksum.h"
#include "support/console.h"
#include "support/explorer.h"
#include "support/facts.h"
#include "support/sites.h"

/* Prime to CUT_KINDS, and less than the states between two commits, so that none is passed over. */
#define STATES_ONE_IN 31U
#define SWEPT_DRILLS_ONE_IN 3U
#define ENCRYPTED_DRILLS_ONE_IN 4U
#define DETOUR (DRILL_STEPS_MAX + 1)

struct rehearsal {
	const struct drill *drill;
	struct console console;
	struct facts states[DRILL_STEPS_MAX + 1];
	size_t last;
	uint64_t seen;
	uint64_t second_cuts;
};

static struct facts observe(const struct rehearsal *rehearsal)
{
	return facts_observe(rehearsal->console.lab, rehearsal->drill->on_drives);
}

static void write_files(struct lab *lab)
{
	facts_write_files(lab);
	lab_write_keys(lab);
	/* No cut undoes these, so they must not depend on what ran before. */
	sandbox_write_text(lab->box, "a/peers", "../b\n");
	sandbox_write_text(lab->box, "b/peers", "../a\n");
	sandbox_write_text(lab->box, "policies",
			   "[q]\nthreshold = 4\nrange = 0+4k\n[r]\nthreshold = 5\n");
	sandbox_write_text(
		lab->box, "batch",
		"begin\nvolume create x 1000\nvolume resize v 20001\ngroup create g v x\n"
		"policy add p --threshold 2\nset stall.probes 7\ncommit\n");
	sandbox_write_text(lab->box, "b-batch",
			   "begin\nvolume create y 1000\nvolume delete w\ncommit\n");
	sandbox_write_text(lab->box, "wide-batch",
			   "begin\n-p a volume create x 1000\n-p b volume create y 1000\n"
			   "-p a volume rename v u\n-p b volume delete w\ncommit\n");
}

static void import_first(struct console *console, const struct drill *drill, uint64_t seed)
{
	const bool encrypts =
		drill->is_about_keys ||
		(checksum(drill->name, strlen(drill->name)) + seed) % ENCRYPTED_DRILLS_ONE_IN == 0;

	setenv("MRAID_KEY_FILE", "key", 1);
	console_run(console, encrypts ? "-p a import v old --encrypt; -p b import w small --encrypt"
				      : "-p a import v old; -p b import w small");
	if (drill->is_about_keys)
		setenv("MRAID_KEY_FILE", "no-such-key", 1);
}

static struct rehearsal *prepare(struct lab *lab, const struct drill *drill, uint64_t seed)
{
	struct rehearsal *rehearsal = memory_allocate(1, sizeof(*rehearsal));

	*rehearsal = (struct rehearsal){ .drill = drill };
	trial_reset(lab, seed);
	sites_create(lab, 0);
	write_files(lab);
	console_open(&rehearsal->console, lab);
	import_first(&rehearsal->console, drill, seed);
	console_run(&rehearsal->console, drill->setup);
	rehearsal->console.slow = drill->slow;
	rehearsal->states[0] = observe(rehearsal);
	for (size_t i = 0; i < DRILL_STEPS_MAX && drill->steps[i]; i++) {
		rehearsal->states[++rehearsal->last] = rehearsal->states[i];
		facts_change(&rehearsal->states[i + 1], drill->steps[i]);
	}
	return rehearsal;
}

static void finish(struct rehearsal *rehearsal)
{
	console_close(&rehearsal->console);
	free(rehearsal);
}

static bool is_detour(const struct rehearsal *rehearsal, const struct facts *found)
{
	for (size_t i = 0; i < ARRAY_SIZE(rehearsal->drill->detours); i++) {
		struct facts detour = rehearsal->states[0];

		facts_change(&detour, rehearsal->drill->detours[i]);
		if (rehearsal->drill->detours[i] && facts_are_equal(&detour, found))
			return true;
	}
	return false;
}

/* Which state the pools are in, of those from `first` on. */
static size_t locate(const struct rehearsal *rehearsal, const struct facts *found, size_t first,
		     bool may_detour)
{
	for (size_t i = rehearsal->last + 1; i-- > first;)
		if (facts_are_equal(&rehearsal->states[i], found))
			return i;
	if (may_detour && is_detour(rehearsal, found))
		return DETOUR;
	fail_msg("the pools are in no state after step %zu; from the start they changed by \"%s\"",
		 first, facts_difference(&rehearsal->states[0], found).text);
}

static size_t assert_state(const struct rehearsal *rehearsal, size_t first, bool may_detour)
{
	const struct facts found = observe(rehearsal);

	return locate(rehearsal, &found, first, may_detour);
}

static void resume(struct rehearsal *rehearsal, size_t state)
{
	const struct drill *drill = rehearsal->drill;

	if (state == rehearsal->last || drill->is_abandoned)
		return;
	if (drill->resume && state > 0)
		console_run(&rehearsal->console, drill->resume);
	else
		console_expect(&rehearsal->console, drill->command, drill->status);
}

static void assert_recovers(struct rehearsal *rehearsal, size_t state)
{
	struct facts expected = rehearsal->states[rehearsal->last];

	resume(rehearsal, state);
	console_run(&rehearsal->console, rehearsal->drill->sequel);
	facts_change(&expected, rehearsal->drill->outcome);
	const struct facts found = observe(rehearsal);

	if (!facts_are_equal(&expected, &found))
		fail_msg("resumed after step %zu, the outcome is off by \"%s\"", state,
			 facts_difference(&expected, &found).text);
}

static void lose_drives(struct lab *lab, const char *pool, unsigned count, struct random *random)
{
	while (count > 0) {
		struct memory_drive *drive =
			lab_drive(lab, pool, (unsigned)random_below(random, SITE_DRIVES));

		count -= !drive->absent;
		drive->absent = true;
	}
}

static void assert_survives(struct rehearsal *rehearsal, size_t first, struct random *random)
{
	struct lab *lab = rehearsal->console.lab;

	lose_drives(lab, "a", 2, random);
	lose_drives(lab, "b", 1, random);
	assert_state(rehearsal, first, false);
	site_set_absent(lab, "a", false);
	site_set_absent(lab, "b", false);
}

static size_t cut_again(struct rehearsal *rehearsal, size_t state, struct random *random)
{
	struct lab *lab = rehearsal->console.lab;

	memory_start_log(lab->memory);
	resume(rehearsal, state);
	if (lab->memory->log_length == 0)
		return state;
	explorer_cut_at(lab, random_below(random, lab->memory->log_length + 1), random);
	rehearsal->second_cuts++;
	return assert_state(rehearsal, state, true);
}

static void verify_cut(struct lab *lab, struct crash *crash, void *context)
{
	struct rehearsal *rehearsal = context;
	const size_t first = crash->acknowledged ? rehearsal->last : 0;
	const uint64_t mishap = random_below(&crash->random, 4);
	size_t state = assert_state(rehearsal, first, false);

	rehearsal->seen |= BIT(state);
	if (mishap == 0 && !rehearsal->drill->on_drives)
		assert_survives(rehearsal, first, &crash->random);
	if (mishap == 1)
		state = cut_again(rehearsal, state, &crash->random);
	assert_recovers(rehearsal, state);
}

static uint64_t cut_one(struct lab *lab, const struct drill *drill, uint64_t seed)
{
	if (!trial_begin(seed, "%s/", drill->name))
		return 0;
	struct rehearsal *rehearsal = prepare(lab, drill, seed);
	struct explorer explorer = explorer_begin(lab, drill->name, seed);

	console_expect(&rehearsal->console, drill->command, drill->status);
	explorer_acknowledge(&explorer);
	explorer.one_in = trial_one_in(STATES_ONE_IN);
	uint64_t states = explorer_run(&explorer, CUT_KINDS, verify_cut, rehearsal);

	/* A step that no cut can show would only make the drill more lenient. */
	if (explorer.one_in == 1 && !trial_is_replay())
		assert_int_equal(rehearsal->seen, LOW_BITS(rehearsal->last + 1));
	states += rehearsal->second_cuts;
	finish(rehearsal);
	return states;
}

/* A fault may also suspend a pair, in any state. That loses nothing, but leaves work to resume. */
static size_t locate_after_fault(const struct rehearsal *rehearsal, size_t first)
{
	const struct facts found = observe(rehearsal);

	for (size_t i = first; i <= rehearsal->last; i++)
		if (facts_are_suspended_from(&rehearsal->states[i], &found))
			return DETOUR;
	return locate(rehearsal, &found, first, true);
}

static void judge(const struct rehearsal *rehearsal, const struct drill_fault *fault, int status)
{
	const char *errors = rehearsal->console.terminal.errors;

	if (status == rehearsal->drill->status)
		return;
	if (!rehearsal->console.struck || fault->is_harmless || status == STATUS_DONE ||
	    (fault->cause && status != STATUS_FAILED))
		fail_msg("it ended with %d: %s", status, errors);
	assert_string_not_equal(errors, "");
	if (fault->cause)
		assert_contains(errors, fault->cause);
}

/* Returns whether a call was failed. */
static bool try_once(struct rehearsal *rehearsal, const struct drill_fault *fault, uint64_t after)
{
	const struct drill *drill = rehearsal->drill;
	struct console *console = &rehearsal->console;
	struct lab *lab = console->lab;
	size_t state;

	memory_start_log(lab->memory);
	console->saboteur = fault->saboteur;
	console->after = after;
	console->warning_count = 0;
	const int status = console_try(console, drill->command);

	console->saboteur = NULL;
	assert_int_equal(lab->memory->backends, 0);
	judge(rehearsal, fault, status);
	lab_replace_memory(lab, memory_cut(lab->memory, lab->memory->log_length, CUT_DROP, 0));
	if (status != STATUS_DONE)
		state = locate_after_fault(rehearsal, 0);
	else if (console->warning_count > 0)
		state = locate_after_fault(rehearsal, rehearsal->last - drill->optional_steps);
	else
		state = assert_state(rehearsal, rehearsal->last, false);
	assert_recovers(rehearsal, state);
	return console->struck;
}

void drill_sweep(const struct drill_test *test, uint64_t seed, const struct drill_fault *fault)
{
	struct lab *lab = test->lab;
	const struct drill *drill = test->drill;
	const struct saboteur *saboteur = fault->saboteur;

	if ((test->number + seed) % trial_one_in(SWEPT_DRILLS_ONE_IN) != 0 ||
	    !trial_begin(seed, "%s/%s/", drill->name, saboteur->name))
		return;
	struct rehearsal *rehearsal = prepare(lab, drill, seed);
	struct memory *prepared = memory_copy(lab->memory);
	const uint64_t now_us = lab->clock.now_us;
	const unsigned stride = trial_one_in(fault->one_in);
	bool more = true;

	rehearsal->console.takes_degraded = true;
	for (uint64_t after = random_below(&lab->env->random, stride); more; after += stride) {
		if (!trial_begin(seed, "%s/%s/%" PRIu64 "/", drill->name, saboteur->name, after))
			continue;
		lab_replace_memory(lab, memory_copy(prepared));
		lab->clock.now_us = now_us;
		random_seed(&lab->env->random, ~seed);
		more = try_once(rehearsal, fault, after) && !trial_is_exactly_asked();
		trial_end();
	}
	memory_destroy(prepared);
	finish(rehearsal);
}

static int setup(void **state)
{
	struct drill_test *test = *state;
	void *lab = NULL;
	const int result = lab_setup(&lab);

	test->lab = lab;
	return result;
}

static int teardown(void **state)
{
	void *lab = ((struct drill_test *)*state)->lab;

	return trial_teardown(&lab);
}

int drills_run(const char *group, const struct drills *drills, CMUnitTestFunction test)
{
	SCOPED_FREE struct CMUnitTest *tests = memory_allocate(drills->count, sizeof(*tests));
	SCOPED_FREE struct drill_test *states = memory_allocate(drills->count, sizeof(*states));

	for (size_t i = 0; i < drills->count; i++) {
		states[i] = (struct drill_test){ .drill = &drills->items[i], .number = i };
		tests[i] = (struct CMUnitTest){ .name = drills->items[i].name,
						.test_func = test,
						.setup_func = setup,
						.teardown_func = teardown,
						.initial_state = &states[i] };
	}
	return _cmocka_run_group_tests(group, tests, drills->count, NULL, NULL);
}

static uint64_t states_verified;

static void cut_everywhere(void **state)
{
	const struct drill_test *test = *state;

	for_each_seed(seed)
		states_verified += cut_one(test->lab, test->drill, seed);
}

int drills_cut(const char *group, const struct drills *drills)
{
	const int failed = drills_run(group, drills, cut_everywhere);

	print_message("# %" PRIu64 " crash states\n", states_verified);
	return failed > 0;
}
