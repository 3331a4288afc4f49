/* What a job holds for each row of its run, besides the columns. */
#pragma once

#include "table/rows.h"
#include "volume/codec.h"

enum parcel_state {
	/* There is nothing to write, or nothing more. */
	PARCEL_DONE,
	PARCEL_DUE,
	/* It has turned out to be zeros. */
	PARCEL_EMPTY,
};

/* A stripe on its way to a new row. */
struct parcel {
	enum parcel_state state;
	/* What the new row is to hold: so many bytes, of its slot or else of its row in the run. */
	struct row_form form;
	uint32_t length;
	bool is_in_slot;
	/* Its shape is that for the whole stripe. */
	struct row_request request;
	/* The row that is allocated for it, if it has an extent. */
	struct raid_extent *extent;
	uint32_t index;
	unsigned attempts;
	/* The row of the job's other run that it is compared with, or is written as. */
	struct row *other;
	uint64_t family;
	/* For a move: the map that has its old row. */
	uint64_t map;
};

/* Zeroed, it is ready. */
struct cargo {
	struct row_codec codec;
	/* Room for the stripe of each row. */
	uint8_t *slots;
	size_t slot_bytes;
	/* The work in hand is to write the parcels, as the rows of the other run. */
	bool is_placed;
	struct parcel parcels[RUN_ROWS_MAX];
};

void cargo_free(struct cargo *cargo);
/* Of all the stripes of the run, before row `end`. */
size_t cargo_stripe_bytes(const struct run *run, unsigned end);
/* NULL without memory. Others may move, with their content, if the run has grown. */
uint8_t *cargo_slot(struct cargo *cargo, const struct run *run, unsigned row);
/* Decodes each coded row that it can into its slot. One with no key stays encrypted there. */
int cargo_unpack(struct cargo *cargo, struct run *run);
/* Makes a frame of a parcel, whose stripe is not in its slot, if that takes a shorter row. */
int cargo_compress(struct cargo *cargo, const struct run *run, unsigned row, const uint8_t *stripe);
/* Encrypts a parcel where it is, with its row's key. `stamp` is one to keep, or 0. */
int cargo_encrypt(struct cargo *cargo, const struct run *run, unsigned row, uint64_t stamp);
