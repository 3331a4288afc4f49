/*
 * A mount's window on a pool. It takes no lock, so writers go on beside it, and it may meet space
 * that one of them has used again (invariant 10). No wrong byte can come of that, as every page and
 * chunk is held to a checksum in the page that leads to it: the read fails, and is tried again on
 * the newest commit.
 *
 * What must not happen then is that a file goes on with other content. So everything is read from
 * a *version*, which is either found again in the newer commit, or is stale.
 */
#pragma once

#include "files/filesystem.h"
#include "host/host.h"

#define OPEN_FILESYSTEMS_MAX 4U
/* What a version that is gone fails with. */
#define ERR_STALE ERR_CONFLICT

/* The content that a volume or a snapshot had at one time. */
struct version {
	uint64_t family;
	uint64_t commit;
	uint64_t size_bytes;
};

static inline struct version version_of(const struct volume *volume)
{
	return (struct version){ volume->family, volume->changed_commit, volume->size_bytes };
}

static inline bool versions_are_equal(struct version a, struct version b)
{
	return a.family == b.family && a.commit == b.commit && a.size_bytes == b.size_bytes;
}

struct open_filesystem {
	struct version version;
	struct filesystem *filesystem;
};

struct pool_window {
	struct env *env;
	struct pool_set *pools;
	char *directory;
	struct uuid uuid;
	/* NULL while it is closed. */
	struct pool *pool;
	/* It was opened for the attempt that is under way. */
	bool is_fresh;
	uint64_t next_look_us;
	/* The one that was used last comes first. */
	struct open_filesystem filesystems[OPEN_FILESYSTEMS_MAX];
	/* As the pool last had them. */
	uint64_t capacity_bytes;
	uint64_t used_bytes;
};

/* Takes over the host's pool, which was opened with OPEN_LOOK. Destroy it after a failure too. */
int window_init(struct pool_window *window, struct host *host);
void window_destroy(struct pool_window *window);
/* Lets go of the drives, until they are next needed. */
void window_close(struct pool_window *window);

/* Moves on to the newest commit, unless it has looked for one a moment ago. */
void window_refresh(struct pool_window *window);
/* Runs the work with `pool` open, and again if it may have failed through a race with a writer. */
int window_run(struct pool_window *window, int (*work)(void *context), void *context);
/* Within such work: whether it would be run again after this failure. */
bool window_would_retry(struct pool_window *window, int err);

/* These are for such work, and what they give lasts no longer. */
int window_find_family(struct pool_window *window, uint64_t family, struct volume **volume);
int window_find_version(struct pool_window *window, struct version version, struct volume **volume);
int window_filesystem(struct pool_window *window, struct version version,
		      struct filesystem **filesystem);
