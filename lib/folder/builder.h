/*
 * Making or changing the ext4 filesystem of a folder volume, in a stage.
 *
 * 1. File data goes straight to the stage, into free blocks and in ascending order. All else goes
 *    through the medium's cache. The two take their blocks from different zones, so that no block
 *    goes both ways, and so that an update with no change reads few stripes.
 * 2. Nothing is freed before builder_finish. So the old version of a file is whole until its inode
 *    is put, and a file that turns up under a new name is still there.
 * 3. The old filesystem is read from the volume, which does not change until the stage is
 * published.
 */
#pragma once

#include "files/ext.h"
#include "files/folder_mark.h"
#include "folder/census.h"

#define FOLDER_BLOCK_BYTES (4 * KIB)
#define FOLDER_INODE_BYTES 256U
#define FILE_BYTES_MAX (UINT32_MAX * FOLDER_BLOCK_BYTES)

/* Blocks are handed out from `next` upwards. Those up to `free_end` are known to be free. */
struct block_zone {
	uint64_t next;
	uint64_t free_end;
	uint64_t end;
};

struct builder {
	struct ext ext;
	struct stage *stage;
	/* NULL unless that filesystem is the one being changed. */
	struct filesystem *old;
	struct block_zone data;
	struct block_zone metadata;
	uint32_t next_inode;
	bool has_changed;
	/* Why a call failed with ERR_REFUSED. */
	bool is_outgrown;

	/* In blocks. Those that are in both stay. */
	struct ranges released;
	struct ranges retained;
	uint32_t *unlinked;
	size_t unlinked_count;
};

struct block_run {
	/* In the file. */
	uint64_t logical;
	uint64_t block;
	uint32_t count;
	/* The blocks are those of the file's old version. */
	bool is_old;
};

/* Zeroed, it is empty. */
struct block_map {
	/* Ascending. */
	struct block_run *runs;
	size_t count;
};

struct new_entry {
	const char *name;
	uint32_t inode;
	/* Entries keep their order, so that few blocks change. */
	uint32_t position;
	uint32_t mode;
};

/* ---- builder.c ---- */

/* Close it after a failure too. The new filesystem has no root yet. It takes the whole stage. */
int builder_format(struct builder *builder, struct stage *stage, const char *name,
		   struct room_needs needs);
int builder_open(struct builder *builder, struct stage *stage, struct filesystem *old);
/* Whether an open filesystem has the geometry and the features that builder_format gives. */
bool builder_knows(const struct builder *builder);
bool builder_may_hold(const struct builder *builder, struct room_needs more);
/* Frees what was released, and brings the superblock and the bitmaps up to date. */
int builder_finish(struct builder *builder);
/* Says which commit publishes it, and drains all to the stage. It may be repeated. */
int builder_mark(struct builder *builder, struct folder_mark mark);
void builder_close(struct builder *builder);

/* ---- allocate.c ---- */

void builder_set_zones(struct builder *builder);
/* Takes from 1 to `wanted` blocks for the file's block `logical` on, and adds them to the map. */
int builder_take_data(struct builder *builder, struct block_map *map, uint64_t logical,
		      uint64_t wanted, struct block_run *taken);
int builder_take_block(struct builder *builder, uint64_t *block);
int builder_take_inode(struct builder *builder, bool is_folder, uint32_t *inode);
/* Gives up the blocks of a map that will not be used after all. */
int builder_abandon(struct builder *builder, const struct block_map *map);
/* Gives up all the blocks of an old inode, but for those of `successor`, which may be NULL. */
int builder_release(struct builder *builder, uint32_t inode, const struct block_map *successor);
/* Frees those blocks. Stripes that are then unused become holes. */
int builder_free_released(struct builder *builder);

int block_map_add(struct env *env, struct block_map *map, struct block_run run);
/* The blocks that hold the content of a file. Their numbers are only for a folder volume. */
int block_map_read(struct env *env, struct filesystem *filesystem, uint32_t inode,
		   struct block_map *map);
uint64_t block_map_blocks(const struct block_map *map);
void block_map_free(struct block_map *map);

/* ---- inodes.c ---- */

/*
 * Each replaces all of inode `info->inode`, with its attributes. A file keeps the names that it
 * has, unless `info->links` is 0, as it is for a new one.
 */
int builder_put_file(struct builder *builder, const struct file_info *info,
		     const struct block_map *map);
int builder_put_link(struct builder *builder, const struct file_info *info, const char *target);
/* It sorts the entries. `is_old` says that the inode is a folder already. */
int builder_put_folder(struct builder *builder, const struct file_info *info, bool is_old,
		       uint32_t parent, struct new_entry *entries, size_t count);
/* `*fits` is false, and nothing is changed, if the inode's attributes would pass one block. */
int builder_put_attribute(struct builder *builder, uint32_t inode, const char *name,
			  const void *value, size_t length, bool *fits);
int builder_put_origin(struct builder *builder, uint32_t inode, uint32_t origin);

/* Counts one more name of a file. `*is_full`, and nothing is changed, if it can have no more. */
int builder_link(struct builder *builder, uint32_t inode, bool *is_full);
/* One name fewer of an old file, or the end of an old folder, in builder_drop_unlinked. */
int builder_unlink(struct builder *builder, uint32_t inode);
int builder_drop_unlinked(struct builder *builder);
