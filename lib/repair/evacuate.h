/* Plans and carries out the moves of a chosen set of members, until no more can be made. */
#pragma once

#include "repair/move.h"

struct evacuation {
	/* The members of the extent that should move. */
	uint64_t (*choose)(const struct evacuation *evacuation, struct store *store,
			   const struct raid_extent *extent);
	/* With no other drive to go to, a member may move within its own. */
	bool may_stay;
	/* A rule chose the members, not the admin. */
	bool is_automatic;
	/* Where only a stalled drive has room, wait for it. */
	bool is_patient;
	/* Also give metadata this many copies, as far as the drives allow. */
	unsigned metadata_copies;
	/* The drives to empty, for choose_on_drives. */
	bool drives[DRIVE_NAMES_MAX];
};

uint64_t choose_on_drives(const struct evacuation *evacuation, struct store *store,
			  const struct raid_extent *extent);

/* Most endangered first. Those that have no place get NO_DRIVE. Changes nothing. */
int evacuation_plan(struct store *store, const struct evacuation *evacuation,
		    const struct moves *past, struct moves *moves);
/* The same, as it would be once the pool had made what room it can. See repair/slack.h. */
int evacuation_foresee(struct pool *pool, const struct evacuation *evacuation,
		       const struct moves *past, struct moves *moves);
/* Looks again for work before it ends. Drives of `drives` that end up empty are gone. */
int evacuation_run(struct pool *pool, const struct evacuation *evacuation,
		   const struct move_options *options, struct move_report *report);
