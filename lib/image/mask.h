/* A source with parts that were never read from the disk. They become gaps. */
#pragma once

#include "host/source.h"

/* Zeroed, it hides nothing. */
struct mask {
	/* Normalised. */
	struct ranges unread;
	/* The size of the disk, or 0. The source may end sooner, where nothing more was read. */
	uint64_t disk_bytes;
	/* What messages call the list. */
	const char *origin;
};

/* All that GNU ddrescue has not finished. */
int mask_load(struct env *env, const char *mapfile, struct mask *mask);

/*
 * Replaces `*source`, which it then owns, as it does the mask's ranges. After a failure, both are
 * still the caller's.
 */
int mask_apply(struct env *env, const char *name, struct mask *mask, struct source **source);
