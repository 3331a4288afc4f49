/* Mirror pairs. These commit, the receiving pool first, and take either volume of a pair. */
/* link_find_pair tells whether a volume is in one, and with whom. */
#pragma once

#include "peer/end.h"
#include "volume/loss.h"

struct sync_report {
	/* Set by the caller. Only a sync that the admin asked for can waive GUARD_REWIND. */
	bool is_asked_for;
	/* A write waits for it, so it leaves alone what an earlier salvage marked as lost. */
	bool is_for_a_write;
	/* If not NULL, it goes on past lost data, and this gets what the R2s then lack. */
	struct losses *salvaged;

	/* Data that the other side did not have. */
	uint64_t sent_bytes;
	/* Data that was read to find it. */
	uint64_t read_bytes;
	uint64_t synced;
	/* Of those, the pairs whose tokens differed, and those that took up an interrupted sync. */
	uint64_t compared;
	uint64_t resumed;
	uint64_t failed;
	/* Snapshots that were carried, and those that could not be, as they have lost data. */
	uint64_t snapshots;
	uint64_t lost_snapshots;
};

/* The volume's end of its pair. Fails with ERR_NOT_FOUND if it is in none. */
int mirror_find(struct pool_volume volume, struct end *end);
/* Both ends. */
int mirror_open(struct pool_set *set, struct pool_volume volume, enum open_mode mode,
		struct end *r1, struct end *r2);
/* An R1 in a batch may yet be undone, and its R2 must never show what it did not. */
int mirror_check_not_in_batch(struct pool *pool);

struct pairing {
	const char *directory;
	/* May be NULL. */
	const char *name;
	enum pair_mode mode;
	bool carries_snapshots;
	/* A result: the pair was there, and only began to carry snapshots. */
	bool existed;
};

/* Makes an R2, empty until the first sync, in the pool in the directory. */
int mirror_pair(struct pool_set *set, struct end *r1, struct pairing *pairing);

/*
 * With `together`, all the R2s of one pool change in one commit or not at all, so that they always
 * show one instant. Without, it goes on past a pair that fails. Adds to `report`.
 */
int mirror_sync(struct pool_set *set, const struct pool_volume *volumes, size_t count,
		bool together, struct sync_report *report);

/* Adds the most that a sync would send to `report`, or fails as the sync would. Writes nothing. */
int mirror_preview(struct pool_set *set, struct pool_volume volume, struct sync_report *report);

/* Makes R2s writable, in one commit a pool. `state` is PAIR_SPLIT or PAIR_FAILED_OVER. */
int mirror_split(struct pool_set *set, const struct pool_volume *volumes, size_t count,
		 enum link_state state);

struct failback {
	/* ROLE_R1 or ROLE_R2. ROLE_NONE is refused if both have changed, and else replaced. */
	enum link_role winner;
	bool dry_run;
	struct sync_report report;
	/* A result: how many of the pairs were split. The others are left out. */
	size_t pair_count;
};

/*
 * Makes the sides of split pairs equal, and each R2 a read-only mirror again. The same side wins in
 * all, and each pool that receives shows them in one commit.
 */
int mirror_failback(struct pool_set *set, const struct pool_volume *volumes, size_t count,
		    struct failback *failback);

struct unpairing {
	bool dry_run;
	/* A result: the R2 was never synced, and goes with the pair. */
	bool deletes_r2;
};

/* Leaves two ordinary volumes, unless the R2 holds nothing. */
int mirror_unpair(struct pool_set *set, struct pool_volume volume, struct unpairing *unpairing);

struct verify_report {
	uint64_t r1_bytes;
	uint64_t r2_bytes;
	/* In blocks of 4 KiB, over the size that both have. */
	uint64_t different_bytes;
	uint64_t first_difference;
	/* A side has changed since the last sync, so they need not be equal. */
	bool lags;
};

static inline bool verify_found_equal(const struct verify_report *report)
{
	return report->different_bytes == 0 && report->r1_bytes == report->r2_bytes;
}

/* A difference is no failure. One that no change explains makes the next sync compare all. */
int mirror_verify(struct pool_set *set, struct pool_volume volume, struct verify_report *report);

/* Since its last sync. */
bool mirror_has_changed(const struct end *end);
/* That, or it has snapshots to send. */
bool mirror_is_behind(const struct end *end);
/* How much of the volume has changed since its last sync. Reads no data, and commits nothing. */
int mirror_lag(const struct end *end, uint64_t *lag_bytes);
/* "synced", "behind", "suspended" and so on. */
const char *mirror_state_name(const struct end *end);
