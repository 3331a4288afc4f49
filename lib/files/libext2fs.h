/* The calls of libext2fs that we need, each under its own name. */
#pragma once

#include <sys/types.h>

/* Its inline functions would call the library directly. */
#define NO_INLINE_FUNCS
#include <ext2fs/ext2fs.h>

#include "base/env.h"

#define LIBEXT2FS_CALLS(X)                     \
	X(ext2fs_allocate_block_bitmap)        \
	X(ext2fs_allocate_tables)              \
	X(ext2fs_bg_flags_set)                 \
	X(ext2fs_block_alloc_stats_range)      \
	X(ext2fs_block_bitmap_loc)             \
	X(ext2fs_blocks_count)                 \
	X(ext2fs_dir_iterate2)                 \
	X(ext2fs_extent_block_csum_set)        \
	X(ext2fs_extent_block_csum_verify)     \
	X(ext2fs_find_first_set_generic_bmap)  \
	X(ext2fs_find_first_zero_generic_bmap) \
	X(ext2fs_flush)                        \
	X(ext2fs_free)                         \
	X(ext2fs_free_block_bitmap)            \
	X(ext2fs_group_desc_csum_set)          \
	X(ext2fs_init_csum_seed)               \
	X(ext2fs_initialize)                   \
	X(ext2fs_initialize_dirent_tail)       \
	X(ext2fs_inline_data_get)              \
	X(ext2fs_inline_data_size)             \
	X(ext2fs_inode_alloc_stats2)           \
	X(ext2fs_inode_bitmap_loc)             \
	X(ext2fs_inode_table_loc)              \
	X(ext2fs_mark_block_bitmap_range2)     \
	X(ext2fs_open2)                        \
	X(ext2fs_read_bitmaps)                 \
	X(ext2fs_read_inode_full)              \
	X(ext2fs_reserve_super_and_bgd)        \
	X(ext2fs_test_block_bitmap_range2)     \
	X(ext2fs_test_generic_bmap)            \
	X(ext2fs_write_dir_block4)             \
	X(ext2fs_write_inode_full)             \
	X(ext2fs_xattr_set)                    \
	X(ext2fs_xattrs_close)                 \
	X(ext2fs_xattrs_iterate)               \
	X(ext2fs_xattrs_open)                  \
	X(ext2fs_xattrs_read)

struct libext2fs {
#define X(name) __typeof__(name) *(name);
	LIBEXT2FS_CALLS(X)
#undef X
	const struct error_table *errors;
};

int libext2fs_load(struct env *env, struct libext2fs *lib);
/* What one of its error codes means. */
const char *libext2fs_message(const struct libext2fs *lib, errcode_t code);
