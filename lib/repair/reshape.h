/*
 * A change of layout. One commit gives new rows the new K and M, and the old rows are then moved.
 * What is left to do can be read off the mapping, so there is no progress to record.
 */
#pragma once

#include "repair/move.h"

#define SPARES_AS_POSSIBLE UINT32_MAX

struct reshape_plan {
	struct layout layout;
	/* With SPARES_AS_POSSIBLE, the plan keeps as many of them as the drives allow. */
	uint32_t spares;

	/* Before parity. Those of afterwards include the padding of rows, and may be less. */
	uint64_t move_bytes;
	uint64_t used_bytes;
	uint64_t capacity_bytes;
};

/* Fills in the plan, and fails if the drives do not allow it, or the data would not fit. */
int reshape_plan(struct pool *pool, struct reshape_plan *plan);

struct reshape_report {
	uint64_t moved_bytes;
	uint64_t written_bytes;
	/* Free them either way. */
	struct losses losses;
};

/* Begins a plan, or with NULL goes on with the one that is unfinished. Commits as it goes. */
int reshape_run(struct pool *pool, const struct reshape_plan *plan,
		const struct move_options *options, struct reshape_report *report);

/* What the rows of earlier layouts hold, before parity. */
uint64_t reshape_left_bytes(const struct store *store);
/* Whether a run could move some of that now. */
bool reshape_can_go_on(struct store *store);
/* A layout with the same M that would hold clearly more, and how much. Its K is 0 if there is none.
 */
int reshape_suggest(struct store *store, uint64_t capacity_bytes, struct layout *layout,
		    uint64_t *bytes);
