/*
 * The order of bulk work in many RAID extents, for drives that seek. Extents that are worked on at
 * once have no drive in common, and each keeps its drives until it is done. They start roughly in
 * the order given: none is passed over for long.
 */
#pragma once

#include "mapping/mapping.h"

/* The drives that the work in one extent needs. Zeroed, it needs none. */
struct demand {
	/* The members' first, by index. */
	uint16_t drives[WIDTH_MAX + PARITY_MAX + 2];
	uint8_t count;
	uint8_t wanted_of_choice;
	/* Masks of `drives`. */
	uint64_t required;
	uint64_t choice;
};

/* For these members. Where some must be rebuilt, any K of those that can be read will do. */
struct demand demand_to_read(struct array *array, const struct raid_extent *extent,
			     uint64_t members);
void demand_add(struct demand *demand, uint16_t drive);

struct shift {
	size_t item;
	/* Those of the demand's choice that it is to leave alone. */
	uint64_t spared;
	/* For the caller to set. */
	bool has_begun;
	bool is_done;
};

struct rota_plan {
	struct array *array;
	size_t item_count;
	/* The most that are worked on at once. */
	unsigned shifts_max;
	/* Called once for each item, in order, some time before its shift. */
	struct demand (*demand_of)(void *context, size_t item);
	void *context;
};

/* Returns NULL without memory. Drives in memory are shared freely. */
struct rota *rota_create(const struct rota_plan *plan);
void rota_destroy(struct rota *rota);
/* The shift whose turn it is to do a little, or NULL when all are done. */
struct shift *rota_next(struct rota *rota);
/* How many take turns now. */
unsigned rota_shifts(const struct rota *rota);
