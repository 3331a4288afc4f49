/*
 * A pool's tables are never overwritten in place, so old copies of a wrapped key would linger in
 * free pages. They are therefore stored under a cover: a random key in the superblock, which is
 * overwritten. The cover is no secret. It only makes every such copy useless once it is replaced.
 */
#pragma once

#include "crypt/wrap.h"

#define COVERED_KEY_BYTES (NONCE_BYTES + WRAPPED_KEY_BYTES + TAG_BYTES)

/* `tree` is authenticated with it. */
int key_cover(struct env *env, const uint8_t cover[KEY_BYTES], uint64_t tree,
	      const struct wrapped_key *wrapped, uint8_t covered[COVERED_KEY_BYTES]);
int key_uncover(struct env *env, const uint8_t cover[KEY_BYTES], uint64_t tree,
		const uint8_t covered[COVERED_KEY_BYTES], struct wrapped_key *wrapped, bool *fits);
