#include "support/console.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/words.h"
#include "commands.h"
#include "common/pools.h"
#include "serve/blockdev.h"
#include "store/new_drives.h"
#include "support/sites.h"

#define SCRIPT_SIZE 1024

static struct lab *wired_lab;

__typeof__(discover) __real_discover, __wrap_discover;
__typeof__(new_drives_check) __real_new_drives_check, __wrap_new_drives_check;

int __wrap_discover(struct discovery *discovery, const struct locations *locations,
		    enum drive_access access, const struct store_hooks *hooks)
{
	const struct store_hooks wired = lab_options(wired_lab, OPEN_WRITE).hooks;

	return __real_discover(discovery, locations, access, hooks->backend ? hooks : &wired);
}

int __wrap_new_drives_check(struct env *env, const struct locations *given, struct store *store,
			    const struct store_hooks *hooks, struct new_drives *new_drives)
{
	const struct store_hooks wired = lab_options(wired_lab, OPEN_WRITE).hooks;

	return __real_new_drives_check(env, given, store, hooks->backend ? hooks : &wired,
				       new_drives);
}

static void on_warning(void *context, const char *message)
{
	struct console *console = context;
	const struct observer *observer = &console->terminal_env->observer;

	console->warning_count++;
	observer->warning(observer->context, message);
}

static void on_progress(void *context, const char *activity, uint64_t done, uint64_t total)
{
	struct console *console = context;

	if (console->slow && activity)
		console->lab->clock.now_us += 3 * US_PER_S;
}

void console_open(struct console *console, struct lab *lab)
{
	*console = (struct console){ .lab = lab,
				     .lab_observer = lab->env->observer,
				     .outer_directory = open(".", O_RDONLY | O_CLOEXEC) };
	terminal_open(&console->terminal, &mraid_command);
	console->terminal_env = console->terminal.cli.env;
	console->terminal.cli.env = lab->env;
	console->terminal.cli.hooks = pool_hooks;
	lab->env->observer = (struct observer){ on_warning, on_progress, console };
	wired_lab = lab;
	assert_int_equal(chdir(lab->box->directory), 0);
}

void console_close(struct console *console)
{
	console->lab->env->observer = console->lab_observer;
	console->terminal.cli.env = console->terminal_env;
	terminal_close(&console->terminal);
	assert_int_equal(fchdir(console->outer_directory), 0);
	close(console->outer_directory);
}

static void arm(struct console *console)
{
	if (console->saboteur)
		console->saboteur->arm(console->saboteur, console->lab, console->after);
}

static void disarm(struct console *console)
{
	if (console->saboteur)
		console->struck = console->saboteur->disarm(console->lab);
}

static int run_command(struct console *console, const char *line)
{
	struct words words;
	char whole[SCRIPT_SIZE];

	format_text(whole, sizeof(whole), "mraid %s", line);
	assert_ok(console->lab, words_split(console->lab->env, whole, &words));
	arm(console);
	const int status = terminal_run_words(&console->terminal, &words);

	disarm(console);
	words_free(&words);
	return console->takes_degraded && status == STATUS_DEGRADED ? STATUS_DONE : status;
}

static int write_and_flush(struct host *host, const char *volume, struct range range,
			   const void *data)
{
	struct blockdevs *set = NULL;
	int err = blockdevs_create(host, BLOCKDEV_CACHE_BYTES_DEFAULT, &set);

	if (!err)
		err = blockdevs_add(set, volume);
	if (!err)
		err = blockdev_write(blockdevs_at(set, 0), range.offset_bytes, data,
				     range.length_bytes);
	if (!err)
		err = blockdev_flush(blockdevs_at(set, 0));
	blockdevs_destroy(set);
	return err;
}

static int serve(struct console *console, char *rest)
{
	struct lab *lab = console->lab;
	const struct open_options options = lab_options(lab, OPEN_WRITE);
	const char *volume = text_next_word(&rest);
	const char *file = text_next_word(&rest);
	struct range range;
	struct stat status;
	struct host host;

	assert_true(parse_count(text_next_word(&rest), &range.offset_bytes));
	assert_int_equal(stat(file, &status), 0);
	range.length_bytes = (uint64_t)status.st_size;
	SCOPED_FREE uint8_t *data = memory_allocate(range.length_bytes, 1);

	sandbox_read_at(lab->box, file, data, range.length_bytes, 0);
	keyring_free(&lab->keyring);
	lab->passphrase = LAB_PASSPHRASE;
	arm(console);
	int err = host_open(lab->env, "a", &options, "client", &host);

	if (!err)
		err = write_and_flush(&host, volume, range, data);
	const struct error error = env_error(lab->env);

	/* Nothing that the flush left uncommitted may be saved by a tidy end. */
	host_close(&host, ERR_INTERRUPTED);
	disarm(console);
	free(console->terminal.errors);
	console->terminal.errors = strdup(error.message);
	return err ? STATUS_FAILED : STATUS_DONE;
}

static void rot(struct lab *lab, const char *volume)
{
	struct pool *pool = lab_open(lab, "a", OPEN_READ);
	struct map_entry entry;
	struct range where;

	assert_ok(lab, volume_get_stripe(pool, lab_volume(lab, pool, volume), 0, &entry));
	for (unsigned member = 0; member < SITE_DRIVES; member++)
		if (lab_find_chunk(lab, pool, entry.row, member, &where) == lab_drive(lab, "a", 1))
			lab_corrupt_chunk(lab, pool, entry.row, member);
	pool_close(pool);
}

static void lose(struct lab *lab, const char *volume)
{
	struct pool *pool = lab_open(lab, "a", OPEN_READ);
	struct map_entry entry;

	assert_ok(lab, volume_get_stripe(pool, lab_volume(lab, pool, volume), 0, &entry));
	for (unsigned member = 0; member < SITE_DRIVES - 1; member++)
		lab_corrupt_chunk(lab, pool, entry.row, member);
	pool_close(pool);
}

static void spoil(struct console *console, const char *volume)
{
	struct lab *lab = console->lab;
	struct pool *pool = lab_open(lab, "a", OPEN_LOOK);
	struct map_entry entry;

	assert_ok(lab, volume_get_stripe(pool, lab_volume(lab, pool, volume), 0, &entry));
	for (unsigned member = 0; member < SITE_DRIVES - 1; member++) {
		char line[SCRIPT_SIZE];
		struct range where;
		unsigned drive = 0;

		while (lab_drive(lab, "a", drive) !=
		       lab_find_chunk(lab, pool, entry.row, member, &where))
			drive++;
		format_text(line, sizeof(line),
			    "-p a inject add d%u hard --offset %" PRIu64 " --length %" PRIu64,
			    drive, where.offset_bytes, where.length_bytes);
		assert_int_equal(run_command(console, line), STATUS_DONE);
	}
	pool_close(pool);
}

static void restore(struct console *console)
{
	site_restore(console->lab, "a", console->older);
	memory_destroy(console->older);
	console->older = NULL;
}

static void gzip(struct lab *lab, const char *file)
{
	char command[SCRIPT_SIZE];

	format_text(command, sizeof(command), "gzip -kf %s", file);
	sandbox_run(lab->box, command);
}

static int run_line(struct console *console, char *line)
{
	struct terminal *terminal = &console->terminal;

	if (line[0] != '!')
		return run_command(console, line);
	const char *verb = text_next_word(&line);

	if (strcmp(verb, "!serve") == 0)
		return serve(console, line);
	if (strcmp(verb, "!busy") == 0)
		assert_int_equal(run_command(console, line), STATUS_TRY_AGAIN);
	else if (strcmp(verb, "!lossy") == 0)
		assert_int_equal(run_command(console, line), STATUS_LOST);
	else if (strcmp(verb, "!try") == 0)
		assert_in_range(run_command(console, line), STATUS_DONE, STATUS_FAILED);
	else if (strcmp(verb, "!rot") == 0)
		rot(console->lab, line);
	else if (strcmp(verb, "!lose") == 0)
		lose(console->lab, line);
	else if (strcmp(verb, "!spoil") == 0)
		spoil(console, line);
	else if (strcmp(verb, "!copy") == 0)
		console->older = memory_copy(console->lab->memory);
	else if (strcmp(verb, "!restore") == 0)
		restore(console);
	else if (strcmp(verb, "!unlabel") == 0)
		memory_corrupt(lab_drive(console->lab, "a", 1), 0, BLOCK_BYTES);
	else if (strcmp(verb, "!gzip") == 0)
		gzip(console->lab, line);
	else if (strcmp(verb, "!sh") == 0)
		sandbox_run(console->lab->box, line);
	else if (strcmp(verb, "!save") == 0)
		sandbox_write_at(console->lab->box, line, terminal->output, terminal->output_length,
				 0);
	else
		site_set_absent(console->lab, line, strcmp(verb, "!plug") != 0);
	return STATUS_DONE;
}

int console_try(struct console *console, const char *script)
{
	char copy[SCRIPT_SIZE];
	bool unplugs = strstr(script, "!unplug") != NULL;
	int status = STATUS_DONE;

	assert_true(strlen(script) < sizeof(copy));
	copy_text(copy, sizeof(copy), script);
	for (char *rest = copy; rest && status == STATUS_DONE;)
		status = run_line(console, text_trim(strsep(&rest, ";")));
	for (unsigned i = 0; unplugs && i < console->lab->memory->count; i++)
		console->lab->memory->drives[i].absent = false;
	return status;
}

void console_expect(struct console *console, const char *script, int status)
{
	const int found = console_try(console, script);

	if (found != status)
		fail_msg("\"%s\" ended with %d, not %d: %s", script, found, status,
			 console->terminal.errors ? console->terminal.errors : "");
}

void console_run(struct console *console, const char *script)
{
	if (script)
		console_expect(console, script, STATUS_DONE);
}
