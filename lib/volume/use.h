/* Who has a volume in a server, and what that keeps others from doing. Each refusal is exit 75. */
#pragma once

#include "volume/volume.h"

/* A client has it open, or has writes to it that are not committed. Each needs one release. */
int use_begin(struct pool *pool, uint64_t family);
void use_end(struct pool *pool, uint64_t family);

/* Whether no other job is building new content for it. */
int use_check_unstaged(struct pool *pool, const struct volume *volume);
/* That, and that no client has it open. */
int use_check_replaceable(struct pool *pool, const struct volume *volume);
/* The same for cutting it short, which writes that a client has abandoned do not prevent. */
int use_check_shrinkable(struct pool *pool, const struct volume *volume);
/* That, and that no job reads it. */
int use_check_deletable(struct pool *pool, const struct volume *volume);
/* Call it with the result of committing either of those two, which it returns. */
int use_drop_abandoned(struct pool *pool, const struct volume *volume, int err);
bool use_is_open(const struct pool *pool, const struct volume *volume);
/* It is a snapshot that an unfinished clone copies. This holds with no server too. */
bool use_is_cloned(struct pool *pool, const struct volume *volume);
/* No client has it open, no job reads it, and it is not such a snapshot. */
bool use_is_idle(struct pool *pool, const struct volume *volume);
