/*
 * The commands that make a pool, or choose its history, with the power cut at every point.
 *
 * Link with: -Wl,--wrap=discover,--wrap=new_drives_check
 */
#include <inttypes.h>
#include <unistd.h>

#include "support/console.h"
#include "support/explorer.h"
#include "support/facts.h"
#include "support/sites.h"

#define STATES_ONE_IN 7U
#define DRIVES " mem://a/0 mem://a/1 mem://a/2 mem://a/3"
#define CREATE "create a --layout 2+2 --spares 0 --chunk-size 4k --extent-size 1M" DRIVES
#define ASSEMBLE "assemble a" DRIVES

static uint64_t states;

struct bench {
	struct console console;
	/* The directory's "id" before the command. It is written last, and no cut undoes it. */
	char id[UUID_TEXT_SIZE + 1];
};

/* `volumes` is changes to the facts of two empty pools. */
static bool holds(struct lab *lab, const char *volumes)
{
	const struct facts found = facts_observe(lab, false);
	struct facts expected = { 0 };

	facts_change(&expected, volumes);
	return facts_are_equal(&expected, &found);
}

static void assert_takes_data(struct console *console)
{
	assert_true(holds(console->lab, ""));
	console_run(console, "-p a import v new; -p a rebuild; -p a scrub");
	assert_true(holds(console->lab, "a/v=new"));
}

static void put_directory_back(struct lab *lab, const struct bench *bench)
{
	unlink("a/id");
	unlink("a/drives");
	if (!bench->id[0])
		return;
	sandbox_write_text(lab->box, "a/id", bench->id);
	lab_list_drives(lab, "a");
}

static void repeat_create(struct console *console)
{
	if (console_try(console, CREATE) != STATUS_DONE) {
		assert_contains(console->terminal.errors, "repeat with --allow erase");
		console_run(console, CREATE " --force");
	}
}

static void verify_create(struct lab *lab, struct crash *crash, void *context)
{
	struct bench *bench = context;
	struct console *console = &bench->console;

	put_directory_back(lab, bench);
	if (crash->acknowledged)
		console_run(console, ASSEMBLE " --force");
	else if (random_below(&crash->random, 2) || console_try(console, ASSEMBLE) != STATUS_DONE)
		repeat_create(console);
	assert_takes_data(console);
}

/* What is left of the pool that is being erased may be out of reach, but is never wrong. */
static void verify_erase(struct lab *lab, struct crash *crash, void *context)
{
	struct bench *bench = context;
	struct console *console = &bench->console;

	put_directory_back(lab, bench);
	if (console_try(console, "-p a --read-only export v /dev/null") == STATUS_DONE) {
		assert_false(crash->acknowledged);
		assert_true(holds(lab, "a/v=old"));
	}
	console_run(console, crash->acknowledged ? ASSEMBLE " --force" : CREATE " --force");
	assert_takes_data(console);
}

static void set_half_absent(struct lab *lab, unsigned half, bool absent)
{
	for (unsigned i = 0; i < SITE_DRIVES / 2; i++)
		lab_drive(lab, "a", half * SITE_DRIVES / 2 + i)->absent = absent;
}

static void prepare_blank(struct bench *bench)
{
	for (unsigned i = 0; i < SITE_DRIVES; i++)
		lab_add_drive(bench->console.lab, "a", 12 * MIB);
}

static void prepare_used(struct bench *bench)
{
	prepare_blank(bench);
	console_run(&bench->console, CREATE "; -p a import v old");
	sandbox_read_at(bench->console.lab->box, "a/id", bench->id, UUID_TEXT_SIZE, 0);
}

static void prepare_rivals(struct bench *bench)
{
	static const char *const imports[] = { "-p a import v new --replace --force",
					       "-p a import v small --replace --force" };

	prepare_used(bench);
	for (unsigned half = 0; half < 2; half++) {
		set_half_absent(bench->console.lab, 1 - half, true);
		console_run(&bench->console, imports[half]);
		set_half_absent(bench->console.lab, 1 - half, false);
	}
}

/* While the two histories still conflict, the admin may also change their mind. */
static void verify_keep(struct lab *lab, struct crash *crash, void *context)
{
	struct console *console = &((struct bench *)context)->console;
	const char *kept = "a/v=small a/v@undo=old";

	if (console_try(console, "-p a --read-only export v /dev/null") != STATUS_DONE) {
		const bool reconsiders = random_below(&crash->random, 2);

		assert_false(crash->acknowledged);
		assert_contains(console->terminal.errors, "--keep");
		console_run(console, reconsiders ? ASSEMBLE " --keep d0" : ASSEMBLE " --keep d3");
		/* Unless d0 itself had already come over to the other side. */
		if (reconsiders && holds(lab, "a/v=new a/v@undo=old"))
			kept = "a/v=new a/v@undo=old";
	}
	assert_true(holds(lab, kept));
	console_run(console, "-p a rebuild");
	for (unsigned half = 0; half < 2; half++) {
		set_half_absent(lab, half, true);
		assert_true(holds(lab, kept));
		set_half_absent(lab, half, false);
	}
}

static void explore(struct lab *lab, const char *name, void (*prepare)(struct bench *bench),
		    const char *command, verify_fn *verify)
{
	for_each_seed(seed) {
		struct bench bench = { 0 };

		if (!trial_begin(seed, "%s/", name))
			continue;
		trial_reset(lab, seed);
		lab_create(lab, "b", (struct lab_shape){ .drives = 2, .k = 1, .m = 1 });
		facts_write_files(lab);
		console_open(&bench.console, lab);
		put_directory_back(lab, &bench);
		prepare(&bench);
		struct explorer explorer = explorer_begin(lab, name, seed);

		console_run(&bench.console, command);
		explorer_acknowledge(&explorer);
		explorer.one_in = trial_one_in(STATES_ONE_IN);
		states += explorer_run(&explorer, CUT_KINDS, verify, &bench);
		console_close(&bench.console);
	}
}

static void a_cut_create_leaves_an_empty_pool_or_can_be_repeated(void **state)
{
	explore(*state, "create", prepare_blank, CREATE, verify_create);
}

static void a_cut_create_over_a_pool_can_be_repeated(void **state)
{
	explore(*state, "erase", prepare_used, CREATE " --force", verify_erase);
}

static void a_cut_choice_of_history_leaves_both_or_the_one_chosen(void **state)
{
	explore(*state, "keep", prepare_rivals, ASSEMBLE " --keep d3", verify_keep);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		trial_test(a_cut_create_leaves_an_empty_pool_or_can_be_repeated),
		trial_test(a_cut_create_over_a_pool_can_be_repeated),
		trial_test(a_cut_choice_of_history_leaves_both_or_the_one_chosen),
	};
	const int failed = cmocka_run_group_tests(tests, NULL, NULL);

	print_message("# %" PRIu64 " crash states\n", states);
	return failed > 0;
}
