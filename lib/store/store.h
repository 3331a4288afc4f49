/*
 * An open pool, below the level of volumes: its drives, its tables and the commit being prepared.
 *
 * One thread uses a store at a time (see base/turns.h). Tasks do only row I/O, which touches no
 * table.
 *
 * Every change goes to free space and is invisible until store_commit. After any call that
 * changes the store has failed, the only way on is store_abort.
 */
#pragma once

#include "drive/inject.h"
#include "raid/evaluate.h"
#include "raid/placement.h"
#include "superblock/txn.h"

enum open_mode {
	/* No lock and no writes. Works beside a writer (invariant 10). */
	OPEN_LOOK,
	/* Shares the pool with other readers, and writes nothing. */
	OPEN_READ,
	/* A writer if it can be, else a reader with a warning (invariant 4). */
	OPEN_PREFER_WRITE,
	OPEN_WRITE,
};

struct store;

/* How a program reaches drives and hears of events. All of it may be NULL. */
struct store_hooks {
	/* Stands in for files and NBD. */
	struct backend *(*backend)(void *context, const char *location);
	/* An event has been committed to the history. */
	void (*event)(void *context, const struct store *store, const struct event *event);
	void *context;
};

struct open_options {
	enum open_mode mode;
	/* The admin named another pool, which led to this one, so no guard is waived for it. */
	bool is_peer;
	/* It is opened for a repair, which may write although the mapping table is incomplete. */
	bool repairs;
	/* A member that holds something else is to be erased, and used again. */
	bool reclaims;
	/* It is opened to report on its health, for which an incomplete table will do. */
	bool diagnoses;
	/* If a server has it, it is borrowed; or for a dry run, only looked at. See peer/loan.h. */
	bool borrows;
	bool rehearses;
	/* How long to wait for a busy pool. */
	uint64_t wait_ms;
	/* Of two histories, keep the one that this drive holds: a name, a location or a UUID. */
	const char *keep;
	/* Refuse any other pool. */
	const struct uuid *expect;
	struct store_hooks hooks;
};

struct store {
	struct env *env;
	struct array *array;
	struct geometry geometry;
	struct open_options options;
	/* Absolute. NULL for a pool that was opened from a list of drives. */
	char *directory;
	struct inject_rules injected;

	/* The layers below, from the bottom up. Each is handed only its own state. */
	struct txn txn;
	struct tally *tally;
	struct mapping *mapping;
	struct pager *pager;
	struct objects *objects;
	struct tables *tables;

	/* The head as it was opened or claimed. It stays, so the evaluator's thread may read it. */
	struct head opened;
	/* The last commit's superblock, to go back to. */
	struct buffer *committed;
	size_t committed_bytes;
	uint64_t committed_fingerprint;

	/* The commit that too few drives took, or 0. */
	uint64_t failed_commit;
	/* While above 0, store_commit does nothing, so that a batch is all or nothing. */
	unsigned holds;
	/* For a command that takes no lock: the writer that the drives name, if it is `held`. */
	struct promise holder;
	/* Or another program, whose lock on a drive keeps all writers out. Empty if there is none.
	 */
	char blocker[168];
	/* The highest rank on any drive when the pool was opened. */
	struct rank newest_seen;
	struct evaluator evaluator;
	/* NULL until a drive has been missed. */
	struct seeker *seeker;
	/* It only looks, and a writer is at work, whose view of the drives stands. */
	bool is_beside_writer;
	int directory_lock;

	/* Lets the layer above finish the row writes that it has in flight. */
	int (*before_commit)(void *context);
	void *before_commit_context;
	/* Set while members are being moved. It lets the move take its places again. */
	void (*after_abort)(void *context);
	void *after_abort_context;
};

struct locations;

int store_open(struct env *env, const char *directory, const struct open_options *options,
	       struct store **store);
int store_open_drives(struct env *env, const struct locations *locations,
		      const struct open_options *options, struct store **store);
/* Commits nothing. Takes NULL. */
void store_close(struct store *store);

/* Invariant 1. It fails if the metadata reserve cannot be kept. After a failure, abort. */
int store_commit(struct store *store);
/* The same, for a commit that frees, repairs or records: it may use the reserve (invariant 7). */
int store_commit_essential(struct store *store);
/*
 * After a commit has failed for want of drives, and an abort: if a majority answers again,
 * publishes the last good state over whatever that commit left, and so may write again.
 */
int store_resume(struct store *store);
bool store_may_resume(const struct store *store);
/* Makes what has been written durable, without publishing it. */
int store_flush(struct store *store);
/* Goes back to the last commit. Drive states, wear counts and their events stay. */
int store_abort(struct store *store);
bool store_has_changes(struct store *store);

/* Between these two no other thread uses the tables, and no task the drives. */
static inline void store_shut_out(struct store *store)
{
	turns_exclude(store->env->turns);
	flights_await(store->env->turns);
}

static inline void store_let_in(struct store *store)
{
	turns_readmit(store->env->turns);
}

static inline int store_check_writable(struct store *store)
{
	return txn_check_writable(&store->txn);
}

/* Whether the caller may put right in place what it finds wrong. That takes no turn. */
static inline bool store_may_repair(const struct store *store)
{
	return store->array->writable && !env_here(store->env)->only_reads;
}

static inline int store_confirm_claim(struct store *store)
{
	return txn_confirm_claim(&store->txn);
}

static inline uint64_t store_next_commit(const struct store *store)
{
	return txn_next_commit(&store->txn);
}

static inline struct layout store_layout(const struct store *store)
{
	return store->txn.head.layout;
}

static inline unsigned store_width(const struct store *store)
{
	return layout_width(store_layout(store));
}

static inline bool store_has_feature(const struct store *store, uint64_t feature)
{
	return (store->txn.head.features.refusing & feature) != 0;
}

/* That of a new volume, unless it is given another. */
static inline uint32_t store_stripe_bytes(const struct store *store)
{
	return store_layout(store).k * store->geometry.chunk_bytes;
}

/* Adds a line to the history, with the next commit. */
#define store_note(store, kind, ...) \
	array_note((store)->array, kind, NO_DRIVE, NO_EXTENT, __VA_ARGS__)

/* Takes effect at once, and lasts with the next commit. */
int store_set(struct store *store, const char *key, const char *value);

/* For a command that takes no lock: has a writer committed since this store was opened? */
bool store_is_outdated(struct store *store);

/* Finds a drive by name (d3), location or UUID. */
int store_find_drive(struct store *store, const char *text, uint16_t *index);
/* Where a drive is, or was last seen. Returns `text`. */
const char *store_drive_location(struct store *store, uint16_t index, char *text, size_t size);
