/* Asking for a passphrase at the terminal, whatever the standard streams are. */
#pragma once

#include "crypt/keyring.h"

/* Fails with ERR_NO_KEY if there is no terminal, or if it `may_ask` not. */
int prompt_passphrase(struct env *env, bool may_ask, const struct passphrase_request *request,
		      struct passphrase *passphrase);
