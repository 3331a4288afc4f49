/* The walk through the folders. A folder is written last, once its entries are known. */
#include "files/filesystem_state.h"
#include "folder/source_file.h"
#include "folder/stamp.h"
#include "folder/update_state.h"

struct folder_update {
	struct pair_visitor pairs;
	struct old_visitor gone;
	struct updater *updater;
	uint32_t inode;
	/* The inode is that of the stored version, which is being changed in place. */
	bool is_old;
	struct new_entry *entries;
	size_t count;
	bool has_changed;
};

static int update_pair(struct pair_visitor *visitor, const struct scan_pair *pair);

static int add_entry(struct folder_update *folder, struct new_entry entry)
{
	if (!vector_make_room(&folder->entries, folder->count, sizeof(entry)))
		return fail_memory(folder->updater->scan->env);
	folder->entries[folder->count++] = entry;
	return 0;
}

static int add_pair(struct folder_update *folder, const struct scan_pair *pair, uint32_t inode,
		    uint32_t mode)
{
	folder->has_changed |= inode != pair->old.inode;
	return add_entry(folder, (struct new_entry){ pair->name, inode, pair->old_position, mode });
}

static int drop_old(struct old_visitor *visitor, const struct file_info *info)
{
	struct folder_update *folder = CONTAINER_OF(visitor, struct folder_update, gone);
	struct updater *updater = folder->updater;

	folder->has_changed = true;
	updater->scan->tally.gone += !S_ISDIR(info->mode);
	return updater->builder->old ? builder_unlink(updater->builder, info->inode) : 0;
}

static int drop_pair(struct folder_update *folder, const struct scan_pair *pair)
{
	return scan_old_tree(folder->updater->scan, &pair->old, &folder->gone);
}

static int keep_old_version(struct folder_update *folder, const struct scan_pair *pair, int fault)
{
	struct updater *updater = folder->updater;
	struct scan *scan = updater->scan;
	uint32_t inode = pair->old.inode;

	if (fault == ENOENT)
		return drop_pair(folder, pair);
	int err = scan_omit(scan, pair, fault);

	if (!err && inode && !updater->builder->old) {
		err = carry_old_version(&updater->carrier, &pair->old, folder->inode, &inode);
		if (err == ERR_LOST || err == ERR_BAD_INPUT) {
			env_error_context(scan->env, "cannot read %s, nor its old version",
					  scan->trail.path);
			env_hint(scan->env,
				 "Nothing was changed. To go on without it, give --exclude.");
		}
	}
	return err || !inode ? err : add_pair(folder, pair, inode, pair->old.mode);
}

static int update_non_folder(struct folder_update *folder, const struct scan_pair *pair)
{
	struct updater *updater = folder->updater;
	struct folder_tally *tally = &updater->scan->tally;
	const bool has_old = pair_has_old_file(pair);
	struct outcome outcome;
	int err = update_file(updater, pair, &outcome);

	if (err || outcome.fault)
		return err ? err : keep_old_version(folder, pair, outcome.fault);
	scan_count(updater->scan, pair->status.st_mode, (uint64_t)pair->status.st_size);
	tally->added += !has_old;
	tally->moved += outcome.was_moved;
	tally->changed += has_old && (!stamp_matches(&pair->old, &pair->status) ||
				      (folder->is_old && outcome.has_new_content));
	if (!has_old)
		err = drop_pair(folder, pair);
	else if (folder->is_old && outcome.inode != pair->old.inode)
		err = builder_unlink(updater->builder, pair->old.inode);
	return err ? err : add_pair(folder, pair, outcome.inode, pair->status.st_mode);
}

/* e2fsck demands one. It is hidden, and makes way for one that the folder has itself. */
static int provide_lost_and_found(struct folder_update *root)
{
	struct builder *builder = root->updater->builder;
	const uint32_t old = root->is_old ? root->pairs.hidden_inode : 0;
	struct file_info info = { .inode = old,
				  .mode = S_IFDIR | S_IRWXU,
				  .origin = ORIGIN_HIDDEN };
	int err = 0;

	for (size_t i = 0; i < root->count; i++)
		if (strcmp(root->entries[i].name, LOST_AND_FOUND) == 0)
			return old ? builder_unlink(builder, old) : 0;
	if (!old && !(err = builder_take_inode(builder, true, &info.inode)))
		err = builder_put_folder(builder, &info, false, ROOT_INODE, NULL, 0);
	root->has_changed |= !old;
	return err ? err
		   : add_entry(root, (struct new_entry){ LOST_AND_FOUND, info.inode, 0, S_IFDIR });
}

static int write_folder(struct folder_update *folder, const struct open_folder *source,
			uint32_t parent)
{
	struct updater *updater = folder->updater;
	struct file_info info = stamp_take(updater->scan->env, &source->status);

	info.inode = folder->inode;
	const int err = builder_put_folder(updater->builder, &info, folder->is_old, parent,
					   folder->entries, folder->count);

	return err ? err
		   : source_copy_attributes(updater->builder, updater->scan,
					    (struct attribute_source){ source->fd, NULL },
					    info.inode);
}

/* `old` is the stored folder, or has no inode. */
static int update_folder(struct updater *updater, const struct open_folder *source,
			 const struct file_info *old, uint32_t inode, uint32_t parent)
{
	struct folder_update folder = { .pairs.visit = update_pair,
					.gone.visit = drop_old,
					.updater = updater,
					.inode = inode,
					.is_old = updater->builder->old && old->inode };
	int err = scan_folder(updater->scan, source, old->inode, &folder.pairs);

	if (!err && inode == ROOT_INODE)
		err = provide_lost_and_found(&folder);
	if (!err && (!folder.is_old || folder.has_changed || updater->plan->rereads ||
		     !stamp_matches(old, &source->status)))
		err = write_folder(&folder, source, parent);
	free(folder.entries);
	return err;
}

static int update_subfolder(struct folder_update *parent, const struct scan_pair *pair)
{
	static const struct file_info none;
	struct updater *updater = parent->updater;
	uint32_t inode = parent->is_old ? pair_old_folder(pair) : 0;
	struct open_folder source;
	const int number = scan_open_folder(updater->scan, pair->folder, pair->name, &source);

	if (number)
		return keep_old_version(parent, pair, number);
	int err = pair_has_old_file(pair) ? drop_pair(parent, pair) : 0;

	scan_count(updater->scan, S_IFDIR, 0);
	if (!err && !inode)
		err = builder_take_inode(updater->builder, true, &inode);
	if (!err)
		err = update_folder(updater, &source, pair_old_folder(pair) ? &pair->old : &none,
				    inode, parent->inode);
	scan_close_folder(&source);
	return err ? err : add_pair(parent, pair, inode, S_IFDIR);
}

static int update_pair(struct pair_visitor *visitor, const struct scan_pair *pair)
{
	struct folder_update *folder = CONTAINER_OF(visitor, struct folder_update, pairs);

	if (!pair->is_present)
		return drop_pair(folder, pair);
	if (pair->error)
		return keep_old_version(folder, pair, pair->error);
	return S_ISDIR(pair->status.st_mode) ? update_subfolder(folder, pair)
					     : update_non_folder(folder, pair);
}

int update_tree(struct builder *builder, struct scan *scan, const struct update_plan *plan,
		uint64_t *read_bytes)
{
	struct updater updater = {
		.plan = plan,
		.builder = builder,
		.scan = scan,
		.copier = { .builder = builder, .scan = scan, .total_bytes = plan->to_read_bytes },
		.carrier.copier = &updater.copier,
	};
	struct file_info old = { 0 };
	int err = scan->old ? filesystem_stat(scan->old, ROOT_INODE, &old) : 0;

	scan_rewind(scan);
	if (!err && builder->old &&
	    !(updater.claimed = calloc(filesystem_facts(builder->old)->inode_count / 8 + 1, 1)))
		err = fail_memory(scan->env);
	if (!err)
		err = update_folder(&updater, plan->root, &old, ROOT_INODE, ROOT_INODE);
	env_progress_end(scan->env);
	*read_bytes += updater.copier.read_bytes;
	copier_free(&updater.copier);
	inode_map_free(&updater.carrier.carried);
	inode_map_free(&updater.linked);
	free(updater.claimed);
	return err;
}
