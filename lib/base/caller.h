/*
 * The process for which a job runs inside a server. A file that the user named is opened there, so
 * that its path and its permissions mean what they do to the user.
 */
#pragma once

#include <stdbool.h>

struct image_request;
struct output;
struct output_request;
struct passphrase;
struct passphrase_request;
struct source;

enum folder_access {
	/* The descriptor is -1 if the path is no folder that can be read. */
	FOLDER_TO_READ,
	/* Likewise if nothing is there. */
	FOLDER_TO_FILL,
	/* It is made, with any parents, if it is missing. */
	FOLDER_TO_MAKE,
};

struct caller {
	/* Whether the user named this path. "-" is one of the caller's streams. */
	bool (*names)(struct caller *caller, const char *path);
	int (*open_input)(struct caller *caller, const char *path, int *fd);
	int (*open_folder)(struct caller *caller, const char *path, enum folder_access access,
			   int *fd);
	/* Has the caller read a disk image. Close `*source` after a failure too. */
	int (*open_disk)(struct caller *caller, const struct image_request *request,
			 struct source **source);
	int (*open_output)(struct caller *caller, const struct output_request *request,
			   struct output *output);
	/* Gives the output its name, once it is whole and durable. */
	int (*finish_output)(struct caller *caller);
	/* `path` is the key file that the job's own line names, or NULL. */
	int (*ask_passphrase)(struct caller *caller, const char *path,
			      const struct passphrase_request *request,
			      struct passphrase *passphrase, bool *is_typed);
	/* Fails unless the caller still wants the work. */
	int (*confirm)(struct caller *caller);
	/* The job has got the turn, or is about to give it up. */
	void (*on_turn)(struct caller *caller, bool has_turn);
};
