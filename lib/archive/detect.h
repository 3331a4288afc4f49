/* Telling from its first bytes how a source is packed, even if it is a pipe. */
#pragma once

#include "host/source.h"

enum packing {
	PACKING_NONE,
	PACKING_GZIP,
	PACKING_XZ,
	PACKING_ZSTD,
	PACKING_BZIP2,
	PACKING_ZIP,
};

const char *packing_name(enum packing packing);

#define PEEK_BYTES 2048U

enum packing packing_of(const uint8_t head[PEEK_BYTES]);

/*
 * Replaces `*source` by one that gives the same bytes, and shows the first PEEK_BYTES of them, with
 * zeros for any that it lacks. Close `*source` after a failure too.
 */
int source_peek(struct env *env, struct source **source, const uint8_t **head);
/* The same, to learn only its packing. */
int source_detect_packing(struct env *env, struct source **source, enum packing *packing);
