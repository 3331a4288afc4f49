/* The two ends of a clone or a pair: joining them, reaching the far one, and ending either. */
#pragma once

#include "link/snapshot_link.h"
#include "peer/peer.h"
#include "policy/verdict.h"

/* One end of a clone or a pair. */
struct end {
	struct pool *pool;
	/* Or the snapshot that the link names, unless that is gone. */
	struct volume *volume;
	struct link link;
};

/* The end that a link of this volume, or of one of its snapshots, stands for. */
int end_of_link(struct pool_volume chosen, const struct link *link, struct end *end);
/* Reads its link again. */
int end_reload(struct end *end);
/* Fails if it is a clone of a snapshot that is gone. */
int end_check_snapshot(const struct end *source);

/* `far->link` is ROLE_NONE, and the volume may be NULL, if the peer no longer has that end. */
int end_open_far(struct pool_set *set, const struct end *near, enum open_mode mode,
		 struct end *far);
/* The same, where that end must exist. */
int end_reach(struct pool_set *set, const struct end *near, enum open_mode mode, struct end *far);
/*
 * Between two batches of a clone: lets a server's other work go on, and reads both ends again. It
 * fails if the clone has been ended at `near`, or a borrowed pool is wanted back.
 */
int ends_pause(struct pool_set *set, struct end *near, struct end *far);
/* Links two volumes, with no commit. Each link has its role and state, and gets the rest. */
int ends_join(struct end *near, struct end *far);
/* Saves the link and commits, even in a full pool. A failure is undone. */
int end_commit(const struct end *end);
/* Ends a clone at this end, and commits likewise. */
int end_clone(struct end *end, enum link_state state);
/* Removes the link, and the policies and counters of its clone, with no commit. */
int end_remove(struct end *end);
/* A write to this end's volume, as the policies see it. */
struct push_error end_describe_write(const struct pool_set *set, const struct end *end,
				     struct range asked);

/*
 * A source is not always told that its pull has ended, or never began, so it asks the target. A
 * pull that the target does not know has failed. One whose target is out of reach is copying.
 */
enum link_state end_ask_pull_target(struct pool_set *set, const struct end *source);
