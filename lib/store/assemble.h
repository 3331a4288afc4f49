/* Making a pool's directory: for a new pool, or anew from its drives. */
#pragma once

#include "store/directory.h"
#include "store/store.h"

/* Opens the pool that the drives hold, and makes `directory` lead to them. */
int store_assemble(struct env *env, const char *directory, const struct locations *drives,
		   const struct open_options *options, struct store **store);
/* The same, but it leaves the directory alone. `options` must not ask for writing. */
int store_preview_assemble(struct env *env, const char *directory, const struct locations *drives,
			   const struct open_options *options, struct store **store);

/* The directory may exist. The caller frees `absolute`. */
int directory_make(struct env *env, const char *path, bool *made, char **absolute);
/* Gives the same, and makes nothing. */
int directory_foresee(struct env *env, const char *path, char **absolute);
/* Fails if the directory leads to a pool other than `own`, which may be NULL. */
int directory_check_unclaimed(struct env *env, const char *directory, const struct uuid *own,
			      const char *hint);
