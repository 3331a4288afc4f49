/* A command's hold on the files of a volume: as they were when it began, even beside a server. */
#pragma once

#include "files/filesystem.h"
#include "host/host.h"

struct reading {
	struct pool *pool;
	struct filesystem *filesystem;
	struct ranges gaps;
	struct volume *view;
	bool has_left_turn;
};

/* Warns if the filesystem may be out of date or inconsistent. End it after a failure too. */
int reading_begin(struct host *host, struct volume *volume, unsigned partition,
		  struct reading *reading);
/* Returns `err`. After ERR_LOST it keeps what the pool has found out about the damage. */
int reading_end(struct reading *reading, int err);
