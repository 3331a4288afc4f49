/* The shape of a row: how many chunks of data and of parity it has, and how long each is. */
#pragma once

#include "crypt/envelope.h"
#include "drive/label.h"
#include "raid/limits.h"

struct layout {
	uint8_t k;
	uint8_t m;
};

struct shape {
	uint8_t k;
	uint8_t m;
	uint32_t chunk_bytes;
};

/* What the data chunks of a row hold, one after the other, with zeros after it. */
struct row_form {
	uint32_t stripe_bytes;
	/* The level of compression that its volume asked for, or 0. */
	uint8_t level;
	/* It is a zstd frame, and otherwise the start of the stripe, whose rest is zeros. */
	bool is_compressed;
	/* Of a compressed stripe's content, for a quick comparison. 0 if it is not known. */
	uint64_t content_sum;
	/* After any compression. Its envelope is only there once row_load_envelope has been called.
	 */
	bool is_encrypted;
	/* It has failed authentication, which no reader without the key could find again. */
	bool is_refuted;
	struct envelope envelope;
};

/* No part of its stripe can be had without all of the row's data. */
static inline bool form_is_coded(const struct row_form *form)
{
	return form->is_compressed || form->is_encrypted;
}

static inline unsigned layout_width(struct layout layout)
{
	return (unsigned)layout.k + layout.m;
}

static inline unsigned shape_width(struct shape shape)
{
	return (unsigned)shape.k + shape.m;
}

static inline uint32_t shape_data_bytes(struct shape shape)
{
	return shape.k * shape.chunk_bytes;
}

static inline bool shape_has_layout(struct shape shape, struct layout layout)
{
	return shape.k == layout.k && shape.m == layout.m;
}

static inline bool shapes_are_equal(struct shape a, struct shape b)
{
	return a.k == b.k && a.m == b.m && a.chunk_bytes == b.chunk_bytes;
}

static inline struct layout geometry_layout(const struct geometry *geometry)
{
	return (struct layout){ geometry->k, geometry->m };
}

/* The one that the labels name: all rows have it until the pool has the feature `shapes`. */
static inline struct shape geometry_shape(const struct geometry *geometry)
{
	return (struct shape){ geometry->k, geometry->m, geometry->chunk_bytes };
}

/* The shortest that holds a whole stripe. */
static inline struct shape shape_for_stripe(struct layout layout, uint32_t stripe_bytes)
{
	return (struct shape){ layout.k, layout.m,
			       (uint32_t)round_up(divide_up(stripe_bytes, layout.k),
						  CHUNK_BYTES_MIN) };
}

/* Rows for one size of stripe come in at most SHAPES_PER_STRIPE lengths, this far apart. */
static inline uint32_t shape_step_bytes(struct shape full)
{
	return (uint32_t)round_up(divide_up(full.chunk_bytes, SHAPES_PER_STRIPE), CHUNK_BYTES_MIN);
}

/* The shortest of those that holds so many bytes. */
static inline struct shape shape_for_bytes(struct shape full, uint32_t bytes)
{
	const uint64_t chunk_bytes =
		round_up(divide_up(MAX(bytes, 1U), full.k), shape_step_bytes(full));

	return (struct shape){ full.k, full.m, (uint32_t)MIN(chunk_bytes, full.chunk_bytes) };
}
