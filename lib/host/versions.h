/* Snapshots, copies and rollbacks, as a user asks for them. Each that changes something commits. */
#pragma once

#include "host/host.h"
#include "volume/snapshot.h"

struct snapshot_order {
	struct pool *pool;
	struct volume *volume;
	const char *label;
	/* Set once it has been taken. */
	struct volume *snapshot;
};

/* Takes all at one instant, with one commit in each pool. */
int host_snapshot(struct snapshot_order *orders, size_t count, enum node_kind kind);
int host_rename_snapshot(struct host *host, struct volume *snapshot, const char *label);
/* `text` describes it, for the history. This works in a full pool too. */
int host_set_retention(struct host *host, struct volume *volume, struct retention retention,
		       const char *text);
/* `*freed_bytes` is what the whole set held alone. */
int host_delete_snapshots(struct host *host, struct volume *const *snapshots, size_t count,
			  bool dry_run, uint64_t *freed_bytes);
/* What host_delete would take with the volume, undo points aside, and would free. */
int host_measure_delete(struct host *host, struct volume *volume, size_t *snapshot_count,
			uint64_t *freed_bytes);

int host_copy(struct host *host, struct volume *source, const char *name, uint32_t lss,
	      struct volume **copy);

struct rollback {
	struct volume *snapshot;
	/* It is an undo point, and is used up. */
	bool is_undo;
	bool dry_run;

	struct volume *volume;
	uint64_t changed_bytes;
};

/* It is a write, with all the duties of one. */
int host_roll_back(struct host *host, struct rollback *rollback);
/* The bytes in which two volumes or snapshots may differ, sorted. Free them either way. */
int host_diff(struct host *host, struct volume *a, struct volume *b, struct ranges *ranges);
