/*
 * Jobs beside a client. A seed makes each job pause between its steps, for writes, trims and aborts
 * of the pool. The job must come out as it would have alone, and a power cut anywhere must leave
 * every flushed write, with the redundancy that the pool claims.
 *
 * Link with: -Wl,--wrap=discover,--wrap=new_drives_check
 */
#include <inttypes.h>
#include <stdlib.h>

#include "repair/health.h"
#include "repair/scrub.h"
#include "serve/blockdev_state.h"
#include "support/explorer.h"
#include "support/interleave.h"
#include "support/sites.h"
#include "volume/read.h"

#define DRIVES 6U
#define STRIPE_BYTES (8 * KIB)
/* Most of one RAID extent, and a little more than a step of a sync. */
#define SMALL_BYTES (200 * STRIPE_BYTES)
#define LARGE_BYTES (9 * MIB)
#define OTHER_BYTES MIB
#define INTERLUDES_MAX 10U

struct job_case {
	const char *name;
	const char *setup;
	const char *line;
	/* What must hold of the served volume as it was when the job began: a file, or in pool b.
	 */
	const char *file;
	const char *copy;
	/* Run afterwards, with no server, to make that file. */
	const char *sequel;
	/* The volume that the job makes of the file "other". */
	const char *made;
	bool is_large;
	bool has_rot;
};

static const struct job_case cases[] = {
	{ "copy-extent", .line = "-p a copy-extent %s" },
	{ "rebuild", .setup = "-p a drive kill %.2s", .line = "-p a rebuild" },
	{ "replace", .line = "-p a drive replace %.2s mem://a/6" },
	{ "remove", .line = "-p a drive remove %.2s" },
	{ "scrub", .line = "-p a scrub", .has_rot = true },
	{ "import", .line = "-p a import made other", .made = "made" },
	{ "export", .line = "-p a export v out", .file = "out" },
	{ "backup", .line = "-p a backup saved v", .sequel = "-p b restore saved", .copy = "v" },
	{ "sync", .setup = "-p a mirror pair v --to b --as r", .line = "-p a mirror sync",
	  .copy = "r", .is_large = true },
	{ "clone", .setup = "-p a clone push v --to b --as c", .line = "-p a clone run",
	  .copy = "c", .is_large = true },
};

struct run_of_case {
	const struct job_case *job;
	struct lab *lab;
	struct console console;
	struct random random;
	struct explorer explorer;
	struct blockdevs *devices;
	size_t size_bytes;
	/* The served volume at first, and after each flush. */
	uint8_t *states[INTERLUDES_MAX + 1];
	unsigned flushes;
};

static uint64_t crash_states;

static void change(struct run_of_case *run, uint8_t *state, bool trims)
{
	struct blockdev *device = blockdevs_at(run->devices, 0);
	const uint64_t stripes = SMALL_BYTES / STRIPE_BYTES;
	/* A trim now and then takes everything, so that an extent goes from under the job. */
	const bool takes_all = trims && random_below(&run->random, 6) == 0;
	const uint64_t first = takes_all ? 0 : random_below(&run->random, stripes - 24);
	const uint64_t offset = (run->size_bytes - SMALL_BYTES) * random_below(&run->random, 2) +
				first * STRIPE_BYTES;
	const size_t length =
		(takes_all ? stripes : 1 + random_below(&run->random, 24)) * STRIPE_BYTES -
		(trims ? 0 : 1000);

	if (trims)
		memset(state + offset, 0, length);
	else
		random_fill(&run->random, state + offset, length);
	assert_ok(run->lab, trims ? blockdev_zero(device, offset, length)
				  : blockdev_write(device, offset, state + offset, length));
}

/* As after another job's failure, which takes back whatever is not committed. */
static void abort_pool(struct blockdevs *devices)
{
	struct writer writer;

	blockdevs_enter(devices);
	writer_begin(devices, &writer);
	blockdevs_undo(devices);
	writer_end(devices, &writer);
	blockdevs_leave(devices);
}

/* Holes and data have a commit each, so one flush takes one kind. */
static void interlude(void *context)
{
	struct run_of_case *run = context;
	struct blockdev *device = blockdevs_at(run->devices, 0);
	const bool trims = run->flushes > 2 && random_below(&run->random, 4) == 0;
	SCOPED_FREE uint8_t *found = memory_allocate(run->size_bytes, 1);
	uint8_t *state = memory_allocate(run->size_bytes, 1);

	if (random_below(&run->random, 3) == 0)
		abort_pool(run->devices);
	memcpy(state, run->states[run->flushes], run->size_bytes);
	run->states[++run->flushes] = state;
	change(run, state, trims);
	change(run, state, trims);
	assert_ok(run->lab, blockdev_flush(device));
	explorer_acknowledge(&run->explorer);
	assert_ok(run->lab, blockdev_read(device, 0, found, run->size_bytes));
	assert_memory_equal(found, state, run->size_bytes);
}

/* Gives the name of a member of the served volume's first extent. */
static struct short_text prepare_pools(struct run_of_case *run, uint64_t seed)
{
	struct lab *lab = run->lab;
	SCOPED_FREE uint8_t *other = lab_bytes(seed + 1, OTHER_BYTES);
	struct short_text member;
	struct map_entry entry;

	lab_create(lab, "a", (struct lab_shape){ .drives = DRIVES, .drive_bytes = 16 * MIB });
	lab_create(lab, "b", (struct lab_shape){ .drives = 4, .k = 3, .m = 1 });
	lab_add_drive(lab, "a", 16 * MIB);
	sandbox_write_at(lab->box, "other", other, OTHER_BYTES, 0);
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);

	run->states[0] = lab_bytes(seed, run->size_bytes);
	assert_ok(lab, lab_write(pool, "v", 0, run->states[0], run->size_bytes));
	assert_ok(lab, volume_get_stripe(pool, lab_volume(lab, pool, "v"), 150, &entry));
	if (run->job->has_rot)
		lab_corrupt_chunk(lab, pool, entry.row, 3);
	const struct member place =
		mapping_extent_of_row(pool->store->mapping, entry.row)->members[seed % 4];

	format_text(member.text, sizeof(member.text), "d%u:%" PRIu32, place.drive, place.extent);
	upkeep_finish(pool, 0);
	return member;
}

/* A pattern has one %s at most, for the member or its drive. */
static struct phrase line_of(const char *pattern, const char *member)
{
	const char *mark = strchr(pattern, '%');
	const bool is_drive = mark && mark[1] == '.';
	struct phrase line;

	format_text(line.text, sizeof(line.text), "%.*s%.*s%s", (int)strcspn(pattern, "%"), pattern,
		    mark ? (int)strcspn(member, is_drive ? ":" : "") : 0, member,
		    mark ? strchr(mark, 's') + 1 : "");
	return line;
}

static void run_job(struct run_of_case *run, uint64_t seed, const char *line)
{
	struct lab *lab = run->lab;
	struct interleaving plan = { .console = &run->console,
				     .random = &run->random,
				     .one_in = 1,
				     .interludes_max = INTERLUDES_MAX,
				     .interlude = interlude,
				     .context = run };
	struct host host;

	run->explorer = explorer_begin(lab, run->job->name, seed);
	site_open(lab, "a", &host);
	assert_ok(lab, blockdevs_create(&host, BLOCKDEV_CACHE_BYTES_DEFAULT, &run->devices));
	assert_ok(lab, blockdevs_add(run->devices, "v"));
	plan.devices = run->devices;
	if (interleave(&plan, line) != STATUS_DONE)
		fail_msg("%s: %s", line, run->console.terminal.errors);
	assert_true(plan.interludes > 0);
	assert_ok(lab, blockdevs_stop(run->devices));
	blockdevs_destroy(run->devices);
	host_close(&host, 0);
}

static bool holds(struct run_of_case *run, struct pool *pool, unsigned flushes)
{
	SCOPED_FREE uint8_t *found = memory_allocate(run->size_bytes, 1);

	assert_ok(run->lab,
		  volume_read(pool, lab_volume(run->lab, pool, "v"), 0, run->size_bytes, found));
	return flushes <= run->flushes && memcmp(found, run->states[flushes], run->size_bytes) == 0;
}

static void assert_made(const struct run_of_case *run, struct pool *pool, bool may_be_absent)
{
	SCOPED_FREE uint8_t *other = memory_allocate(OTHER_BYTES, 1);
	struct volume *volume = NULL;

	if (run->job->made)
		assert_ok(run->lab, volume_lookup(pool, run->job->made, &volume));
	if (!run->job->made || (!volume && may_be_absent))
		return;
	sandbox_read_at(run->lab->box, "other", other, OTHER_BYTES, 0);
	lab_assert_content(run->lab, pool, run->job->made, other, OTHER_BYTES);
}

/* Takes away as many drives as the pool says that it can lose. */
static void verify(struct lab *lab, struct crash *crash, void *context)
{
	struct run_of_case *run = context;
	struct health health;

	lab_list_drives(lab, "a");
	struct pool *pool = lab_open(lab, "a", OPEN_READ);

	site_check(lab, pool);
	assert_ok(lab, health_assess_pool(pool, &health));
	pool_close(pool);
	for (unsigned i = 0; i + run->job->has_rot < health.can_lose; i++)
		lab_drive(lab, "a", (unsigned)random_below(&crash->random, DRIVES + 1))->absent =
			true;
	pool = lab_open(lab, "a", OPEN_READ);
	assert_true(holds(run, pool, crash->acknowledged) ||
		    holds(run, pool, crash->acknowledged + 1));
	assert_made(run, pool, true);
	pool_close(pool);
}

/* A chunk that a move left behind would be found and repaired here. */
static void assert_whole(struct run_of_case *run)
{
	struct lab *lab = run->lab;
	struct pool *pool = lab_open(lab, "a", OPEN_WRITE);
	struct scrub_report report;
	struct health health;
	struct volume *volume = NULL;
	uint64_t rows = 0;

	assert_ok(lab, scrub_run(pool, &(struct scrub_plan){ .drive = NO_DRIVE }, &report));
	assert_true(report.complete);
	assert_int_equal(report.findings.repaired_chunks + report.findings.unrepaired_chunks, 0);
	assert_ok(lab, health_assess_pool(pool, &health));
	assert_int_equal(health.can_lose, 2);
	assert_true(holds(run, pool, run->flushes));
	assert_made(run, pool, false);
	while (volume_next(pool, &volume) == 0 && volume)
		rows += volume->used_stripes;
	assert_int_equal(pool->store->mapping->live_rows, rows);
	site_check(lab, pool);
	upkeep_finish(pool, 0);
}

static void assert_copy(struct run_of_case *run, const uint8_t *state)
{
	struct pool *pool = lab_open(run->lab, "b", OPEN_READ);

	lab_assert_content(run->lab, pool, run->job->copy, state, run->size_bytes);
	site_check(run->lab, pool);
	pool_close(pool);
}

static void assert_instant(struct run_of_case *run)
{
	SCOPED_FREE uint8_t *found = memory_allocate(run->size_bytes, 1);

	console_run(&run->console, run->job->sequel);
	if (run->job->file) {
		sandbox_read_at(run->lab->box, run->job->file, found, run->size_bytes, 0);
		assert_memory_equal(found, run->states[0], run->size_bytes);
	}
	if (run->job->copy)
		assert_copy(run, run->states[0]);
	if (strcmp(run->job->name, "sync") != 0)
		return;
	console_run(&run->console, run->job->line);
	assert_copy(run, run->states[run->flushes]);
}

static void play(struct lab *lab, const struct job_case *job, uint64_t seed)
{
	struct run_of_case run = { .job = job,
				   .lab = lab,
				   .size_bytes = job->is_large ? LARGE_BYTES : SMALL_BYTES };

	trial_reset(lab, seed);
	sandbox_run(lab->box, "rm -rf a b out saved");
	random_seed(&run.random, seed);
	console_open(&run.console, lab);
	const struct short_text member = prepare_pools(&run, seed);

	console_run(&run.console, job->setup ? line_of(job->setup, member.text).text : NULL);
	run_job(&run, seed, line_of(job->line, member.text).text);
	run.explorer.one_in = trial_one_in(job->is_large ? 60 : 12);
	crash_states += explorer_run(&run.explorer, 1, verify, &run);
	if (trial_begin(seed, "%s/end", job->name)) {
		lab_list_drives(lab, "a");
		assert_whole(&run);
		assert_instant(&run);
		trial_end();
	}
	console_close(&run.console);
	for (unsigned i = 0; i <= run.flushes; i++)
		free(run.states[i]);
}

static void jobs_take_turns_with_a_client(void **state)
{
	for_each_seed(seed)
		for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
			if (trial_begin(seed, "%s/", cases[i].name))
				play(*state, &cases[i], seed);
	print_message("# %" PRIu64 " crash states\n", crash_states);
}

int main(void)
{
	const struct CMUnitTest tests[] = { trial_test(jobs_take_turns_with_a_client) };

	return cmocka_run_group_tests(tests, NULL, NULL);
}
