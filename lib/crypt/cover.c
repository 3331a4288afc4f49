#include "crypt/cover.h"

#include "base/bytes.h"
#include "crypt/aead.h"

#define TAG_OFFSET (NONCE_BYTES + WRAPPED_KEY_BYTES)

static int prepare(struct env *env, const uint8_t cover[KEY_BYTES], struct aead *aead)
{
	const int err = libcrypto_load(env, &aead->crypto);

	return err ? err : aead_set_key(env, aead, CIPHER_AES_256_GCM, cover);
}

int key_cover(struct env *env, const uint8_t cover[KEY_BYTES], uint64_t tree,
	      const struct wrapped_key *wrapped, uint8_t covered[COVERED_KEY_BYTES])
{
	uint8_t header[sizeof(tree)];
	const struct iovec piece = { covered + NONCE_BYTES, WRAPPED_KEY_BYTES };
	const struct aead_message message = { covered, header, sizeof(header), &piece, 1 };
	struct aead aead = { 0 };
	int err = secret_random(env, covered, NONCE_BYTES);

	store_u64(header, tree);
	memcpy(piece.iov_base, wrapped->bytes, piece.iov_len);
	if (!err && !(err = prepare(env, cover, &aead)))
		err = aead_encrypt(env, &aead, &message, covered + TAG_OFFSET);
	aead_free(&aead);
	return err;
}

int key_uncover(struct env *env, const uint8_t cover[KEY_BYTES], uint64_t tree,
		const uint8_t covered[COVERED_KEY_BYTES], struct wrapped_key *wrapped, bool *fits)
{
	uint8_t header[sizeof(tree)];
	const struct iovec piece = { wrapped->bytes, WRAPPED_KEY_BYTES };
	const struct aead_message message = { covered, header, sizeof(header), &piece, 1 };
	struct aead aead = { 0 };
	int err = prepare(env, cover, &aead);

	store_u64(header, tree);
	memcpy(piece.iov_base, covered + NONCE_BYTES, piece.iov_len);
	*fits = false;
	if (!err)
		err = aead_decrypt(env, &aead, &message, covered + TAG_OFFSET, wrapped->bytes,
				   fits);
	aead_free(&aead);
	return err;
}
