/*
 * The pool directory. It only says where to look (invariant 9): every *.img in it, and the lines
 * of its file `drives`. The file `id` names the pool, in case drives of another turn up there.
 */
#pragma once

#include "base/env.h"

#define LOCATIONS_MAX 4096U

struct locations {
	char **items;
	size_t count;
};

int locations_add(struct env *env, struct locations *locations, const char *location);
/* Makes each absolute, and lists each drive once. */
int locations_resolve(struct env *env, const struct locations *given, struct locations *resolved);
void locations_free(struct locations *locations);

/* Returns NULL without memory. A path's links are not followed, so by-id names last. */
char *location_absolute(const char *location);
/* Whether two locations are one file, device or export, as far as this host can tell. */
bool locations_are_same(const char *a, const char *b);
/* The file name alone for a location in the directory, so that the directory can move. */
const char *location_within(const char *directory, const char *location);

/* Absolute locations, each drive once. `directory` is absolute. */
int directory_scan(struct env *env, const char *directory, struct locations *locations);
/* Whether an absolute path is one of the files that a pool keeps there, or would be. */
bool directory_owns(const char *directory, const char *path);
/* Returns false if it names none. */
bool directory_pool_id(const char *directory, struct uuid *pool);
/* Makes `directory`, which exists, lead to these drives and no others but its own images. */
int directory_write(struct env *env, const char *directory, const struct uuid *pool,
		    const struct locations *drives);
int directory_add_drive(struct env *env, const char *directory, const char *location);
int directory_remove_drive(struct env *env, const char *directory, const char *location);

/*
 * A file of the directory with a location on each line, such as `peers`. It need not exist.
 * In a line that starts with a backslash, \xNN stands for any byte.
 */
int list_read(struct env *env, const char *directory, const char *name,
	      struct locations *locations);
int list_write(struct env *env, const char *directory, const char *name,
	       const struct locations *locations);
