/* Choosing what goes into a backup. */
#pragma once

#include "archive/backup.h"

struct selected {
	struct pool *pool;
	/* It gives the name, the groups and the policies. */
	struct volume *volume;
	/* That volume, or a snapshot of it. */
	struct volume *content;
	/* The snapshot that changes are counted from, or NULL. */
	struct volume *base;
};

/* Zeroed, it is empty. Free it even after a failure. */
struct selection {
	/* Where each of the manifest's volumes is. */
	struct selected *volumes;
	size_t count;
	/* By host and volume id: its first place in `volumes` plus 1, or 0. */
	uint32_t *places;
};

/* Fills in all of the manifest but the hashes and the digests. */
int selection_make(const struct backup_plan *plan, struct selection *selection,
		   struct manifest *manifest);
void selection_free(struct selection *selection);

/* Which of the plan's hosts has the pool. */
size_t backup_host_of(const struct backup_plan *plan, const struct pool *pool);
