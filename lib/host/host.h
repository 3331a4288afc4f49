/* Host I/O: what a user or a client does to a volume. */
/*
 * It keeps the volume's clones, mirror and groups in step. So commands read and change volumes
 * through these, never through lib/volume alone.
 */
#pragma once

#include "base/ranges.h"
#include "peer/pool_set.h"
#include "volume/stage.h"
#include "volume/undo.h"

/* Who is asking, and of which pool. */
struct host {
	struct pool *pool;
	/* Has `pool`, and the peers that its clones and mirrors lead to. */
	struct pool_set *pools;
	/* It writes for the clients that have volumes open, so nobody keeps it off those. */
	bool is_server;
	/* What became of the content that the latest replace, shrink or rollback discarded. */
	enum undo_outcome undo;
};

/* Opens a pool for host I/O in the caller's set, which closes it. */
int host_join(struct pool_set *pools, const char *directory, const struct open_options *options,
	      struct host *host);
/* Unlocks the peers, which are opened again when they are next needed. */
void host_release_peers(struct host *host);

/* Whether the volume may be read now. */
int host_begin_read(struct host *host, struct volume *volume);
/* With the turn, before a read that bypasses lib/volume: stores what a pulled volume lacks of it.
 */
void host_keep(struct host *host, const struct volume *volume, struct range range);
/* Whether it may be changed now. In a server, not under a client or another job. */
int host_check_write(struct host *host, struct volume *volume);
/* Whether a write to it, or a read of it, may have to reach another pool. */
int host_needs_peer(struct host *host, const struct volume *volume, bool *needs_peer);

/*
 * For a writer that acknowledges a write before it stages it: pushes the old content of `asked` to
 * the clones now, so that the write needs no peer later. The progress is saved by the next commit.
 * A policy for the volume's pair has its say now too, and not when a server commits.
 */
int host_admit_write(struct host *host, struct volume *volume, struct range asked);

/* Begins a change to a volume, if it may be changed. */
int host_begin_write(struct host *host, struct volume *volume, struct stage **stage);
/* Makes it visible and durable. `asked` is the range that the host named. The caller closes it. */
int host_commit_write(struct host *host, struct stage *stage, struct range asked);

/*
 * The same in steps. To change several volumes at once, prepare all, then stage_publish all, then
 * commit. Preparing pushes old content to the clones. Where a policy fails the write it commits the
 * count, and with it all else that has changed in the pool, and returns ERR_TRY_AGAIN.
 */
int host_prepare_write(struct host *host, struct stage *stage, struct range asked);
/* Prepares and publishes. */
int host_publish_write(struct host *host, struct stage *stage, struct range asked);
/* Between preparing and publishing a change that discards content: keeps that for `undo`. */
int host_keep_undo(struct host *host, struct stage *stage);
/* Commits, and then syncs those of the volumes that are in pairs of mode sync. */
int host_commit(struct host *host, struct volume *const *changed, size_t count);
/* Ends a batch that began with pool_hold, as host_commit ends one change. */
int host_release(struct host *host);

/* Each of these commits. */
int host_create(struct host *host, const char *name, uint64_t size_bytes, uint32_t lss,
		struct volume_format format, struct volume **volume);
/* For what is written from now on. */
int host_set_compression(struct host *host, struct volume *volume, uint8_t level);
int host_check_resize(struct host *host, struct volume *volume, uint64_t size_bytes);
int host_resize(struct host *host, struct volume *volume, uint64_t size_bytes);
int host_rename(struct host *host, struct volume *volume, const char *name);
/* With `dry_run`, it only tells whether it would be refused. Its snapshots go with it. */
int host_delete(struct host *host, struct volume *volume, bool dry_run);
