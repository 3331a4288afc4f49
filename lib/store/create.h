/* Making a pool. */
#pragma once

#include <limits.h>

#include "directory/directory.h"
#include "store/store.h"

#define SPARES_DEFAULT UINT32_MAX

/* A size or layout that is 0 gets a default that suits the drives. */
struct create_plan {
	const char *directory;
	/* Existing files, devices or NBD exports; or, if there are none, images to make. */
	struct locations drives;
	uint64_t image_count;
	uint64_t image_bytes;

	uint64_t k;
	uint64_t m;
	uint64_t spares;
	uint64_t extent_bytes;
	uint64_t chunk_bytes;
	uint64_t undo_keep_ms;
	struct store_hooks hooks;
};

/* Leaves the pool open for writing. On failure, whatever it made is removed. */
int store_create(struct env *env, const struct create_plan *plan, struct store **store);

/* An existing file or device that would become a drive. */
struct erasure {
	char location[PATH_MAX];
	/* Such as "an ext4 filesystem". Empty if it is not known. */
	char contents[256];
};

struct create_preview {
	char name[POOL_NAME_SIZE];
	struct geometry geometry;
	unsigned drive_count;
	uint64_t spares;
	uint64_t capacity_bytes;
	/* The directory leads to a pool now. */
	bool replaces_pool;
	struct erasure *erasures;
	size_t erasure_count;
};

/* Fails as store_create would, and writes nothing. The caller frees the erasures either way. */
int store_preview_create(struct env *env, const struct create_plan *plan,
			 struct create_preview *preview);
