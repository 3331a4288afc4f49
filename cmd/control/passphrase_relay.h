/* A job's caller gets the passphrase, and hands it over in a pipe: a message could be swapped out.
 */
#pragma once

#include "cli/passphrases.h"
#include "cli/words.h"
#include "control/message.h"

/* In the job. */
void passphrase_put_request(struct message *question, const char *path,
			    const struct passphrase_request *request);
int passphrase_take_reply(struct env *env, struct message *reply, struct passphrase *passphrase,
			  bool *is_typed);

/* In the caller, which opens only files that are `named`. It closes `*fd` once it has answered. */
int passphrase_answer(struct env *env, const struct options *options, const struct words *named,
		      struct message *question, struct message *answer, int *fd);
