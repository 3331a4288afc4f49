/* Reading volumes. Every byte is verified, and a writer repairs what it finds wrong. */
#pragma once

#include <sys/uio.h>

#include "base/ranges.h"
#include "volume/volume.h"

/* Takes a range of a volume in ascending order, with no gaps, on the caller's thread. */
struct sink {
	/* It may change `pieces`. */
	int (*data)(struct sink *sink, uint64_t offset, struct iovec *pieces, size_t count);
	int (*zeros)(struct sink *sink, uint64_t offset, uint64_t length);
	/* If this is NULL, the read fails with ERR_LOST. */
	int (*lost)(struct sink *sink, uint64_t offset, uint64_t length);
	/* May be NULL. The stripe that it has just been given whole is stored as this frame. */
	int (*frame)(struct sink *sink, uint64_t offset, const struct row_form *form,
		     const uint8_t *frame, size_t length);
	/*
	 * With this, an encrypted volume needs no key: it takes each stripe as it is stored, in
	 * place of `data`. The range must begin a stripe. `length` is the part of the stripe within
	 * it.
	 */
	int (*ciphertext)(struct sink *sink, uint64_t offset, size_t length,
			  const struct row_form *form, const uint8_t *ciphertext);
};

int sink_ignore_zeros(struct sink *sink, uint64_t offset, uint64_t length);

/* The range must lie within the volume, which must not change meanwhile. */
int volume_stream(struct pool *pool, const struct volume *volume, uint64_t offset, uint64_t length,
		  struct sink *sink);
/* A stripe, and its row. */
struct placed_stripe {
	uint64_t stripe;
	uint64_t row;
};

/* Gives the sink what these have of the range, in this order, and tells it of no holes. */
int volume_stream_stripes(struct pool *pool, const struct volume *volume, struct range range,
			  const struct placed_stripe *stripes, size_t count, struct sink *sink);
int volume_read(struct pool *pool, const struct volume *volume, uint64_t offset, size_t length,
		void *data);

/*
 * Puts the ciphertext of each stripe of the range in that stripe's place, for which `data` must
 * have room, and gives its form. That of a hole is all zeros.
 */
int volume_read_ciphertext(struct pool *pool, const struct volume *volume, struct range range,
			   uint8_t *data, struct row_form *forms);

/* Reads within one stripe, taking it to be `entry`, whatever the volume's map says. */
int volume_read_as(struct pool *pool, const struct volume *volume, struct map_entry entry,
		   uint64_t offset, size_t length, void *data);

/* As row_describe, for a row of this volume. It gets its envelope, and no key. */
int volume_describe_row(struct pool *pool, const struct volume *volume, uint64_t stripe,
			uint64_t address, struct run *run, struct row **row);

/* After a row has been decoded: warns of what its authentication has found. */
void volume_warn_of_forgery(struct pool *pool, const struct volume *volume, const struct row *row);

void reader_destroy(struct reader *reader);
