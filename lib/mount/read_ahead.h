/*
 * The kernel asks for 128 KiB at a time, which is less than a stripe, and keeps one drive busy. So
 * a file that is read in order is read ahead, by more and more.
 */
#pragma once

#include "mount/places.h"

#define READ_AHEAD_STREAMS 8U

struct read_stream {
	/* Of the file. */
	struct version version;
	uint32_t inode;
	struct range held;
	uint8_t *data;
};

/* Zeroed, it is empty. */
struct read_ahead {
	/* The one that was used last comes first. */
	struct read_stream streams[READ_AHEAD_STREAMS];
};

/* The range must lie within the file. `*data` lasts until the next call. */
int read_ahead_get(struct read_ahead *ahead, struct pool_window *window,
		   const struct place_content *file, struct range range, const uint8_t **data);
void read_ahead_free(struct read_ahead *ahead);
