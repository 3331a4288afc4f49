/*
 * Writing inodes, extent trees and folders, each whole and at once. libext2fs would insert one
 * extent or one name at a time, and search the whole folder for each.
 */
#include <sys/sysmacros.h>

#include "base/step.h"
#include "folder/builder.h"

#define SECTORS_PER_BLOCK (FOLDER_BLOCK_BYTES / 512)
#define ROOT_RECORDS 4U
#define NODE_RECORDS (FOLDER_BLOCK_BYTES / sizeof(union tree_record) - 1)
#define NAMES_BYTES (FOLDER_BLOCK_BYTES - sizeof(struct ext2_dir_entry_tail))

union tree_record {
	struct ext3_extent_header header;
	struct ext3_extent extent;
	struct ext3_extent_idx index;
};

union whole_inode {
	struct ext2_inode_large fields;
	uint8_t bytes[FOLDER_INODE_BYTES];
};

struct folder_writer {
	struct builder *builder;
	uint32_t inode;
	/* Its old blocks are used again, in order. */
	struct block_map old;
	size_t old_run;
	uint32_t old_used;
	struct block_map map;
	uint64_t blocks;
	_Alignas(uint32_t) uint8_t block[FOLDER_BLOCK_BYTES];
	size_t used;
	/* Where the latest entry begins. */
	size_t last;
};

static int write_inode(struct builder *builder, uint32_t number, void *inode, int bytes)
{
	struct ext *ext = &builder->ext;

	builder->has_changed = true;
	return ext_check(ext, ext->lib.ext2fs_write_inode_full(ext->fs, number, inode, bytes));
}

/* Only the first part is read and written, which leaves the attributes as they are. */
static int rewrite_inode(struct builder *builder, uint32_t number, struct ext2_inode_large *inode)
{
	return write_inode(builder, number, inode, sizeof(struct ext2_inode));
}

/*
 * The checksums of an inode's blocks take in its generation, as libext2fs finds it on the medium.
 * Ours is always 0, but that of an inode which the kernel has used is not.
 */
static int prepare_inode(struct builder *builder, uint32_t number, uint16_t *links)
{
	struct ext2_inode_large inode = { 0 };
	const int err = builder->old ? ext_read_inode(&builder->ext, number, &inode) : 0;

	*links = inode.i_links_count;
	if (err || inode.i_generation == 0)
		return err;
	inode.i_generation = 0;
	return rewrite_inode(builder, number, &inode);
}

static void fill_node(union tree_record *node, size_t capacity, unsigned depth,
		      const union tree_record *records, size_t count)
{
	node[0].header = (struct ext3_extent_header){ .eh_magic = htole16(EXT3_EXT_MAGIC),
						      .eh_entries = htole16((uint16_t)count),
						      .eh_max = htole16((uint16_t)capacity),
						      .eh_depth = htole16((uint16_t)depth) };
	memcpy(node + 1, records, count * sizeof(*records));
}

/* Writes the records to a block, and sets `*parent` to the record that leads there. */
static int write_node(struct builder *builder, uint32_t inode, unsigned depth,
		      const union tree_record *records, size_t count, union tree_record *parent)
{
	struct ext *ext = &builder->ext;
	union {
		union tree_record records[NODE_RECORDS + 1];
		uint8_t bytes[FOLDER_BLOCK_BYTES];
	} node;
	uint64_t block;
	int err = builder_take_block(builder, &block);

	if (err)
		return err;
	memset(&node, 0, sizeof(node));
	fill_node(node.records, NODE_RECORDS, depth, records, count);
	parent->index = (struct ext3_extent_idx){ .ei_block = node.records[1].index.ei_block,
						  .ei_leaf = htole32((uint32_t)block),
						  .ei_leaf_hi = htole16((uint16_t)(block >> 32)) };
	err = ext_check(ext, ext->lib.ext2fs_extent_block_csum_set(ext->fs, inode,
								   &node.records[0].header));
	return err ? err
		   : medium_write(&ext->medium, block * FOLDER_BLOCK_BYTES, sizeof(node), &node);
}

static int put_tree(struct builder *builder, uint32_t number, const struct block_map *map,
		    struct ext2_inode_large *inode)
{
	SCOPED_FREE union tree_record *records = calloc(map->count + 1, sizeof(*records));
	union tree_record root[ROOT_RECORDS + 1] = { 0 };
	uint64_t blocks = block_map_blocks(map);
	size_t count = map->count;
	unsigned depth = 0;
	int err = records ? 0 : fail_memory(builder->ext.env);

	for (size_t i = 0; !err && i < count; i++)
		records[i].extent =
			(struct ext3_extent){ .ee_block = htole32((uint32_t)map->runs[i].logical),
					      .ee_len = htole16((uint16_t)map->runs[i].count),
					      .ee_start_hi =
						      htole16((uint16_t)(map->runs[i].block >> 32)),
					      .ee_start = htole32((uint32_t)map->runs[i].block) };
	for (; !err && count > ROOT_RECORDS; depth++) {
		for (size_t at = 0; !err && at < count; at += NODE_RECORDS, blocks++)
			err = write_node(builder, number, depth, records + at,
					 MIN(count - at, NODE_RECORDS),
					 &records[at / NODE_RECORDS]);
		count = divide_up(count, NODE_RECORDS);
	}
	if (err)
		return err;
	fill_node(root, ROOT_RECORDS, depth, records, count);
	memcpy(inode->i_block, root, sizeof(root));
	inode->i_flags |= EXT4_EXTENTS_FL;
	inode->i_blocks = (uint32_t)(blocks * SECTORS_PER_BLOCK);
	inode->osd2.linux2.l_i_blocks_hi = (uint16_t)(blocks * SECTORS_PER_BLOCK >> 32);
	return 0;
}

static union whole_inode encode_inode(const struct file_info *info)
{
	union whole_inode whole = { .bytes = { 0 } };
	struct ext2_inode_large *inode = &whole.fields;

	inode->i_mode = (uint16_t)info->mode;
	inode->i_uid = (uint16_t)info->uid;
	inode->i_gid = (uint16_t)info->gid;
	inode->i_uid_high = (uint16_t)(info->uid >> 16);
	inode->i_gid_high = (uint16_t)(info->gid >> 16);
	inode->i_size = (uint32_t)info->size_bytes;
	inode->i_size_high = (uint32_t)(info->size_bytes >> 32);
	inode->osd1.linux1.l_i_version = info->origin;
	inode->i_extra_isize = sizeof(*inode) - EXT2_GOOD_OLD_INODE_SIZE;
	ext_encode_time(info->accessed, &inode->i_atime, &inode->i_atime_extra);
	ext_encode_time(info->modified, &inode->i_mtime, &inode->i_mtime_extra);
	ext_encode_time(info->changed, &inode->i_ctime, &inode->i_ctime_extra);
	ext_encode_time(info->changed, &inode->i_crtime, &inode->i_crtime_extra);
	return whole;
}

static void encode_device(dev_t device, struct ext2_inode_large *inode)
{
	const uint32_t word =
		(minor(device) & 0xff) | major(device) << 8 | (minor(device) & ~0xffU) << 12;

	inode->i_block[word > UINT16_MAX] = word;
}

int builder_put_file(struct builder *builder, const struct file_info *info,
		     const struct block_map *map)
{
	union whole_inode inode = encode_inode(info);
	uint16_t links;
	int err = prepare_inode(builder, info->inode, &links);

	/* A free inode that the kernel has used may say anything. */
	inode.fields.i_links_count = info->links > 0 ? links : 0;
	if (S_ISCHR(info->mode) || S_ISBLK(info->mode))
		encode_device(info->device, &inode.fields);
	if (!err && S_ISREG(info->mode))
		err = put_tree(builder, info->inode, map, &inode.fields);
	return err ? err : write_inode(builder, info->inode, &inode, sizeof(inode));
}

static int put_long_target(struct builder *builder, uint32_t number, const char *target,
			   struct ext2_inode_large *inode)
{
	char block[FOLDER_BLOCK_BYTES] = "";
	struct block_run run = { .count = 1 };
	int err = builder_take_block(builder, &run.block);

	memcpy(block, target, inode->i_size);
	if (!err)
		err = medium_write(&builder->ext.medium, run.block * FOLDER_BLOCK_BYTES,
				   sizeof(block), block);
	return err ? err : put_tree(builder, number, &(struct block_map){ &run, 1 }, inode);
}

int builder_put_link(struct builder *builder, const struct file_info *info, const char *target)
{
	union whole_inode inode = encode_inode(info);
	int err = 0;

	inode.fields.i_size = (uint32_t)strnlen(target, LINK_TARGET_SIZE - 1);
	if (inode.fields.i_size < sizeof(inode.fields.i_block))
		memcpy(inode.fields.i_block, target, inode.fields.i_size);
	else
		err = put_long_target(builder, info->inode, target, &inode.fields);
	return err ? err : write_inode(builder, info->inode, &inode, sizeof(inode));
}

static struct ext2_dir_entry *entry_at(struct folder_writer *writer, size_t offset)
{
	return (struct ext2_dir_entry *)(void *)(writer->block + offset);
}

static int choose_block(struct folder_writer *writer, struct block_run *run)
{
	if (writer->old_run == writer->old.count)
		return builder_take_block(writer->builder, &run->block);
	const struct block_run *old = &writer->old.runs[writer->old_run];

	run->block = old->block + writer->old_used++;
	run->is_old = true;
	if (writer->old_used == old->count) {
		writer->old_run++;
		writer->old_used = 0;
	}
	return 0;
}

static int end_block(struct folder_writer *writer)
{
	struct ext *ext = &writer->builder->ext;
	struct block_run run = { .logical = writer->blocks++, .count = 1 };
	int err = choose_block(writer, &run);

	entry_at(writer, writer->last)->rec_len = (uint16_t)(NAMES_BYTES - writer->last);
	ext->lib.ext2fs_initialize_dirent_tail(ext->fs, (void *)(writer->block + NAMES_BYTES));
	if (!err)
		err = ext_check(ext, ext->lib.ext2fs_write_dir_block4(
					     ext->fs, run.block, writer->block, 0, writer->inode));
	memset(writer->block, 0, sizeof(writer->block));
	writer->used = 0;
	return err ? err : block_map_add(ext->env, &writer->map, run);
}

static int add_name(struct folder_writer *writer, const char *name, uint32_t inode, uint32_t mode)
{
	static const uint8_t types[(S_IFMT >> 12) + 1] = {
		[S_IFREG >> 12] = EXT2_FT_REG_FILE, [S_IFDIR >> 12] = EXT2_FT_DIR,
		[S_IFCHR >> 12] = EXT2_FT_CHRDEV,   [S_IFBLK >> 12] = EXT2_FT_BLKDEV,
		[S_IFIFO >> 12] = EXT2_FT_FIFO,	    [S_IFSOCK >> 12] = EXT2_FT_SOCK,
		[S_IFLNK >> 12] = EXT2_FT_SYMLINK,
	};
	const size_t length = strlen(name);
	const size_t bytes = round_up(EXT2_DIR_ENTRY_HEADER_LEN + length, EXT2_DIR_PAD);
	const int err = writer->used + bytes > NAMES_BYTES ? end_block(writer) : 0;
	struct ext2_dir_entry *entry = entry_at(writer, writer->used);

	entry->inode = inode;
	entry->rec_len = (uint16_t)bytes;
	entry->name_len = (uint16_t)(length | (size_t)types[(mode & S_IFMT) >> 12] << 8);
	memcpy(writer->block + writer->used + EXT2_DIR_ENTRY_HEADER_LEN, name, length);
	writer->last = writer->used;
	writer->used += bytes;
	return err;
}

static int by_position(const void *a, const void *b)
{
	const struct new_entry *left = a;
	const struct new_entry *right = b;

	return left->position != right->position ? compare_u64(left->position, right->position)
						 : strcmp(left->name, right->name);
}

static int write_names(struct folder_writer *writer, uint32_t parent, struct new_entry *entries,
		       size_t count, uint16_t *links)
{
	uint64_t folders = 2;
	int err = add_name(writer, ".", writer->inode, S_IFDIR);

	if (count > 1)
		qsort(entries, count, sizeof(*entries), by_position);
	if (!err)
		err = add_name(writer, "..", parent, S_IFDIR);
	for (size_t i = 0; !err && i < count; i++) {
		err = add_name(writer, entries[i].name, entries[i].inode, entries[i].mode);
		folders += S_ISDIR(entries[i].mode);
	}
	/* 1 stands for too many. */
	*links = folders > EXT2_LINK_MAX ? 1 : (uint16_t)folders;
	return err ? err : end_block(writer);
}

int builder_put_folder(struct builder *builder, const struct file_info *info, bool is_old,
		       uint32_t parent, struct new_entry *entries, size_t count)
{
	struct folder_writer writer = { .builder = builder, .inode = info->inode };
	union whole_inode inode = encode_inode(info);
	int err = prepare_inode(builder, info->inode, &(uint16_t){ 0 });

	if (!err && is_old)
		err = block_map_read(builder->ext.env, builder->old, info->inode, &writer.old);
	if (!err)
		err = write_names(&writer, parent, entries, count, &inode.fields.i_links_count);
	if (!err && is_old)
		err = builder_release(builder, info->inode, &writer.map);
	inode.fields.i_size = (uint32_t)(writer.blocks * FOLDER_BLOCK_BYTES);
	if (!err)
		err = put_tree(builder, info->inode, &writer.map, &inode.fields);
	block_map_free(&writer.old);
	block_map_free(&writer.map);
	return err ? err : write_inode(builder, info->inode, &inode, sizeof(inode));
}

int builder_put_attribute(struct builder *builder, uint32_t inode, const char *name,
			  const void *value, size_t length, bool *fits)
{
	struct ext *ext = &builder->ext;
	struct ext2_xattr_handle *handle = NULL;
	errcode_t code = ext->lib.ext2fs_xattrs_open(ext->fs, inode, &handle);

	if (!code)
		code = ext->lib.ext2fs_xattrs_read(handle);
	if (!code)
		code = ext->lib.ext2fs_xattr_set(handle, name, value, length);
	if (handle)
		ext->lib.ext2fs_xattrs_close(&handle);
	*fits = code != EXT2_ET_EA_NO_SPACE;
	return ext_check(ext, *fits ? code : 0);
}

int builder_put_origin(struct builder *builder, uint32_t inode, uint32_t origin)
{
	struct ext2_inode_large fields;
	const int err = ext_read_inode(&builder->ext, inode, &fields);

	fields.osd1.linux1.l_i_version = origin;
	return err ? err : rewrite_inode(builder, inode, &fields);
}

int builder_link(struct builder *builder, uint32_t inode, bool *is_full)
{
	struct ext2_inode_large fields;
	const int err = ext_read_inode(&builder->ext, inode, &fields);

	*is_full = fields.i_links_count++ >= EXT2_LINK_MAX;
	return err || *is_full ? err : rewrite_inode(builder, inode, &fields);
}

int builder_unlink(struct builder *builder, uint32_t inode)
{
	if (!vector_make_room(&builder->unlinked, builder->unlinked_count, sizeof(inode)))
		return fail_memory(builder->ext.env);
	builder->unlinked[builder->unlinked_count++] = inode;
	return 0;
}

static int drop_name(struct builder *builder, uint32_t number)
{
	struct ext *ext = &builder->ext;
	union whole_inode blank = { .bytes = { 0 } };
	struct ext2_inode_large inode;
	int err = ext_read_inode(ext, number, &inode);

	if (err)
		return err;
	if (!S_ISDIR(inode.i_mode) && --inode.i_links_count > 0)
		return rewrite_inode(builder, number, &inode);
	ext->lib.ext2fs_inode_alloc_stats2(ext->fs, number, -1, S_ISDIR(inode.i_mode));
	err = builder_release(builder, number, NULL);
	return err ? err : write_inode(builder, number, &blank, sizeof(blank));
}

int builder_drop_unlinked(struct builder *builder)
{
	struct env *env = builder->ext.env;
	int err = 0;

	for (size_t i = 0; !err && i < builder->unlinked_count; i++) {
		err = step_is_over(env) ? step_pause(env, 0) : 0;
		if (!err)
			err = drop_name(builder, builder->unlinked[i]);
	}
	return err;
}
