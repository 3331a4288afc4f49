/* A folder of this machine that the user named, and what of it belongs to the pool. */
#pragma once

#include <sys/stat.h>

#include "store/store.h"

/* Beside a server the caller opens it, with the caller's rights. */
int local_folder_open(struct env *env, const char *path, enum folder_access access, int *fd);
/* The same, in the process that the path means something to. */
int local_folder_open_here(struct env *env, const char *path, enum folder_access access, int *fd);

struct file_identity {
	dev_t device;
	ino_t inode;
};

/* The pool's drive images, and what it keeps in its directory. */
struct own_files {
	struct file_identity *items;
	size_t count;
};

int own_files_find(struct store *store, struct own_files *own);
bool own_files_include(const struct own_files *own, const struct stat *status);
void own_files_free(struct own_files *own);
