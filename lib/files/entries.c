/* The names in a folder, and paths. */
#include "files/filesystem_state.h"

#define NAME_BLOCK_BYTES 4000U
/* Its blocks and those of its map. */
#define FOLDER_READS_MAX 2000000U

struct name_block {
	struct name_block *previous;
	size_t used;
	char text[NAME_BLOCK_BYTES];
};

struct gathering {
	struct ext *ext;
	struct folder_entries *entries;
	int err;
};

static char *room_for_name(struct folder_entries *entries, size_t size)
{
	if (!entries->names || size > NAME_BLOCK_BYTES - entries->names->used) {
		struct name_block *block = malloc(sizeof(*block));

		if (!block)
			return NULL;
		block->previous = entries->names;
		block->used = 0;
		entries->names = block;
	}
	entries->names->used += size;
	return entries->names->text + entries->names->used - size;
}

bool folder_entries_add(struct folder_entries *entries, const char *name, size_t length,
			uint32_t inode)
{
	char *copy = room_for_name(entries, length + 1);

	if (!copy || !vector_make_room(&entries->items, entries->count, sizeof(*entries->items)))
		return false;
	memcpy(copy, name, length);
	copy[length] = '\0';
	entries->items[entries->count] =
		(struct folder_entry){ copy, inode, (uint32_t)entries->count };
	entries->count++;
	return true;
}

/* Of equal names, the one that the kernel would find comes first. */
static int by_name(const void *a, const void *b)
{
	const struct folder_entry *left = a;
	const struct folder_entry *right = b;
	const int order = strcmp(left->name, right->name);

	if (order)
		return order;
	return !left->inode != !right->inode ? !left->inode - !right->inode
					     : compare_u64(left->position, right->position);
}

void folder_entries_sort(struct folder_entries *entries)
{
	if (entries->count > 1)
		qsort(entries->items, entries->count, sizeof(*entries->items), by_name);
	for (size_t i = 1; i < entries->count; i++)
		if (strcmp(entries->items[i - 1].name, entries->items[i].name) == 0)
			entries->items[i].inode = 0;
}

const struct folder_entry *folder_entries_find(const struct folder_entries *entries,
					       const char *name)
{
	size_t low = 0;

	for (size_t high = entries->count; low < high;) {
		const size_t middle = low + (high - low) / 2;

		if (strcmp(entries->items[middle].name, name) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low < entries->count && strcmp(entries->items[low].name, name) == 0
		       ? &entries->items[low]
		       : NULL;
}

void folder_entries_free(struct folder_entries *entries)
{
	while (entries->names) {
		struct name_block *block = entries->names;

		entries->names = block->previous;
		free(block);
	}
	free(entries->items);
	*entries = (struct folder_entries){ 0 };
}

static int gather(ext2_ino_t folder, int kind, struct ext2_dir_entry *entry, int offset,
		  int block_bytes, char *block, void *context)
{
	struct gathering *gathering = context;
	const char *name = entry->name;
	const size_t length = entry->name_len & 0xff;

	(void)folder, (void)kind, (void)offset, (void)block_bytes, (void)block;
	if ((length == 1 || length == 2) && name[0] == '.' && name[length - 1] == '.')
		return 0;
	const bool is_sound = length > 0 && !memchr(name, '/', length) && !memchr(name, 0, length);

	if (gathering->entries->count == FOLDER_ENTRIES_MAX)
		gathering->err = ext_fail_damaged(gathering->ext, "a folder has too many names");
	else if (!folder_entries_add(gathering->entries, name, length, is_sound ? entry->inode : 0))
		gathering->err = fail_memory(gathering->ext->env);
	return gathering->err ? DIRENT_ABORT : 0;
}

static int list_all(struct filesystem *filesystem, uint32_t folder, struct folder_entries *entries)
{
	struct ext *ext = &filesystem->ext;
	struct gathering gathering = { ext, entries, 0 };
	struct ext2_inode_large inode;
	int err = filesystem_read_plain_inode(filesystem, folder, &inode);

	*entries = (struct folder_entries){ 0 };
	if (err)
		return err;
	ext->reads_left = FOLDER_READS_MAX;
	err = ext_check(ext,
			ext->lib.ext2fs_dir_iterate2(ext->fs, folder, 0, NULL, gather, &gathering));
	ext->reads_left = UINT64_MAX;
	folder_entries_sort(entries);
	return gathering.err ? gathering.err : err;
}

static int hide_lost_and_found(struct filesystem *filesystem, struct folder_entries *entries)
{
	const struct folder_entry *entry = folder_entries_find(entries, LOST_AND_FOUND);
	struct folder_entries inside = { 0 };
	struct file_info info;

	if (!entry)
		return 0;
	int err = filesystem_stat(filesystem, entry->inode, &info);

	if (err || !S_ISDIR(info.mode) || info.origin != ORIGIN_HIDDEN)
		return err == ERR_BAD_INPUT || err == ERR_LOST ? 0 : err;
	err = list_all(filesystem, info.inode, &inside);
	if (err == ERR_LOST || (!err && inside.count == 0)) {
		const size_t index = (size_t)(entry - entries->items);

		entries->hidden_inode = info.inode;
		memmove(&entries->items[index], entry + 1,
			(--entries->count - index) * sizeof(*entry));
	}
	folder_entries_free(&inside);
	return err == ERR_BAD_INPUT || err == ERR_LOST ? 0 : err;
}

int filesystem_list(struct filesystem *filesystem, uint32_t folder, struct folder_entries *entries)
{
	const int err = list_all(filesystem, folder, entries);

	return err || folder != ROOT_INODE || !filesystem->facts.is_folder
		       ? err
		       : hide_lost_and_found(filesystem, entries);
}

/* Moves `info` from a folder to what has that name in it. */
static int descend(struct filesystem *filesystem, const char *path, const char *name,
		   struct file_info *info)
{
	struct ext *ext = &filesystem->ext;
	struct folder_entries entries = { 0 };

	if (S_ISLNK(info->mode))
		return fail_hint(ext->env, ERR_NOT_FOUND,
				 "`mraid ls` shows where the link leads. Give that path.",
				 "the path %s in '%s' goes through a symbolic link", path,
				 ext->name);
	int err = S_ISDIR(info->mode) ? filesystem_list(filesystem, info->inode, &entries) : 0;
	const struct folder_entry *entry = err ? NULL : folder_entries_find(&entries, name);

	if (!err)
		err = entry ? filesystem_stat(filesystem, entry->inode, info)
			    : fail_hint(
				      ext->env, ERR_NOT_FOUND,
				      "`mraid ls` shows what is there. A path starts at the top of "
				      "the volume.",
				      "there is no %s in '%s'", path, ext->name);
	folder_entries_free(&entries);
	return err;
}

int filesystem_lookup(struct filesystem *filesystem, const char *path, struct file_info *info)
{
	SCOPED_FREE char *names = strdup(path);
	int err = names ? filesystem_stat(filesystem, ROOT_INODE, info)
			: fail_memory(filesystem->ext.env);

	for (char *rest = names; !err && rest;) {
		const char *name = strsep(&rest, "/");

		if (name[0] && strcmp(name, ".") != 0)
			err = descend(filesystem, path, name, info);
	}
	return err;
}
