/*
 * Where a file's blocks are: the extent trees of ext4, and the indirect blocks of ext2 and ext3.
 * libext2fs would go through either a block at a time, and trusts a tree to be one.
 */
#include "base/bytes.h"
#include "files/filesystem_state.h"

#define EXTENT_DEPTH_MAX 5U
#define FILE_BLOCKS_MAX BIT(32)

struct mapper {
	struct filesystem *filesystem;
	struct piece_visitor *visitor;
	uint32_t inode;
	uint64_t block_bytes;
	/* The blocks of the file that are wanted. */
	uint64_t first;
	uint64_t end;
	/* No extent may begin before this, so no part of a tree is visited twice. */
	uint64_t next;
	/* No sound file has more blocks than its filesystem. */
	uint64_t map_blocks_left;
	/* Neighbours in an indirect block, gathered into one piece. */
	struct file_piece run;
};

static int fail_map(struct mapper *mapper)
{
	return ext_fail_damaged(&mapper->filesystem->ext, "the map of a file makes no sense");
}

static struct file_piece piece_at(const struct mapper *mapper, enum piece_kind kind,
				  uint64_t logical, uint64_t block, uint64_t count)
{
	const uint64_t offset = MIN(block * mapper->block_bytes, VOLUME_BYTES_MAX);

	return (struct file_piece){ kind,
				    logical * mapper->block_bytes,
				    { mapper->filesystem->facts.place.offset_bytes + offset,
				      count * mapper->block_bytes } };
}

static int visit(struct mapper *mapper, struct file_piece piece)
{
	return mapper->visitor->visit(mapper->visitor, &piece);
}

/* The caller frees `*data`. */
static int read_map_block(struct mapper *mapper, uint64_t block, void **data)
{
	struct ext *ext = &mapper->filesystem->ext;
	int err = mapper->map_blocks_left-- > 0 ? env_check_stop(ext->env) : fail_map(mapper);

	if (!err)
		err = visit(mapper, piece_at(mapper, PIECE_MAP, 0, block, 1));
	if (!err && !(*data = malloc(mapper->block_bytes)))
		err = fail_memory(ext->env);
	return err ? err
		   : medium_read(&ext->medium, block * mapper->block_bytes, mapper->block_bytes,
				 *data);
}

static int map_extent(struct mapper *mapper, const struct ext3_extent *extent)
{
	const uint64_t logical = le32toh(extent->ee_block);
	const uint64_t block = le32toh(extent->ee_start) | (uint64_t)le16toh(extent->ee_start_hi)
								   << 32;
	const bool is_written = le16toh(extent->ee_len) <= EXT_INIT_MAX_LEN;
	const uint64_t count = le16toh(extent->ee_len) - (is_written ? 0 : EXT_INIT_MAX_LEN);

	if (count == 0 || block == 0 || logical < mapper->next)
		return fail_map(mapper);
	mapper->next = logical + count;
	if (mapper->next <= mapper->first || logical >= mapper->end)
		return 0;
	return visit(mapper, piece_at(mapper, is_written ? PIECE_DATA : PIECE_UNWRITTEN, logical,
				      block, count));
}

static int map_node(struct mapper *mapper, const struct ext3_extent_header *header);

static bool node_is_sound(const struct ext3_extent_header *header, size_t bytes)
{
	return le16toh(header->eh_magic) == EXT3_EXT_MAGIC &&
	       le16toh(header->eh_depth) <= EXTENT_DEPTH_MAX &&
	       le16toh(header->eh_entries) <= le16toh(header->eh_max) &&
	       le16toh(header->eh_max) < bytes / sizeof(struct ext3_extent);
}

static int map_child(struct mapper *mapper, const struct ext3_extent_idx *index, unsigned depth)
{
	struct ext *ext = &mapper->filesystem->ext;
	SCOPED_FREE void *block = NULL;
	const int err = read_map_block(
		mapper, le32toh(index->ei_leaf) | (uint64_t)le16toh(index->ei_leaf_hi) << 32,
		&block);
	struct ext3_extent_header *header = block;

	if (err)
		return err;
	if (!node_is_sound(header, mapper->block_bytes) || le16toh(header->eh_depth) != depth ||
	    !ext->lib.ext2fs_extent_block_csum_verify(ext->fs, mapper->inode, header))
		return fail_map(mapper);
	return map_node(mapper, header);
}

static int map_node(struct mapper *mapper, const struct ext3_extent_header *header)
{
	const struct ext3_extent_idx *indexes = (const void *)(header + 1);
	const struct ext3_extent *extents = (const void *)(header + 1);
	const unsigned count = le16toh(header->eh_entries);
	const unsigned depth = le16toh(header->eh_depth);
	int err = 0;

	for (unsigned i = 0; !err && i < count; i++) {
		const uint64_t from = le32toh(indexes[i].ei_block);
		const uint64_t to = i + 1 < count ? le32toh(indexes[i + 1].ei_block) : UINT64_MAX;

		if (to <= from)
			err = fail_map(mapper);
		else if (depth == 0)
			err = map_extent(mapper, &extents[i]);
		else if (to > mapper->first && from < mapper->end)
			err = map_child(mapper, &indexes[i], depth - 1);
	}
	return err;
}

static int end_run(struct mapper *mapper)
{
	const struct file_piece run = mapper->run;

	mapper->run.place.length_bytes = 0;
	return run.place.length_bytes > 0 ? visit(mapper, run) : 0;
}

static int extend_run(struct mapper *mapper, uint64_t logical, uint64_t block)
{
	const struct file_piece piece = piece_at(mapper, PIECE_DATA, logical, block, 1);
	struct file_piece *run = &mapper->run;

	if (range_end(run->place) == piece.place.offset_bytes &&
	    run->file_offset + run->place.length_bytes == piece.file_offset) {
		run->place.length_bytes += mapper->block_bytes;
		return 0;
	}
	const int err = end_run(mapper);

	*run = piece;
	return err;
}

/* The pointer covers `span` blocks of the file, from `logical` on. */
static int map_pointer(struct mapper *mapper, uint32_t block, uint64_t logical, uint64_t span)
{
	const uint64_t count = mapper->block_bytes / sizeof(uint32_t);
	SCOPED_FREE void *pointers = NULL;

	if (block == 0 || logical >= mapper->end || logical + span <= mapper->first)
		return 0;
	if (span == 1)
		return extend_run(mapper, logical, block);
	int err = read_map_block(mapper, block, &pointers);

	for (uint64_t i = 0; !err && i < count; i++)
		err = map_pointer(mapper, load_u32((const uint32_t *)pointers + i),
				  logical + i * (span / count), span / count);
	return err;
}

static int map_pointers(struct mapper *mapper, const struct ext2_inode_large *inode)
{
	uint64_t logical = 0;
	uint64_t span = 1;
	int err = 0;

	for (unsigned i = 0; !err && i < EXT2_N_BLOCKS; i++, logical += span) {
		if (i >= EXT2_NDIR_BLOCKS)
			span *= mapper->block_bytes / sizeof(uint32_t);
		err = map_pointer(mapper, inode->i_block[i], logical, span);
	}
	return err ? err : end_run(mapper);
}

static bool has_blocks(const struct ext2_inode_large *inode)
{
	if (inode->i_flags & EXT4_INLINE_DATA_FL)
		return false;
	return S_ISREG(inode->i_mode) || S_ISDIR(inode->i_mode) ||
	       (S_ISLNK(inode->i_mode) && inode->i_size >= sizeof(inode->i_block));
}

static int map_content(struct mapper *mapper, const struct ext2_inode_large *inode)
{
	const struct ext3_extent_header *root = (const void *)inode->i_block;

	if (!has_blocks(inode))
		return 0;
	if (!(inode->i_flags & EXT4_EXTENTS_FL))
		return map_pointers(mapper, inode);
	/* libext2fs leaves an empty file so. */
	if (is_all_zero(inode->i_block, sizeof(inode->i_block)))
		return 0;
	return node_is_sound(root, sizeof(inode->i_block)) ? map_node(mapper, root)
							   : fail_map(mapper);
}

int filesystem_map(struct filesystem *filesystem, uint32_t inode, struct range range,
		   struct piece_visitor *visitor)
{
	const uint64_t block_bytes = filesystem->facts.block_bytes;
	struct mapper mapper = {
		.filesystem = filesystem,
		.visitor = visitor,
		.inode = inode,
		.block_bytes = block_bytes,
		.first = range.offset_bytes / block_bytes,
		.end = MIN(divide_up(range_end(range), block_bytes), FILE_BLOCKS_MAX),
		.map_blocks_left = filesystem->facts.place.length_bytes / block_bytes,
	};
	struct ext2_inode_large raw;
	int err = ext_read_inode(&filesystem->ext, inode, &raw);
	const uint64_t attributes =
		raw.i_file_acl | (ext2fs_has_feature_64bit(filesystem->ext.fs->super)
					  ? (uint64_t)raw.osd2.linux2.l_i_file_acl_high << 32
					  : 0);

	if (!err && attributes)
		err = visit(&mapper, piece_at(&mapper, PIECE_ATTRIBUTES, 0, attributes, 1));
	return err ? err : map_content(&mapper, &raw);
}
