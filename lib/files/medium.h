/*
 * The bytes that a filesystem lies on, behind a bounded cache. They are those of a volume, and with
 * a stage they can be changed. Changes gather in the cache, and go to the stage in ascending order.
 */
#pragma once

#include "base/ranges.h"
#include "volume/stage.h"

struct medium {
	struct pool *pool;
	/* What it held at first. NULL for zeros. */
	const struct volume *volume;
	/* NULL if it is only read. */
	struct stage *stage;
	/* Its part of the volume. Offsets count from the start of that. */
	struct range place;

	struct cached_line **slots;
	size_t line_count;
	/* The lines that have gone to the stage, and must be read from there. */
	struct ranges staged;
};

bool medium_holds(const struct medium *medium, uint64_t offset, uint64_t length);
/* Whether any of the range lies in a gap of the volume, so that its zeros tell nothing. */
int medium_meets_gap(const struct medium *medium, struct range range, bool *does);
/* These fail with ERR_BAD_INPUT past its end. */
int medium_read(struct medium *medium, uint64_t offset, size_t length, void *data);
/* The caller may write to the stage itself, but never to a 4 KiB block that it passes here. */
int medium_write(struct medium *medium, uint64_t offset, size_t length, const void *data);
/* Hands the changes to the stage. */
int medium_flush(struct medium *medium);
/* Drops any that were not handed over. */
void medium_close(struct medium *medium);
