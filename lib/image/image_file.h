/* One file of an image, opened to be read by position. */
#pragma once

#include "image/container.h"
#include "image/recognise.h"

struct image_file {
	struct container container;
	int fd;
};

/* The file that the user named; "-" is standard input. `path` must outlive it. */
int image_file_open(struct env *env, const char *path, struct image_file *file);
/* One that only an image names. It never waits, as it would for a pipe. */
int image_file_open_named(struct env *env, const char *path, struct image_file *file);
/* Safe after a failure to open. */
void image_file_close(struct image_file *file);

int image_file_ends(const struct image_file *file, struct image_ends *ends);

/* Reads all of it. Returns 0, an errno, or ESPIPE if the file ends first. */
int read_fully(int fd, void *data, size_t length, uint64_t offset);
/* Fails for what read_fully returned. */
int fail_image_read(struct env *env, int number, const char *name, uint64_t offset);
