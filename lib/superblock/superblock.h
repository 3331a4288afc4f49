/* The superblock: all that one commit makes current. docs/format.md has the bytes. */
#pragma once

#include "superblock/extent.h"
#include "superblock/lineage.h"
#include "superblock/settings.h"

#define POOL_NAME_SIZE 256

/* The superblock without its two tables. */
struct head {
	struct rank rank;
	/* They add to those in the labels. */
	struct features features;
	/* That of new rows. */
	struct layout layout;
	char name[POOL_NAME_SIZE];
	uint64_t created_ms;
	/* With the feature `encryption`: see crypt/cover.h. */
	uint8_t key_cover[KEY_BYTES];
	struct lineage lineage;
	struct settings settings;
	struct object_roots roots;
	uint64_t history_count;
	/* Where the next partial scrub takes up the metadata. */
	struct page_cursor scrub_cursor;
};

struct superblock {
	struct head head;
	struct drive_record *drives;
	unsigned drive_count;
	/* Whoever takes an extent over sets its pointer here to NULL. */
	struct raid_extent **metadata;
	size_t metadata_count;
};

bool geometry_is_valid(const struct geometry *geometry);

/* Whole blocks that will hold it with its header. */
size_t superblock_slot_bytes(const struct superblock *superblock);
void superblock_encode(struct encoder *out, const struct superblock *superblock);
/* Returns ERR_CORRUPT or ERR_NO_MEMORY, without words. Free it either way. */
enum err superblock_decode(const struct slot *slot, const struct geometry *geometry,
			   struct superblock *superblock);
void superblock_free(struct superblock *superblock);

/* These decode only its start. One whose lineage is impossible is on a branch of its own. */
struct features superblock_features(const struct slot *slot);
struct branch_point superblock_position(const struct slot *slot);
/*
 * What the superblock in `other` is to the one with this head. `record` is that of the drive that
 * holds it, or NULL. One that is too old for the head to know is presumed only if it is not where
 * its drive was left: it may then be an old copy of the drive, or from another history.
 */
struct relation superblock_relate(const struct head *head, const struct drive_record *record,
				  const struct slot *other);
