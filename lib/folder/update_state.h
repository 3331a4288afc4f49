/* What the files that implement folder/update.h share. */
#pragma once

#include "folder/carry.h"
#include "folder/update.h"

struct updater {
	const struct update_plan *plan;
	struct builder *builder;
	struct scan *scan;
	struct copier copier;
	struct carrier carrier;
	/* From the files of this machine that have several names, to their inodes. */
	struct inode_map linked;
	/* A bit for each old inode that has been given to a file, which no other may then have. */
	uint8_t *claimed;
};

/* Of storing a file. With a `fault` it could not be read, and nothing has changed. */
struct outcome {
	uint32_t inode;
	int fault;
	bool was_moved;
	bool has_new_content;
};

/* Anything but a folder. If its inode is not the pair's old one, the new name has been counted. */
int update_file(struct updater *updater, const struct scan_pair *pair, struct outcome *outcome);
