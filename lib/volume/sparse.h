/* Which RAID extents could be released, if their rows went into the free ones of the others. */
#pragma once

#include "volume/row_move.h"
#include "volume/usage.h"

struct sparse_aim {
	/* None that is fuller, in hundredths. */
	unsigned fill_max;
	/* Room stays for rewriting a full volume. */
	bool keeps_reserve;
	/* Rows that are to count as free. May be NULL. */
	const struct undo_rows *discounted;
};

/* Those that lack a member first, and then the emptiest. Free them either way. */
int sparse_choose(struct pool *pool, struct sparse_aim aim, struct sources *sources);
/* For a write that lacks room: releases a few, if it can. It commits if there are any. */
int sparse_make_room(struct pool *pool, bool *has_made_room);
uint64_t free_drive_extents(const struct store *store);
