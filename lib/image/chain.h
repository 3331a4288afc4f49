/* A virtual machine's image and the files that it names: inspected, and described for qemu. */
#pragma once

#include "image/image_file.h"

#define CHAIN_DEPTH_MAX 64U

/* Zeroed, it is empty. */
struct chain {
	/* For --image-opts. It names the files, so that qemu goes by what was inspected. */
	char *options;
	uint64_t disk_bytes;
	struct ranges holes;
};

/*
 * qemu must be given `file` as its standard input. An image that names other files is refused,
 * unless that guard is waived. Free the chain after a failure too.
 */
int chain_inspect(const struct image_file *file, const char *path, enum image_format format,
		  struct chain *chain);
void chain_free(struct chain *chain);
