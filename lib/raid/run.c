#include "raid/run.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "raid/run_io.h"
#include "raid/watch.h"

/* Most runs have a few rows, and malloc maps a full column anew each time. */
#define SHORT_COLUMN_BYTES (64 * KIB)

struct run *run_create(struct array *array, unsigned capacity, size_t column_bytes)
{
	struct run *run = calloc(1, sizeof(*run) + capacity * sizeof(struct row));

	assert(capacity <= RUN_ROWS_MAX);
	if (run) {
		run->array = array;
		run->column_bytes = column_bytes;
		run->capacity = capacity;
	}
	return run;
}

void run_destroy(struct run *run)
{
	for (unsigned member = 0; run && member < WIDTH_MAX; member++)
		buffer_release(run->columns[member]);
	free(run);
}

void run_reset(struct run *run)
{
	run->count = 0;
	run->copies = false;
	run_drop_shared_columns(run);
}

void run_drop_shared_columns(struct run *run)
{
	for (unsigned member = 0; member < WIDTH_MAX; member++) {
		if (run->columns[member] && buffer_is_shared(run->columns[member])) {
			buffer_release(run->columns[member]);
			run->columns[member] = NULL;
		}
	}
}

static size_t used_bytes(const struct run *run)
{
	const struct row *last = run->count > 0 ? &run->rows[run->count - 1] : NULL;

	return last ? last->offset + last->shape.chunk_bytes : 0;
}

bool run_has_room(const struct run *run, struct shape shape)
{
	return run->count == 0 || (run->count < run->capacity &&
				   used_bytes(run) + shape.chunk_bytes <= run->column_bytes);
}

struct row *run_add_row(struct run *run, struct shape shape)
{
	assert(run->count < run->capacity);
	const size_t offset = used_bytes(run);
	struct row *row = &run->rows[run->count++];

	memset(row, 0, offsetof(struct row, chunks) + shape_width(shape) * sizeof(struct chunk));
	row->shape = shape;
	row->offset = offset;
	return row;
}

static size_t column_bytes(const struct run *run)
{
	const size_t used = used_bytes(run);

	return MAX(used, !run->arena && used <= SHORT_COLUMN_BYTES
				 ? MIN(run->column_bytes, SHORT_COLUMN_BYTES)
				 : run->column_bytes);
}

int run_provide(struct run *run, uint64_t members)
{
	const size_t size = column_bytes(run);

	for_each_bit(member, members) {
		struct buffer *old = run->columns[member];

		if (old && old->size >= size)
			continue;
		struct buffer *column = buffer_create_in(run->arena, size);

		if (!column)
			return fail_memory(run->array->env);
		if (old)
			memcpy(column->data, old->data, old->size);
		buffer_release(old);
		run->columns[member] = column;
	}
	return 0;
}

void run_borrow(struct run *run, const struct run *source)
{
	for (unsigned member = 0; member < WIDTH_MAX; member++) {
		buffer_release(run->columns[member]);
		run->columns[member] =
			source->columns[member] ? buffer_hold(source->columns[member]) : NULL;
	}
}

void run_gather(const struct run *run, unsigned row, size_t at, size_t length, uint8_t *to)
{
	for (size_t done = 0, part; done < length; done += part) {
		const uint8_t *piece = run_data(run, row, at + done, &part);

		part = MIN(part, length - done);
		memcpy(to + done, piece, part);
	}
}

void run_scatter(struct run *run, unsigned row, size_t at, size_t length, const uint8_t *from)
{
	for (size_t done = 0, part; done < length; done += part) {
		uint8_t *piece = run_data(run, row, at + done, &part);

		part = MIN(part, length - done);
		if (from)
			memcpy(piece, from + done, part);
		else
			memset(piece, 0, part);
	}
}

bool run_stripe_is_zero(const struct run *run, unsigned row)
{
	for_each_bit(member, row_data_members(&run->rows[row]))
		if (!is_all_zero(run_chunk(run, row, member), run->rows[row].shape.chunk_bytes))
			return false;
	return true;
}

struct span span_of(const struct io *io)
{
	return (struct span){ .member = io->tag >> 16,
			      .first = io->tag >> 8 & 0xff,
			      .count = io->tag & 0xff };
}

static uint64_t chunk_offset(const struct run *run, const struct row *row, unsigned member)
{
	return extent_offset(&run->array->geometry, row->chunks[member].extent) +
	       (uint64_t)row->index * row->shape.chunk_bytes;
}

static bool can_merge(const struct run *run, const struct row *row, unsigned member)
{
	const struct row *next = row + 1;

	return next < run->rows + run->count && (next->ask & BIT(member)) &&
	       !((row->retried | next->retried) & BIT(member)) &&
	       next->chunks[member].drive == row->chunks[member].drive &&
	       next->chunks[member].extent == row->chunks[member].extent &&
	       next->index == row->index + 1;
}

static int submit_span(struct run *run, struct batch *batch, enum io_kind kind, struct span span)
{
	const struct row *first = &run->rows[span.first];
	const uint16_t drive = first->chunks[span.member].drive;
	const unsigned column = (kind == IO_WRITE ? run->copies : run->skims) ? 0 : span.member;
	const int err = run_provide(run, BIT(column));
	const struct io io = {
		.kind = kind,
		.offset = chunk_offset(run, first, span.member),
		.length = (uint64_t)span.count * first->shape.chunk_bytes,
		.buffer = run->columns[column],
		.buffer_offset = first->offset,
		.abortable = kind == IO_READ && array_read_level(run->array, drive) == LEVEL_NORMAL,
		.is_vital = run->is_vital,
		.drive = drive,
		.tag = span.member << 16 | span.first << 8 | span.count,
	};

	if (err)
		return err;
	for (unsigned i = span.first; i < span.first + span.count; i++) {
		run->rows[i].ask &= ~BIT(span.member);
		run->rows[i].pending |= BIT(span.member);
		run->rows[i].tried |= BIT(span.member);
	}
	return batch_submit(batch, run->array->drives[drive].queue, &io)
		       ? 0
		       : fail_memory(run->array->env);
}

/* An image in memory takes one write at a time, so one that is being written is asked last. */
static unsigned next_to_ask(const struct run *run, const struct row *row, uint64_t members,
			    enum io_kind kind)
{
	for_each_bit(member, kind == IO_WRITE ? members : 0) {
		const struct drive *drive = &run->array->drives[row->chunks[member].drive];

		if (!drive->info.is_memory || !queue_is_taken(drive->queue))
			return member;
	}
	return next_bit(members, 0);
}

int run_io_submit(struct run *run, struct batch *batch, enum io_kind kind,
		  void (*between)(struct batch *batch))
{
	for (unsigned first = 0; first < run->count; first++) {
		for (uint64_t left = run->rows[first].ask; left;) {
			const unsigned member = next_to_ask(run, &run->rows[first], left, kind);
			struct span span = { .member = member, .first = first, .count = 1 };

			left &= ~BIT(member);
			while (can_merge(run, &run->rows[first + span.count - 1], member))
				span.count++;
			const int err = submit_span(run, batch, kind, span);
			if (err)
				return err;
			if (between)
				between(batch);
		}
	}
	return 0;
}

bool run_io_finish(struct run *run, const struct io *io, enum io_status status, bool *media_error)
{
	const struct span span = span_of(io);
	const uint64_t bit = BIT(span.member);
	const bool is_wear = array_blame(run->array, io, status);
	const bool retry = is_wear && !(run->rows[span.first].retried & bit);

	*media_error = is_wear && !retry;
	if (status == IO_SOFT)
		run->rows[span.first].soft_errors |= bit;
	for (unsigned i = span.first; i < span.first + span.count; i++) {
		struct row *row = &run->rows[i];

		row->pending &= ~bit;
		if (io_succeeded(status) || *media_error)
			row->chunks[span.member].ios++;
		if (status == IO_SLOW)
			row->tried &= ~bit;
		if (retry) {
			row->retried |= bit;
			row->ask |= bit;
		}
	}
	return io_succeeded(status);
}

void run_io_abandon(struct run *run, struct batch *batch, struct request *request)
{
	const struct span span = span_of(&request->io);

	for (unsigned i = span.first; i < span.first + span.count; i++)
		run->rows[i].pending &= ~BIT(span.member);
	batch_abandon(batch, request);
}

static void count_retries_of(struct run *run, unsigned member)
{
	const uint64_t bit = BIT(member);

	for (unsigned first = 0, end; first < run->count; first = end + 1) {
		uint64_t all_sound = bit;

		for (end = first; end < run->count && (run->rows[end].retried & bit); end++) {
			all_sound &= run->rows[end].sound;
			run->rows[end].retried &= ~bit;
		}
		if (end > first)
			run->rows[first].soft_errors |= all_sound;
	}
}

void run_io_count_retries(struct run *run)
{
	uint64_t retried = 0;

	for (unsigned i = 0; i < run->count; i++)
		retried |= run->rows[i].retried;
	for_each_bit(member, retried)
		count_retries_of(run, member);
}
