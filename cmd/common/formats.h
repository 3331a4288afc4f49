/* Layouts, compression and block sizes, as commands take and show them. */
#pragma once

#include "cli/cli.h"
#include "volume/volume.h"

/* More than this is warned of. */
#define PADDING_PERCENT_QUIET 10U

#define COMPRESS_PARAM                                                              \
	{                                                                           \
		"--compress", VALUE_TEXT,                                           \
			"zstd, zstd:LEVEL or off; default: the setting `compress`", \
			.placeholder = "HOW"                                        \
	}
#define BLOCK_SIZE_PARAM                                                                    \
	{                                                                                   \
		"--block-size", VALUE_SIZE,                                                 \
			"what is written at once; small for scattered writes, from K x 4k", \
			.min = 1                                                            \
	}

/* Any K and M from 1 up. */
int cli_parse_layout(struct cli *cli, const char *text, uint64_t *k, uint64_t *m);
int cli_parse_compression(struct cli *cli, const char *text, uint8_t *level);
/* From those two options: for a new volume if `volume` is NULL. */
int cli_format(struct cli *cli, const struct args *args, const struct volume *volume,
	       struct volume_format *format);

struct volume_space {
	uint64_t used_bytes;
	uint64_t logical_bytes;
};

/* Where damage hides what the rows take, both count whole stripes. */
int volume_space_find(struct pool *pool, const struct volume *volume, struct volume_space *space);
double compression_ratio(struct volume_space space);
/* "2.31x" */
struct short_text compression_ratio_text(struct volume_space space);
