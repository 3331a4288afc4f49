/* A qemu-nbd that serves one image, read-only, to this process alone. */
#pragma once

#include <sys/types.h>

#include "base/env.h"

struct qemu_nbd {
	/* 0 once it has been waited for. */
	pid_t pid;
	/* What it has printed. */
	int log;
};

/* `image` is its standard input, and `*connection` the caller's. Stop it after a failure too. */
int qemu_nbd_start(struct env *env, const char *options, int image, struct qemu_nbd *server,
		   int *connection);
/* After its connection has failed with `err`: if it has ended, fails with its own reason. */
int qemu_nbd_explain(struct env *env, struct qemu_nbd *server, const char *name, int err);
void qemu_nbd_stop(struct qemu_nbd *server);
