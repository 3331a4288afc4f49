/*
 * How a command is declared. Parsing, validation, --help, manual pages and completion all read
 * these tables and nothing else.
 *
 *	static const struct param params[] = {
 *		{ "VOLUME", VALUE_VOLUME, "what to read", .required = true },
 *		{ "--offset", VALUE_SIZE, "start here" },
 *	};
 *
 *	const struct command export_command = { .name = "export", PARAMS(params), ... };
 */
#pragma once

#include "base/util.h"

/* A table row gives its first few fields by position and leaves out the rest. */
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"

struct args;
struct cli;

/* X(kind, what help calls it, what an error says it should have been) */
#define VALUE_KINDS(X)                                                     \
	X(VALUE_NONE, "", "no value")                                      \
	X(VALUE_TEXT, "TEXT", "text")                                      \
	X(VALUE_SIZE, "SIZE", "a size such as 4096, 64k, 1.5G or 2GB")     \
	X(VALUE_TIME, "TIME", "a time such as 900ms, 30s, 10m, 2h or 7d")  \
	X(VALUE_COUNT, "N", "a whole number")                              \
	X(VALUE_PERCENT, "PERCENT", "a percentage from 0 to 100")          \
	X(VALUE_RATIO, "RATIO", "a ratio from 0 to 1, such as 0.01 or 1%") \
	X(VALUE_HEX, "HEX", "up to 16 hexadecimal digits")                 \
	X(VALUE_CHOICE, "CHOICE", "one of")                                \
	X(VALUE_FILE, "FILE", "a file name")                               \
	X(VALUE_DIRECTORY, "DIR", "a directory")                           \
	X(VALUE_POOL, "POOL", "a pool directory")                          \
	X(VALUE_COMMAND, "COMMAND", "a command")                           \
	X(VALUE_VOLUME, "VOLUME", "a volume name")                         \
	X(VALUE_DRIVE, "DRIVE", "a drive's name, path or UUID")            \
	X(VALUE_EXTENT, "EXTENT", "a drive extent such as d3:17")          \
	X(VALUE_GROUP, "GROUP", "a group name")                            \
	X(VALUE_POLICY, "POLICY", "a policy name")                         \
	X(VALUE_SETTING, "KEY", "the name of a setting")

enum value_kind {
#define X(kind, placeholder, expected) kind,
	VALUE_KINDS(X)
#undef X
};

/* An option or a positional argument. Arguments are filled in the order of the table. */
struct param {
	/* "--offset" declares an option, and "VOLUME" an argument. */
	const char *name;
	/* VALUE_NONE makes a flag. Only VALUE_TEXT may be empty. */
	enum value_kind kind;
	/* No capital, no full stop. */
	const char *help;
	/* What help calls an option's value, where the kind's own word will not do: "K+M". */
	const char *placeholder;
	/* For VALUE_CHOICE: CHOICES("async", "sync"). */
	const char *const *choices;
	/* Bounds of a size, a time in milliseconds or a count. A `max` of 0 is no bound. */
	uint64_t min;
	uint64_t max;
	/* The name of another param, without which this one is refused. */
	const char *needs;
	/* Params that share a number other than 0 exclude each other. */
	unsigned one_of;
	/* With `one_of`, any one of the set will do. */
	bool required;
	/* An argument that repeats takes all that are left. */
	bool repeats;
	char letter;
};

enum pool_need {
	NEEDS_NO_POOL,
	/* Opens none, but writes drives, so --read-only is refused. */
	NEEDS_OWN_DRIVES,
	/* Takes no lock and writes nothing. */
	NEEDS_LOOK,
	/* A writer, unless it is given --read-only or the pool allows no more than reading. */
	NEEDS_WRITE_IF_ABLE,
	/* --read-only is refused, except with --dry-run. */
	NEEDS_WRITE,
};

/* The headings under which help lists the commands. */
#define TOPICS(X)                            \
	X(TOPIC_POOLS, "Pools")              \
	X(TOPIC_DATA, "Volumes and data")    \
	X(TOPIC_REPAIR, "Drives and repair") \
	X(TOPIC_COPIES, "Copies and groups")

enum topic {
	TOPIC_OTHER,
#define X(topic, heading) topic,
	TOPICS(X)
#undef X
};

/* What `run` returns for exit 3 or 4 when it has printed a report and has no error to add. */
enum {
	RESULT_DEGRADED = -1,
	RESULT_DAMAGED = -2,
};

struct command {
	const char *name;
	/* No capital, no full stop; at most 60 characters. */
	const char *summary;
	/* Sentences. "\n" starts a paragraph. */
	const char *description;
	/* Whole command lines, parted by "\n". The tests parse each. */
	const char *example;
	enum topic topic;

	const struct param *params;
	size_t param_count;
	/* SUBCOMMANDS(&create, &list). A command may have these, `run`, or both. */
	const struct command *const *subcommands;

	enum pool_need needs;
	/* What runs instead if none of its own options is given. It has the same name and params.
	 */
	const struct command *without_options;
	/* It works on every pool given, not just the first. */
	bool several_pools;
	/* It brings drives back, so it warns of absent ones itself, afterwards. */
	bool returns_drives;
	/* It reports on health, so it goes on where part of the mapping table is lost. */
	bool diagnoses;
	/* With --allow erase, it writes over a member that has come to hold something else. */
	bool reclaims;
	/* It needs what only opening the pool finds out, so it borrows the pool from a server. */
	bool opens_anew;
	/* It, or its subcommands, may run in the server of a peer, if its own pool has none. */
	bool reaches_peers;
	/* Interrupted and run again, it goes on. So a server does that to lend its pool. */
	bool resumes;
	/* Its VALUE_FILE or VALUE_DIRECTORY is an output. */
	bool writes_file;
	/* It keeps the pool, so it never borrows it. */
	bool is_server;
	/* The flag that makes it a repair of the metadata, or NULL. */
	const char *repair_flag;
	/* Without this, --dry-run is refused. */
	bool dry_run;
	/* Left out of help, manual pages, suggestions and completion. */
	bool hidden;
	/* Every later word is an argument, as after "--". */
	bool takes_no_options;

	/* Returns 0, an `enum err` whose words are in cli->env, or a RESULT_. Never an exit code.
	 */
	int (*run)(struct cli *cli, const struct args *args);
};

#define PARAMS(array) .params = (array), .param_count = ARRAY_SIZE(array)
#define SUBCOMMANDS(...) .subcommands = ((const struct command *const[]){ __VA_ARGS__, NULL })
#define CHOICES(...) .choices = ((const char *const[]){ __VA_ARGS__, NULL })

/* Its params are the options that every command takes. */
extern const struct command global_options;

static inline bool param_is_option(const struct param *param)
{
	return param->name[0] == '-';
}

/* These return NULL where there is none. */
const struct param *command_param(const struct command *command, const char *name);
/* The argument that the word at `position`, from 0, fills. */
const struct param *command_argument(const struct command *command, size_t position);
const struct command *command_subcommand(const struct command *command, const char *name);

/* Ends with NULL, and is never NULL itself. */
const struct command *const *subcommands_of(const struct command *command);
/* NULL past the last topic. */
const char *topic_heading(enum topic topic);
const char *param_placeholder(const struct param *param);

/* The program, a command and a subcommand. */
#define PATH_DEPTH_MAX 3

struct command_path {
	const struct command *steps[PATH_DEPTH_MAX];
	size_t depth;
};

/* Returned by value, like `struct short_text`. */
struct phrase {
	char text[256];
};

void phrase_add(struct phrase *phrase, const char *separator, const char *text);

struct command_path path_of(const struct command *root);
struct command_path path_down(const struct command_path *path, const struct command *subcommand);
/* "mraid volume create" */
struct phrase path_name(const struct command_path *path, char separator);

static inline const struct command *path_end(const struct command_path *path)
{
	return path->steps[path->depth - 1];
}
