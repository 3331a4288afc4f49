/* The bytes of a disk, from a file, an image of any format, or an NBD export. */
#pragma once

#include "archive/detect.h"
#include "image/request.h"

/* What a source turned out to be. */
struct disk_kind {
	/* The format that it is read in. Never IMAGE_AUTO. */
	enum image_format format;
	/* If that is IMAGE_RAW: what the bytes look like. */
	enum image_format likeness;
	enum packing packing;
};

/* Close `*source` after a failure too. The request's texts must outlive it. */
int disk_open(struct env *env, const struct image_request *request, struct disk_kind *kind,
	      struct source **source);

/*
 * The part of that which starts programs, connects, and opens files that the user did not name.
 * For a job it is run by the caller, so that it has the user's rights and not the server's.
 */
int disk_open_reader(struct env *env, const struct image_request *request, struct source **source);

bool disk_is_remote(const char *path);
