/* The calls of libnbd that remote drives and disk images need. */
#pragma once

#include <libnbd.h>

#include "base/library.h"

#define LIBNBD_CALLS(X)                       \
	X(nbd_add_meta_context)               \
	X(nbd_aio_block_status)               \
	X(nbd_aio_command_completed)          \
	X(nbd_aio_connect_socket)             \
	X(nbd_aio_connect_uri)                \
	X(nbd_aio_disconnect)                 \
	X(nbd_aio_flush)                      \
	X(nbd_aio_get_direction)              \
	X(nbd_aio_get_fd)                     \
	X(nbd_aio_in_flight)                  \
	X(nbd_aio_is_closed)                  \
	X(nbd_aio_is_dead)                    \
	X(nbd_aio_is_ready)                   \
	X(nbd_aio_notify_read)                \
	X(nbd_aio_notify_write)               \
	X(nbd_aio_pread)                      \
	X(nbd_aio_pread_structured)           \
	X(nbd_aio_pwrite)                     \
	X(nbd_aio_trim)                       \
	X(nbd_can_df)                         \
	X(nbd_can_flush)                      \
	X(nbd_can_meta_context)               \
	X(nbd_can_trim)                       \
	X(nbd_close)                          \
	X(nbd_create)                         \
	X(nbd_get_block_size)                 \
	X(nbd_get_error)                      \
	X(nbd_get_size)                       \
	X(nbd_is_read_only)                   \
	X(nbd_set_pread_initialize)           \
	X(nbd_set_request_structured_replies) \
	X(nbd_set_uri_allow_local_file)       \
	X(nbd_set_uri_allow_tls)

struct libnbd {
#define X(name) __typeof__(name) *(name);
	LIBNBD_CALLS(X)
#undef X
};

extern const struct library libnbd_library;
