/* The paths that a user has asked for, and the folders on the way to them. */
#pragma once

#include "base/env.h"

enum want {
	WANT_NOTHING,
	/* A folder, for the sake of something in it. */
	WANT_PART,
	WANT_ALL,
};

/* Zeroed, it is empty. */
struct wanted {
	struct wanted_path *items;
	size_t count;
};

/* Drops "." and needless slashes, and refuses "..". */
int wanted_add(struct env *env, struct wanted *wanted, const char *path);
/* After the last is added. */
void wanted_sort(struct wanted *wanted);
/* `path` is as a trail has it. It says nothing of what lies within a folder that is all wanted. */
enum want wanted_find(const struct wanted *wanted, const char *path);
void wanted_free(struct wanted *wanted);
