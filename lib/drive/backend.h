/*
 * A drive is a small table of blocking operations. Only its queue calls them, from up to `depth`
 * threads at once, so an operation that never returns holds up nothing but its own thread.
 *
 * Offsets, lengths and buffers are multiples of BLOCK_BYTES.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define BLOCK_BYTES 4096U

enum io_status {
	IO_GOOD,
	/* Good, after a soft media error. */
	IO_SOFT,
	/* This range cannot be read or written. */
	IO_MEDIA,
	/* Turned away, untried, because the drive has stalled. */
	IO_SLOW,
	/* The drive is not there. */
	IO_GONE,
	/* The filesystem under an image is full. No fault of the drive's. */
	IO_HOST_FULL,
	IO_FAILED,
};

static inline bool io_succeeded(enum io_status status)
{
	return status == IO_GOOD || status == IO_SOFT;
}

enum drive_access {
	/* Read-only, with no lock. */
	ACCESS_LOOK,
	/* Read-only, sharing with other readers. */
	ACCESS_READ,
	/* Exclusive. Falls back to read-only where the medium allows no more. */
	ACCESS_WRITE,
};

/* Which file a drive is. The inode is 0 for one that is no file. */
struct open_file {
	dev_t filesystem;
	ino_t inode;
	dev_t block_device;
};

/* What `open` found out. */
struct backend_info {
	struct open_file file;
	uint64_t size_bytes;
	/* The medium takes no writes from us, whatever access was asked for. */
	bool read_only;
	/* Another process holds a lock that conflicts with the access asked for. */
	bool locked_out;
	/* So the time that `open` took says nothing of the drive. */
	bool waited_for_lock;
	/* A write past its end makes it longer. */
	bool is_extensible;
	/* Other programs can write to it while it is open here. */
	bool is_unguarded;
	/* It is memory, which cannot hang, so a thread in between only costs time. */
	bool is_memory;
	/* File locks do not reach it, so the claim must name its holder. */
	bool remote;
	/* For a TCP drive, the host: its default failure domain. */
	char host[64];
	/* Why `open` failed, why the drive is read-only, or who holds the lock. */
	char detail[256];
};

struct backend;

struct backend_ops {
	/* Called once, before the others. May block. */
	enum io_status (*open)(struct backend *backend, enum drive_access access,
			       struct backend_info *info);
	/* From the medium, not from a cache of this host. Past the end is IO_MEDIA. */
	enum io_status (*read)(struct backend *backend, void *data, size_t length, uint64_t offset);
	enum io_status (*write)(struct backend *backend, const void *data, size_t length,
				uint64_t offset);
	/* Makes every write that has completed durable. */
	enum io_status (*flush)(struct backend *backend);
	/* Advice: the range holds nothing of value. Its content is undefined afterwards. */
	enum io_status (*discard)(struct backend *backend, uint64_t length, uint64_t offset);
	/* Has the host set space aside for a range, where it can. Keeps the content. */
	enum io_status (*reserve)(struct backend *backend, uint64_t length, uint64_t offset);
	/*
	 * Where overwriting needs new space on the host: keeps this much aside, apart from the
	 * drive's content. 0 gives it all back. Returns false if it cannot be had. May be NULL.
	 */
	bool (*hold_ballast)(struct backend *backend, uint64_t bytes);
	/*
	 * From any thread, at any time, without blocking: gives up the lock, and makes running and
	 * later operations (`open` too) return as soon as they can. May be NULL.
	 */
	void (*hang_up)(struct backend *backend);
	/* Frees the back end. No operation is running; `open` may have failed or never run. */
	void (*close)(struct backend *backend);
};

/* The first field of each implementation. */
struct backend {
	const struct backend_ops *ops;
	/* How many operations may run at once. 0 runs them on the caller's thread. */
	unsigned depth;
	/* It is known to be memory before it is opened. */
	bool is_memory;
	/* `open` is waiting, for a short time at most, for another process to let go. */
	atomic_bool waits_for_lock;
};

/* The device of the tmpfs that holds this directory, or 0. Takes NULL. */
dev_t tmpfs_device_of(const char *directory);
/* These open nothing, and return NULL without memory. An image on `tmpfs` needs no threads. */
struct backend *file_backend(const char *path, dev_t tmpfs);
struct backend *nbd_backend(const char *uri);

/* Whether it is an image on a filesystem that has little room left. */
bool image_host_is_tight(const char *location);
bool location_is_nbd(const char *location);
