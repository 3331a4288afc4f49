/* Lists of a drive's bad areas, as GNU ddrescue and badblocks write them. */
#pragma once

#include "base/ranges.h"
#include "base/text.h"

/* Keeps the ranges of one list within 64 MiB of memory. */
#define BAD_AREAS_MAX 4000000U
/* As badblocks itself assumes. */
#define BADBLOCKS_BLOCK_BYTES 1024U

enum mapfile_areas {
	/* Tried and failed: '-', '/' and '*'. */
	AREAS_FAILED,
	/* Those and the untried: '?', and anything before the first area. */
	AREAS_UNFINISHED,
};

/* Each fills `ranges`, normalised, or fails with the line number and leaves it empty. */
int mapfile_parse(struct env *env, struct text *text, enum mapfile_areas areas,
		  struct ranges *ranges);
int badblocks_parse(struct env *env, struct text *text, uint64_t block_bytes,
		    struct ranges *ranges);

int mapfile_load(struct env *env, const char *path, enum mapfile_areas areas,
		 struct ranges *ranges);
/* AREAS_UNFINISHED, and how far the disk is known to go. */
int mapfile_load_unfinished(struct env *env, const char *path, struct ranges *ranges,
			    uint64_t *size_bytes);
int badblocks_load(struct env *env, const char *path, uint64_t block_bytes, struct ranges *ranges);

struct listed_drive {
	uint16_t index;
	uint64_t size_bytes;
};

/* The same for a list that is said to be of `drive`. Each warns if it is of a larger disk. */
int mapfile_load_for(struct env *env, struct listed_drive drive, const char *path,
		     enum mapfile_areas areas, struct ranges *ranges);
int badblocks_load_for(struct env *env, struct listed_drive drive, const char *path,
		       uint64_t block_bytes, struct ranges *ranges);
