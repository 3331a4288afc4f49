#include "base/child.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <unistd.h>

static bool isolate_signals(posix_spawnattr_t *attributes)
{
	sigset_t all;
	sigset_t none;

	sigfillset(&all);
	sigemptyset(&none);
	return !posix_spawnattr_setsigdefault(attributes, &all) &&
	       !posix_spawnattr_setsigmask(attributes, &none) &&
	       !posix_spawnattr_setflags(attributes, POSIX_SPAWN_SETSIGDEF |
							     POSIX_SPAWN_SETSIGMASK |
							     POSIX_SPAWN_SETPGROUP);
}

/* The copies come first, as opening /dev/null may replace a descriptor that one of them needs. */
static bool isolate_files(posix_spawn_file_actions_t *files, const struct child_plan *plan)
{
	for (int fd = 0; fd < plan->fd_count; fd++)
		if (plan->fds[fd] != CHILD_DEV_NULL &&
		    posix_spawn_file_actions_adddup2(files, plan->fds[fd], fd))
			return false;
	for (int fd = 0; fd < plan->fd_count; fd++)
		if (plan->fds[fd] == CHILD_DEV_NULL &&
		    posix_spawn_file_actions_addopen(files, fd, "/dev/null",
						     fd == STDIN_FILENO ? O_RDONLY : O_WRONLY, 0))
			return false;
	return !posix_spawn_file_actions_addclosefrom_np(files, plan->fd_count);
}

int child_spawn(const struct child_plan *plan, pid_t *pid)
{
	posix_spawn_file_actions_t files;
	posix_spawnattr_t attributes;
	int number = ENOMEM;

	if (posix_spawn_file_actions_init(&files) != 0)
		return number;
	if (posix_spawnattr_init(&attributes) == 0) {
		if (isolate_files(&files, plan) && isolate_signals(&attributes))
			number = (plan->searches_path ? posix_spawnp : posix_spawn)(
				pid, plan->program, &files, &attributes, plan->arguments,
				plan->environment);
		posix_spawnattr_destroy(&attributes);
	}
	posix_spawn_file_actions_destroy(&files);
	return number;
}
