#include "repair/sweep.h"

#include "base/step.h"
#include "mapping/rota.h"

/* What an interruption that leaves no time to commit can cost. */
#define COMMIT_EVERY_US (10 * US_PER_S)

/* Damage that no checksum shows: a frame that does not decode, or a forgery that was found out. */
static bool needs_closer_look(const struct row *row)
{
	return row->form.is_encrypted ? row->form.is_refuted : row->form.is_compressed;
}

static bool any_needs_closer_look(const struct run *run)
{
	for (unsigned i = 0; i < run->count; i++)
		if (needs_closer_look(&run->rows[i]))
			return true;
	return false;
}

static int look_closer(struct job *job, unsigned index)
{
	const struct row *row = &job->run->rows[index];

	if (!needs_closer_look(row) || !row_has_data(row))
		return 0;
	if (row->form.is_encrypted) {
		row_take_ciphertext(job->run, index, NULL);
		return 0;
	}
	uint8_t *stripe = codec_scratch(&job->cargo.codec, SCRATCH_STRIPE, row->form.stripe_bytes);

	return stripe ? row_take_stripe(&job->cargo.codec, job->run, index, stripe)
		      : fail_memory(job->run->array->env);
}

static int verify(struct conveyor *conveyor, struct job *job)
{
	if (conveyor->computes_only && !any_needs_closer_look(job->run) && run_skim(job->run))
		return 0;
	int err = run_read(job->run, store_may_repair(conveyor->store) ? RUN_REPAIR : 0);

	for (unsigned i = 0; !err && i < job->run->count; i++)
		err = look_closer(job, i);
	return err;
}

void sweep_count(struct sweep *sweep, const struct run *run, const struct row *row,
		 uint64_t recorded)
{
	struct findings *findings = sweep->findings;

	findings->checked_bytes +=
		(uint64_t)count_bits(row->check & (row->sound | row->bad)) * row->shape.chunk_bytes;
	findings->repaired_chunks += count_bits(row->repaired);
	findings->repaired_bytes += (uint64_t)count_bits(row->repaired) * row->shape.chunk_bytes;
	findings->unrepaired_chunks += count_bits(row->bad);
	for_each_bit(member, row->check & ~row->sound & ~row->bad) {
		const uint16_t drive = row->chunks[member].drive;

		if (array_read_level(run->array, drive) != LEVEL_NEVER) {
			findings->unverified_chunks++;
			sweep->passed_over[drive] = true;
		}
	}
	for_each_bit(member, row->check & ~row->sound & ~recorded)
		sweep->unsettled[row->chunks[member].drive] = true;
}

static int finish(struct conveyor *conveyor, struct job *job)
{
	struct sweep *sweep = CONTAINER_OF(conveyor, struct sweep, conveyor);
	const struct run *run = job->run;
	const uint64_t unverified = sweep->findings->unverified_chunks;
	int err = rows_note_damage(conveyor->store->tables, run);

	for (unsigned i = 0; !err && i < run->count; i++) {
		sweep_count(sweep, run, &run->rows[i], run->rows[i].bad);
		err = losses_add_row(sweep->pool, &sweep->findings->losses, &run->rows[i]);
	}
	if (!err && job->owner && sweep->advanced)
		sweep->advanced(sweep, job->owner, (uint32_t)job->mask,
				sweep->findings->unverified_chunks == unverified);
	return err;
}

void sweep_init(struct sweep *sweep)
{
	conveyor_init(&sweep->conveyor, sweep->pool->store, PACE_STREAM, verify, finish);
	sweep->committed_us = env_now_us(sweep->pool->env);
}

void sweep_destroy(struct sweep *sweep)
{
	conveyor_destroy(&sweep->conveyor);
	meter_end(&sweep->meter);
}

bool sweep_is_out_of_time(struct sweep *sweep)
{
	sweep->timed_out |=
		sweep->deadline_us != 0 && env_now_us(sweep->pool->env) >= sweep->deadline_us;
	return sweep->timed_out;
}

uint64_t sweep_choose(struct sweep *sweep, struct run *run, struct row *row)
{
	row->check = row_members(row);
	if (sweep->choose)
		sweep->choose(sweep, row, row->shape.chunk_bytes);
	run->count -= row->check == 0;
	return (uint64_t)count_bits(row->check) * row->shape.chunk_bytes;
}

static int commit_if_due(struct sweep *sweep)
{
	struct store *store = sweep->pool->store;

	if (!store->txn.writable || env_now_us(store->env) < sweep->committed_us + COMMIT_EVERY_US)
		return 0;
	int err = conveyor_drain(&sweep->conveyor);
	if (!err)
		err = store_commit_essential(store);
	sweep->committed_us = env_now_us(store->env);
	return err;
}

static int pause_if_due(struct sweep *sweep)
{
	if (!step_is_over(sweep->pool->env))
		return 0;
	const int err = conveyor_drain(&sweep->conveyor);

	return err ? err : step_pause(sweep->pool->env, meter_due_us(&sweep->meter));
}

static int start(struct sweep *sweep, struct job *job, uint64_t bytes)
{
	job->shares_columns = true;
	conveyor_start(&sweep->conveyor, job);
	int err = meter_add(&sweep->meter, bytes);

	if (!err)
		err = commit_if_due(sweep);
	return err ? err : pause_if_due(sweep);
}

/* Without their checksums they cannot be verified, nor read. Moves `*row` past that page. */
static void pass_lost_rows(struct sweep *sweep, const struct raid_extent *extent, uint32_t from,
			   uint32_t *row)
{
	sweep->findings->lost_pages = MAX(sweep->findings->lost_pages, 1U);
	*row = row_after_page(sweep->pool->store->tables, extent, from);
}

/* Starts one job of the stretch, and moves the stretch on. */
static int sweep_some(struct sweep *sweep, struct stretch *stretch)
{
	struct store *store = sweep->pool->store;
	struct raid_extent *extent = mapping_extent(store->mapping, stretch->extent);
	uint64_t bytes = 0;
	struct job *job;

	/* It was emptied during a pause. */
	if (!extent || extent->kind != EXTENT_DATA) {
		stretch->row = STRETCH_DONE;
		return 0;
	}
	const uint32_t rows = extent->rows;
	int err = conveyor_next(&sweep->conveyor, &job);

	for (; !err; stretch->row++) {
		struct row_entry entry;

		const uint32_t from = stretch->row;

		err = row_next(store->tables, extent, stretch->since, &stretch->row, &entry);
		if (err == ERR_LOST) {
			pass_lost_rows(sweep, extent, from, &stretch->row);
			err = 0;
			if (stretch->row < rows) {
				stretch->row--;
				continue;
			}
		}
		if (err || stretch->row == rows || !run_has_room(job->run, extent_shape(extent)))
			break;
		bytes += sweep_choose(
			sweep, job->run,
			row_add_to_run(store->tables, extent, stretch->row, &entry, job->run));
	}
	if (err)
		return err;
	job->owner = extent;
	job->mask = stretch->row;
	stretch->row = stretch->row == rows ? STRETCH_DONE : stretch->row;
	return start(sweep, job, bytes);
}

/* What was started is finished after an interruption too, so that it counts as progress. */
static int drain(struct sweep *sweep, int err)
{
	if (err && (err != ERR_INTERRUPTED || sweep->conveyor.failed))
		return err;
	const int drained = conveyor_drain(&sweep->conveyor);

	return drained ? drained : err;
}

struct agenda {
	const struct store *store;
	const struct stretch *stretches;
};

static struct demand demand_of(void *context, size_t item)
{
	const struct agenda *agenda = context;
	const struct raid_extent *extent =
		mapping_extent(agenda->store->mapping, agenda->stretches[item].extent);

	return extent ? demand_to_read(agenda->store->array, extent, LOW_BITS(extent_width(extent)))
		      : (struct demand){ 0 };
}

int sweep_stretches(struct sweep *sweep, struct stretch *stretches, size_t count)
{
	const struct store *store = sweep->pool->store;
	struct agenda agenda = { store, stretches };
	struct rota *rota = rota_create(
		&(struct rota_plan){ .array = store->array,
				     .item_count = count,
				     .shifts_max = store->array->count / store_width(store),
				     .demand_of = demand_of,
				     .context = &agenda });
	int err = rota ? 0 : fail_memory(store->env);
	size_t left = count;

	/* At least one job, so that even the shortest time limit gets somewhere in the end. */
	for (struct shift *shift; !err && (shift = rota_next(rota));) {
		conveyor_keep_order(&sweep->conveyor, rota_shifts(rota));
		err = sweep_some(sweep, &stretches[shift->item]);
		shift->is_done = stretches[shift->item].row == STRETCH_DONE;
		left -= shift->is_done;
		if (left > 0 && sweep_is_out_of_time(sweep))
			break;
	}
	rota_destroy(rota);
	return drain(sweep, err);
}

int sweep_volume(struct sweep *sweep, const struct volume *volume)
{
	const uint64_t end = volume_stripes(volume);
	uint64_t stripe = 0;
	int err = 0;

	while (!err && stripe < end && volume->exists && !sweep_is_out_of_time(sweep)) {
		uint64_t bytes = 0;
		struct job *job;

		err = conveyor_next(&sweep->conveyor, &job);
		for (; !err; stripe++) {
			struct map_entry entry;
			struct row *row;

			err = volume_next_change(sweep->pool, volume, 0, &stripe, end, &entry);
			if (err || stripe >= end)
				break;
			if (entry.tag != STRIPE_ROW)
				continue;
			if (!row_fits_run(sweep->pool->store->tables, entry.row, job->run))
				break;
			err = row_describe(sweep->pool->store->tables, entry.row, volume->tree,
					   stripe, job->run, &row);
			bytes += err ? 0 : sweep_choose(sweep, job->run, row);
		}
		if (!err)
			err = start(sweep, job, bytes);
	}
	return drain(sweep, err);
}
