/* What a backup holds, and its form as JSON Lines, which docs/backup.md describes. */
#pragma once

#include "archive/digest.h"
#include "base/env.h"
#include "base/ranges.h"
#include "volume/format.h"

#define MANIFEST_VERSION_FULL 1
/* It holds changes or ciphertext, which a reader of images must refuse rather than pass over. */
#define MANIFEST_VERSION_CHANGES 2
/* The first entry of a backup: the manifest without the hashes, which are not yet known. */
#define INDEX_PATH "mraid/index.jsonl"
/* The last entry. */
#define MANIFEST_PATH "mraid/manifest.jsonl"
#define IMAGE_SUFFIX ".img"
#define CHANGES_SUFFIX ".mraid-changes"
#define ENCRYPTED_SUFFIX ".mraid-encrypted"

#define MANIFEST_BYTES_MAX (32 * MIB)
#define MANIFEST_LINE_BYTES_MAX (64 * KIB)
#define MANIFEST_LINES_MAX 400000U

/* The snapshot that changes are counted from. */
struct saved_base {
	/* The NAME of VOLUME@NAME. NULL if the backup has the volume's whole image. */
	const char *name;
	uint64_t created_ms;
	struct digest digest;
};

/* The manifest owns all the text of its parts: see manifest_keep. */
struct saved_volume {
	/* Unique, and a valid name for a volume. */
	const char *name;
	uint64_t size_bytes;
	uint32_t lss;
	/* From volume_format_for_travel. With a key, the archive has ciphertext. */
	struct volume_format format;
	struct ranges gaps;
	/* Of its file in the archive. */
	uint64_t crc;
	struct saved_base base;
	/* With a base: of the content that the changes lead to. */
	struct digest digest;
};

/* Otherwise its file is a list of changes, to its base or to nothing. */
static inline bool saved_as_image(const struct saved_volume *volume)
{
	return !volume->base.name && !volume->format.key_id;
}

struct saved_key {
	const char *key;
	const char *value;
};

struct saved_group {
	const char *name;
	bool read_only;
	bool mirroring_off;
	/* Indexes into the volumes. */
	size_t *members;
	size_t member_count;
	struct saved_key *keys;
	size_t key_count;
};

struct saved_policy {
	const char *name;
	uint64_t threshold;
	/* NULL for any. */
	const char *volume;
	const char *host;
	struct ranges ranges;
	bool for_pair;
	bool per_host;
	bool per_range;
	uint64_t reset_after_ms;
};

/* Zeroed, it is empty. Free it even after a failure. */
struct manifest {
	const char *pool;
	uint64_t created_ms;
	bool has_hashes;
	/* Some volume has a base. */
	bool is_incremental;
	bool has_ciphertext;
	struct saved_volume *volumes;
	size_t volume_count;
	struct saved_group *groups;
	size_t group_count;
	struct saved_policy *policies;
	size_t policy_count;

	char **texts;
	size_t text_count;
	struct json_t *volumes_by_name;
};

/* Replaces `*text`, unless it is NULL, by a copy that lasts as long as the manifest. */
int manifest_keep(struct env *env, struct manifest *manifest, const char **text);
/* Each keeps the text of what it is given. A gap, member, key or range goes to the last one added.
 */
int manifest_add_volume(struct env *env, struct manifest *manifest, struct saved_volume volume);
int manifest_add_gap(struct env *env, struct manifest *manifest, struct range gap);
int manifest_add_group(struct env *env, struct manifest *manifest, struct saved_group group);
int manifest_add_member(struct env *env, struct manifest *manifest, size_t volume);
int manifest_add_key(struct env *env, struct manifest *manifest, struct saved_key key);
int manifest_add_policy(struct env *env, struct manifest *manifest, struct saved_policy policy);
int manifest_add_range(struct env *env, struct manifest *manifest, struct range range);
void manifest_free(struct manifest *manifest);

bool manifest_find_volume(const struct manifest *manifest, const char *name, size_t *index);

struct entry_path {
	char text[256];
};

/* Where the archive has this volume's image, or its changes. */
struct entry_path manifest_image_path(const struct manifest *manifest, size_t index);

/* The caller frees `*text`, also after a failure. What manifest_parse would refuse is refused. */
int manifest_format(struct env *env, const struct manifest *manifest, char **text, size_t *length);
int manifest_parse(struct env *env, const void *text, size_t length, struct manifest *manifest);
