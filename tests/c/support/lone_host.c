#include "support/lone_host.h"

#include <stdlib.h>

int host_open(struct env *env, const char *directory, const struct open_options *options,
	      const char *name, struct host *host)
{
	struct pool_set *pools = malloc(sizeof(*pools));

	*host = (struct host){ 0 };
	if (!pools)
		return fail_memory(env);
	pool_set_init(pools, env, options, name);
	const int err = host_join(pools, directory, options, host);
	if (err)
		host_close(host, err);
	return err;
}

void host_close(struct host *host, int result)
{
	if (host->pools)
		pool_set_close(host->pools, result);
	free(host->pools);
	host->pools = NULL;
	host->pool = NULL;
}
