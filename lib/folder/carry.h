/* Copying the old version of what cannot be read into a filesystem that is made anew. */
#pragma once

#include "folder/content.h"

struct carrier {
	struct copier *copier;
	/* From old inodes to new ones, for folders and for files of several names. */
	struct inode_map carried;
};

/* With all that is in it. `*inode` is its new one, with this name counted, or 0 if it is a loop. */
int carry_old_version(struct carrier *carrier, const struct file_info *old, uint32_t parent,
		      uint32_t *inode);
