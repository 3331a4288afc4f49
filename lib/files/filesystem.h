/*
 * Reading the ext2, ext3 or ext4 filesystem in a volume or a snapshot, which must not change while
 * it is open. One thread at a time may use it.
 *
 * The image is not trusted. Damage in it is ERR_BAD_INPUT, and data that the pool has lost is
 * ERR_LOST; after either, the other files can still be read. Every call here ends, but folders may
 * contain each other, so a walk must bound its depth and remember where it has been.
 */
#pragma once

#include <sys/stat.h>

#include "base/ranges.h"
#include "volume/read.h"

#define PARTITION_ANY 0U
#define ROOT_INODE 2U
#define FILE_NAME_SIZE 256U
#define LINK_TARGET_SIZE 4096U
#define FOLDER_DEPTH_MAX 400U
#define FOLDER_ENTRIES_MAX 10000000U

struct filesystem;

struct filesystem_facts {
	/* `import` made it from a folder. */
	bool is_folder;
	/* It was in use when the image was taken, so its latest changes are only in its journal. */
	bool has_unreplayed_journal;
	/* The kernel found errors in it, or it has no journal and was never unmounted. */
	bool is_unclean;
	/* 0 where it fills the volume. */
	unsigned partition;
	/* Where it lies in the volume. */
	struct range place;
	uint32_t block_bytes;
	uint32_t inode_count;
};

struct file_info {
	uint32_t inode;
	/* With the type, as in `struct stat`. */
	uint32_t mode;
	uint32_t uid;
	uint32_t gid;
	uint32_t links;
	/* In a folder volume, it tells which file this was stored from. */
	uint32_t origin;
	uint64_t size_bytes;
	uint64_t allocated_bytes;
	dev_t device;
	struct timespec accessed;
	struct timespec modified;
	struct timespec changed;
};

/*
 * With PARTITION_ANY it takes the only filesystem that there is. Fails with ERR_NOT_FOUND if there
 * is none, and with ERR_REFUSED if there are several.
 */
int filesystem_open(struct pool *pool, const struct volume *volume, unsigned partition,
		    struct filesystem **filesystem);
/* Takes NULL. */
void filesystem_close(struct filesystem *filesystem);
const struct filesystem_facts *filesystem_facts(const struct filesystem *filesystem);

int filesystem_stat(struct filesystem *filesystem, uint32_t inode, struct file_info *info);

/* ---- Folders: entries.c ---- */

struct folder_entry {
	const char *name;
	/* 0 if the name is empty, holds '/' or NUL, or is repeated. Such a name is only to show. */
	uint32_t inode;
	/* Its place in the folder's own order. */
	uint32_t position;
};

/* Zeroed, it is empty. */
struct folder_entries {
	/* Sorted by strcmp. */
	struct folder_entry *items;
	size_t count;
	/* The empty lost+found that e2fsck demands of a folder volume is left out. This is it. */
	uint32_t hidden_inode;
	struct name_block *names;
};

/* Without "." and "..". Free the entries after a failure too. */
int filesystem_list(struct filesystem *filesystem, uint32_t folder, struct folder_entries *entries);
/* NULL if there is none. */
const struct folder_entry *folder_entries_find(const struct folder_entries *entries,
					       const char *name);
/* Copies the name. Returns false without memory. */
bool folder_entries_add(struct folder_entries *entries, const char *name, size_t length,
			uint32_t inode);
void folder_entries_sort(struct folder_entries *entries);
void folder_entries_free(struct folder_entries *entries);

/* From the root. It follows no link and takes no "..". Fails with ERR_NOT_FOUND. */
int filesystem_lookup(struct filesystem *filesystem, const char *path, struct file_info *info);

/* ---- Content: file_map.c and file_read.c ---- */

enum piece_kind {
	PIECE_DATA,
	/* Allocated, but it reads as zeros. */
	PIECE_UNWRITTEN,
	/* A block of the file's map, or of its attributes. It has no `file_offset`. */
	PIECE_MAP,
	PIECE_ATTRIBUTES,
};

/* Whole blocks, so the last may go past the end of the file. */
struct file_piece {
	enum piece_kind kind;
	uint64_t file_offset;
	/* In the volume, which for a damaged file it may lie outside. */
	struct range place;
};

struct piece_visitor {
	int (*visit)(struct piece_visitor *visitor, const struct file_piece *piece);
};

#define WHOLE_FILE ((struct range){ 0, UINT64_MAX })

/* Visits at least the pieces that the range touches, the data in ascending order. */
int filesystem_map(struct filesystem *filesystem, uint32_t inode, struct range range,
		   struct piece_visitor *visitor);

/* For a regular file. The range must lie within it. The sink is given offsets in the file. */
int filesystem_stream(struct filesystem *filesystem, uint32_t inode, struct range range,
		      struct sink *sink);
int filesystem_read(struct filesystem *filesystem, uint32_t inode, uint64_t offset, size_t length,
		    void *data);
int filesystem_read_link(struct filesystem *filesystem, const struct file_info *link,
			 char target[LINK_TARGET_SIZE]);

/* ---- Extended attributes: attributes.c ---- */

struct attribute_visitor {
	/* The name and the value are as getxattr gives them. */
	int (*visit)(struct attribute_visitor *visitor, const char *name, const void *value,
		     size_t length);
};

int filesystem_attributes(struct filesystem *filesystem, uint32_t inode,
			  struct attribute_visitor *visitor);
