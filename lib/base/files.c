#include "base/files.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"

#define TEMPORARY_NAMES_MAX 100U

/* Returns false, with errno set, if the path is too long. */
static bool parent_of(const char *path, char parent[PATH_MAX])
{
	size_t length = strlen(path);

	if (length >= PATH_MAX) {
		errno = ENAMETOOLONG;
		return false;
	}
	while (length > 1 && path[length - 1] == '/')
		length--;
	while (length > 0 && path[length - 1] != '/')
		length--;
	copy_text(parent, PATH_MAX, length ? path : ".");
	parent[MAX(length, 1U)] = '\0';
	return true;
}

int file_sync_parent(struct env *env, const char *path)
{
	char parent[PATH_MAX];
	const int fd =
		parent_of(path, parent) ? open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
	int err = 0;

	if (fd < 0)
		return fail_errno(env, errno, "cannot open the directory of %s", path);
	/* EINVAL: this filesystem has no way to sync a directory. */
	if (fsync(fd) != 0 && errno != EINVAL)
		err = fail_errno(env, errno, "cannot sync the directory of %s", path);
	close(fd);
	return err;
}

/* Not mkstemp, which ignores the umask and would hide the file from other users' monitors. */
static int create_beside(const char *path, char *temporary, size_t size)
{
	char parent[PATH_MAX];

	if (!parent_of(path, parent))
		return -1;
	for (unsigned attempt = 0; attempt < TEMPORARY_NAMES_MAX; attempt++) {
		format_text(temporary, size, "%s/.mraid-%d-%u.tmp", parent, (int)getpid(), attempt);

		const int fd = open(temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);

		if (fd >= 0 || errno != EEXIST)
			return fd;
	}
	return -1;
}

/* Returns an errno. A full filesystem may show at any of the three steps. */
static int write_and_close(int fd, const char *data, size_t length)
{
	int number = 0;

	for (size_t at = 0; !number && at < length;) {
		const ssize_t written = write(fd, data + at, length - at);

		if (written > 0)
			at += (size_t)written;
		else if (written == 0 || errno != EINTR)
			number = written == 0 ? ENOSPC : errno;
	}
	if (!number && fsync(fd) != 0)
		number = errno;
	if (close(fd) != 0 && !number)
		number = errno;
	return number;
}

int file_replace(struct env *env, const char *path, const void *data, size_t length)
{
	char resolved[PATH_MAX];
	char temporary[PATH_MAX + 64];
	struct stat old;
	const bool exists = stat(path, &old) == 0;
	const char *target = exists && realpath(path, resolved) ? resolved : path;

	if (exists && !S_ISREG(old.st_mode))
		return fail_hint(env, ERR_REFUSED, "Move it away, or choose another name.",
				 "cannot replace %s: it is not a regular file", path);

	const int fd = create_beside(target, temporary, sizeof(temporary));

	if (fd < 0)
		return fail_errno(env, errno, "cannot write %s", path);
	/* A filesystem without modes refuses this, and then there is none to keep. */
	if (exists)
		(void)fchmod(fd, old.st_mode & ACCESSPERMS);

	int number = write_and_close(fd, data, length);

	if (!number && rename(temporary, target) != 0)
		number = errno;
	if (number) {
		unlink(temporary);
		return fail_errno(env, number, "cannot write %s", path);
	}
	return file_sync_parent(env, target);
}

bool path_is_stdin(const char *path)
{
	return strcmp(path, "-") == 0;
}

bool path_is_stdout(const char *path)
{
	return strcmp(path, "-") == 0 || strcmp(path, "/dev/stdout") == 0;
}

const char *input_name(const char *path)
{
	return path_is_stdin(path) ? "standard input" : path;
}

char *path_join(const char *directory, const char *name)
{
	const size_t size = strlen(directory) + strlen(name) + 2;
	char *path = malloc(size);

	if (path)
		format_text(path, size, "%s/%s", strcmp(directory, "/") ? directory : "", name);
	return path;
}
