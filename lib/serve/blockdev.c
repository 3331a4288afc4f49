/* The set of devices: its start and end, and the jobs that it takes in. */
#include <fcntl.h>
#include <stdlib.h>

#include "base/step.h"
#include "serve/blockdev_state.h"

/* The evaluator's thread reads the env. */
static void set_turns(struct blockdevs *set, struct turns *turns)
{
	struct store *store = set->host->pool ? set->host->pool->store : NULL;
	const bool was_evaluating = store && store->evaluator.started;

	if (was_evaluating)
		evaluator_stop(&store->evaluator);
	host_release_peers(set->host);
	set->env->turns = turns;
	set->host->is_server = turns != NULL;
	if (was_evaluating)
		evaluator_start(&store->evaluator, store->array);
}

int blockdevs_create(struct host *host, uint64_t cache_bytes, struct blockdevs **set)
{
	const struct store *store = host->pool->store;
	struct blockdevs *new = calloc(1, sizeof(*new));

	if (!new)
		return fail_memory(store->env);
	new->host = host;
	new->env = store->env;
	new->pool = *pool_uuid(host->pool);
	new->was_writer = store->txn.writable;
	turns_init(&new->turns, store->env->tasks);
	new->turns.settle = pool_set_settle;
	new->turns.settle_context = host->pools;
	pthread_cond_init(&new->service_changed, NULL);
	pthread_cond_init(&new->run_is_idle, NULL);
	sem_init(&new->wake_committer, 0, 0);
	sem_init(&new->wake_keeper, 0, 0);
	write_cache_init(&new->cache, cache_bytes);
	pthread_mutex_init(&new->unsaved_lock, NULL);
	new->directory_fd =
		store->directory ? open(store->directory, O_PATH | O_DIRECTORY | O_CLOEXEC) : -1;
	new->directory = strdup(store->directory ? store->directory : "");
	if (!new->directory || blockdevs_create_runs(new) != 0) {
		blockdevs_destroy(new);
		return fail_memory(store->env);
	}
	set_turns(new, &new->turns);
	blockdevs_offer_unsaved(new);
	env_branch(new->env, &new->keeper);
	new->keeper.is_job = true;
	new->keeper.observer.progress = NULL;
	*set = new;
	return 0;
}

void blockdevs_destroy(struct blockdevs *set)
{
	if (!set)
		return;
	if (set->service != SERVICE_STOPPED && set->env->turns == &set->turns) {
		set->env->turns = NULL;
		set->host->is_server = false;
	}
	for (size_t i = 0; i < set->count; i++) {
		backlog_free(&set->devices[i]->backlog);
		backlog_free(&set->devices[i]->frozen);
		free(set->devices[i]);
	}
	blockdevs_stop_watching(set);
	pthread_mutex_destroy(&set->unsaved_lock);
	blockdevs_destroy_runs(set);
	write_cache_destroy(&set->cache);
	sem_destroy(&set->wake_keeper);
	sem_destroy(&set->wake_committer);
	pthread_cond_destroy(&set->run_is_idle);
	pthread_cond_destroy(&set->service_changed);
	turns_destroy(&set->turns);
	free(set->devices);
	free(set->names);
	free(set->directory);
	free(set->stripe);
	free(set);
}

struct pool_set *blockdevs_begin_job(struct blockdevs *set, struct env *env)
{
	struct writer writer;

	turns_lock(&set->turns);
	writer_begin(set, &writer);
	blockdevs_review_drives(set);
	blockdevs_commit_all(set);
	writer_end(set, &writer);
	env->is_job = true;
	env_work_for(set->env, env);
	turn_take(set->env);
	return set->host->pools;
}

void blockdevs_end_job(struct blockdevs *set)
{
	turn_give(set->env, true);
	env_work_for(set->env, NULL);
	turns_unlock(&set->turns);
}

static int commit_at_last(struct blockdevs *set)
{
	struct error failure = { 0 };
	int err = 0;

	for (size_t i = 0; i < set->count; i++) {
		struct blockdev *device = set->devices[i];
		const int result = blockdev_is_clean(device) ? 0 : blockdev_commit(device);

		if (!result)
			continue;
		env_error_context(set->env, "writes to volume %s since its last flush are lost",
				  device->info.name);
		if (err)
			env_warn(set->env, "%s", failure.message);
		err = result;
		failure = env_error(set->env);
	}
	if (err)
		env_restore_error(set->env, &failure);
	return err;
}

int blockdevs_stop(struct blockdevs *set)
{
	struct turns *turns = &set->turns;
	struct writer writer;

	blockdevs_stop_maintaining(set);
	turns_lock(turns);
	writer_begin(set, &writer);
	/* Clients may still be writing, and each write that is acknowledged must be in it. */
	turns_exclude(turns);
	const int err = commit_at_last(set);

	set->service = SERVICE_STOPPED;
	turns_readmit(turns);
	host_release_peers(set->host);
	writer_end(set, &writer);
	/* Requests that are under way find that it has stopped, and touch the pool no more. */
	while (turns->current_ticket != turns->next_ticket)
		turns_wait(turns, &turns->turn_is_free);
	while (set->idle_count < set->run_count)
		turns_wait(turns, &set->run_is_idle);
	set_turns(set, NULL);
	turns_unlock(turns);
	return err;
}
