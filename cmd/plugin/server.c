#include "plugin/server.h"

#include <errno.h>
#include <fcntl.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/process.h"
#include "commands.h"
#include "common/pools.h"
#include "control/notify.h"
#include "crypt/keyring.h"
#include "plugin/listener.h"
#include "plugin/shutdown.h"
#include "volume/snapshot.h"

#define LOOPBACK "127.0.0.1"

static struct {
	FILE *stream;
	bool under_nohup;
	const struct words *line;
	/* It outlives the command, as requests that come too late still refer to it. */
	struct cli cli;
	struct blockdevs *devices;
	struct owner *owner;
	struct listener listener;
	pthread_t thread;
	bool has_served;
	sem_t ready;
	sem_t stop;
} server;

#define X(name) &name##_command,
#define LEAVE_OUT(name)
static const struct command *const job_commands[] = { COMMANDS(X, LEAVE_OUT) NULL };
#undef LEAVE_OUT
#undef X

static const struct command job_root = { .name = "mraid", .subcommands = job_commands };

bool server_prepare(bool keep_stdout)
{
	struct sigaction hangup;

	server.under_nohup = sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler == SIG_IGN;
	server.stream = stdout;
	if (keep_stdout) {
		const int fd = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, LISTENER_FD + 1);
		FILE *stream = fd < 0 ? NULL : fdopen(fd, "w");

		/* Without one, the line that says where it listens goes nowhere. */
		server.stream = stream ? stream : stdout;
	}
	return sem_init(&server.ready, 0, 0) == 0 && sem_init(&server.stop, 0, 0) == 0;
}

static void on_stop_signal(int number)
{
	const int saved = errno;

	(void)number;
	sem_post(&server.stop);
	errno = saved;
}

/* From here on a signal must not set the env's `stop`, which would interrupt the last commit. */
static void take_signals(struct env *env)
{
	const struct sigaction action = { .sa_handler = on_stop_signal, .sa_flags = SA_RESTART };

	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
	sigaction(SIGQUIT, &action, NULL);
	if (!server.under_nohup)
		sigaction(SIGHUP, &action, NULL);
	if (atomic_exchange(&env->stop, false))
		sem_post(&server.stop);
}

static int open_devices(struct cli *cli, const struct args *args)
{
	int err = blockdevs_create(cli_host(cli),
				   args_size(args, "--cache", BLOCKDEV_CACHE_BYTES_DEFAULT),
				   &server.devices);

	for (size_t i = 0; !err && i < args_times_given(args, "VOLUME"); i++)
		err = blockdevs_add(server.devices, args_text_at(args, "VOLUME", i));
	return err || !args_has(args, "--all") ? err : blockdevs_add_all(server.devices);
}

/* With neither option, nbdkit was run by hand, and listens where it was told to. */
static int listen_as_asked(struct env *env, const struct args *args)
{
	if (args_has(args, "--socket"))
		return listener_open_unix(env, args_text(args, "--socket", ""), &server.listener);
	if (args_has(args, "--port"))
		return listener_open_tcp(env, args_text(args, "--bind", LOOPBACK),
					 (unsigned)args_count(args, "--port", 0), &server.listener);
	return 0;
}

/* "" if nbdkit was run by hand. */
static struct phrase address_text(void)
{
	const struct listener *listener = &server.listener;
	struct phrase address = { "" };

	if (listener->path)
		copy_text(address.text, sizeof(address.text), listener->path);
	else if (listener->port)
		format_text(address.text, sizeof(address.text), "%s, port %u", listener->address,
			    listener->port);
	return address;
}

static void describe(struct out *out)
{
	const struct listener *listener = &server.listener;
	const struct phrase address = address_text();
	const struct blockdev *device;

	out_set(out, "socket", cell_text(listener->path));
	out_set(out, "address", listener->port ? cell_text(listener->address) : cell_none());
	out_set(out, "port", listener->port ? cell_count(listener->port) : cell_none());
	out_open_list(out, "volumes");
	for (size_t i = 0; (device = blockdevs_at(server.devices, i)); i++) {
		const struct blockdev_info *info = blockdev_info(device);

		out_open(out, NULL);
		out_set(out, "name", cell_text(info->name));
		out_set(out, "size_bytes", cell_bytes(info->size_bytes));
		out_set(out, "read_only", cell_bool(info->read_only));
		out_close(out);
		out_say(out, "Serving %s (%s%s)%s%s.", info->name, size_text(info->size_bytes).text,
			info->read_only ? ", read-only" : "", address.text[0] ? " on " : "",
			address.text);
	}
	out_close(out);
	if (!blockdevs_at(server.devices, 0))
		out_say(out, "Serving no volume yet%s%s.", address.text[0] ? ", on " : "",
			address.text);
}

/* Keeps the error of a start that failed. */
static int stop_serving(struct env *env, int err)
{
	const struct error error = env_error(env);
	int stopped = 0;

	if (server.owner)
		stopped = owner_stop(server.owner);
	else if (server.devices)
		stopped = blockdevs_stop(server.devices);
	if (err)
		env_restore_error(env, &error);
	return err ? err : stopped;
}

static int serve(struct cli *cli, const struct args *args)
{
	int err = open_devices(cli, args);
	const struct owner_plan plan = { .cli = cli,
					 .devices = server.devices,
					 .root = &job_root,
					 .cares = args_has(args, "--care") };

	cli->options.is_unattended = true;
	/* With --all it may open volumes that are made later. */
	if (!args_has(args, "--all"))
		keyring_forget_passphrase(cli->env->keyring);
	take_signals(cli->env);
	/* First, so that whoever sees the NBD socket can send commands too. */
	if (!err)
		err = owner_start(&plan, &server.owner);
	if (!err)
		err = listen_as_asked(cli->env, args);
	if (!err) {
		owner_set_address(server.owner, address_text().text);
		describe(cli->out);
		err = out_emit(cli->out);
	}
	if (!err) {
		server.has_served = true;
		sem_post(&server.ready);
		notify_manager("READY=1");
		while (sem_wait(&server.stop) != 0)
			;
	}
	return stop_serving(cli->env, err);
}

static int find_volumes(struct cli *cli, const struct args *args)
{
	struct volume *volume;
	int err = 0;

	for (size_t i = 0; !err && i < args_times_given(args, "VOLUME"); i++)
		err = snapshot_find_any(cli_pool(cli), args_text_at(args, "VOLUME", i), &volume);
	return err;
}

/* Runs a line as `serve`, but with this `run`. */
static int run_line(struct cli *cli, const struct words *line, enum pool_need needs,
		    int (*run)(struct cli *cli, const struct args *args))
{
	struct command command = serve_command;
	const struct command root = { .name = "mraid", SUBCOMMANDS(&command) };

	command.needs = needs;
	command.run = run;
	cli->root = &root;
	cli->hooks = pool_hooks;
	const int status = cli_run(cli, (int)line->count, words_vector(line));

	cli->root = NULL;
	return status;
}

bool server_check(const struct words *line)
{
	struct cli cli;

	if (cli_init(&cli, NULL, server.stream, stderr) != 0)
		return false;
	const int status = run_line(&cli, line, NEEDS_LOOK, find_volumes);

	cli_destroy(&cli);
	return status == STATUS_DONE;
}

static void *run_server(void *unused)
{
	const int status = run_line(&server.cli, server.line, NEEDS_WRITE_IF_ABLE, serve);

	(void)unused;
	/* Last, so that whoever sees the socket go can have the pool. */
	listener_remove(&server.listener);
	shutdown_set_status(status);
	if (server.has_served)
		shutdown_nbdkit();
	else
		sem_post(&server.ready);
	return NULL;
}

static bool start_thread(void)
{
	if (!shutdown_prepare() || !process_prepare() ||
	    cli_init(&server.cli, NULL, server.stream, stderr) != 0)
		return false;
	if (server.under_nohup)
		(void)signal(SIGHUP, SIG_IGN);
	process_catch_signals(&server.cli.env->stop);
	return pthread_create(&server.thread, NULL, run_server, NULL) == 0;
}

struct blockdevs *server_start(const struct words *line, struct owner **owner)
{
	server.line = line;
	if (!start_thread()) {
		fputs("mraid: cannot start: out of memory or threads\n", stderr);
		return NULL;
	}
	while (sem_wait(&server.ready) != 0)
		;
	*owner = server.owner;
	if (server.has_served)
		return server.devices;
	pthread_join(server.thread, NULL);
	return NULL;
}

void server_stop(void)
{
	if (!server.has_served)
		return;
	shutdown_acknowledge();
	sem_post(&server.stop);
	pthread_join(server.thread, NULL);
}
