/*
 * What tells a folder volume from any other: a mark in the bytes before the superblock, which ext4
 * leaves to a boot loader. docs/format-folders.md gives its layout.
 */
#pragma once

#include "files/medium.h"

struct folder_mark {
	/* Of the filesystem, so that a mark which outlives its filesystem means nothing. */
	struct uuid uuid;
	/* The volume that was last given a folder, and the commit that did so. */
	uint64_t family;
	uint64_t commit;
	/* How many it stored, for when they can no longer be counted. */
	uint64_t files;
};

int folder_mark_read(struct medium *medium, struct folder_mark *mark, bool *is_marked);
int folder_mark_write(struct medium *medium, const struct folder_mark *mark);

/* Whether `import` made this volume or snapshot from a folder. It needs no libext2fs. */
int volume_is_folder(struct pool *pool, const struct volume *volume, struct folder_mark *mark,
		     bool *is_folder);
