#include "cli/passphrases.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/files.h"
#include "cli/prompt.h"

static bool is_standard_input(int fd)
{
	struct stat own;
	struct stat input;

	return fstat(fd, &own) == 0 && fstat(STDIN_FILENO, &input) == 0 &&
	       own.st_dev == input.st_dev && own.st_ino == input.st_ino;
}

static int read_key_file(struct env *env, const struct options *options, const char *path,
			 struct passphrase *passphrase)
{
	const int fd = path_is_stdin(path) ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
					   : open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
	char name[PATH_MAX + 16];

	if (fd < 0)
		return fail_hint(env, ERR_NO_KEY, "Nothing was changed.",
				 "cannot open the key file %s: %s", path, strerror(errno));
	format_text(name, sizeof(name), "the key file %s", path);
	const int err = options->reads_standard_input && is_standard_input(fd)
				? fail_hint(env, ERR_USAGE, "Give the passphrase in a file.",
					    "standard input cannot be both the data and the key")
				: passphrase_from_file(env, name, fd, passphrase);

	close(fd);
	return err;
}

int passphrase_obtain(struct env *env, const struct options *options, const char *path,
		      const struct passphrase_request *request, struct passphrase *passphrase,
		      bool *is_typed)
{
	if (!path && request->purpose != PASSPHRASE_REPLACES)
		path = options->key_file ? options->key_file : getenv(KEY_FILE_VARIABLE);
	*is_typed = !path || !*path;
	return *is_typed ? prompt_passphrase(env, !options->is_unattended, request, passphrase)
			 : read_key_file(env, options, path, passphrase);
}

static int ask(struct keyring *keyring, const struct passphrase_request *request,
	       struct passphrase *passphrase, bool *is_typed)
{
	const struct command_keyring *keys = CONTAINER_OF(keyring, struct command_keyring, keyring);
	const struct options *options = keys->options;
	const char *path =
		request->purpose == PASSPHRASE_REPLACES ? options->new_key_file : options->key_file;
	struct caller *caller = keys->env->caller;

	return caller ? caller->ask_passphrase(caller, path, request, passphrase, is_typed)
		      : passphrase_obtain(keys->env, options, path, request, passphrase, is_typed);
}

void command_keyring_begin(struct command_keyring *keys, struct env *env,
			   const struct options *options)
{
	*keys = (struct command_keyring){
		.keyring.ask = ask, .env = env, .options = options, .outer = env->keyring
	};
	if (keys->outer)
		keys->keyring.cost = keys->outer->cost;
	env->keyring = &keys->keyring;
}

void command_keyring_end(struct command_keyring *keys)
{
	keys->env->keyring = keys->outer;
	keyring_free(&keys->keyring);
}
