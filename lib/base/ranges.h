/* A set of byte ranges. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct range {
	uint64_t offset_bytes;
	uint64_t length_bytes;
};

static inline uint64_t range_end(struct range range)
{
	return range.offset_bytes + range.length_bytes;
}

/* Zeroed, it is empty. */
struct ranges {
	struct range *items;
	size_t count;
};

/* Appends, joining the range to the last where they touch. Returns false without memory. */
bool ranges_add(struct ranges *ranges, uint64_t offset_bytes, uint64_t length_bytes);
/* Sorts, and joins all that touch or overlap. */
void ranges_normalise(struct ranges *ranges);
/* The ranges must be normalised. */
bool ranges_overlap(const struct ranges *ranges, uint64_t offset_bytes, uint64_t length_bytes);
/* These two take normalised ranges. The first appends to `rest`, and is false without memory. */
bool ranges_subtract(const struct ranges *ranges, const struct ranges *removed,
		     struct ranges *rest);
bool ranges_are_equal(const struct ranges *a, const struct ranges *b);
/* The first of normalised ranges that ends beyond the offset; or an empty one, at UINT64_MAX. */
struct range ranges_from(const struct ranges *ranges, uint64_t offset_bytes);
uint64_t ranges_total_bytes(const struct ranges *ranges);
void ranges_free(struct ranges *ranges);
