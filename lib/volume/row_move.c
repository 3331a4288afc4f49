#include "volume/row_move.h"

#include <stdlib.h>

#include "base/step.h"
#include "crypt/keyring.h"
#include "volume/holders.h"
#include "volume/parcels.h"

/* What a cut costs at most, and what a host needs beside the old rows. */
#define COMMIT_EVERY_US (10 * US_PER_S)
#define COMMIT_EVERY_BYTES (256 * MIB)
/* What is read before any of it is written, and at least so much for each drive of the pool. */
#define BURST_BYTES (64 * MIB)
#define BURST_BYTES_PER_DRIVE (4 * MIB)
/* The holders of so many rows are looked up at once. */
#define SURVEY_ROWS_MAX (UINT64_C(1) << 20)

struct haul {
	struct row_move *move;
	struct store *store;
	const struct sources *sources;
	struct conveyor conveyor;
	struct shipper shipper;
	struct holders holders;

	/* The sources before `settled` are done with. The cursor is at a row of `next`. */
	size_t settled;
	size_t next;
	uint32_t row;
	size_t surveyed;
	/* Held by the jobs of this burst. */
	uint64_t burst_bytes;

	/* Some row since `settled` has found no room. */
	bool is_starved;
	/* Rows that are longer than need be will do. */
	bool takes_longer;
	uint64_t starved_at_bytes;
	uint64_t committed_bytes;
	uint64_t committed_us;
	uint64_t started_us;
};

int sources_add(struct env *env, struct sources *sources, const struct raid_extent *extent)
{
	if (!vector_make_room(&sources->items, sources->count, sizeof(*sources->items)))
		return fail_memory(env);
	sources->items[sources->count++] =
		(struct source_extent){ extent->id, extent_shape(extent) };
	sources->bytes += extent_member_bytes(extent) * extent->k;
	return 0;
}

static struct raid_extent *find_source(const struct haul *haul, size_t index)
{
	const struct source_extent *source = &haul->sources->items[index];
	struct raid_extent *extent = mapping_extent(haul->store->mapping, source->id);

	return extent && extent->kind == EXTENT_DATA &&
			       shapes_are_equal(extent_shape(extent), source->shape)
		       ? extent
		       : NULL;
}

static void mark_sources(const struct haul *haul, bool are_draining)
{
	for_each_raid_extent(extent, haul->store->mapping)
		extent->is_draining = false;
	for (size_t i = haul->settled; are_draining && i < haul->sources->count; i++)
		if (find_source(haul, i))
			find_source(haul, i)->is_draining = true;
}

/* Without the zeros that it ends in. */
static uint32_t trimmed_length(const struct run *run, unsigned index, uint32_t length)
{
	while (length > BLOCK_BYTES &&
	       is_all_zero(run_data(run, index, length - BLOCK_BYTES, &(size_t){ 0 }), BLOCK_BYTES))
		length -= BLOCK_BYTES;
	return length;
}

static int encode_anew(struct job *job, unsigned index)
{
	struct parcel *parcel = &job->cargo.parcels[index];
	const uint32_t stripe_bytes = parcel->form.stripe_bytes;
	const struct row *row = &job->run->rows[index];
	uint8_t *stripe = codec_scratch(&job->cargo.codec, SCRATCH_STRIPE, stripe_bytes);
	uint8_t *slot = cargo_slot(&job->cargo, job->run, index);

	if (!stripe || !slot)
		return fail_memory(job->run->array->env);
	int err = row_take_stripe(&job->cargo.codec, job->run, index, stripe);

	if (err || !row_has_data(row))
		return err;
	parcel->form =
		(struct row_form){ .stripe_bytes = stripe_bytes, .level = parcel->form.level };
	parcel->length = stripe_bytes;
	while (parcel->length > BLOCK_BYTES &&
	       is_all_zero(stripe + parcel->length - BLOCK_BYTES, BLOCK_BYTES))
		parcel->length -= BLOCK_BYTES;
	if (parcel->form.level)
		err = cargo_compress(&job->cargo, job->run, index, stripe);
	if (!parcel->is_in_slot)
		memcpy(slot, stripe, parcel->length);
	parcel->is_in_slot = true;
	return err || !row->form.is_encrypted
		       ? err
		       : cargo_encrypt(&job->cargo, job->run, index, row->form.envelope.stamp);
}

/* Finds out what the new row is to hold. */
static int pack(struct job *job, unsigned index)
{
	const struct row *row = &job->run->rows[index];
	struct parcel *parcel = &job->cargo.parcels[index];
	const uint32_t held_bytes = shape_data_bytes(row->shape);
	size_t length;

	if (parcel->form.level != row->form.level)
		return encode_anew(job, index);
	if (row->form.is_encrypted)
		row_take_ciphertext(job->run, index, NULL);
	if (shape_has_layout(row->shape,
			     (struct layout){ parcel->request.shape.k, parcel->request.shape.m })) {
		parcel->request.shape = row->shape;
		parcel->length = held_bytes;
	} else if (row->form.is_encrypted) {
		parcel->length = row->form.envelope.length;
	} else if (row->form.is_compressed) {
		uint8_t *slot = cargo_slot(&job->cargo, job->run, index);

		if (!slot)
			return fail_memory(job->run->array->env);
		row_take_frame(job->run, index, slot, &length);
		parcel->length = (uint32_t)length;
		parcel->is_in_slot = true;
	} else if (held_bytes < parcel->length) {
		parcel->length = trimmed_length(job->run, index, held_bytes);
	}
	return 0;
}

static int work(struct conveyor *conveyor, struct job *job)
{
	(void)conveyor;
	if (job->cargo.is_placed)
		return parcels_write(job);
	int err = run_read(job->run, RUN_HEDGE);

	for (unsigned i = 0; !err && i < job->run->count; i++)
		if (row_has_data(&job->run->rows[i]))
			err = pack(job, i);
	return err;
}

static int landed(struct shipper *shipper, struct job *job, unsigned index, uint64_t address)
{
	struct haul *haul = CONTAINER_OF(shipper, struct haul, shipper);
	const struct parcel *parcel = &job->cargo.parcels[index];
	const struct row *old = &job->run->rows[index];
	struct map_entry entry;
	int err = map_get(haul->store, parcel->map, old->stripe, &entry);

	if (err || (err = row_free(haul->store->tables, entry.row, parcel->family, old->stripe)))
		return err;
	entry.row = address;
	haul->move->pool->window_epoch++;
	haul->move->moved_bytes += shape_data_bytes(old->shape);
	haul->move->written_bytes +=
		(uint64_t)shape_width(parcel->other->shape) * parcel->other->shape.chunk_bytes;
	return map_put(haul->store, parcel->map, old->stripe, entry);
}

static int set_aside_the_lost(struct haul *haul, struct job *job)
{
	struct row_move *move = haul->move;
	int err = rows_note_damage(haul->store->tables, job->run);

	for (unsigned i = 0; !err && i < job->run->count; i++) {
		struct parcel *parcel = &job->cargo.parcels[i];

		parcel->request.longest_bytes = haul->takes_longer ? UINT32_MAX : 0;
		if (row_has_data(&job->run->rows[i]))
			continue;
		parcel->state = PARCEL_DONE;
		move->stuck_rows++;
		err = move->losses ? losses_add_row(move->pool, move->losses, &job->run->rows[i])
				   : 0;
	}
	return err;
}

static int finish(struct conveyor *conveyor, struct job *job)
{
	struct haul *haul = CONTAINER_OF(conveyor, struct haul, conveyor);
	const int err = job->cargo.is_placed ? parcels_collect(&haul->shipper, job)
					     : set_aside_the_lost(haul, job);

	if (!job->cargo.is_placed && !conveyor->has_bursts)
		rows_change_lane(haul->store->tables);
	job->shares_other_columns = conveyor->has_bursts;
	return err ? err : parcels_send(&haul->shipper, job);
}

/* An encrypted row keeps the compression that it has, unless its key is open. */
static void choose_level(const struct haul *haul, const struct row_entry *entry,
			 struct parcel *parcel, struct row *row)
{
	const struct volume *volume = holders_volume(&haul->holders, entry);

	if (!volume || volume->level == entry->form.level)
		return;
	row->key = entry->form.is_encrypted ? keyring_find(haul->store->env, volume->key_id) : NULL;
	if (row->key || !entry->form.is_encrypted)
		parcel->form.level = volume->level;
}

static int add_row(struct haul *haul, struct job *job, const struct raid_extent *extent,
		   struct row_entry *entry)
{
	const uint64_t address = row_address(extent, haul->row);
	int err =
		row_load_envelope(haul->store->tables, address, extent_shape(extent), &entry->form);

	haul->move->stuck_rows += err == ERR_LOST || err == ERR_CORRUPT;
	if (err)
		return err == ERR_LOST || err == ERR_CORRUPT ? 0 : err;
	const struct layout layout = haul->move->converts ? store_layout(haul->store)
							  : (struct layout){ extent->k, extent->m };
	struct parcel parcel = { .state = PARCEL_DUE,
				 .form = entry->form,
				 .length = entry->form.stripe_bytes,
				 .request = { .need = ROW_MOVES,
					      .shape = shape_for_stripe(layout,
									entry->form.stripe_bytes) },
				 .family = entry->family };

	err = holders_find(haul->move->pool, &haul->holders, address, entry, &parcel.map);
	haul->move->stuck_rows += !err && parcel.map == 0;
	if (err || parcel.map == 0)
		return err;
	struct row *row = row_add_to_run(haul->store->tables, extent, haul->row, entry, job->run);

	row->want = LOW_BITS(extent->k);
	if (haul->move->recompresses)
		choose_level(haul, entry, &parcel, row);
	/* These take extents of a new shape before the old ones are free. */
	parcel.request.may_borrow_spare =
		haul->move->recompresses || !shape_has_layout(extent_shape(extent), layout);
	job->cargo.parcels[job->run->count - 1] = parcel;
	haul->burst_bytes += shape_data_bytes(row->shape);
	/* A frame waits in a slot for a whole stripe. */
	if (entry->form.is_compressed && !shape_has_layout(row->shape, layout))
		haul->burst_bytes += entry->form.stripe_bytes;
	return 0;
}

/* Fills the job from the cursor's extent, and moves the cursor on. */
static int fill(struct haul *haul, struct job *job, const struct raid_extent *extent)
{
	while (haul->row < extent->rows) {
		const uint32_t from = haul->row;
		struct row_entry entry;
		int err = row_next(haul->store->tables, extent, 0, &haul->row, &entry);

		if (err == ERR_LOST) {
			haul->row = row_after_page(haul->store->tables, extent, from);
			haul->move->stuck_rows++;
			continue;
		}
		if (err || haul->row == extent->rows ||
		    !run_has_room(job->run, extent_shape(extent)) ||
		    !job_has_room(job, entry.form.stripe_bytes) ||
		    (err = add_row(haul, job, extent, &entry)))
			return err;
		haul->row++;
	}
	return 0;
}

static int survey(struct haul *haul)
{
	const size_t id_count = haul->store->mapping->id_count;
	SCOPED_FREE uint8_t *wanted = calloc(divide_up(id_count + 1, 8), 1);
	uint64_t rows = 0;

	if (!wanted)
		return fail_memory(haul->store->env);
	for (haul->surveyed = haul->next;
	     haul->surveyed < haul->sources->count && rows < SURVEY_ROWS_MAX; haul->surveyed++) {
		const struct raid_extent *extent = find_source(haul, haul->surveyed);

		rows += extent ? extent->live : 0;
		if (extent)
			bitmap_set(wanted, extent->id);
	}
	const int err = holders_list_trees(haul->move->pool, &haul->holders);

	return err ? err : holders_list_rows(haul->move->pool, wanted, id_count, &haul->holders);
}

static int end_burst_if_due(struct haul *haul)
{
	struct conveyor *conveyor = &haul->conveyor;

	if (!conveyor->has_bursts ||
	    (conveyor->started < conveyor->window &&
	     haul->burst_bytes <
		     MAX(BURST_BYTES, haul->store->array->count * BURST_BYTES_PER_DRIVE)))
		return 0;
	haul->burst_bytes = 0;
	return conveyor_drain(conveyor);
}

static int start_job(struct haul *haul)
{
	const struct raid_extent *extent = find_source(haul, haul->next);
	struct job *job = NULL;
	int err = haul->next >= haul->surveyed ? survey(haul) : 0;

	if (!err && extent && !(err = conveyor_next(&haul->conveyor, &job)) &&
	    !(err = fill(haul, job, extent)))
		conveyor_start(&haul->conveyor, job);
	if (!err && (!extent || haul->row >= extent->rows)) {
		haul->next++;
		haul->row = 0;
	}
	return err;
}

/* After that, nothing is under way, and where a row found no room the cursor has gone back. */
static int commit(struct haul *haul)
{
	struct row_move *move = haul->move;
	int err = conveyor_drain(&haul->conveyor);

	if (!err && store_has_changes(haul->store))
		err = store_commit_essential(haul->store);
	haul->burst_bytes = 0;
	haul->committed_bytes = move->moved_bytes;
	haul->committed_us = env_now_us(haul->store->env);
	if (err || !haul->is_starved) {
		haul->settled = haul->next;
		return err;
	}
	const bool is_stuck = haul->starved_at_bytes == move->moved_bytes;

	if (is_stuck && haul->takes_longer)
		return space_fail_full(haul->store->mapping);
	haul->takes_longer = is_stuck;
	haul->starved_at_bytes = move->moved_bytes;
	haul->is_starved = false;
	while (haul->settled < haul->next && !find_source(haul, haul->settled))
		haul->settled++;
	haul->next = haul->settled;
	haul->row = 0;
	return 0;
}

/* Early commits come sooner, so that a run that is always cut short still gets on. */
static bool must_commit(const struct haul *haul)
{
	return haul->is_starved || haul->next == haul->sources->count ||
	       haul->move->moved_bytes >= haul->committed_bytes + COMMIT_EVERY_BYTES ||
	       env_now_us(haul->store->env) >=
		       haul->committed_us + CLAMP(haul->committed_us - haul->started_us, US_PER_S,
						  COMMIT_EVERY_US);
}

static int pause_if_due(struct haul *haul)
{
	struct pool *pool = haul->move->pool;

	if (!haul->move->meter || !step_is_over(pool->env))
		return 0;
	int err = commit(haul);

	if (!err)
		err = step_pause(pool->env, meter_due_us(haul->move->meter));
	if (!err && pool->is_unreadable)
		return fail(pool->env, ERR_IO, "the metadata of pool %s cannot be read",
			    pool_name(pool));
	mark_sources(haul, true);
	return err;
}

static int move_all(struct haul *haul)
{
	struct row_move *move = haul->move;
	uint64_t shown_bytes = move->moved_bytes;
	int err = 0;

	while (!err && haul->settled < haul->sources->count) {
		err = start_job(haul);
		if (!err)
			err = end_burst_if_due(haul);
		if (!err && must_commit(haul))
			err = commit(haul);
		if (!err && move->meter)
			err = meter_add(move->meter, move->moved_bytes - shown_bytes);
		shown_bytes = move->moved_bytes;
		if (!err)
			err = pause_if_due(haul);
	}
	if (err != ERR_INTERRUPTED || haul->conveyor.failed)
		return err;
	const int committed = commit(haul);

	return committed && committed != ERR_POOL_FULL ? committed : err;
}

int rows_move_out(struct row_move *move, const struct sources *sources)
{
	struct store *store = move->pool->store;
	const uint64_t now_us = env_now_us(store->env);
	struct haul haul = {
		.move = move,
		.store = store,
		.sources = sources,
		.shipper = { .store = store, .landed = landed, .is_starved = &haul.is_starved },
		.starved_at_bytes = UINT64_MAX,
		.committed_bytes = move->moved_bytes,
		.committed_us = now_us,
		.started_us = now_us
	};
	int err = store_check_writable(store);

	if (!err && store->holds > 0)
		err = fail_hint(store->env, ERR_REFUSED, "Run it after the batch.",
				"rows cannot be moved within a batch");
	if (err || sources->count == 0)
		return err;
	mark_sources(&haul, true);
	/* Each job has a compressor of its own, and a rate is best kept in small steps. */
	const bool is_steady = move->recompresses || (move->meter && move->meter->rate_bytes);

	conveyor_init(&haul.conveyor, store, is_steady ? PACE_STREAM : PACE_BURSTS, work, finish);
	err = move_all(&haul);
	conveyor_destroy(&haul.conveyor);
	holders_free(&haul.holders);
	store->txn.spoiled |= haul.shipper.reserved > 0 || haul.conveyor.failed;
	if (!move->pool->is_unreadable)
		mark_sources(&haul, false);
	return err;
}
