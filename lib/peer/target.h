/* The volume that a new clone or pair copies into. */
#pragma once

#include "peer/end.h"

/* Makes the volume of the other end, with no commit. `name` is NULL for the volume's own. */
int target_create(struct pool_set *set, const struct end *source, struct end *target,
		  const char *name);
/* Deletes such a volume that was never filled, with no commit. */
int target_delete(struct pool_set *set, struct end *target);
/* Fails as that would. */
int target_check_delete(const struct end *target);
