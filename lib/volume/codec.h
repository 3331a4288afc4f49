/* Between a stripe and the form that a row gives it. One thread uses a codec at a time. */
#pragma once

#include "crypt/key.h"
#include "raid/run.h"

enum codec_scratch {
	SCRATCH_STRIPE,
	SCRATCH_OTHER_STRIPE,
	SCRATCH_FRAME,
	SCRATCH_COUNT,
};

/* Zeroed, it is ready, and has no memory yet. */
struct row_codec {
	struct ZSTD_CCtx_s *compressor;
	struct ZSTD_DCtx_s *decompressor;
	struct stripe_cipher *cipher;
	uint8_t *scratch[SCRATCH_COUNT];
	size_t scratch_bytes[SCRATCH_COUNT];
	/* Stripes in a row that looked like noise, and were not tried. */
	unsigned passed_over;
};

void codec_free(struct row_codec *codec);
/* NULL without memory. What it held is lost. */
uint8_t *codec_scratch(struct row_codec *codec, enum codec_scratch which, size_t bytes);

/* Whether a row of a run may be worth compressing, from a sample of its bytes. */
bool codec_is_promising(struct row_codec *codec, const struct run *run, unsigned row);
/* `*length` is the room at `frame`, and then the frame's length, or 0 if it needs more. */
int codec_compress(struct env *env, struct row_codec *codec, const uint8_t *stripe,
		   const struct row_form *form, uint8_t *frame, size_t *length);

/* The data members that some bytes of a row's stripe are in. Past a short row there are none. */
uint64_t row_members_for(const struct row *row, size_t from, size_t to);
/* The bytes of its stripe that cannot be had without this data member. They may be none. */
void row_span_of(const struct row *row, unsigned member, size_t *from, size_t *to);

/* A forged chunk spoils what is rebuilt from it, so with its key any K members may do for a row. */
static inline bool row_can_be_taken(const struct row *row)
{
	return row_has_data(row) || (row->key && count_bits(row->good) >= row->shape.k);
}

/*
 * These take a row that can be. It is damage if it fails authentication, or if its frame is
 * impossible or does not decode to just its stripe: then the row has no good member any more.
 */
void row_take_frame(struct run *run, unsigned row, uint8_t *frame, size_t *length);
/* One that is encrypted must have its key. */
int row_take_stripe(struct row_codec *codec, struct run *run, unsigned row, uint8_t *stripe);
/* As many bytes as its envelope says. With NULL it only finds out whether they can be had. */
void row_take_ciphertext(struct run *run, unsigned row, uint8_t *ciphertext);
