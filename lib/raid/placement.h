/*
 * Which drives a RAID extent goes on. This is a model of the pool, with no I/O: drives are
 * `sites` with a count of free extents, and RAID extents are `groups` of sites.
 */
#pragma once

#include "raid/limits.h"

enum site_state {
	SITE_READY,
	/* Down or stalled. It takes new extents only when the others cannot. */
	SITE_AWAY,
	/* It takes no more, and what it holds needs room elsewhere. */
	SITE_CONDEMNED,
	SITE_GONE,
};

struct site {
	enum site_state state;
	uint32_t free;
	/* Groups that it is in. Kept by placement_add. */
	uint32_t used;
	/* Sites in one failure domain share a number below DRIVE_NAMES_MAX. */
	uint16_t domain;
	/* New rows are going to it, so it loses a near-tie. */
	bool is_busy;
};

struct site_group {
	/* Where its sites start in `members`. */
	size_t first;
	uint8_t width;
	bool is_metadata;
};

struct placement {
	uint16_t site_count;
	/* The most members of one group that a failure domain should hold. */
	unsigned domain_limit;
	/* No group has been wider. */
	unsigned widest;
	struct site_group *groups;
	size_t group_count;
	uint16_t *members;
	size_t member_count;
	/* For each pair of sites, the groups that both are in. */
	uint32_t *shared;
	struct site sites[];
};

/* The caller fills in the sites. Returns NULL without memory. */
struct placement *placement_create(unsigned site_count, unsigned domain_limit);
void placement_destroy(struct placement *placement);

/* Records a group and takes one free extent from each site. Returns false without memory. */
bool placement_add(struct placement *placement, const uint16_t *sites, unsigned width,
		   bool is_metadata);
void placement_remove_last(struct placement *placement);

/* Sites that are ready or away. */
unsigned placement_usable_sites(const struct placement *placement);

/*
 * Chooses the sites with the most free extents, which fills unequal drives, and breaks near-ties
 * towards idle sites, and then the pairs that share the fewest groups, which spreads a rebuild.
 * Takes up to `away_max` sites that are away. Returns false if there are too few.
 */
bool placement_choose(const struct placement *placement, unsigned width, unsigned away_max,
		      uint16_t *sites);

static inline const uint16_t *group_sites(const struct placement *placement, size_t group)
{
	return &placement->members[placement->groups[group].first];
}
