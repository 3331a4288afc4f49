#include "cli/cli.h"

#include <stdlib.h>

#include "cli/parse.h"
#include "cli/passphrases.h"
#include "cli/usage.h"
#include "cli/validate.h"
#include "cli/version.h"

#define ATTEMPTS_MAX 50

/* How a command ended. It has its own copy of the error, which later work cannot overwrite. */
struct outcome {
	int result;
	struct error error;
	/* A server has run it and printed everything, and this is the exit status. */
	bool is_forwarded;
	int status;
};

static void on_warning(void *context, const char *message)
{
	const struct cli *cli = context;

	if (cli->out)
		out_warning(cli->out, message);
}

static void on_progress(void *context, const char *activity, uint64_t done_bytes,
			uint64_t total_bytes)
{
	const struct cli *cli = context;

	if (cli->out && !cli->out->quiet)
		progress_update(&cli->out->progress, activity, done_bytes, total_bytes);
}

void cli_init_on(struct cli *cli, struct env *env, const struct command *root, FILE *stream,
		 FILE *errors)
{
	*cli = (struct cli){ .env = env,
			     .program = root,
			     .root = root,
			     .stream = stream,
			     .errors = errors,
			     .terminal = terminal_of_environment() };
	env->observer = (struct observer){ on_warning, on_progress, cli };
}

int cli_init(struct cli *cli, const struct command *root, FILE *stream, FILE *errors)
{
	struct env *env = malloc(sizeof(*env));
	const int err = env ? env_init(env, true) : ERR_NO_MEMORY;

	if (err) {
		free(env);
		return err;
	}
	cli_init_on(cli, env, root, stream, errors);
	options_set_defaults(&cli->options);
	return 0;
}

void cli_start_out(struct cli *cli, struct out *out, bool json)
{
	out_init(out, cli->env, cli->stream, cli->errors, json);
	out_suit_terminal(out, cli->terminal);
}

void cli_destroy(struct cli *cli)
{
	env_destroy(cli->env);
	free(cli->env);
}

static int exit_status_of(int result)
{
	switch (result) {
	case 0:
		return STATUS_DONE;
	case RESULT_DEGRADED:
		return STATUS_DEGRADED;
	case RESULT_DAMAGED:
	case ERR_LOST:
		return STATUS_LOST;
	case ERR_USAGE:
		return STATUS_USAGE;
	case ERR_TRY_AGAIN:
		return STATUS_TRY_AGAIN;
	default:
		return STATUS_FAILED;
	}
}

static struct error take_error(struct env *env, int err)
{
	struct error error;

	pthread_mutex_lock(&env->error_lock);
	error = env->error;
	env->error = (struct error){ 0 };
	pthread_mutex_unlock(&env->error_lock);
	error.code = (enum err)err;
	if (!error.message[0])
		copy_text(error.message, sizeof(error.message), err_name(error.code));
	return error;
}

/* The first error decides the exit status. Later ones are only warned of. */
static void record(struct cli *cli, struct outcome *outcome, int result)
{
	if (result == 0)
		return;
	if (result > 0 && outcome->result > 0) {
		out_warning(cli->out, take_error(cli->env, result).message);
		return;
	}
	outcome->result = result;
	if (result > 0)
		outcome->error = take_error(cli->env, result);
	if (result == ERR_INTERRUPTED && cli->stop_reason) {
		outcome->error = *cli->stop_reason;
		outcome->result = (int)outcome->error.code;
	}
}

/* Opens the pools, runs the command and closes them. Returns false if it must be run again. */
static bool execute_once(struct cli *cli, const struct args *args, bool may_repeat,
			 struct outcome *outcome)
{
	const struct command *command = path_end(&args->path);
	const bool opens_pools = command_opens_pools(command);

	if (opens_pools && cli->hooks.open)
		record(cli, outcome, cli->hooks.open(cli, command));
	if (outcome->result)
		return true;
	const int result = command->run(cli, args);
	const bool repeats = may_repeat && opens_pools && cli->hooks.repeats &&
			     cli->hooks.repeats(cli, &args->path, result);

	record(cli, outcome, repeats ? 0 : result);
	if (opens_pools && cli->hooks.close)
		record(cli, outcome, cli->hooks.close(cli, command, outcome->result));
	return !repeats;
}

static void warn_of_unused_pools(struct cli *cli, const struct command_path *path)
{
	const struct command *command = path_end(path);
	struct phrase name = { "" };

	if (!command_opens_pools(command) || command->several_pools || cli->options.pool_count < 2)
		return;
	for (size_t i = 1; i < path->depth; i++)
		phrase_add(&name, " ", path->steps[i]->name);
	env_warn(cli->env, "%s works on one pool, the first that was given: %s", name.text,
		 cli->options.pools[0]);
}

static void execute(struct cli *cli, const struct args *args, struct outcome *outcome)
{
	struct command_keyring keys;

	command_keyring_begin(&keys, cli->env, &cli->options);
	if (cli->depth == 1)
		cli->resumes = cli->server && path_end(&args->path)->resumes;
	warn_of_unused_pools(cli, &args->path);
	if (!cli->pools)
		cli->env->is_short_of_room = cli->env->has_read_a_stream = false;
	for (unsigned attempt = 1; !execute_once(cli, args, attempt < ATTEMPTS_MAX, outcome);
	     attempt++) {
		const bool json = cli->out->json;

		out_destroy(cli->out);
		cli_start_out(cli, cli->out, json);
		cli->out->quiet = cli->options.quiet;
	}
	command_keyring_end(&keys);
}

static void show_version(struct out *out)
{
	struct phrase line;

	format_text(line.text, sizeof(line.text), "mraid %s (disk format %d)\n", MRAID_RELEASE,
		    MRAID_DISK_FORMAT);
	out_document(out, line.text);
	out_set(out, "version", cell_text(MRAID_RELEASE));
	out_set(out, "disk_format", cell_count(MRAID_DISK_FORMAT));
}

static int prepare(struct cli *cli, struct args *args)
{
	int err = args_validate(cli->env, args);

	if (!err)
		err = options_apply(cli->env, &cli->options, args);
	if (!err)
		err = options_check(cli->env, &cli->options, &args->path);
	cli->out->quiet = cli->options.quiet;
	cli->env->waived_guards = cli->options.waived_guards;
	return err;
}

static void dispatch(struct cli *cli, struct args *args, const char *const *line, size_t word_count,
		     struct outcome *outcome)
{
	if (args_has(args, "--help")) {
		usage_show(cli->out, &args->path);
	} else if (args_has(args, "--version")) {
		show_version(cli->out);
	} else {
		record(cli, outcome, prepare(cli, args));
		if (!outcome->result && cli->hooks.forward) {
			record(cli, outcome,
			       cli->hooks.forward(cli, args, line, word_count, &outcome->status));
			outcome->is_forwarded = !outcome->result && outcome->status >= 0;
		}
		if (!outcome->result && !outcome->is_forwarded)
			execute(cli, args, outcome);
	}
}

static int parse(struct parser *parser, size_t count, const char *const *words)
{
	int err = 0;

	for (size_t i = 1; i < count && !err; i++)
		err = parser_feed(parser, words[i]);
	return err ? err : parser_finish(parser);
}

/* Whoever stops reading a listing has seen enough, and needs no message. */
static bool was_cut_short(const struct cli *cli, const struct command_path *path)
{
	return cli->out->reader_left && path_end(path)->needs == NEEDS_LOOK;
}

/* Prints the error, and the JSON object: last, since until now the command could still fail. */
static int conclude(struct cli *cli, const struct command_path *path, struct outcome *outcome)
{
	struct error *error = &outcome->error;
	const bool failed_itself = error->code && !cli->out->reader_left;
	int err;

	record(cli, outcome, out_flush(cli->out));
	if (error->code == ERR_USAGE && !error->hint[0])
		format_text(error->hint, sizeof(error->hint), "See \"%s --help\".",
			    path_name(path, ' ').text);
	if (failed_itself || (error->code && !was_cut_short(cli, path)))
		out_error(cli->out, error, exit_status_of(outcome->result));
	err = out_finish(cli->out);
	if (err && !error->code) {
		record(cli, outcome, err);
		if (!was_cut_short(cli, path))
			out_error(cli->out, error, STATUS_FAILED);
	}
	return exit_status_of(outcome->result);
}

int cli_run(struct cli *cli, int argc, const char *const *argv)
{
	const size_t count = (size_t)argc;
	const struct options outer_options = cli->options;
	struct out *const outer_out = cli->out;
	struct parser parser = parser_start(cli->env, cli->root, count ? argv[0] : "");
	struct outcome outcome = { 0 };
	struct out out;
	const int err = parse(&parser, count, argv);
	const bool json = err ? words_ask_for_json(count, argv) : args_has(&parser.args, "--json");
	int status;

	cli_start_out(cli, &out, json || outer_options.json);
	cli->out = &out;
	cli->depth++;
	record(cli, &outcome, err);
	if (!err)
		dispatch(cli, &parser.args, argv, count, &outcome);
	if (outcome.is_forwarded)
		status = outcome.status;
	else if (cli->gives_way && cli->depth == 1 && outcome.result > 0)
		status = STATUS_GAVE_WAY;
	else
		status = conclude(cli, &parser.args.path, &outcome);
	out_destroy(&out);
	args_free(&parser.args);
	cli->depth--;
	cli->out = outer_out;
	cli->options = outer_options;
	cli->env->waived_guards = outer_options.waived_guards;
	return status;
}
