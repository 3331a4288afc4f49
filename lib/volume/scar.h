/*
 * The volumes in which a repair has marked stripes as lost. Such a stripe stays lost until it is
 * written, and this table lets `status` say so without reading every map.
 */
#pragma once

#include "volume/loss.h"

/* Its lost stripes are at or after `first_stripe`. */
int scar_put(struct pool *pool, const struct volume *volume, uint64_t first_stripe);
/* Whether it has ever had one. */
int scar_find(struct pool *pool, const struct volume *volume, bool *found);
/*
 * Adds the ranges that are still lost: of one volume or snapshot, or with NULL of all but the undo
 * points, whose losses are no damage to the pool. A writer also notes
 * where the next search can start. All of a volume is lost while its stored key is.
 */
int scars_list(struct pool *pool, const struct volume *only, struct losses *losses);
/* Whatever is marked as lost in one may be so in the other. */
int scar_pass(struct pool *pool, const struct volume *from, const struct volume *to);
