#include "volume/stage_rows.h"

#include "crypt/keyring.h"
#include "volume/room.h"
#include "volume/sparse.h"
#include "volume/tree.h"
#include "volume/undo.h"

static struct stage *stage_of(struct conveyor *conveyor)
{
	return CONTAINER_OF(conveyor, struct stage, conveyor);
}

int stage_get_stripe(struct stage *stage, uint64_t stripe, struct map_entry *entry)
{
	int err = map_get(stage->pool->store, stage->record.map, stripe, entry);

	if (err || entry->birth != 0 || !stage->volume || stripe >= stage->record.fewest_stripes)
		return err;
	return volume_get_stripe(stage->pool, stage->volume, stripe, entry);
}

int stage_put_stripe(struct stage *stage, uint64_t stripe, enum stripe_tag tag, uint64_t row)
{
	struct store *store = stage->pool->store;
	struct map_entry before;
	int err = map_get(store, stage->record.map, stripe, &before);

	if (!err && before.tag == STRIPE_ROW) {
		err = row_free(store->tables, before.row, stage->record.family, stripe);
		stage->record.rows--;
	}
	stage->record.rows += tag == STRIPE_ROW;
	return err ? err
		   : map_put(store, stage->record.map, stripe,
			     (struct map_entry){
				     .tag = tag, .row = row, .birth = store_next_commit(store) });
}

static struct shape full_shape(const struct stage *stage)
{
	return shape_for_stripe(store_layout(stage->pool->store), stage->format.stripe_bytes);
}

bool stage_job_has_room(const struct stage *stage)
{
	return run_has_room(stage->job->run, full_shape(stage));
}

struct row *stage_add_stripe(struct stage *stage, uint64_t stripe)
{
	struct job *job = stage->job;
	struct row *row = run_add_row(job->run, full_shape(stage));

	if (stage->format.key_id && !stage->key)
		stage->key = keyring_find(stage->pool->env, stage->format.key_id);
	row->key = stage->key;
	row->stripe = stripe;
	row->form = (struct row_form){ .stripe_bytes = stage->format.stripe_bytes,
				       .level = stage->format.level };
	job->cargo.parcels[job->run->count - 1] = (struct parcel){ .state = PARCEL_DUE,
								   .form = row->form,
								   .length = row->form.stripe_bytes,
								   .family = stage->record.family };
	return row;
}

static void make_request(const struct stage *stage, struct parcel *parcel, enum row_need need)
{
	parcel->request = (struct row_request){ .need = stage->relocates && !stage->may_degrade
								? ROW_RELOCATES
								: need,
						.shape = full_shape(stage),
						.longest_bytes = UINT32_MAX };
}

/* Before a stripe gets a row. */
static int admit(struct stage *stage, const struct job *job, unsigned index)
{
	const struct row_form *form = &job->cargo.parcels[index].form;
	struct volume_format format = stage->format;

	if (format.key_id && !form->is_encrypted && !job->run->rows[index].key)
		return fail_locked(stage->pool->env, stage->volume ? stage->volume->name : "");
	format.level = MAX(format.level, form->level);
	format_adopt(stage->pool->store, format);
	return 0;
}

/* The task may write the row at once, if it has the shape of the job's. */
static int reserve(struct stage *stage, struct job *job, unsigned index, enum row_need need,
		   bool takes_longer)
{
	struct parcel *parcel = &job->cargo.parcels[index];
	struct row *row = &job->run->rows[index];

	make_request(stage, parcel, need);
	const int err = parcel_reserve(&stage->shipper, parcel, takes_longer);

	if (!err && shapes_are_equal(extent_shape(parcel->extent), row->shape))
		row_aim(row, parcel->extent, parcel->index);
	return err;
}

/* A stripe that may be as it was is only compared, at first. */
static int plan_comparison(struct stage *stage, struct job *job, unsigned index, uint64_t address,
			   enum likeness *likeness)
{
	struct tables *tables = stage->pool->store->tables;
	struct row *old;
	int err = row_describe(tables, address, stage->record.family, job->run->rows[index].stripe,
			       job->other, &old);

	if (err || (err = row_load_envelope(tables, address, old->shape, &old->form)) ||
	    (err = stage_guess_likeness(job, index, old, likeness)))
		return err;
	if (*likeness == LIKENESS_NONE) {
		job->other->count--;
		return 0;
	}
	old->want = row_data_members(old);
	old->key = job->cargo.parcels[index].form.is_encrypted ? NULL : stage->key;
	job->cargo.parcels[index].other = old;
	return 0;
}

/* The last stripe of a volume has zeros past its end, which a row need not hold. */
static void trim_tail(const struct stage *stage, struct parcel *parcel, uint64_t stripe)
{
	const uint64_t base = stripe * stage->format.stripe_bytes;

	if (!store_has_feature(stage->pool->store, FEATURE_SHAPES) || parcel->is_in_slot)
		return;
	if (parcel->form.is_encrypted)
		parcel->length = parcel->form.envelope.length;
	else if (base < stage->record.size_bytes)
		parcel->length = (uint32_t)MIN(parcel->length, stage->record.size_bytes - base);
}

/* At the last try any longer row will do, and a stripe that may need a short one finds it later. */
static int plan_row(struct stage *stage, struct job *job, unsigned index, bool is_last_try)
{
	struct parcel *parcel = &job->cargo.parcels[index];
	const uint64_t stripe = job->run->rows[index].stripe;
	enum likeness likeness = LIKENESS_NONE;
	struct map_entry entry;
	int err = stage_get_stripe(stage, stripe, &entry);
	bool replaces = entry.tag == STRIPE_ROW;

	if (err || (err = admit(stage, job, index)))
		return err;
	trim_tail(stage, parcel, stripe);
	make_request(stage, parcel, ROW_REPLACES);
	if (replaces && !stage->relocates && !(stage->expects_changes && stage->key))
		err = plan_comparison(stage, job, index, entry.row, &likeness);
	if (err || likeness == LIKENESS_LIKELY)
		return err;
	if (replaces && stage->volume && !stage->relocates &&
	    (err = tree_put_frees(stage->pool, stage->volume, stripe, &replaces)))
		return err;
	err = reserve(stage, job, index, replaces ? ROW_REPLACES : ROW_ADDS, is_last_try);
	const bool may_need_less = parcel->form.level || likeness == LIKENESS_UNKNOWN ||
				   parcel->length < parcel->form.stripe_bytes;

	return err == ERR_POOL_FULL && is_last_try && may_need_less ? 0 : err;
}

static int compress(struct job *job, unsigned index)
{
	const struct parcel *parcel = &job->cargo.parcels[index];
	struct row_codec *codec = &job->cargo.codec;

	if (!parcel->form.level || parcel->is_in_slot || parcel->form.is_encrypted ||
	    !codec_is_promising(codec, job->run, index))
		return 0;
	uint8_t *stripe = codec_scratch(codec, SCRATCH_STRIPE, parcel->form.stripe_bytes);

	if (!stripe)
		return fail_memory(job->run->array->env);
	run_gather(job->run, index, 0, parcel->form.stripe_bytes, stripe);
	return cargo_compress(&job->cargo, job->run, index, stripe);
}

/* The last step before any write: a stripe that is drawn again is plain again. */
static int encrypt_due(struct job *job)
{
	int err = 0;

	for (unsigned i = 0; !err && i < job->run->count; i++) {
		const struct parcel *parcel = &job->cargo.parcels[i];

		if (parcel->state == PARCEL_DUE && job->run->rows[i].key &&
		    !parcel->form.is_encrypted)
			err = cargo_encrypt(&job->cargo, job->run, i, 0);
	}
	return err;
}

/* A job that draws its stripes has the supply for its owner. */
static int work(struct conveyor *conveyor, struct job *job)
{
	int err = job->owner ? draw_rows(job->owner, job) : 0;

	(void)conveyor;
	if (!err && job->cargo.is_placed)
		err = encrypt_due(job);
	if (err || job->cargo.is_placed)
		return err ? err : parcels_write(job);
	err = stage_compare(job);
	for (unsigned i = 0; !err && i < job->run->count; i++) {
		const struct parcel *parcel = &job->cargo.parcels[i];
		struct row *row = &job->run->rows[i];

		if (parcel->state == PARCEL_DUE)
			err = compress(job, i);
		if (parcel->state != PARCEL_DUE || parcel->is_in_slot ||
		    !shapes_are_equal(parcel_shape(parcel), row->shape))
			row->write = 0;
	}
	if (!err)
		err = encrypt_due(job);
	return err ? err : run_store(job->run);
}

static int landed(struct shipper *shipper, struct job *job, unsigned index, uint64_t address)
{
	struct stage *stage = CONTAINER_OF(shipper, struct stage, shipper);

	stage->written_bytes += row_data_bytes(shipper->store->tables, address);
	return stage_put_stripe(stage, job->run->rows[index].stripe, STRIPE_ROW, address);
}

static int finish(struct conveyor *conveyor, struct job *job)
{
	struct stage *stage = stage_of(conveyor);
	int err = job->cargo.is_placed ? 0 : rows_note_damage(conveyor->store->tables, job->other);

	for (unsigned i = 0; i < job->run->count; i++)
		if (job->cargo.parcels[i].state == PARCEL_EMPTY)
			stage_note_zeros(stage, job->run->rows[i].stripe);
	if (!err)
		err = parcels_collect(&stage->shipper, job);
	return err ? err : parcels_send(&stage->shipper, job);
}

void stage_rows_init(struct stage *stage)
{
	stage->shipper = (struct shipper){ .store = stage->pool->store, .landed = landed };
	conveyor_init(&stage->conveyor, stage->pool->store, PACE_STREAM, work, finish);
}

static void drop_plan(struct stage *stage, struct job *job)
{
	for (unsigned i = 0; i < job->run->count; i++) {
		parcel_release(&stage->shipper, &job->cargo.parcels[i]);
		job->cargo.parcels[i].other = NULL;
		job->run->rows[i].write = 0;
	}
	job->other->count = 0;
}

static bool may_make_room(const struct stage *stage)
{
	return !stage->no_checkpoints || stage->makes_room;
}

int stage_spare_the_host(struct stage *stage)
{
	return may_make_room(stage) ? undo_spare_the_host(stage->pool) : 0;
}

static int make_room(struct stage *stage, bool *has_made_room)
{
	*has_made_room = false;
	if (may_make_room(stage))
		return pool_make_room(stage->pool, has_made_room);
	return stage->compacts ? sparse_make_room(stage->pool, has_made_room) : 0;
}

/* Stripes have had to take rows that are too long. Sparse extents may give way to shorter ones. */
static int stop_waste(struct stage *stage)
{
	bool has_made_room = false;

	if (!stage->shipper.has_wasted || stage->must_waste ||
	    !(may_make_room(stage) || stage->compacts))
		return 0;
	const int err = sparse_make_room(stage->pool, &has_made_room);

	stage->shipper.has_wasted = false;
	stage->must_waste = !has_made_room;
	return err;
}

/* A stream cannot be read again, so room is made here, and not after a failure. */
static int plan_rows(struct stage *stage, struct job *job)
{
	int err = stage_spare_the_host(stage);

	if (!err)
		err = stop_waste(stage);
	for (bool may_try_again = true; !err;) {
		rows_change_lane(stage->pool->store->tables);
		for (unsigned i = 0; !err && i < job->run->count; i++)
			err = plan_row(stage, job, i, !may_try_again);
		if (err != ERR_POOL_FULL || !may_try_again)
			break;
		drop_plan(stage, job);
		err = make_room(stage, &may_try_again);
	}
	return err;
}

int stage_rows_start(struct stage *stage, bool is_last)
{
	struct job *job = stage->job;
	int err = 0;

	stage->job = NULL;
	if (!job || job->run->count == 0)
		return is_last ? conveyor_drain(&stage->conveyor) : 0;
	err = store_confirm_claim(stage->pool->store);
	if (!err)
		err = plan_rows(stage, job);
	if (err || is_last)
		return err ? err : conveyor_finish_with(&stage->conveyor, job);
	conveyor_start(&stage->conveyor, job);
	return 0;
}

static int reserve_all(struct stage *stage, uint64_t first, uint64_t *count)
{
	struct job *job = stage->job;
	int err = 0;

	rows_change_lane(stage->pool->store->tables);
	while (!err && job->run->count < *count && stage_job_has_room(stage)) {
		stage_add_stripe(stage, first + job->run->count);
		err = admit(stage, job, job->run->count - 1);
		if (!err)
			err = reserve(stage, job, job->run->count - 1, ROW_ADDS, false);
	}
	if (err) {
		drop_plan(stage, job);
		job->run->count = 0;
	}
	*count = job->run->count;
	return err;
}

int stage_draw_job(struct stage *stage, struct supply *supply, uint64_t first, uint64_t *count)
{
	struct job *job = stage->job;
	const int err = reserve_all(stage, first, count);

	/* What is left may be zeros, which need no room. */
	if (err == ERR_POOL_FULL) {
		stage->draws_from = UINT64_MAX;
		stage->job = NULL;
		return conveyor_drain(&stage->conveyor);
	}
	if (err)
		return err;
	stage->job = NULL;
	job->owner = supply;
	job->shares_columns = true;
	conveyor_start(&stage->conveyor, job);
	return 0;
}
