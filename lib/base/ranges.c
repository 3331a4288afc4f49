#include "base/ranges.h"

#include <stdlib.h>
#include <string.h>

#include "base/util.h"

/* A length of UINT64_MAX means "to the end", and must not wrap. */
static struct range range_of(uint64_t offset_bytes, uint64_t length_bytes)
{
	return (struct range){ offset_bytes, MIN(length_bytes, UINT64_MAX - offset_bytes) };
}

static bool join(struct range *into, const struct range *other)
{
	if (other->offset_bytes > range_end(*into) || into->offset_bytes > range_end(*other))
		return false;

	const uint64_t end = MAX(range_end(*into), range_end(*other));

	into->offset_bytes = MIN(into->offset_bytes, other->offset_bytes);
	into->length_bytes = end - into->offset_bytes;
	return true;
}

bool ranges_add(struct ranges *ranges, uint64_t offset_bytes, uint64_t length_bytes)
{
	const struct range range = range_of(offset_bytes, length_bytes);

	if (range.length_bytes == 0)
		return true;
	if (ranges->count > 0 && join(&ranges->items[ranges->count - 1], &range))
		return true;
	if (!vector_make_room(&ranges->items, ranges->count, sizeof(range)))
		return false;
	ranges->items[ranges->count++] = range;
	return true;
}

static int compare_offsets(const void *a, const void *b)
{
	const struct range *first = a;
	const struct range *second = b;

	return compare_u64(first->offset_bytes, second->offset_bytes);
}

void ranges_normalise(struct ranges *ranges)
{
	size_t last = 0;

	if (ranges->count == 0)
		return;
	qsort(ranges->items, ranges->count, sizeof(*ranges->items), compare_offsets);
	for (size_t i = 1; i < ranges->count; i++) {
		if (!join(&ranges->items[last], &ranges->items[i]))
			ranges->items[++last] = ranges->items[i];
	}
	ranges->count = last + 1;
}

struct range ranges_from(const struct ranges *ranges, uint64_t offset_bytes)
{
	size_t low = 0;
	size_t high = ranges->count;

	while (low < high) {
		const size_t middle = low + (high - low) / 2;

		if (range_end(ranges->items[middle]) <= offset_bytes)
			low = middle + 1;
		else
			high = middle;
	}
	return low < ranges->count ? ranges->items[low] : (struct range){ UINT64_MAX, 0 };
}

bool ranges_overlap(const struct ranges *ranges, uint64_t offset_bytes, uint64_t length_bytes)
{
	const struct range wanted = range_of(offset_bytes, length_bytes);

	return wanted.length_bytes > 0 &&
	       ranges_from(ranges, offset_bytes).offset_bytes < range_end(wanted);
}

bool ranges_subtract(const struct ranges *ranges, const struct ranges *removed, struct ranges *rest)
{
	size_t next = 0;

	for (size_t i = 0; i < ranges->count; i++) {
		const uint64_t end = range_end(ranges->items[i]);

		for (uint64_t at = ranges->items[i].offset_bytes; at < end;) {
			while (next < removed->count && range_end(removed->items[next]) <= at)
				next++;
			const struct range cut =
				next < removed->count ? removed->items[next] : range_of(end, 0);

			if (!ranges_add(rest, at, CLAMP(cut.offset_bytes, at, end) - at))
				return false;
			at = range_end(cut);
		}
	}
	return true;
}

bool ranges_are_equal(const struct ranges *a, const struct ranges *b)
{
	return a->count == b->count &&
	       (a->count == 0 || memcmp(a->items, b->items, a->count * sizeof(*a->items)) == 0);
}

uint64_t ranges_total_bytes(const struct ranges *ranges)
{
	uint64_t total_bytes = 0;

	for (size_t i = 0; i < ranges->count; i++)
		total_bytes += ranges->items[i].length_bytes;
	return total_bytes;
}

void ranges_free(struct ranges *ranges)
{
	free(ranges->items);
	*ranges = (struct ranges){ 0 };
}
