#include "common/pools.h"

#include <stdlib.h>

#include "base/guard.h"
#include "base/step.h"
#include "common/events.h"
#include "control/socket.h"
#include "volume/snapshot.h"
#include "volume/sparse.h"

/* Longer than the time between two tries for a lock, so that the other command gets its turn. */
#define GIVE_WAY_MS 250U

struct open_options cli_open_options(struct cli *cli, enum pool_need need)
{
	const struct options *options = &cli->options;
	enum open_mode mode =
		need == NEEDS_WRITE_IF_ABLE && !options->repairs ? OPEN_PREFER_WRITE : OPEN_WRITE;

	if (need == NEEDS_LOOK)
		mode = OPEN_LOOK;
	else if (options->read_only || options->dry_run)
		mode = OPEN_READ;
	return (struct open_options){ .mode = mode,
				      .repairs = options->repairs,
				      .rehearses = options->dry_run && mode == OPEN_READ,
				      .wait_ms = options->wait_ms,
				      .hooks = { .event = on_pool_event, .context = cli } };
}

static int close_pools(struct cli *cli, const struct command *command, int result)
{
	struct pools *pools = cli->pools;

	(void)command;
	pool_set_close(&pools->set, result);
	cli->pools = pools->outer;
	free(pools);
	return 0;
}

struct given_pool {
	struct uuid uuid;
	size_t position;
};

static int compare_for_locking(const void *left, const void *right)
{
	const struct given_pool *a = left;
	const struct given_pool *b = right;
	const int order = memcmp(&a->uuid, &b->uuid, sizeof(a->uuid));

	return order ? order : compare_u64(a->position, b->position);
}

static void drop_repeats(struct pools *pools, size_t given)
{
	for (size_t i = 0; i < given; i++) {
		size_t first = 0;

		while (first < pools->count && pools->hosts[first].pool != pools->hosts[i].pool)
			first++;
		if (first == pools->count)
			pools->hosts[pools->count++] = pools->hosts[i];
	}
}

static int open_hosts(struct cli *cli, const struct command *command)
{
	const size_t count = command->several_pools ? cli->options.pool_count : 1;
	struct given_pool given[POOLS_MAX] = { 0 };
	struct pools *pools = cli->pools;
	int err = 0;

	for (size_t i = 0; i < count; i++) {
		given[i].position = i;
		directory_pool_id(cli->options.pools[i], &given[i].uuid);
	}
	qsort(given, count, sizeof(given[0]), compare_for_locking);
	pools->count = 0;
	for (size_t i = 0; !err && i < count; i++)
		err = host_join(&pools->set, cli->options.pools[given[i].position],
				&pools->set.options, &pools->hosts[given[i].position]);
	if (!err)
		drop_repeats(pools, count);
	return err;
}

/* --force is given for other reasons, and must not cost a filesystem that it never met. */
bool cli_reclaims(struct cli *cli, const struct command *command)
{
	return command->reclaims && guard_is_waived(cli->env, GUARD_ERASE) &&
	       cli->options.waived_guards != GUARDS_ALL;
}

/* A job cannot wait for a lock while it has the turn. */
static int open_hosts_patiently(struct cli *cli, const struct command *command)
{
	const uint64_t end_us = env_now_us(cli->env) + cli->options.wait_ms * US_PER_MS;

	for (;;) {
		int err = open_hosts(cli, command);

		if (err != ERR_TRY_AGAIN || !cli->server || cli->pools->outer ||
		    env_now_us(cli->env) >= end_us)
			return err;
		pool_set_close(cli_pool_set(cli), 0);
		err = step_wait(cli->env, GIVE_WAY_MS * US_PER_MS);
		if (err)
			return err;
	}
}

/* It never ends, so waiting is no use. */
static void hint_at_read_only_server(struct cli *cli, const struct command *command)
{
	const struct error error = env_error(cli->env);
	struct control control;
	const bool is_shared = control_connect(cli->env, cli->options.pools[0], &control) == 0 &&
			       control.fd >= 0 && control.is_read_only;

	control_close(&control);
	env_restore_error(cli->env, &error);
	if (is_shared && command->needs == NEEDS_WRITE_IF_ABLE && !cli->options.repairs)
		env_hint(cli->env, "It is served read-only: repeat with --read-only.");
	else if (is_shared)
		env_hint(cli->env, "It is served read-only: stop that server first.");
}

static int open_pools(struct cli *cli, const struct command *command)
{
	struct open_options options = cli_open_options(cli, command->needs);
	struct pools *pools = calloc(1, sizeof(*pools));

	if (!pools)
		return fail_memory(cli->env);
	options.reclaims = cli_reclaims(cli, command);
	options.borrows = !command->is_server;
	options.diagnoses = command->diagnoses;
	pool_set_init(&pools->set, cli->server ? cli->server->env : cli->env, &options,
		      cli->options.host);
	pools->outer = cli->pools;
	pools->set.outer = pools->outer ? &pools->outer->set : cli->server;
	pools->set.server = cli->server;
	pools->set.job_bit = cli->job_bit;
	cli->pools = pools;
	const int err = open_hosts_patiently(cli, command);
	if (err == ERR_TRY_AGAIN && !cli->server && options.mode >= OPEN_PREFER_WRITE)
		hint_at_read_only_server(cli, command);
	if (err)
		close_pools(cli, command, err);
	const bool warns =
		command->needs != NEEDS_LOOK && !command->returns_drives && !cli->has_given_way;

	for (size_t i = 0; !err && warns && i < pools->count; i++)
		if (!pools->outer ||
		    !pool_set_find(pools->set.outer, pool_uuid(pools->hosts[i].pool), options.mode))
			warn_of_absent_drives(pools->hosts[i].pool->store);
	return err;
}

int cli_with_peers(struct cli *cli, const struct args *args,
		   int (*work)(struct cli *cli, const struct args *args))
{
	const uint64_t end_us = env_now_us(cli->env) + cli->options.wait_ms * US_PER_MS;
	struct pool_set *set = cli_pool_set(cli);

	if (set->outer != set->server && set->outer && set->outer->pools)
		return work(cli, args);
	set->patience_ms = GIVE_WAY_MS;
	for (;;) {
		set->gave_way = false;
		int err = work(cli, args);

		if (err != ERR_TRY_AGAIN || !set->gave_way || env_now_us(cli->env) >= end_us)
			return err;
		pool_set_close(set, err);
		cli->pools->count = 0;
		err = step_wait(cli->env, GIVE_WAY_MS * US_PER_MS);
		if (!err)
			err = open_hosts_patiently(cli, path_end(&args->path));
		if (err)
			return err;
	}
}

/* Invariant 10. */
static bool raced_a_writer(struct cli *cli, int result)
{
	for (size_t i = 0; (result == ERR_LOST || result == ERR_CORRUPT) && i < cli->pools->count;
	     i++) {
		struct store *store = cli->pools->hosts[i].pool->store;

		if (store->options.mode == OPEN_LOOK && store_is_outdated(store))
			return true;
	}
	return false;
}

static int make_room_in(struct pool *pool, bool *has_made_room)
{
	if (!pool->store->txn.writable || pool_has_stages(pool))
		return 0;
	const bool added_undo = pool->adds_undo;
	bool has_compacted = true;
	int err = pool_abort(pool);

	*has_made_room |= !err && (added_undo || undo_can_make_way(pool));
	if (!err)
		err = undo_give_up_all(pool);
	while (!err && has_compacted && !(err = sparse_make_room(pool, &has_compacted)))
		*has_made_room |= has_compacted;
	return err;
}

bool cli_make_room(struct cli *cli)
{
	const struct error error = env_error(cli->env);
	bool has_made_room = false;
	int err = 0;

	if (cli->env->is_short_of_room || cli->options.dry_run || cli->options.read_only)
		return false;
	for (size_t i = 0; !err && i < cli->pools->count; i++)
		err = make_room_in(cli->pools->hosts[i].pool, &has_made_room);
	env_restore_error(cli->env, &error);
	cli->env->is_short_of_room = !err && has_made_room;
	return cli->env->is_short_of_room && !cli->env->has_read_a_stream;
}

/* Moves see to their own room, and a batch is repeated as a whole. */
static bool needs_repeating(struct cli *cli, const struct command_path *path, int result)
{
	const enum topic topic = path->steps[1]->topic;

	if (result != ERR_POOL_FULL && result != ERR_HOST_FULL)
		return raced_a_writer(cli, result);
	if (cli->pools->outer)
		cli->pools->outer->lacked_room = true;
	return !cli->pools->outer && (topic == TOPIC_DATA || topic == TOPIC_COPIES) &&
	       cli_make_room(cli);
}

const struct pool_hooks pool_hooks = { .open = open_pools,
				       .close = close_pools,
				       .repeats = needs_repeating };

int cli_volume(struct cli *cli, const struct args *args, const char *name, struct volume **volume)
{
	const int err = cli_source(cli, args, name, volume);

	if (err || !volume_is_snapshot(*volume))
		return err;
	return fail_hint(
		cli->env, ERR_REFUSED,
		"`mraid snapshot` manages snapshots, and `mraid volume copy` makes a volume "
		"of one.",
		"'%s' is a snapshot, and this takes a volume", (*volume)->name);
}

int cli_check_new_name(struct cli *cli, const char *name, bool replaces)
{
	const struct error error = env_error(cli->env);
	struct volume *found = NULL;
	const bool hides = strchr(name, '@') &&
			   snapshot_find_any(cli_pool(cli), name, &found) == 0 &&
			   volume_is_snapshot(found);
	struct reference reference = { 0 };
	const bool misleads = !hides && strchr(name, '@') &&
			      snapshot_parse(cli_pool(cli), name, &reference) == 0 &&
			      reference.label;

	env_restore_error(cli->env, &error);
	if (hides && replaces)
		return fail_hint(cli->env, ERR_REFUSED, "`mraid volume copy` makes a volume of it.",
				 "snapshot '%s' is read-only", name);
	if (hides)
		env_warn(cli->env,
			 "a volume named '%s' hides the snapshot of that name, until one of them "
			 "is renamed",
			 name);
	if (misleads)
		env_warn(cli->env,
			 "'%s' becomes a volume of its own, and no snapshot of '%s'; for that, see "
			 "`mraid snapshot create`",
			 name, reference.volume->name);
	return 0;
}

int cli_source(struct cli *cli, const struct args *args, const char *name, struct volume **volume)
{
	return snapshot_find_any(cli_pool(cli), args_text(args, name, ""), volume);
}

int cli_locations(struct cli *cli, const struct args *args, const char *name,
		  struct locations *locations)
{
	int err = 0;

	for (size_t i = 0; !err && i < args_times_given(args, name); i++)
		err = locations_add(cli->env, locations, args_text_at(args, name, i));
	return err;
}
