/*
 * Jobs that read their own stripes from a supply. The bytes then stay with one processor from the
 * read to the write, and the owner's thread does not limit the rate. Their rows are allocated
 * unseen, so a stripe of zeros gives its row back and leaves a gap; near zeros, nothing is drawn.
 */
#include "table/rows.h"
#include "volume/decrypt.h"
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
	const int err = run_provide(run, row_data_members(row));

	if (err)
		return err;
	const unsigned count = row_pieces(run, index, stripe_bytes, pieces);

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
		parcel->form.is_encrypted = false;
		if (!err && !job->cargo.is_placed && run_stripe_is_zero(job->run, i))
			parcel->state = PARCEL_EMPTY;
	}
	return err;
}
