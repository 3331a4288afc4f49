/*
 * Storing the bytes of one file. What equals its old version keeps its blocks, and the rest takes
 * free ones, so the old version is whole whatever happens.
 */
#pragma once

#include "folder/builder.h"

struct content {
	/* The first data at or after `offset`; of no length if there is none. */
	int (*next_data)(struct content *content, uint64_t offset, struct range *data);
	int (*read)(struct content *content, uint64_t offset, size_t length, void *data);
	uint64_t size_bytes;
};

struct copier {
	struct builder *builder;
	struct scan *scan;
	/* Progress, which counts holes too. */
	uint64_t done_bytes;
	uint64_t total_bytes;
	uint64_t read_bytes;
	uint8_t *buffers;
};

/* `old` may be NULL. After a failure the caller abandons the map. */
int content_store(struct copier *copier, struct content *content, const struct file_info *old,
		  struct block_map *map);
/* Stores nothing. If the content is all that of `old`, `map` is its map, and otherwise empty. */
int content_compare(struct copier *copier, struct content *content, const struct file_info *old,
		    struct block_map *map, bool *is_same);
void copier_free(struct copier *copier);
