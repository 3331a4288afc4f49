/* Refusals that the admin can waive: one with --allow NAME, or all with --force. */
#pragma once

#include "base/env.h"

#define GUARDS(X)                                                                     \
	/* Writing to a pool without a majority of its drives. */                     \
	X(GUARD_MINORITY, "minority")                                                 \
	/* Writing over what is not the pool's own. */                                \
	X(GUARD_ERASE, "erase")                                                       \
	/* Opening a pool that a process on another host holds. */                    \
	X(GUARD_TAKEOVER, "takeover")                                                 \
	/* Keeping a history with too few drives to read its rows. */                 \
	X(GUARD_SMALLER_SIDE, "smaller-side")                                         \
	/* Taking a drive offline although data needs it. */                          \
	X(GUARD_UNREACHABLE, "unreachable")                                           \
	X(GUARD_REVIVE, "revive")                                                     \
	/* Asking for spare space that is not there. */                               \
	X(GUARD_NO_ROOM, "no-room")                                                   \
	/* Cutting off a clone or a mirror. */                                        \
	X(GUARD_BROKEN_COPY, "broken-copy")                                           \
	/* Taking an R2 back in time, to an R1 that was restored from an old copy. */ \
	X(GUARD_REWIND, "rewind")                                                     \
	/* Working on part of a group, or leaving it short of a member. */            \
	X(GUARD_PARTIAL_GROUP, "partial-group")                                       \
	/* Replacing something with an input that is empty, which is often a slip. */ \
	X(GUARD_EMPTY, "empty")                                                       \
	/* Extracting files in place of ones that exist. */                           \
	X(GUARD_OVERWRITE, "overwrite")                                               \
	/* Updating a folder volume from a folder that has lost most of its files. */ \
	X(GUARD_VANISHED, "vanished")                                                 \
	/* Reading files that only a disk image names. */                             \
	X(GUARD_BACKING_FILES, "backing-files")                                       \
	/* Loading a file that came from another pool. */                             \
	X(GUARD_OTHER_POOL, "other-pool")

enum guard {
#define X(guard, name) guard,
	GUARDS(X)
#undef X
};

#define GUARDS_ALL UINT64_MAX

/* By `enum guard`, and ending with NULL. */
extern const char *const guard_names[];

static inline bool guard_is_waived(struct env *env, enum guard guard)
{
	return (env_here(env)->waived_guards & BIT(guard)) != 0;
}

/*
 * Takes the result of a check. If that is a refusal and the guard is waived, it warns of what was
 * waived and returns 0.
 */
int guard_apply(struct env *env, enum guard guard, int refusal);

/* `fail_hint`, unless the guard is waived. */
#define fail_guard(env, guard, ...) guard_apply(env, guard, fail_hint(env, __VA_ARGS__))
