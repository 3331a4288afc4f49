/* Whether the devices still take requests, and how a failed request is reported and undone. */
#include "serve/blockdev_state.h"

#include <inttypes.h>

#include "base/step.h"
#include "volume/use.h"

/* For all the reads that are under way. A run's buffers are allocated when it first needs them. */
#define READ_MEMORY_BYTES (64 * MIB)
/* For the server of a peer that was recalled to open it, and to ask for this pool. */
#define AFTER_RECALL_US (300 * US_PER_MS)

void blockdevs_enter(struct blockdevs *set)
{
	turns_lock(&set->turns);
	set->turns.request_us = env_now_us(set->env);
	while (set->service == SERVICE_LENT) {
		set->held_up++;
		turns_wait(&set->turns, &set->service_changed);
		set->held_up--;
	}
}

void blockdevs_leave(struct blockdevs *set)
{
	turns_unlock(&set->turns);
}

void writer_begin(struct blockdevs *set, struct writer *writer)
{
	writer->has_taken = set->service != SERVICE_STOPPED && !turn_is_mine(set->env);
	if (!writer->has_taken)
		return;
	env_branch(set->env, &writer->env);
	writer->outer = env_work_for(set->env, &writer->env);
	turn_take(set->env);
}

/* To borrow it again at once would leave its job and this write waiting for each other. */
void writer_begin_to_write(struct blockdevs *set, struct writer *writer)
{
	for (writer_begin(set, writer); writer->has_taken && set->service == SERVICE_RUNNING;
	     writer_begin(set, writer)) {
		const uint64_t recalled_us = set->host->pools->recalled_us;
		const uint64_t since_us = env_now_us(set->env) - recalled_us;

		if (recalled_us == 0 || since_us >= AFTER_RECALL_US)
			return;
		const struct clock *clock = set->env->clock;

		/* Not through the env, which is its owner's again if the server stops meanwhile. */
		writer_end(set, writer);
		turns_unlock(&set->turns);
		clock->sleep_us(clock, AFTER_RECALL_US - since_us);
		turns_lock(&set->turns);
	}
}

void writer_end(struct blockdevs *set, struct writer *writer)
{
	if (!writer->has_taken)
		return;
	turn_give(set->env, true);
	env_work_for(set->env, writer->outer);
	if (writer->env.error.code)
		env_restore_error(set->env, &writer->env.error);
	writer->has_taken = false;
}

int blockdevs_check(struct blockdevs *set)
{
	/* The env is its owner's again, so this failure has no words. */
	if (set->service == SERVICE_STOPPED)
		return ERR_INTERRUPTED;
	if (!set->host->pool)
		return fail(set->env, ERR_IO, "the pool cannot be opened");
	if (set->host->pool->is_unreadable)
		return fail(set->env, ERR_IO, "the pool's metadata cannot be read");
	return 0;
}

int blockdev_check(struct blockdev *device, uint64_t offset, uint64_t length)
{
	struct blockdevs *set = device->set;
	const int err = blockdevs_check(set);

	if (err)
		return err;
	if (!device->volume || !device->volume->exists)
		return fail(set->env, ERR_IO, "it is gone");
	const uint64_t size_bytes = device->volume->size_bytes;

	if (offset > size_bytes || length > size_bytes - offset)
		return fail(set->env, ERR_USAGE,
			    "%" PRIu64 " bytes at offset %" PRIu64 " go past its end", length,
			    offset);
	return 0;
}

/* A client may repeat a failing request thousands of times a second. */
bool blockdevs_note_error(struct blockdevs *set)
{
	const struct error error = env_error(set->env);
	const bool is_same = strcmp(error.message, set->last_warning.message) == 0;

	set->last_warning = error;
	return !is_same;
}

int blockdev_report(struct blockdev *device, const char *verb, int err)
{
	struct blockdevs *set = device->set;

	if (!err || set->service == SERVICE_STOPPED)
		return err;
	env_error_context(set->env, "cannot %s %s %s", verb,
			  device->is_snapshot ? "snapshot" : "volume", device->info.name);
	if (blockdevs_note_error(set))
		env_warn(set->env, "%s", set->last_warning.message);
	return err;
}

int blockdev_update_use(struct blockdev *device)
{
	const bool is_in_use = device->clients > 0 || !blockdev_is_clean(device);
	int err = 0;

	if (device->set->service != SERVICE_RUNNING || is_in_use == device->is_in_use)
		return 0;
	if (is_in_use)
		err = use_begin(device->set->host->pool, device->family);
	else
		use_end(device->set->host->pool, device->family);
	device->is_in_use = is_in_use && !err;
	return err;
}

void blockdevs_undo(struct blockdevs *set)
{
	const struct error error = env_error(set->env);

	if (pool_abort(set->host->pool) != 0)
		env_warn(set->env, "cannot go on serving: %s", env_error(set->env).message);
	env_restore_error(set->env, &error);
}

int blockdevs_create_runs(struct blockdevs *set)
{
	const struct store *store = set->host->pool->store;
	const size_t column_bytes = conveyor_column_bytes(&store->geometry);
	const uint64_t run_bytes = column_bytes * store_width(store);

	while (set->run_count < CLAMP(READ_MEMORY_BYTES / run_bytes, 2, READ_RUNS_MAX)) {
		struct run *run = run_create(store->array, RUN_ROWS_MAX, column_bytes);

		if (!run)
			return fail_memory(set->env);
		set->idle_runs[set->idle_count++] = (struct read_run){ .run = run };
		set->run_count++;
	}
	return 0;
}

void blockdevs_destroy_runs(struct blockdevs *set)
{
	while (set->idle_count > 0) {
		struct read_run *idle = &set->idle_runs[--set->idle_count];

		run_destroy(idle->run);
		codec_free(&idle->codec);
	}
	set->run_count = 0;
}
