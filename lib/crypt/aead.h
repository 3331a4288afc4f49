/* Encrypting and decrypting one message, with a cipher that also authenticates it. */
#pragma once

#include <sys/uio.h>

#include "crypt/cipher.h"
#include "crypt/libcrypto.h"

/* With `crypto` set and the rest zeroed, it is ready for a key. One thread uses it at a time. */
struct aead {
	struct libcrypto crypto;
	EVP_CIPHER_CTX *context;
};

struct aead_message {
	const uint8_t *nonce;
	/* What is authenticated with it, and not encrypted. */
	const uint8_t *header;
	size_t header_bytes;
	const struct iovec *pieces;
	unsigned piece_count;
};

int aead_set_key(struct env *env, struct aead *aead, enum cipher cipher,
		 const uint8_t key[KEY_BYTES]);
/* Wipes the key. */
void aead_free(struct aead *aead);

/* In place. */
int aead_encrypt(struct env *env, struct aead *aead, const struct aead_message *message,
		 uint8_t tag[TAG_BYTES]);
/* Unless `*is_authentic`, what it has put at `plain` must not be used. */
int aead_decrypt(struct env *env, struct aead *aead, const struct aead_message *message,
		 const uint8_t tag[TAG_BYTES], uint8_t *plain, bool *is_authentic);
