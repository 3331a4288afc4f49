/* Starts nbdkit on the plugin, which runs the rest of this command: see plugin/server.h. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/guard.h"
#include "cli/cli.h"
#include "cli/words.h"
#include "commands.h"
#include "control/resident.h"
#include "plugin/listener.h"

#define PLUGIN_FILE "nbdkit-mraid-plugin.so"
#define CHILD_POLL_US (20 * US_PER_MS)
/* The shell's convention for a program that is not there, and none of mraid's own. */
#define STATUS_NOT_RUN 127

static const char nbdkit_hint[] = "Serving needs nbdkit, from the package of that name.";

/* Only relative to the program, so that an installed tree can be moved. */
static int find_plugin(struct env *env, char *path, size_t size)
{
	static const char *const places[] = { "", "/../lib/mraid" };
	SCOPED_FREE char *directory = realpath("/proc/self/exe", NULL);

	if (!directory)
		return fail_errno(env, errno, "cannot find this program through /proc/self/exe");
	*strrchr(directory, '/') = '\0';
	for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
		format_text(path, size, "%s%s/" PLUGIN_FILE, directory, places[i]);
		if (access(path, R_OK) == 0)
			return 0;
	}
	return fail_hint(env, ERR_NOT_FOUND, "Build it with `make`, or install mraid again.",
			 "cannot find " PLUGIN_FILE " in %s or in %s%s", directory, directory,
			 places[1]);
}

/* nbdkit's command line. After a failure, additions do nothing. */
struct launch {
	struct env *env;
	struct words words;
	int err;
};

static void add_word(struct launch *launch, const char *word)
{
	if (!launch->err)
		launch->err = words_add(launch->env, &launch->words, word);
}

/* NULL adds nothing. */
static void add_key(struct launch *launch, const char *key, const char *value)
{
	char *word;

	if (!value || launch->err)
		return;
	if (asprintf(&word, "%s=%s", key, value) < 0) {
		launch->err = fail_memory(launch->env);
		return;
	}
	add_word(launch, word);
	free(word);
}

static void add_keys(struct launch *launch, const struct options *options, const struct args *args)
{
	static const char *const own[] = { "--socket", "--port", "--bind", "--cache" };

	for (size_t i = 0; i < options->pool_count; i++)
		add_key(launch, "pool", options->pools[i]);
	for (size_t i = 0; i < args_times_given(args, "VOLUME"); i++)
		add_key(launch, "volume", args_text_at(args, "VOLUME", i));
	for (size_t i = 0; i < ARRAY_SIZE(own); i++)
		add_key(launch, own[i] + strlen("--"), args_text(args, own[i], NULL));
	add_key(launch, "all", args_has(args, "--all") ? "on" : NULL);
	add_key(launch, "care", args_has(args, "--care") ? "on" : NULL);
	add_key(launch, "host", options->host_is_given ? options->host : NULL);
	add_key(launch, "key-file", options->key_file);
	add_key(launch, "read-only", options->read_only ? "on" : NULL);
	for (unsigned guard = 0; guard_names[guard]; guard++)
		if (options->waived_guards & BIT(guard))
			add_key(launch, "allow", guard_names[guard]);
	add_key(launch, "quiet", options->quiet ? "on" : NULL);
	add_key(launch, "json", options->json ? "on" : NULL);
	if (options->wait_ms > 0) {
		char wait[32];

		format_text(wait, sizeof(wait), "%llums", (unsigned long long)options->wait_ms);
		add_key(launch, "wait", wait);
	}
}

/* Given a socket, nbdkit opens none of its own. The plugin puts the real one in its place. */
static bool hand_over_socket(void)
{
	const int fd = socket(AF_UNIX, SOCK_STREAM, 0);
	char pid[16];

	if (fd < 0 || dup2(fd, LISTENER_FD) < 0)
		return false;
	if (fd != LISTENER_FD)
		close(fd);
	format_text(pid, sizeof(pid), "%d", getpid());
	return setenv("LISTEN_PID", pid, 1) == 0 && setenv("LISTEN_FDS", "1", 1) == 0;
}

/* Returns an errno, if it returns. */
static int become_nbdkit(char *const *vector)
{
#ifdef SANITIZER_RUNTIME
	/*
	 * A sanitized plugin needs it loaded before all else. If p11-kit's newlocale is the first
	 * to allocate, the runtime starts there and breaks glibc's locale lock, and printing a
	 * table then hangs. In this order, libstdc++ allocates first.
	 */
	setenv("LD_PRELOAD", SANITIZER_RUNTIME " libp11-kit.so.0 libstdc++.so.6", 1);
#endif
	if (hand_over_socket())
		execvp("nbdkit", vector);
	return errno;
}

static int run_in_place(struct env *env, char *const *vector)
{
	/* The exec would forget a signal that had been caught. */
	(void)signal(SIGINT, SIG_DFL);
	(void)signal(SIGTERM, SIG_DFL);
	const int err = env_check_stop(env);
	if (err)
		return err;
	const int number = become_nbdkit(vector);

	return fail_hint(env, ERR_NOT_FOUND, nbdkit_hint, "cannot run nbdkit: %s",
			 strerror(number));
}

static int result_of(struct env *env, int status)
{
	if (WIFSIGNALED(status))
		return fail(env, ERR_IO, "the server was ended by signal %d", WTERMSIG(status));
	switch (WEXITSTATUS(status)) {
	case STATUS_DONE:
		return 0;
	case STATUS_NOT_RUN:
		return fail_hint(env, ERR_NOT_FOUND, nbdkit_hint, "cannot run nbdkit");
	case STATUS_USAGE:
		return fail(env, ERR_USAGE, "the server did not start");
	case STATUS_TRY_AGAIN:
		return fail(env, ERR_TRY_AGAIN, "the server did not start");
	case STATUS_LOST:
		return fail(env, ERR_LOST, "the server failed");
	default:
		return fail(env, ERR_IO, "the server failed");
	}
}

/* Within the shell, which must go on afterwards. */
static int run_as_child(struct env *env, char *const *vector)
{
	const pid_t parent = getpid();
	const pid_t child = fork();
	int status = 0;
	pid_t ended;

	if (child < 0)
		return fail_errno(env, errno, "cannot start the server");
	if (child == 0) {
		if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent)
			become_nbdkit(vector);
		_exit(STATUS_NOT_RUN);
	}
	/* The signal is repeated, as one that comes before the exec is lost. */
	while ((ended = waitpid(child, &status, WNOHANG)) == 0) {
		if (atomic_load(&env->stop))
			kill(child, SIGTERM);
		env->clock->sleep_us(env->clock, CHILD_POLL_US);
	}
	return ended < 0 ? fail_errno(env, errno, "cannot wait for the server")
			 : result_of(env, status);
}

/* In place where it can be, so that the process that the user started is the whole server. */
static int start(struct cli *cli, const struct words *words)
{
	SCOPED_FREE char **vector = calloc(words->count + 1, sizeof(*vector));
	int err = vector ? out_flush(cli->out) : fail_memory(cli->env);

	if (err)
		return err;
	memcpy(vector, words->items, words->count * sizeof(*vector));
	if (cli->depth == 1)
		return run_in_place(cli->env, vector);
	/* The server prints the JSON object. */
	cli->out->streaming = true;
	return run_as_child(cli->env, vector);
}

static int run_nbdkit(struct cli *cli, const struct args *args)
{
	struct launch launch = { .env = cli->env };
	char plugin[PATH_MAX];

	launch.err = find_plugin(cli->env, plugin, sizeof(plugin));
	/* The name that `ps` shows, and so does the message that the pool is busy. */
	add_word(&launch, "mraid serve");
	add_word(&launch, plugin);
	add_keys(&launch, &cli->options, args);
	const int err = launch.err ? launch.err : start(cli, &launch.words);

	words_free(&launch.words);
	return err;
}

static int run(struct cli *cli, const struct args *args)
{
	const bool offers = args_has(args, "VOLUME") || args_has(args, "--all");
	const bool listens = args_has(args, "--socket") || args_has(args, "--port");

	if (offers && !listens)
		return fail(cli->env, ERR_USAGE, "to offer volumes, give --socket or --port");
	if (!offers && (listens || args_has(args, "--cache")))
		return fail(cli->env, ERR_USAGE, "name a VOLUME to offer, or give --all");
	if (cli->options.read_only && (!offers || args_has(args, "--care")))
		return fail_hint(cli->env, ERR_READ_ONLY, "Repeat without --read-only.",
				 "a server that takes commands or cares for the pool must write to "
				 "the drives");
	return offers ? run_nbdkit(cli, args) : resident_run(cli, args_has(args, "--care"));
}

static const struct param params[] = {
	{ "VOLUME", VALUE_VOLUME, "a volume to offer with its snapshots, or one VOLUME@NAME",
	  .repeats = true, .one_of = 2 },
	{ "--all", VALUE_NONE, "offer every volume, also those that are made later", .one_of = 2 },
	{ "--socket", VALUE_FILE, "listen on this Unix socket", .placeholder = "PATH",
	  .one_of = 1 },
	{ "--port", VALUE_COUNT, "listen on this TCP port of 127.0.0.1; 0 picks a free one",
	  .max = UINT16_MAX, .one_of = 1 },
	{ "--bind", VALUE_TEXT, "listen on this address instead; anyone who reaches it has access",
	  .placeholder = "ADDRESS", .needs = "--port" },
	{ "--cache", VALUE_SIZE, "hold this much of writes that are not committed; default: 64M",
	  .min = MIB, .max = 4 * GIB },
	{ "--care", VALUE_NONE, "run `mraid care` every minute" },
};

const struct command serve_command = {
	.name = "serve",
	.summary = "keep the pool open, and offer volumes over NBD",
	.description =
		"qemu, nbdcopy, nbdfuse and the kernel's nbd driver choose a volume by export "
		"name. If only one is served, the empty name means it too. With --read-only, "
		"clients cannot write, and other readers can share the pool.\n"
		"The export VOLUME@NAME is a snapshot, and is always read-only.\n"
		"Writes gather in a cache. They are committed on a flush or a write with FUA, "
		"when the cache is half full, when a client leaves, and after 5 seconds. A crash "
		"loses "
		"only what was not committed.\n"
		"The server stays in the foreground, and is the pool's one writer until it ends. "
		"Other commands run inside it, as jobs. With no volumes and no socket, that is all "
		"that it does. "
		"On SIGTERM or SIGINT it ends its jobs, commits, removes its socket and exits with "
		"0.",
	.example = "mraid -p tank serve photos --socket /run/user/1000/photos.sock\n"
		   "mraid -p tank --read-only serve photos mail --port 10809\n"
		   "mraid -p tank serve --care",
	.topic = TOPIC_DATA,
	PARAMS(params),
	/* The plugin opens it. */
	.needs = NEEDS_NO_POOL,
	.is_server = true,
	.run = run,
};
