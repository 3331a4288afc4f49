#include "volume/cargo.h"

#include <stdlib.h>

#include "base/checksum.h"
#include "volume/decrypt.h"

void cargo_free(struct cargo *cargo)
{
	codec_free(&cargo->codec);
	free(cargo->slots);
	cargo->slots = NULL;
	cargo->slot_bytes = 0;
}

size_t cargo_stripe_bytes(const struct run *run, unsigned end)
{
	size_t bytes = 0;

	for (unsigned i = 0; i < end; i++)
		bytes += run->rows[i].form.stripe_bytes;
	return bytes;
}

uint8_t *cargo_slot(struct cargo *cargo, const struct run *run, unsigned row)
{
	const size_t bytes = cargo_stripe_bytes(run, run->count);

	if (cargo->slot_bytes < bytes) {
		uint8_t *slots = realloc(cargo->slots, bytes);

		if (!slots)
			return NULL;
		cargo->slots = slots;
		cargo->slot_bytes = bytes;
	}
	return cargo->slots + cargo_stripe_bytes(run, row);
}

int cargo_unpack(struct cargo *cargo, struct run *run)
{
	int err = 0;

	for (unsigned i = 0; !err && i < run->count; i++) {
		const struct row *row = &run->rows[i];

		if (!form_is_coded(&row->form) || !row_can_be_taken(row))
			continue;
		uint8_t *slot = cargo_slot(cargo, run, i);

		if (!slot)
			return fail_memory(run->array->env);
		if (row->form.is_encrypted && !row->key)
			row_take_ciphertext(run, i, slot);
		else
			err = row_take_stripe(&cargo->codec, run, i, slot);
	}
	return err;
}

int cargo_compress(struct cargo *cargo, const struct run *run, unsigned row, const uint8_t *stripe)
{
	struct parcel *parcel = &cargo->parcels[row];
	const struct shape full = parcel->request.shape;
	const uint32_t plain_chunk_bytes = shape_for_bytes(full, parcel->length).chunk_bytes;
	size_t length = full.k * round_down(plain_chunk_bytes - 1, shape_step_bytes(full));
	uint8_t *slot = cargo_slot(cargo, run, row);

	if (!slot)
		return fail_memory(run->array->env);
	const int err = length > 0 ? codec_compress(run->array->env, &cargo->codec, stripe,
						    &parcel->form, slot, &length)
				   : 0;

	if (err || length == 0)
		return err;
	parcel->length = (uint32_t)length;
	parcel->is_in_slot = parcel->form.is_compressed = true;
	parcel->form.content_sum = checksum(stripe, parcel->form.stripe_bytes);
	return 0;
}

int cargo_encrypt(struct cargo *cargo, const struct run *run, unsigned row, uint64_t stamp)
{
	struct parcel *parcel = &cargo->parcels[row];
	struct row_form *form = &parcel->form;
	struct iovec pieces[DATA_MAX];
	struct stripe_message message = { run->rows[row].stripe, form->stripe_bytes,
					  form->is_compressed, pieces, 1 };

	if (parcel->is_in_slot)
		pieces[0] = (struct iovec){ cargo_slot(cargo, run, row), parcel->length };
	else
		message.piece_count = row_pieces(run, row, parcel->length, pieces);
	/* It would let anyone test a guess at the content. */
	form->content_sum = 0;
	form->envelope = (struct envelope){ .length = parcel->length, .stamp = stamp };
	form->is_encrypted = true;
	return stripe_encrypt(run->array->env, &cargo->codec.cipher, run->rows[row].key, &message,
			      &form->envelope);
}
