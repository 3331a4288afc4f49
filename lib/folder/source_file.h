/* Reading one file of this machine, which may fail or change at any moment. */
#pragma once

#include "folder/content.h"

struct source_file {
	struct content content;
	struct env *env;
	int fd;
	/* As it was when it was opened. */
	struct stat status;
	/* With this set, a failure is the file's and not the pool's.
	 */
	int fault;
	uint64_t unchecked_bytes;
};

/* For a regular file. Close it after a failure too. */
int source_file_open(struct env *env, int folder, const char *name, struct source_file *file);
/* Fails unless all that has been read is of one version. */
int source_file_check(struct source_file *file);
void source_file_close(struct source_file *file);

/* Of an open file; or, where `name` is not NULL, of that name in the folder `fd`. */
struct attribute_source {
	int fd;
	const char *name;
};

/* What cannot be read or does not fit is listed as an omission, and is tried again next time. */
int source_copy_attributes(struct builder *builder, struct scan *scan,
			   struct attribute_source source, uint32_t inode);
