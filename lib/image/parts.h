/* The names of the parts of a split image: disk.001, disk.002 ..., or disk.aa, disk.ab ... */
#pragma once

#include "image/image_file.h"

#define PARTS_MAX 100000U

/* Whether the name ends as that of a first part does. */
bool part_is_first(const char *path);
/* Whether it ends as that of a later part does, and a first part lies beside it. */
bool part_is_later(const char *path);

/* Zeroed, it is empty. */
struct parts {
	char **paths;
	size_t count;
	/* Of each but the last. */
	uint64_t part_bytes;
	uint64_t size_bytes;
};

/* Finds those that follow `first`, and fails if any is missing or cut. Free them either way. */
int parts_find(const struct image_file *first, const char *path, struct parts *parts);
/* A file that is not split, as one part. */
int parts_of_one(const struct image_file *file, struct parts *parts);
void parts_free(struct parts *parts);
