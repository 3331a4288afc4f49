/* What to read as a disk, and how. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* X(format, the word for it on a command line, what messages call it) */
#define IMAGE_FORMATS(X)                 \
	X(IMAGE_AUTO, "auto", "disk")    \
	X(IMAGE_RAW, "raw", "raw")       \
	X(IMAGE_QCOW2, "qcow2", "qcow2") \
	X(IMAGE_VMDK, "vmdk", "VMDK")    \
	X(IMAGE_VHD, "vhd", "VHD")       \
	X(IMAGE_VHDX, "vhdx", "VHDX")    \
	X(IMAGE_VDI, "vdi", "VDI")       \
	X(IMAGE_EWF, "ewf", "E01")       \
	X(IMAGE_SPLIT, "split", "split raw")

enum image_format {
#define X(format, word, title) format,
	IMAGE_FORMATS(X)
#undef X
	IMAGE_FORMAT_COUNT
};

/* By `enum image_format`, and ending with NULL. */
extern const char *const image_format_words[];

const char *image_format_title(enum image_format format);

/* Keeps the report of an import within 256 MiB, as JSON too. */
#define IMAGE_GAPS_MAX 250000U
#define IMAGE_TIMEOUT_MS 30000U

struct image_request {
	/* A file, "-", or an NBD URI. */
	const char *path;
	enum image_format format;
	/* Take one layer of compression off a raw image. */
	bool decompresses;
	/* Go on past sectors that cannot be read. */
	bool salvages;
	/* What GNU ddrescue wrote of the image, or NULL. */
	const char *mapfile;
	/* How long an NBD server may be silent. */
	uint64_t timeout_ms;
};
