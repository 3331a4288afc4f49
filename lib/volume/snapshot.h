/* Snapshots and writable copies, by name. Nothing here commits. */
#pragma once

#include "base/ranges.h"
#include "volume/node.h"

struct snapshot_name {
	char text[SNAPSHOT_NAME_SIZE];
};

/* A word that stands for a volume or for VOLUME@NAME. */
struct reference {
	struct volume *volume;
	/* Within the word; NULL if all of that is the volume's name. */
	const char *label;
};

/* Oldest first. Zeroed, it is empty. */
struct snapshots {
	struct volume **items;
	size_t count;
};

/* Fails with ERR_NOT_FOUND if there is no such volume. The snapshot need not exist. */
int snapshot_parse(struct pool *pool, const char *word, struct reference *reference);
/* A volume or a snapshot, for reading. Fails with ERR_NOT_FOUND if there is none. */
int snapshot_find_any(struct pool *pool, const char *word, struct volume **found);
/* The same, where a volume will not do. */
int snapshot_find(struct pool *pool, const char *word, struct volume **snapshot);
/* `*snapshot` is NULL if there is none. */
int snapshot_lookup(struct pool *pool, const struct volume *volume, const char *label,
		    struct volume **snapshot);
/* As volume_lookup_family, of volumes and snapshots alike. */
int snapshot_lookup_family(struct pool *pool, uint64_t family, struct volume **found);
/* Those of one volume, or with NULL of all, that are of these kinds. Free `items` either way. */
int snapshots_list(struct pool *pool, const struct volume *volume, uint64_t kinds,
		   struct snapshots *list);

/* Fails with ERR_USAGE unless it is UTF-8, 1 to 127 bytes, with no '@', '/' or control character.
 */
int snapshot_check_name(struct env *env, const char *label);
/* `wanted`, with a number after it if any of the volumes has a snapshot of that name. */
int snapshot_free_name(struct pool *pool, struct volume *const *volumes, size_t count,
		       const char *wanted, struct snapshot_name *name);
/* The same for the prefix and the time in UTC. */
int snapshot_default_name(struct pool *pool, struct volume *const *volumes, size_t count,
			  const char *prefix, struct snapshot_name *name);

/* Fails as snapshot_create would. */
int snapshot_check_new(struct pool *pool, const struct volume *volume, const char *label);
int snapshot_create(struct pool *pool, struct volume *volume, enum node_kind kind,
		    const char *label, struct volume **snapshot);
/* An automatic snapshot or an undo point becomes a manual one, which nothing prunes. */
int snapshot_rename(struct pool *pool, struct volume *snapshot, const char *label);
/* After the volume has been renamed. */
void snapshots_follow_volume(struct pool *pool, const struct volume *volume);
/* Its rows are freed in batches, after the commit. Refused while a clone copies it. */
int snapshot_delete(struct pool *pool, struct volume *snapshot);
int snapshot_set_retention(struct pool *pool, struct volume *volume, struct retention retention);

/* Makes a volume with the content of a volume or a snapshot. */
int snapshot_copy(struct pool *pool, struct volume *source, const char *name, uint32_t lss,
		  struct volume **copy);
/* Gives the volume the content of a snapshot. What it leaves is freed, unless another has it. */
int snapshot_roll_back(struct pool *pool, struct volume *volume, struct volume *snapshot);
