/* Answering the kernel's requests, one at a time. */
#pragma once

#include "fuse/libfuse.h"
#include "mount/names.h"
#include "mount/read_ahead.h"

struct responder {
	struct libfuse lib;
	struct pool_window window;
	struct mount_names names;
	struct read_ahead ahead;
	/* The folders that are open, which the kernel need not close before it unmounts. */
	struct open_folder *open_folders;
	uint64_t next_warning_us;
};

extern const struct fuse_lowlevel_ops responder_operations;

/* Has those operations answer one request. */
void responder_answer(struct responder *responder, struct fuse_session *session,
		      const struct fuse_buf *request);
void responder_close_folders(struct responder *responder);
