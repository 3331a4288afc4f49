/* Arithmetic, bit and scope helpers that every layer uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KIB UINT64_C(1024)
#define MIB (KIB * KIB)
#define GIB (KIB * MIB)

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLAMP(value, low, high) MIN(MAX(value, low), high)
#define CONTAINER_OF(pointer, type, field) \
	((type *)(void *)((char *)(pointer)-offsetof(type, field)))
#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))

/* Marks a pointer variable whose memory is freed when it leaves scope. */
#define SCOPED_FREE __attribute__((cleanup(free_scoped)))
void free_scoped(void *variable);

#define BIT(n) (UINT64_C(1) << (n))
#define LOW_BITS(n) (BIT(n) - 1)

/* Runs with unsigned `i` set to each 1 bit of `mask`, lowest first. */
#define for_each_bit(i, mask) \
	for (unsigned i = next_bit(mask, 0); (i) < 64; (i) = next_bit(mask, (i) + 1))

/* 64 if there is none. */
static inline unsigned next_bit(uint64_t mask, unsigned from)
{
	const uint64_t rest = from < 64 ? mask & ~LOW_BITS(from) : 0;

	return rest ? (unsigned)__builtin_ctzll(rest) : 64;
}

static inline unsigned count_bits(uint64_t mask)
{
	return (unsigned)__builtin_popcountll(mask);
}

static inline uint64_t divide_up(uint64_t value, uint64_t unit)
{
	return value / unit + (value % unit != 0);
}

static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
	return divide_up(value, unit) * unit;
}

static inline uint64_t round_down(uint64_t value, uint64_t unit)
{
	return value - value % unit;
}

static inline bool is_power_of_two(uint64_t value)
{
	return value != 0 && (value & (value - 1)) == 0;
}

/* Three-way comparison, for qsort. */
static inline int compare_u64(uint64_t a, uint64_t b)
{
	return (a > b) - (a < b);
}

static inline bool bitmap_test(const uint8_t *bitmap, uint64_t bit)
{
	return bitmap[bit / 8] & (1U << (bit % 8));
}

static inline void bitmap_set(uint8_t *bitmap, uint64_t bit)
{
	bitmap[bit / 8] |= (uint8_t)(1U << (bit % 8));
}

static inline void bitmap_clear(uint8_t *bitmap, uint64_t bit)
{
	bitmap[bit / 8] &= (uint8_t) ~(1U << (bit % 8));
}

bool is_all_zero(const void *data, size_t length);

/* Copies as much as fits, never half a UTF-8 character, and always terminates. */
void copy_text(char *to, size_t size, const char *from);

/* snprintf for messages, where cutting the end off is acceptable. */
void format_text(char *to, size_t size, const char *format, ...) PRINTF_LIKE(3, 4);

/*
 * Makes room for element `count` in a malloc'ed array that has only ever grown through this call.
 * `array` is the address of the pointer. Returns false, with the array intact, without memory.
 */
bool vector_make_room(void *array, size_t count, size_t element_size);
