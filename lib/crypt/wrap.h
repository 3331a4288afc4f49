/* A master key, wrapped by a key that Argon2id makes of a passphrase. */
#pragma once

#include "crypt/cipher.h"
#include "crypt/passphrase.h"

#define WRAPPED_KEY_BYTES 100U

/* What a stored key may ask of Argon2id. */
#define KEY_MEMORY_KIB_MAX (1024U * 1024U)
#define KEY_PASSES_MAX 16U
#define KEY_LANES_MAX 16U

struct key_cost {
	uint32_t memory_kib;
	uint8_t passes;
	uint8_t lanes;
};

/* RFC 9106's choice for a machine that is short of memory. */
#define KEY_COST_DEFAULT ((struct key_cost){ .memory_kib = 64 * 1024, .passes = 3, .lanes = 4 })

/* As it is stored, and as it travels. docs/format-encryption.md has the bytes. */
struct wrapped_key {
	uint8_t bytes[WRAPPED_KEY_BYTES];
};

/* What anyone can read of it. */
struct key_header {
	/* Random, never 0, and the same wherever the master key goes. */
	uint64_t id;
	/* How often its passphrase has been changed. */
	uint64_t changes;
	enum cipher cipher;
	struct key_cost cost;
};

struct key_header wrapped_key_header(const struct wrapped_key *wrapped);
/* Whether its header is within the bounds. */
bool wrapped_key_is_possible(const struct wrapped_key *wrapped);

int key_wrap(struct env *env, const struct key_header *header, const uint8_t master[KEY_BYTES],
	     const struct passphrase *passphrase, struct wrapped_key *wrapped);
/* The wrapped key must be possible. */
int key_unwrap(struct env *env, const struct wrapped_key *wrapped,
	       const struct passphrase *passphrase, uint8_t master[KEY_BYTES], bool *fits);
