/* Reads that run side by side: only the looking up and the counting are done under the lock. */
#include <stdlib.h>

#include "base/step.h"
#include "serve/blockdev_state.h"
#include "table/counters.h"
#include "table/rows.h"
#include "volume/loss.h"
#include "volume/read.h"

/* How many stripes one call of blockdev_extent looks at, with the lock held. */
#define EXTENT_STRIPES_MAX 65536U

/* As much of a request as one run takes. */
struct pass {
	struct blockdev *device;
	struct run *run;
	struct row_codec *codec;
	uint64_t start;
	uint64_t end;
	/* Where the byte at `start` goes. */
	uint8_t *data;
	/* A 1 for each byte that has come from the cache. NULL if none has. */
	uint8_t *mask;
};

static struct range clip(const struct pass *pass, uint64_t offset, uint64_t length)
{
	const uint64_t from = MAX(offset, pass->start);
	const uint64_t to = MIN(offset + length, pass->end);

	return (struct range){ from, to > from ? to - from : 0 };
}

/* What the pass wants of the bytes that need this member. */
static struct range chunk_part(const struct pass *pass, const struct row *row, unsigned member)
{
	size_t from;
	size_t to;

	row_span_of(row, member, &from, &to);
	return clip(pass, row->stripe * row->form.stripe_bytes + from, to - from);
}

static uint8_t *place_of(const struct pass *pass, struct range part)
{
	return pass->data + (part.offset_bytes - pass->start);
}

/* Whether the committed bytes of a range, within one stripe, are needed. */
static bool shows(const struct pass *pass, struct range part)
{
	return part.length_bytes > 0 &&
	       !backlog_covers(&pass->device->backlog, part.offset_bytes, part.length_bytes) &&
	       !backlog_covers(&pass->device->frozen, part.offset_bytes, part.length_bytes);
}

/* Of a stripe that has no row: a hole, or one that is lost or still in another pool. */
static int read_rowless(const struct pass *pass, struct range whole, struct map_entry entry)
{
	const struct blockdev *device = pass->device;
	int err = 0;

	for (uint64_t at = whole.offset_bytes, end; !err && at < range_end(whole); at = end) {
		end = MIN(round_up(at + 1, device->info.chunk_bytes), range_end(whole));
		const struct range part = { at, end - at };

		if (shows(pass, part))
			err = volume_read_as(device->set->host->pool, device->volume, entry, at,
					     part.length_bytes, place_of(pass, part));
	}
	return err;
}

static void plan_row(const struct pass *pass, struct row *row)
{
	const uint32_t stripe_bytes = row->form.stripe_bytes;
	const uint32_t held_bytes = form_is_coded(&row->form)
					    ? stripe_bytes
					    : MIN(shape_data_bytes(row->shape), stripe_bytes);
	const struct range rest =
		clip(pass, row->stripe * stripe_bytes + held_bytes, stripe_bytes - held_bytes);

	row->key = pass->device->key;
	if (rest.length_bytes > 0)
		memset(place_of(pass, rest), 0, rest.length_bytes);
	for_each_bit(member, row_data_members(row))
		row->want |= shows(pass, chunk_part(pass, row, member)) ? BIT(member) : 0;
	pass->run->count -= row->want == 0;
}

/* The pass ends before a stripe that its run has no room for. */
static int plan_stripe(struct pass *pass, uint64_t stripe)
{
	struct pool *pool = pass->device->set->host->pool;
	const struct volume *volume = pass->device->volume;
	const struct range whole = clip(pass, stripe * volume->stripe_bytes, volume->stripe_bytes);
	struct map_entry entry;
	struct row *row;

	if (!shows(pass, whole))
		return 0;
	int err = volume_get_stripe(pool, volume, stripe, &entry);

	if (err || entry.tag != STRIPE_ROW)
		return err ? err : read_rowless(pass, whole, entry);
	if (!row_fits_run(pool->store->tables, entry.row, pass->run))
		pass->end = whole.offset_bytes;
	else if (!(err = volume_describe_row(pool, volume, stripe, entry.row, pass->run, &row)))
		plan_row(pass, row);
	return err;
}

static void copy_part(const struct pass *pass, struct range part, const uint8_t *from)
{
	const uint8_t *mask = pass->mask ? pass->mask + (part.offset_bytes - pass->start) : NULL;
	uint8_t *to = place_of(pass, part);

	if (!mask || !memchr(mask, 1, part.length_bytes)) {
		memcpy(to, from, part.length_bytes);
		return;
	}
	for (size_t i = 0; i < part.length_bytes; i++)
		to[i] = mask[i] ? to[i] : from[i];
}

static int copy_decoded(const struct pass *pass, unsigned index)
{
	const struct row *row = &pass->run->rows[index];
	const struct range part = chunk_part(pass, row, 0);
	uint8_t *stripe = codec_scratch(pass->codec, SCRATCH_STRIPE, row->form.stripe_bytes);
	const int err = stripe ? row_take_stripe(pass->codec, pass->run, index, stripe)
			       : fail_memory(pass->device->set->env);

	if (!err && row_has_data(row))
		copy_part(pass, part, stripe + part.offset_bytes % row->form.stripe_bytes);
	return err;
}

static int copy_row(const struct pass *pass, unsigned index)
{
	const struct row *row = &pass->run->rows[index];

	if (form_is_coded(&row->form))
		return row_can_be_taken(row) ? copy_decoded(pass, index) : 0;
	for_each_bit(member, row->want & row->good) {
		const struct range part = chunk_part(pass, row, member);

		copy_part(pass, part,
			  run_data(pass->run, index, part.offset_bytes % row->form.stripe_bytes,
				   &(size_t){ 0 }));
	}
	return 0;
}

/* Invariant 5. */
static int check_for_loss(const struct pass *pass)
{
	for (unsigned i = 0; i < pass->run->count; i++) {
		const struct row *row = &pass->run->rows[i];
		const uint64_t lost = row->want & ~row->good;

		if (lost) {
			const struct range part = chunk_part(pass, row, next_bit(lost, 0));

			return fail_lost(pass->device->set->env, pass->device->volume,
					 part.offset_bytes, part.length_bytes);
		}
	}
	return 0;
}

static bool met_errors(const struct run *run)
{
	for (unsigned i = 0; i < run->count; i++)
		if (run->rows[i].soft_errors | run->rows[i].hard_errors | run->rows[i].bad)
			return true;
	return false;
}

/* For the history and the hook. Damage that was known before has been told of already. */
static void note_new_losses(struct pool *pool, const struct run *run)
{
	struct losses losses = { 0 };
	int err = 0;

	for (unsigned i = 0; !err && i < run->count; i++) {
		const struct row *row = &run->rows[i];

		if (row_is_lost(row) && (row->bad & ~row->suspect))
			err = losses_add_row(pool, &losses, row);
	}
	if (losses.count > 0)
		losses_conclude(pool, &losses);
	losses_free(&losses);
}

/* Lets go of the lock while the drives work. */
static int read_rows(const struct pass *pass)
{
	struct blockdevs *set = pass->device->set;
	struct store *store = set->host->pool->store;
	const unsigned flags = RUN_HEDGE | (store_may_repair(store) ? RUN_REPAIR : 0);
	const unsigned era = flight_begin(&set->turns);

	turns_unlock(&set->turns);
	int err = run_read(pass->run, flags);

	/* A row that fails authentication is read further. */
	for (unsigned i = 0; !err && i < pass->run->count; i++)
		err = copy_row(pass, i);
	flight_end(&set->turns, era);
	turns_lock(&set->turns);

	for (unsigned i = 0; i < pass->run->count; i++)
		volume_warn_of_forgery(set->host->pool, pass->device->volume, &pass->run->rows[i]);
	tally_add_run(store->tally, pass->run);
	if (met_errors(pass->run))
		set->upkeep_due_us = 0;
	if (!err)
		err = blockdev_check(pass->device, 0, 0);
	if (!err && (err = rows_note_damage(store->tables, pass->run)))
		blockdevs_undo(set);
	if (!err && store->array->writable)
		note_new_losses(set->host->pool, pass->run);
	return err ? err : check_for_loss(pass);
}

/* At the time of the plan, since a commit may empty the cache while the rows are read. */
static int take_from_cache(struct pass *pass)
{
	const struct blockdev *device = pass->device;
	const size_t length = pass->end - pass->start;

	if (!backlog_touches(&device->frozen, pass->start, length) &&
	    !backlog_touches(&device->backlog, pass->start, length))
		return 0;
	if (pass->run->count > 0 && !(pass->mask = calloc(length, 1)))
		return fail_memory(device->set->env);
	backlog_overlay(&device->frozen, pass->start, pass->data, pass->mask, length);
	backlog_overlay(&device->backlog, pass->start, pass->data, pass->mask, length);
	return 0;
}

static int read_pass(struct pass *pass)
{
	const uint32_t stripe_bytes = pass->device->backlog.stripe_bytes;
	int err = blockdev_check(pass->device, 0, 0);

	run_reset(pass->run);
	for (uint64_t stripe = pass->start / stripe_bytes;
	     !err && stripe * stripe_bytes < pass->end; stripe++)
		err = plan_stripe(pass, stripe);
	if (!err)
		err = take_from_cache(pass);
	if (!err && pass->run->count > 0)
		err = read_rows(pass);
	free(pass->mask);
	pass->mask = NULL;
	return err;
}

static int read_passes(struct blockdev *device, uint64_t offset, uint8_t *data, size_t length)
{
	struct blockdevs *set = device->set;
	/* The latest to be used is the likeliest to be in the processor's cache. */
	struct read_run own = set->idle_runs[--set->idle_count];
	struct pass pass = { .device = device, .run = own.run, .codec = &own.codec, .end = offset };
	int err = 0;

	if (device->volume->inherited_tag == STRIPE_UNFETCHED)
		host_keep(set->host, device->volume, (struct range){ offset, length });
	while (!err && pass.end < offset + length) {
		pass.start = pass.end;
		pass.end = MIN(round_down(pass.start, device->backlog.stripe_bytes) +
				       (uint64_t)RUN_ROWS_MAX * device->backlog.stripe_bytes,
			       offset + length);
		pass.data = data + (pass.start - offset);
		err = read_pass(&pass);
	}
	set->idle_runs[set->idle_count++] = own;
	pthread_cond_broadcast(&set->run_is_idle);
	return err;
}

/* Fetching from another pool takes the turn, which is taken before a run and never after. */
static int await_run(struct blockdev *device, struct writer *writer)
{
	struct blockdevs *set = device->set;

	for (;;) {
		const int err = set->service == SERVICE_LENT ? 0 : blockdev_check(device, 0, 0);

		if (err)
			return err;
		if (set->service == SERVICE_LENT) {
			blockdevs_leave(set);
			blockdevs_enter(set);
		} else if (device->volume->inherited_tag == STRIPE_UNFETCHED &&
			   !turn_is_mine(set->env)) {
			writer_begin(set, writer);
		} else if (set->idle_count == 0) {
			turns_wait(&set->turns, &set->run_is_idle);
		} else {
			return 0;
		}
	}
}

int blockdev_read(struct blockdev *device, uint64_t offset, void *data, size_t length)
{
	struct blockdevs *set = device->set;
	struct writer writer;

	writer.has_taken = false;
	blockdevs_enter(set);
	int err = await_run(device, &writer);

	if (!err)
		err = blockdev_check(device, offset, length);
	if (!err)
		err = read_passes(device, offset, data, length);
	blockdev_report(device, "read", err);
	writer_end(set, &writer);
	blockdevs_leave(set);
	return err;
}

static bool leaves_hole(const struct backlog *backlog, uint64_t stripe, bool was_hole)
{
	return !backlog_is_dirty(backlog, stripe) && (was_hole || backlog_is_hole(backlog, stripe));
}

static int find_extent(struct blockdev *device, uint64_t offset, uint64_t length,
		       struct blockdev_extent *extent)
{
	const uint64_t stripe_bytes = device->volume->stripe_bytes;
	const uint64_t first = offset / stripe_bytes;
	const uint64_t end =
		MIN(divide_up(offset + length, stripe_bytes), first + EXTENT_STRIPES_MAX);
	uint64_t stripe = first;

	for (uint64_t next_stored = first; stripe < end; stripe++) {
		if (stripe == first || next_stored < stripe) {
			struct map_entry entry;

			next_stored = stripe;
			const int err = volume_next_stripe(device->set->host->pool, device->volume,
							   &next_stored, end, &entry);
			if (err)
				return err;
		}
		const bool is_hole =
			leaves_hole(&device->backlog, stripe,
				    leaves_hole(&device->frozen, stripe, stripe < next_stored));

		if (stripe > first && is_hole != extent->is_hole)
			break;
		extent->is_hole = is_hole;
	}
	extent->length_bytes = MIN(stripe * stripe_bytes - offset, length);
	return 0;
}

int blockdev_extent(struct blockdev *device, uint64_t offset, uint64_t length,
		    struct blockdev_extent *extent)
{
	*extent = (struct blockdev_extent){ 0 };
	blockdevs_enter(device->set);
	int err = blockdev_check(device, offset, length);
	if (!err && length > 0)
		err = find_extent(device, offset, length, extent);
	blockdev_report(device, "map", err);
	blockdevs_leave(device->set);
	return err;
}
