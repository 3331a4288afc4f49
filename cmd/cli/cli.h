/* The dispatcher, and the one header that a command needs. */
#pragma once

#include "base/env.h"
#include "cli/args.h"
#include "cli/options.h"
#include "cli/out.h"
#include "cli/table.h"

struct completions;
struct intent;
struct pool_set;
struct pools;
struct scrub_headway;

/* X(name, exit code, meaning) */
#define EXIT_STATUSES(X)                                                         \
	X(STATUS_DONE, 0, "done, including errors that were found and repaired") \
	X(STATUS_FAILED, 1, "failed or refused")                                 \
	X(STATUS_USAGE, 2, "wrong usage")                                        \
	X(STATUS_DEGRADED, 3, "all data is readable, but redundancy is reduced") \
	X(STATUS_LOST, 4, "data is lost or cannot be read")                      \
	X(STATUS_TRY_AGAIN, 75,                                                  \
	  "try again: the pool is busy, a policy reported an error, or a group version moved")

enum exit_status {
#define X(name, code, meaning) name = (code),
	EXIT_STATUSES(X)
#undef X
};

/* In place of an exit status: the job gave way, and has reported no failure. */
#define STATUS_GAVE_WAY (-1)

/* All that the dispatcher knows of pools. Any of these may be NULL. */
struct pool_hooks {
	/* First: has a server run the command. `*status` is its exit status, or -1 if none did. */
	int (*forward)(struct cli *cli, const struct args *args, const char *const *line,
		       size_t word_count, int *status);
	/* Before each command that needs pools. On failure it leaves nothing open. */
	int (*open)(struct cli *cli, const struct command *command);
	/* After it, however it ended; `result` is what `run` returned. Returns 0 or a new error. */
	int (*close)(struct cli *cli, const struct command *command, int result);
	/* After a failure: whether to run it again, as after a race with a writer. */
	bool (*repeats)(struct cli *cli, const struct command_path *path, int result);
	/* Calls completions_add for each volume, drive, extent, group, policy or setting. */
	void (*names)(struct cli *cli, const struct options *options, enum value_kind kind,
		      struct completions *found);
};

struct cli {
	struct env *env;
	/* The commands that the process began with. */
	const struct command *program;
	/* Those that a line is parsed against: the same, until a shell adds its own. */
	const struct command *root;
	struct pool_hooks hooks;
	/* Those of the command that is running. A line that it runs in turn starts from these. */
	struct options options;
	/* Likewise; NULL between commands. */
	struct out *out;

	/* 1 in the command that the process was started for, 2 in one that it runs, and so on. */
	unsigned depth;
	/* What the hooks have opened for the command that is running. */
	struct pools *pools;
	/* What the command has set out to do to the drives, or NULL. */
	const struct intent *intent;
	/* For a job: the server's pools, and the job's bit there. */
	struct pool_set *server;
	uint64_t job_bit;
	/* What to report in place of an interruption, or NULL. */
	const struct error *_Atomic stop_reason;
	/* For a job: its command resumes; and it is being interrupted, to be run again. */
	atomic_bool resumes;
	atomic_bool gives_way;
	bool has_given_way;
	struct scrub_headway *headway;

	FILE *stream;
	FILE *errors;
	struct terminal_traits terminal;
};

/* `cli` must not move afterwards. */
int cli_init(struct cli *cli, const struct command *root, FILE *stream, FILE *errors);
void cli_destroy(struct cli *cli);
/* The same with the caller's env, and with nothing to destroy. */
void cli_init_on(struct cli *cli, struct env *env, const struct command *root, FILE *stream,
		 FILE *errors);
void cli_start_out(struct cli *cli, struct out *out, bool json);

/*
 * Runs one command line, whose first word is the program's name, and returns its exit status.
 * A command may call this too. env->stop is left as it is, for the caller to see and to clear.
 */
int cli_run(struct cli *cli, int argc, const char *const *argv);
