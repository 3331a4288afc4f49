/* The calls of OpenSSL that encryption needs. */
#pragma once

#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/kdf.h>

#include "base/env.h"

#define LIBCRYPTO_CALLS(X)          \
	X(CRYPTO_set_mem_functions) \
	X(OPENSSL_init_crypto)      \
	X(EVP_CIPHER_fetch)         \
	X(EVP_CIPHER_free)          \
	X(EVP_CIPHER_CTX_new)       \
	X(EVP_CIPHER_CTX_free)      \
	X(EVP_CIPHER_CTX_ctrl)      \
	X(EVP_CipherInit_ex2)       \
	X(EVP_CipherUpdate)         \
	X(EVP_CipherFinal_ex)       \
	X(EVP_KDF_fetch)            \
	X(EVP_KDF_free)             \
	X(EVP_KDF_CTX_new)          \
	X(EVP_KDF_CTX_free)         \
	X(EVP_KDF_derive)           \
	X(EVP_Q_digest)

struct libcrypto {
#define X(name) __typeof__(name) *(name);
	LIBCRYPTO_CALLS(X)
#undef X
};

int libcrypto_load(struct env *env, struct libcrypto *crypto);
/* For a call that has failed. */
int fail_libcrypto(struct env *env, const char *activity);
