/* Where exported bytes go. */
/*
 * A file is built out of sight and takes its name only when it is whole and durable. A device or a
 * pipe is written in place.
 */
#pragma once

#include <sys/uio.h>

#include "store/store.h"

struct output {
	struct env *env;
	const char *name;
	int fd;
	/* For a file: its name once links are followed, and the one that it has until then, if any.
	 */
	char *path;
	char *temporary;
	/* Or another process has opened the file, and is to give it its name. */
	struct caller *namer;
	bool is_device;
	/* Zeros can be left as holes. */
	bool is_sparse;
	uint64_t position;
	/* Up to here it has been sent on its way to the disk. */
	uint64_t started;
};

struct output_request {
	const char *path;
	uint64_t size_bytes;
	/* Of the pool, or "". */
	const char *directory;
	/* Where its drives are, by index; "" for one that is gone. */
	const char *drives[DRIVE_NAMES_MAX];
	unsigned drive_count;
};

/*
 * "-" is standard output. It refuses a drive of any mraid pool, and a device of less than
 * `size_bytes`. `store` is the pool that is being read. Close the output either way.
 */
int output_open(struct store *store, const char *path, uint64_t size_bytes, struct output *output);
/* The same, in the process that the path means something to. */
int output_open_here(struct env *env, const struct output_request *request, struct output *output);
/* It may change `pieces`. */
int output_write(struct output *output, struct iovec *pieces, size_t count);
int output_zeros(struct output *output, uint64_t length);
/* A file that is built out of sight can be written in any order. */
static inline bool output_takes_any_order(const struct output *output)
{
	return output->is_sparse && (output->path || output->namer);
}

/* For such a file. It ends where this leaves it. */
int output_seek(struct output *output, uint64_t position);
int output_finish(struct output *output);
/* The last part of that. */
int output_give_name(struct output *output);
/* A file that was not finished disappears, and one that it was to replace stays. */
void output_close(struct output *output);
