/*
 * Knows a volume by its content, however that got there. The digest is a sum with one term for each
 * chunk that is not zeros, so it can follow a change at the cost of that change. It tells contents
 * apart that differ by accident, and is no proof against forgery. docs/backup.md defines it.
 *
 * Where the chunk size is the pool's, the terms come from the row table, and no data is read.
 * All of these need the turn, and may pause.
 */
#pragma once

#include "volume/stage.h"

/* In place of a chunk size: the terms are the stamps of encrypted stripes, and need no key. */
#define DIGEST_OF_STAMPS 0U

struct digest {
	/* That, or a power of two from CHUNK_BYTES_MIN to CHUNK_BYTES_MAX. */
	uint32_t chunk_bytes;
	uint64_t size_bytes;
	uint64_t sum;
};

static inline bool digests_are_equal(struct digest a, struct digest b)
{
	return a.chunk_bytes == b.chunk_bytes && a.size_bytes == b.size_bytes && a.sum == b.sum;
}

int digest_volume(struct pool *pool, const struct volume *volume, uint32_t chunk_bytes,
		  struct digest *digest);
/* Turns the digest of `from` into that of `to`. `stripes` is where the two differ. */
int digest_follow(struct pool *pool, const struct volume *from, const struct volume *to,
		  const struct ranges *stripes, struct digest *digest);
/* Turns the digest of a drained stage's volume into the one that it has once that is published. */
int digest_follow_stage(struct stage *stage, struct digest *digest);
