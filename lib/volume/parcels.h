/*
 * Gives the parcels of a job rows, and writes them. Only once a stripe has been compressed, or
 * read, is it known what row it needs. So such a job goes round the conveyor a second time.
 *
 *	in `finish`: parcels_collect; parcels_send		in `work`: parcels_write
 */
#pragma once

#include "volume/conveyor.h"

struct shipper {
	struct store *store;
	/* Rows that are allocated and not yet recorded. */
	uint64_t reserved;
	/* A parcel has taken a longer row than it needs. */
	bool has_wasted;
	/* A parcel's row is live now, at this address. */
	int (*landed)(struct shipper *shipper, struct job *job, unsigned index, uint64_t address);
	/* Where the pool has no room, the parcel is left out, and this is set. NULL fails instead.
	 */
	bool *is_starved;
};

/* Allocates a row for the whole stripe. */
int parcel_reserve(struct shipper *shipper, struct parcel *parcel, bool takes_longer);
/* Gives that back, if it has one that nothing was written to. */
void parcel_release(struct shipper *shipper, struct parcel *parcel);
/* The shortest row that would hold it. */
struct shape parcel_shape(const struct parcel *parcel);

/* Records the rows of either run that have been written, or finds them a better place. */
int parcels_collect(struct shipper *shipper, struct job *job);
/* Places those that are still due, and if there are any has the job run again. */
int parcels_send(struct shipper *shipper, struct job *job);
int parcels_write(struct job *job);
