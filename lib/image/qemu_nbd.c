#include "image/qemu_nbd.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/child.h"

#define STATUS_NOT_FOUND 127
#define POLL_US US_PER_MS
/* A process that waits for a hung disk cannot be killed, and is left behind after this. */
#define DEATH_WAIT_US US_PER_S

/* Only the child knows its own id, which socket activation needs. The options are an argument. */
static const char launcher[] = "LISTEN_PID=$$ LISTEN_FDS=1 LC_ALL=C; export LISTEN_PID LISTEN_FDS "
			       "LC_ALL; exec qemu-nbd --read-only --image-opts \"$1\"";

/*
 * The socket has no file, and room for one connection. So once ours is waiting it is the first,
 * and qemu-nbd takes no second. Returns an errno.
 */
static int connect_first(int listener, int connection)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	struct sockaddr *any = (struct sockaddr *)&address;
	socklen_t length = sizeof(address);

	return listener < 0 || connection < 0 || bind(listener, any, sizeof(sa_family_t)) != 0 ||
			       listen(listener, 0) != 0 ||
			       getsockname(listener, any, &length) != 0 ||
			       connect(connection, any, length) != 0
		       ? errno
		       : 0;
}

/* Returns an errno. Socket activation expects its socket as descriptor 3. */
static int spawn(struct qemu_nbd *server, const char *options, int image, int listener)
{
	char *const arguments[] = { "sh", "-c", (char *)launcher, "sh", (char *)options, NULL };
	const struct child_plan plan = { .program = "/bin/sh",
					 .arguments = arguments,
					 .environment = environ,
					 .fds = { image, server->log, server->log, listener },
					 .fd_count = 4 };

	return child_spawn(&plan, &server->pid);
}

int qemu_nbd_start(struct env *env, const char *options, int image, struct qemu_nbd *server,
		   int *connection)
{
	*server = (struct qemu_nbd){ .log = memfd_create("qemu-nbd", MFD_CLOEXEC) };
	const int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

	*connection = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	int number = server->log < 0 ? errno : connect_first(listener, *connection);

	if (!number)
		number = spawn(server, options, image, listener);
	if (listener >= 0)
		close(listener);
	if (!number)
		return 0;
	server->pid = 0;
	if (*connection >= 0)
		close(*connection);
	return fail_errno(env, number, "cannot run qemu-nbd");
}

/* A process takes real time to end, whatever clock the env has. */
static bool ends_within(struct qemu_nbd *server, uint64_t limit_us, int *status)
{
	for (uint64_t waited_us = 0; server->pid && waited_us < limit_us; waited_us += POLL_US) {
		if (waitpid(server->pid, status, WNOHANG) != 0)
			server->pid = 0;
		else
			system_clock.sleep_us(&system_clock, POLL_US);
	}
	return !server->pid;
}

/* Without the options that it quotes, which the user never typed. */
static const char *last_complaint(const struct qemu_nbd *server, char *text, size_t size)
{
	const off_t end = lseek(server->log, 0, SEEK_END);
	const ssize_t got = pread(server->log, text, size - 1, MAX(end - (off_t)size + 1, 0));
	char *line = text;

	text[MAX(got, 0)] = '\0';
	for (char *next; (next = strstr(line, "qemu-nbd: "));)
		line = next + strlen("qemu-nbd: ");
	for (char *next; (next = strstr(line, "': "));)
		line = next + strlen("': ");
	line[strcspn(line, "\n")] = '\0';
	return line;
}

int qemu_nbd_explain(struct env *env, struct qemu_nbd *server, const char *name, int err)
{
	char text[1024];
	int status = 0;

	if (err != ERR_IO || !server->pid || !ends_within(server, DEATH_WAIT_US / 4, &status) ||
	    status == 0)
		return err;
	if (WIFSIGNALED(status))
		return fail_hint(env, ERR_IO, "Nothing was stored. Repeat it.",
				 "cannot read %s: qemu-nbd was ended by signal %d", name,
				 WTERMSIG(status));
	if (WEXITSTATUS(status) == STATUS_NOT_FOUND)
		return fail_hint(env, ERR_NOT_FOUND,
				 "Install it: on Debian, the package qemu-utils.",
				 "cannot read %s without qemu-nbd, which is not installed", name);
	const char *complaint = last_complaint(server, text, sizeof(text));

	return fail_hint(env, ERR_BAD_INPUT,
			 strstr(complaint, "lock") && !strstr(complaint, "block")
				 ? "Nothing was stored. Stop the machine that uses it, and repeat."
				 : "Nothing was stored. `qemu-img check` may say more.",
			 "qemu-nbd cannot read %s: %s", name, complaint);
}

/* It has written nothing, so there is nothing for it to finish. */
void qemu_nbd_stop(struct qemu_nbd *server)
{
	if (server->pid)
		kill(server->pid, SIGKILL);
	ends_within(server, DEATH_WAIT_US, NULL);
	if (server->log >= 0)
		close(server->log);
	server->log = -1;
}
