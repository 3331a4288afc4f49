#include "peer/pool_set.h"

#include <stdlib.h>

#include "base/step.h"
#include "cst/cst.h"
#include "directory/directory.h"
#include "link/snapshot_link.h"
#include "peer/loan.h"
#include "policy/verdict.h"
#include "repair/upkeep.h"

#define PATIENCE_MS (5 * MS_PER_S)
#define SERVER_PATIENCE_MS 250U
/* For the clients of a pool that has been given back. */
#define GIVE_WAY_US US_PER_S

struct open_pool {
	struct pool *pool;
	struct pool_set *set;
	bool is_peer;
	struct control loan;
	/* In a server's set: the jobs that use it, and those of them for which it is no peer. */
	uint64_t jobs;
	uint64_t given_to;
	/* Errors that a batch counted, and that its undoing must not lose. */
	struct push_error *deferred;
	size_t deferred_count;
	struct open_pool *next;
};

void pool_set_init(struct pool_set *set, struct env *env, const struct open_options *options,
		   const char *host)
{
	*set = (struct pool_set){
		.env = env, .host = host, .options = *options, .patience_ms = PATIENCE_MS
	};
}

static bool is_locked(const struct pool *pool)
{
	return pool->store->options.mode != OPEN_LOOK || pool->store->options.rehearses;
}

/* By either. A pool that is locked is never opened again, even if it cannot be written. */
static struct open_pool *find(const struct pool_set *set, const struct uuid *uuid,
			      const char *directory, enum open_mode mode)
{
	const uint64_t job_bit = set ? set->job_bit : 0;

	for (; set; set = set->outer)
		for (struct open_pool *open = set->pools; open; open = open->next) {
			const char *its = open->pool->store->directory;

			if ((mode == OPEN_LOOK || is_locked(open->pool)) &&
			    ((uuid && uuid_equal(uuid, pool_uuid(open->pool))) ||
			     (directory && its && locations_are_same(directory, its)))) {
				open->jobs |= job_bit;
				return open;
			}
		}
	return NULL;
}

struct pool *pool_set_find(const struct pool_set *set, const struct uuid *uuid, enum open_mode mode)
{
	const struct open_pool *open = find(set, uuid, NULL, mode);

	return open ? open->pool : NULL;
}

static int fetch(void *context, const struct volume *volume, uint64_t offset, size_t length,
		 void *data)
{
	const struct open_pool *open = context;

	open->set->fetches++;
	const int err = open->set->fetch(open->set, open->pool, volume, offset, length, data);

	open->set->fetches--;
	return err;
}

static int keep(void *context, const struct volume *volume, struct range range)
{
	const struct open_pool *open = context;

	return open->set->keep(open->set, open->pool, volume, range);
}

static enum loan_need need_of(const struct pool_set *set)
{
	const struct env *here = env_here(set->env);

	if (!set->env->turns || here->is_job || here->caller)
		return LOAN_FOR_COMMAND;
	return set->peer_is_vital || set->fetches > 0 ? LOAN_VITAL : LOAN_FOR_CLIENT;
}

static int open_and_mend(struct env *env, const char *directory, const struct open_options *options,
			 enum loan_need need, struct open_pool *open)
{
	int err = loan_open(env, directory, options, need, &open->loan, &open->pool);

	if (err)
		return err;
	open->pool->is_cloning = link_is_cloning;
	if (!open->pool->store->txn.writable)
		return 0;
	err = cst_finish_interrupted(open->pool);
	/* Where only reading is asked for, damage to the tracks must not prevent it. */
	if (err && err != ERR_INTERRUPTED && options->mode == OPEN_PREFER_WRITE) {
		env_warn(env, "%s", env_error(env).message);
		err = 0;
	}
	if (err) {
		upkeep_finish(open->pool, err);
		control_close(&open->loan);
	}
	return err;
}

static int add(struct pool_set *set, const char *directory, const struct open_options *options,
	       struct open_pool **added)
{
	const bool is_shared = set->server && options->mode >= OPEN_PREFER_WRITE;
	struct pool_set *home = is_shared ? set->server : set;
	struct open_pool *open = calloc(1, sizeof(*open));
	struct open_options own = *options;

	if (!open)
		return fail_memory(set->env);
	/* It may outlive the job. And a job that waits here has the turn. */
	own.hooks = is_shared ? home->options.hooks : own.hooks;
	own.wait_ms = set->env->turns ? MIN(own.wait_ms, SERVER_PATIENCE_MS) : own.wait_ms;
	const enum loan_need need = need_of(set);
	const bool is_loose = turns_loosen(set->env->turns);
	const int err = open_and_mend(set->env, directory, &own, need, open);

	turns_tighten(set->env->turns, is_loose);
	if (err) {
		free(open);
		return err;
	}
	open->set = home;
	if (home->fetch)
		open->pool->fetcher =
			(struct fetcher){ .read = fetch, .keep = keep, .context = open };
	open->is_peer = true;
	open->jobs = set->job_bit;
	open->next = home->pools;
	*added = home->pools = open;
	return 0;
}

static int obtain(struct pool_set *set, const char *directory, const struct open_options *options,
		  struct open_pool **open)
{
	struct uuid named;

	*open = find(set, NULL, directory, options->mode);
	if (!*open && directory_pool_id(directory, &named)) {
		*open = find(set, &named, NULL, options->mode);
		if (*open)
			env_warn(set->env, "%s holds pool %s too; using the one in %s", directory,
				 pool_name((*open)->pool), (*open)->pool->store->directory);
	}
	if (!*open)
		return add(set, directory, options, open);
	if (options->expect && !uuid_equal(options->expect, pool_uuid((*open)->pool)))
		return fail(set->env, ERR_NOT_FOUND, "%s now holds another pool, %s", directory,
			    pool_name((*open)->pool));
	return options->mode == OPEN_WRITE ? store_check_writable((*open)->pool->store) : 0;
}

int pool_set_open(struct pool_set *set, const char *directory, const struct open_options *options,
		  struct pool **pool)
{
	struct open_pool *open;
	const int err = obtain(set, directory, options, &open);

	if (!err) {
		open->is_peer &= set->server && open->set == set->server;
		open->given_to |= set->job_bit;
		*pool = open->pool;
	}
	return err;
}

static bool ranks_above_all_held(const struct pool_set *set, const char *directory)
{
	struct uuid uuid;

	if (!directory_pool_id(directory, &uuid))
		return false;
	for (; set; set = set->outer)
		for (const struct open_pool *open = set->pools; open; open = open->next)
			if (is_locked(open->pool) &&
			    memcmp(&uuid, pool_uuid(open->pool), sizeof(uuid)) < 0)
				return false;
	return true;
}

int pool_set_open_peer(struct pool_set *set, const char *directory, const struct uuid *expect,
		       enum open_mode mode, struct pool **pool)
{
	const bool hurried = set->options.wait_ms > set->patience_ms &&
			     (set->server || !ranks_above_all_held(set, directory));
	const struct open_options options = {
		.mode = mode,
		.wait_ms = hurried ? set->patience_ms : set->options.wait_ms,
		.expect = expect,
		.is_peer = true,
		.borrows = true,
		.rehearses = set->options.rehearses,
		.hooks = set->options.hooks,
	};
	struct open_pool *open;
	const int err = obtain(set, directory, &options, &open);

	set->gave_way |= hurried && err == ERR_TRY_AGAIN;
	if (!err)
		*pool = open->pool;
	return err;
}

int pool_set_defer_error(struct pool_set *set, struct pool *pool, const struct push_error *error)
{
	struct open_pool *open = find(set, pool_uuid(pool), NULL, OPEN_WRITE);

	if (!open || !vector_make_room(&open->deferred, open->deferred_count, sizeof(*error)))
		return fail_memory(set->env);
	open->deferred[open->deferred_count++] = *error;
	return 0;
}

static void count_deferred(const struct open_pool *open)
{
	struct pool *pool = open->pool;
	const struct error error = env_error(pool->env);
	struct verdict verdict;
	int err = pool_abort(pool);

	for (size_t i = 0; !err && i < open->deferred_count; i++)
		err = policy_count_error(pool, &open->deferred[i], &verdict);
	if (pool_undo(pool, err ? err : store_commit_essential(pool->store)))
		env_warn(pool->env, "cannot save a policy's count: %s",
			 env_error(pool->env).message);
	env_restore_error(pool->env, &error);
}

static void settle_deferred(struct open_pool *open)
{
	if (open->deferred_count > 0)
		count_deferred(open);
	free(open->deferred);
	open->deferred = NULL;
	open->deferred_count = 0;
}

static void close_one(struct open_pool **link, int result)
{
	struct open_pool *open = *link;
	struct env *env = env_here(open->pool->env);
	const bool is_job = env->is_job;

	*link = open->next;
	/* Nobody can find it now, so the lock is not needed; nor may it pause, with the pool
	 * locked. */
	const bool is_loose = turns_loosen(env->turns);

	env->is_job = false;
	settle_deferred(open);
	upkeep_finish(open->pool, result);
	env->is_job = is_job;
	if (loan_is_recalled(&open->loan))
		open->set->recalled_us = env_now_us(env);
	control_close(&open->loan);
	turns_tighten(env->turns, is_loose);
	free(open);
}

static void close_some(struct pool_set *set, bool peers_only, int result)
{
	for (struct open_pool **link = &set->pools; *link;) {
		const struct open_pool *open = *link;

		if (peers_only && (!open->is_peer || (open->jobs & ~set->job_bit)))
			link = &(*link)->next;
		else
			close_one(link, result);
	}
}

static struct open_pool *find_used(const struct pool_set *set, bool peers_only)
{
	struct open_pool *open = set->server->pools;

	while (open &&
	       (!(open->jobs & set->job_bit) || (peers_only && (open->given_to & set->job_bit))))
		open = open->next;
	return open;
}

/* The upkeep of one pool may pause, which commits all. So first all are rid of what is to go. */
static void leave_server(struct pool_set *set, bool peers_only, int result)
{
	struct open_pool *open;

	for (open = set->server->pools; open && !peers_only; open = open->next) {
		if (!(open->jobs & set->job_bit))
			continue;
		settle_deferred(open);
		upkeep_undo(open->pool, result);
	}
	while ((open = find_used(set, peers_only))) {
		upkeep_leave_open(open->pool, result);
		open->jobs &= ~set->job_bit;
		open->given_to &= ~set->job_bit;
		if (!open->jobs)
			upkeep_end_exceptions(open->pool);
	}
	close_some(set->server, true, 0);
}

static bool is_whole_job(const struct pool_set *set)
{
	return set->server && set->outer == set->server;
}

void pool_set_close_peers(struct pool_set *set)
{
	close_some(set, true, 0);
	if (is_whole_job(set))
		leave_server(set, true, 0);
}

void pool_set_close(struct pool_set *set, int result)
{
	close_some(set, false, result);
	if (is_whole_job(set))
		leave_server(set, false, result);
}

bool pool_set_has_idle_peers(const struct pool_set *set)
{
	for (const struct open_pool *open = set->pools; open; open = open->next)
		if (open->is_peer && !open->jobs)
			return true;
	return false;
}

bool pool_set_has_jobs(const struct pool_set *set)
{
	for (const struct open_pool *open = set->pools; open; open = open->next)
		if (open->jobs)
			return true;
	return false;
}

static const struct open_pool *find_recalled(const struct pool_set *set)
{
	const uint64_t job_bit = set->job_bit;

	for (; set; set = set->outer)
		for (const struct open_pool *open = set->pools; open; open = open->next)
			if ((open->jobs & job_bit) == job_bit && loan_is_recalled(&open->loan))
				return open;
	return NULL;
}

bool pool_set_is_recalled(struct pool_set *set)
{
	const struct open_pool *open = find_recalled(set);

	if (open)
		env_set_error(set->env, ERR_TRY_AGAIN, "Repeat it while they are idle.",
			      "pool %s is busy: the clients of its server need it",
			      pool_name(open->pool));
	return open != NULL;
}

bool pool_set_give_way(struct pool_set *set)
{
	const struct open_pool *open = find_recalled(set);

	if (!open || !open->is_peer || (open->given_to & set->job_bit))
		return false;
	pool_set_close_peers(set);
	return step_wait(set->env, GIVE_WAY_US) == 0;
}

int pool_set_settle(void *set, bool *may_leave)
{
	const struct pool_set *server = set;
	int err = 0;

	*may_leave = true;
	for (const struct open_pool *open = server->pools; open; open = open->next)
		*may_leave &= open->pool->store->holds == 0;
	for (const struct open_pool *open = server->pools; *may_leave && !err && open;
	     open = open->next) {
		struct store *store = open->pool->store;

		if (store->txn.writable && !open->pool->is_unreadable && store_has_changes(store))
			err = pool_has_stages(open->pool) ? store_commit(store)
							  : store_commit_essential(store);
	}
	*may_leave &= !err;
	return err;
}
