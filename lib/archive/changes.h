/* What an incremental backup has in place of an image. docs/backup.md describes its bytes. */
#pragma once

#include "host/source.h"

#define CHANGES_MAGIC "mraid changes 1\n"
#define CHANGES_MAGIC_BYTES (sizeof(CHANGES_MAGIC) - 1)
#define CHANGE_HEAD_BYTES 17U

/* The values are the format. */
enum change_kind {
	/* The range's bytes follow its head. */
	CHANGE_DATA = 'w',
	CHANGE_ZEROS = 'z',
};

struct change {
	enum change_kind kind;
	struct range range;
};

/* In ascending order. Zeroed, it is empty. */
struct changes {
	struct change *items;
	size_t count;
	/* Of those that are data. */
	uint64_t data_bytes;
};

/* What the volume has in these stripes, from its map. Free `items` either way. */
int changes_list(struct pool *pool, const struct volume *volume, const struct ranges *stripes,
		 struct changes *changes);
void change_encode(struct change change, uint8_t head[CHANGE_HEAD_BYTES]);

static inline uint64_t changes_file_bytes(const struct changes *changes)
{
	return CHANGES_MAGIC_BYTES + changes->count * CHANGE_HEAD_BYTES + changes->data_bytes;
}

struct changes_reader {
	struct env *env;
	/* What messages call the archive. */
	const char *name;
	struct source *source;
	/* No change may go past this. */
	uint64_t size_bytes;
	/* With NULL, they are only checked. */
	struct stage *stage;

	/* From the first change to the end of the last. */
	struct range span;
	uint64_t changed_bytes;
};

/* Reads the source to its end. It may pause. */
int changes_read(struct changes_reader *reader);
