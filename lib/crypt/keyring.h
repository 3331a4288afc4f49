/* The keys that one command has unlocked, and its way to ask for a passphrase. */
#pragma once

#include "crypt/key.h"

enum passphrase_purpose {
	PASSPHRASE_OPENS,
	/* For a new volume. One that is typed is asked for twice. */
	PASSPHRASE_IS_NEW,
	/* The same, to take the place of another. */
	PASSPHRASE_REPLACES,
};

struct passphrase_request {
	enum passphrase_purpose purpose;
	const char *volume;
};

/* Zeroed but for `ask`, it is ready. */
struct keyring {
	/* Fails with ERR_NO_KEY if there is none to be had. In a job it is a pause. */
	int (*ask)(struct keyring *keyring, const struct passphrase_request *request,
		   struct passphrase *passphrase, bool *is_typed);
	/* Of the keys that it wraps. Zeroed, it is the default. */
	struct key_cost cost;

	struct key **keys;
	size_t count;
	/* The latest, which is tried first: a file may be a pipe, and volumes share passphrases. */
	struct passphrase *passphrase;
	bool is_typed;
};

/* Wipes all that it holds. */
void keyring_free(struct keyring *keyring);
/* Wipes the passphrase, and keeps the keys. */
void keyring_forget_passphrase(struct keyring *keyring);

/* Takes NULL. */
bool keyring_has(const struct keyring *keyring, uint64_t id);
/* Among those of the thread's command, and then of its server. NULL if it is locked. */
struct key *keyring_find(struct env *env, uint64_t id);

/* These three ask, so they come before any work. `volume` is for messages. */
int keyring_unlock(struct env *env, const char *volume, const struct wrapped_key *wrapped);
int keyring_make(struct env *env, const char *volume, enum cipher cipher,
		 struct wrapped_key *wrapped);
/* Unlocks it, and wraps it with another passphrase. */
int keyring_rewrap(struct env *env, const char *volume, struct wrapped_key *wrapped);

int fail_locked(struct env *env, const char *volume);
