#include "control/forward.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/pools.h"
#include "control/files.h"
#include "control/request.h"
#include "control/socket.h"

#define POLL_MS 100

struct call {
	struct cli *cli;
	struct control control;
	struct run_request request;
	/* The request's pools, made absolute. */
	struct words pools;
	struct caller_files files;
	/* False where the server ended without reading the request, which then runs here. */
	bool is_taken;
	int status;
	/* Of a batch. */
	struct error error;
};

static int try_server(struct call *call, const char *directory, bool must_be_ours)
{
	struct control *control = &call->control;
	const int err = control->fd < 0 ? control_connect(call->cli->env, directory, control) : 0;

	if (control->is_read_only || (must_be_ours && control->uid != geteuid()))
		control_close(control);
	return err;
}

static int try_given_pools(struct call *call, size_t count)
{
	int err = 0;

	for (size_t i = 0; !err && i < count; i++)
		err = try_server(call, call->cli->options.pools[i], false);
	return err;
}

/* There, the peer's clients go on being served. Its server must be able to open our pool. */
static void try_peers(struct call *call, const struct args *args)
{
	struct env *env = call->cli->env;
	const struct observer observer = env->observer;
	struct locations peers = { 0 };

	for (const struct arg *arg = args->items; arg < args->items + args->count; arg++)
		if (call->control.fd < 0 && arg->param->kind == VALUE_POOL &&
		    strcmp(arg->param->name, "--pool") != 0)
			try_server(call, arg->text, true);
	/* What is wrong with the list is said by whoever comes to need it. */
	env->observer.warning = NULL;
	list_read(env, call->cli->options.pools[0], PEERS_FILE, &peers);
	env->observer = observer;
	for (size_t i = 0; call->control.fd < 0 && i < peers.count; i++)
		try_server(call, peers.items[i], true);
	locations_free(&peers);
}

static int add_files(struct call *call, const struct args *args)
{
	int err = 0;

	for (size_t i = 0; !err && i < args->count; i++)
		if (args->items[i].param->kind == VALUE_FILE ||
		    args->items[i].param->kind == VALUE_DIRECTORY)
			err = words_add(call->cli->env, &call->request.files, args->items[i].text);
	return err;
}

/* The file tells without the change that umask(2) would make, which other threads could see. */
static uint32_t current_umask(void)
{
	FILE *status = fopen("/proc/self/status", "re");
	unsigned long mask = S_IWGRP | S_IWOTH;
	char line[128];

	while (status && fgets(line, sizeof(line), status))
		if (strncmp(line, "Umask:", strlen("Umask:")) == 0)
			mask = strtoul(line + strlen("Umask:"), NULL, 8);
	if (status)
		(void)fclose(status);
	return (uint32_t)mask & ACCESSPERMS;
}

static int describe_caller(struct call *call)
{
	struct options *options = &call->request.options;
	int err = 0;

	*options = call->cli->options;
	call->request.terminal = call->cli->terminal;
	call->request.terminal.zone.offset_s =
		zone_offset_s(call->cli->terminal.zone, env_wall_ms(call->cli->env));
	call->request.umask = current_umask();
	for (size_t i = 0; !err && i < options->pool_count; i++) {
		SCOPED_FREE char *absolute = realpath(options->pools[i], NULL);

		err = words_add(call->cli->env, &call->pools,
				absolute ? absolute : options->pools[i]);
		options->pools[i] = err ? "" : call->pools.items[i];
	}
	return err;
}

static void await_server(const struct call *call)
{
	struct pollfd input = { .fd = call->control.fd, .events = POLLIN };

	do {
		/* The job ends in good order, and says how far it came. */
		if (call->cli->env->stop)
			shutdown(input.fd, SHUT_WR);
	} while (poll(&input, 1, POLL_MS) <= 0);
}

/* Only a socket that is closed with bytes unread resets its peer. */
static bool has_left_request_unread(const struct call *call)
{
	uint8_t first;

	await_server(call);
	return recv(call->control.fd, &first, 1, MSG_PEEK | MSG_DONTWAIT) < 0 &&
	       errno == ECONNRESET;
}

static int hand_over(struct call *call, struct message *message)
{
	errno = 0;
	if (message_send(call->control.fd, message))
		call->is_taken = !has_left_request_unread(call);
	else if (errno != EPIPE && errno != ECONNRESET)
		return fail_hint(call->cli->env, ERR_TRY_AGAIN, "Repeat it.",
				 "cannot hand the command to the pool's server");
	return 0;
}

static int converse(struct call *call)
{
	struct env *env = call->cli->env;
	const int fd = call->control.fd;
	struct message message = { .kind = MESSAGE_CONFIRM };

	while (message.kind != MESSAGE_EXIT && message.kind != MESSAGE_FAILED &&
	       message.kind != MESSAGE_NONE) {
		message_free(&message);
		await_server(call);
		message_receive(fd, &message);
		if (message.kind >= MESSAGE_OPEN_INPUT && message.kind <= MESSAGE_CONFIRM)
			files_answer(&call->files, fd, &message);
	}
	const enum message_kind kind = message.kind;

	call->status = kind == MESSAGE_EXIT ? (int)message_take_count(&message, UINT8_MAX) : -1;
	call->error = message_take_error(&message);
	message_free(&message);
	if (kind == MESSAGE_NONE)
		return fail_hint(env, ERR_TRY_AGAIN,
				 "Repeat it. Work that can resume goes on from its last commit.",
				 "the pool's server ended before the command did");
	if (kind == MESSAGE_FAILED)
		env_restore_error(env, &call->error);
	return kind == MESSAGE_FAILED ? never_zero((int)call->error.code) : 0;
}

static void copy_to_stream(int fd, FILE *stream)
{
	char block[BUFSIZ];
	ssize_t got;

	for (off_t at = 0; (got = pread(fd, block, sizeof(block), at)) > 0; at += got)
		(void)fwrite(block, 1, (size_t)got, stream);
}

/* A command that runs another may have it print to memory, which has no descriptor. */
static int send_and_wait(struct call *call, struct message *message)
{
	struct cli *cli = call->cli;
	const int spool = fileno(cli->stream) < 0 ? memfd_create("output", MFD_CLOEXEC) : -1;
	int directory = open(".", O_PATH | O_DIRECTORY | O_CLOEXEC);
	int err = out_flush(cli->out);

	if (directory < 0)
		directory = open("/proc", O_PATH | O_DIRECTORY | O_CLOEXEC);
	message_add_fd(message, spool < 0 ? fileno(cli->stream) : spool);
	message_add_fd(message, fileno(cli->errors));
	message_add_fd(message, directory);
	if (!err)
		err = hand_over(call, message);
	message_free(message);
	if (directory >= 0)
		close(directory);
	if (call->is_taken)
		err = converse(call);
	if (spool >= 0) {
		copy_to_stream(spool, cli->stream);
		close(spool);
	}
	return err;
}

static void call_begin(struct cli *cli, struct call *call)
{
	*call = (struct call){ .cli = cli,
			       .control.fd = -1,
			       .files = { .env = cli->env,
					  .options = &cli->options,
					  .named = &call->request.files,
					  .output.fd = -1 },
			       .status = -1 };
}

static int call_end(struct call *call, int err)
{
	output_close(&call->files.output);
	feed_close(&call->files.feed);
	control_close(&call->control);
	request_free(&call->request);
	words_free(&call->pools);
	return err;
}

static bool reaches_peers(const struct command_path *path)
{
	for (size_t i = 0; i < path->depth; i++)
		if (path->steps[i]->reaches_peers)
			return true;
	return false;
}

/* A member is reclaimed as the pool opens, so the pool is borrowed for just that long. */
static int reclaim_members(struct call *call, const struct command *command)
{
	struct cli *cli = call->cli;
	const int err = cli->hooks.open(cli, command);

	return err ? err : cli->hooks.close(cli, command, 0);
}

int forward_command(struct cli *cli, const struct args *args, const char *const *line,
		    size_t word_count, int *status)
{
	const struct command *command = path_end(&args->path);
	struct message message = { .kind = MESSAGE_RUN };
	struct call call;

	*status = -1;
	if (command->needs < NEEDS_WRITE_IF_ABLE || command->opens_anew || cli->options.repairs ||
	    cli->options.dry_run || cli->pools)
		return 0;
	call_begin(cli, &call);
	int err = try_given_pools(&call, command->several_pools ? cli->options.pool_count : 1);

	if (!err && call.control.fd >= 0 && !cli->options.read_only && cli_reclaims(cli, command))
		err = reclaim_members(&call, command);
	if (!err && call.control.fd < 0 && !cli->options.read_only && reaches_peers(&args->path))
		try_peers(&call, args);
	if (err || call.control.fd < 0)
		return call_end(&call, err);
	call.files.are_outputs = command->writes_file;
	err = describe_caller(&call);
	if (!err)
		err = add_files(&call, args);
	for (size_t i = 0; !err && i < word_count; i++)
		err = words_add(cli->env, &call.request.line, line[i]);
	if (!err) {
		request_put(&message, &call.request);
		err = send_and_wait(&call, &message);
	}
	*status = call.status;
	return call_end(&call, err);
}

static int add_files_of_batch(struct call *call, const struct line_batch *batch)
{
	int err = 0;

	for (size_t i = 0; !err && i < batch->count; i++) {
		struct line line = { 0 };

		err = line_parse(call->cli->env, call->cli->root, batch->lines[i].text, &line);
		if (!err)
			err = add_files(call, &line.args);
		line_free(&line);
	}
	return err;
}

int forward_batch(struct cli *cli, const struct line_batch *batch, const struct options *options,
		  bool *is_forwarded)
{
	struct message message = { .kind = MESSAGE_RUN_BATCH };
	struct call call;

	call_begin(cli, &call);
	int err = try_given_pools(&call, cli->options.pool_count);

	*is_forwarded = call.control.fd >= 0;
	if (err || !*is_forwarded)
		return call_end(&call, err);
	err = describe_caller(&call);
	if (!err)
		err = add_files_of_batch(&call, batch);
	if (!err)
		err = words_split(cli->env, "mraid commit", &call.request.line);
	if (!err) {
		request_put(&message, &call.request);
		request_put_batch(&message, batch, options);
		err = send_and_wait(&call, &message);
	}
	*is_forwarded = err || call.is_taken;
	if (!err && call.is_taken && call.status != STATUS_DONE) {
		env_restore_error(cli->env, &call.error);
		err = (int)call.error.code;
	}
	return call_end(&call, err);
}
