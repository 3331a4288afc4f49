/* What the files behind blockdev.h share. The lock of `turns` guards all of it. */
#pragma once

#include <semaphore.h>

#include "drive/lookout.h"
#include "serve/blockdev.h"
#include "serve/write_cache.h"
#include "volume/codec.h"

#define READ_RUNS_MAX 32U

enum service {
	SERVICE_RUNNING,
	/* Another process has the pool, and requests wait. */
	SERVICE_LENT,
	/* It could not be opened again afterwards. */
	SERVICE_CLOSED,
	SERVICE_STOPPED,
};

struct read_run {
	struct run *run;
	struct row_codec codec;
};

struct blockdev {
	struct blockdevs *set;
	uint64_t family;
	/* NULL if it was gone when the pool was opened again. */
	struct volume *volume;
	/* Of an encrypted volume. It is in the server's keyring. */
	struct key *key;
	bool is_snapshot;
	struct blockdev_info info;
	unsigned clients;
	/* The pool has it down as open. */
	bool is_in_use;

	/* New writes. They lie over the frozen ones, which only the holder of the turn changes. */
	struct backlog backlog;
	struct backlog frozen;
	/* Its last commit left some behind. */
	bool is_stuck;
	/* Why. */
	enum err obstacle;
	/* How many changes it has taken, and how many of those are committed. */
	uint64_t changes;
	uint64_t committed_changes;
	/* When its writes are to be committed unasked. */
	uint64_t commit_due_us;
};

struct blockdevs {
	struct host *host;
	struct env *env;
	char *directory;
	struct uuid pool;
	/* It had claimed the pool when it started. */
	bool was_writer;
	bool offers_all;
	/* It follows the directory if that is renamed. */
	int directory_fd;
	struct blockdev **devices;
	size_t count;
	/* What clients may ask for. */
	char (*names)[FULL_NAME_SIZE];
	size_t name_count;

	struct turns turns;
	pthread_cond_t service_changed;
	enum service service;
	/* Requests that wait for a pool that is lent. */
	atomic_uint held_up;
	struct write_cache cache;
	/* Where a stripe is put together. */
	uint8_t *stripe;
	size_t stripe_bytes;
	uint64_t upkeep_due_us;
	/* Something was written since the last look for idle peers. */
	bool is_busy;
	struct error last_warning;

	struct lookout *lookouts[DRIVE_NAMES_MAX];
	uint64_t look_due_us;

	/* Apart from the lock, which a hung drive can hold up. */
	pthread_mutex_t unsaved_lock;
	struct unsaved_writes unsaved;

	/* Reads take turns with these, which bounds their memory. */
	struct read_run idle_runs[READ_RUNS_MAX];
	unsigned idle_count;
	unsigned run_count;
	pthread_cond_t run_is_idle;

	/* That of the upkeep, which is a job. */
	struct env keeper;
	pthread_t threads[2];
	atomic_uint thread_count;
	bool is_keeping;
	atomic_bool is_stopping;
	sem_t wake_committer;
	sem_t wake_keeper;
};

/* A request's hold on the turn. It has an env of its own, as it lets go of the lock. */
struct writer {
	struct env env;
	struct env *outer;
	bool has_taken;
};

/* Takes the lock for a request, once the pool is here. */
void blockdevs_enter(struct blockdevs *set);
void blockdevs_leave(struct blockdevs *set);

/* The caller of each of these holds the lock. */

void writer_begin(struct blockdevs *set, struct writer *writer);
/* The same for work that may need a peer. */
void writer_begin_to_write(struct blockdevs *set, struct writer *writer);
/* Hands its error on. Does nothing to one that is zeroed. */
void writer_end(struct blockdevs *set, struct writer *writer);

/* Whether the pool can be used. */
int blockdevs_check(struct blockdevs *set);
/* Whether a request for this range can be taken. */
int blockdev_check(struct blockdev *device, uint64_t offset, uint64_t length);
/* Keeps the env's error as `last_warning`. Returns whether it differs from the one before. */
bool blockdevs_note_error(struct blockdevs *set);
/* Warns of a request's failure, if it is one, and returns it. `verb` is "read", say. */
int blockdev_report(struct blockdev *device, const char *verb, int err);
/* Tells the pool whether the volume is open. Only opening can fail. */
int blockdev_update_use(struct blockdev *device);

/* Whether to overwrite the stripe gives a row back: it has one, and no snapshot shares that. */
bool blockdev_write_frees(const struct blockdev *device, uint64_t stripe);

/* Lets the pool ask about writes that are stuck, and drop them. */
void blockdevs_offer_unsaved(struct blockdevs *set);
/* After a device has become stuck, or has ceased to be. */
void blockdevs_count_unsaved(struct blockdevs *set);

/* Looks now and then where the drives' paths lead. Tells whether one has strayed. */
bool blockdevs_watch_drives(struct blockdevs *set);
void blockdevs_stop_watching(struct blockdevs *set);

int blockdevs_create_runs(struct blockdevs *set);
void blockdevs_destroy_runs(struct blockdevs *set);

static inline bool blockdev_is_clean(const struct blockdev *device)
{
	return backlog_is_empty(&device->backlog) && backlog_is_empty(&device->frozen);
}

/* And of these, the turn too. */

/* Takes the pool back to its last commit, and keeps the error. */
void blockdevs_undo(struct blockdevs *set);
/* Commits as many of its writes as can be. */
int blockdev_commit(struct blockdev *device);
/* Of all devices, warning of failures. */
void blockdevs_commit_all(struct blockdevs *set);
/* Takes those as missing. */
void blockdevs_drop_strayed_drives(struct blockdevs *set);
/* So that a job finds the drives as a command that opened the pool now would. */
void blockdevs_review_drives(struct blockdevs *set);
void blockdevs_close_pool(struct blockdevs *set);
int blockdevs_reopen_pool(struct blockdevs *set);

/* Without the lock. */
void blockdevs_stop_maintaining(struct blockdevs *set);
