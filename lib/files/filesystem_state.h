/* What the files that implement files/filesystem.h share. */
#pragma once

#include "files/ext.h"
#include "files/filesystem.h"

#define LOST_AND_FOUND "lost+found"
/* The origin of a lost+found that is no part of the stored folder. */
#define ORIGIN_HIDDEN 1U

struct filesystem {
	struct ext ext;
	struct filesystem_facts facts;
};

static inline uint64_t inode_size_bytes(const struct ext2_inode_large *inode)
{
	return inode->i_size | (S_ISREG(inode->i_mode) ? (uint64_t)inode->i_size_high << 32 : 0);
}

/* Reads an inode whose content is wanted, and fails if the kernel has encrypted that. */
int filesystem_read_plain_inode(struct filesystem *filesystem, uint32_t number,
				struct ext2_inode_large *inode);
