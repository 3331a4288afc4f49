/* Invariant 5: what cannot be rebuilt, by volume and range. */
#pragma once

#include "raid/run.h"
#include "volume/volume.h"

#define LOSSES_LISTED_MAX 100000U

struct loss {
	const struct volume *volume;
	uint64_t offset_bytes;
	uint64_t length_bytes;
};

/* Zeroed, it is empty. */
struct losses {
	struct loss *items;
	size_t count;
	/* There were too many to list, so some ranges also cover data that can be read. */
	bool coarse;
};

int losses_add(struct env *env, struct losses *losses, const struct volume *volume, uint64_t offset,
	       uint64_t length);
/* The lost chunks of a row that run_read has been through, in each volume and snapshot of it. */
int losses_add_row(struct pool *pool, struct losses *losses, const struct row *row);
/* Sorts and joins the ranges, and puts them in the pool's history. */
void losses_conclude(struct pool *pool, struct losses *losses);
uint64_t losses_total_bytes(const struct losses *losses);
void losses_free(struct losses *losses);

/* Fails with ERR_LOST, naming the volume and the range. */
int fail_lost(struct env *env, const struct volume *volume, uint64_t offset, uint64_t length);
/* The node whose map has a live row, or NULL if it is only staged. */
int holder_of_row(struct pool *pool, const struct row *row, struct volume **holder);
/* A volume that reads it, or else a snapshot that is no undo point, or NULL. */
int reader_of_row(struct pool *pool, const struct row *row, struct volume **volume);
