#include "crypt/aead.h"

#include <string.h>

int aead_set_key(struct env *env, struct aead *aead, enum cipher cipher,
		 const uint8_t key[KEY_BYTES])
{
	const struct libcrypto *crypto = &aead->crypto;
	EVP_CIPHER *algorithm = crypto->EVP_CIPHER_fetch(NULL, cipher_name(cipher), NULL);

	if (!aead->context)
		aead->context = crypto->EVP_CIPHER_CTX_new();
	const bool is_set =
		algorithm && aead->context &&
		crypto->EVP_CipherInit_ex2(aead->context, algorithm, key, NULL, 1, NULL);

	crypto->EVP_CIPHER_free(algorithm);
	return is_set ? 0 : fail_libcrypto(env, "set up its cipher");
}

void aead_free(struct aead *aead)
{
	if (aead->context)
		aead->crypto.EVP_CIPHER_CTX_free(aead->context);
	aead->context = NULL;
}

/* With NULL for `to` it encrypts in place, and otherwise it decrypts. */
static bool transform(struct aead *aead, const struct aead_message *message, uint8_t *to)
{
	const struct libcrypto *crypto = &aead->crypto;
	int length;
	bool is_well =
		crypto->EVP_CipherInit_ex2(aead->context, NULL, NULL, message->nonce, !to, NULL) &&
		crypto->EVP_CipherUpdate(aead->context, NULL, &length, message->header,
					 (int)message->header_bytes);

	for (unsigned i = 0; is_well && i < message->piece_count; i++) {
		const struct iovec piece = message->pieces[i];

		is_well = crypto->EVP_CipherUpdate(aead->context, to ? to : piece.iov_base, &length,
						   piece.iov_base, (int)piece.iov_len) &&
			  (size_t)length == piece.iov_len;
		to = to ? to + piece.iov_len : NULL;
	}
	return is_well;
}

/* Neither cipher has any bytes left to give. */
static bool finish(struct aead *aead)
{
	uint8_t nothing[TAG_BYTES];
	int length;

	return aead->crypto.EVP_CipherFinal_ex(aead->context, nothing, &length) > 0;
}

int aead_encrypt(struct env *env, struct aead *aead, const struct aead_message *message,
		 uint8_t tag[TAG_BYTES])
{
	if (transform(aead, message, NULL) && finish(aead) &&
	    aead->crypto.EVP_CIPHER_CTX_ctrl(aead->context, EVP_CTRL_AEAD_GET_TAG, TAG_BYTES, tag) >
		    0)
		return 0;
	return fail_libcrypto(env, "encrypt");
}

int aead_decrypt(struct env *env, struct aead *aead, const struct aead_message *message,
		 const uint8_t tag[TAG_BYTES], uint8_t *plain, bool *is_authentic)
{
	uint8_t expected[TAG_BYTES];

	memcpy(expected, tag, sizeof(expected));
	*is_authentic = false;
	if (!transform(aead, message, plain) ||
	    aead->crypto.EVP_CIPHER_CTX_ctrl(aead->context, EVP_CTRL_AEAD_SET_TAG, TAG_BYTES,
					     expected) <= 0)
		return fail_libcrypto(env, "decrypt");
	*is_authentic = finish(aead);
	return 0;
}
