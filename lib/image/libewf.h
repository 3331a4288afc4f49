/* The calls of libewf that reading an E01 image needs, and those of libcrypto for its hashes. */
#pragma once

#include <libewf.h>
#include <openssl/evp.h>

#include "base/env.h"

#define LIBEWF_CALLS(X)                                \
	X(libewf_error_free)                           \
	X(libewf_error_sprint)                         \
	X(libewf_handle_close)                         \
	X(libewf_handle_free)                          \
	X(libewf_handle_get_acquiry_error)             \
	X(libewf_handle_get_bytes_per_sector)          \
	X(libewf_handle_get_checksum_error)            \
	X(libewf_handle_get_md5_hash)                  \
	X(libewf_handle_get_media_size)                \
	X(libewf_handle_get_number_of_acquiry_errors)  \
	X(libewf_handle_get_number_of_checksum_errors) \
	X(libewf_handle_get_sha1_hash)                 \
	X(libewf_handle_initialize)                    \
	X(libewf_handle_open)                          \
	X(libewf_handle_read_buffer)                   \
	X(libewf_handle_segment_files_corrupted)       \
	X(libewf_handle_set_read_zero_chunk_on_error)

#define HASH_CALLS(X)         \
	X(EVP_DigestFinal_ex) \
	X(EVP_DigestInit_ex)  \
	X(EVP_DigestUpdate)   \
	X(EVP_MD_CTX_free)    \
	X(EVP_MD_CTX_new)     \
	X(EVP_md5)            \
	X(EVP_sha1)

struct libewf {
#define X(name) __typeof__(name) *(name);
	LIBEWF_CALLS(X)
	HASH_CALLS(X)
#undef X
};

int libewf_load(struct env *env, struct libewf *lib);
