/* Paths, and small files that a crash leaves wholly old or new. */
#pragma once

#include "base/env.h"

/*
 * Writes beside `path`, syncs, renames, and syncs the directory. An existing file keeps its mode,
 * a symbolic link is followed, and anything but a regular file is refused.
 */
int file_replace(struct env *env, const char *path, const void *data, size_t length);
/* Makes the directory entry of `path` durable. */
int file_sync_parent(struct env *env, const char *path);

/* A pipe's default of 64 KiB costs a context switch for every chunk. */
#define PIPE_BYTES (1024 * 1024)

bool path_is_stdin(const char *path);
bool path_is_stdout(const char *path);
/* What messages call the input at `path`. */
const char *input_name(const char *path);
/* Returns NULL without memory. */
char *path_join(const char *directory, const char *name);
