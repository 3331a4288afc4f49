/* What the rows that a volume reads take, before parity. */
#pragma once

#include "volume/volume.h"

/* For a volume that is not the root of its tree, this reads the maps between them. */
int volume_stored_bytes(struct pool *pool, const struct volume *volume, uint64_t *bytes);
/* What they would take without compression, but for the padding of rows. */
int volume_uncompressed_bytes(struct pool *pool, const struct volume *volume, uint64_t *bytes);
