#include "base/input.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/files.h"
#include "base/step.h"

static int open_anywhere(struct env *env, const char *path, int *fd)
{
	struct caller *caller = env_here(env)->caller;

	if (caller && caller->names(caller, path))
		return caller->open_input(caller, path, fd);
	if (path_is_stdin(path))
		*fd = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
	else
		*fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
	return *fd < 0 ? fail_errno(env, errno, "cannot open %s", path) : 0;
}

int input_open(struct env *env, const char *path, int *fd)
{
	const int err = open_anywhere(env, path, fd);

	if (!err && (path_is_stdin(path) || lseek(*fd, 0, SEEK_CUR) < 0))
		env_here(env)->has_read_a_stream = true;
	return err;
}

/* Whatever fed the pipe may have been stopped by the same signal as the command. */
static int check_end(struct env *env, int fd)
{
	struct caller *caller = env_here(env)->caller;
	struct stat status;

	if (caller && fstat(fd, &status) == 0 && !S_ISREG(status.st_mode))
		return caller->confirm(caller);
	return env_check_stop(env);
}

int input_read(struct env *env, int fd, void *data, size_t length, size_t *got, int *number)
{
	*got = 0;
	do {
		int err = env_check_stop(env);

		if (!err)
			err = step_await_input(env, fd);
		if (err)
			return err;
		const ssize_t count = read(fd, data, length);

		*number = count < 0 ? errno : 0;
		if (count >= 0) {
			*got = (size_t)count;
			return count == 0 && length > 0 ? check_end(env, fd) : 0;
		}
		if (*number == EAGAIN)
			env_sleep_us(env, US_PER_MS);
	} while (*number == EAGAIN || *number == EINTR);
	return 0;
}

int input_read_named(struct env *env, int fd, const char *name, void *data, size_t length,
		     size_t *got)
{
	int number = 0;
	const int err = input_read(env, fd, data, length, got, &number);

	return err || !number ? err : fail_errno(env, number, "cannot read %s", name);
}
