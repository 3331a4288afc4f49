/* Going through a folder of this machine and its stored version side by side. */
#pragma once

#include "files/inode_map.h"
#include "files/local_folder.h"
#include "files/trail.h"

/* A fault is why a file cannot be read: an errno, or one of these. */
enum {
	FAULT_TOO_DEEP = -1,
	FAULT_TOO_MANY = -2,
	/* It is not the file that it was when it was opened. */
	FAULT_CHANGED = -3,
};

/* Of files, which here are all but folders. */
struct folder_tally {
	/* What the volume holds afterwards. */
	uint64_t files;
	uint64_t folders;
	uint64_t size_bytes;
	uint64_t added;
	uint64_t changed;
	/* Names that are gone; and of those, the files that now have another. */
	uint64_t gone;
	uint64_t moved;
	/* Left out because they are the pool's own. */
	uint64_t own;
};

struct scan {
	struct env *env;
	/* NULL if there is no stored version. */
	struct filesystem *old;
	/* Part of that could not be read, and was taken to be absent. */
	bool old_is_damaged;
	const char *const *excludes;
	size_t exclude_count;
	struct own_files own;

	struct trail trail;
	struct folder_tally tally;
	struct omissions omissions;
	struct inode_map old_folders_seen;
};

/* A folder of this machine, with its names. */
struct open_folder {
	int fd;
	struct stat status;
	struct folder_entries names;
};

/* One name, on either side or on both. */
struct scan_pair {
	int folder;
	const char *name;
	/* It is on this machine, and not excluded. */
	bool is_present;
	/* An errno, if it has no `status`. */
	int error;
	struct stat status;
	/* Its `inode` is 0 if the stored version lacks it. */
	struct file_info old;
	uint32_t old_position;
};

struct pair_visitor {
	int (*visit)(struct pair_visitor *visitor, const struct scan_pair *pair);
	/* Set before the first visit, as in `struct folder_entries`. */
	uint32_t hidden_inode;
};

struct old_visitor {
	int (*visit)(struct old_visitor *visitor, const struct file_info *info);
};

/* Forgets what an earlier pass found. */
void scan_rewind(struct scan *scan);
/* Between two files, or two parts of one: lets others have their turn, and fails on a stop. */
int scan_breathe(struct scan *scan);

/* Returns a fault, and then leaves nothing to close. It follows no link. */
int scan_open_folder(struct scan *scan, int parent, const char *name, struct open_folder *folder);
void scan_close_folder(struct open_folder *folder);
/* Visits each name in order, with the trail at it. `old` is the stored folder's inode, or 0. */
int scan_folder(struct scan *scan, const struct open_folder *folder, uint32_t old,
		struct pair_visitor *visitor);
/* Visits something stored and all that is in it. */
int scan_old_tree(struct scan *scan, const struct file_info *top, struct old_visitor *visitor);

/* Counts something that the volume holds afterwards. */
void scan_count(struct scan *scan, uint32_t mode, uint64_t size_bytes);
/* Lists the pair as left out, and counts its stored version, which stays. */
int scan_omit(struct scan *scan, const struct scan_pair *pair, int fault);
const char *scan_reason(int fault);

static inline uint32_t pair_old_folder(const struct scan_pair *pair)
{
	return S_ISDIR(pair->old.mode) ? pair->old.inode : 0;
}

static inline bool pair_has_old_file(const struct scan_pair *pair)
{
	return pair->old.inode && !S_ISDIR(pair->old.mode);
}
