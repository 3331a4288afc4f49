/* Making one volume of a pair equal to the other. For the rest of this folder. */
#pragma once

#include "mirror/mirror.h"
#include "volume/snapshot.h"
#include "volume/stage.h"

struct sync_job {
	struct end from;
	struct end to;
	/* Nothing says how the two differ, so all is compared. */
	bool compares;
	/* The receiver was writable: its own changes are overwritten too, and nothing resumes. */
	bool overrules;
	/* It goes on past data that the sender has lost. */
	bool salvages;
	/* It also sends what is marked as lost at the receiver, where that can be read by now. */
	bool refills;

	/* The sender's volume, while `from` has a view of it. */
	struct volume *sender;
	/* Those of the sender's snapshots that matter here. See mirror/carry.h. */
	struct snapshots snapshots;
	/* What became of those that were due. */
	size_t carried;
	size_t left_behind;
	uint64_t carried_read_bytes;
	bool has_compared;
	bool has_resumed;
	/* The receiver's snapshot that the stage is built on, or NULL for its volume. */
	struct volume *base;
	/* The sender's stripes that may differ from that, where their births do not tell. */
	struct ranges differences;
	size_t next_difference;
	bool has_differences;

	struct stage *stage;
	/* The stage is up to date below this. */
	uint64_t position;
	uint64_t read_bytes;
	uint64_t sent_bytes;
	bool resumed;
	bool has_attempt;
};

/* Whether the two ends remember the same last sync. */
bool sync_tokens_match(const struct end *a, const struct end *b);
/* Whether this end's history includes what the other held at its last sync. */
bool sync_descends_from(const struct end *end, const struct end *other);
/* In a server: a job that has paused is sending the volume to its mirror. */
bool sync_is_under_way(const struct end *from);
/* The jobs have the same receiving pool, where one commit shows them all, or none. */
int sync_jobs_run(struct pool_set *set, struct sync_job *jobs, size_t count,
		  struct sync_report *report);
