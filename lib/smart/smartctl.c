#include "smart/smartctl.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/child.h"
#include "base/units.h"
#include "smart/parse.h"

#define POLL_US (2 * US_PER_MS)
/* A process that waits for a hung disk cannot be killed, and is left behind after this. */
#define DEATH_WAIT_US US_PER_S

struct child {
	pid_t pid;
	/* The end of its stdout that we read. */
	int pipe;
	/* One byte longer than a report may be. */
	char *output;
	size_t length;
};

/* Returns an errno. The PATH of cron, and of an ordinary user, has no sbin. */
static int spawn(const char *device, int output, pid_t *pid)
{
	static const char *const programs[] = { "smartctl", "/usr/local/sbin/smartctl",
						"/usr/sbin/smartctl" };
	char *const arguments[] = {
		"smartctl", "-x", "-j", "-n", "standby,3", (char *)device, NULL
	};
	struct child_plan plan = { .searches_path = true,
				   .arguments = arguments,
				   .environment = environ,
				   .fds = { CHILD_DEV_NULL, output, CHILD_DEV_NULL },
				   .fd_count = 3 };
	int number = ENOENT;

	for (size_t i = 0; (number == ENOENT || number == EACCES) && i < ARRAY_SIZE(programs);
	     i++) {
		plan.program = programs[i];
		number = child_spawn(&plan, pid);
	}
	return number;
}

static int start(struct env *env, const char *device, struct child *child)
{
	int ends[2];

	if (pipe2(ends, O_CLOEXEC) != 0)
		return fail_errno(env, errno, "cannot run smartctl");
	const int number = fcntl(ends[0], F_SETFL, O_NONBLOCK) == 0
				   ? spawn(device, ends[1], &child->pid)
				   : errno;

	close(ends[1]);
	child->pipe = ends[0];
	if (number == 0)
		return 0;
	close(ends[0]);
	if (number == ENOENT)
		return fail(env, ERR_NOT_FOUND,
			    "smartctl is not installed; it is in smartmontools");
	return fail_errno(env, number, "cannot run smartctl");
}

static int collect(struct env *env, struct child *child)
{
	const uint64_t end_us = env_now_us(env) + SMARTCTL_LIMIT_MS * US_PER_MS;
	int err = 0;

	while (!err) {
		const ssize_t got = read(child->pipe, child->output + child->length,
					 SMART_JSON_BYTES_MAX + 1 - child->length);

		if (got == 0)
			return 0;
		if (got < 0 && errno != EAGAIN && errno != EINTR)
			return fail_errno(env, errno, "cannot read from smartctl");
		child->length += (size_t)MAX(got, 0);
		if (child->length > SMART_JSON_BYTES_MAX)
			return fail(env, ERR_BAD_INPUT, "smartctl printed more than %s",
				    size_text(SMART_JSON_BYTES_MAX).text);
		if (got < 0 && env_now_us(env) >= end_us)
			return fail(env, ERR_IO, "smartctl had not ended after %s, and was killed",
				    duration_text(SMARTCTL_LIMIT_MS).text);
		err = got < 0 ? env_sleep_us(env, POLL_US) : 0;
	}
	return err;
}

/* A process takes real time to end, whatever clock the env has. */
static bool ends_soon(pid_t pid)
{
	for (uint64_t waited_us = 0; waited_us < DEATH_WAIT_US; waited_us += POLL_US) {
		if (waitpid(pid, NULL, WNOHANG) != 0)
			return true;
		system_clock.sleep_us(&system_clock, POLL_US);
	}
	return false;
}

/* The exit status is a mask that has bits for a failing disk too, so only the output counts. */
static int run(struct env *env, const char *device, struct child *child)
{
	int err = start(env, device, child);

	if (err)
		return err;
	err = collect(env, child);
	close(child->pipe);
	if (err || !ends_soon(child->pid)) {
		kill(-child->pid, SIGKILL);
		ends_soon(child->pid);
	}
	return err;
}

static int read_output(struct env *env, const struct child *child, struct smart_reading *reading)
{
	struct text text;
	int err =
		text_from_bytes(env, "the output of smartctl", child->output, child->length, &text);

	if (err)
		return err;
	err = smart_parse(env, &text, reading);
	text_free(&text);
	return err;
}

int smartctl_ask(struct env *env, const char *device, struct smart_reading *reading)
{
	SCOPED_FREE char *output = malloc(SMART_JSON_BYTES_MAX + 1);
	struct child child = { .output = output };
	int err = output ? run(env, device, &child) : fail_memory(env);

	if (!err)
		err = read_output(env, &child, reading);
	if (!err || err == ERR_INTERRUPTED || err == ERR_NO_MEMORY)
		return err;
	smart_reading_obstruct(reading, env_error(env).message);
	return 0;
}
