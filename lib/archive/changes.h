/* What an incremental or encrypted backup has for an image. docs/backup.md describes its bytes. */
#pragma once

#include "host/source.h"

#define CHANGES_MAGIC "mraid changes 1\n"
#define CHANGES_MAGIC_BYTES (sizeof(CHANGES_MAGIC) - 1)
#define CHANGE_HEAD_BYTES 17U
#define CHANGE_FORM_BYTES (2U + ENVELOPE_BYTES)

/* The values are the format. */
enum change_kind {
	/* The range's bytes follow its head. */
	CHANGE_DATA = 'w',
	CHANGE_ZEROS = 'z',
	/* One stripe: its form follows, and then its ciphertext. */
	CHANGE_CIPHERTEXT = 'e',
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
	uint64_t file_bytes;
};

/*
 * What the volume has in these stripes, from its map. `data_kind` is for those that are no holes.
 * An item of ciphertext takes a record for each of its stripes. Free `items` either way.
 */
int changes_list(struct pool *pool, const struct volume *volume, const struct ranges *stripes,
		 enum change_kind data_kind, struct changes *changes);
void change_encode(struct change change, uint8_t head[CHANGE_HEAD_BYTES]);
void change_encode_form(const struct row_form *form, uint8_t bytes[CHANGE_FORM_BYTES]);

struct changes_reader {
	struct env *env;
	/* What messages call the archive. */
	const char *name;
	struct source *source;
	/* No change may go past this. */
	uint64_t size_bytes;
	/* That of ciphertext, or 0 if the changes are plain. */
	uint32_t stripe_bytes;
	/* With NULL, they are only checked. */
	struct stage *stage;

	/* From the first change to the end of the last. */
	struct range span;
	uint64_t changed_bytes;
};

/* Reads the source to its end. It may pause. */
int changes_read(struct changes_reader *reader);
