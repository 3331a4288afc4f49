/* Where imported bytes come from. */
#pragma once

#include "base/ranges.h"
#include "volume/stage.h"

#define SIZE_UNKNOWN UINT64_MAX

struct source {
	/* Gives up to `length` bytes, and 0 only at the end. */
	int (*read)(struct source *source, void *data, size_t length, size_t *got);
	/* Passes over zeros that need not be read, and tells how many. May be NULL. */
	int (*skip_hole)(struct source *source, uint64_t *length);
	void (*close)(struct source *source);
	/* What is left to read, or SIZE_UNKNOWN. */
	uint64_t size_bytes;
	/* It comes from another program, which may have failed. */
	bool is_piped;
	/* The same bytes by position, or NULL; and how to go on after those that it has given. */
	struct supply *supply;
	void (*pass_to)(struct source *source, uint64_t offset);
	/*
	 * What could not be read, and was given as zeros. It is complete and normalised once `read`
	 * has told of the end. source_close frees it.
	 */
	struct ranges gaps;
};

/* A file, a block device or a pipe. "-" is standard input, from where it stands. */
int source_open_file(struct env *env, const char *path, struct source **source);
/* Takes NULL. */
void source_close(struct source *source);

/* Fails for errno `number`, met at `offset` in the file, with a next step. */
int fail_source_read(struct env *env, int number, const char *name, uint64_t offset);
