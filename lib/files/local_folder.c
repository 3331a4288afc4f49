#include "files/local_folder.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>

#include "base/files.h"
#include "directory/directory.h"

static int make_with_parents(struct env *env, const char *path)
{
	SCOPED_FREE char *part = strdup(path);

	if (!part)
		return fail_memory(env);
	for (size_t end = 1; end <= strlen(path); end++) {
		if (path[end] != '/' && path[end] != '\0')
			continue;
		part[end] = '\0';
		if (mkdir(part, ACCESSPERMS) != 0 && errno != EEXIST)
			return fail_errno(env, errno, "cannot make the folder %s", part);
		part[end] = path[end];
	}
	return 0;
}

int local_folder_open_here(struct env *env, const char *path, enum folder_access access, int *fd)
{
	const int err = access == FOLDER_TO_MAKE ? make_with_parents(env, path) : 0;

	*fd = err ? -1 : open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (err || *fd >= 0 || access == FOLDER_TO_READ ||
	    (access == FOLDER_TO_FILL && errno == ENOENT))
		return err;
	return fail_errno(env, errno, "cannot open the folder %s", path);
}

int local_folder_open(struct env *env, const char *path, enum folder_access access, int *fd)
{
	struct caller *caller = env_here(env)->caller;

	*fd = -1;
	if (access == FOLDER_TO_READ && path_is_stdin(path))
		return 0;
	if (caller && caller->names(caller, path))
		return caller->open_folder(caller, path, access, fd);
	return local_folder_open_here(env, path, access, fd);
}

static int add_own(struct env *env, struct own_files *own, const char *path)
{
	struct stat status;

	if (stat(path, &status) != 0)
		return 0;
	if (!vector_make_room(&own->items, own->count, sizeof(*own->items)))
		return fail_memory(env);
	own->items[own->count++] = (struct file_identity){ status.st_dev, status.st_ino };
	return 0;
}

static int add_directory(struct env *env, struct own_files *own, const char *directory)
{
	DIR *stream = opendir(directory);
	int err = 0;

	if (!stream)
		return 0;
	for (const struct dirent *entry; !err && (entry = readdir(stream));) {
		SCOPED_FREE char *path = path_join(directory, entry->d_name);

		if (!path)
			err = fail_memory(env);
		else if (entry->d_type != DT_DIR && directory_owns(directory, path))
			err = add_own(env, own, path);
	}
	closedir(stream);
	return err;
}

int own_files_find(struct store *store, struct own_files *own)
{
	char location[PATH_MAX];
	int err = store->directory ? add_directory(store->env, own, store->directory) : 0;

	for (uint16_t index = 0; !err && index < store->array->count; index++)
		if (array_state(store->array, index) != DRIVE_GONE)
			err = add_own(
				store->env, own,
				store_drive_location(store, index, location, sizeof(location)));
	return err;
}

bool own_files_include(const struct own_files *own, const struct stat *status)
{
	for (size_t i = 0; i < own->count; i++)
		if (own->items[i].inode == status->st_ino && own->items[i].device == status->st_dev)
			return true;
	return false;
}

void own_files_free(struct own_files *own)
{
	free(own->items);
	*own = (struct own_files){ 0 };
}
