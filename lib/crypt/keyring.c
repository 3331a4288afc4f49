#include "crypt/keyring.h"

#include <stdlib.h>

void keyring_forget_passphrase(struct keyring *keyring)
{
	secret_free(keyring->passphrase);
	keyring->passphrase = NULL;
}

void keyring_free(struct keyring *keyring)
{
	keyring_forget_passphrase(keyring);
	while (keyring->count > 0)
		key_free(keyring->keys[--keyring->count]);
	free(keyring->keys);
	keyring->keys = NULL;
}

static struct key *find_in(const struct keyring *keyring, uint64_t id)
{
	for (size_t i = 0; keyring && i < keyring->count; i++)
		if (key_id(keyring->keys[i]) == id)
			return keyring->keys[i];
	return NULL;
}

bool keyring_has(const struct keyring *keyring, uint64_t id)
{
	return find_in(keyring, id) != NULL;
}

/* A job may commit what the server's clients have written. */
struct key *keyring_find(struct env *env, uint64_t id)
{
	struct key *key = find_in(env_here(env)->keyring, id);

	return key ? key : find_in(env->keyring, id);
}

/* A server's threads have envs of their own, and its keyring. */
static struct keyring *own_keyring(struct env *env)
{
	return env_here(env)->keyring ? env_here(env)->keyring : env->keyring;
}

int fail_locked(struct env *env, const char *volume)
{
	return fail_hint(
		env, ERR_NO_KEY,
		"Give its passphrase with --key-file or $MRAID_KEY_FILE, or at a terminal.",
		"volume '%s' is encrypted, and no key was given", volume);
}

/* Takes the key over. */
static int keep(struct env *env, struct keyring *keyring, struct key *key)
{
	if (!vector_make_room(&keyring->keys, keyring->count, sizeof(struct key *))) {
		key_free(key);
		return fail_memory(env);
	}
	keyring->keys[keyring->count++] = key;
	return 0;
}

static int ask(struct env *env, struct keyring *keyring, enum passphrase_purpose purpose,
	       const char *volume)
{
	keyring_forget_passphrase(keyring);
	if (!keyring->ask)
		return fail_locked(env, volume);
	secrets_shield_process(env);
	struct passphrase *passphrase = secret_allocate(sizeof(*passphrase));
	const int err =
		passphrase ? keyring->ask(keyring, &(struct passphrase_request){ purpose, volume },
					  passphrase, &keyring->is_typed)
			   : fail_memory(env);

	if (err)
		secret_free(passphrase);
	else
		keyring->passphrase = passphrase;
	return err;
}

int keyring_unlock(struct env *env, const char *volume, const struct wrapped_key *wrapped)
{
	struct keyring *keyring = own_keyring(env);
	struct key *key = NULL;

	if (!keyring)
		return fail_locked(env, volume);
	if (keyring_has(keyring, wrapped_key_header(wrapped).id))
		return 0;
	int err = keyring->passphrase ? key_open(env, wrapped, keyring->passphrase, &key) : 0;

	if (!err && !key && (!keyring->passphrase || keyring->is_typed) &&
	    !(err = ask(env, keyring, PASSPHRASE_OPENS, volume)))
		err = key_open(env, wrapped, keyring->passphrase, &key);
	if (err || key)
		return err ? err : keep(env, keyring, key);
	return fail_hint(env, ERR_WRONG_KEY,
			 keyring->is_typed ? "Nothing was changed. Type it again."
					   : "Nothing was changed. Check which key file was given; "
					     "spaces in it count.",
			 "the key for volume '%s' is wrong", volume);
}

static struct key_cost cost_of(const struct keyring *keyring)
{
	return keyring->cost.passes ? keyring->cost : KEY_COST_DEFAULT;
}

int keyring_make(struct env *env, const char *volume, enum cipher cipher,
		 struct wrapped_key *wrapped)
{
	struct keyring *keyring = own_keyring(env);
	struct key *key = NULL;

	if (!keyring)
		return fail_locked(env, volume);
	int err = keyring->passphrase ? 0 : ask(env, keyring, PASSPHRASE_IS_NEW, volume);

	if (err || (err = key_generate(env, cipher, &key)) || (err = keep(env, keyring, key)))
		return err;
	return key_lock(env, key, 0, cost_of(keyring), keyring->passphrase, wrapped);
}

int keyring_rewrap(struct env *env, const char *volume, struct wrapped_key *wrapped)
{
	const struct key_header header = wrapped_key_header(wrapped);
	struct keyring *keyring = own_keyring(env);
	int err = keyring_unlock(env, volume, wrapped);

	if (err || (err = ask(env, keyring, PASSPHRASE_REPLACES, volume)))
		return err;
	return key_lock(env, find_in(keyring, header.id), header.changes + 1, cost_of(keyring),
			keyring->passphrase, wrapped);
}
