#include "support/life.h"

#include <inttypes.h>
#include <stdlib.h>

#include "support/life_fibers.h"
#include "support/life_hook.h"
#include "support/life_judge.h"
#include "support/life_server.h"
#include "support/life_world.h"
#include "support/trial.h"

/* The judge's pool directory. It has a lock of its own, and the list of drives of the real one. */
#define COPY_DIRECTORY "copy"
#define LINE_SIZE 1000
#define DRIVE_DEPTH 2

static void create_pool(struct life *life, unsigned drives)
{
	static const uint64_t chunks[] = { 4 * KIB, 16 * KIB, 64 * KIB, 64 * KIB };
	char list[LINE_SIZE] = "";
	char line[LINE_SIZE];

	life->chunk_bytes = chunks[life_below(life, ARRAY_SIZE(chunks))];
	life->drive_bytes = (13 + life_below(life, 48 / drives)) * MIB;
	for (unsigned i = 0; i < drives; i++)
		format_text(list + strlen(list), sizeof(list) - strlen(list), " %s",
			    world_plug_in(life)->location);
	format_text(line, sizeof(line), "create " LIFE_POOL " --chunk-size %" PRIu64 "%s",
		    life->chunk_bytes, list);
	if (life_run(life, line) != STATUS_DONE ||
	    life_command(life, "-q set hook " HOOK_PROGRAM) != STATUS_DONE)
		life_fail(life, "the pool cannot be created: %s", life_errors(life));
	judge_mishap(life);
}

struct life *life_begin(struct lab *lab, uint64_t seed, unsigned drives, const char *nightly,
			struct life_totals *tally)
{
	struct life *life = calloc(1, sizeof(*life));

	assert_non_null(life);
	life->lab = lab;
	life->nightly = nightly;
	life->tally = tally;
	story_open(&life->story, &lab->clock, trial_is_exactly_asked());
	random_seed(&life->random, seed);
	trial_reset(lab, random_next(&life->random));
	lab->memory->depth = DRIVE_DEPTH;
	fibers_use(&lab->clock);
	assert_int_equal(env_init(&life->copy_env, false), 0);
	random_seed(&life->copy_env.random, seed);
	fake_clock_init(&life->copy_clock);
	life->copy_env.clock = &life->copy_clock.clock;
	content_init(&life->content, &life->random);
	sandbox_run(lab->box, "rm -rf " LIFE_POOL " " COPY_DIRECTORY " && mkdir " COPY_DIRECTORY
			      " && ln -s ../" LIFE_POOL "/drives " COPY_DIRECTORY);
	console_open(&life->console, lab);
	create_pool(life, drives);
	return life;
}

void life_end(struct life *life)
{
	server_stop(life);
	fibers_finish();
	console_close(&life->console);
	memory_destroy(life->snapshot);
	content_free(&life->content);
	env_destroy(&life->copy_env);
	story_close(&life->story);
	free(life);
}

const char *life_errors(const struct life *life)
{
	return life->console.terminal.errors ? life->console.terminal.errors : "";
}

/* Long work that leaves the volumes' content to their client. */
static bool suits_a_job(const char *line)
{
	static const char *const commands[] = { " scrub",	 " rebuild",   " drive replace",
						" drive remove", " rebalance", " care",
						" compact",	 " reshape" };

	for (size_t i = 0; i < ARRAY_SIZE(commands) && !strstr(line, "--allow"); i++)
		if (strstr(line, commands[i]))
			return true;
	return false;
}

int life_run(struct life *life, const char *line)
{
	server_stop(life);
	const bool is_job = life->is_served && suits_a_job(line) && !life->world.is_beyond_margin &&
			    life_one_in(life, 2) && server_start(life);

	if (life_has_failed(life))
		return STATUS_FAILED;
	const int status = is_job ? server_run_job(life, line) : console_try(&life->console, line);
	const struct terminal *terminal = &life->console.terminal;
	const bool is_routine = strstr(line, " -q ") || strstr(line, " --quiet ");

	life->tally->commands++;
	if (!is_routine || status != STATUS_DONE || terminal->output[0] || terminal->errors[0])
		life_tell(life, "mraid %s -> %d %s%s", line, status, terminal->errors,
			  terminal->output);
	content_note_losses(&life->content, terminal->output);
	server_stop(life);
	return status;
}

int life_command(struct life *life, const char *format, ...)
{
	char line[LINE_SIZE] = "-p " LIFE_POOL " ";
	const size_t used = strlen(line);
	va_list arguments;

	va_start(arguments, format);
	assert_true(vsnprintf(line + used, sizeof(line) - used, format, arguments) > 0);
	va_end(arguments);
	return life_run(life, line);
}

uint64_t life_date_ms(const struct life *life)
{
	return env_wall_ms(life->lab->env) - (uint64_t)life->lab->clock.wall_error_ms;
}

struct memory *life_copy_drives(struct life *life)
{
	struct memory *copy = memory_copy(life->lab->memory);

	copy->clock = &life->copy_clock.clock;
	for_each_bit(index, life->world.dead)
		copy->drives[index].absent = true;
	return copy;
}

int life_open_copy(struct life *life, struct memory *copy, enum open_mode mode, struct pool **pool)
{
	const struct open_options options = {
		.mode = mode, .hooks = { .backend = memory_backend, .context = copy }
	};

	life->copy_clock.now_us = life->lab->clock.now_us;
	*pool = NULL;
	return pool_open(&life->copy_env, COPY_DIRECTORY, &options, pool);
}

uint64_t life_pick(struct life *life, uint64_t set)
{
	for (uint64_t skipped = set ? life_below(life, count_bits(set)) : 0; skipped > 0; skipped--)
		set &= set - 1;
	return set & -set;
}
