/* A compressed file as the content of one volume. */
#pragma once

#include "archive/detect.h"

/*
 * It must be gzip, xz, zstd, bzip2 or a zip of one file, and loses exactly that layer. Close
 * `*source` after a failure too.
 */
int image_open(struct env *env, const char *path, enum packing *packing, struct source **source);
