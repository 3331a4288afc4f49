/* The steps of repair_run, in their order. */
#pragma once

#include "base/units.h"
#include "repair/repair.h"

/* For a read that no checksum can vouch for beforehand. */
#define REPAIR_READ_LIMIT_US (120 * US_PER_S)
/* Past this many, stripes are not marked one by one: all that have no entry are lost. */
#define MARKED_STRIPES_MAX (UINT64_C(1) << 20)

/* A volume map, and whose it is. */
struct map_owner {
	uint64_t map;
	/* 0 while it is unknown. */
	uint64_t family;
	/* Of a map that nothing owns: what its rows say, or 0. */
	uint32_t stripe_bytes;
	bool is_encrypted;
	/* Or another node. NULL for a stage, and for a map that nothing owns. */
	struct volume *volume;
	bool is_stage;
	/* The stripes of which nothing is known any more. */
	struct ranges unknown;
	/* Its object is lost. */
	bool is_missing;
	/* Its volume's entry was lost, and has been made anew. */
	bool is_recovered;
	/* Its base is lost. */
	bool is_cut_off;
	bool is_changed;
	/* Stripes with a row, and those whose row could not be kept. */
	uint64_t rows;
	uint64_t forfeited;
	uint64_t first_lost;
};

struct repairer {
	struct pool *pool;
	struct store *store;
	struct repair *repair;
	/* Pages that were in use below a lost one, by address. */
	struct ranges orphans;
	bool volume_entries_are_lost;
	/* Some row that a lost part of a map may have held could not be given to it. */
	bool has_dropped_rows;
	/* In order of family, and then of map. */
	struct map_owner *owners;
	size_t owner_count;
};

/* Finds the lost pages, rebuilds the page bitmap from the rest, and cuts the lost ones off. */
int repair_pages(struct repairer *repairer);
int repair_list_owners(struct repairer *repairer);
/* Finds the leaves of the row table, and of the envelopes, that were below a lost page. */
int repair_row_table(struct repairer *repairer);
/* Gives the maps that nothing owns a volume, or makes them garbage. */
int repair_stray_maps(struct repairer *repairer);
/* Finds the drive extents of the RAID extents whose entries are lost. */
int repair_mapping(struct repairer *repairer);
/* Gives each volume and node a map, and each node its base or none. */
int repair_links(struct repairer *repairer);
/* Makes the maps and the row table agree, and counts the rows anew. */
int repair_maps(struct repairer *repairer);
/* Makes volumes of the nodes that have lost their entries, and for snapshots that have none. */
int repair_names(struct repairer *repairer);
/* Marks what is in doubt in the trees as lost, and counts each node's rows anew. */
int repair_trees(struct repairer *repairer);
/* Counts anew what the rows of each map take. */
int repair_savings(struct repairer *repairer);

/* Makes the two tables of keys agree, and drops the envelopes of rows that are gone. */
int repair_keys(struct repairer *repairer);

/* For a tree whose entries are lost. `is_encrypted` is what its rows say. */
int repair_key_id(struct repairer *repairer, uint64_t tree, bool is_encrypted, uint64_t *key_id);
/* Whether a stripe with no entry, in a volume whose own entry was lost, may have been no hole. */
bool repair_doubts_holes(const struct repairer *repairer);

/* The object's entries that were on lost pages. Free them either way. */
int repair_lost_entries(const struct repairer *repairer, struct paged table, struct ranges *lost);
/* The first owner of this family or a later one. */
struct map_owner *repair_first_owner(const struct repairer *repairer, uint64_t family);

#define for_each_owner(owner, repairer)                    \
	for (struct map_owner *owner = (repairer)->owners; \
	     (owner) && (owner) < (repairer)->owners + (repairer)->owner_count; (owner)++)
#define for_each_owner_of(owner, repairer, wanted)                                \
	for (struct map_owner *owner = repair_first_owner(repairer, wanted);      \
	     (owner) && (owner) < (repairer)->owners + (repairer)->owner_count && \
	     (owner)->family == (wanted);                                         \
	     (owner)++)
