/* The path that a walk through folders has taken, and the files that it had to leave out. */
#pragma once

#include "files/filesystem.h"

#define OMISSIONS_LISTED_MAX 10000U
#define OMISSIONS_BYTES_MAX (16 * MIB)

struct trail {
	/* "" at the top, and otherwise such as "2030/may/a.jpg". */
	char path[(FOLDER_DEPTH_MAX + 1) * FILE_NAME_SIZE];
	size_t length;
	unsigned depth;
};

/* Returns the length to give to trail_leave. Enter no folder while trail_is_full. */
size_t trail_enter(struct trail *trail, const char *name);
void trail_leave(struct trail *trail, size_t length);

static inline bool trail_is_full(const struct trail *trail)
{
	return trail->depth > FOLDER_DEPTH_MAX;
}

struct omission {
	char *path;
	char *reason;
};

/* Zeroed, it is empty. */
struct omissions {
	/* The first of them. */
	struct omission *items;
	size_t listed;
	size_t listed_bytes;
	uint64_t count;
};

int omissions_add(struct env *env, struct omissions *omissions, const char *path,
		  const char *format, ...) PRINTF_LIKE(4, 5);
void omissions_free(struct omissions *omissions);
