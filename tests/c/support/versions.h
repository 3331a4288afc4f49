/*
 * Volumes and snapshots as plain arrays, by name, for the tests that compare a pool with them.
 * A content has two halves, which lie far apart in its volume, so that maps have several leaves.
 */
#pragma once

#include "support/lab.h"
#include "volume/snapshot.h"
#include "volume/stage.h"

#define HALF_BYTES (72 * KIB)
#define CONTENT_BYTES (2 * HALF_BYTES)
#define VERSIONS_MAX 40U

struct version {
	/* Empty if the slot is free. */
	char name[64];
	/* Of `bytes`, past which they are zeros. */
	uint64_t length;
	uint8_t bytes[CONTENT_BYTES];
};

struct versions {
	struct version items[VERSIONS_MAX];
};

/* A write of new bytes or of zeros, or a change of size. */
struct edit {
	struct range range;
	bool resizes;
	/* NULL for zeros. */
	const uint8_t *data;
};

/* NULL if there is none. */
struct version *versions_find(struct versions *versions, const char *name);
/* One of the volumes, of the snapshots, or of either. NULL if there is none. */
struct version *versions_pick(struct versions *versions, struct random *random, bool volumes,
			      bool snapshots);
size_t versions_count(const struct versions *versions);
/* Gives the name, which may be new, the content of another. */
void versions_put(struct versions *versions, const char *name, const struct version *content);
/* A volume takes its snapshots with it. */
void versions_remove(struct versions *versions, const char *name);
/* The volume that a snapshot is of. */
struct version *versions_owner(struct versions *versions, const struct version *snapshot);

/* Where a byte of a content lies in its volume. */
uint64_t version_offset(uint64_t position);
/* Changes the content, and returns what does the same to its volume. */
struct edit version_edit(struct version *version, struct random *random);
int edit_stage(struct edit edit, struct stage *stage);

void version_read(struct lab *lab, struct pool *pool, struct volume *volume,
		  struct version *version);
bool versions_are_alike(const struct version *a, const struct version *b);
/* All volumes and snapshots of these kinds. */
void versions_observe(struct lab *lab, struct pool *pool, uint64_t kinds,
		      struct versions *versions);
/* The name of one in which they differ, or NULL. */
const char *versions_difference(struct versions *a, struct versions *b);
