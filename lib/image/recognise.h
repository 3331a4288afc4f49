/* Telling the format of a disk image. These functions are pure, and take any bytes. */
#pragma once

#include "image/request.h"

#define IMAGE_HEAD_BYTES 2048U
#define IMAGE_TAIL_BYTES 512U

/* The two ends of a file. What it lacks, or what is not known, is zeros. */
struct image_ends {
	uint8_t head[IMAGE_HEAD_BYTES];
	uint8_t tail[IMAGE_TAIL_BYTES];
	uint64_t size_bytes;
};

/* IMAGE_RAW if it is nothing else. Only its name tells a split image, so this does not. */
enum image_format image_recognise(const struct image_ends *ends);

/* The least size of a disk that begins so, by its partition table or filesystem; or 0. */
uint64_t image_implied_bytes(const uint8_t head[IMAGE_HEAD_BYTES]);
