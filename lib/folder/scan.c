#include "folder/scan.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <limits.h>
#include <unistd.h>

#include "base/step.h"

struct kept_counter {
	struct old_visitor visitor;
	struct scan *scan;
};

void scan_rewind(struct scan *scan)
{
	omissions_free(&scan->omissions);
	inode_map_free(&scan->old_folders_seen);
	scan->tally = (struct folder_tally){ 0 };
}

int scan_breathe(struct scan *scan)
{
	return step_is_over(scan->env) ? step_pause(scan->env, 0) : env_check_stop(scan->env);
}

const char *scan_reason(int fault)
{
	switch (fault) {
	case FAULT_TOO_DEEP:
		return "it lies too many folders deep";
	case FAULT_TOO_MANY:
		return "it has too many names in it";
	case FAULT_CHANGED:
		return "it changed each time that it was read";
	default:
		return strerror(fault);
	}
}

static int read_names(int fd, struct folder_entries *names)
{
	const int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);
	DIR *stream = copy < 0 ? NULL : fdopendir(copy);
	int number = stream ? 0 : never_zero(errno);

	while (!number) {
		errno = 0;
		const struct dirent *entry = readdir(stream);

		if (!entry) {
			number = errno;
			break;
		}
		const size_t length = strlen(entry->d_name);

		/* Room is left for lost+found. */
		if (names->count == FOLDER_ENTRIES_MAX - 1)
			number = FAULT_TOO_MANY;
		else if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0 &&
			 !folder_entries_add(names, entry->d_name, length, 1))
			number = ENOMEM;
	}
	if (stream)
		closedir(stream);
	else if (copy >= 0)
		close(copy);
	folder_entries_sort(names);
	return number;
}

int scan_open_folder(struct scan *scan, int parent, const char *name, struct open_folder *folder)
{
	*folder = (struct open_folder){ .fd = -1 };
	if (trail_is_full(&scan->trail))
		return FAULT_TOO_DEEP;
	const bool is_loose = turns_loosen(scan->env->turns);

	folder->fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
	const int number = folder->fd < 0 || fstat(folder->fd, &folder->status) != 0
				   ? errno
				   : read_names(folder->fd, &folder->names);

	turns_tighten(scan->env->turns, is_loose);
	if (number)
		scan_close_folder(folder);
	return number;
}

void scan_close_folder(struct open_folder *folder)
{
	if (folder->fd >= 0)
		close(folder->fd);
	folder->fd = -1;
	folder_entries_free(&folder->names);
}

/* With a slash inside it matches the path, and otherwise the name. One at its end takes folders. */
static bool pattern_matches(const char *pattern, const char *path, const char *name, bool is_folder)
{
	char bare[PATH_MAX];
	size_t length = strlen(pattern);

	for (; length > 0 && pattern[length - 1] == '/'; length--)
		if (!is_folder)
			return false;
	if (length >= sizeof(bare))
		return false;
	*(char *)mempcpy(bare, pattern, length) = '\0';
	if (!strchr(bare, '/'))
		return fnmatch(bare, name, 0) == 0;
	const char *start = bare + (strncmp(bare, "./", 2) == 0);

	return fnmatch(start + strspn(start, "/"), path, FNM_PATHNAME) == 0;
}

static bool is_excluded(const struct scan *scan, const struct scan_pair *pair)
{
	for (size_t i = 0; i < scan->exclude_count; i++)
		if (pattern_matches(scan->excludes[i], scan->trail.path, pair->name,
				    pair->error || S_ISDIR(pair->status.st_mode)))
			return true;
	return false;
}

static void look_at_source(struct scan *scan, struct scan_pair *pair)
{
	const bool is_loose = turns_loosen(scan->env->turns);

	if (strlen(pair->name) >= FILE_NAME_SIZE)
		pair->error = ENAMETOOLONG;
	else if (fstatat(pair->folder, pair->name, &pair->status, AT_SYMLINK_NOFOLLOW) != 0)
		pair->error = errno;
	turns_tighten(scan->env->turns, is_loose);
	pair->is_present = pair->error != ENOENT && !is_excluded(scan, pair);
	if (pair->is_present && !pair->error && S_ISREG(pair->status.st_mode) &&
	    own_files_include(&scan->own, &pair->status)) {
		pair->is_present = false;
		scan->tally.own++;
	}
}

static int forgive_damage(struct scan *scan, int err)
{
	if (err != ERR_BAD_INPUT && err != ERR_LOST)
		return err;
	scan->old_is_damaged = true;
	return 0;
}

static int stat_old(struct scan *scan, uint32_t inode, struct file_info *info)
{
	const int err = filesystem_stat(scan->old, inode, info);

	if (err)
		*info = (struct file_info){ 0 };
	return forgive_damage(scan, err);
}

/* One of the two may be NULL. */
static int visit_pair(struct scan *scan, int folder, const struct folder_entry *source,
		      const struct folder_entry *old, struct pair_visitor *visitor)
{
	struct scan_pair pair = { .folder = folder,
				  .name = source ? source->name : old->name,
				  .old_position = old ? old->position : UINT32_MAX };
	const size_t length = trail_enter(&scan->trail, pair.name);
	int err = scan_breathe(scan);

	if (!err && source)
		look_at_source(scan, &pair);
	if (!err && old)
		err = stat_old(scan, old->inode, &pair.old);
	if (!err && (pair.is_present || pair.old.inode))
		err = visitor->visit(visitor, &pair);
	trail_leave(&scan->trail, length);
	return err;
}

int scan_folder(struct scan *scan, const struct open_folder *folder, uint32_t old,
		struct pair_visitor *visitor)
{
	const struct folder_entries *names = &folder->names;
	struct folder_entries stored = { 0 };
	int err = old ? forgive_damage(scan, filesystem_list(scan->old, old, &stored)) : 0;

	visitor->hidden_inode = stored.hidden_inode;
	for (size_t i = 0, j = 0; !err && (i < names->count || j < stored.count);) {
		/* A name came twice, as the folder changed while it was listed. */
		if (i < names->count && names->items[i].inode == 0) {
			i++;
			continue;
		}
		const int order = i == names->count ? 1
				  : j == stored.count
					  ? -1
					  : strcmp(names->items[i].name, stored.items[j].name);

		err = visit_pair(scan, folder->fd, order <= 0 ? &names->items[i] : NULL,
				 order >= 0 ? &stored.items[j] : NULL, visitor);
		i += order <= 0;
		j += order >= 0;
	}
	folder_entries_free(&stored);
	return err;
}

static int visit_old(struct scan *scan, const struct file_info *info, unsigned depth,
		     struct old_visitor *visitor)
{
	const struct inode_key key = { .inode = info->inode };
	struct folder_entries entries = { 0 };
	int err = scan_breathe(scan);

	if (err || (err = visitor->visit(visitor, info)) || !S_ISDIR(info->mode))
		return err;
	if (depth > FOLDER_DEPTH_MAX || inode_map_get(&scan->old_folders_seen, key))
		return forgive_damage(scan, ERR_BAD_INPUT);
	err = inode_map_put(scan->env, &scan->old_folders_seen, key, 1);
	if (!err)
		err = forgive_damage(scan, filesystem_list(scan->old, info->inode, &entries));
	for (size_t i = 0; !err && i < entries.count; i++) {
		struct file_info inner;

		err = stat_old(scan, entries.items[i].inode, &inner);
		if (!err && inner.inode)
			err = visit_old(scan, &inner, depth + 1, visitor);
	}
	folder_entries_free(&entries);
	return err;
}

int scan_old_tree(struct scan *scan, const struct file_info *top, struct old_visitor *visitor)
{
	return top->inode ? visit_old(scan, top, scan->trail.depth, visitor) : 0;
}

void scan_count(struct scan *scan, uint32_t mode, uint64_t size_bytes)
{
	scan->tally.folders += S_ISDIR(mode);
	scan->tally.files += !S_ISDIR(mode);
	scan->tally.size_bytes += S_ISREG(mode) ? size_bytes : 0;
}

static int count_kept(struct old_visitor *visitor, const struct file_info *info)
{
	scan_count(CONTAINER_OF(visitor, struct kept_counter, visitor)->scan, info->mode,
		   info->size_bytes);
	return 0;
}

int scan_omit(struct scan *scan, const struct scan_pair *pair, int fault)
{
	struct kept_counter counter = { { count_kept }, scan };

	if (fault == ENOMEM)
		return fail_memory(scan->env);
	const int err = omissions_add(
		scan->env, &scan->omissions, scan->trail.path, "%s; %s", scan_reason(fault),
		pair->old.inode ? "its old version is kept" : "it is left out");

	return err ? err : scan_old_tree(scan, &pair->old, &counter.visitor);
}
