/* Where two volumes or snapshots of a pool differ, from their maps alone. */
#pragma once

#include "base/ranges.h"
#include "volume/volume.h"

/*
 * Adds the stripes, by number, that the two do not share. Either may be a view. What lies past the
 * end of one counts as a hole in it. Free `stripes` either way.
 */
int difference_find(struct pool *pool, const struct volume *a, const struct volume *b,
		    struct ranges *stripes);
/* The same, with the stripes that read alike and have not the same history, past the ends too. */
int difference_of_entries(struct pool *pool, const struct volume *a, const struct volume *b,
			  struct ranges *stripes);
