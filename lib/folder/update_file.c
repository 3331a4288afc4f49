/* Giving one file an inode: the one that it had if that can be, and otherwise a new one. */
#include <unistd.h>

#include "folder/source_file.h"
#include "folder/stamp.h"
#include "folder/update_state.h"

/* For a file that changes while it is read. */
#define TRIES_MAX 3U

/* The old inode that a file may take over. Its `info.inode` is 0 if there is none. */
struct predecessor {
	struct file_info info;
	/* Other names may lead to it and must keep their content, so that may not change. */
	bool is_shared;
};

static int find_predecessor(struct updater *updater, const struct scan_pair *pair,
			    struct predecessor *old)
{
	int err = 0;

	*old = (struct predecessor){ 0 };
	if (!updater->builder->old)
		return 0;
	if (pair_has_old_file(pair))
		old->info = pair->old;
	else
		err = moves_find(updater->plan->moves, updater->scan, &pair->status, &old->info);
	if (bitmap_test(updater->claimed, old->info.inode) ||
	    (old->info.inode != pair->old.inode && old->info.links >= EXT2_LINK_MAX))
		old->info = (struct file_info){ 0 };
	old->is_shared = old->info.links > 1 || old->info.inode != pair->old.inode;
	return err;
}

/* Sets `info->inode` if the predecessor is taken over. */
static int store_content(struct updater *updater, struct source_file *file,
			 const struct predecessor *old, struct file_info *info,
			 struct block_map *map)
{
	struct copier *copier = &updater->copier;
	bool is_taken = S_ISREG(old->info.mode);
	int err = 0;

	if (is_taken && old->is_shared)
		err = content_compare(copier, &file->content, &old->info, map, &is_taken);
	else if (is_taken)
		err = content_store(copier, &file->content, &old->info, map);
	if (!err && !is_taken)
		err = content_store(copier, &file->content, NULL, map);
	if (is_taken) {
		info->inode = old->info.inode;
		info->links = old->info.links;
	}
	return err ? err : source_file_check(file);
}

static bool has_new_blocks(const struct block_map *map)
{
	for (size_t i = 0; i < map->count; i++)
		if (!map->runs[i].is_old)
			return true;
	return false;
}

static int store_open_file(struct updater *updater, struct source_file *file,
			   const struct predecessor *old, struct outcome *outcome)
{
	struct builder *builder = updater->builder;
	struct file_info info = stamp_take(file->env, &file->status);
	struct block_map map = { 0 };
	int err = store_content(updater, file, old, &info, &map);

	if (file->fault) {
		err = builder_abandon(builder, &map);
		block_map_free(&map);
		return err;
	}
	if (!err)
		err = info.inode ? builder_release(builder, info.inode, &map)
				 : builder_take_inode(builder, false, &info.inode);
	if (!err)
		err = builder_put_file(builder, &info, &map);
	if (!err)
		err = source_copy_attributes(builder, updater->scan,
					     (struct attribute_source){ file->fd, NULL },
					     info.inode);
	outcome->inode = info.inode;
	outcome->has_new_content = has_new_blocks(&map);
	block_map_free(&map);
	return err;
}

static int store_regular(struct updater *updater, const struct scan_pair *pair,
			 const struct predecessor *old, struct outcome *outcome)
{
	int err = 0;

	outcome->fault = FAULT_CHANGED;
	for (unsigned i = 0; !err && outcome->fault == FAULT_CHANGED && i < TRIES_MAX; i++) {
		struct source_file file;

		if (source_file_open(updater->scan->env, pair->folder, pair->name, &file) == 0)
			err = store_open_file(updater, &file, old, outcome);
		outcome->fault = file.fault;
		source_file_close(&file);
	}
	return err;
}

static int store_special(struct updater *updater, const struct scan_pair *pair,
			 struct outcome *outcome)
{
	struct builder *builder = updater->builder;
	struct file_info info = stamp_take(updater->scan->env, &pair->status);
	char target[LINK_TARGET_SIZE] = "";

	if (S_ISLNK(info.mode)) {
		const ssize_t length = readlinkat(pair->folder, pair->name, target, sizeof(target));

		if (length <= 0 || length == sizeof(target)) {
			outcome->fault = length < 0 ? errno : ENAMETOOLONG;
			return 0;
		}
	}
	int err = builder_take_inode(builder, false, &info.inode);

	if (!err)
		err = S_ISLNK(info.mode) ? builder_put_link(builder, &info, target)
					 : builder_put_file(builder, &info, NULL);
	outcome->inode = info.inode;
	return err ? err
		   : source_copy_attributes(builder, updater->scan,
					    (struct attribute_source){ pair->folder, pair->name },
					    info.inode);
}

static int store(struct updater *updater, const struct scan_pair *pair,
		 const struct predecessor *old, struct outcome *outcome)
{
	/* One that seems to have moved is compared: on FAT, inode numbers pass from file to file.
	 */
	if (!updater->plan->rereads && old->info.inode == pair->old.inode &&
	    stamp_matches(&old->info, &pair->status)) {
		outcome->inode = old->info.inode;
		return 0;
	}
	return S_ISREG(pair->status.st_mode) ? store_regular(updater, pair, old, outcome)
					     : store_special(updater, pair, outcome);
}

static int add_name(struct updater *updater, const struct scan_pair *pair, uint32_t inode,
		    bool *is_full)
{
	*is_full = false;
	if (updater->builder->old && inode == pair->old.inode)
		return 0;
	return builder_link(updater->builder, inode, is_full);
}

/* For the first name of a file; or for a later one, if ext4 allows its inode no more. */
static int give_inode(struct updater *updater, const struct scan_pair *pair,
		      struct outcome *outcome)
{
	struct predecessor old;
	int err = find_predecessor(updater, pair, &old);

	if (err || (err = store(updater, pair, &old, outcome)) || outcome->fault)
		return err;
	if (updater->claimed)
		bitmap_set(updater->claimed, outcome->inode);
	outcome->was_moved = outcome->inode == old.info.inode && !pair_has_old_file(pair);
	return add_name(updater, pair, outcome->inode, &(bool){ false });
}

int update_file(struct updater *updater, const struct scan_pair *pair, struct outcome *outcome)
{
	const struct inode_key key = { pair->status.st_ino, (uint32_t)pair->status.st_dev };
	const bool has_other_names = pair->status.st_nlink > 1;
	bool is_full = true;
	int err = 0;

	*outcome = (struct outcome){ .inode = has_other_names ? inode_map_get(&updater->linked, key)
							      : 0 };
	if (outcome->inode)
		err = add_name(updater, pair, outcome->inode, &is_full);
	if (err || !is_full)
		return err;
	err = give_inode(updater, pair, outcome);
	return err || outcome->fault || !has_other_names
		       ? err
		       : inode_map_put(updater->scan->env, &updater->linked, key, outcome->inode);
}
