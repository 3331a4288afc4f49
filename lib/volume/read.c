#include "volume/read.h"

#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>

#include "base/ranges.h"
#include "base/step.h"
#include "crypt/keyring.h"
#include "table/rows.h"
#include "volume/conveyor.h"
#include "volume/loss.h"

#define PIECES_MAX 256U
/* For a read of so much, the rows' entries are fetched many pages at a time, to save seeks. */
#define READ_AHEAD_BYTES_MIN (16 * MIB)

/* With neither, it reads all of its range, as the map has it. */
struct selection {
	const struct map_entry *only;
	const struct placed_stripe *stripes;
	size_t count;
};

struct reader {
	struct conveyor conveyor;
	struct pool *pool;
	const struct volume *volume;
	struct sink *sink;
	unsigned flags;
	/* NULL for a volume that is plain, is locked, or is to stay encrypted. */
	struct key *key;
	bool has_warned;
	/* It follows the map, so what it lacks can be stored first. */
	bool keeps;
	bool is_out_of_order;
	uint64_t start;
	uint64_t end;
	/* All below this has gone to the sink, or is in `pieces`. */
	uint64_t position;
	/* The job that is being filled. */
	struct job *job;
	struct iovec pieces[PIECES_MAX];
	size_t piece_count;
	uint64_t pieces_offset;
};

static bool wants_ciphertext(const struct reader *reader)
{
	return volume_is_encrypted(reader->volume) && reader->sink->ciphertext;
}

static int read_rows(struct conveyor *conveyor, struct job *job)
{
	const int err = run_read(job->run, CONTAINER_OF(conveyor, struct reader, conveyor)->flags);

	return err ? err : cargo_unpack(&job->cargo, job->run);
}

static int deliver_pieces(struct reader *reader)
{
	const size_t count = reader->piece_count;

	reader->piece_count = 0;
	return count ? reader->sink->data(reader->sink, reader->pieces_offset, reader->pieces,
					  count)
		     : 0;
}

static int deliver_zeros(struct reader *reader, uint64_t end)
{
	const uint64_t offset = reader->position;

	if (end <= offset)
		return 0;
	const int err = deliver_pieces(reader);
	reader->position = end;
	return err ? err : reader->sink->zeros(reader->sink, offset, end - offset);
}

/* Whatever was passed over on the way to `offset` is a hole. `data` is NULL for a loss. */
static int deliver(struct reader *reader, uint64_t offset, uint64_t length, uint8_t *data)
{
	const uint64_t from = MAX(offset, reader->start);
	const uint64_t to = MIN(offset + length, reader->end);
	const bool jumps = reader->is_out_of_order && from != reader->position;
	int err = jumps ? 0 : deliver_zeros(reader, from);

	if (!err && (!data || jumps || reader->piece_count == PIECES_MAX))
		err = deliver_pieces(reader);
	reader->position = to;
	if (err)
		return err;
	if (!data)
		return reader->sink->lost
			       ? reader->sink->lost(reader->sink, from, to - from)
			       : fail_lost(reader->pool->env, reader->volume, from, to - from);
	if (reader->piece_count == 0)
		reader->pieces_offset = from;
	reader->pieces[reader->piece_count++] = (struct iovec){ data + (from - offset), to - from };
	return 0;
}

static int offer_frame(struct reader *reader, struct job *job, unsigned index)
{
	const struct row *row = &job->run->rows[index];
	const uint64_t base = row->stripe * row->form.stripe_bytes;

	if (!reader->sink->frame || row->form.is_encrypted || base < reader->start ||
	    base + row->form.stripe_bytes > reader->end)
		return 0;
	uint8_t *frame = codec_scratch(&job->cargo.codec, SCRATCH_FRAME, row->form.stripe_bytes);
	const int err = frame ? deliver_pieces(reader) : fail_memory(reader->pool->env);
	size_t length;

	if (err)
		return err;
	row_take_frame(job->run, index, frame, &length);
	return reader->sink->frame(reader->sink, base, &row->form, frame, length);
}

static int deliver_ciphertext(struct reader *reader, const struct row *row, const uint8_t *slot)
{
	const uint64_t base = row->stripe * row->form.stripe_bytes;
	const int err = deliver_zeros(reader, base);

	reader->position = MIN(base + row->form.stripe_bytes, reader->end);
	return err ? err
		   : reader->sink->ciphertext(reader->sink, base, reader->position - base,
					      &row->form, slot);
}

void volume_warn_of_forgery(struct pool *pool, const struct volume *volume, const struct row *row)
{
	if (row->forged || row->proof == PROOF_FAILED)
		env_warn(pool->env,
			 "the data at offset %" PRIu64 " of '%s' matches its checksums and fails "
			 "authentication, so it was tampered with%s",
			 row->stripe * row->form.stripe_bytes, volume->name,
			 row->forged
				 ? "; the parity had the true bytes, and `mraid scrub` puts them "
				   "back"
				 : "");
}

static int deliver_row(struct reader *reader, struct job *job, unsigned index)
{
	const struct row *row = &job->run->rows[index];
	const uint64_t base = row->stripe * row->form.stripe_bytes;
	int err = 0;

	if (!reader->has_warned)
		volume_warn_of_forgery(reader->pool, reader->volume, row);
	reader->has_warned |= row->forged || row->proof == PROOF_FAILED;
	if (row->form.is_encrypted && !row->key && row_has_data(row))
		return deliver_ciphertext(reader, row, cargo_slot(&job->cargo, job->run, index));
	if (form_is_coded(&row->form)) {
		err = deliver(reader, base, row->form.stripe_bytes,
			      row_has_data(row) ? cargo_slot(&job->cargo, job->run, index) : NULL);
		return err || !row_has_data(row) ? err : offer_frame(reader, job, index);
	}
	for_each_bit(member, row->want) {
		size_t from;
		size_t to;

		row_span_of(row, member, &from, &to);
		if (!err)
			err = deliver(reader, base + from, to - from,
				      row->good & BIT(member) ? run_chunk(job->run, index, member)
							      : NULL);
	}
	return err;
}

static int deliver_rows(struct conveyor *conveyor, struct job *job)
{
	struct reader *reader = CONTAINER_OF(conveyor, struct reader, conveyor);
	int err = rows_note_damage(conveyor->store->tables, job->run);

	for (unsigned i = 0; !err && i < job->run->count; i++)
		err = deliver_row(reader, job, i);
	return err ? err : deliver_pieces(reader);
}

int volume_describe_row(struct pool *pool, const struct volume *volume, uint64_t stripe,
			uint64_t address, struct run *run, struct row **row)
{
	struct tables *tables = pool->store->tables;
	int err = row_describe(tables, address, volume->tree, stripe, run, row);

	if (err)
		return err;
	struct row_form *form = &(*row)->form;

	if (form->stripe_bytes != volume->stripe_bytes ||
	    form->is_encrypted != volume_is_encrypted(volume))
		err = fail_corrupt(pool->env,
				   "the row of stripe %" PRIu64 " is for another kind of volume",
				   stripe);
	else
		err = row_load_envelope(tables, address, (*row)->shape, form);
	run->count -= err != 0;
	return err;
}

static int add_row(struct reader *reader, uint64_t stripe, uint64_t address)
{
	const struct volume *volume = reader->volume;
	const uint64_t base = stripe * volume->stripe_bytes;
	const uint64_t from = MAX(reader->start, base) - base;
	const uint64_t to = MIN(reader->end - base, volume->stripe_bytes);
	struct row *row = NULL;

	if (volume_is_encrypted(volume) && !reader->key && !reader->sink->ciphertext)
		return fail_locked(reader->pool->env, volume->name);
	if (reader->job && (!row_fits_run(reader->pool->store->tables, address, reader->job->run) ||
			    !job_has_room(reader->job, volume->stripe_bytes))) {
		conveyor_start(&reader->conveyor, reader->job);
		reader->job = NULL;
	}
	int err = reader->job ? 0 : conveyor_next(&reader->conveyor, &reader->job);

	if (!err && !reader->conveyor.computes_only &&
	    reader->end - reader->start >= READ_AHEAD_BYTES_MIN)
		rows_read_ahead(reader->pool->store->tables, address);
	/* While that waited, another thread may have moved the stripe to a new row. */
	if (!err && volume->instant && reader->job->run->count == 0) {
		struct map_entry entry;

		err = volume_get_stripe(reader->pool, volume, stripe, &entry);
		address = entry.row;
	}
	if (err || (err = volume_describe_row(reader->pool, volume, stripe, address,
					      reader->job->run, &row)))
		return err;
	row->key = reader->key;
	row->want = row_members_for(row, from, to);
	reader->job->run->count -= row->want == 0;
	return 0;
}

static int drain(struct reader *reader)
{
	struct job *job = reader->job;

	reader->job = NULL;
	return job ? conveyor_finish_with(&reader->conveyor, job)
		   : conveyor_drain(&reader->conveyor);
}

/* Opening the other pool takes the turn. By then the stripe may have arrived here. */
static int fetch_into(struct reader *reader, uint64_t offset, size_t length, uint8_t *data,
		      bool *has_arrived)
{
	const struct fetcher *fetcher = &reader->pool->fetcher;
	const struct volume *volume = reader->volume;
	const bool was_taken = turn_take(reader->pool->env);
	struct map_entry entry = { .tag = STRIPE_UNFETCHED };
	const struct range rest = { offset, reader->end - offset };
	int err = reader->keeps ? fetcher->keep(fetcher->context, volume, rest) : 0;

	if (!err && (was_taken || reader->keeps))
		err = volume_get_stripe(reader->pool, volume, offset / volume->stripe_bytes,
					&entry);
	*has_arrived = !err && entry.tag != STRIPE_UNFETCHED;
	if (!err && !*has_arrived)
		err = fetcher->read(fetcher->context, volume, offset, length, data);
	turn_give(reader->pool->env, was_taken);
	return err;
}

static int fetch(struct reader *reader, uint64_t offset, size_t length, bool *has_arrived)
{
	const struct fetcher *fetcher = &reader->pool->fetcher;
	SCOPED_FREE uint8_t *data = malloc(length);

	if (!data)
		return fail_memory(reader->pool->env);
	if (!fetcher->read || wants_ciphertext(reader))
		return fail_hint(reader->pool->env, ERR_REFUSED, "`mraid clone run` finishes it.",
				 "volume '%s' is still being pulled from another pool",
				 reader->volume->name);
	int err = fetch_into(reader, offset, length, data, has_arrived);

	if (!err && !*has_arrived)
		err = deliver(reader, offset, length, data);
	return err ? err : deliver_pieces(reader);
}

/* Sets `*again` if the entry has become outdated. */
static int add_stripe(struct reader *reader, uint64_t stripe, struct map_entry entry, bool *again)
{
	const uint64_t from = MAX(stripe * reader->volume->stripe_bytes, reader->start);
	const uint64_t to = MIN((stripe + 1) * reader->volume->stripe_bytes, reader->end);

	if (entry.tag == STRIPE_HOLE)
		return 0;
	if (entry.tag == STRIPE_ROW)
		return add_row(reader, stripe, entry.row);
	int err = drain(reader);
	if (!err)
		err = env_check_stop(reader->pool->env);
	if (err)
		return err;
	return entry.tag == STRIPE_LOST ? deliver(reader, from, to - from, NULL)
					: fetch(reader, from, to - from, again);
}

static int add_all(struct reader *reader)
{
	const uint64_t end = divide_up(reader->end, reader->volume->stripe_bytes);

	for (uint64_t stripe = reader->start / reader->volume->stripe_bytes;;) {
		struct map_entry entry;
		bool again = false;
		int err = volume_next_stripe(reader->pool, reader->volume, &stripe, end, &entry);

		if (err || stripe == end)
			return err;
		err = add_stripe(reader, stripe, entry, &again);
		if (err)
			return err;
		stripe += !again;
	}
}

static bool leaves_extent(const struct reader *reader, uint64_t address)
{
	const struct run *run = reader->job ? reader->job->run : NULL;
	const struct raid_extent *extent =
		mapping_extent_of_row(reader->pool->store->mapping, address);

	return run && run->count > 0 && extent && run->rows[0].raid_extent != extent->id;
}

static int add_listed(struct reader *reader, struct selection selection)
{
	int err = 0;

	for (size_t i = 0; !err && i < selection.count; i++) {
		const uint64_t stripe = selection.stripes[i].stripe;
		struct map_entry entry = { .tag = STRIPE_ROW, .row = selection.stripes[i].row };

		if (leaves_extent(reader, entry.row)) {
			conveyor_start(&reader->conveyor, reader->job);
			reader->job = NULL;
		}
		/* In a server, others may have moved it since the list was made. */
		if (reader->pool->env->turns)
			err = volume_get_stripe(reader->pool, reader->volume, stripe, &entry);
		if (!err)
			err = add_stripe(reader, stripe, entry, &(bool){ false });
	}
	return err;
}

void reader_destroy(struct reader *reader)
{
	if (reader)
		conveyor_destroy(&reader->conveyor);
	free(reader);
}

/* A sink may itself read, so the pool's reader is taken out while it is in use. */
static struct reader *take_reader(struct pool *pool)
{
	struct reader *reader = pool->reader;

	pool->reader = NULL;
	if (!reader && (reader = calloc(1, sizeof(*reader))))
		conveyor_init(&reader->conveyor, pool->store, PACE_OUTPUT, read_rows, deliver_rows);
	return reader;
}

static int stream(struct pool *pool, const struct volume *volume, struct selection selection,
		  struct range range, struct sink *sink)
{
	if (range.length_bytes == 0)
		return 0;
	struct reader *reader = take_reader(pool);
	if (!reader)
		return fail_memory(pool->env);
	reader->pool = pool;
	reader->volume = volume;
	reader->sink = sink;
	reader->key = volume_is_encrypted(volume) && !wants_ciphertext(reader)
			      ? keyring_find(pool->env, volume->key_id)
			      : NULL;
	reader->has_warned = false;
	reader->is_out_of_order = selection.stripes != NULL;
	reader->keeps = !selection.only && !selection.stripes && pool->fetcher.keep;
	reader->flags = RUN_HEDGE | (store_may_repair(pool->store) ? RUN_REPAIR : 0);
	reader->start = reader->position = range.offset_bytes;
	reader->end = range.offset_bytes + range.length_bytes;

	int err = selection.only      ? add_stripe(reader, reader->start / volume->stripe_bytes,
						   *selection.only, &(bool){ false })
		  : selection.stripes ? add_listed(reader, selection)
				      : add_all(reader);
	if (!err)
		err = drain(reader);
	if (!err && !reader->is_out_of_order)
		err = deliver_zeros(reader, reader->end);
	if (!err && reader->key)
		conveyor_forget_keys(&reader->conveyor);
	if (err || pool->reader)
		reader_destroy(reader);
	else
		pool->reader = reader;
	return err;
}

int volume_stream(struct pool *pool, const struct volume *volume, uint64_t offset, uint64_t length,
		  struct sink *sink)
{
	assert(offset <= volume->size_bytes && length <= volume->size_bytes - offset);
	return stream(pool, volume, (struct selection){ 0 }, (struct range){ offset, length },
		      sink);
}

int volume_stream_stripes(struct pool *pool, const struct volume *volume, struct range range,
			  const struct placed_stripe *stripes, size_t count, struct sink *sink)
{
	return stream(pool, volume, (struct selection){ .stripes = stripes, .count = count }, range,
		      sink);
}

struct memory_sink {
	struct sink sink;
	uint8_t *at;
};

static int copy_data(struct sink *sink, uint64_t offset, struct iovec *pieces, size_t count)
{
	struct memory_sink *memory = CONTAINER_OF(sink, struct memory_sink, sink);

	(void)offset;
	for (size_t i = 0; i < count; i++)
		memory->at = mempcpy(memory->at, pieces[i].iov_base, pieces[i].iov_len);
	return 0;
}

static int copy_zeros(struct sink *sink, uint64_t offset, uint64_t length)
{
	struct memory_sink *memory = CONTAINER_OF(sink, struct memory_sink, sink);

	(void)offset;
	memset(memory->at, 0, length);
	memory->at += length;
	return 0;
}

int volume_read(struct pool *pool, const struct volume *volume, uint64_t offset, size_t length,
		void *data)
{
	struct memory_sink memory = { .sink = { .data = copy_data, .zeros = copy_zeros },
				      .at = data };

	return volume_stream(pool, volume, offset, length, &memory.sink);
}

struct ciphertext_sink {
	struct sink sink;
	uint64_t start;
	uint8_t *data;
	struct row_form *forms;
};

static int copy_ciphertext(struct sink *sink, uint64_t offset, size_t length,
			   const struct row_form *form, const uint8_t *ciphertext)
{
	const struct ciphertext_sink *to = CONTAINER_OF(sink, struct ciphertext_sink, sink);

	(void)length;
	to->forms[(offset - to->start) / form->stripe_bytes] = *form;
	memcpy(to->data + (offset - to->start), ciphertext, form->envelope.length);
	return 0;
}

int sink_ignore_zeros(struct sink *sink, uint64_t offset, uint64_t length)
{
	(void)sink;
	(void)offset;
	(void)length;
	return 0;
}

int volume_read_ciphertext(struct pool *pool, const struct volume *volume, struct range range,
			   uint8_t *data, struct row_form *forms)
{
	struct ciphertext_sink to = { .sink = { .ciphertext = copy_ciphertext,
						.zeros = sink_ignore_zeros },
				      .start = range.offset_bytes,
				      .forms = forms };

	to.data = data;
	memset(forms, 0, divide_up(range.length_bytes, volume->stripe_bytes) * sizeof(*forms));
	return volume_stream(pool, volume, range.offset_bytes, range.length_bytes, &to.sink);
}

int volume_read_as(struct pool *pool, const struct volume *volume, struct map_entry entry,
		   uint64_t offset, size_t length, void *data)
{
	struct memory_sink memory = { .sink = { .data = copy_data, .zeros = copy_zeros },
				      .at = data };

	return stream(pool, volume, (struct selection){ .only = &entry },
		      (struct range){ offset, length }, &memory.sink);
}
