/* An open pool with its volumes. Like its store, it belongs to one thread at a time. */
#pragma once

#include "base/ranges.h"
#include "store/store.h"

struct volume;

/* How the layer above supplies the stripes of a volume that are tagged as not yet fetched. */
struct fetcher {
	/* Whole stripes or parts of one. Must give zeros past the end of the source. */
	int (*read)(void *context, const struct volume *volume, uint64_t offset, size_t length,
		    void *data);
	/* With the turn: stores the start of a range that is about to be read, if it can. */
	int (*keep)(void *context, const struct volume *volume, struct range range);
	void *context;
	/* For `keep`, which rests after a failure. */
	uint64_t keeps_after_us;
};

/* In a server: writes that no commit could take. See volume/use.h. */
struct unsaved {
	/* Whether the volume has some, and no client. */
	bool (*are_abandoned)(void *context, uint64_t family);
	void (*drop)(void *context, uint64_t family);
	void *context;
};

struct pool {
	struct env *env;
	struct store *store;
	struct fetcher fetcher;
	/* From the layer above: whether an unfinished clone copies the snapshot. May be NULL. */
	bool (*is_cloning)(struct pool *pool, const struct volume *snapshot);

	/* Read when first needed. */
	struct volume_table *volumes;
	struct node_table *nodes;
	/* See volume/chain.h. */
	struct window *windows;
	uint64_t window_epoch;
	/* Those that are open. */
	struct stage *stages;
	/* In a server: the oldest first. See volume/instant.h. */
	struct instant *instants;
	/* In a server: the volumes that clients have open. See volume/use.h. */
	uint64_t *open_families;
	size_t open_count;
	struct unsaved unsaved;
	/* In a server: the job that is doing the upkeep, or NULL. */
	const struct env *keeper;
	/* Kept between reads, which are often small. */
	struct reader *reader;
	/* Something has been deleted since the last commit, which may therefore use the reserve. */
	bool freeing;
	bool has_garbage;
	/* A key, or a list of gaps, may have lost its last user. */
	bool has_let_go;
	/* Some tree may have nodes to free or to merge. It implies `has_garbage`. */
	bool is_untidy;
	/* The change that has not been committed yet keeps an undo point. */
	bool adds_undo;
	/* A command is compacting or reshaping. */
	bool is_emptying_extents;
	/* The last commit could not be read back after a failure, so the tables are unusable. */
	bool is_unreadable;
};

/* A writer also frees what an interrupted one left behind. */
int pool_open(struct env *env, const char *directory, const struct open_options *options,
	      struct pool **pool);
/* Commits nothing: a writer ends with upkeep_finish. Takes NULL. */
void pool_close(struct pool *pool);

/* Makes all changes durable and visible at once, then frees the space that they let go of. */
int pool_commit(struct pool *pool);
/*
 * Goes back to the last commit. The caller's stages must be closed. Pointers to volumes stay valid,
 * but a volume may no longer exist.
 */
int pool_abort(struct pool *pool);
/* Whether the caller has a stage open. In a server, those of jobs that have paused do not count. */
bool pool_has_stages(const struct pool *pool);
/* After a failed change, goes back to the last commit and keeps the error. Returns `err`. */
int pool_undo(struct pool *pool, int err);

/* From here to the matching pool_release, commits do nothing. pool_abort ends it too. */
void pool_hold(struct pool *pool);
/* Commits, if this was the last hold. */
int pool_release(struct pool *pool);

static inline const char *pool_name(const struct pool *pool)
{
	return pool->store->txn.head.name;
}

static inline const struct uuid *pool_uuid(const struct pool *pool)
{
	return &pool->store->array->pool;
}
