#include "crypt/key.h"

#include <stdlib.h>

#include "crypt/aead.h"

#define DERIVATION_LABEL "mraid stripe key"
#define HEADER_BYTES 25U
/* Random nonces are safe for 2^32 messages, so a writer changes its salt well before that. */
#define STRIPES_PER_SALT (UINT64_C(1) << 28)

struct key {
	uint64_t id;
	enum cipher cipher;
	uint8_t master[KEY_BYTES];
	struct libcrypto crypto;
	/* Of this writer. */
	uint8_t salt[SALT_BYTES];
	atomic_uint_fast64_t stripes_encrypted;
};

struct stripe_cipher {
	struct aead aead;
	/* What its key was derived from. The id is 0 while it has none. */
	uint64_t key_id;
	uint8_t salt[SALT_BYTES];
};

/* Free it either way. */
static int key_allocate(struct env *env, uint64_t id, enum cipher cipher, struct key **key)
{
	*key = secret_allocate(sizeof(**key));
	if (!*key)
		return fail_memory(env);
	(*key)->id = id;
	(*key)->cipher = cipher;
	const int err = libcrypto_load(env, &(*key)->crypto);

	return err ? err : secret_random(env, (*key)->salt, SALT_BYTES);
}

static int keep_if(bool is_kept, struct key **key, int err)
{
	if (err || !is_kept) {
		key_free(*key);
		*key = NULL;
	}
	return err;
}

int key_generate(struct env *env, enum cipher cipher, struct key **key)
{
	uint64_t id = 0;
	int err = secret_random(env, &id, sizeof(id));

	*key = NULL;
	if (!err && !(err = key_allocate(env, id | 1, cipher, key)))
		err = secret_random(env, (*key)->master, KEY_BYTES);
	return keep_if(true, key, err);
}

int key_open(struct env *env, const struct wrapped_key *wrapped,
	     const struct passphrase *passphrase, struct key **key)
{
	const struct key_header header = wrapped_key_header(wrapped);
	int err = key_allocate(env, header.id, header.cipher, key);
	bool fits = false;

	if (!err)
		err = key_unwrap(env, wrapped, passphrase, (*key)->master, &fits);
	return keep_if(fits, key, err);
}

int key_lock(struct env *env, const struct key *key, uint64_t changes, struct key_cost cost,
	     const struct passphrase *passphrase, struct wrapped_key *wrapped)
{
	const struct key_header header = { key->id, changes, key->cipher, cost };

	return key_wrap(env, &header, key->master, passphrase, wrapped);
}

void key_free(struct key *key)
{
	secret_free(key);
}

uint64_t key_id(const struct key *key)
{
	return key->id;
}

/* OpenSSL only reads what these point at. */
static OSSL_PARAM parameter(const char *name, unsigned type, const void *data, size_t size)
{
	return (OSSL_PARAM){ name, type, (void *)data, size, OSSL_PARAM_UNMODIFIED };
}

static int derive(struct env *env, const struct key *key, const uint8_t *salt, uint8_t *derived)
{
	const struct libcrypto *crypto = &key->crypto;
	const OSSL_PARAM parameters[] = {
		parameter(OSSL_KDF_PARAM_DIGEST, OSSL_PARAM_UTF8_STRING, "SHA256",
			  strlen("SHA256")),
		parameter(OSSL_KDF_PARAM_KEY, OSSL_PARAM_OCTET_STRING, key->master, KEY_BYTES),
		parameter(OSSL_KDF_PARAM_SALT, OSSL_PARAM_OCTET_STRING, salt, SALT_BYTES),
		parameter(OSSL_KDF_PARAM_INFO, OSSL_PARAM_OCTET_STRING, DERIVATION_LABEL,
			  strlen(DERIVATION_LABEL)),
		{ 0 },
	};
	EVP_KDF *kdf = crypto->EVP_KDF_fetch(NULL, "HKDF", NULL);
	EVP_KDF_CTX *context = kdf ? crypto->EVP_KDF_CTX_new(kdf) : NULL;
	const bool is_derived =
		context && crypto->EVP_KDF_derive(context, derived, KEY_BYTES, parameters) > 0;

	crypto->EVP_KDF_CTX_free(context);
	crypto->EVP_KDF_free(kdf);
	return is_derived ? 0 : fail_libcrypto(env, "derive a key");
}

static int prepare(struct env *env, struct stripe_cipher **cipher, const struct key *key,
		   const uint8_t *salt)
{
	if (*cipher && (*cipher)->key_id == key->id &&
	    memcmp((*cipher)->salt, salt, SALT_BYTES) == 0)
		return 0;
	SCOPED_SECRET uint8_t *derived = secret_allocate(KEY_BYTES);

	if (!derived || (!*cipher && !(*cipher = calloc(1, sizeof(**cipher)))))
		return fail_memory(env);
	(*cipher)->aead.crypto = key->crypto;
	int err = derive(env, key, salt, derived);

	if (!err)
		err = aead_set_key(env, &(*cipher)->aead, key->cipher, derived);
	(*cipher)->key_id = err ? 0 : key->id;
	memcpy((*cipher)->salt, salt, SALT_BYTES);
	return err;
}

static struct aead_message describe(const struct stripe_message *message,
				    const struct envelope *envelope, uint8_t header[HEADER_BYTES])
{
	struct encoder out = encoder_of(header, HEADER_BYTES);

	put_u64(&out, message->stripe);
	put_u32(&out, message->stripe_bytes);
	put_u32(&out, envelope->length);
	put_u64(&out, envelope->stamp);
	put_u8(&out, message->is_compressed);
	return (struct aead_message){ envelope->nonce, header, HEADER_BYTES, message->pieces,
				      message->piece_count };
}

/* Nothing in a pool may go into a nonce: aborts, forced branches and copied pools repeat it all. */
static int fill_envelope(struct env *env, struct key *key, struct envelope *envelope)
{
	const uint64_t round = atomic_fetch_add(&key->stripes_encrypted, 1) / STRIPES_PER_SALT;
	uint8_t drawn[NONCE_BYTES + sizeof(envelope->stamp)];
	const int err = secret_random(env, drawn, sizeof(drawn));

	memcpy(envelope->salt, key->salt, SALT_BYTES);
	store_u64(envelope->salt, load_u64(key->salt) + round);
	memcpy(envelope->nonce, drawn, NONCE_BYTES);
	if (!err && envelope->stamp == 0)
		envelope->stamp = load_u64(drawn + NONCE_BYTES) | 1;
	return err;
}

int stripe_encrypt(struct env *env, struct stripe_cipher **cipher, struct key *key,
		   const struct stripe_message *message, struct envelope *envelope)
{
	uint8_t header[HEADER_BYTES];
	int err = fill_envelope(env, key, envelope);

	if (err || (err = prepare(env, cipher, key, envelope->salt)))
		return err;
	const struct aead_message described = describe(message, envelope, header);

	return aead_encrypt(env, &(*cipher)->aead, &described, envelope->tag);
}

int stripe_decrypt(struct env *env, struct stripe_cipher **cipher, const struct key *key,
		   const struct stripe_message *message, const struct envelope *envelope,
		   uint8_t *plain, bool *is_authentic)
{
	uint8_t header[HEADER_BYTES];
	const struct aead_message described = describe(message, envelope, header);
	const int err = prepare(env, cipher, key, envelope->salt);

	*is_authentic = false;
	return err ? err
		   : aead_decrypt(env, &(*cipher)->aead, &described, envelope->tag, plain,
				  is_authentic);
}

void stripe_cipher_free(struct stripe_cipher **cipher)
{
	if (*cipher)
		aead_free(&(*cipher)->aead);
	free(*cipher);
	*cipher = NULL;
}
