/* The half of `import` that reads a file, a disk image or an NBD export. */
#pragma once

#include "cli/cli.h"
#include "image/disk.h"

/* clang-format off */
#define IMAGE_PARAMS                                                                               \
	{ "--format", VALUE_CHOICE, "store the disk that is in an image of this format",           \
	  .choices = image_format_words },                                                         \
	{ "--salvage", VALUE_NONE, "go on past sectors that cannot be read, and record them" },    \
	{ "--mapfile", VALUE_FILE, "record what GNU ddrescue did not read of this image" },        \
	{ "--timeout", VALUE_TIME, "give up on an NBD server that is silent so long; 30s by default", \
	  .min = 1, .max = UINT32_MAX }
/* clang-format on */

/* Opens FILE as those options and --decompress say. Close `*source` after a failure too. */
int import_open_image(struct cli *cli, const struct args *args, struct disk_kind *kind,
		      struct source **source);

/* After the import, or its dry run: gives hints, and lists the gaps. With any, RESULT_DAMAGED. */
int import_report_image(struct cli *cli, const struct args *args, const struct disk_kind *kind,
			const struct source *source);
