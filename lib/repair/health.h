/* How safe a pool's data is now, from its tables alone. */
#pragma once

#include "mapping/mapping.h"
#include "table/rows.h"
#include "volume/pool.h"

enum health_state {
	HEALTH_HEALTHY,
	/* All data can be read, but redundancy is reduced. */
	HEALTH_DEGRADED,
	HEALTH_DAMAGED,
};

struct health {
	enum health_state state;
	/* How many more drives, whichever they are, can fail now with no loss. */
	unsigned can_lose;
	/* RAID extents with less than full redundancy, and those of them that have lost data. */
	uint64_t degraded_extents;
	uint64_t damaged_extents;
	uint64_t worn_extents;
	/* Some metadata has no good copy within reach, and `check --repair` is the way on. */
	bool has_lost_metadata;
	/* Volume data that a repair has marked as lost, and the first volume that has some. */
	uint64_t lost_bytes;
	const struct volume *first_scarred;
	/* Some failure domain has several drives; and the pool would survive losing any one. */
	bool has_domains;
	bool can_lose_domain;
	/* The drive lacks something that was written while it was away. */
	bool is_stale[DRIVE_NAMES_MAX];
};

const char *health_name(enum health_state state);
int health_assess(struct store *store, struct health *health);
/* The same, and what the volumes know to be lost. */
int health_assess_pool(struct pool *pool, struct health *health);

/* Members whose drives cannot be read at all. */
uint64_t unreachable_members(const struct store *store, const struct raid_extent *extent);
/* How many more members the extent's weakest row can lose. Negative if data is lost. */
int extent_margin(struct store *store, const struct raid_extent *extent, int *margin);
/* Whether a live row has lost too many chunks for good, or counting drives that are away. */
bool row_is_beyond_repair(struct store *store, const struct raid_extent *extent,
			  const struct row_entry *entry, bool counts_absent);
/* Whether all of it could be read without these members, trusting none that is in doubt. */
int extent_can_spare(struct store *store, const struct raid_extent *extent, uint64_t members,
		     bool *can);
