/* Finding a stored file that has been moved or renamed, so that it is not stored again. */
#pragma once

#include "folder/scan.h"

/* Zeroed, it has not been filled. That is done when it is first needed. */
struct moves {
	/* From an origin to the inode that has it. */
	struct inode_map inodes;
	bool is_filled;
};

/* `found->inode` is 0 if there is none. Only its stamp says that it is the same file. */
int moves_find(struct moves *moves, struct scan *scan, const struct stat *status,
	       struct file_info *found);
void moves_free(struct moves *moves);
