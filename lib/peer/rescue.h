/*
 * Completes a row that its parity cannot, with chunks from copies in other pools. A copy may be of
 * any age and geometry: its bytes are taken only if the row's own checksums confirm them.
 *
 *	rescue_begin; rescue_take ...; rescue_rebuild; rescue_bytes ...; rescue_repair
 */
#pragma once

#include "peer/pool_set.h"
#include "volume/codec.h"

/* Zeroed, it is ready. It may be begun again, for another row of the same pool. */
struct rescue {
	struct pool_volume owner;
	struct run *run;
	/* NULL if the stripe has none. */
	struct row *row;
	/* A copy has given something. */
	bool has_taken;
	/* All of the stripe, or NULL. It may be known although the row's frame cannot be made
	 * again. */
	const uint8_t *stripe;
	/* Of that. If it is encrypted, so is `stripe`: a rescue needs no key. */
	struct row_form form;
	struct row_codec codec;
};

/* Reads what is left of the stripe's row. */
int rescue_begin(struct rescue *rescue, struct pool_volume owner, uint64_t stripe);
/* Takes what is lacking from this copy, as far as it can. ERR_LOST if some could not be read. */
int rescue_take(struct rescue *rescue, struct pool_volume copy);
/* Rebuilds the chunks that the parity can give now. */
int rescue_rebuild(struct rescue *rescue);
/* The stripe's bytes from `at` to the end of their chunk at least, or NULL if they are still lost.
 */
const uint8_t *rescue_bytes(const struct rescue *rescue, size_t at);
/* Repairs in place, where the pool allows. A chunk that does not read back is then gone again. */
int rescue_repair(struct rescue *rescue);
void rescue_free(struct rescue *rescue);

static inline bool rescue_has_enough(const struct rescue *rescue)
{
	return rescue->stripe ||
	       (rescue->row && count_bits(rescue->row->good) >= rescue->row->shape.k);
}
