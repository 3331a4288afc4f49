/* Making one file of an image on this machine. The other half of files/extract.h. */
#pragma once

#include "base/meter.h"
#include "files/extract.h"
#include "files/local_folder.h"

struct placer {
	struct env *env;
	struct filesystem *filesystem;
	struct extract_report *report;
	struct own_files own;
	bool may_overwrite;
	/* Each file is made durable by itself. Otherwise the caller syncs the whole filesystem. */
	bool syncs_each;
	/* Of the data that is written. Each hole is taken off its total. */
	struct meter meter;
	/* The errno of the latest failure to make something. */
	int host_error;
};

/* A name in a folder that is open. */
struct spot {
	int folder;
	const char *name;
};

/* Anything but a folder. It appears whole or not at all. */
int place_file(struct placer *placer, struct spot spot, const struct file_info *info);
/* Another name for what is at `first`. */
int place_hard_link(struct placer *placer, struct spot spot, struct spot first);
/* Makes it, or takes the one that is there. The caller closes `*fd`. */
int place_folder(struct placer *placer, struct spot spot, int *fd, bool *is_new);
/* Once it is filled: gives it its owner, mode, attributes and times, unless `info` is NULL. */
int finish_folder(struct placer *placer, int fd, const struct file_info *info);
