/* A passphrase, from a file or from what was typed. It is kept only as its SHA-256. */
#pragma once

#include "crypt/secret.h"

#define PASSPHRASE_BYTES_MAX MIB

struct passphrase {
	uint8_t digest[KEY_BYTES];
};

/*
 * A byte-order mark, the line ends at its end, and the CR of a CRLF are no part of it. `name` is
 * what messages call its source.
 */
int passphrase_from_bytes(struct env *env, const char *name, const uint8_t *bytes, size_t length,
			  struct passphrase *passphrase);
int passphrase_from_file(struct env *env, const char *name, int fd, struct passphrase *passphrase);
