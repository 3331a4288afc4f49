/* Where a command gets passphrases: a key file, the terminal, or in a job its caller. */
#pragma once

#include "cli/options.h"
#include "crypt/keyring.h"

#define KEY_FILE_VARIABLE "MRAID_KEY_FILE"

/* Of one command line. */
struct command_keyring {
	struct keyring keyring;
	struct env *env;
	const struct options *options;
	struct keyring *outer;
};

/* Until the end, it is the env's. */
void command_keyring_begin(struct command_keyring *keys, struct env *env,
			   const struct options *options);
/* Wipes all that it held. */
void command_keyring_end(struct command_keyring *keys);

/* In this process. `path` is the key file that the command line names, or NULL. */
int passphrase_obtain(struct env *env, const struct options *options, const char *path,
		      const struct passphrase_request *request, struct passphrase *passphrase,
		      bool *is_typed);
