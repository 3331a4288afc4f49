/* The first pass over a folder, which reads no file: what has changed, and what room it needs. */
#pragma once

#include "folder/moves.h"

struct room_needs {
	uint64_t inodes;
	uint64_t data_bytes;
};

struct census {
	/* Whether to try if each changed file may be opened, as a dry run does. */
	bool checks_access;
	/* Whether to count all files as ones to read. */
	bool rereads;

	bool finds_change;
	uint64_t to_read_bytes;
	/* For the whole folder, and beyond what is stored. Both guess at the holes in files. */
	struct room_needs all;
	struct room_needs more;
};

/* It also fills the scan's tally and omissions. `root` is open on the folder. */
int census_take(struct scan *scan, struct moves *moves, const struct open_folder *root,
		struct census *census);
