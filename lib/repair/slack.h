/*
 * Drive extents that are taken, and could be had: by compacting, and by giving up undo points. So
 * neither costs the pool its spare space, or a move its place.
 */
#pragma once

#include "repair/move.h"

enum means {
	MEANS_NONE,
	MEANS_COMPACTION,
	/* And compaction after it. */
	MEANS_UNDO,
};

/* Changes nothing: has the extents that it would release ignored, until space_ignore_none. */
int slack_pretend(struct pool *pool, enum means means);
/* One step towards that. It commits. `report` may be NULL. */
int slack_take_up(struct pool *pool, enum means means, const struct move_options *options,
		  struct move_report *report, bool *has_moved_on);

/* Changes nothing: whether the spare space is all there, counting what could be had. */
int pool_has_spare(struct pool *pool, bool *suffices);
/* For the lower layers, which count on it: gives up undo points that alone hold some of it. */
int slack_protect_spare(struct pool *pool);
