/* What the files of a mount hold. These functions are work for window_run. */
#pragma once

#include "mount/places.h"

/* Of a PLACE_IMAGE or a regular PLACE_FILE. The range must lie within it. */
int contents_read(struct pool_window *window, const struct place_content *file, struct range range,
		  void *data);
/* Moves `*offset` on to the next data, or the next hole. The end of the file counts as either. */
int contents_seek(struct pool_window *window, const struct place_content *file, bool seeks_hole,
		  uint64_t *offset);
int contents_read_link(struct pool_window *window, const struct place_content *link,
		       char target[LINK_TARGET_SIZE]);

/* As getxattr and listxattr give it. */
struct attribute_answer {
	/* NULL for the list of names. */
	const char *name;
	bool is_found;
	/* It may be more than `size`, and then `data` is not complete. */
	size_t length;
	size_t size;
	char *data;
};

int contents_attribute(struct pool_window *window, const struct place_content *place,
		       struct attribute_answer *answer);
