/* One filesystem as libext2fs has it open, on a medium. For the files of lib/files and lib/folder.
 */
#pragma once

#include "files/libext2fs.h"
#include "files/medium.h"

#define EXT_SUPER_OFFSET 1024U

/* It must not move while it is open. */
struct ext {
	struct env *env;
	/* Of the volume, for messages. */
	const char *name;
	struct libext2fs lib;
	struct medium medium;
	ext2_filsys fs;

	struct struct_io_channel channel;
	/* Why the medium failed, which libext2fs has no code for. */
	int medium_err;
	/* Bounds a call that could otherwise follow a damaged tree for ever. */
	uint64_t reads_left;
};

/* Set `env`, `name` and `medium` first. Close it after a failure too. */
int ext_open(struct ext *ext);
/* The same for a new filesystem, which has no tables yet. */
int ext_create(struct ext *ext, struct ext2_super_block *wishes);
/* Writes nothing. */
void ext_close(struct ext *ext);

/* Turns what libext2fs returned into 0 or a failure. Damage is ERR_BAD_INPUT. */
int ext_check(struct ext *ext, errcode_t code);
/* Fails with ERR_BAD_INPUT. */
int ext_fail_damaged(struct ext *ext, const char *what);

/* What a small inode lacks is zeros. */
int ext_read_inode(struct ext *ext, uint32_t number, struct ext2_inode_large *inode);

/* The first bit from `from` on that is set, or that is clear; `end` if there is none. */
uint64_t ext_find_bit(const struct ext *ext, ext2fs_generic_bitmap bitmap, bool is_set,
		      uint64_t from, uint64_t end);

/* The nearest time that an inode can hold. */
struct timespec ext_clamp_time(struct timespec time);
struct timespec ext_decode_time(uint32_t seconds, uint32_t extra);
void ext_encode_time(struct timespec time, uint32_t *seconds, uint32_t *extra);
