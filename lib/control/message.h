/*
 * What a command and a server say to each other. A message is a kind, a length, and numbers and
 * texts in an order that both know. It may carry descriptors. Both ends are of one release.
 */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

#define MESSAGE_BYTES_MAX ((size_t)64 * 1024 * 1024)
#define MESSAGE_FDS_MAX 4U

enum message_kind {
	/* The connection has ended, or carried something that is no message. */
	MESSAGE_NONE,
	/* The server's first. */
	MESSAGE_HELLO,
	/* Answers: what was asked for, or an error. */
	MESSAGE_DONE,
	MESSAGE_FAILED,
	/* The caller's first. */
	MESSAGE_REPORT,
	MESSAGE_CANCEL,
	MESSAGE_BORROW,
	MESSAGE_LIST_OPEN,
	MESSAGE_RUN,
	MESSAGE_RUN_BATCH,
	/* From a job to its caller. */
	MESSAGE_OPEN_INPUT,
	MESSAGE_OPEN_FOLDER,
	MESSAGE_OPEN_OUTPUT,
	MESSAGE_OPEN_DISK,
	MESSAGE_READ_DISK,
	MESSAGE_FINISH_OUTPUT,
	MESSAGE_ASK_PASSPHRASE,
	MESSAGE_CONFIRM,
	MESSAGE_EXIT,
	/* From a server to whoever has borrowed its pool. */
	MESSAGE_RECALL,
};

/* Zeroed but for its kind, it is empty. A failure to add or to take sets `is_broken`. */
struct message {
	enum message_kind kind;
	uint8_t *data;
	size_t size;
	size_t capacity;
	size_t at;
	bool is_broken;
	/* Borrowed in one that is sent. In one that was received, its own until they are taken. */
	int fds[MESSAGE_FDS_MAX];
	unsigned fd_count;
	unsigned fds_taken;
	bool owns_fds;
};

void message_free(struct message *message);

void message_add_number(struct message *message, uint64_t number);
void message_add_text(struct message *message, const char *text);
void message_add_error(struct message *message, const struct error *error);
void message_add_fd(struct message *message, int fd);

uint64_t message_take_number(struct message *message);
/* A number that must be at most `most`. */
size_t message_take_count(struct message *message, size_t most);
/* It lasts as long as the message, and is never NULL. */
const char *message_take_text(struct message *message);
/* Its code is never 0. */
struct error message_take_error(struct message *message);
/* The taker closes it. -1 if there is none. */
int message_take_fd(struct message *message);

/* Returns false if the other end has gone, or the message is broken. Frees it either way. */
bool message_send(int fd, struct message *message);
/* Call it once there is something to read. A sender that stops halfway is given a few seconds. */
void message_receive(int fd, struct message *message);
