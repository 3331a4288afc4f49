/* A master key in memory, and the encryption of stripes with it. */
#pragma once

#include <sys/uio.h>

#include "crypt/envelope.h"
#include "crypt/wrap.h"

/* Any number of threads may use one. */
struct key;
/* What one thread keeps between stripes. It begins as NULL. */
struct stripe_cipher;

/* A random one, with a random id. */
int key_generate(struct env *env, enum cipher cipher, struct key **key);
/* `*key` is NULL if the passphrase is wrong. */
int key_open(struct env *env, const struct wrapped_key *wrapped,
	     const struct passphrase *passphrase, struct key **key);
int key_lock(struct env *env, const struct key *key, uint64_t changes, struct key_cost cost,
	     const struct passphrase *passphrase, struct wrapped_key *wrapped);
/* Wipes it. Takes NULL. */
void key_free(struct key *key);
uint64_t key_id(const struct key *key);

/* All of this is authenticated. Addresses and volumes are not, as moves and mirrors change them. */
struct stripe_message {
	uint64_t stripe;
	uint32_t stripe_bytes;
	bool is_compressed;
	/* As many bytes as its envelope says. */
	const struct iovec *pieces;
	unsigned piece_count;
};

/* In place. The envelope has its length, and a stamp to keep or 0. It gets the rest. */
int stripe_encrypt(struct env *env, struct stripe_cipher **cipher, struct key *key,
		   const struct stripe_message *message, struct envelope *envelope);
/* Unless `*is_authentic`, what it has put at `plain` must not be used. */
int stripe_decrypt(struct env *env, struct stripe_cipher **cipher, const struct key *key,
		   const struct stripe_message *message, const struct envelope *envelope,
		   uint8_t *plain, bool *is_authentic);
/* Wipes it, and leaves NULL. */
void stripe_cipher_free(struct stripe_cipher **cipher);
