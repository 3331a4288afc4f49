/* A link is one end of a clone or a pair, with its status track. */
/* Each of the two pools has one, filed under its volume, and they share an id. Nothing commits. */
#pragma once

#include "link/objects.h"
#include "volume/volume.h"

#define LINKS_PER_VOLUME 256U
#define LINK_ENTRY_BYTES 512U
#define BITMAP_ENTRY_BYTES 8U

/* The values of all these are the disk format. */
enum link_role {
	ROLE_NONE,
	ROLE_PUSH_SOURCE,
	ROLE_PUSH_TARGET,
	ROLE_PULL_SOURCE,
	ROLE_PULL_TARGET,
	ROLE_R1,
	ROLE_R2,
};

enum link_state {
	CLONE_COPYING = 1,
	CLONE_COMPLETE,
	CLONE_FAILED,
	/* The R2 has never been synced, and holds nothing. */
	PAIR_NEW,
	PAIR_MIRRORING,
	/* A sync failed. Only an R1 knows. */
	PAIR_SUSPENDED,
	PAIR_SPLIT,
	PAIR_FAILED_OVER,
};

enum pair_mode {
	MODE_ASYNC,
	MODE_SYNC,
};

/* A state of an R1, in the commits of its pool. Zeroed, it says nothing. */
struct r1_mark {
	/* The volume's latest change, and the nonce of the claim that it was made under, or 0. */
	uint64_t change;
	uint64_t claim;
	/* The `commit` that the R1's link had by then. */
	uint64_t recorded;
};

/* All progress, and nothing else: `cst` zeroes it. */
struct track {
	bool under_way;
	/* The last sync ran towards this end. */
	bool received;
	/* An R1 that a policy has suspended since its last sync. */
	bool gave_way;
	/* Both ends record the same random token for each sync or push. 0 matches nothing. */
	uint64_t token;
	/* The object with a bit for each stripe that was pushed ahead of `resume_bytes`, or 0. */
	uint64_t bitmap;
	uint64_t copied_bytes;
	/* All below this has been copied. */
	uint64_t resume_bytes;
	/* An interrupted sync: the R2's kept stage, and the R1's commit that it is current with. */
	uint64_t stage;
	uint64_t stage_commit;
	/* The versions of the snapshots that it is built on and was to become, or 0 for the volume.
	 */
	uint64_t stage_base;
	uint64_t stage_goal;
	/*
	 * Names that commit. The R1 also keeps the one before, which the R2 may still have.
	 * The sender of a failback keeps the tokens of its unfinished tries here, and the ends of
	 * a push keep tokens that the source may go back to.
	 */
	uint64_t attempt;
	uint64_t earlier_attempt;
	/* What an R2 got at its last sync. In an R1, a state that it was found to lack. */
	struct r1_mark mark;
};

struct link {
	/* Its volume's id times LINKS_PER_VOLUME, plus a slot. */
	uint64_t index;
	/* ROLE_NONE where there is no link. */
	enum link_role role;
	enum link_state state;
	enum pair_mode mode;
	uint64_t id;
	uint64_t family;
	/* At a clone's source: the family of the snapshot that it copies, or 0 for the volume. */
	uint64_t snapshot;
	struct uuid peer;
	uint64_t remote_family;
	/* As of the last contact. */
	char remote_name[VOLUME_NAME_SIZE];
	uint64_t created_ms;
	/* The last sync, or the end of a clone. */
	uint64_t updated_ms;
	/* Of a clone, or of a pair at its last sync. */
	uint64_t size_bytes;
	/* This pool's commit at the last sync or push. For a pull, the source's last change. */
	uint64_t commit;
	struct track track;
};

static const struct paged link_table = { OBJECT_LINKS, LINK_ENTRY_BYTES };

int link_decode(struct pool *pool, const uint8_t *entry, uint64_t index, struct link *link);
/* Steps through a volume's links. `link` is zeroed at the start, and ROLE_NONE after the last. */
int link_next(struct pool *pool, uint32_t volume_id, struct link *link);

/* Runs the body while `err` is 0, and leaves a failure to read there. */
#define for_each_link(link, pool, volume_id, err)                                                  \
	for (struct link link = { 0 }; !(err) && !((err) = link_next(pool, volume_id, &(link))) && \
				       (link).role != ROLE_NONE;)

/* These give ROLE_NONE if there is none. A volume is in one pair at most. */
int link_find(struct pool *pool, uint32_t volume_id, uint64_t id, struct link *link);
int link_find_pair(struct pool *pool, const struct volume *volume, struct link *link);

/*
 * Finds a slot for a new link, if need be that of the oldest clone that has ended. That is then
 * `*evicted`, which the caller removes. Else `*evicted` is ROLE_NONE.
 */
int link_find_slot(struct pool *pool, const struct volume *volume, uint64_t *index,
		   struct link *evicted);
/* Also keeps the global track of its LSS in step. */
/* Adds to `*sum` what tells whether the link at `link->index` has been saved or erased since. */
int link_fingerprint(struct pool *pool, const struct link *link, uint64_t *sum);
int link_save(struct pool *pool, const struct link *link);
/* Frees what its track owns, and zeroes the track. The caller saves it. */
int link_clear_track(struct pool *pool, struct link *link);
/* The same for what an interrupted sync has left. */
int link_drop_stage(struct pool *pool, struct link *link);
/* Saves it as complete or failed. What a failed pull has not fetched then reads as an error. */
int link_end_clone(struct pool *pool, struct link *link, enum link_state state);
/* For end_remove, which also removes the policies that name it. */
int link_erase(struct pool *pool, struct link *link);

/* A clone that has ended, and whose record no longer guards its volume. */
bool link_is_history(const struct link *link);
const char *link_role_name(enum link_role role);
const char *link_state_name(enum link_state state);

static inline uint32_t link_volume_id(const struct link *link)
{
	return (uint32_t)(link->index / LINKS_PER_VOLUME);
}

static inline bool link_is_pair(const struct link *link)
{
	return link->role == ROLE_R1 || link->role == ROLE_R2;
}

static inline bool link_is_split(const struct link *link)
{
	return link->state == PAIR_SPLIT || link->state == PAIR_FAILED_OVER;
}

static inline bool link_is_copying(const struct link *link, enum link_role role)
{
	return link->role == role && link->state == CLONE_COPYING;
}

/* An unfinished clone of the volume itself, at either end: one that a write must reckon with. */
static inline bool link_binds_writes(const struct link *link)
{
	return link->state == CLONE_COPYING && !link->snapshot;
}

static inline bool link_is_failed_target(const struct link *link)
{
	return link->role == ROLE_PUSH_TARGET && link->state == CLONE_FAILED;
}

static inline bool link_is_pulling(const struct link *link)
{
	return link_is_copying(link, ROLE_PULL_SOURCE) || link_is_copying(link, ROLE_PULL_TARGET);
}
