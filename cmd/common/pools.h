/* The pools of the running command. The dispatcher opens them before it, and closes them after. */
#pragma once

#include "cli/cli.h"
#include "directory/directory.h"
#include "host/host.h"

struct pools {
	/* In the order given, each pool once. Only the first, unless the command takes several. */
	struct host hosts[POOLS_MAX];
	size_t count;
	/* Those and their peers. */
	struct pool_set set;
	/* Those of the command that is running this one, which are shared, and left open. */
	struct pools *outer;
	/* A command that this one ran has failed for lack of room. */
	bool lacked_room;
};

extern const struct pool_hooks pool_hooks;

/* What the global options ask for. */
struct open_options cli_open_options(struct cli *cli, enum pool_need need);

/* Whether the command is to erase, and use again, a member that holds something else. */
bool cli_reclaims(struct cli *cli, const struct command *command);

static inline struct host *cli_host(const struct cli *cli)
{
	return &cli->pools->hosts[0];
}

static inline struct pool *cli_pool(const struct cli *cli)
{
	return cli_host(cli)->pool;
}

static inline struct store *cli_store(const struct cli *cli)
{
	return cli_pool(cli)->store;
}

static inline struct pool_set *cli_pool_set(const struct cli *cli)
{
	return &cli->pools->set;
}

/*
 * Runs work that locks peers and can be repeated. Under --wait, where it meets a command that wants
 * the same pools in the opposite order, it lets go of its own and starts again.
 */
int cli_with_peers(struct cli *cli, const struct args *args,
		   int (*work)(struct cli *cli, const struct args *args));

/*
 * After a failure for lack of room: goes back to the last commit, and gives up the undo points.
 * Returns whether the command can be repeated, and may then do better.
 */
bool cli_make_room(struct cli *cli);

/* The volume that an argument or option names. */
int cli_volume(struct cli *cli, const struct args *args, const char *name, struct volume **volume);
/* The same where VOLUME@SNAPSHOT will do too. */
int cli_source(struct cli *cli, const struct args *args, const char *name, struct volume **volume);
/* For the name that a volume is to get: warns if it hides a snapshot, which none `replaces`. */
int cli_check_new_name(struct cli *cli, const char *name, bool replaces);
/* All the values of an argument that repeats. The caller frees them, also after a failure. */
int cli_locations(struct cli *cli, const struct args *args, const char *name,
		  struct locations *locations);
