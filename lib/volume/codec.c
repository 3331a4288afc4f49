#include "volume/codec.h"

#include <stdlib.h>
#include <string.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "volume/decrypt.h"

/* Files end in the last bytes of a block, and what follows them there is mostly zeros. */
#define SAMPLE_BYTES 64U
/* So many bytes of noise have about 57 different values, give or take 2. Text has 30. */
#define NOISE_VALUES_MIN 46U
/* Noise may still repeat itself, so one such stripe in so many is tried all the same. */
#define PROBE_EVERY 32U

void codec_free(struct row_codec *codec)
{
	ZSTD_freeCCtx(codec->compressor);
	ZSTD_freeDCtx(codec->decompressor);
	stripe_cipher_free(&codec->cipher);
	for (unsigned which = 0; which < SCRATCH_COUNT; which++)
		free(codec->scratch[which]);
	*codec = (struct row_codec){ 0 };
}

uint8_t *codec_scratch(struct row_codec *codec, enum codec_scratch which, size_t bytes)
{
	if (codec->scratch_bytes[which] < bytes) {
		free(codec->scratch[which]);
		codec->scratch[which] = malloc(bytes);
		codec->scratch_bytes[which] = codec->scratch[which] ? bytes : 0;
	}
	return codec->scratch[which];
}

static bool looks_like_noise(const uint8_t *sample)
{
	uint8_t is_seen[UINT8_MAX + 1] = { 0 };
	unsigned values = 0;

	for (unsigned i = 0; i < SAMPLE_BYTES; i++) {
		values += !is_seen[sample[i]];
		is_seen[sample[i]] = 1;
	}
	return values >= NOISE_VALUES_MIN;
}

bool codec_is_promising(struct row_codec *codec, const struct run *run, unsigned row)
{
	for (size_t end = BLOCK_BYTES; end <= run->rows[row].form.stripe_bytes; end += BLOCK_BYTES)
		if (!looks_like_noise(run_data(run, row, end - SAMPLE_BYTES, &(size_t){ 0 })))
			return true;
	return codec->passed_over++ % PROBE_EVERY == 0;
}

static int fail_zstd(struct env *env, size_t result)
{
	return ZSTD_getErrorCode(result) == ZSTD_error_memory_allocation
		       ? fail_memory(env)
		       : fail(env, ERR_IO, "cannot compress: %s", ZSTD_getErrorName(result));
}

int codec_compress(struct env *env, struct row_codec *codec, const uint8_t *stripe,
		   const struct row_form *form, uint8_t *frame, size_t *length)
{
	const size_t bound = ZSTD_compressBound(form->stripe_bytes);
	/* With less room than this, zstd gives up on some frames that would fit. */
	uint8_t *roomy = codec_scratch(codec, SCRATCH_FRAME, bound);

	if (!roomy || (!codec->compressor && !(codec->compressor = ZSTD_createCCtx())))
		return fail_memory(env);
	const size_t result = ZSTD_compressCCtx(codec->compressor, roomy, bound, stripe,
						form->stripe_bytes, form->level);

	if (ZSTD_isError(result))
		return fail_zstd(env, result);
	*length = result <= *length ? result : 0;
	memcpy(frame, roomy, *length);
	if (*length > 0)
		codec->passed_over = 0;
	return 0;
}

uint64_t row_members_for(const struct row *row, size_t from, size_t to)
{
	const uint32_t chunk_bytes = row->shape.chunk_bytes;

	if (form_is_coded(&row->form))
		return row_data_members(row);
	return LOW_BITS(MIN(divide_up(to, chunk_bytes), row->shape.k)) &
	       ~LOW_BITS(MIN(from / chunk_bytes, row->shape.k));
}

void row_span_of(const struct row *row, unsigned member, size_t *from, size_t *to)
{
	const size_t stripe_bytes = row->form.stripe_bytes;
	const size_t start = (size_t)member * row->shape.chunk_bytes;

	*from = form_is_coded(&row->form) ? 0 : MIN(start, stripe_bytes);
	*to = form_is_coded(&row->form) ? stripe_bytes
					: MIN(start + row->shape.chunk_bytes, stripe_bytes);
}

static void condemn(struct row *row)
{
	row->good = row->sound = 0;
	row->bad = row_members(row);
}

/* No frame is longer than its stripe, whatever its row could hold. */
static size_t payload_bytes(const struct row *row)
{
	return MIN(shape_data_bytes(row->shape), row->form.stripe_bytes);
}

static void measure_frame(struct row *row, const uint8_t *frame, size_t *length)
{
	*length = ZSTD_findFrameCompressedSize(frame, *length);
	if (ZSTD_isError(*length))
		condemn(row);
}

void row_take_frame(struct run *run, unsigned row, uint8_t *frame, size_t *length)
{
	*length = payload_bytes(&run->rows[row]);
	run_gather(run, row, 0, *length, frame);
	measure_frame(&run->rows[row], frame, length);
}

void row_take_ciphertext(struct run *run, unsigned index, uint8_t *ciphertext)
{
	struct row *row = &run->rows[index];

	if (row->form.is_refuted)
		condemn(row);
	else if (ciphertext)
		run_gather(run, index, 0, row->form.envelope.length, ciphertext);
}

/* What the row holds, less any encryption. */
static int take_payload(struct row_codec *codec, struct run *run, unsigned index, uint8_t *payload,
			size_t *length)
{
	struct row *row = &run->rows[index];

	*length = row->form.is_encrypted ? row->form.envelope.length : payload_bytes(row);
	if (!row->form.is_encrypted) {
		run_gather(run, index, 0, *length, payload);
		return 0;
	}
	const int err = row_decrypt(&codec->cipher, run, index, payload);

	if (!err && row->proof != PROOF_PASSED)
		condemn(row);
	return err;
}

int row_take_stripe(struct row_codec *codec, struct run *run, unsigned index, uint8_t *stripe)
{
	struct row *row = &run->rows[index];
	const size_t stripe_bytes = row->form.stripe_bytes;
	size_t length;

	if (!row->form.is_compressed) {
		const int err = take_payload(codec, run, index, stripe, &length);

		memset(stripe + length, 0, stripe_bytes - length);
		return err;
	}
	uint8_t *frame = codec_scratch(codec, SCRATCH_FRAME, stripe_bytes);

	if (!frame || (!codec->decompressor && !(codec->decompressor = ZSTD_createDCtx())))
		return fail_memory(run->array->env);
	const int err = take_payload(codec, run, index, frame, &length);

	if (err || !row_has_data(row))
		return err;
	measure_frame(row, frame, &length);
	if (row_has_data(row) && ZSTD_decompressDCtx(codec->decompressor, stripe, stripe_bytes,
						     frame, length) != stripe_bytes)
		condemn(row);
	return 0;
}
