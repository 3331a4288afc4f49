/* Starting another program. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#define CHILD_FDS_MAX 4
#define CHILD_DEV_NULL (-1)

struct child_plan {
	const char *program;
	bool searches_path;
	char *const *arguments;
	char *const *environment;
	/*
	 * What it gets as its descriptors from 0 on. It gets no others: our own streams may be
	 * carrying a volume, and other descriptors hold locks.
	 */
	int fds[CHILD_FDS_MAX];
	int fd_count;
};

/*
 * Gives it default signals, none blocked, and a process group of its own, so that all of one that
 * hangs can be ended. Returns an errno.
 */
int child_spawn(const struct child_plan *plan, pid_t *pid);
