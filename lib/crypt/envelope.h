/* What is stored beside an encrypted stripe, and travels with it. */
#pragma once

#include "base/bytes.h"
#include "crypt/cipher.h"

#define ENVELOPE_BYTES 56U

struct envelope {
	/* Its writer's, which gives the stripe's key. */
	uint8_t salt[SALT_BYTES];
	uint8_t nonce[NONCE_BYTES];
	uint8_t tag[TAG_BYTES];
	/* Of the ciphertext. */
	uint32_t length;
	/*
	 * Random, and never 0. It stays when the stripe is only compressed anew, so it tells equal
	 * contents without the key, where a hash would give the content away.
	 */
	uint64_t stamp;
};

void envelope_encode(struct encoder *out, const struct envelope *envelope);
void envelope_decode(struct decoder *in, struct envelope *envelope);

/* Whether they belong to the same ciphertext. */
static inline bool envelopes_are_equal(const struct envelope *a, const struct envelope *b)
{
	return a->stamp == b->stamp && a->length == b->length &&
	       memcmp(a->salt, b->salt, SALT_BYTES) == 0 &&
	       memcmp(a->nonce, b->nonce, NONCE_BYTES) == 0 &&
	       memcmp(a->tag, b->tag, TAG_BYTES) == 0;
}
