/* Writes that a client has been told are done, and that no commit holds yet. */
/*
 * A volume's backlog lies over what is committed: first its holes, then its pages. Nothing here
 * locks or does I/O.
 */
#pragma once

#include "base/ranges.h"

/* A stripe that has been written to. It has a slot for each of its pages. */
struct dirty_stripe {
	uint64_t stripe;
	struct cached_page **pages;
};

/* The memory that the backlogs of one pool share. */
struct write_cache {
	size_t pages;
	size_t pages_max;
	/* Each may have to be read and written whole, so this bounds the work of a commit. */
	size_t stripes;
	uint64_t stripes_bytes;
	struct cached_page *spare_pages;
};

struct backlog {
	struct write_cache *cache;
	uint32_t stripe_bytes;
	/* Whole stripes that have become zeros. */
	struct ranges holes;
	/* In ascending order. */
	struct dirty_stripe *stripes;
	size_t count;
};

void write_cache_init(struct write_cache *cache, uint64_t size_bytes);
/* After its backlogs have been freed. */
void write_cache_destroy(struct write_cache *cache);

bool write_cache_is_half_full(const struct write_cache *cache);

/* An empty one. The cache grows, if need be, so that it holds one of its stripes. */
struct backlog backlog_in(struct write_cache *cache, uint32_t stripe_bytes);
/* Forgets all of its writes. */
void backlog_clear(struct backlog *backlog);
void backlog_free(struct backlog *backlog);

static inline bool backlog_is_empty(const struct backlog *backlog)
{
	return backlog->count == 0 && backlog->holes.count == 0;
}

/* These four take a range within one stripe. */
/* The reserve lies beyond the cache's size: for when that is full of writes that are stuck. */
bool backlog_has_reserve(const struct backlog *backlog, uint64_t offset, size_t length);
bool backlog_has_room(const struct backlog *backlog, uint64_t offset, size_t length);
/* NULL gives zeros. Returns false without memory. */
bool backlog_write(struct backlog *backlog, uint64_t offset, const uint8_t *data, size_t length);
/* Whether none of the committed bytes show through. */
bool backlog_covers(const struct backlog *backlog, uint64_t offset, size_t length);

bool backlog_has_room_for_hole(const struct backlog *backlog);
/* Makes holes of the stripes from `first` to before `end`. Returns false without memory. */
bool backlog_punch(struct backlog *backlog, uint64_t first, uint64_t end);
bool backlog_is_hole(const struct backlog *backlog, uint64_t stripe);
bool backlog_is_dirty(const struct backlog *backlog, uint64_t stripe);

/* Whether any stripe of the range is dirty or a hole. */
bool backlog_touches(const struct backlog *backlog, uint64_t offset, size_t length);
/* Turns the older bytes of a range into its own. In `mask`, unless NULL, it sets those to 1. */
void backlog_overlay(const struct backlog *backlog, uint64_t offset, uint8_t *data, uint8_t *mask,
		     size_t length);
/* Moves all of `newer` on top of it. Without memory it returns false, and the two mean the same. */
bool backlog_absorb(struct backlog *backlog, struct backlog *newer);
/* Forgets `count` of its dirty stripes, from the one at `index`. */
void backlog_drop(struct backlog *backlog, size_t index, size_t count);
