#include "crypt/libcrypto.h"

#include <malloc.h>
#include <string.h>

#include "base/library.h"
#include "crypt/secret.h"

static const struct library_call calls[] = {
#define X(name) { #name, offsetof(struct libcrypto, name) },
	LIBCRYPTO_CALLS(X)
#undef X
};

static const struct library library = { "libcrypto.so.3", calls, ARRAY_SIZE(calls) };

/* OpenSSL keeps expanded keys on its heap, so all of that is treated as secret. */
static void *allocate(size_t size, const char *file, int line)
{
	(void)file;
	(void)line;
	return secret_allocate(size);
}

static void release(void *memory, const char *file, int line)
{
	(void)file;
	(void)line;
	secret_free(memory);
}

static void *reallocate(void *old, size_t size, const char *file, int line)
{
	void *new = size > 0 ? allocate(size, file, line) : NULL;

	if (new &&old)
		memcpy(new, old, MIN(size, malloc_usable_size(old)));
	if (new || size == 0)
		secret_free(old);
	return new;
}

int libcrypto_load(struct env *env, struct libcrypto *crypto)
{
	char why[256];

	if (!library_load(&library, crypto, why, sizeof(why)))
		return fail_hint(env, ERR_NOT_FOUND,
				 "Encryption needs OpenSSL 3, from the package libssl3.", "%s",
				 why);
	/* This does nothing once the library has been used. */
	crypto->CRYPTO_set_mem_functions(allocate, reallocate, release);
	/* A thread that waits for a hung drive may outlive an exit handler. */
	return crypto->OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, NULL)
		       ? 0
		       : fail_libcrypto(env, "start");
}

int fail_libcrypto(struct env *env, const char *activity)
{
	return fail_hint(env, ERR_IO,
			 "Check that memory is free, and that its settings allow this.",
			 "OpenSSL cannot %s", activity);
}
