#include "drive/nbd_link.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/tasks.h"
#include "base/text.h"
#include "drive/nbd_uri.h"

/* The most that a server must accept when it advertises no limit. */
#define REQUEST_BYTES_MAX (32 * MIB)
#define UNIX_SEND_BUFFER_BYTES (2 * MIB)

static const struct scheme {
	const char *prefix;
	bool tcp;
	bool tls;
} schemes[] = {
	{ "nbd://", true, false },
	{ "nbds://", true, true },
	{ "nbd+unix://", false, false },
	{ "nbds+unix://", false, true },
};

static const struct scheme *scheme_of(const char *location)
{
	for (size_t i = 0; i < ARRAY_SIZE(schemes); i++) {
		if (strncmp(location, schemes[i].prefix, strlen(schemes[i].prefix)) == 0)
			return &schemes[i];
	}
	return NULL;
}

bool location_is_nbd(const char *location)
{
	return scheme_of(location) != NULL;
}

void location_host(const char *uri, char *host, size_t size)
{
	const struct scheme *scheme = scheme_of(uri);

	host[0] = '\0';
	if (!scheme || !scheme->tcp)
		return;

	const char *authority = uri + strlen(scheme->prefix);
	const char *user_end = memrchr(authority, '@', strcspn(authority, "/?#"));
	const char *name = user_end ? user_end + 1 : authority;
	const bool ipv6 = name[0] == '[';
	const size_t length = strcspn(name + ipv6, ipv6 ? "]" : ":/?#");

	copy_text(host, length ? MIN(size, length + 1) : size, length ? name + ipv6 : "localhost");
	for (char *at = host; *at; at++) {
		if (*at >= 'A' && *at <= 'Z')
			*at = (char)(*at - 'A' + 'a');
	}
}

int doorbell_init(struct doorbell *bell)
{
	atomic_init(&bell->hung_up, false);
	bell->fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	return bell->fd < 0 ? errno : 0;
}

void doorbell_ring(const struct doorbell *bell)
{
	if (bell->fd >= 0)
		eventfd_write(bell->fd, 1);
}

void doorbell_hang_up(struct doorbell *bell)
{
	atomic_store(&bell->hung_up, true);
	doorbell_ring(bell);
}

void doorbell_destroy(struct doorbell *bell)
{
	if (bell->fd >= 0)
		close(bell->fd);
}

static int timeout_ms(uint64_t deadline_us)
{
	if (deadline_us == NO_DEADLINE)
		return -1;

	const uint64_t now_us = system_clock.now_us(&system_clock);
	const uint64_t left_ms = divide_up(MAX(deadline_us, now_us) - now_us, US_PER_MS);

	return (int)MIN(left_ms, INT_MAX);
}

short doorbell_wait(const struct doorbell *bell, int fd, short events, uint64_t deadline_us)
{
	struct pollfd fds[] = { { .fd = fd, .events = events },
				{ .fd = bell->fd, .events = POLLIN } };
	eventfd_t rings;

	if (atomic_load(&bell->hung_up) || poll(fds, ARRAY_SIZE(fds), timeout_ms(deadline_us)) <= 0)
		return 0;
	if (fds[1].revents)
		eventfd_read(bell->fd, &rings);
	return fds[0].revents;
}

bool link_is_alive(const struct link *link)
{
	return link->handle && !link->lib.nbd_aio_is_dead(link->handle) &&
	       !link->lib.nbd_aio_is_closed(link->handle);
}

int link_fd(const struct link *link)
{
	return link->lib.nbd_aio_get_fd(link->handle);
}

short link_events(const struct link *link)
{
	const unsigned direction = link->lib.nbd_aio_get_direction(link->handle);

	return (short)((direction & LIBNBD_AIO_DIRECTION_READ ? POLLIN : 0) |
		       (direction & LIBNBD_AIO_DIRECTION_WRITE ? POLLOUT : 0));
}

void link_notify(struct link *link, short events)
{
	/* libnbd learns of a broken socket only by using it. */
	if (events & (POLLERR | POLLHUP | POLLNVAL))
		events |= POLLIN | POLLOUT;
	events = (short)(events & link_events(link));
	/* One at a time, as either changes the state. Replies first: the server may be blocked. */
	if (events & POLLIN)
		link->lib.nbd_aio_notify_read(link->handle);
	else if (events & POLLOUT)
		link->lib.nbd_aio_notify_write(link->handle);
}

void link_close(struct link *link)
{
	if (!link->handle)
		return;
	/* A courtesy to the server's log, sent only if the socket takes it at once. */
	if (link->lib.nbd_aio_is_ready(link->handle) &&
	    link->lib.nbd_aio_in_flight(link->handle) == 0)
		link->lib.nbd_aio_disconnect(link->handle, 0);
	link->lib.nbd_close(link->handle);
	*link = (struct link){ 0 };
}

/* libnbd's last error on this thread, less the function's name. It may quote the server. */
static void explain_failure(const struct libnbd *lib, char *detail, size_t size)
{
	const char *message = lib->nbd_get_error();
	const char *reason = message ? strstr(message, ": ") : NULL;

	if (reason && strncmp(message, "nbd_", strlen("nbd_")) == 0)
		message = reason + strlen(": ");
	text_escape(detail, size, message ? message : "the connection was closed");
}

static bool dial_may_wait(struct dial *dial)
{
	if (atomic_load(&dial->bell->hung_up) || (dial->stop && atomic_load(dial->stop)) ||
	    timeout_ms(dial->deadline_us) == 0) {
		copy_text(dial->detail, sizeof(dial->detail), "the server did not answer in time");
		return false;
	}
	return true;
}

/* Waits once, and lets libnbd go on. Returns false when the attempt is over. */
static bool dial_step(struct link *link, struct dial *dial)
{
	if (!dial_may_wait(dial))
		return false;
	link_notify(link,
		    doorbell_wait(dial->bell, link_fd(link), link_events(link), dial->deadline_us));
	if (!link_is_alive(link))
		explain_failure(&link->lib, dial->detail, sizeof(dial->detail));
	return link_is_alive(link);
}

/*
 * Even libnbd's asynchronous connect resolves a host name in a call that nothing can interrupt.
 * So it runs on a thread that can be left behind, and whoever lets go last cleans up.
 */
struct lookup {
	atomic_uint holders;
	atomic_bool done;
	struct doorbell finished;
	struct link link;
	bool started;
	char detail[256];
	char uri[];
};

static void lookup_release(struct lookup *lookup)
{
	if (atomic_fetch_sub(&lookup->holders, 1) > 1)
		return;
	link_close(&lookup->link);
	doorbell_destroy(&lookup->finished);
	free(lookup);
}

static bool start_connecting(const struct link *link, const char *uri, char *detail, size_t size)
{
	if (link->lib.nbd_aio_connect_uri(link->handle, uri) == 0)
		return true;
	explain_failure(&link->lib, detail, size);
	return false;
}

static void *lookup_run(void *argument)
{
	struct lookup *lookup = argument;

	lookup->started = start_connecting(&lookup->link, lookup->uri, lookup->detail,
					   sizeof(lookup->detail));
	atomic_store(&lookup->done, true);
	doorbell_ring(&lookup->finished);
	lookup_release(lookup);
	return NULL;
}

static struct lookup *lookup_start(const struct link *link, const char *uri, pthread_t *thread)
{
	struct lookup *lookup = calloc(1, sizeof(*lookup) + strlen(uri) + 1);

	if (!lookup)
		return NULL;
	atomic_init(&lookup->holders, 2);
	lookup->link = *link;
	memcpy(lookup->uri, uri, strlen(uri) + 1);
	if (doorbell_init(&lookup->finished) == 0 && thread_start(thread, lookup_run, lookup))
		return lookup;
	doorbell_destroy(&lookup->finished);
	free(lookup);
	return NULL;
}

static bool start_connecting_by_name(struct link *link, struct dial *dial)
{
	pthread_t thread;
	struct lookup *lookup = lookup_start(link, dial->uri, &thread);
	bool started = false;

	if (!lookup) {
		copy_text(dial->detail, sizeof(dial->detail),
			  "out of memory, threads or file descriptors");
		return false;
	}
	while (!atomic_load(&lookup->done) && dial_may_wait(dial))
		doorbell_wait(dial->bell, lookup->finished.fd, POLLIN, dial->deadline_us);
	if (atomic_load(&lookup->done)) {
		pthread_join(thread, NULL);
		lookup->link.handle = NULL;
		started = lookup->started;
		copy_text(dial->detail, sizeof(dial->detail), lookup->detail);
	} else {
		pthread_detach(thread);
		link->handle = NULL;
	}
	lookup_release(lookup);
	return started;
}

static bool start_connecting_by_path(const struct link *link, struct dial *dial)
{
	int directory;
	SCOPED_FREE char *shorter = nbd_uri_shorten(dial->uri, &directory);
	const bool started = start_connecting(link, shorter ? shorter : dial->uri, dial->detail,
					      sizeof(dial->detail));

	if (directory >= 0)
		close(directory);
	return started;
}

static bool adopt_socket(const struct link *link, struct dial *dial)
{
	const bool started = link->lib.nbd_aio_connect_socket(link->handle, dial->socket) == 0;

	if (!started)
		explain_failure(&link->lib, dial->detail, sizeof(dial->detail));
	dial->socket = -1;
	return started;
}

/* Such replies come in pieces, and a piece that a server leaves out must not be old memory. */
static bool ask_for_holes(const struct link *link)
{
	return link->lib.nbd_set_request_structured_replies(link->handle, true) == 0 &&
	       link->lib.nbd_set_pread_initialize(link->handle, true) == 0 &&
	       link->lib.nbd_add_meta_context(link->handle, LIBNBD_CONTEXT_BASE_ALLOCATION) == 0;
}

static bool create_handle(struct link *link, const struct scheme *scheme)
{
	link->handle = link->lib.nbd_create();
	/*
	 * A location comes only from the admin, so it may name key files. Clearing each buffer
	 * before a read would be a wasted pass over data that a checksum has to vouch for anyway.
	 * Within a structured reply, qemu-nbd answers a bad sector by dropping the connection.
	 */
	return link->handle &&
	       link->lib.nbd_set_uri_allow_tls(
		       link->handle, scheme->tls ? LIBNBD_TLS_REQUIRE : LIBNBD_TLS_DISABLE) == 0 &&
	       link->lib.nbd_set_uri_allow_local_file(link->handle, true) == 0 &&
	       link->lib.nbd_set_request_structured_replies(link->handle, false) == 0 &&
	       link->lib.nbd_set_pread_initialize(link->handle, false) == 0;
}

static bool connect_link(struct link *link, struct dial *dial, const struct scheme *scheme)
{
	if (!create_handle(link, scheme) || (dial->maps_holes && !ask_for_holes(link))) {
		explain_failure(&link->lib, dial->detail, sizeof(dial->detail));
		return false;
	}

	bool going = !dial->uri	   ? adopt_socket(link, dial)
		     : scheme->tcp ? start_connecting_by_name(link, dial)
				   : start_connecting_by_path(link, dial);

	while (going && !link->lib.nbd_aio_is_ready(link->handle))
		going = dial_step(link, dial);
	return going;
}

static bool learn_export(struct link *link, struct dial *dial)
{
	const int64_t size = link->lib.nbd_get_size(link->handle);
	const int64_t least = link->lib.nbd_get_block_size(link->handle, LIBNBD_SIZE_MINIMUM);
	const int64_t most = link->lib.nbd_get_block_size(link->handle, LIBNBD_SIZE_MAXIMUM);
	const uint64_t unit = least > 0 ? (uint64_t)least : 1;

	if (size < 0) {
		copy_text(dial->detail, sizeof(dial->detail), "the export has no valid size");
		return false;
	}
	if (BLOCK_BYTES % unit != 0) {
		format_text(dial->detail, sizeof(dial->detail),
			    "the export's minimum block size is %" PRIu64 " bytes; "
			    "serve it with one of %u or less",
			    unit, BLOCK_BYTES);
		return false;
	}
	link->size_bytes = (uint64_t)size;
	link->request_bytes_min = unit;
	link->request_bytes_max = REQUEST_BYTES_MAX;
	if (most > 0)
		link->request_bytes_max =
			round_down(CLAMP((uint64_t)most, unit, REQUEST_BYTES_MAX), unit);
	link->read_only = link->lib.nbd_is_read_only(link->handle) > 0;
	link->can_flush = link->lib.nbd_can_flush(link->handle) > 0;
	link->can_trim = link->lib.nbd_can_trim(link->handle) > 0;
	return true;
}

/* TCP tunes itself. A Unix socket would take a bulk write in pieces, with a wake-up for each. */
static void widen_send_buffer(const struct link *link)
{
	const int bytes = (int)UNIX_SEND_BUFFER_BYTES;

	setsockopt(link_fd(link), SOL_SOCKET, SO_SNDBUF, &bytes, sizeof(bytes));
}

enum io_status link_open(struct link *link, struct dial *dial)
{
	const struct scheme *scheme = scheme_of(dial->uri ? dial->uri : "nbd+unix://");
	enum io_status status = IO_GOOD;

	*link = (struct link){ 0 };
	if (!scheme) {
		copy_text(dial->detail, sizeof(dial->detail),
			  "an NBD URI starts with nbd://, nbds://, nbd+unix:// or nbds+unix://");
		return IO_FAILED;
	}
	if (!library_load(&libnbd_library, &link->lib, dial->detail, sizeof(dial->detail)) ||
	    !connect_link(link, dial, scheme))
		status = IO_GONE;
	else if (!learn_export(link, dial))
		status = IO_FAILED;
	else if (!scheme->tcp)
		widen_send_buffer(link);
	if (status != IO_GOOD)
		link_close(link);
	return status;
}

bool link_read_head(struct link *link, struct dial *dial, uint8_t head[BLOCK_BYTES])
{
	int completed = 1;

	for (size_t at = 0; completed > 0 && at < BLOCK_BYTES; at += link->request_bytes_max) {
		const int64_t cookie = link->lib.nbd_aio_pread(
			link->handle, head + at, MIN(BLOCK_BYTES - at, link->request_bytes_max), at,
			NBD_NULL_COMPLETION, 0);

		completed = cookie < 0 ? -1 : 0;
		while (completed == 0 && dial_step(link, dial))
			completed =
				link->lib.nbd_aio_command_completed(link->handle, (uint64_t)cookie);
	}
	return completed > 0;
}
