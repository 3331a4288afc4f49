#include "folder/census.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "folder/stamp.h"

#define ALLOCATION_UNIT_BYTES (4 * KIB)
#define STAT_BLOCK_BYTES 512U
/* A filesystem that compresses reports fewer blocks than a file needs here. */
#define COMPRESSION_GUESS 4U

struct counter {
	struct pair_visitor pairs;
	struct old_visitor gone;
	struct scan *scan;
	struct moves *moves;
	struct census *census;
	/* The files of several names that have been counted. */
	struct inode_map linked;
};

static int count_gone(struct old_visitor *visitor, const struct file_info *info)
{
	struct counter *counter = CONTAINER_OF(visitor, struct counter, gone);

	counter->census->finds_change = true;
	counter->scan->tally.gone += !S_ISDIR(info->mode);
	return 0;
}

static int count_omitted(struct counter *counter, const struct scan_pair *pair, int number)
{
	struct scan *scan = counter->scan;
	const struct folder_tally before = scan->tally;
	const int err = scan_omit(scan, pair, number);

	counter->census->all.inodes +=
		scan->tally.files - before.files + scan->tally.folders - before.folders;
	counter->census->all.data_bytes += scan->tally.size_bytes - before.size_bytes;
	return err;
}

static uint64_t guess_data_bytes(const struct stat *status)
{
	const uint64_t allocated = (uint64_t)status->st_blocks * STAT_BLOCK_BYTES;

	return S_ISREG(status->st_mode)
		       ? round_up(MIN((uint64_t)status->st_size, COMPRESSION_GUESS * allocated),
				  ALLOCATION_UNIT_BYTES)
		       : 0;
}

static int count_change(struct counter *counter, const struct scan_pair *pair)
{
	struct folder_tally *tally = &counter->scan->tally;
	struct census *census = counter->census;
	const bool has_old = pair_has_old_file(pair);
	struct file_info moved = { 0 };
	const int err =
		has_old ? 0 : moves_find(counter->moves, counter->scan, &pair->status, &moved);
	const uint64_t bytes = MIN(guess_data_bytes(&pair->status),
				   (uint64_t)pair->status.st_blocks * STAT_BLOCK_BYTES);

	census->finds_change = true;
	tally->changed += has_old;
	tally->added += !has_old;
	tally->moved += moved.inode != 0;
	if (!moved.inode && pair->status.st_nlink == 1) {
		census->more.inodes += !has_old;
		census->more.data_bytes += bytes - MIN(bytes, pair->old.allocated_bytes);
	}
	return err;
}

/* A file of several names takes room once. */
static int count_room(struct counter *counter, const struct stat *status, bool is_read)
{
	const struct inode_key key = { status->st_ino, (uint32_t)status->st_dev };
	struct census *census = counter->census;

	if (status->st_nlink > 1 && inode_map_get(&counter->linked, key))
		return 0;
	if (is_read && S_ISREG(status->st_mode))
		census->to_read_bytes += (uint64_t)status->st_size;
	census->all.inodes++;
	census->all.data_bytes += guess_data_bytes(status);
	return status->st_nlink > 1 ? inode_map_put(counter->scan->env, &counter->linked, key, 1)
				    : 0;
}

static int count_file(struct counter *counter, const struct scan_pair *pair)
{
	const struct stat *status = &pair->status;
	struct census *census = counter->census;
	const bool is_same = stamp_matches(&pair->old, status);

	if (!is_same && census->checks_access && S_ISREG(status->st_mode) &&
	    faccessat(pair->folder, pair->name, R_OK, AT_EACCESS) != 0)
		return count_omitted(counter, pair, errno);
	int err = pair_old_folder(pair) ? scan_old_tree(counter->scan, &pair->old, &counter->gone)
					: 0;

	if (!err && !is_same)
		err = count_change(counter, pair);
	if (!err)
		err = count_room(counter, status, !is_same || census->rereads);
	scan_count(counter->scan, status->st_mode, (uint64_t)status->st_size);
	return err;
}

static int count_folder(struct counter *counter, const struct scan_pair *pair)
{
	struct scan *scan = counter->scan;
	struct census *census = counter->census;
	struct open_folder folder;
	const int number = scan_open_folder(scan, pair->folder, pair->name, &folder);

	if (number)
		return count_omitted(counter, pair, number);
	int err = pair_has_old_file(pair) ? count_gone(&counter->gone, &pair->old) : 0;

	census->finds_change |= !stamp_matches(&pair->old, &folder.status);
	census->all.inodes++;
	census->more.inodes += !pair_old_folder(pair);
	scan_count(scan, S_IFDIR, 0);
	if (!err)
		err = scan_folder(scan, &folder, pair_old_folder(pair), &counter->pairs);
	scan_close_folder(&folder);
	return err;
}

static int count_pair(struct pair_visitor *visitor, const struct scan_pair *pair)
{
	struct counter *counter = CONTAINER_OF(visitor, struct counter, pairs);
	struct scan *scan = counter->scan;

	env_progress(scan->env, "scan", scan->tally.size_bytes, 0);
	if (!pair->is_present)
		return scan_old_tree(scan, &pair->old, &counter->gone);
	if (pair->error)
		return count_omitted(counter, pair, pair->error);
	return S_ISDIR(pair->status.st_mode) ? count_folder(counter, pair)
					     : count_file(counter, pair);
}

int census_take(struct scan *scan, struct moves *moves, const struct open_folder *root,
		struct census *census)
{
	struct counter counter = { .pairs.visit = count_pair,
				   .gone.visit = count_gone,
				   .scan = scan,
				   .moves = moves,
				   .census = census };
	struct file_info old = { 0 };
	int err = scan->old ? filesystem_stat(scan->old, ROOT_INODE, &old) : 0;

	scan_rewind(scan);
	census->finds_change = !stamp_matches(&old, &root->status);
	if (!err)
		err = scan_folder(scan, root, old.inode, &counter.pairs);
	inode_map_free(&counter.linked);
	env_progress_end(scan->env);
	return err;
}
