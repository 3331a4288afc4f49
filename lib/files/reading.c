#include "files/reading.h"

#include "base/step.h"
#include "volume/encryption.h"
#include "volume/gaps.h"
#include "volume/instant.h"

static void warn_of_state(struct env *env, const char *name, const struct filesystem_facts *facts)
{
	if (facts->has_unreplayed_journal)
		env_warn(
			env,
			"the filesystem in '%s' has a journal that was not replayed, so its latest "
			"changes may be missing or half made; e2fsck on an exported copy replays "
			"it",
			name);
	else if (facts->is_unclean)
		env_warn(env,
			 "the filesystem in '%s' was not unmounted cleanly or has errors, so files "
			 "may be missing or wrong; e2fsck on an exported copy checks it",
			 name);
}

int reading_begin(struct host *host, struct volume *volume, unsigned partition,
		  struct reading *reading)
{
	struct env *env = host->pool->env;
	int err = volume_unlock(host->pool, volume);

	*reading = (struct reading){ .pool = host->pool };
	if (!err)
		err = host_begin_read(host, volume);
	if (!err)
		err = gaps_load(host->pool->store, volume->gaps, &reading->gaps);
	if (reading->gaps.count > 0)
		env_warn(env,
			 "'%s' has gaps, where its source could not be read, so "
			 "files may be missing or hold zeros; `mraid volume show` lists the gaps",
			 volume->name);
	if (!err)
		err = instant_take(host->pool, volume, &reading->view);
	if (!err)
		err = step_aside(env, &reading->has_left_turn);
	if (!err)
		err = filesystem_open(host->pool, reading->view, partition, &reading->filesystem);
	if (!err)
		warn_of_state(env, volume->name, filesystem_facts(reading->filesystem));
	return err;
}

int reading_end(struct reading *reading, int err)
{
	struct pool *pool = reading->pool;

	filesystem_close(reading->filesystem);
	ranges_free(&reading->gaps);
	step_back_in(pool->env, reading->has_left_turn);
	instant_release(pool, reading->view);
	if (err == ERR_LOST && pool->store->txn.writable) {
		const struct error error = env_error(pool->env);

		store_commit_essential(pool->store);
		env_restore_error(pool->env, &error);
	}
	return err;
}
