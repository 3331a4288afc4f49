/* The volume table. Nothing here commits. */
#pragma once

#include "volume/format.h"
#include "volume/map.h"
#include "volume/pool.h"

#define VOLUME_NAME_SIZE 256
#define VOLUME_BYTES_MAX (UINT64_C(1) << 60)
#define LSS_COUNT 256U
#define VOLUMES_PER_LSS 256U
#define VOLUMES_MAX (LSS_COUNT * VOLUMES_PER_LSS)
#define LSS_ANY UINT32_MAX
#define SNAPSHOT_NAME_SIZE 128
/* Of VOLUME@NAME. */
#define FULL_NAME_SIZE (VOLUME_NAME_SIZE + SNAPSHOT_NAME_SIZE)

/* What a node of a tree is: see volume/tree.h. The values are the disk format. */
enum node_kind {
	NODE_VOLUME = 0,
	/* Snapshots. */
	NODE_MANUAL = 1,
	NODE_AUTO = 2,
	NODE_UNDO = 3,
	/* What a job is reading. It lasts no longer than the job. */
	NODE_INSTANT = 4,
	/* It has no name, and holds only what its dependants see. */
	NODE_FORK = 5,
	/* The same, once what they do not see has been freed. */
	NODE_DELETED = 6,
};

/* The values are the order on the disk. */
enum period {
	PERIOD_HOUR,
	PERIOD_DAY,
	PERIOD_WEEK,
	PERIOD_MONTH,
	PERIOD_COUNT,
};

/* How many automatic snapshots to keep. All zeros for none. */
struct retention {
	uint32_t keep[PERIOD_COUNT];
};

/* A map has no entry in this range, while the pool's `window_epoch` is this. */
struct absence {
	uint64_t from;
	uint64_t end;
	uint64_t epoch;
};

/*
 * A volume, or another node of its tree. Its memory is its own while the pool is open, even if it
 * is deleted or never committed.
 */
struct volume {
	/*
	 * Its LSS times VOLUMES_PER_LSS, plus its place there. A later volume may reuse it. Other
	 * nodes count from VOLUMES_MAX.
	 */
	uint32_t id;
	enum node_kind kind;
	char name[FULL_NAME_SIZE];
	/* Random, never 0, and its own for life. */
	uint64_t family;
	/* What its rows name as their owner: the family of the volume that the tree began with. */
	uint64_t tree;
	/* The bytes past this, in the last stripe, are zeros. */
	uint64_t size_bytes;
	uint64_t map;
	uint64_t used_stripes;
	uint64_t created_ms;
	/* The latest commit that changed its content or size. */
	uint64_t changed_commit;
	/* A stripe below `inherited_stripes` that has no map entry has this tag, and is no hole. */
	uint64_t inherited_stripes;
	enum stripe_tag inherited_tag;
	/* The same in all nodes of a tree. */
	uint32_t stripe_bytes;
	/* Likewise: the id of their master key, or 0 if they are not encrypted. */
	uint64_t key_id;
	/* The number of its list of gaps, or 0. See volume/gaps.h. */
	uint32_t gaps;

	/* The map of the node that it falls through to, or 0. */
	uint64_t base_map;
	struct retention retention;
	/* The version that it was last rolled back to, and the commit that did so. */
	uint64_t origin;
	uint64_t origin_commit;
	/* Of a snapshot: its volume's family, and the commit that took it. */
	uint64_t owner;
	uint64_t taken_commit;
	/* Of a snapshot: random, and the same in its copies in other pools. */
	uint64_t version;
	/* The compression of new writes. */
	uint8_t level;
	/* Of a snapshot: the R2 has had it, under this name. */
	bool was_sent;
	/* Other nodes may depend on it, or it on them. */
	bool is_shared;
	/* Its pair carries snapshots. */
	bool mirrors_snapshots;

	/* The rest is in memory only. It can be read by its name. */
	bool exists;
	/* What a sync has found: that the R2 has it now, or that it has lost data. */
	bool has_arrived;
	bool is_unsendable;
	/* Tidying has met lost metadata here. */
	bool is_stuck;
	/* Marks for one pass over the tree, and where a pruning goes on. */
	bool is_doomed;
	uint64_t visit;
	uint64_t pruned_to;
	struct absence absence;

	/* These are set by nodes_load. */
	struct volume *base;
	struct volume *dependants;
	struct volume *next_dependant;

	/* NULL unless it is a view of another. */
	struct instant *instant;
	struct volume *next_by_name;
};

/* See volume/instant.h. */
struct instant {
	struct volume view;
	const struct volume *volume;
	uint64_t commit;
	/* NULL until the volume changes; and the commit that made it. */
	const struct volume *node;
	uint64_t node_birth;
	bool is_given_up;
	/* Its reader is a sync. */
	bool is_being_sent;
	/* Of any volume. */
	struct instant *newer;
};

/* Fails with ERR_USAGE unless it is UTF-8, 1 to 255 bytes, with no '/' or control character. */
int volume_check_name(struct env *env, const char *name);
/* `*volume` is NULL if there is none. */
int volume_lookup(struct pool *pool, const char *name, struct volume **volume);
int volume_lookup_family(struct pool *pool, uint64_t family, struct volume **volume);
/* Fails with ERR_NOT_FOUND if there is none. */
int volume_find(struct pool *pool, const char *name, struct volume **volume);
/* NULL if there is none. */
int volume_lookup_id(struct pool *pool, uint32_t id, struct volume **volume);
/*
 * Steps through them in order of id. `*volume` is NULL at the start, and after the last. If part
 * of the table is damaged, the failure comes after the last, as it does for a lookup that misses.
 */
int volume_next(struct pool *pool, struct volume **volume);
/* Fails as volume_create would, if the name is bad or taken or the LSS is full. */
int volume_check_new(struct pool *pool, const char *name, uint32_t lss);

int volume_create_as(struct pool *pool, const char *name, uint64_t size_bytes, uint32_t lss,
		     struct volume_format format, struct volume **volume);
/* With the default format. */
int volume_create(struct pool *pool, const char *name, uint64_t size_bytes, uint32_t lss,
		  struct volume **volume);
int volume_rename(struct pool *pool, struct volume *volume, const char *name);
/* Unlinks it, with its snapshots. Their rows are freed in batches, after the commit. */
int volume_delete(struct pool *pool, struct volume *volume);
/* Writes its entry, after a change to its fields. */
int volume_save(struct pool *pool, const struct volume *volume);

/* With the inherited tag applied. */
int volume_get_stripe(struct pool *pool, const struct volume *volume, uint64_t stripe,
		      struct map_entry *entry);
/* Moves `*stripe` to the first at or after it that is no hole, or to `end`. */
int volume_next_stripe(struct pool *pool, const struct volume *volume, uint64_t *stripe,
		       uint64_t end, struct map_entry *entry);
/* The same for the first that may have changed after commit `since`. */
int volume_next_change(struct pool *pool, const struct volume *volume, uint64_t since,
		       uint64_t *stripe, uint64_t end, struct map_entry *entry);

/* The node whose maps it reads: itself, unless it is a view. */
static inline const struct volume *volume_node(const struct volume *volume)
{
	const struct instant *instant = volume->instant;

	return !instant ? volume : instant->node ? instant->node : instant->volume;
}

static inline bool volume_is_snapshot(const struct volume *volume)
{
	return volume->kind != NODE_VOLUME;
}

/* For messages. */
static inline const char *volume_noun(const struct volume *volume)
{
	return volume_is_snapshot(volume) ? "snapshot" : "volume";
}

static inline uint32_t volume_lss(const struct volume *volume)
{
	return volume->id / VOLUMES_PER_LSS;
}

/*
 * Memory for a volume or node, or NULL. An abort brings a deleted one back in the memory that it
 * had, so that is taken out of this list if it is there.
 */
struct volume *volume_obtain(struct volume **formers, uint64_t family);

static inline uint64_t volume_stripes(const struct volume *volume)
{
	return divide_up(volume->size_bytes, volume->stripe_bytes);
}

static inline struct volume_format volume_format(const struct volume *volume)
{
	return (struct volume_format){ .stripe_bytes = volume->stripe_bytes,
				       .level = volume->level,
				       .key_id = volume->key_id };
}

static inline bool volume_is_encrypted(const struct volume *volume)
{
	return volume->key_id != 0;
}

/* Its stripes that have rows, whole. See volume/stored.h for what they take. */
static inline uint64_t volume_logical_bytes(const struct volume *volume)
{
	return volume->used_stripes * volume->stripe_bytes;
}

/* For stages and for the pool itself. */
int volume_insert(struct pool *pool, const struct volume *fields, uint32_t lss,
		  struct volume **volume);
/* `*damage` is why part of the table could not be read, or has no code. */
int volume_table_load(struct pool *pool, struct error *damage);
/* After that: the next in order of id, or the first for NULL. NULL after the last. */
struct volume *volume_after(const struct pool *pool, const struct volume *volume);
/* Takes it out of the table, and leaves its map to the caller. */
int volume_unlink(struct pool *pool, struct volume *volume);
/* For a repair, once no page is lost: clears the entries that are impossible, and counts them. */
int volume_table_drop_impossible(struct pool *pool, uint64_t *dropped);
int volume_table_reload(struct pool *pool);
void volume_table_destroy(struct volume_table *table);
