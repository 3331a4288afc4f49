#include "folder/audit.h"

struct audit {
	struct old_visitor files;
	struct piece_visitor pieces;
	struct builder *builder;
	/* The blocks that have been found in use. */
	ext2fs_block_bitmap blocks;
	uint64_t inodes;
	/* Of each file: the names that have been found. And of all, those that have not. */
	struct inode_map names;
	uint64_t missing_names;
};

static int fail_audit(struct audit *audit)
{
	return ext_fail_damaged(&audit->builder->ext,
				"its bitmaps or counts disagree with its files");
}

static int claim_blocks(struct audit *audit, uint64_t first, uint64_t count)
{
	struct ext *ext = &audit->builder->ext;

	if (first == 0 || count > UINT32_MAX || first + count > audit->builder->metadata.end ||
	    !ext->lib.ext2fs_test_block_bitmap_range2(audit->blocks, first, (unsigned)count))
		return fail_audit(audit);
	ext->lib.ext2fs_mark_block_bitmap_range2(audit->blocks, first, (unsigned)count);
	return 0;
}

static int claim_tables(struct audit *audit)
{
	const struct libext2fs *lib = &audit->builder->ext.lib;
	ext2_filsys fs = audit->builder->ext.fs;
	int err = 0;

	for (dgrp_t group = 0; group < fs->group_desc_count; group++)
		lib->ext2fs_reserve_super_and_bgd(fs, group, audit->blocks);
	for (dgrp_t group = 0; !err && group < fs->group_desc_count; group++) {
		err = claim_blocks(audit, lib->ext2fs_block_bitmap_loc(fs, group), 1);
		if (!err)
			err = claim_blocks(audit, lib->ext2fs_inode_bitmap_loc(fs, group), 1);
		if (!err)
			err = claim_blocks(audit, lib->ext2fs_inode_table_loc(fs, group),
					   fs->inode_blocks_per_group);
	}
	return err;
}

static int claim_piece(struct piece_visitor *visitor, const struct file_piece *piece)
{
	return claim_blocks(CONTAINER_OF(visitor, struct audit, pieces),
			    piece->place.offset_bytes / FOLDER_BLOCK_BYTES,
			    piece->place.length_bytes / FOLDER_BLOCK_BYTES);
}

static int claim_file(struct old_visitor *visitor, const struct file_info *info)
{
	struct audit *audit = CONTAINER_OF(visitor, struct audit, files);
	struct ext *ext = &audit->builder->ext;
	const struct inode_key key = { .inode = info->inode };
	const uint32_t links = S_ISDIR(info->mode) ? 1 : info->links;
	const uint32_t found = inode_map_get(&audit->names, key);

	if (found >= links || !ext->lib.ext2fs_test_generic_bmap(ext->fs->inode_map, info->inode))
		return fail_audit(audit);
	const int err = inode_map_put(ext->env, &audit->names, key, found + 1);

	if (err || found > 0) {
		audit->missing_names--;
		return err;
	}
	audit->missing_names += links - 1;
	audit->inodes += info->inode != ROOT_INODE;
	return filesystem_map(audit->builder->old, info->inode, WHOLE_FILE, &audit->pieces);
}

static int claim_all(struct audit *audit, struct scan *scan)
{
	const struct file_info root = { .inode = ROOT_INODE, .mode = S_IFDIR };
	struct folder_entries top = { 0 };
	int err = claim_tables(audit);

	if (!err)
		err = scan_old_tree(scan, &root, &audit->files);
	if (!err)
		err = filesystem_list(scan->old, ROOT_INODE, &top);
	if (!err && top.hidden_inode)
		err = claim_file(&audit->files,
				 &(struct file_info){ .inode = top.hidden_inode, .mode = S_IFDIR });
	folder_entries_free(&top);
	return err;
}

/* Run by run: libext2fs compares bitmaps a bit at a time. */
static bool bitmaps_agree(const struct audit *audit)
{
	const struct ext *ext = &audit->builder->ext;
	const uint64_t end = audit->builder->metadata.end;
	bool is_set = true;

	for (uint64_t at = 0; at < end; is_set = !is_set) {
		const uint64_t next = ext_find_bit(ext, audit->blocks, is_set, at, end);

		if (next != ext_find_bit(ext, ext->fs->block_map, is_set, at, end))
			return false;
		at = next;
	}
	return true;
}

int audit_filesystem(struct builder *builder, struct scan *scan)
{
	struct ext *ext = &builder->ext;
	const struct ext2_super_block *super = ext->fs->super;
	struct audit audit = { .files.visit = claim_file,
			       .pieces.visit = claim_piece,
			       .builder = builder,
			       .inodes = EXT2_GOOD_OLD_FIRST_INO - 1 };
	int err = ext_check(ext, ext->lib.ext2fs_allocate_block_bitmap(ext->fs, "", &audit.blocks));

	if (err)
		return err;
	scan_rewind(scan);
	err = claim_all(&audit, scan);
	if (!err && (scan->old_is_damaged || audit.missing_names > 0 ||
		     audit.inodes != super->s_inodes_count - super->s_free_inodes_count ||
		     !bitmaps_agree(&audit)))
		err = fail_audit(&audit);
	ext->lib.ext2fs_free_block_bitmap(audit.blocks);
	inode_map_free(&audit.names);
	return err;
}
