/* Writing a drive's labels, and looking at what that would overwrite. Each call waits. */
#pragma once

#include "store/store.h"

/* A drive that may be in no array yet, so that there is nothing to compare its speed with. */
struct lone_drive {
	struct env *env;
	struct queue *queue;
	const char *location;
};

/* Of the part from `start` to `end`, read through its queue. */
int contents_between(struct lone_drive drive, uint64_t start, uint64_t end, char *text,
		     size_t size);

/* The whole label is written, which wipes whatever was there and allocates it on the host. */
int labels_write(struct lone_drive drive, const struct identity *identity);
/* Also catches two names for one drive that this host cannot see through. */
int labels_read_back(struct lone_drive drive, const struct identity *identity);
/* So that a drive that was labelled in vain does not pass for another pool's. It cannot fail. */
void labels_wipe(struct lone_drive drive, const struct identity *identity);
/* Clears the second label that a drive had when it had this size. */
int label_clear_former(struct store *store, uint16_t index, uint64_t size_bytes);
/* Writes one label anew. A commit must follow before the other is. */
int label_restore(struct store *store, uint16_t index, unsigned label);
