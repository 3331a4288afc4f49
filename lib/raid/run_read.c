/*
 * Reading a run is one loop: plan which chunks each row still needs, ask for them, take what has
 * arrived. A chunk that is wrong, late or out of reach just drops out of the count, and the next
 * plan asks the cheapest member that is left. Access levels, hedging and reconstruction are all
 * this one rule.
 */
#include <string.h>

#include "base/checksum.h"
#include "raid/run_io.h"
#include "raid/watch.h"

/* A read is hedged once it has taken this many times the usual. */
#define HEDGE_FACTOR 4
/* The weight of one read in the usual time, as a divisor. */
#define TYPICAL_SMOOTHING 8

enum cost {
	COST_PROMPT,
	COST_SPARE,
	COST_SUSPECT,
	COST_LAGGING,
	COST_STALLED,
	COST_SOFTFAILED,
	COST_UNREACHABLE,
};

struct reading {
	struct run *run;
	unsigned flags;
	struct batch batch;
	uint64_t hedge_after_us;
	/* Two reads of a skim were under way together. */
	bool overlapped;
	/* Per drive: 0 until asked, then 1 + whether it is still busy with an abandoned request. */
	uint8_t lagging[DRIVE_NAMES_MAX];
};

static bool is_lagging(struct reading *reading, uint16_t drive)
{
	if (!(reading->flags & RUN_HEDGE))
		return false;
	if (reading->lagging[drive] == 0)
		reading->lagging[drive] =
			queue_is_lagging(reading->run->array->drives[drive].queue) ? 2 : 1;
	return reading->lagging[drive] == 2;
}

static enum cost cost_of(struct reading *reading, const struct row *row, unsigned member)
{
	const uint16_t drive = row->chunks[member].drive;
	const enum access_level level = array_read_level(reading->run->array, drive);

	if (level == LEVEL_NEVER)
		return COST_UNREACHABLE;
	if (level != LEVEL_NORMAL)
		return level == LEVEL_READ_SOFTFAIL ? COST_SOFTFAILED : COST_STALLED;
	if (is_lagging(reading, drive))
		return COST_LAGGING;
	if (row->suspect & BIT(member))
		return COST_SUSPECT;
	return row->spare & BIT(member) ? COST_SPARE : COST_PROMPT;
}

/* Members that are here or can be counted on. */
static uint64_t expected(const struct row *row)
{
	return row->good | row->ask | (row->pending & ~row->late);
}

static bool ask_cheapest(struct reading *reading, struct row *row)
{
	const uint64_t needed = row->want | row->check;
	unsigned best_score = 2 * COST_UNREACHABLE;
	unsigned best = 0;

	for_each_bit(member, row_members(row) & ~row->tried & ~row->ask) {
		const unsigned score = 2 * cost_of(reading, row, member) + !(needed & BIT(member));

		if (score < best_score) {
			best_score = score;
			best = member;
		}
	}
	if (best_score == 2 * COST_UNREACHABLE)
		return false;
	row->ask |= BIT(best);
	reading->run->array->chunks_hedged += row->late != 0;
	return true;
}

/* Returns whether the row has anything to wait for. */
static bool plan_row(struct reading *reading, struct row *row)
{
	const unsigned k = row->shape.k;
	const uint64_t needed = row->want | row->check;

	for_each_bit(member, needed & ~row->tried)
		if (cost_of(reading, row, member) <=
		    (row->check & BIT(member) ? COST_LAGGING : COST_SPARE))
			row->ask |= BIT(member);
	while ((needed & ~expected(row)) && count_bits(expected(row)) < k &&
	       ask_cheapest(reading, row))
		;
	if (row->ask || (row->check & row->pending & ~row->late))
		return true;
	return row->pending && (needed & ~row->good) && count_bits(row->good) < k;
}

static bool matches(const struct run *run, unsigned index, unsigned member)
{
	return checksum(run_chunk(run, index, run->skims ? 0 : member),
			run->rows[index].shape.chunk_bytes) == run->rows[index].chunks[member].sum;
}

static void take_results(struct reading *reading)
{
	struct run *run = reading->run;
	enum io_status status;
	struct io io;

	while (batch_take(&reading->batch, &io, &status)) {
		const struct span span = span_of(&io);
		const uint64_t bit = BIT(span.member);
		bool media_error;
		const bool arrived = run_io_finish(run, &io, status, &media_error);

		run->array->chunks_read += span.count;
		for (unsigned i = span.first; i < span.first + span.count; i++) {
			/* Invariant 5. */
			if (arrived && matches(run, i, span.member)) {
				run->rows[i].good |= bit;
				run->rows[i].sound |= bit;
			} else if (arrived || media_error) {
				run->rows[i].bad |= bit;
			}
		}
	}
}

/* What has arrived is hashed before the next read pushes it out of the processor's cache. */
static void take_early(struct batch *batch)
{
	struct reading *reading = CONTAINER_OF(batch, struct reading, batch);

	take_results(reading);
	reading->overlapped |= batch->requests != NULL;
}

static void mark_late(struct reading *reading)
{
	struct run *run = reading->run;
	const uint64_t now_us = env_now_us(run->array->env);

	for (struct request *request = reading->batch.requests, *next; request; request = next) {
		const struct span span = span_of(&request->io);
		const enum access_level level =
			array_read_level(run->array, (uint16_t)request->io.drive);
		const uint64_t hedge_after_us =
			MAX(reading->hedge_after_us, HEDGE_FACTOR * run->array->typical_read_us);
		const bool stalled_since = request->io.abortable && level != LEVEL_NORMAL;
		const bool overdue = (reading->flags & RUN_HEDGE) &&
				     request->submitted_us + hedge_after_us < now_us;

		next = request->next;
		if (level == LEVEL_NEVER) {
			run_io_abandon(run, &reading->batch, request);
		} else if (stalled_since || overdue) {
			reading->batch.eager = true;
			for (unsigned i = span.first; i < span.first + span.count; i++)
				run->rows[i].late |= BIT(span.member);
		}
	}
}

/* An abandoned read may still land, so the good chunks of its column move out of its way. */
static int vacate_shared_columns(struct run *run)
{
	for (unsigned member = 0; member < WIDTH_MAX; member++) {
		struct buffer *shared = run->columns[member];

		if (!shared || !buffer_is_shared(shared))
			continue;
		struct buffer *own = buffer_create(shared->size);
		if (!own)
			return fail_memory(run->array->env);
		for (size_t i = 0; i < run->count; i++)
			if (run->rows[i].good & BIT(member))
				memcpy(own->data + run->rows[i].offset,
				       shared->data + run->rows[i].offset,
				       run->rows[i].shape.chunk_bytes);
		run->columns[member] = own;
		buffer_release(shared);
	}
	return 0;
}

static void note_time_taken(struct array *array, uint64_t took_us)
{
	const uint64_t typical_us = array->typical_read_us;

	array->typical_read_us =
		typical_us - typical_us / TYPICAL_SMOOTHING + took_us / TYPICAL_SMOOTHING;
}

static int gather(struct reading *reading)
{
	struct run *run = reading->run;
	const uint64_t start_us = env_now_us(run->array->env);
	int err = 0;

	batch_init(&reading->batch);
	while (!err) {
		bool waiting = false;

		take_results(reading);
		mark_late(reading);
		for (unsigned i = 0; i < run->count; i++)
			waiting |= plan_row(reading, &run->rows[i]);
		if (!waiting)
			break;
		err = run_io_submit(run, &reading->batch, IO_READ, take_early);
		if (!err)
			err = array_wait(run->array, &reading->batch);
	}
	if (!reading->batch.requests)
		note_time_taken(run->array, env_now_us(run->array->env) - start_us);
	while (reading->batch.requests)
		run_io_abandon(run, &reading->batch, reading->batch.requests);
	batch_destroy(&reading->batch);
	run_io_count_retries(run);
	return err ? err : vacate_shared_columns(run);
}

static int recover_row(struct run *run, unsigned index)
{
	struct row *row = &run->rows[index];
	const uint64_t wanted = (row->want | row->bad) & ~row->good;
	uint8_t *chunks[WIDTH_MAX];

	if (!wanted || count_bits(row->good) < row->shape.k)
		return 0;
	const int err = run_provide(run, wanted);
	if (err)
		return err;
	for_each_bit(member, wanted | row->good)
		chunks[member] = run_chunk(run, index, member);
	parity_recover(&run->coder, row->shape.k, row->good, wanted, chunks,
		       row->shape.chunk_bytes);
	for_each_bit(member, wanted)
		if (matches(run, index, member))
			row->good |= BIT(member);
	return 0;
}

static int read_and_recover(struct reading *reading)
{
	int err = gather(reading);

	for (unsigned i = 0; !err && i < reading->run->count; i++)
		err = recover_row(reading->run, i);
	return err;
}

/* A write in place, which puts back the very bytes that the checksum vouches for. */
static int repair(struct reading *reading)
{
	struct run *run = reading->run;
	uint64_t any = 0;

	for (unsigned i = 0; i < run->count; i++) {
		struct row *row = &run->rows[i];

		row->write = row->bad & row->good & ~row->leaving;
		any |= row->write;
	}
	if (!any)
		return 0;
	int err = run_write(run, 0);
	/* A full host leaves the chunk as it was, which must not fail the read. */
	if (err && err != ERR_HOST_FULL)
		return err;

	for (unsigned i = 0; i < run->count; i++) {
		struct row *row = &run->rows[i];

		for_each_bit(member, row->write & row->sound)
			array_note_repair(run->array, row->chunks[member].drive, row->birth);
		row->tried |= row->write;
		row->write &= row->sound;
		row->check |= row->write;
		row->good &= ~row->write;
		row->sound &= ~row->write;
		row->bad &= ~row->write;
		row->tried &= ~row->write;
		row->late &= ~row->write;
	}
	err = vacate_shared_columns(run);
	if (!err)
		err = read_and_recover(reading);
	for (unsigned i = 0; i < run->count; i++) {
		struct row *row = &run->rows[i];

		row->repaired = row->write & row->sound;
		row->hard_errors |= row->write & row->bad;
		/* What could not be read back is not known to be mended. */
		row->bad |= row->write & ~row->sound;
		row->write = 0;
	}
	return err;
}

static void forget_reads(struct row *row)
{
	row->good = row->sound = row->bad = row->soft_errors = 0;
	row->ask = row->pending = row->tried = row->retried = 0;
	for_each_bit(member, row_members(row))
		row->chunks[member].ios = 0;
}

int run_read(struct run *run, unsigned flags)
{
	const struct drive_rules rules = array_rules(run->array);
	struct reading reading = { .run = run,
				   .flags = rules.hedge ? flags : flags & ~(unsigned)RUN_HEDGE,
				   .hedge_after_us = rules.hedge_ms * US_PER_MS };

	int err = read_and_recover(&reading);

	if (!err && (flags & RUN_REPAIR))
		err = repair(&reading);
	for (unsigned i = 0; i < run->count; i++) {
		struct row *row = &run->rows[i];

		row->soft_errors |= (row->repaired | (row->bad & row->good)) & ~row->suspect;
		row->soft_errors &= ~row->hard_errors;
	}
	return err;
}

bool run_skim(struct run *run)
{
	struct reading reading = { .run = run };

	for (unsigned i = 0; i < run->count; i++)
		for_each_bit(member, run->rows[i].check)
			if (cost_of(&reading, &run->rows[i], member) != COST_PROMPT)
				return false;
	for (unsigned i = 0; i < run->count; i++)
		run->rows[i].ask = run->rows[i].check;
	run->skims = true;
	batch_init(&reading.batch);
	bool is_well =
		run_io_submit(run, &reading.batch, IO_READ, take_early) == 0 && !reading.overlapped;

	batch_destroy(&reading.batch);
	run->skims = false;
	run_drop_shared_columns(run);
	for (unsigned i = 0; i < run->count; i++)
		is_well &= run->rows[i].sound == run->rows[i].check && !run->rows[i].retried;
	for (unsigned i = 0; !is_well && i < run->count; i++)
		forget_reads(&run->rows[i]);
	return is_well;
}
