/* Gathers the bytes written to a stage into whole stripes. */
#include <assert.h>
#include <stdlib.h>

#include "paged/paged.h"
#include "volume/read.h"
#include "volume/stage_rows.h"

/* A crash costs a long stage no more than this, and a drive that fails misses no more. */
#define CHECKPOINT_BYTES (4 * GIB)
#define CHECKPOINT_US (30 * US_PER_S)

static uint64_t stripe_bytes(const struct stage *stage)
{
	return stage->format.stripe_bytes;
}

static const struct row *open_row(const struct stage *stage)
{
	return &stage->job->run->rows[stage->job->run->count - 1];
}

static uint64_t open_stripe_end(const struct stage *stage)
{
	return (open_row(stage)->stripe + 1) * stripe_bytes(stage);
}

/* The memory from `position` to the end of its chunk. */
static uint8_t *at_position(const struct stage *stage, size_t *length)
{
	const struct run *run = stage->job->run;
	const uint64_t within = stage->position % stripe_bytes(stage);
	uint8_t *data = run_data(run, run->count - 1, within, length);

	*length = MIN(*length, stripe_bytes(stage) - within);
	return data;
}

/* Copies into the open stripe, up to `end`. NULL gives zeros. */
static void fill(struct stage *stage, const uint8_t *data, uint64_t end)
{
	while (stage->position < end) {
		size_t length;
		uint8_t *to = at_position(stage, &length);

		length = MIN(length, end - stage->position);
		if (data) {
			memcpy(to, data, length);
			data += length;
		} else {
			memset(to, 0, length);
		}
		stage->position += length;
	}
}

/* What a write leaves out of the open stripe keeps the content that it had. */
static int fill_from_old(struct stage *stage, uint64_t end)
{
	const uint64_t old_end = MIN(end, stage->record.size_bytes);
	struct map_entry entry = { 0 };
	int err = stage->position < old_end
			  ? stage_get_stripe(stage, open_row(stage)->stripe, &entry)
			  : 0;

	if (!err && entry.tag != STRIPE_HOLE) {
		const struct volume unnamed = { .tree = stage->record.family,
						.stripe_bytes = (uint32_t)stripe_bytes(stage),
						.key_id = stage->format.key_id };
		const size_t length = old_end - stage->position;
		SCOPED_FREE uint8_t *old = malloc(length);

		err = old ? volume_read_as(stage->pool, stage->volume ? stage->volume : &unnamed,
					   entry, stage->position, length, old)
			  : fail_memory(stage->pool->env);
		if (!err)
			fill(stage, old, old_end);
	}
	if (!err)
		fill(stage, NULL, end);
	return err;
}

static int make_hole(struct stage *stage, uint64_t stripe)
{
	struct map_entry entry;
	const int err = stage_get_stripe(stage, stripe, &entry);

	return err || entry.tag == STRIPE_HOLE ? err
					       : stage_put_stripe(stage, stripe, STRIPE_HOLE, 0);
}

static int checkpoint_if_due(struct stage *stage)
{
	const uint64_t now_us = env_now_us(stage->pool->env);

	if (stage->no_checkpoints ||
	    (stage->written_bytes < stage->checkpoint_bytes + CHECKPOINT_BYTES &&
	     now_us < stage->checkpoint_us + CHECKPOINT_US))
		return 0;
	stage->checkpoint_bytes = stage->written_bytes;
	stage->checkpoint_us = now_us;
	return store_commit(stage->pool->store);
}

static int start_if_full(struct stage *stage)
{
	if (stage_job_has_room(stage))
		return 0;
	const int err = stage_rows_start(stage, false);

	return err ? err : checkpoint_if_due(stage);
}

static int close_stripe(struct stage *stage)
{
	if (!stage->stripe_is_open)
		return 0;
	struct run *run = stage->job->run;

	stage->stripe_is_open = false;
	/* A window was asked for, and nothing put in it. */
	if (stage->position == open_row(stage)->stripe * stripe_bytes(stage)) {
		run->count--;
		return 0;
	}
	int err = fill_from_old(stage, open_stripe_end(stage));
	if (!err && run_stripe_is_zero(run, run->count - 1)) {
		stage_note_zeros(stage, open_row(stage)->stripe);
		return make_hole(stage, run->rows[--run->count].stripe);
	}
	return err ? err : start_if_full(stage);
}

int stage_drain(struct stage *stage)
{
	int err = close_stripe(stage);

	if (!err)
		err = stage_rows_start(stage, true);
	stage->position = 0;
	return err ? err : stage_record_put(stage->pool, &stage->record);
}

/* Leaves no stripe at or after `offset` on its way to the drives, but the open one. */
static int seek(struct stage *stage, uint64_t offset)
{
	if (offset < stage->position)
		return stage_drain(stage);
	return stage->stripe_is_open && offset >= open_stripe_end(stage) ? close_stripe(stage) : 0;
}

static int open_stripe(struct stage *stage, uint64_t stripe)
{
	/* The layout may have changed since its last stripe. */
	int err = stage->job && !stage_job_has_room(stage) ? stage_rows_start(stage, false) : 0;

	if (!err)
		err = stage->job ? env_check_stop(stage->pool->env)
				 : conveyor_next(&stage->conveyor, &stage->job);
	if (err)
		return err;
	struct run *run = stage->job->run;
	const struct row *row = stage_add_stripe(stage, stripe);

	err = run_provide(run, row_data_members(row));
	if (err) {
		run->count--;
		return err;
	}
	run_scatter(run, run->count - 1, stripe_bytes(stage),
		    shape_data_bytes(row->shape) - stripe_bytes(stage), NULL);
	stage->stripe_is_open = true;
	stage->position = stripe * stripe_bytes(stage);
	return 0;
}

static int check_range(struct stage *stage, uint64_t offset, uint64_t length)
{
	if (offset <= VOLUME_BYTES_MAX && length <= VOLUME_BYTES_MAX - offset)
		return 0;
	return fail(stage->pool->env, ERR_REFUSED, "a volume is at most %s",
		    size_text(VOLUME_BYTES_MAX).text);
}

int stage_window(struct stage *stage, uint64_t offset, uint8_t **data, size_t *length)
{
	int err = check_range(stage, offset, 1);

	if (!err)
		err = seek(stage, offset);
	if (!err && !stage->stripe_is_open)
		err = open_stripe(stage, offset / stripe_bytes(stage));
	if (!err)
		err = fill_from_old(stage, offset);
	if (!err) {
		*data = at_position(stage, length);
		*length = MIN(*length, VOLUME_BYTES_MAX - offset);
	}
	return err;
}

void stage_advance(struct stage *stage, size_t length)
{
	stage->position += length;
	if (length > 0)
		stage->record.size_bytes = MAX(stage->record.size_bytes, stage->position);
}

static int note_write(struct stage *stage, uint64_t offset, uint64_t length)
{
	const int err = check_range(stage, offset, length);

	return err || stage->keeps_gaps ? err : stage_fill_gaps(stage, offset, length);
}

int stage_draw(struct stage *stage, uint64_t offset, struct supply *supply, uint64_t *length)
{
	const uint64_t end = MIN(supply->end_bytes, VOLUME_BYTES_MAX);
	uint64_t stripes = offset < end ? (end - offset) / stripe_bytes(stage) : 0;

	*length = 0;
	if (stage->volume || stripes == 0 || offset % stripe_bytes(stage) != 0 ||
	    offset < MAX(stage->record.size_bytes, stage->draws_from))
		return 0;
	int err = seek(stage, offset);

	if (!err)
		err = stage_spare_the_host(stage);
	if (!err && !stage->job)
		err = conveyor_next(&stage->conveyor, &stage->job);
	if (err || stage->job->run->count > 0)
		return err;
	err = stage_draw_job(stage, supply, offset / stripe_bytes(stage), &stripes);
	if (err || stripes == 0)
		return err;
	*length = stripes * stripe_bytes(stage);
	stage->record.size_bytes = stage->position = offset + *length;
	return checkpoint_if_due(stage);
}

/* NULL gives zeros. */
static int write_bytes(struct stage *stage, uint64_t offset, const uint8_t *data, uint64_t length)
{
	for (uint64_t done = 0; done < length;) {
		uint8_t *window;
		size_t part;
		const int err = stage_window(stage, offset + done, &window, &part);

		if (err)
			return err;
		part = MIN(part, length - done);
		if (data)
			memcpy(window, data + done, part);
		else
			memset(window, 0, part);
		stage_advance(stage, part);
		done += part;
	}
	return 0;
}

int stage_write(struct stage *stage, uint64_t offset, const void *data, size_t length)
{
	const int err = note_write(stage, offset, length);

	return err ? err : write_bytes(stage, offset, data, length);
}

int stage_write_ciphertext(struct stage *stage, uint64_t offset, size_t length,
			   const struct row_form *form, const uint8_t *ciphertext)
{
	const uint64_t end = offset + stripe_bytes(stage);
	int err = note_write(stage, offset, length);

	assert(offset % stripe_bytes(stage) == 0 && form->stripe_bytes == stripe_bytes(stage));
	if (err || (err = seek(stage, offset)) || (err = close_stripe(stage)) ||
	    (err = open_stripe(stage, offset / stripe_bytes(stage))))
		return err;
	fill(stage, ciphertext, offset + form->envelope.length);
	fill(stage, NULL, end);
	stage->job->cargo.parcels[stage->job->run->count - 1].form = *form;
	stage->stripe_is_open = false;
	stage->record.size_bytes = MAX(stage->record.size_bytes, offset + length);
	return start_if_full(stage);
}

int stage_offer_frame(struct stage *stage, uint64_t offset, const struct row_form *form,
		      const uint8_t *frame, size_t length)
{
	if (!stage->format.level || form->stripe_bytes != stripe_bytes(stage) ||
	    !stage->stripe_is_open || stage->position != offset + form->stripe_bytes ||
	    stage->position != open_stripe_end(stage) ||
	    shapes_are_equal(shape_for_bytes(open_row(stage)->shape, (uint32_t)length),
			     open_row(stage)->shape))
		return 0;
	struct job *job = stage->job;
	struct parcel *parcel = &job->cargo.parcels[job->run->count - 1];
	uint8_t *slot = cargo_slot(&job->cargo, job->run, job->run->count - 1);

	if (!slot)
		return fail_memory(stage->pool->env);
	memcpy(slot, frame, length);
	parcel->form = *form;
	parcel->length = (uint32_t)length;
	parcel->is_in_slot = true;
	return 0;
}

/* With `explicit_only`, stripes that merely inherit a tag are left to `fewest_stripes`. */
static int punch(struct stage *stage, uint64_t first, uint64_t end, bool explicit_only)
{
	struct store *store = stage->pool->store;
	const uint64_t volume_end = stage->volume ? MIN(end, stage->record.fewest_stripes) : 0;
	struct map_entry entry;
	int err = seek(stage, first * stripe_bytes(stage));

	if (!err)
		err = close_stripe(stage);
	for (uint64_t stripe = first; !err; stripe++) {
		err = map_next(store, stage->record.map, 0, &stripe, end, &entry);
		if (err || stripe == end)
			break;
		err = make_hole(stage, stripe);
	}
	for (uint64_t stripe = first; !err && stripe < volume_end; stripe++) {
		err = explicit_only ? volume_next_change(stage->pool, stage->volume, 0, &stripe,
							 volume_end, &entry)
				    : volume_next_stripe(stage->pool, stage->volume, &stripe,
							 volume_end, &entry);
		if (!err && stripe < volume_end)
			err = make_hole(stage, stripe);
		if (!err)
			err = env_check_stop(stage->pool->env);
	}
	return err;
}

int stage_zero(struct stage *stage, uint64_t offset, uint64_t length)
{
	int err = note_write(stage, offset, length);

	if (err || length == 0)
		return err;
	const uint64_t end = offset + length;
	const uint64_t head_end = MIN(round_up(offset, stripe_bytes(stage)), end);
	const uint64_t tail = MAX(round_down(end, stripe_bytes(stage)), head_end);

	err = write_bytes(stage, offset, NULL, head_end - offset);
	if (!err && head_end < tail)
		err = punch(stage, head_end / stripe_bytes(stage), tail / stripe_bytes(stage),
			    false);
	if (!err)
		err = write_bytes(stage, tail, NULL, end - tail);
	stage->record.size_bytes = MAX(stage->record.size_bytes, end);
	return err;
}

int stage_set_size(struct stage *stage, uint64_t size_bytes)
{
	const uint64_t stripes = divide_up(size_bytes, stripe_bytes(stage));
	int err = check_range(stage, size_bytes, 0);

	if (!err && size_bytes < stage->record.size_bytes) {
		err = stage_fill_gaps(stage, size_bytes, stage->record.size_bytes - size_bytes);
		if (!err)
			err = write_bytes(stage, size_bytes, NULL,
					  stripes * stripe_bytes(stage) - size_bytes);
		if (!err)
			err = punch(stage, stripes, PAGED_INDEX_MAX, true);
		stage->record.fewest_stripes = MIN(stage->record.fewest_stripes, stripes);
	}
	if (!err)
		stage->record.size_bytes = size_bytes;
	return err;
}
