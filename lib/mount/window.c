#include "mount/window.h"

#include <stdlib.h>

#include "mapping/space.h"
#include "peer/restrictions.h"
#include "volume/snapshot.h"

#define ATTEMPTS_MAX 20U
/* Looking for a new commit reads every drive. It may take one part in so many of the time. */
#define LOOK_SHARE 10U
#define LOOK_INTERVAL_US_MAX US_PER_S

static void adopt(struct pool_window *window, struct pool *pool)
{
	window->pool = pool;
	window->is_fresh = true;
	if (space_capacity(pool->store->mapping, &window->capacity_bytes) != 0)
		window->capacity_bytes = 0;
	window->used_bytes = pool->store->mapping->live_bytes;
}

int window_init(struct pool_window *window, struct host *host)
{
	struct pool *pool = host->pool;

	*window = (struct pool_window){ .env = pool->env,
					.pools = host->pools,
					.directory = strdup(pool->store->directory),
					.uuid = *pool_uuid(pool) };
	adopt(window, pool);
	window->is_fresh = false;
	host->pool = NULL;
	return window->directory ? 0 : fail_memory(window->env);
}

void window_close(struct pool_window *window)
{
	for (size_t i = 0; i < OPEN_FILESYSTEMS_MAX; i++) {
		filesystem_close(window->filesystems[i].filesystem);
		window->filesystems[i] = (struct open_filesystem){ 0 };
	}
	pool_set_close(window->pools, 0);
	window->pool = NULL;
}

void window_destroy(struct pool_window *window)
{
	window_close(window);
	free(window->directory);
}

/* What there is to warn of was said when the pool was first opened, and `status` has the rest. */
static int reopen(struct pool_window *window)
{
	const struct observer observer = window->env->observer;
	struct open_options options = window->pools->options;
	struct host host;

	window_close(window);
	options.expect = &window->uuid;
	window->env->observer.warning = NULL;
	const int err = host_join(window->pools, window->directory, &options, &host);

	window->env->observer = observer;
	if (!err)
		adopt(window, host.pool);
	return err;
}

void window_refresh(struct pool_window *window)
{
	const uint64_t start_us = env_now_us(window->env);

	if (!window->pool || start_us < window->next_look_us)
		return;
	/* If that fails, the work that follows tries again, and reports it. */
	if (store_is_outdated(window->pool->store))
		reopen(window);
	const uint64_t end_us = env_now_us(window->env);

	window->next_look_us = end_us + MIN(LOOK_SHARE * (end_us - start_us), LOOK_INTERVAL_US_MAX);
}

/* An older opening may also have given up on a drive that has come back since. */
bool window_would_retry(struct pool_window *window, int err)
{
	if (err != ERR_LOST && err != ERR_CORRUPT && err != ERR_IO)
		return false;
	return !window->is_fresh || store_is_outdated(window->pool->store);
}

int window_run(struct pool_window *window, int (*work)(void *context), void *context)
{
	int err = window->pool ? 0 : reopen(window);

	for (unsigned attempt = 1; !err; attempt++) {
		err = work(context);
		if (attempt == ATTEMPTS_MAX || !window_would_retry(window, err))
			break;
		err = reopen(window);
	}
	window->is_fresh = false;
	return err;
}

static int fail_stale(struct env *env)
{
	return fail(env, ERR_STALE, "the volume has changed");
}

int window_find_family(struct pool_window *window, uint64_t family, struct volume **volume)
{
	const int err = snapshot_lookup_family(window->pool, family, volume);

	return err || *volume ? err : fail_stale(window->env);
}

/* One that was taken in the commit of the change may have come before it. */
static bool preserves(const struct volume *snapshot, struct version version)
{
	return snapshot->changed_commit == version.commit &&
	       snapshot->taken_commit > version.commit &&
	       snapshot->size_bytes == version.size_bytes;
}

/* `import --replace` leaves an undo point, so a file that is open can be read to its end. */
static int find_preserved(struct pool_window *window, struct version version,
			  struct volume **volume)
{
	struct snapshots list;
	const int err = snapshots_list(window->pool, *volume, KINDS_SNAPSHOT, &list);

	*volume = NULL;
	for (size_t i = 0; !err && i < list.count; i++)
		if (preserves(list.items[i], version))
			*volume = list.items[i];
	free(list.items);
	return err || *volume ? err : fail_stale(window->env);
}

int window_find_version(struct pool_window *window, struct version version, struct volume **volume)
{
	int err = window_find_family(window, version.family, volume);

	if (!err && !versions_are_equal(version_of(*volume), version))
		err = volume_is_snapshot(*volume) ? fail_stale(window->env)
						  : find_preserved(window, version, volume);
	return err ? err : copy_check_read(window->pool, *volume);
}

int window_filesystem(struct pool_window *window, struct version version,
		      struct filesystem **filesystem)
{
	struct open_filesystem *open = window->filesystems;
	size_t index = 0;

	while (index < OPEN_FILESYSTEMS_MAX - 1 &&
	       !versions_are_equal(open[index].version, version))
		index++;
	struct open_filesystem found = open[index];

	if (!versions_are_equal(found.version, version)) {
		struct volume *volume;
		int err = window_find_version(window, version, &volume);

		if (!err)
			err = filesystem_open(window->pool, volume, PARTITION_ANY,
					      &found.filesystem);
		/* A filesystem that is past knowing is damage, and not a name that is missing. */
		if (err)
			return err == ERR_NOT_FOUND ? ERR_BAD_INPUT : err;
		found.version = version;
		filesystem_close(open[index].filesystem);
	}
	memmove(open + 1, open, index * sizeof(*open));
	open[0] = found;
	*filesystem = found.filesystem;
	return 0;
}
