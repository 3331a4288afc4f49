/* Volumes as block devices, for any number of threads at once. */
/*
 * A write is done when it is in the cache. It is committed by a flush, when the cache is full, or
 * after a few seconds. It leaves the cache only once a commit holds it, so a failed commit loses
 * nothing, and a flush fails for as long as an earlier write is not safe.
 *
 * A commit takes the writes so far, and later ones gather beside them. Requests wait for it only if
 * the cache is full. Threads share the env's one error, so a request that fails warns of the cause.
 */
#pragma once

#include "host/host.h"

#define BLOCKDEV_CACHE_BYTES_DEFAULT (64 * MIB)
#define BLOCKDEV_COMMIT_AFTER_US (5 * US_PER_S)
#define BLOCKDEV_UPKEEP_EVERY_US (10 * US_PER_S)

/* The devices of one pool. */
struct blockdevs;
struct blockdev;

struct blockdev_info {
	char name[FULL_NAME_SIZE];
	uint64_t size_bytes;
	/* The least that a read takes from a drive. */
	uint32_t chunk_bytes;
	bool read_only;
};

/* Until blockdevs_stop, the host's pools are shared as base/turns.h describes. */
int blockdevs_create(struct host *host, uint64_t cache_bytes, struct blockdevs **set);
/*
 * Before any request: offers a volume with its snapshots, or one VOLUME@NAME. A snapshot is
 * read-only. So is a volume that may not be changed, with a warning.
 */
int blockdevs_add(struct blockdevs *set, const char *name);
/* Likewise: offers every volume that the pool has, or comes to have. */
int blockdevs_add_all(struct blockdevs *set);
/* NULL past the last, or if there is none. */
struct blockdev *blockdevs_at(struct blockdevs *set, size_t index);
struct blockdev *blockdevs_find(struct blockdevs *set, const char *name);

/* Calls `visit` with each volume and then each snapshot on offer, until it returns false. */
int blockdevs_list(struct blockdevs *set, bool (*visit)(void *context, const char *name),
		   void *context);
/* The one volume that was added by name, or NULL. */
const char *blockdevs_only_name(const struct blockdevs *set);
/* For a client, which keeps others from replacing or deleting it. It warns of a refusal. */
int blockdevs_connect(struct blockdevs *set, const char *name, struct blockdev **device,
		      struct blockdev_info *info);
/* Commits. A failure is warned of, and the writes stay in the cache. */
void blockdev_disconnect(struct blockdev *device);

/* Commits writes that have waited, and does the pool's upkeep. Call it about once a second. */
void blockdevs_maintain(struct blockdevs *set);
/* Or has threads do that, until blockdevs_stop. */
int blockdevs_start_maintaining(struct blockdevs *set);

/*
 * Makes `env` that of a job on this thread, which then has the turn. First all that clients have
 * written so far is committed. The job's pools go in a set whose `server` is the one returned.
 */
struct pool_set *blockdevs_begin_job(struct blockdevs *set, struct env *env);
void blockdevs_end_job(struct blockdevs *set);

/* Writes that the last commit of their volume left in the cache. */
struct unsaved_writes {
	size_t volume_count;
	/* Of the first such volume. */
	char volume[VOLUME_NAME_SIZE];
	enum err cause;
};

/* It waits for nothing. */
struct unsaved_writes blockdevs_unsaved(struct blockdevs *set);
/* Calls `visit` for each volume that a client has open. */
void blockdevs_list_open(struct blockdevs *set, void (*visit)(void *context, uint64_t family),
			 void *context);

/* The other end of peer/loan.h. */
struct borrower {
	/* It may have the pool now. These are the families of the volumes that clients have open.
	 */
	void (*grant)(struct borrower *borrower, const uint64_t *families, size_t count);
	/* Waits for a moment, and tells whether it is done. `is_wanted` asks it to hurry. */
	bool (*is_done)(struct borrower *borrower, bool is_wanted);
};

/* Closes the pool for that long, while requests wait. Fails into `*refusal` while jobs run. */
bool blockdevs_lend(struct blockdevs *set, struct borrower *borrower, struct error *refusal);

/*
 * Commits everything and lets go of the host. Later requests fail with ERR_INTERRUPTED. After a
 * failure, the writes that could not be committed are lost. No job may be left.
 */
int blockdevs_stop(struct blockdevs *set);
/* Commits nothing. No request may be under way. Takes NULL. */
void blockdevs_destroy(struct blockdevs *set);

const struct blockdev_info *blockdev_info(const struct blockdev *device);

/* Any offset and length within the device will do. */
int blockdev_read(struct blockdev *device, uint64_t offset, void *data, size_t length);
int blockdev_write(struct blockdev *device, uint64_t offset, const void *data, size_t length);
/* Whole stripes become holes. */
int blockdev_zero(struct blockdev *device, uint64_t offset, uint64_t length);
/* Either, with NULL for zeros, from a client that policies can name. `client` may be NULL. */
int blockdev_put(struct blockdev *device, const char *client, uint64_t offset, const void *data,
		 uint64_t length);
/* Commits every write to the device that has returned, whichever thread made it. */
int blockdev_flush(struct blockdev *device);

struct blockdev_extent {
	uint64_t length_bytes;
	/* It takes no space and reads as zeros. Lost data is never a hole. */
	bool is_hole;
};

/* Describes the start of a range that is not empty. The next extent may be of the same kind. */
int blockdev_extent(struct blockdev *device, uint64_t offset, uint64_t length,
		    struct blockdev_extent *extent);
