#include "cli/prompt.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <termios.h>
#include <unistd.h>

/* The terminal cuts a longer line short. */
#define LINE_BYTES 4096U
#define POLL_MS 50

static int read_line(struct env *env, int fd, struct passphrase *passphrase)
{
	SCOPED_SECRET uint8_t *line = secret_allocate(LINE_BYTES);
	struct pollfd input = { .fd = fd, .events = POLLIN };
	int err = line ? 0 : fail_memory(env);

	for (bool has_line = false; !err && !has_line; err = env_check_stop(env))
		has_line = poll(&input, 1, POLL_MS) > 0;
	const ssize_t length = err ? 0 : read(fd, line, LINE_BYTES);

	dprintf(fd, "\n");
	if (err || length < 0)
		return err ? err : fail_errno(env, errno, "cannot read the passphrase");
	if (length == LINE_BYTES)
		return fail_hint(env, ERR_BAD_INPUT, "Give it with --key-file.",
				 "a passphrase that is typed has at most %u bytes", LINE_BYTES - 2);
	return passphrase_from_bytes(env, "the passphrase", line, (size_t)length, passphrase);
}

static int converse(struct env *env, int fd, const struct passphrase_request *request,
		    struct passphrase *passphrase)
{
	SCOPED_SECRET struct passphrase *again = secret_allocate(sizeof(*again));
	const bool is_new = request->purpose != PASSPHRASE_OPENS;

	dprintf(fd, "%s for %s: ", is_new ? "New passphrase" : "Passphrase", request->volume);
	int err = again ? read_line(env, fd, passphrase) : fail_memory(env);

	if (err || !is_new)
		return err;
	dprintf(fd, "Once more: ");
	err = read_line(env, fd, again);
	if (err || memcmp(again, passphrase, sizeof(*again)) == 0)
		return err;
	return fail_hint(env, ERR_NO_KEY, "Nothing was changed. Try again.",
			 "the two passphrases differ");
}

static int fail_no_terminal(struct env *env, const struct passphrase_request *request)
{
	if (request->purpose == PASSPHRASE_OPENS)
		return fail_locked(env, request->volume);
	return fail_hint(env, ERR_NO_KEY,
			 request->purpose == PASSPHRASE_REPLACES
				 ? "Give it with --new-key-file, or at a terminal."
				 : "Give it with --key-file or $MRAID_KEY_FILE, or at a terminal.",
			 "volume '%s' needs a new passphrase, and no key was given",
			 request->volume);
}

int prompt_passphrase(struct env *env, bool may_ask, const struct passphrase_request *request,
		      struct passphrase *passphrase)
{
	const int fd = may_ask ? open("/dev/tty", O_RDWR | O_CLOEXEC) : -1;
	struct termios before;
	int err;

	if (fd < 0 || tcgetpgrp(fd) != getpgrp() || tcgetattr(fd, &before) != 0) {
		err = fail_no_terminal(env, request);
	} else {
		struct termios silent = before;

		silent.c_lflag = (silent.c_lflag | ICANON) & ~(tcflag_t)(ECHO | ECHONL);
		/* Either would leave the terminal without its echo. */
		silent.c_cc[VSUSP] = silent.c_cc[VQUIT] = _POSIX_VDISABLE;
		err = tcsetattr(fd, TCSANOW, &silent) == 0
			      ? converse(env, fd, request, passphrase)
			      : fail_errno(env, errno, "cannot turn off the terminal's echo");
		tcsetattr(fd, TCSANOW, &before);
	}
	if (fd >= 0)
		close(fd);
	return err;
}
