#include "folder/moves.h"

#include "folder/stamp.h"

struct filler {
	struct old_visitor visitor;
	struct moves *moves;
	struct env *env;
};

static int note_file(struct old_visitor *visitor, const struct file_info *info)
{
	struct filler *filler = CONTAINER_OF(visitor, struct filler, visitor);

	if (!S_ISREG(info->mode))
		return 0;
	return inode_map_put(filler->env, &filler->moves->inodes,
			     (struct inode_key){ .inode = info->origin }, info->inode);
}

/* It is called in the middle of another walk, whose state it must leave as it was. */
static int fill(struct moves *moves, struct scan *scan)
{
	struct filler filler = { { note_file }, moves, scan->env };
	const struct file_info root = { .inode = ROOT_INODE, .mode = S_IFDIR };
	const struct inode_map seen = scan->old_folders_seen;
	const unsigned depth = scan->trail.depth;

	moves->is_filled = true;
	scan->old_folders_seen = (struct inode_map){ 0 };
	scan->trail.depth = 0;
	const int err = scan_old_tree(scan, &root, &filler.visitor);

	inode_map_free(&scan->old_folders_seen);
	scan->old_folders_seen = seen;
	scan->trail.depth = depth;
	return err;
}

int moves_find(struct moves *moves, struct scan *scan, const struct stat *status,
	       struct file_info *found)
{
	*found = (struct file_info){ 0 };
	if (!scan->old || !S_ISREG(status->st_mode))
		return 0;
	int err = moves->is_filled ? 0 : fill(moves, scan);
	const uint32_t inode =
		inode_map_get(&moves->inodes, (struct inode_key){ .inode = stamp_origin(status) });

	if (!err && inode)
		err = filesystem_stat(scan->old, inode, found);
	if (err || !stamp_may_be_moved(found, status))
		*found = (struct file_info){ 0 };
	return err;
}

void moves_free(struct moves *moves)
{
	inode_map_free(&moves->inodes);
	moves->is_filled = false;
}
