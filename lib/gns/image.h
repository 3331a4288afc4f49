/* A whole scratch area in memory: validating one, and loading it into a pool. */
#pragma once

#include "gns/scratch.h"

/*
 * Takes any bytes. Unless bitmap, chains, directory, attributes and ring all agree, it fails with
 * ERR_BAD_INPUT or ERR_TOO_NEW, in words that call the bytes `name`.
 */
int image_validate(struct env *env, const char *name, const uint8_t *image, size_t length);
/* The same, and its groups must be this pool's, with members that exist. */
int image_check_for_pool(struct pool *pool, const char *name, const uint8_t *image, size_t length,
			 bool allow_lost_members);
int image_check_length(struct env *env, const char *name, size_t length);

/*
 * Reads a dump, raw or JSON, into SCRATCH_BYTES that are yet to be validated. "-" is standard
 * input. The caller frees the image, also after a failure.
 */
int image_read_file(struct env *env, const char *path, uint8_t **image);
/* Makes a checked image the pool's scratch area, byte for byte, in one commit. */
int image_load(struct pool *pool, const uint8_t *image);
