/*
 * A disk image that a caller reads for its job. Reading one starts programs, connects to servers
 * and opens files that the command does not name, all of which need the user's rights. So the
 * caller does it, and hands the bytes over a window at a time, through a file in memory.
 */
#pragma once

#include "control/message.h"
#include "image/disk.h"

/* The caller's half. Zeroed, it is closed. */
struct disk_feed {
	struct source *source;
	uint8_t *window;
};

/* Takes what relayed_disk_open sent. Its texts last as long as the message. */
struct image_request feed_take_request(struct message *question);
/* `*fd` is for the caller to close, once it has sent the answer. */
int feed_open(struct env *env, const struct image_request *request, struct disk_feed *feed,
	      struct message *answer, int *fd);
int feed_next(struct env *env, struct disk_feed *feed, struct message *answer);
void feed_close(struct disk_feed *feed);

/* The job's half. `ask` sends a question to the caller, and waits for the reply. */
struct relay_line {
	struct env *env;
	int (*ask)(void *context, struct message *question, struct message *reply);
	void *context;
};

int relayed_disk_open(struct relay_line line, const struct image_request *request,
		      struct source **source);
