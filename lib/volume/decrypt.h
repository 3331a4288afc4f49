/* Getting the plain bytes of an encrypted row, whose checksums anybody could have forged. */
#pragma once

#include "crypt/key.h"
#include "raid/run.h"

/*
 * Puts as many bytes at `plain` as the row's envelope says. If the data fails authentication it
 * reads the parity too, and looks for K members that pass. The row's `proof` tells the outcome.
 */
int row_decrypt(struct stripe_cipher **cipher, struct run *run, unsigned row, uint8_t *plain);

/* The first `length` bytes of a row's data chunks. Returns how many pieces they are. */
unsigned row_pieces(const struct run *run, unsigned row, size_t length, struct iovec *pieces);
