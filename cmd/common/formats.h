/* Layouts, compression, block sizes and ciphers, as commands take and show them. */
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

#define ENCRYPT_PARAMS                                                                    \
	{ "--encrypt", VALUE_NONE, "encrypt it; a lost passphrase loses the data" },      \
	{                                                                                 \
		"--cipher", VALUE_CHOICE, "default: the quicker on this processor",       \
			CHOICES("aes-256-gcm", "chacha20-poly1305"), .needs = "--encrypt" \
	}

/* Any K and M from 1 up. */
int cli_parse_layout(struct cli *cli, const char *text, uint64_t *k, uint64_t *m);
int cli_parse_compression(struct cli *cli, const char *text, uint8_t *level);
/* From the options for compression and blocks: for a new volume if `volume` is NULL. */
int cli_format(struct cli *cli, const struct args *args, const struct volume *volume,
	       struct volume_format *format);
/*
 * Last before the work, as it may ask for a passphrase: unlocks `volume`, or with NULL and
 * --encrypt gives the format a key for the new volume `name`.
 */
int cli_encryption(struct cli *cli, const struct args *args, const char *name,
		   const struct volume *volume, struct volume_format *format);
/* After the work: what the owner of a new encrypted volume must know. */
void report_new_encryption(struct cli *cli, const struct volume_format *format);

struct volume_space {
	uint64_t used_bytes;
	uint64_t logical_bytes;
};

/* Where damage hides what the rows take, both count whole stripes. */
int volume_space_find(struct pool *pool, const struct volume *volume, struct volume_space *space);
double compression_ratio(struct volume_space space);
/* "2.31x" */
struct short_text compression_ratio_text(struct volume_space space);
