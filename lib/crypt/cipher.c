#include "crypt/cipher.h"

#include <sys/auxv.h>

const char *cipher_name(enum cipher cipher)
{
	return cipher == CIPHER_AES_256_GCM	    ? "aes-256-gcm"
	       : cipher == CIPHER_CHACHA20_POLY1305 ? "chacha20-poly1305"
						    : NULL;
}

static bool has_aes_instructions(void)
{
#if defined(__x86_64__) || defined(__i386__)
	return __builtin_cpu_supports("aes") && __builtin_cpu_supports("pclmul");
#elif defined(__aarch64__)
	return (getauxval(AT_HWCAP) & HWCAP_AES) && (getauxval(AT_HWCAP) & HWCAP_PMULL);
#else
	return false;
#endif
}

enum cipher cipher_default(void)
{
	return has_aes_instructions() ? CIPHER_AES_256_GCM : CIPHER_CHACHA20_POLY1305;
}
