/* How writes get into a device's backlog. */
#include "link/link.h"
#include "serve/blockdev_state.h"

static bool is_being_cloned(const struct blockdev *device)
{
	bool is_cloned = false;
	int err = 0;

	for_each_link(link, device->set->host->pool, device->volume->id, err)
		is_cloned |= link_binds_writes(&link);
	return is_cloned;
}

/* A refusal, or a policy's error, must reach the write that caused it and not a later flush. */
static int admit(struct blockdev *device, const char *client, uint64_t offset, uint64_t length)
{
	struct blockdevs *set = device->set;
	bool needs_peer = false;
	struct writer writer = { 0 };
	int err = blockdev_check(device, offset, length);

	if (!err && device->info.read_only)
		err = fail(set->env, ERR_READ_ONLY, "it is served read-only");
	if (!err && !set->host->pool->store->array->writable)
		err = store_check_writable(set->host->pool->store);
	if (!err && length > 0)
		err = host_needs_peer(set->host, device->volume, &needs_peer);
	if (err || length == 0)
		return err;
	set->is_busy = true;
	if (!needs_peer)
		return host_check_write(set->host, device->volume);
	writer_begin_to_write(set, &writer);
	err = blockdev_check(device, offset, length);
	set->host->pools->client = client;
	set->host->pools->peer_is_vital = !err && is_being_cloned(device);
	if (!err &&
	    (err = host_admit_write(set->host, device->volume, (struct range){ offset, length })))
		blockdevs_undo(set);
	set->host->pools->client = NULL;
	set->host->pools->peer_is_vital = false;
	writer_end(set, &writer);
	return err;
}

/* A change to a backlog: some bytes within one stripe, or holes in place of whole stripes. */
struct change {
	uint64_t offset;
	uint64_t length;
	/* NULL gives zeros. */
	const uint8_t *data;
	bool is_hole;
};

/* New stripes that a full pool refuses must not keep out a write that it can take. */
static bool may_use_reserve(const struct blockdev *device, uint64_t offset)
{
	const struct blockdevs *set = device->set;
	const uint64_t stripe = offset / device->backlog.stripe_bytes;
	bool is_full = false;

	for (size_t i = 0; i < set->count; i++)
		is_full |= set->devices[i]->obstacle == ERR_POOL_FULL;
	return is_full && !backlog_is_hole(&device->backlog, stripe) &&
	       !backlog_is_hole(&device->frozen, stripe) && blockdev_write_frees(device, stripe);
}

static bool fits(const struct blockdev *device, struct change change)
{
	if (change.is_hole)
		return backlog_has_room_for_hole(&device->backlog);
	return backlog_has_room(&device->backlog, change.offset, change.length) ||
	       (may_use_reserve(device, change.offset) &&
		backlog_has_reserve(&device->backlog, change.offset, change.length));
}

/* A backlog that cannot be committed fails the change only if that leaves no room for it. */
static int make_room(struct blockdev *device, struct change change)
{
	struct blockdevs *set = device->set;
	struct error failure = { 0 };
	struct writer writer;
	int err;

	writer_begin_to_write(set, &writer);
	/* Other threads may take the room as fast as a commit makes it. */
	while (!(err = blockdev_check(device, 0, 0)) && !fits(device, change) && !failure.code)
		for (size_t i = 0; i < set->count; i++)
			if (!blockdev_is_clean(set->devices[i]) &&
			    blockdev_commit(set->devices[i]) != 0)
				failure = env_error(set->env);
	if (!err && !fits(device, change)) {
		env_restore_error(set->env, &failure);
		err = never_zero((int)failure.code);
	}
	writer_end(set, &writer);
	return err;
}

/* Half of the cache is committed while the other half fills. */
static void hurry_if_filling(struct blockdev *device)
{
	struct blockdevs *set = device->set;

	if (set->thread_count == 0 || device->is_stuck || device->commit_due_us == 0 ||
	    !write_cache_is_half_full(&set->cache))
		return;
	device->commit_due_us = 0;
	sem_post(&set->wake_committer);
}

static int apply(struct blockdev *device, struct change change)
{
	struct backlog *backlog = &device->backlog;
	const uint32_t stripe_bytes = backlog->stripe_bytes;
	const int err = fits(device, change) ? 0 : make_room(device, change);

	if (err)
		return err;
	device->changes++;
	if (backlog_is_empty(backlog) && !device->is_stuck)
		device->commit_due_us = env_now_us(device->set->env) + BLOCKDEV_COMMIT_AFTER_US;
	const bool done =
		change.is_hole
			? backlog_punch(backlog, change.offset / stripe_bytes,
					divide_up(change.offset + change.length, stripe_bytes))
			: backlog_write(backlog, change.offset, change.data, change.length);

	hurry_if_filling(device);
	return done ? 0 : fail_memory(device->set->env);
}

/* The first change that a request comes to. */
static struct change next_change(const struct blockdev *device, uint64_t offset,
				 const uint8_t *data, uint64_t end)
{
	const uint32_t stripe_bytes = device->backlog.stripe_bytes;
	const uint64_t holes_end =
		end == device->volume->size_bytes ? end : round_down(end, stripe_bytes);

	if (!data && offset % stripe_bytes == 0 && offset < holes_end)
		return (struct change){ .offset = offset,
					.length = holes_end - offset,
					.is_hole = true };
	return (struct change){ .offset = offset,
				.length = MIN(stripe_bytes - offset % stripe_bytes, end - offset),
				.data = data };
}

static int apply_range(struct blockdev *device, uint64_t offset, const uint8_t *data, uint64_t end)
{
	int err = 0;

	for (uint64_t at = offset; !err && at < end;) {
		const struct change change =
			next_change(device, at, data ? data + (at - offset) : NULL, end);

		err = apply(device, change);
		at += change.length;
	}
	return err;
}

/* Whole stripes of zeros go first, since the parts may need the room. */
int blockdev_put(struct blockdev *device, const char *client, uint64_t offset, const void *data,
		 uint64_t length)
{
	blockdevs_enter(device->set);
	int err = admit(device, client, offset, length);

	const uint64_t end = offset + length;
	const uint64_t aligned =
		data ? offset : MIN(round_up(offset, device->backlog.stripe_bytes), end);

	if (!err)
		err = apply_range(device, aligned, data, end);
	if (!err)
		err = apply_range(device, offset, NULL, aligned);
	blockdev_report(device, "write to", err);
	blockdevs_leave(device->set);
	return err;
}

int blockdev_write(struct blockdev *device, uint64_t offset, const void *data, size_t length)
{
	return blockdev_put(device, NULL, offset, data, length);
}

int blockdev_zero(struct blockdev *device, uint64_t offset, uint64_t length)
{
	return blockdev_put(device, NULL, offset, NULL, length);
}
