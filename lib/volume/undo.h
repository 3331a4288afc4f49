/*
 * Undo points: snapshots of what a replace, a shrink or a rollback discards. What only they hold
 * counts as free, so they make way, oldest first, for whatever needs the room.
 */
#pragma once

#include "volume/node.h"

/* Whether the content that was discarded can be had back, or why not. */
enum undo_outcome {
	UNDO_NOT_NEEDED,
	UNDO_KEPT,
	UNDO_IS_OFF,
	UNDO_LACKS_ROOM,
	/* The volume is still being pulled, or the pool has too many snapshots. */
	UNDO_IMPOSSIBLE,
};

/* Keeps the volume's present content, if that may be. It does not commit. */
int undo_keep(struct pool *pool, struct volume *volume, bool even_blank,
	      enum undo_outcome *outcome);
/* The volume's newest undo point. Fails with ERR_NOT_FOUND if it has none. */
int undo_find(struct pool *pool, const struct volume *volume, struct volume **point);
/* What only undo points hold. */
int undo_bytes(struct pool *pool, uint64_t *bytes);

/* Whether there is an undo point that could be given up, with a commit, now. */
bool undo_can_make_way(struct pool *pool);
/* The rest commit, and free what they give up. This gives up the oldest. */
int undo_make_way(struct pool *pool);
int undo_give_up_all(struct pool *pool);
/* Gives them up for as long as the filesystem under an image is nearly full. */
int undo_spare_the_host(struct pool *pool);
/* Gives up those that are older than `undo.keep`. */
int undo_expire(struct pool *pool);
/* When the next one expires, or UINT64_MAX. */
uint64_t undo_next_expiry_ms(struct pool *pool);
