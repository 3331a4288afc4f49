#include "crypt/secret.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <unistd.h>

/* Locks do not nest, and a page may hold another secret, so it is never unlocked. */
void *secret_allocate(size_t size)
{
	void *secret = reallocarray(NULL, 1, MAX(size, 1U));

	if (secret) {
		(void)mlock(secret, size);
		memset(secret, 0, size);
	}
	return secret;
}

void secret_free(void *secret)
{
	if (secret)
		explicit_bzero(secret, malloc_usable_size(secret));
	free(secret);
}

void secret_free_scoped(void *variable)
{
	secret_free(*(void **)variable);
}

void secrets_shield_process(struct env *env)
{
	struct rlimit limit;

	/* The limit alone does not stop a dump that is piped to a program. */
	prctl(PR_SET_DUMPABLE, 0);
	setrlimit(RLIMIT_CORE, &(struct rlimit){ 0, 0 });
	if (getrlimit(RLIMIT_MEMLOCK, &limit) != 0)
		return;
	limit.rlim_cur = limit.rlim_max;
	setrlimit(RLIMIT_MEMLOCK, &limit);
	if (limit.rlim_max < 2 * MIB && geteuid() != 0)
		env_warn(env, "keys may reach the swap space, as `ulimit -l` allows under 2 MiB of "
			      "locked memory");
}

int secret_random(struct env *env, void *data, size_t length)
{
	for (size_t done = 0; done < length;) {
		const ssize_t got = getrandom((uint8_t *)data + done, length - done, 0);

		if (got < 0 && errno != EINTR)
			return fail_errno(env, errno, "cannot get random bytes from the kernel");
		done += got < 0 ? 0 : (size_t)got;
	}
	return 0;
}
