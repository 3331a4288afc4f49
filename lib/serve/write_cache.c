#include "serve/write_cache.h"

#include <stdlib.h>
#include <string.h>

#include "base/util.h"

#define CACHED_PAGE_BYTES ((size_t)4096)
/* Scattered writes may touch stripes worth this many times the cache before they are committed. */
#define SCATTER_FACTOR 8
/* These two lists are kept sorted, so adding to one costs more as it grows. */
#define STRIPES_MAX 16384U
#define HOLES_MAX 512U
/* The reserve is one part in so many of the cache, and at least a stripe. */
#define RESERVE_SHARE 8U

struct cached_page {
	uint8_t data[CACHED_PAGE_BYTES];
	/* A bit for each byte that has been written. Not kept up once all have been. */
	uint8_t written[CACHED_PAGE_BYTES / 8];
	size_t written_bytes;
	struct cached_page *next_spare;
};

/* The part of a range that lies in its first page. */
struct slice {
	size_t slot;
	size_t from;
	size_t length;
};

static struct slice slice_at(const struct backlog *backlog, uint64_t offset, uint64_t end)
{
	const size_t from = offset % CACHED_PAGE_BYTES;

	return (struct slice){ .slot = offset % backlog->stripe_bytes / CACHED_PAGE_BYTES,
			       .from = from,
			       .length = MIN(CACHED_PAGE_BYTES - from, end - offset) };
}

static size_t pages_per_stripe(const struct backlog *backlog)
{
	return backlog->stripe_bytes / CACHED_PAGE_BYTES;
}

static size_t reserve_stripes(const struct backlog *backlog)
{
	return MAX(backlog->cache->pages_max / pages_per_stripe(backlog) / RESERVE_SHARE, 1U);
}

static uint64_t stripes_bytes_max(const struct write_cache *cache)
{
	return (uint64_t)SCATTER_FACTOR * cache->pages_max * CACHED_PAGE_BYTES;
}

void write_cache_init(struct write_cache *cache, uint64_t size_bytes)
{
	*cache = (struct write_cache){ .pages_max = size_bytes / CACHED_PAGE_BYTES };
}

bool write_cache_is_half_full(const struct write_cache *cache)
{
	return 2 * cache->pages >= cache->pages_max || 2 * cache->stripes >= STRIPES_MAX ||
	       2 * cache->stripes_bytes >= stripes_bytes_max(cache);
}

struct backlog backlog_in(struct write_cache *cache, uint32_t stripe_bytes)
{
	const struct backlog backlog = { .cache = cache, .stripe_bytes = stripe_bytes };

	cache->pages_max = MAX(cache->pages_max, pages_per_stripe(&backlog));
	return backlog;
}

void write_cache_destroy(struct write_cache *cache)
{
	while (cache->spare_pages) {
		struct cached_page *page = cache->spare_pages;

		cache->spare_pages = page->next_spare;
		free(page);
	}
}

static struct cached_page *take_page(struct write_cache *cache)
{
	struct cached_page *page = cache->spare_pages;

	if (page)
		cache->spare_pages = page->next_spare;
	else if (!(page = malloc(sizeof(*page))))
		return NULL;
	page->written_bytes = 0;
	cache->pages++;
	return page;
}

static bool is_whole(const struct cached_page *page)
{
	return page->written_bytes == CACHED_PAGE_BYTES;
}

static void page_write(struct cached_page *page, struct slice slice, const uint8_t *data)
{
	if (data)
		memcpy(page->data + slice.from, data, slice.length);
	else
		memset(page->data + slice.from, 0, slice.length);
	if (slice.length == CACHED_PAGE_BYTES)
		page->written_bytes = CACHED_PAGE_BYTES;
	if (page->written_bytes == 0)
		memset(page->written, 0, sizeof(page->written));
	for (size_t i = slice.from; !is_whole(page) && i < slice.from + slice.length; i++) {
		page->written_bytes += !bitmap_test(page->written, i);
		bitmap_set(page->written, i);
	}
}

static bool page_covers(const struct cached_page *page, struct slice slice)
{
	for (size_t i = slice.from; page && !is_whole(page) && i < slice.from + slice.length; i++)
		if (!bitmap_test(page->written, i))
			return false;
	return page != NULL;
}

static void page_overlay(const struct cached_page *page, struct slice slice, uint8_t *data,
			 uint8_t *mask)
{
	if (is_whole(page)) {
		memcpy(data, page->data + slice.from, slice.length);
		if (mask)
			memset(mask, 1, slice.length);
		return;
	}
	for (size_t i = 0; i < slice.length; i++) {
		if (!bitmap_test(page->written, slice.from + i))
			continue;
		data[i] = page->data[slice.from + i];
		if (mask)
			mask[i] = 1;
	}
}

/* Leaves the one to keep in `*older`, and any that is left over in `*newer`. */
static void page_merge(struct cached_page **older, struct cached_page **newer)
{
	struct cached_page *page = *newer;

	if (page && (!*older || is_whole(page))) {
		*newer = *older;
		*older = page;
		return;
	}
	for (size_t i = 0; page && i < CACHED_PAGE_BYTES; i++)
		if (bitmap_test(page->written, i))
			page_write(*older, (struct slice){ .from = i, .length = 1 },
				   page->data + i);
}

/* The index of the first dirty stripe at or after `stripe`. */
static size_t position_of(const struct backlog *backlog, uint64_t stripe)
{
	size_t low = 0;
	size_t high = backlog->count;

	while (low < high) {
		const size_t middle = low + (high - low) / 2;

		if (backlog->stripes[middle].stripe < stripe)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static struct cached_page **find_pages(const struct backlog *backlog, uint64_t stripe)
{
	const size_t index = position_of(backlog, stripe);

	return index < backlog->count && backlog->stripes[index].stripe == stripe
		       ? backlog->stripes[index].pages
		       : NULL;
}

static struct cached_page **add_stripe(struct backlog *backlog, uint64_t stripe)
{
	const size_t index = position_of(backlog, stripe);

	if (!vector_make_room(&backlog->stripes, backlog->count, sizeof(*backlog->stripes)))
		return NULL;
	struct cached_page **pages =
		calloc(pages_per_stripe(backlog), sizeof(struct cached_page *));
	if (!pages)
		return NULL;
	memmove(backlog->stripes + index + 1, backlog->stripes + index,
		(backlog->count - index) * sizeof(*backlog->stripes));
	backlog->stripes[index] = (struct dirty_stripe){ stripe, pages };
	backlog->count++;
	backlog->cache->stripes++;
	backlog->cache->stripes_bytes += backlog->stripe_bytes;
	return pages;
}

void backlog_drop(struct backlog *backlog, size_t index, size_t count)
{
	struct write_cache *cache = backlog->cache;

	if (count == 0)
		return;
	for (size_t i = index; i < index + count; i++) {
		struct cached_page **pages = backlog->stripes[i].pages;

		for (size_t slot = 0; slot < pages_per_stripe(backlog); slot++) {
			if (!pages[slot])
				continue;
			pages[slot]->next_spare = cache->spare_pages;
			cache->spare_pages = pages[slot];
			cache->pages--;
		}
		free(pages);
	}
	backlog->count -= count;
	cache->stripes -= count;
	cache->stripes_bytes -= count * backlog->stripe_bytes;
	memmove(backlog->stripes + index, backlog->stripes + index + count,
		(backlog->count - index) * sizeof(*backlog->stripes));
}

void backlog_clear(struct backlog *backlog)
{
	backlog_drop(backlog, 0, backlog->count);
	ranges_free(&backlog->holes);
}

void backlog_free(struct backlog *backlog)
{
	backlog_clear(backlog);
	free(backlog->stripes);
}

static bool has_room(const struct backlog *backlog, uint64_t offset, size_t length,
		     size_t extra_stripes)
{
	const struct write_cache *cache = backlog->cache;
	struct cached_page **pages = find_pages(backlog, offset / backlog->stripe_bytes);
	size_t needed = 0;

	for (uint64_t at = offset, end = offset + length; at < end;) {
		const struct slice slice = slice_at(backlog, at, end);

		needed += !pages || !pages[slice.slot];
		at += slice.length;
	}
	return cache->pages + needed <=
		       cache->pages_max + extra_stripes * pages_per_stripe(backlog) &&
	       (pages || (cache->stripes < STRIPES_MAX + extra_stripes &&
			  cache->stripes_bytes < stripes_bytes_max(cache) +
							 extra_stripes * backlog->stripe_bytes));
}

bool backlog_has_room(const struct backlog *backlog, uint64_t offset, size_t length)
{
	return has_room(backlog, offset, length, 0);
}

bool backlog_has_reserve(const struct backlog *backlog, uint64_t offset, size_t length)
{
	return has_room(backlog, offset, length, reserve_stripes(backlog));
}

bool backlog_write(struct backlog *backlog, uint64_t offset, const uint8_t *data, size_t length)
{
	const uint64_t stripe = offset / backlog->stripe_bytes;
	struct cached_page **pages = find_pages(backlog, stripe);

	if (!pages && !(pages = add_stripe(backlog, stripe)))
		return false;
	for (size_t done = 0; done < length;) {
		const struct slice slice = slice_at(backlog, offset + done, offset + length);

		if (!pages[slice.slot] && !(pages[slice.slot] = take_page(backlog->cache)))
			return false;
		page_write(pages[slice.slot], slice, data ? data + done : NULL);
		done += slice.length;
	}
	return true;
}

bool backlog_covers(const struct backlog *backlog, uint64_t offset, size_t length)
{
	const uint64_t stripe = offset / backlog->stripe_bytes;
	struct cached_page **pages = find_pages(backlog, stripe);

	if (backlog_is_hole(backlog, stripe))
		return true;
	for (uint64_t at = offset, end = offset + length; pages && at < end;) {
		const struct slice slice = slice_at(backlog, at, end);

		if (!page_covers(pages[slice.slot], slice))
			return false;
		at += slice.length;
	}
	return pages != NULL;
}

bool backlog_has_room_for_hole(const struct backlog *backlog)
{
	return backlog->holes.count < HOLES_MAX;
}

bool backlog_punch(struct backlog *backlog, uint64_t first, uint64_t end)
{
	const uint64_t stripe_bytes = backlog->stripe_bytes;
	const size_t index = position_of(backlog, first);

	if (!ranges_add(&backlog->holes, first * stripe_bytes, (end - first) * stripe_bytes))
		return false;
	ranges_normalise(&backlog->holes);
	backlog_drop(backlog, index, position_of(backlog, end) - index);
	return true;
}

bool backlog_is_hole(const struct backlog *backlog, uint64_t stripe)
{
	return ranges_overlap(&backlog->holes, stripe * backlog->stripe_bytes, 1);
}

bool backlog_is_dirty(const struct backlog *backlog, uint64_t stripe)
{
	return find_pages(backlog, stripe) != NULL;
}

bool backlog_touches(const struct backlog *backlog, uint64_t offset, size_t length)
{
	const uint32_t stripe_bytes = backlog->stripe_bytes;
	const size_t index = position_of(backlog, offset / stripe_bytes);

	return (index < backlog->count &&
		backlog->stripes[index].stripe * stripe_bytes < offset + length) ||
	       ranges_overlap(&backlog->holes, offset, length);
}

static bool absorb_stripes(struct backlog *backlog, struct backlog *newer)
{
	for (; newer->count > 0; backlog_drop(newer, newer->count - 1, 1)) {
		const struct dirty_stripe *dirty = &newer->stripes[newer->count - 1];
		struct cached_page **pages = find_pages(backlog, dirty->stripe);

		if (!pages && !(pages = add_stripe(backlog, dirty->stripe)))
			return false;
		for (size_t slot = 0; slot < pages_per_stripe(backlog); slot++)
			page_merge(&pages[slot], &dirty->pages[slot]);
	}
	return true;
}

bool backlog_absorb(struct backlog *backlog, struct backlog *newer)
{
	const uint32_t stripe_bytes = backlog->stripe_bytes;

	if (backlog_is_empty(backlog)) {
		const struct backlog empty = *backlog;

		*backlog = *newer;
		*newer = empty;
		return true;
	}
	for (size_t i = 0; i < newer->holes.count; i++)
		if (!backlog_punch(backlog, newer->holes.items[i].offset_bytes / stripe_bytes,
				   range_end(newer->holes.items[i]) / stripe_bytes))
			return false;
	ranges_free(&newer->holes);
	return absorb_stripes(backlog, newer);
}

static void overlay_stripe(const struct backlog *backlog, uint64_t offset, uint8_t *data,
			   uint8_t *mask, size_t length)
{
	const uint64_t stripe = offset / backlog->stripe_bytes;
	struct cached_page **pages = find_pages(backlog, stripe);

	if (backlog_is_hole(backlog, stripe)) {
		memset(data, 0, length);
		if (mask)
			memset(mask, 1, length);
	}
	for (size_t done = 0; pages && done < length;) {
		const struct slice slice = slice_at(backlog, offset + done, offset + length);

		if (pages[slice.slot])
			page_overlay(pages[slice.slot], slice, data + done,
				     mask ? mask + done : NULL);
		done += slice.length;
	}
}

void backlog_overlay(const struct backlog *backlog, uint64_t offset, uint8_t *data, uint8_t *mask,
		     size_t length)
{
	const uint32_t stripe_bytes = backlog->stripe_bytes;

	for (size_t done = 0; !backlog_is_empty(backlog) && done < length;) {
		const size_t part =
			MIN(stripe_bytes - (offset + done) % stripe_bytes, length - done);

		overlay_stripe(backlog, offset + done, data + done, mask ? mask + done : NULL,
			       part);
		done += part;
	}
}
