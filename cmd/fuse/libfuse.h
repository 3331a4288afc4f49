/* The calls of libfuse that a mount needs. */
#pragma once

#define FUSE_USE_VERSION 35
#include <fuse_lowlevel.h>

#include "base/env.h"

#define LIBFUSE_CALLS(X)            \
	X(fuse_add_direntry)        \
	X(fuse_opt_free_args)       \
	X(fuse_reply_attr)          \
	X(fuse_reply_buf)           \
	X(fuse_reply_entry)         \
	X(fuse_reply_err)           \
	X(fuse_reply_lseek)         \
	X(fuse_reply_none)          \
	X(fuse_reply_open)          \
	X(fuse_reply_readlink)      \
	X(fuse_reply_statfs)        \
	X(fuse_reply_xattr)         \
	X(fuse_session_destroy)     \
	X(fuse_session_exited)      \
	X(fuse_session_fd)          \
	X(fuse_session_mount)       \
	X(fuse_session_new)         \
	X(fuse_session_process_buf) \
	X(fuse_session_receive_buf) \
	X(fuse_session_unmount)

struct libfuse {
#define X(name) __typeof__(name) *(name);
	LIBFUSE_CALLS(X)
#undef X
};

int libfuse_load(struct env *env, struct libfuse *lib);
