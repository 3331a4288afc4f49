/* The partitions of a disk image: GPT, or MBR with logical partitions. */
#pragma once

#include "files/medium.h"

#define PARTITIONS_MAX 256U

struct partition {
	/* As Linux counts: from 1, and logical ones from 5. */
	unsigned number;
	/* Cut short where the image ends. */
	struct range place;
};

struct partitions {
	struct partition items[PARTITIONS_MAX];
	size_t count;
};

/* An image with no table, or none that can be trusted, has no partitions. */
int partitions_read(struct medium *disk, struct partitions *partitions);
