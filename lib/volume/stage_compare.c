/* Finds the stripes of a stage that are as they were, whatever the form of their old rows. */
#include "base/checksum.h"
#include "volume/stage_rows.h"

/* With zeros after it, up to `bytes`. NULL without memory. */
static const uint8_t *gather_stripe(struct job *job, unsigned index, size_t bytes)
{
	const size_t stripe_bytes = job->run->rows[index].form.stripe_bytes;
	uint8_t *stripe =
		codec_scratch(&job->cargo.codec, SCRATCH_STRIPE, MAX(bytes, stripe_bytes));

	if (stripe) {
		run_gather(job->run, index, 0, stripe_bytes, stripe);
		memset(stripe + stripe_bytes, 0, MAX(bytes, stripe_bytes) - stripe_bytes);
	}
	return stripe;
}

static bool is_laid_out_alike(const struct row *row, const struct row *old)
{
	return !form_is_coded(&old->form) && row->shape.k == old->shape.k &&
	       row->shape.chunk_bytes == old->shape.chunk_bytes;
}

int stage_guess_likeness(struct job *job, unsigned index, const struct row *old,
			 enum likeness *likeness)
{
	const struct row *row = &job->run->rows[index];
	const uint32_t chunk_bytes = old->shape.chunk_bytes;
	const bool is_alike = is_laid_out_alike(row, old);

	const struct row_form *form = &job->cargo.parcels[index].form;

	if (form->is_encrypted || old->form.is_encrypted != (row->key != NULL)) {
		*likeness =
			old->form.is_encrypted && !old->form.is_refuted &&
					envelopes_are_equal(&form->envelope, &old->form.envelope)
				? LIKENESS_LIKELY
				: LIKENESS_NONE;
		return 0;
	}
	*likeness = LIKENESS_UNKNOWN;
	if (form_is_coded(&old->form) && old->form.content_sum == 0)
		return 0;
	const uint8_t *stripe =
		is_alike
			? NULL
			: gather_stripe(job, index,
					old->form.is_compressed ? 0 : shape_data_bytes(old->shape));
	bool matches = true;

	if (!is_alike && !stripe)
		return fail_memory(job->run->array->env);
	if (old->form.is_compressed)
		matches = checksum(stripe, row->form.stripe_bytes) == old->form.content_sum;
	for (unsigned member = 0; matches && !old->form.is_compressed && member < old->shape.k;
	     member++)
		matches = checksum(stripe ? stripe + (size_t)member * chunk_bytes
					  : run_chunk(job->run, index, member),
				   chunk_bytes) == old->chunks[member].sum;
	if (matches && stripe && !old->form.is_compressed &&
	    shape_data_bytes(old->shape) < row->form.stripe_bytes)
		matches = is_all_zero(stripe + shape_data_bytes(old->shape),
				      row->form.stripe_bytes - shape_data_bytes(old->shape));
	*likeness = matches ? LIKENESS_LIKELY : LIKENESS_NONE;
	return 0;
}

/* Invariant 5: equal checksums are not equal bytes. */
static int compare(struct job *job, unsigned index, bool *is_same)
{
	const struct row *row = &job->run->rows[index];
	const struct row *old = job->cargo.parcels[index].other;
	const unsigned old_index = (unsigned)(old - job->other->rows);

	*is_same = row_has_data(old) && old->form.stripe_bytes == row->form.stripe_bytes;
	if (!*is_same || is_laid_out_alike(row, old)) {
		for (unsigned member = 0; *is_same && member < row->shape.k; member++)
			*is_same = memcmp(run_chunk(job->run, index, member),
					  run_chunk(job->other, old_index, member),
					  row->shape.chunk_bytes) == 0;
		return 0;
	}
	const uint8_t *stripe = gather_stripe(job, index, 0);
	uint8_t *before =
		codec_scratch(&job->cargo.codec, SCRATCH_OTHER_STRIPE, row->form.stripe_bytes);

	if (!stripe || !before)
		return fail_memory(job->run->array->env);
	if (old->form.is_encrypted && !old->key) {
		row_take_ciphertext(job->other, old_index, before);
		*is_same = memcmp(stripe, before, old->form.envelope.length) == 0;
		return 0;
	}
	const int err = row_take_stripe(&job->cargo.codec, job->other, old_index, before);

	*is_same = !err && row_has_data(old) && memcmp(stripe, before, row->form.stripe_bytes) == 0;
	return err;
}

int stage_compare(struct job *job)
{
	int err = job->other->count ? run_read(job->other, RUN_HEDGE | RUN_REPAIR) : 0;

	for (unsigned i = 0; !err && i < job->run->count; i++) {
		bool is_same = false;

		if (job->cargo.parcels[i].other)
			err = compare(job, i, &is_same);
		if (is_same)
			job->cargo.parcels[i].state = PARCEL_DONE;
	}
	return err;
}
