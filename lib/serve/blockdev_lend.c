/* Closing the pool under the devices, and opening it again. */
#include <stdlib.h>

#include "link/link.h"
#include "serve/blockdev_state.h"
#include "volume/snapshot.h"

#define KEEPER_POLL_US (5 * US_PER_MS)

void blockdevs_close_pool(struct blockdevs *set)
{
	set->service = SERVICE_LENT;
	while (set->idle_count < set->run_count)
		turns_wait(&set->turns, &set->run_is_idle);
	blockdevs_destroy_runs(set);
	for (size_t i = 0; i < set->count; i++) {
		set->devices[i]->volume = NULL;
		set->devices[i]->is_in_use = false;
	}
	set->host->pool = NULL;
	pool_set_close(set->host->pools, 0);
}

static int find_volumes_again(struct blockdevs *set)
{
	int err = blockdevs_create_runs(set);

	blockdevs_offer_unsaved(set);
	for (size_t i = 0; !err && i < set->count; i++) {
		struct blockdev *device = set->devices[i];

		/* A volume that cannot be found fails its own requests, and no others. */
		snapshot_lookup_family(set->host->pool, device->family, &device->volume);
		err = blockdev_update_use(device);
	}
	return err;
}

int blockdevs_reopen_pool(struct blockdevs *set)
{
	struct open_options options = set->host->pools->options;
	struct host host;

	options.expect = &set->pool;
	int err = host_join(set->host->pools, set->directory, &options, &host);

	if (!err) {
		set->host->pool = host.pool;
		set->service = SERVICE_RUNNING;
		err = find_volumes_again(set);
	}
	/* It must go on as the writer that it was, so it tries again until it can. */
	if (!err && set->was_writer)
		err = store_check_writable(host.pool->store);
	if (err && set->host->pool && !pool_set_has_jobs(set->host->pools))
		blockdevs_close_pool(set);
	set->service = set->host->pool ? SERVICE_RUNNING : SERVICE_CLOSED;
	pthread_cond_broadcast(&set->service_changed);
	return err;
}

/* The upkeep takes up its work again later. */
static void begin_alone(struct blockdevs *set, struct writer *writer)
{
	set->keeper.stop = true;
	for (writer_begin(set, writer); set->is_keeping; writer_begin(set, writer)) {
		writer_end(set, writer);
		env_sleep_us(set->env, KEEPER_POLL_US);
	}
	set->keeper.stop = set->is_stopping;
}

static bool is_wanted(const struct blockdevs *set)
{
	return set->held_up > 0 || set->turns.waiting[PARTY_CLIENT] > 0 ||
	       set->turns.waiting[PARTY_JOB] > 0;
}

static bool is_mirrored_at_once(const struct blockdev *device)
{
	bool is_mirrored = false;
	int err = 0;

	for_each_link(link, device->set->host->pool, device->volume->id, err)
		is_mirrored |= link.role == ROLE_R1 && link.mode == MODE_SYNC;
	return is_mirrored;
}

/* A commit in sync mode may need the borrower's pool, so those writes wait in the cache. */
static void commit_for_loan(struct blockdevs *set)
{
	for (size_t i = 0; i < set->count; i++) {
		struct blockdev *device = set->devices[i];

		if (!blockdev_is_clean(device) && blockdev_check(device, 0, 0) == 0 &&
		    !is_mirrored_at_once(device))
			blockdev_report(device, "commit", blockdev_commit(device));
	}
}

static void lend(struct blockdevs *set, struct borrower *borrower)
{
	SCOPED_FREE uint64_t *families = calloc(set->count + 1, sizeof(*families));
	size_t count = 0;

	if (!families)
		return;
	commit_for_loan(set);
	for (size_t i = 0; i < set->count; i++)
		if (set->devices[i]->clients > 0 || !blockdev_is_clean(set->devices[i]))
			families[count++] = set->devices[i]->family;
	blockdevs_close_pool(set);
	turns_unlock(&set->turns);
	borrower->grant(borrower, families, count);
	while (!borrower->is_done(borrower, is_wanted(set)))
		;
	turns_lock(&set->turns);
	if (blockdevs_reopen_pool(set) != 0)
		env_warn(set->env, "cannot go on serving: %s", env_error(set->env).message);
}

bool blockdevs_lend(struct blockdevs *set, struct borrower *borrower, struct error *refusal)
{
	struct writer writer;

	turns_lock(&set->turns);
	begin_alone(set, &writer);
	const bool may_lend = !pool_set_has_jobs(set->host->pools);

	if (may_lend) {
		lend(set, borrower);
	} else {
		env_set_error(set->env, ERR_TRY_AGAIN,
			      "Repeat it later, or give --wait. `mraid jobs` there lists them.",
			      "the pool in %s is busy: its server is running jobs", set->directory);
		*refusal = env_error(set->env);
	}
	writer_end(set, &writer);
	turns_unlock(&set->turns);
	return may_lend;
}
