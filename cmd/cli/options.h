/* The options that every command takes, with their defaults applied. */
#pragma once

#include "base/env.h"
#include "cli/args.h"

#define POOLS_MAX 64
#define POOL_LIST_SIZE 8192
#define HOST_NAME_SIZE 256

struct options {
	/* Directories, borrowed from the command line or the environment. */
	const char *pools[POOLS_MAX];
	size_t pool_count;
	/* $MRAID_POOL, cut at its colons. A copy of these options borrows from the original. */
	char pool_list[POOL_LIST_SIZE];
	bool pool_list_is_too_long;
	char host[HOST_NAME_SIZE];
	/* By --host, and not by default. */
	bool host_is_given;
	/* Borrowed from the command line, or NULL. */
	const char *key_file;
	const char *new_key_file;
	/* The command's data comes from there. */
	bool reads_standard_input;
	/* Nobody is there to type a passphrase. */
	bool is_unattended;
	uint64_t wait_ms;
	/* A bit for each `enum guard`. */
	uint64_t waived_guards;
	bool json;
	bool quiet;
	bool dry_run;
	bool read_only;
	/* Not an option of every command, but it bears on how the pool is opened. */
	bool repairs;
	/* A job's caller has chosen its pools, and resolved their paths, so --pool is passed over.
	 */
	bool keeps_pools;
};

/* $MRAID_POOL and the host name. `options` must outlive its copies. */
void options_set_defaults(struct options *options);
/* Lays what `args` gives over what `options` already holds. */
int options_apply(struct env *env, struct options *options, const struct args *args);
/* Refuses options that the command cannot honour, and the lack of a pool that it needs. */
int options_check(struct env *env, const struct options *options, const struct command_path *path);

int options_require_pool(struct env *env, const struct options *options);
bool command_opens_pools(const struct command *command);
