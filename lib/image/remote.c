#include "image/remote.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/files.h"
#include "base/units.h"
#include "drive/nbd_link.h"
#include "image/container.h"

/* A buffer is asked for in requests of this size, all at once. */
#define REQUEST_BYTES (256 * KIB)
#define MAP_REQUEST_BYTES GIB
#define MAPPED_HOLES_MAX 65536U
/* How soon a wait notices that it is to stop. */
#define POLL_US (100 * US_PER_MS)

struct remote {
	struct image_medium medium;
	struct link link;
	struct doorbell bell;
	uint64_t timeout_ms;
	/* Only then does qemu-nbd answer a bad sector with an error, and not by hanging up. */
	bool reads_unfragmented;

	/* Of the requests that have been sent. */
	unsigned pending;
	int first_errno;

	/* The holes that are known, from the last question up to `mapped_end`. */
	struct ranges holes;
	uint64_t mapped_end;
};

static struct remote *remote_of(struct image_medium *medium)
{
	return CONTAINER_OF(medium, struct remote, medium);
}

static int on_completion(void *context, int *number)
{
	struct remote *remote = context;

	remote->pending--;
	if (!remote->first_errno)
		remote->first_errno = *number;
	return 1;
}

static nbd_completion_callback completion_of(struct remote *remote)
{
	return (nbd_completion_callback){ .callback = on_completion, .user_data = remote };
}

static int fail_silent(const struct remote *remote)
{
	return fail_hint(remote->medium.env, ERR_IO,
			 "Nothing was stored. If it is only slow, repeat with a longer --timeout.",
			 "cannot read %s: no answer has come for %s", remote->medium.name,
			 duration_text(remote->timeout_ms).text);
}

/* After a failure the link is closed, as a request cannot be called back from its buffer. */
static int await_replies(struct remote *remote)
{
	struct link *link = &remote->link;
	uint64_t heard_us = system_clock.now_us(&system_clock);
	int err = 0;

	while (!err && remote->pending > 0 && link_is_alive(link)) {
		const uint64_t now_us = system_clock.now_us(&system_clock);
		const short events = doorbell_wait(&remote->bell, link_fd(link), link_events(link),
						   now_us + POLL_US);

		link_notify(link, events);
		if (events)
			heard_us = system_clock.now_us(&system_clock);
		else if ((now_us - heard_us) / US_PER_MS >= remote->timeout_ms)
			err = fail_silent(remote);
		if (!err)
			err = env_check_stop(remote->medium.env);
	}
	if (!err && !link_is_alive(link))
		err = fail_hint(remote->medium.env, ERR_IO, "Nothing was stored. Repeat it.",
				"cannot read %s: the server has closed the connection",
				remote->medium.name);
	if (err)
		link_close(link);
	return err;
}

/* libnbd takes the flag for one piece only in the call that tells of each piece. */
static int on_piece(void *context, const void *data, size_t length, uint64_t offset,
		    unsigned status, int *number)
{
	(void)context, (void)data, (void)length, (void)offset, (void)status, (void)number;
	return 0;
}

static void request_read(struct remote *remote, void *data, size_t length, uint64_t offset)
{
	const struct link *link = &remote->link;

	remote->pending++;
	if (link->lib.nbd_aio_pread_structured(
		    link->handle, data, length, offset,
		    (nbd_chunk_callback){ .callback = on_piece }, completion_of(remote),
		    remote->reads_unfragmented ? LIBNBD_CMD_FLAG_DF : 0) >= 0)
		return;
	remote->pending--;
	remote->first_errno = EPROTO;
}

static int request_reads(struct remote *remote, struct range range, uint8_t *data)
{
	const uint64_t step = MIN(REQUEST_BYTES, remote->link.request_bytes_max);

	remote->first_errno = 0;
	for (uint64_t at = 0; !remote->first_errno && at < range.length_bytes; at += step)
		request_read(remote, data + at, MIN(step, range.length_bytes - at),
			     range.offset_bytes + at);
	return await_replies(remote);
}

static int remote_read(struct image_medium *medium, struct range range, void *data, bool *is_local)
{
	struct remote *remote = remote_of(medium);
	int err = request_reads(remote, range, data);

	/* A server may decline to send so much in one piece. */
	if (!err && remote->first_errno == EOVERFLOW && remote->reads_unfragmented) {
		remote->reads_unfragmented = false;
		err = request_reads(remote, range, data);
	}
	if (err || !remote->first_errno)
		return err;
	/* NBD has no ENODATA, a bad sector under direct I/O. Servers send EINVAL for it. */
	*is_local = remote->first_errno == EIO || remote->first_errno == EINVAL;
	return fail_hint(
		medium->env, ERR_IO,
		*is_local ? "Nothing was stored. To store all that can be read, repeat with "
			    "--salvage."
			  : "Nothing was stored. The server's log may say more.",
		"cannot read %s between bytes %" PRIu64 " and %" PRIu64 ": %s", medium->name,
		range.offset_bytes, range_end(range), strerror(remote->first_errno));
}

/* Only "zero" counts. A hole that lacks that flag may read as anything. */
static int on_extents(void *context, const char *name, uint64_t offset, uint32_t *entries,
		      size_t count, int *number)
{
	struct remote *remote = context;

	if (*number || strcmp(name, LIBNBD_CONTEXT_BASE_ALLOCATION) != 0 ||
	    offset != remote->mapped_end)
		return 0;
	for (size_t i = 0; i + 1 < count && remote->holes.count < MAPPED_HOLES_MAX; i += 2) {
		if (entries[i + 1] & LIBNBD_STATE_ZERO &&
		    !ranges_add(&remote->holes, remote->mapped_end, entries[i]))
			break;
		remote->mapped_end += entries[i];
	}
	return 0;
}

/* What the server will not map is read. */
static int map_from(struct remote *remote, uint64_t offset)
{
	const struct link *link = &remote->link;
	const uint64_t start = round_down(offset, remote->medium.sector_bytes);
	const uint64_t length = MIN(MAP_REQUEST_BYTES, link->size_bytes - start);

	ranges_free(&remote->holes);
	remote->mapped_end = start;
	remote->first_errno = 0;
	remote->pending = 1;
	if (link->lib.nbd_aio_block_status(
		    link->handle, length, start,
		    (nbd_extent_callback){ .callback = on_extents, .user_data = remote },
		    completion_of(remote), 0) < 0)
		remote->pending = 0;
	const int err = await_replies(remote);

	if (remote->first_errno || remote->mapped_end <= offset) {
		ranges_free(&remote->holes);
		remote->mapped_end = start + length;
	}
	return err;
}

static int remote_find_hole(struct image_medium *medium, uint64_t offset, struct range *hole)
{
	struct remote *remote = remote_of(medium);
	const int err = offset < remote->mapped_end ? 0 : map_from(remote, offset);

	*hole = ranges_from(&remote->holes, offset);
	if (hole->length_bytes == 0)
		hole->offset_bytes = remote->mapped_end;
	return err;
}

static void remote_close(struct image_medium *medium)
{
	struct remote *remote = remote_of(medium);

	link_close(&remote->link);
	doorbell_destroy(&remote->bell);
	ranges_free(&remote->holes);
	free(remote);
}

static int connect_remote(struct remote *remote, struct dial *dial)
{
	struct env *env = remote->medium.env;
	const struct link *link = &remote->link;

	dial->bell = &remote->bell;
	dial->stop = env_stop_flag(env);
	dial->maps_holes = true;
	dial->deadline_us = system_clock.now_us(&system_clock) + remote->timeout_ms * US_PER_MS;
	if (link_open(&remote->link, dial) != IO_GOOD)
		return env_check_stop(env)
			       ? ERR_INTERRUPTED
			       : fail_hint(env, ERR_IO,
					   "Check that the server runs, and offers that export.",
					   "cannot open %s: %s", remote->medium.name, dial->detail);
	remote->medium.size_bytes = link->size_bytes;
	remote->medium.sector_bytes = (uint32_t)MAX(link->request_bytes_min, SECTOR_BYTES);
	remote->reads_unfragmented = link->lib.nbd_can_df(link->handle) > 0;
	if (link->lib.nbd_can_meta_context(link->handle, LIBNBD_CONTEXT_BASE_ALLOCATION) <= 0)
		remote->mapped_end = link->size_bytes;
	return 0;
}

static int check_library(struct env *env)
{
	struct libnbd lib;
	char why[256];

	if (library_load(&libnbd_library, &lib, why, sizeof(why)))
		return 0;
	return fail_hint(env, ERR_IO, "Install libnbd: on Debian, the package libnbd0.", "%s", why);
}

static int open_remote(struct env *env, const struct image_request *request, struct dial *dial,
		       struct image_medium **medium)
{
	struct remote *remote = malloc(sizeof(*remote));

	if (!remote)
		return fail_memory(env);
	*remote = (struct remote){ .medium = { .env = env,
					       .name = input_name(request->path),
					       .read = remote_read,
					       .find_hole = remote_find_hole,
					       .close = remote_close },
				   .timeout_ms = request->timeout_ms };
	const int number = doorbell_init(&remote->bell);
	int err = number ? fail_errno(env, number, "cannot open %s", remote->medium.name)
			 : check_library(env);

	if (!err)
		err = connect_remote(remote, dial);
	if (err)
		remote_close(&remote->medium);
	else
		*medium = &remote->medium;
	return err;
}

int remote_open_uri(struct env *env, const struct image_request *request,
		    struct image_medium **medium)
{
	return open_remote(env, request, &(struct dial){ .uri = request->path }, medium);
}

int remote_open_socket(struct env *env, const struct image_request *request, int socket,
		       struct image_medium **medium)
{
	struct dial dial = { .socket = socket };
	const int err = open_remote(env, request, &dial, medium);

	if (dial.socket >= 0)
		close(dial.socket);
	return err;
}
