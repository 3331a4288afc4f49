#include "image/libewf.h"

#include "base/library.h"
#include "crypt/libcrypto.h"

#define X(name) { #name, offsetof(struct libewf, name) },
static const struct library_call ewf_calls[] = { LIBEWF_CALLS(X) };
static const struct library_call hash_calls[] = { HASH_CALLS(X) };
#undef X

int libewf_load(struct env *env, struct libewf *lib)
{
	static const struct library ewf = { "libewf.so.2", ewf_calls, ARRAY_SIZE(ewf_calls) };
	static const struct library hashes = { "libcrypto.so.3", hash_calls,
					       ARRAY_SIZE(hash_calls) };
	char why[256];

	if (!library_load(&ewf, lib, why, sizeof(why)))
		return fail_hint(env, ERR_IO, "Install libewf: on Debian, the package libewf2.",
				 "%s", why);
	if (!library_load(&hashes, lib, why, sizeof(why)))
		return fail_hint(env, ERR_IO, "Install OpenSSL: on Debian, the package libssl3.",
				 "%s", why);
	/* Before its first use, or a key of the same import would not be kept in secret memory. */
	return libcrypto_load(env, &(struct libcrypto){ 0 });
}
