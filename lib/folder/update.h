/* The second pass over a folder, which makes the builder's filesystem equal to it. */
#pragma once

#include "folder/builder.h"

struct update_plan {
	/* Open on the folder. */
	const struct open_folder *root;
	struct moves *moves;
	/* Trust no stamp, and compare every file with its stored version. */
	bool rereads;
	/* For the display of progress. */
	uint64_t to_read_bytes;
};

/* It fills the scan's tally and omissions anew, and adds to `*read_bytes`. */
int update_tree(struct builder *builder, struct scan *scan, const struct update_plan *plan,
		uint64_t *read_bytes);
