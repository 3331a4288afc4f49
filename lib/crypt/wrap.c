#include "crypt/wrap.h"

#include <argon2.h>
#include <sys/mman.h>

#include "base/bytes.h"
#include "base/library.h"
#include "crypt/aead.h"

#define SALT_OFFSET 24U
#define NONCE_OFFSET (SALT_OFFSET + SALT_BYTES)
#define MASTER_OFFSET (NONCE_OFFSET + NONCE_BYTES)
#define TAG_OFFSET (MASTER_OFFSET + KEY_BYTES)
_Static_assert(TAG_OFFSET + TAG_BYTES == WRAPPED_KEY_BYTES, "the fields fill a wrapped key");

struct libargon2 {
	__typeof__(argon2id_ctx) *argon2id_ctx;
};

static const struct library_call argon2_call = { "argon2id_ctx", 0 };
static const struct library argon2_library = { "libargon2.so.1", &argon2_call, 1 };

struct key_header wrapped_key_header(const struct wrapped_key *wrapped)
{
	const uint8_t *bytes = wrapped->bytes;

	return (struct key_header){ .id = load_u64(bytes),
				    .changes = load_u64(bytes + 8),
				    .cipher = (enum cipher)bytes[16],
				    .cost = { .lanes = bytes[17],
					      .passes = bytes[18],
					      .memory_kib = load_u32(bytes + 20) } };
}

static void encode_header(const struct key_header *header, struct wrapped_key *wrapped)
{
	struct encoder out = encoder_of(wrapped->bytes, sizeof(wrapped->bytes));

	put_u64(&out, header->id);
	put_u64(&out, header->changes);
	put_u8(&out, (uint8_t)header->cipher);
	put_u8(&out, header->cost.lanes);
	put_u8(&out, header->cost.passes);
	put_padding(&out, 1);
	put_u32(&out, header->cost.memory_kib);
}

bool wrapped_key_is_possible(const struct wrapped_key *wrapped)
{
	const struct key_header header = wrapped_key_header(wrapped);
	const struct key_cost cost = header.cost;

	return header.id != 0 && cipher_name(header.cipher) && cost.lanes >= 1 &&
	       cost.lanes <= KEY_LANES_MAX && cost.passes >= 1 && cost.passes <= KEY_PASSES_MAX &&
	       cost.memory_kib >= 2 * ARGON2_SYNC_POINTS * cost.lanes &&
	       cost.memory_kib <= KEY_MEMORY_KIB_MAX;
}

/* Few users may lock this much. It is in use for a moment, and the library wipes it. */
static int map_blocks(uint8_t **memory, size_t size)
{
	void *mapped = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	*memory = mapped == MAP_FAILED ? NULL : mapped;
	if (!*memory)
		return ARGON2_MEMORY_ALLOCATION_ERROR;
	madvise(mapped, size, MADV_HUGEPAGE);
	(void)mlock(mapped, size);
	return ARGON2_OK;
}

static void unmap_blocks(uint8_t *memory, size_t size)
{
	munmap(memory, size);
}

static int stretch(struct env *env, const struct wrapped_key *wrapped,
		   const struct passphrase *passphrase, uint8_t key[KEY_BYTES])
{
	const struct key_cost cost = wrapped_key_header(wrapped).cost;
	/* Without the flags that clear them, it only reads these two. */
	argon2_context context = { .outlen = KEY_BYTES,
				   .pwd = (uint8_t *)passphrase->digest,
				   .pwdlen = sizeof(passphrase->digest),
				   .salt = (uint8_t *)wrapped->bytes + SALT_OFFSET,
				   .saltlen = SALT_BYTES,
				   .t_cost = cost.passes,
				   .m_cost = cost.memory_kib,
				   .lanes = cost.lanes,
				   .threads = cost.lanes,
				   .version = ARGON2_VERSION_13,
				   .allocate_cbk = map_blocks,
				   .free_cbk = unmap_blocks };
	struct libargon2 argon2;
	char why[256];

	if (!library_load(&argon2_library, &argon2, why, sizeof(why)))
		return fail_hint(env, ERR_NOT_FOUND,
				 "Encryption needs Argon2, from the package libargon2-1.", "%s",
				 why);
	context.out = key;
	const bool is_loose = turns_loosen(env->turns);
	const int result = argon2.argon2id_ctx(&context);

	turns_tighten(env->turns, is_loose);
	return result == ARGON2_OK
		       ? 0
		       : fail(env, ERR_NO_MEMORY,
			      "out of memory or threads: a passphrase takes %u MiB to try",
			      cost.memory_kib / 1024);
}

static int prepare(struct env *env, const struct wrapped_key *wrapped,
		   const struct passphrase *passphrase, struct aead *aead)
{
	SCOPED_SECRET uint8_t *key = secret_allocate(KEY_BYTES);
	int err = key ? libcrypto_load(env, &aead->crypto) : fail_memory(env);

	if (!err)
		err = stretch(env, wrapped, passphrase, key);
	return err ? err : aead_set_key(env, aead, wrapped_key_header(wrapped).cipher, key);
}

static struct aead_message message_of(const struct wrapped_key *wrapped, const struct iovec *piece)
{
	return (struct aead_message){ .nonce = wrapped->bytes + NONCE_OFFSET,
				      .header = wrapped->bytes,
				      .header_bytes = NONCE_OFFSET,
				      .pieces = piece,
				      .piece_count = 1 };
}

int key_wrap(struct env *env, const struct key_header *header, const uint8_t master[KEY_BYTES],
	     const struct passphrase *passphrase, struct wrapped_key *wrapped)
{
	SCOPED_SECRET uint8_t *copy = secret_allocate(KEY_BYTES);
	const struct iovec piece = { copy, KEY_BYTES };
	const struct aead_message message = message_of(wrapped, &piece);
	struct aead aead = { 0 };

	if (!copy)
		return fail_memory(env);
	memcpy(copy, master, KEY_BYTES);
	encode_header(header, wrapped);
	int err = secret_random(env, wrapped->bytes + SALT_OFFSET, SALT_BYTES + NONCE_BYTES);

	if (!err)
		err = prepare(env, wrapped, passphrase, &aead);
	if (!err && !(err = aead_encrypt(env, &aead, &message, wrapped->bytes + TAG_OFFSET)))
		memcpy(wrapped->bytes + MASTER_OFFSET, copy, KEY_BYTES);
	aead_free(&aead);
	return err;
}

int key_unwrap(struct env *env, const struct wrapped_key *wrapped,
	       const struct passphrase *passphrase, uint8_t master[KEY_BYTES], bool *fits)
{
	struct wrapped_key copy = *wrapped;
	const struct iovec piece = { copy.bytes + MASTER_OFFSET, KEY_BYTES };
	const struct aead_message message = message_of(wrapped, &piece);
	struct aead aead = { 0 };
	int err = prepare(env, wrapped, passphrase, &aead);

	*fits = false;
	if (!err)
		err = aead_decrypt(env, &aead, &message, wrapped->bytes + TAG_OFFSET, master, fits);
	aead_free(&aead);
	return err;
}
