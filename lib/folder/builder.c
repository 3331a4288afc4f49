/* The filesystem as a whole: its geometry, its beginning and its end. */
#include "folder/builder.h"

#include "files/folder_mark.h"

#define GROUP_BYTES (8 * FOLDER_BLOCK_BYTES * FOLDER_BLOCK_BYTES)
/* Unused room costs 64 bytes for each group. */
#define BYTES_MIN GIB
#define BYTES_MAX (128 * KIB * GIB)
#define ROOM_FOR_DATA 6U
#define INODES_MIN (64 * KIB)
#define INODES_MAX (2 * GIB)
#define ROOM_FOR_INODES 4U
#define BYTES_PER_INODE_MIN (16 * KIB)
#define BYTES_PER_INODE_MAX (128 * KIB)
/* The tables of this many groups lie together, so that those in use share stripes. */
#define FLEX_GROUP_BITS 15U

#define FEATURES_COMPAT                                                 \
	(EXT2_FEATURE_COMPAT_EXT_ATTR | EXT2_FEATURE_COMPAT_DIR_INDEX | \
	 EXT4_FEATURE_COMPAT_SPARSE_SUPER2)
#define FEATURES_INCOMPAT                                                 \
	(EXT2_FEATURE_INCOMPAT_FILETYPE | EXT3_FEATURE_INCOMPAT_EXTENTS | \
	 EXT4_FEATURE_INCOMPAT_64BIT | EXT4_FEATURE_INCOMPAT_FLEX_BG)
#define FEATURES_RO_COMPAT                                                         \
	(EXT2_FEATURE_RO_COMPAT_SPARSE_SUPER | EXT2_FEATURE_RO_COMPAT_LARGE_FILE | \
	 EXT4_FEATURE_RO_COMPAT_HUGE_FILE | EXT4_FEATURE_RO_COMPAT_DIR_NLINK |     \
	 EXT4_FEATURE_RO_COMPAT_EXTRA_ISIZE | EXT4_FEATURE_RO_COMPAT_METADATA_CSUM)

static uint64_t choose_size(struct room_needs needs)
{
	const uint64_t bytes =
		BYTES_MIN + ROOM_FOR_DATA * MIN(needs.data_bytes, BYTES_MAX) +
		ROOM_FOR_INODES * MIN(needs.inodes, INODES_MAX) * BYTES_PER_INODE_MIN;

	return MIN(round_down(bytes, GROUP_BYTES), BYTES_MAX);
}

static struct ext2_super_block wishes_for(struct room_needs needs, uint64_t size_bytes)
{
	const uint64_t blocks = size_bytes / FOLDER_BLOCK_BYTES;
	const uint64_t inodes = MAX(INODES_MIN + ROOM_FOR_INODES * MIN(needs.inodes, INODES_MAX),
				    size_bytes / BYTES_PER_INODE_MAX);
	const uint16_t extra_bytes = sizeof(struct ext2_inode_large) - EXT2_GOOD_OLD_INODE_SIZE;

	return (struct ext2_super_block){
		.s_inodes_count = (uint32_t)MIN(inodes, INODES_MAX),
		.s_blocks_count = (uint32_t)blocks,
		.s_blocks_count_hi = (uint32_t)(blocks >> 32),
		.s_log_block_size = 2,
		.s_rev_level = EXT2_DYNAMIC_REV,
		.s_inode_size = FOLDER_INODE_BYTES,
		.s_feature_compat = FEATURES_COMPAT,
		.s_feature_incompat = FEATURES_INCOMPAT,
		.s_feature_ro_compat = FEATURES_RO_COMPAT,
		.s_desc_size = EXT2_MIN_DESC_SIZE_64BIT,
		.s_min_extra_isize = extra_bytes,
		.s_want_extra_isize = extra_bytes,
		.s_log_groups_per_flex = FLEX_GROUP_BITS,
		.s_backup_bgs = { 1 },
	};
}

static void identify(struct ext *ext)
{
	struct ext2_super_block *super = ext->fs->super;
	const struct uuid uuid = uuid_generate(&ext->env->random);

	memcpy(super->s_uuid, &uuid, sizeof(uuid));
	random_fill(&ext->env->random, super->s_hash_seed, sizeof(super->s_hash_seed));
	copy_text((char *)super->s_volume_name, sizeof(super->s_volume_name), ext->name);
	super->s_def_hash_version = EXT2_HASH_HALF_MD4;
	super->s_checksum_type = EXT2_CRC32C_CHKSUM;
	super->s_max_mnt_count = -1;
	super->s_default_mount_opts = EXT2_DEFM_XATTR_USER | EXT2_DEFM_ACL;
	super->s_mkfs_time = super->s_lastcheck = (uint32_t)(env_wall_ms(ext->env) / MS_PER_S);
	ext->lib.ext2fs_init_csum_seed(ext->fs);
}

static int lay_out_tables(struct ext *ext)
{
	const int err = ext_check(ext, ext->lib.ext2fs_allocate_tables(ext->fs));

	/* Otherwise a kernel that mounts it would fill the tables, which are holes, with zeros. */
	for (dgrp_t group = 0; !err && group < ext->fs->group_desc_count; group++) {
		ext->lib.ext2fs_bg_flags_set(ext->fs, group, EXT2_BG_INODE_ZEROED);
		ext->lib.ext2fs_group_desc_csum_set(ext->fs, group);
	}
	for (uint32_t inode = 1; !err && inode < EXT2_GOOD_OLD_FIRST_INO; inode++)
		ext->lib.ext2fs_inode_alloc_stats2(ext->fs, inode, 1, inode == ROOT_INODE);
	return err;
}

static void begin(struct builder *builder, struct stage *stage, const char *name)
{
	*builder = (struct builder){ .stage = stage, .next_inode = EXT2_GOOD_OLD_FIRST_INO };
	builder->ext.env = stage->pool->env;
	builder->ext.name = name;
	builder->ext.medium = (struct medium){ .pool = stage->pool,
					       .stage = stage,
					       .place = { 0, stage->record.size_bytes } };
}

int builder_format(struct builder *builder, struct stage *stage, const char *name,
		   struct room_needs needs)
{
	const uint64_t size_bytes = choose_size(needs);
	struct ext2_super_block wishes = wishes_for(needs, size_bytes);
	int err = stage_zero(stage, 0,
			     round_up(stage->record.size_bytes, stage->format.stripe_bytes));

	if (!err)
		err = stage_set_size(stage, size_bytes);
	begin(builder, stage, name);
	if (err || (err = ext_create(&builder->ext, &wishes)))
		return err;
	identify(&builder->ext);
	builder_set_zones(builder);
	return lay_out_tables(&builder->ext);
}

int builder_open(struct builder *builder, struct stage *stage, struct filesystem *old)
{
	struct ext *ext = &builder->ext;

	begin(builder, stage, stage->volume->name);
	builder->old = old;
	ext->medium.volume = stage->volume;
	const int err = ext_open(ext);

	if (err || !builder_knows(builder))
		return err;
	builder_set_zones(builder);
	return ext_check(ext, ext->lib.ext2fs_read_bitmaps(ext->fs));
}

bool builder_knows(const struct builder *builder)
{
	const struct ext *ext = &builder->ext;
	struct ext2_super_block *super = ext->fs->super;

	/* libext2fs adds meta_bg to the very largest. */
	return super->s_feature_compat == FEATURES_COMPAT &&
	       (super->s_feature_incompat & ~(uint32_t)EXT2_FEATURE_INCOMPAT_META_BG) ==
		       FEATURES_INCOMPAT &&
	       super->s_feature_ro_compat == FEATURES_RO_COMPAT &&
	       ext->fs->blocksize == FOLDER_BLOCK_BYTES &&
	       super->s_inode_size == FOLDER_INODE_BYTES &&
	       super->s_first_ino == EXT2_GOOD_OLD_FIRST_INO && super->s_state == EXT2_VALID_FS &&
	       super->s_last_orphan == 0 &&
	       ext->lib.ext2fs_blocks_count(super) <=
		       ext->medium.place.length_bytes / FOLDER_BLOCK_BYTES;
}

bool builder_may_hold(const struct builder *builder, struct room_needs more)
{
	const struct ext2_super_block *super = builder->ext.fs->super;
	const uint64_t free_blocks = super->s_free_blocks_count | (uint64_t)super->s_free_blocks_hi
									  << 32;

	return more.inodes <= super->s_free_inodes_count &&
	       more.data_bytes / FOLDER_BLOCK_BYTES + (builder->metadata.end - builder->data.end) <=
		       free_blocks;
}

int builder_finish(struct builder *builder)
{
	struct ext *ext = &builder->ext;
	int err = builder_drop_unlinked(builder);

	if (!err)
		err = builder_free_released(builder);
	ext->fs->now = (time_t)(env_wall_ms(ext->env) / MS_PER_S);
	return err ? err : ext_check(ext, ext->lib.ext2fs_flush(ext->fs));
}

int builder_mark(struct builder *builder, struct folder_mark mark)
{
	memcpy(&mark.uuid, builder->ext.fs->super->s_uuid, sizeof(mark.uuid));
	int err = folder_mark_write(&builder->ext.medium, &mark);

	if (!err)
		err = medium_flush(&builder->ext.medium);
	return err ? err : stage_drain(builder->stage);
}

void builder_close(struct builder *builder)
{
	ext_close(&builder->ext);
	ranges_free(&builder->released);
	ranges_free(&builder->retained);
	free(builder->unlinked);
	*builder = (struct builder){ 0 };
}
