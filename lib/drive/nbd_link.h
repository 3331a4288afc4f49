/*
 * One connection to an NBD server, for a remote drive or a disk image. libnbd's synchronous calls
 * wait for ever, so every wait here is a poll that another thread can end.
 */
#pragma once

#include <stdatomic.h>

#include "drive/backend.h"
#include "drive/libnbd.h"

#define NO_DEADLINE UINT64_MAX

/* Ends the wait of the one thread that polls. Any thread may ring it, without blocking. */
struct doorbell {
	int fd;
	atomic_bool hung_up;
};

/* Returns an errno. Ringing and destroying are safe even then. */
int doorbell_init(struct doorbell *bell);
void doorbell_ring(const struct doorbell *bell);
void doorbell_hang_up(struct doorbell *bell);
void doorbell_destroy(struct doorbell *bell);
/* Waits for `events` on `fd` (-1 for none), a ring or the deadline. Returns the events on `fd`. */
short doorbell_wait(const struct doorbell *bell, int fd, short events, uint64_t deadline_us);

/* Zeroed, it is closed. */
struct link {
	struct libnbd lib;
	struct nbd_handle *handle;
	uint64_t size_bytes;
	uint64_t request_bytes_min;
	uint64_t request_bytes_max;
	bool read_only;
	bool can_flush;
	bool can_trim;
};

/* One attempt to connect. */
struct dial {
	/* NULL for `socket`, which is connected already. That becomes -1 once the link owns it. */
	const char *uri;
	int socket;
	/* Ask for what nbd_aio_block_status needs. */
	bool maps_holes;
	const struct doorbell *bell;
	/* A flag that a signal sets to end the attempt, or NULL. */
	const atomic_bool *stop;
	uint64_t deadline_us;
	/* Why it failed. */
	char detail[256];
};

/* Gives IO_GONE if no server answers and IO_FAILED if its export is unfit, leaving it closed. */
enum io_status link_open(struct link *link, struct dial *dial);
/* Reads the first block of a link that nobody else uses yet. After a failure, close the link. */
bool link_read_head(struct link *link, struct dial *dial, uint8_t head[BLOCK_BYTES]);
/* Never waits. libnbd then touches no buffer, and calls no callback, of a pending command. */
void link_close(struct link *link);

bool link_is_alive(const struct link *link);
int link_fd(const struct link *link);
/* What to poll for, and where to bring the result. */
short link_events(const struct link *link);
void link_notify(struct link *link, short events);

/* The host of a TCP location, in lower case. Empty for a Unix socket. */
void location_host(const char *uri, char *host, size_t size);
