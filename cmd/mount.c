#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <stdlib.h>

#include "commands.h"
#include "common/gaps.h"
#include "common/pools.h"
#include "fuse/requests.h"
#include "volume/encryption.h"

/* A signal that comes just before a wait is noticed after this long. */
#define POLL_MS 500
/* After so long with no request it lets go of the drives, which may be wanted elsewhere. */
#define IDLE_US (5 * US_PER_S)

static bool is_within(const char *path, const char *folder)
{
	const size_t length = strcmp(folder, "/") == 0 ? 0 : strlen(folder);

	return strncmp(path, folder, length) == 0 && (path[length] == '/' || path[length] == '\0');
}

/* The mount would wait for itself, when it next opened the pool. */
static int check_apart(struct store *store, const char *folder)
{
	bool overlaps = is_within(store->directory, folder) || is_within(folder, store->directory);
	char location[PATH_MAX];

	for (uint16_t i = 0; !overlaps && i < store->array->count; i++) {
		SCOPED_FREE char *real =
			realpath(store_drive_location(store, i, location, sizeof(location)), NULL);

		overlaps = real && (is_within(real, folder) || is_within(location, folder));
	}
	if (!overlaps)
		return 0;
	return fail_hint(store->env, ERR_REFUSED, "Give an empty folder somewhere else.",
			 "cannot mount on %s: the pool's own files are there", folder);
}

static int find_folder(struct cli *cli, const char *given, char **folder)
{
	struct stat status;

	*folder = realpath(given, NULL);
	const int number = !*folder || stat(*folder, &status) != 0 ? errno
			   : S_ISDIR(status.st_mode)		   ? 0
								   : ENOTDIR;

	if (*folder && !number)
		return check_apart(cli_store(cli), *folder);
	const int err = fail_errno(cli->env, number, "cannot mount on %s", given);

	env_hint(cli->env, number == ENOTCONN ? "An earlier mount was killed. Clear it with "
						"`fusermount3 -u`, and repeat."
					      : "Give a folder that exists.");
	return err;
}

static int warn_of_volumes(struct cli *cli)
{
	struct env *env = cli->env;
	int err = 0;

	for (struct volume *volume = NULL;
	     !err && volume_next(cli_pool(cli), &volume) == 0 && volume;) {
		if (!names_can_show(volume->name))
			env_warn(env, "volume '%s' cannot be shown until it is renamed",
				 volume->name);
		else if (volume_is_encrypted(volume) && !keyring_has(env->keyring, volume->key_id))
			env_warn(env, "volume '%s' stays locked, for want of its passphrase",
				 volume->name);
		else
			err = warn_of_gaps(cli, volume, (struct range){ 0, volume->size_bytes });
	}
	return err;
}

/* Volumes may have different passphrases, so one that opens any of them is not wrong. */
static int unlock_volumes(struct cli *cli)
{
	struct pool *pool = cli_pool(cli);
	struct error refusal = { 0 };
	bool has_opened = false;
	bool has_plain = false;

	for (struct volume *volume = NULL; volume_next(pool, &volume) == 0 && volume;) {
		const int err = volume_unlock(pool, volume);

		if (err && err != ERR_NO_KEY && err != ERR_WRONG_KEY && err != ERR_LOST)
			return err;
		if (err)
			refusal = env_error(cli->env);
		has_plain |= !volume_is_encrypted(volume);
		has_opened |= volume_is_encrypted(volume) && !err;
	}
	keyring_forget_passphrase(cli->env->keyring);
	if (!refusal.code || has_opened ||
	    (has_plain && refusal.code != ERR_WRONG_KEY && !cli->options.key_file))
		return 0;
	env_restore_error(cli->env, &refusal);
	return (int)refusal.code;
}

static int answer_requests(struct responder *responder, struct fuse_session *session)
{
	const struct libfuse *lib = &responder->lib;
	struct env *env = responder->window.env;
	struct pollfd kernel = { .fd = lib->fuse_session_fd(session), .events = POLLIN };
	struct fuse_buf request = { 0 };
	uint64_t idle_us = env_now_us(env) + IDLE_US;
	int result = 0;

	while (!env->stop && !lib->fuse_session_exited(session) &&
	       (result >= 0 || result == -EINTR)) {
		if (poll(&kernel, 1, POLL_MS) > 0 &&
		    (result = lib->fuse_session_receive_buf(session, &request)) > 0) {
			responder_answer(responder, session, &request);
			idle_us = env_now_us(env) + IDLE_US;
		} else if (responder->window.pool && env_now_us(env) >= idle_us) {
			window_close(&responder->window);
			read_ahead_free(&responder->ahead);
		}
	}
	free(request.mem);
	return result >= 0 || result == -EINTR ? 0
					       : fail_errno(env, -result, "cannot read from FUSE");
}

static int announce(struct cli *cli, const struct pool *pool, const char *folder)
{
	out_set(cli->out, "pool", cell_text(pool_name(pool)));
	out_set(cli->out, "folder", cell_text(folder));
	out_say(cli->out, "Mounted pool %s on %s, read-only. Press Ctrl-C to unmount it.",
		pool_name(pool), folder);
	return out_emit(cli->out);
}

/* Without default_permissions, the user who mounts can read every file, as `extract` can. */
static int run_session(struct cli *cli, struct responder *responder, const char *folder)
{
	const struct libfuse *lib = &responder->lib;
	char *words[] = { "mraid", "-o", "ro,nosuid,nodev,fsname=mraid,subtype=mraid" };
	struct fuse_args options = FUSE_ARGS_INIT(ARRAY_SIZE(words), words);
	struct fuse_session *session = lib->fuse_session_new(&options, &responder_operations,
							     sizeof(responder_operations), NULL);

	lib->fuse_opt_free_args(&options);
	if (!session)
		return fail_memory(cli->env);
	const bool is_mounted = lib->fuse_session_mount(session, folder) == 0;
	int err =
		is_mounted
			? announce(cli, responder->window.pool, folder)
			: fail_hint(cli->env, ERR_IO,
				    "Mounting needs /dev/fuse, a folder that you may write to, and "
				    "fusermount3, from Debian's package fuse3.",
				    "cannot mount on %s", folder);

	if (!err)
		err = answer_requests(responder, session);
	if (is_mounted)
		lib->fuse_session_unmount(session);
	lib->fuse_session_destroy(session);
	return err;
}

static int run(struct cli *cli, const struct args *args)
{
	SCOPED_FREE char *folder = NULL;
	struct responder responder = { 0 };
	int err = find_folder(cli, args_text(args, "FOLDER", ""), &folder);

	if (err || (err = libfuse_load(cli->env, &responder.lib)) || (err = unlock_volumes(cli)) ||
	    (err = warn_of_volumes(cli)))
		return err;
	err = window_init(&responder.window, cli_host(cli));
	cli->pools->count = 0;
	names_init(&responder.names, &responder.window);
	if (!err)
		err = run_session(cli, &responder, folder);
	responder_close_folders(&responder);
	read_ahead_free(&responder.ahead);
	names_destroy(&responder.names);
	window_destroy(&responder.window);
	return err;
}

static const struct param params[] = {
	{ "FOLDER", VALUE_DIRECTORY, "where the volumes are to appear", .required = true },
};

const struct command mount_command = {
	.name = "mount",
	.summary = "show the volumes and snapshots in a folder, read-only",
	.description =
		"A volume that was imported from a folder appears as a folder, and any other as "
		"one file. Snapshots are in .snapshots/VOLUME. Data that is lost gives an I/O "
		"error.\n"
		"It runs until Ctrl-C, SIGTERM or `fusermount3 -u FOLDER`. It takes no lock, so "
		"other commands and a server go on beside it, and their changes appear. A file "
		"that is open keeps its content, or gives the error \"Stale file handle\".",
	.example = "mraid -p tank mount /mnt/tank",
	.topic = TOPIC_DATA,
	PARAMS(params),
	.needs = NEEDS_LOOK,
	.run = run,
};
