#include "common/hook.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/child.h"
#include "base/files.h"
#include "base/text.h"
#include "base/units.h"
#include "cli/passphrases.h"
#include "directory/directory.h"

#define HOOK_FILE "hook"
#define PATIENCE_MS 10000U
/* One commit can bring hundreds of events, and the pool waits for each. */
#define PATIENCE_AFTER_HANG_MS 1000U
#define POLL_US (2 * US_PER_MS)

static const char file_hint[] = "Name one program with `mraid set hook PROGRAM`, or give `off`.";

static bool means_none(const char *program)
{
	return !program[0] || strcasecmp(program, "off") == 0;
}

static int parse_hook(struct env *env, struct text *text, const char *directory, char *program,
		      size_t size)
{
	for (char *line; (line = text_next_line(text));) {
		line = text_trim(line);
		if (line[0] == '#' || means_none(line))
			continue;
		if (program[0])
			return fail_line(env, text, file_hint, "there is a second program");
		SCOPED_FREE char *path = line[0] == '/' ? strdup(line) : path_join(directory, line);

		if (!path)
			return fail_memory(env);
		if (strlen(path) >= size)
			return fail_line(env, text, file_hint, "the path is too long");
		copy_text(program, size, path);
	}
	return 0;
}

int hook_get(struct env *env, const char *directory, char *program, size_t size)
{
	SCOPED_FREE char *path = path_join(directory, HOOK_FILE);
	struct text text;
	int err = path ? text_load(env, path, &text) : fail_memory(env);

	program[0] = '\0';
	if (err)
		return err == ERR_NOT_FOUND ? 0 : err;
	err = parse_hook(env, &text, directory, program, size);
	text_free(&text);
	return err;
}

static int check_program(struct env *env, const char *program)
{
	static const char hint[] = "A hook is the path of an executable file, with no arguments; "
				   "put anything more in a script.";
	struct stat status;

	if (!text_is_printable(program) || program[strlen(program) - 1] == ' ')
		return fail_hint(env, ERR_REFUSED, "Rename it.",
				 "a hook's path cannot hold control characters, or end in a space");
	if (stat(program, &status) != 0)
		return fail_hint(env, ERR_NOT_FOUND, hint, "cannot use %s as the hook: %s", program,
				 strerror(errno));
	if (!S_ISREG(status.st_mode) || access(program, X_OK) != 0)
		return fail_hint(env, ERR_REFUSED, hint,
				 "cannot use %s as the hook: it is not an executable file",
				 program);
	return 0;
}

static int write_hook(struct env *env, const char *path, const char *program)
{
	char line[PATH_MAX + 1];
	struct stat status;

	format_text(line, sizeof(line), "%s\n", program);
	const int err = file_replace(env, path, line, strlen(line));

	/* Under a lax umask it would not be trusted. */
	if (!err && stat(path, &status) == 0 && (status.st_mode & S_IWOTH) &&
	    chmod(path, status.st_mode & ACCESSPERMS & ~(mode_t)S_IWOTH) != 0)
		return fail_errno(env, errno, "cannot protect %s", path);
	return err;
}

int hook_set(struct env *env, const char *directory, const char *program)
{
	SCOPED_FREE char *path = path_join(directory, HOOK_FILE);

	if (!path)
		return fail_memory(env);
	if (means_none(program)) {
		if (unlink(path) == 0)
			return file_sync_parent(env, path);
		return errno == ENOENT ? 0 : fail_errno(env, errno, "cannot remove %s", path);
	}
	SCOPED_FREE char *absolute = location_absolute(program);
	const int err = absolute ? check_program(env, absolute) : fail_memory(env);

	return err ? err : write_hook(env, path, absolute);
}

/* Root runs care, and must not run whatever another user has named. */
static int check_trusted(struct env *env, const char *directory)
{
	SCOPED_FREE char *path = path_join(directory, HOOK_FILE);
	struct stat status;

	if (!path)
		return fail_memory(env);
	if (stat(path, &status) != 0)
		return fail_errno(env, errno, "cannot read %s", path);
	if (status.st_uid != 0 && status.st_uid != geteuid())
		return fail(env, ERR_REFUSED, "%s belongs to another user", path);
	if (status.st_mode & S_IWOTH)
		return fail(env, ERR_REFUSED, "anyone can write to %s", path);
	return 0;
}

/* Each is always set, so that none is left over from the environment that we were given. */
enum {
#define X(member, size, variable) DETAIL_##member,
	ALERT_TEXTS(X)
#undef X
	DETAIL_POOL,
	DETAIL_TIME,
	DETAIL_SINCE,
	DETAIL_COUNT
};

struct details {
	char entries[DETAIL_COUNT][PATH_MAX + 32];
};

static void set_detail(struct details *details, size_t detail, const char *name, const char *value)
{
	format_text(details->entries[detail], sizeof(details->entries[detail]), "%s=%s", name,
		    value);
}

static struct short_text seconds_text(uint64_t time_ms)
{
	struct short_text seconds = { "" };

	if (time_ms)
		format_text(seconds.text, sizeof(seconds.text), "%" PRIu64, time_ms / MS_PER_S);
	return seconds;
}

static void describe(struct details *details, const char *directory, const struct alert *alert)
{
#define X(member, size, variable) set_detail(details, DETAIL_##member, variable, alert->member);
	ALERT_TEXTS(X)
#undef X
	set_detail(details, DETAIL_POOL, "MRAID_POOL", directory);
	set_detail(details, DETAIL_TIME, "MRAID_TIME", seconds_text(alert->time_ms).text);
	set_detail(details, DETAIL_SINCE, "MRAID_SINCE", seconds_text(alert->since_ms).text);
}

static bool is_detail(const struct details *details, const char *entry)
{
	for (size_t i = 0; i < DETAIL_COUNT; i++)
		if (strncmp(entry, details->entries[i], strcspn(details->entries[i], "=") + 1) == 0)
			return true;
	return false;
}

static bool is_key_file(const char *entry)
{
	return strncmp(entry, KEY_FILE_VARIABLE "=", sizeof(KEY_FILE_VARIABLE)) == 0;
}

/* The caller frees the array, which borrows its strings. NULL without memory. */
static char **environment_with(struct details *details)
{
	size_t inherited = 0;
	size_t count = 0;

	while (environ[inherited])
		inherited++;
	char **entries = calloc(inherited + DETAIL_COUNT + 1, sizeof(*entries));

	for (size_t i = 0; entries && i < inherited; i++)
		if (!is_detail(details, environ[i]) && !is_key_file(environ[i]))
			entries[count++] = environ[i];
	for (size_t i = 0; entries && i < DETAIL_COUNT; i++)
		entries[count++] = details->entries[i];
	return entries;
}

/* Returns an errno. */
static int spawn(char *program, char **environment, pid_t *child)
{
	char *const arguments[] = { program, NULL };
	const struct child_plan plan = { .program = program,
					 .arguments = arguments,
					 .environment = environment,
					 .fds = { CHILD_DEV_NULL, STDERR_FILENO, STDERR_FILENO },
					 .fd_count = 3 };

	return child_spawn(&plan, child);
}

/* Where SIGCHLD is ignored there is no status to be had, and `*status` is left alone. */
static bool ends_within(struct env *env, pid_t child, uint64_t limit_ms, int *status)
{
	const uint64_t end_us = env_now_us(env) + limit_ms * US_PER_MS;

	while (waitpid(child, status, WNOHANG) == 0) {
		if (env_now_us(env) >= end_us)
			return false;
		const bool is_loose = turns_loosen(env->turns);

		env->clock->sleep_us(env->clock, POLL_US);
		turns_tighten(env->turns, is_loose);
	}
	return true;
}

/* Starts the program and waits for it. It touches no pool. */
static int start_and_await(struct env *env, char *program, char **environment,
			   struct hook_call *call)
{
	const uint64_t limit_ms = call->is_hurried ? PATIENCE_AFTER_HANG_MS : PATIENCE_MS;
	pid_t child = 0;
	int status = 0;
	const int number = spawn(program, environment, &child);

	if (number)
		return fail_errno(env, number, "cannot run %s", program);
	call->hung = !ends_within(env, child, limit_ms, &status);
	if (call->hung) {
		kill(-child, SIGKILL);
		ends_within(env, child, PATIENCE_AFTER_HANG_MS, &status);
		return fail(env, ERR_IO, "%s had not ended after %s, and was killed", program,
			    duration_text(limit_ms).text);
	}
	if (WIFSIGNALED(status))
		return fail(env, ERR_IO, "%s was ended by signal %d", program, WTERMSIG(status));
	if (WEXITSTATUS(status) != 0)
		return fail(env, ERR_IO, "%s exited with status %d", program, WEXITSTATUS(status));
	return 0;
}

static int run_program(struct env *env, const char *directory, char *program,
		       const struct alert *alert, struct hook_call *call)
{
	SCOPED_FREE struct details *details = malloc(sizeof(*details));

	if (!details)
		return fail_memory(env);
	describe(details, directory, alert);
	SCOPED_FREE char **environment = environment_with(details);

	env_progress_end(env);
	return environment ? start_and_await(env, program, environment, call) : fail_memory(env);
}

int hook_run(struct env *env, const char *directory, const struct alert *alert,
	     struct hook_call *call)
{
	char program[PATH_MAX];
	int err = hook_get(env, directory, program, sizeof(program));

	call->hung = false;
	if (!err && program[0])
		err = check_trusted(env, directory);
	return err || !program[0] ? err : run_program(env, directory, program, alert, call);
}

bool hook_is_named(struct env *env, const char *directory)
{
	const struct error error = env_error(env);
	char program[PATH_MAX];
	const bool is_named = hook_get(env, directory, program, sizeof(program)) || program[0];

	env_restore_error(env, &error);
	return is_named;
}
