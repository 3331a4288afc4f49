/*
 * Jobs that read their own stripes from a supply. The bytes then stay with one processor from the
 * read to the write, and the owner's thread does not limit the rate. Their rows are allocated
 * unseen, so a stripe of zeros gives its row back and leaves a gap; near zeros, nothing is drawn.
 */
#include "table/rows.h"
#include "volume/stage_rows.h"

#define ZEROS_REACH_BYTES (64 * MIB)

void stage_note_zeros(struct stage *stage, uint64_t stripe)
{
	stage->draws_from =
		MAX(stage->draws_from, stripe * stage->format.stripe_bytes + ZEROS_REACH_BYTES);
}

static int draw_row(const struct supply *supply, struct run *run, unsigned index)
{
	const struct row *row = &run->rows[index];
	const size_t stripe_bytes = row->form.stripe_bytes;
	struct iovec pieces[DATA_MAX];
	unsigned count = 0;
	const int err = run_provide(run, row_data_members(row));

	if (err)
		return err;
	for (size_t at = 0, part; at < stripe_bytes; at += part) {
		uint8_t *piece = run_data(run, index, at, &part);

		pieces[count++] = (struct iovec){ piece, MIN(part, stripe_bytes - at) };
	}
	run_scatter(run, index, stripe_bytes, shape_data_bytes(row->shape) - stripe_bytes, NULL);
	return supply->read(supply, row->stripe * stripe_bytes, pieces, count);
}

int draw_rows(const struct supply *supply, struct job *job)
{
	int err = 0;

	for (unsigned i = 0; !err && i < job->run->count; i++) {
		struct parcel *parcel = &job->cargo.parcels[i];

		if (parcel->state != PARCEL_DUE || parcel->is_in_slot)
			continue;
		err = draw_row(supply, job->run, i);
		if (!err && !job->cargo.is_placed && run_stripe_is_zero(job->run, i))
			parcel->state = PARCEL_EMPTY;
	}
	return err;
}

static int reserve_all(struct stage *stage, uint64_t first, uint64_t *count)
{
	struct job *job = stage->job;
	int err = 0;

	rows_change_lane(stage->pool->store->tables);
	while (!err && job->run->count < *count && stage_job_has_room(stage)) {
		stage_add_stripe(stage, first + job->run->count);
		err = stage_reserve(stage, job, job->run->count - 1, ROW_ADDS, false);
	}
	if (err) {
		stage_drop_plan(stage, job);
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
