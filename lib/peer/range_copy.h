/* Copies bytes from a volume into a stage in another pool, whatever the two geometries. */
#pragma once

#include "base/ranges.h"
#include "volume/stage.h"

enum copy_flag {
	/*
	 * Goes on past lost data. Where the stage's volume has bytes that the lost row's checksums
	 * confirm, they stay. Any other stripe of it that the loss touches is marked as lost.
	 */
	COPY_SALVAGES = 1 << 0,
	/*
	 * The copy is an earlier state, and all of the source is as it should become. So a marked
	 * stripe that the range covers in part is copied whole, where otherwise it stays marked.
	 * And data that no checksum can judge is marked only with GUARD_BROKEN_COPY waived.
	 */
	COPY_MIRRORS = 1 << 1,
	/* The stage may have another key. Otherwise what is encrypted travels as it is. */
	COPY_DECRYPTS = 1 << 2,
};

/* Holes become zeros, as does what lies past the volume's end. Adds the data to `*read_bytes`. */
int range_copy(struct pool *pool, struct volume *volume, struct range range, struct stage *stage,
	       unsigned flags, uint64_t *read_bytes);

/* What is copied between two commits: enough that the commits cost little, however slow. */
struct pace {
	uint64_t read_bytes;
	uint64_t start_us;
};

/* The most to copy between two looks at the pace. */
#define COPY_STEP_BYTES (8 * MIB)

struct pace pace_begin(struct env *env, uint64_t read_bytes);
bool pace_is_due(struct env *env, const struct pace *pace, uint64_t read_bytes);

/* The part of the stripes from `first` to before `end` that lies below `limit`. */
static inline struct range stripes_range(const struct volume *volume, uint64_t first, uint64_t end,
					 uint64_t limit)
{
	const uint64_t from = MIN(first * volume->stripe_bytes, limit);

	return (struct range){ from, MIN(end * volume->stripe_bytes, limit) - from };
}
