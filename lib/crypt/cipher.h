/* The two authenticated ciphers. */
#pragma once

#include "crypt/secret.h"

#define NONCE_BYTES 12U
#define TAG_BYTES 16U
#define SALT_BYTES 16U

/* The values are the disk format. */
enum cipher {
	CIPHER_AES_256_GCM = 1,
	CIPHER_CHACHA20_POLY1305 = 2,
};

/* As users, and OpenSSL, write it. NULL for a value that is none. */
const char *cipher_name(enum cipher cipher);
/* The quicker on this processor. */
enum cipher cipher_default(void);
