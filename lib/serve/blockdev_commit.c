/* How a device's writes get into a commit. */
#include <stdlib.h>

#include "serve/blockdev_state.h"
#include "volume/instant.h"
#include "volume/read.h"
#include "volume/tree.h"
#include "volume/undo.h"

/* What could not be committed is tried again this much later, or when a client asks. */
#define RETRY_AFTER_US (60 * US_PER_S)

static int begin(struct blockdev *device, struct stage **stage)
{
	const int err = host_begin_write(device->set->host, device->volume, stage);

	if (!err)
		(*stage)->no_checkpoints = (*stage)->compacts = (*stage)->expects_changes = true;
	return err;
}

/* Ends a change to the bytes from `start` to `end`, whose staging returned `err`. */
static int conclude(struct blockdev *device, struct stage *stage, uint64_t start, uint64_t end,
		    int err)
{
	const struct range asked = { start, MIN(end, device->volume->size_bytes) - start };

	if (!err)
		err = host_commit_write(device->set->host, stage, asked);
	stage_close(stage);
	if (err)
		blockdevs_undo(device->set);
	return err;
}

/* Holes have a commit of their own, so that they make room in a full pool. */
static int commit_holes(struct blockdev *device)
{
	struct ranges *holes = &device->frozen.holes;
	struct stage *stage = NULL;
	uint64_t end = 0;

	if (holes->count == 0)
		return 0;
	int err = begin(device, &stage);
	for (size_t i = 0; !err && i < holes->count; i++) {
		const struct range hole = holes->items[i];

		end = MIN(hole.offset_bytes + hole.length_bytes, device->volume->size_bytes);
		err = stage_zero(stage, hole.offset_bytes, end - hole.offset_bytes);
	}
	device->set->host->pool->freeing = true;
	err = conclude(device, stage, holes->items[0].offset_bytes, end, err);
	if (!err)
		ranges_free(holes);
	return err;
}

/* Moves `*at` past the blocks that are overwritten, or else past those that are not. */
static void skip_blocks(const struct blockdev *device, uint64_t *at, uint64_t end, bool covered)
{
	while (*at < end &&
	       backlog_covers(&device->frozen, *at, MIN(BLOCK_BYTES, end - *at)) == covered)
		*at = MIN(*at + BLOCK_BYTES, end);
}

/* Reads what still shows of a stripe, at once if it can. A loss that was overwritten is not missed.
 */
static int read_uncovered(struct blockdev *device, uint64_t base, uint64_t end, uint8_t *data)
{
	struct pool *pool = device->set->host->pool;
	uint64_t from = base;

	skip_blocks(device, &from, end, true);
	while (end > from && backlog_covers(&device->frozen, round_down(end - 1, BLOCK_BYTES),
					    (end - 1) % BLOCK_BYTES + 1))
		end = round_down(end - 1, BLOCK_BYTES);
	int err = from < end ? volume_read(pool, device->volume, from, end - from,
					   data + (from - base))
			     : 0;

	if (err != ERR_LOST)
		return err;
	for (err = 0; !err && from < end; skip_blocks(device, &from, end, true)) {
		const uint64_t start = from;

		skip_blocks(device, &from, end, false);
		err = volume_read(pool, device->volume, start, from - start, data + (start - base));
	}
	return err;
}

/* Only the bytes that a client wrote, of a stripe that is staged whole. */
static int fill_gaps(struct blockdev *device, struct stage *stage, uint64_t base, size_t length)
{
	SCOPED_FREE uint8_t *mask = calloc(length, 1);
	int err = mask ? 0 : fail_memory(device->set->env);

	if (!err)
		backlog_overlay(&device->frozen, base, device->set->stripe, mask, length);
	for (size_t from = 0, end; !err && from < length; from = end) {
		const uint8_t *next = memchr(mask + from, !mask[from], length - from);

		end = next ? (size_t)(next - mask) : length;
		err = mask[from] ? stage_fill_gaps(stage, base + from, end - from) : 0;
	}
	return err;
}

static int stage_stripe(struct blockdev *device, struct stage *stage, uint64_t stripe)
{
	struct blockdevs *set = device->set;
	const uint32_t stripe_bytes = device->volume->stripe_bytes;
	const uint64_t base = stripe * stripe_bytes;
	const size_t length = MIN(stripe_bytes, device->volume->size_bytes - base);

	if (set->stripe_bytes < stripe_bytes) {
		free(set->stripe);
		set->stripe = malloc(stripe_bytes);
		set->stripe_bytes = set->stripe ? stripe_bytes : 0;
	}
	int err = set->stripe ? read_uncovered(device, base, base + length, set->stripe)
			      : fail_memory(set->env);

	if (err)
		return err;
	backlog_overlay(&device->frozen, base, set->stripe, NULL, length);
	stage->keeps_gaps = true;
	if (device->volume->gaps != 0 && (err = fill_gaps(device, stage, base, length)))
		return err;
	return stage_write(stage, base, set->stripe, length);
}

static int commit_batch(struct blockdev *device, size_t index, size_t count)
{
	const struct dirty_stripe *batch = device->frozen.stripes + index;
	const uint64_t stripe_bytes = device->volume->stripe_bytes;
	struct stage *stage = NULL;
	int err = begin(device, &stage);

	for (size_t i = 0; !err && i < count; i++) {
		err = stage_stripe(device, stage, batch[i].stripe);
		turns_let_in(&device->set->turns);
	}
	err = conclude(device, stage, batch[0].stripe * stripe_bytes,
		       (batch[count - 1].stripe + 1) * stripe_bytes, err);
	if (!err)
		backlog_drop(&device->frozen, index, count);
	return err;
}

bool blockdev_write_frees(const struct blockdev *device, uint64_t stripe)
{
	struct pool *pool = device->set->host->pool;
	struct map_entry entry;
	bool frees = false;

	return volume_get_stripe(pool, device->volume, stripe, &entry) == 0 &&
	       entry.tag == STRIPE_ROW &&
	       tree_put_frees(pool, device->volume, stripe, &frees) == 0 && frees;
}

/* How many of the stripes from `index` on, in a row, have a row of the pool to give back. */
static size_t count_stored(struct blockdev *device, size_t index, size_t most)
{
	size_t count = 0;

	while (count < most &&
	       blockdev_write_frees(device, device->frozen.stripes[index + count].stripe))
		count++;
	return count;
}

/* Clients come first: frees garbage, then undo points, then what a job is reading. */
static bool reclaim(struct blockdevs *set)
{
	struct pool *pool = set->host->pool;
	const struct error error = env_error(set->env);
	const uint64_t rows = pool->store->mapping->live_rows;
	int err = 0;

	for (bool is_first = true; !err && pool->store->mapping->live_rows == rows;
	     is_first = false) {
		if (!is_first && undo_can_make_way(pool))
			err = undo_make_way(pool);
		else if (!is_first && !instants_give_up(pool))
			break;
		while (!err && pool->has_garbage)
			err = garbage_collect_batch(pool);
	}
	if (err)
		blockdevs_undo(set);
	env_restore_error(set->env, &error);
	return !err && pool->store->mapping->live_rows < rows;
}

/*
 * All in one commit, where that works. A pool that is nearly full takes smaller batches, since each
 * frees the rows that it replaced. Halving also singles out a stripe that cannot be completed
 * because the rest of it is lost: that one stays, and does not hold up the others. Nor do new
 * stripes in a full pool hold up those that only replace.
 */
static int commit_stripes(struct blockdev *device)
{
	const struct backlog *backlog = &device->frozen;
	struct error failure = { 0 };
	size_t batch = backlog->count;
	bool is_full = false;

	for (size_t index = 0; index < backlog->count;) {
		size_t count = MIN(batch, backlog->count - index);

		if (is_full && (count = count_stored(device, index, count)) == 0) {
			index++;
			continue;
		}
		const int err = commit_batch(device, index, count);
		const bool may_go_on =
			!device->set->host->pool->is_unreadable &&
			(err == ERR_LOST || err == ERR_POOL_FULL || err == ERR_HOST_FULL);

		if (may_go_on && err != ERR_LOST && count == 1 && reclaim(device->set)) {
			batch = backlog->count;
		} else if (may_go_on && count > 1) {
			batch = count / 2;
		} else if (may_go_on && (err == ERR_LOST || (err == ERR_POOL_FULL && !is_full))) {
			failure = env_error(device->set->env);
			is_full |= err == ERR_POOL_FULL;
			index++;
			batch = backlog->count;
		} else if (err) {
			return err;
		}
	}
	if (backlog->count == 0)
		return 0;
	env_restore_error(device->set->env, &failure);
	return never_zero((int)failure.code);
}

int blockdev_commit(struct blockdev *device)
{
	struct blockdevs *set = device->set;
	const uint64_t changes = device->changes;
	int err = blockdev_check(device, 0, 0);

	device->is_stuck = false;
	if (!err && !backlog_absorb(&device->frozen, &device->backlog))
		err = fail_memory(set->env);
	if (!err)
		err = commit_holes(device);
	if (!err) {
		struct store *store = set->host->pool->store;

		store->mapping->keeps_freed_rows = true;
		err = commit_stripes(device);
		store->mapping->keeps_freed_rows = false;
	}
	device->is_stuck = err != 0;
	device->obstacle = blockdev_is_clean(device) ? ERR_NONE : (enum err)err;
	blockdevs_count_unsaved(set);
	if (err)
		device->commit_due_us = env_now_us(set->env) + RETRY_AFTER_US;
	else
		device->committed_changes = changes;
	blockdev_update_use(device);
	return err;
}

void blockdevs_commit_all(struct blockdevs *set)
{
	for (size_t i = 0; i < set->count; i++)
		if (!blockdev_is_clean(set->devices[i]))
			blockdev_report(set->devices[i], "commit",
					blockdev_commit(set->devices[i]));
}

int blockdev_flush(struct blockdev *device)
{
	struct blockdevs *set = device->set;
	struct writer writer = { 0 };

	blockdevs_enter(set);
	const uint64_t changes = device->changes;

	if (!blockdev_is_clean(device))
		writer_begin_to_write(set, &writer);
	/* Another flush may have done it meanwhile. */
	const bool is_safe = blockdev_is_clean(device) || device->committed_changes >= changes;
	const int err = is_safe ? 0 : blockdev_report(device, "commit", blockdev_commit(device));

	writer_end(set, &writer);
	blockdevs_leave(set);
	return err;
}
