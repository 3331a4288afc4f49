#include "base/checksum.h"
#include "raid/run_io.h"
#include "raid/watch.h"

static int encode_row(struct run *run, unsigned index)
{
	struct row *row = &run->rows[index];
	const unsigned width = shape_width(row->shape);
	uint8_t *chunks[WIDTH_MAX];

	if (run->copies) {
		const uint64_t sum = checksum(run_chunk(run, index, 0), row->shape.chunk_bytes);

		for (unsigned member = 0; member < width; member++)
			row->chunks[member].sum = sum;
		return 0;
	}
	const int err = run_provide(run, row_members(row));
	if (err)
		return err;
	for (unsigned member = 0; member < width; member++)
		chunks[member] = run_chunk(run, index, member);
	/* A row at a time, so that it is hashed while it is still in the processor's cache. */
	parity_encode(&run->coder, row->shape.k, row->shape.m, chunks, row->shape.chunk_bytes);
	for (unsigned member = 0; member < width; member++)
		row->chunks[member].sum = checksum(chunks[member], row->shape.chunk_bytes);
	return 0;
}

int run_store(struct run *run)
{
	unsigned needed = 0;
	int err = 0;

	for (unsigned i = 0; !err && i < run->count; i++) {
		if (!run->rows[i].write)
			continue;
		run->copies = run->rows[i].shape.k == 1;
		needed = run->rows[i].shape.k;
		err = encode_row(run, i);
	}
	return err || needed == 0 ? err : run_write(run, needed);
}

static uint64_t members_at(const struct run *run, const struct row *row, enum access_level level)
{
	uint64_t members = 0;

	for_each_bit(member, row->write)
		if (array_write_level(run->array, row->chunks[member].drive) == level)
			members |= BIT(member);
	return members;
}

/* Asks for what can be written now. Returns whether the row has anything to wait for. */
static bool plan_row(const struct run *run, struct row *row, unsigned needed)
{
	const uint64_t prompt = members_at(run, row, LEVEL_NORMAL);
	const uint64_t landed = row->sound & row->write;

	row->ask |= prompt & ~row->tried;
	const uint64_t coming = (row->ask | row->pending) & prompt;
	if (count_bits(landed | coming) >= needed) {
		row->ask &= prompt;
		return coming != 0;
	}
	row->ask |= members_at(run, row, LEVEL_MODIFY_STALLED) & ~row->tried;
	return (row->ask | row->pending) != 0;
}

/* Returns a drive whose host is full, or NO_DRIVE. */
static uint16_t take_results(struct run *run, struct batch *batch)
{
	uint16_t full = NO_DRIVE;
	enum io_status status;
	struct io io;

	while (batch_take(batch, &io, &status)) {
		const struct span span = span_of(&io);
		bool media_error;
		const bool landed = run_io_finish(run, &io, status, &media_error);

		if (status == IO_HOST_FULL)
			full = (uint16_t)io.drive;
		for (unsigned i = span.first; i < span.first + span.count; i++) {
			run->rows[i].sound |= landed ? BIT(span.member) : 0;
			run->rows[i].hard_errors |= media_error ? BIT(span.member) : 0;
		}
	}
	for (struct request *request = batch->requests, *next; request; request = next) {
		const enum access_level level =
			array_write_level(run->array, (uint16_t)request->io.drive);

		next = request->next;
		if (level != LEVEL_NORMAL)
			batch->eager = true;
		if (level == LEVEL_NEVER)
			run_io_abandon(run, batch, request);
	}
	return full;
}

int run_write(struct run *run, unsigned needed)
{
	uint16_t full = NO_DRIVE;
	struct batch batch;
	int err = 0;

	for (unsigned i = 0; i < run->count; i++) {
		run->rows[i].sound &= ~run->rows[i].write;
		run->rows[i].tried &= ~run->rows[i].write;
	}
	batch_init(&batch);
	while (!err) {
		const uint16_t now_full = take_results(run, &batch);
		bool waiting = false;

		full = MIN(full, now_full);
		for (unsigned i = 0; i < run->count; i++)
			if (run->rows[i].write)
				waiting |=
					plan_row(run, &run->rows[i], full == NO_DRIVE ? needed : 0);
		if (!waiting)
			break;
		err = run_io_submit(run, &batch, IO_WRITE, NULL);
		if (!err)
			err = array_wait(run->array, &batch);
	}
	while (batch.requests)
		run_io_abandon(run, &batch, batch.requests);
	batch_destroy(&batch);
	run_io_count_retries(run);
	return !err && full != NO_DRIVE ? array_fail_host_full(run->array, full) : err;
}
