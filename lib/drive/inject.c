#include "drive/inject.h"

#include <stdlib.h>
#include <time.h>

#include "base/units.h"
#include "drive/seek.h"

/* As good as for ever, and safe to add to a time. */
#define DELAY_MS_MAX (365 * MS_PER_DAY)

struct injector {
	struct backend backend;
	struct backend *inner;
	struct random random;

	pthread_mutex_t lock;
	pthread_cond_t hanging_up;
	bool hung_up;
	/* Where the last request ends, and when. */
	uint64_t arm_offset;
	uint64_t arm_free_us;

	size_t count;
	/* In order of offset. */
	struct inject_rule rules[];
};

/* What the rules decided for one operation. */
struct faults {
	bool soft;
	bool hard;
	uint64_t delay_ms;
	uint64_t seek_ms;
};

static struct injector *injector_of(struct backend *backend)
{
	return CONTAINER_OF(backend, struct injector, backend);
}

static uint64_t rule_end(const struct inject_rule *rule)
{
	return rule->offset_bytes + MIN(rule->length_bytes, UINT64_MAX - rule->offset_bytes);
}

static bool hits(struct injector *injector, const struct inject_rule *rule, size_t length,
		 uint64_t offset)
{
	return MAX(offset, rule->offset_bytes) < MIN(offset + length, rule_end(rule)) &&
	       random_below(&injector->random, PARTS_PER_UNIT) < rule->rate_parts;
}

static struct faults draw_faults(struct injector *injector, size_t length, uint64_t offset)
{
	struct faults faults = { 0 };

	for (size_t i = 0; i < injector->count; i++) {
		const struct inject_rule *rule = &injector->rules[i];

		if (rule->kind == INJECT_CORRUPT || !hits(injector, rule, length, offset))
			continue;
		faults.soft |= rule->kind == INJECT_SOFT;
		faults.hard |= rule->kind == INJECT_HARD;
		if (rule->kind == INJECT_DELAY)
			faults.delay_ms += MIN(rule->delay_ms, DELAY_MS_MAX);
		if (rule->kind == INJECT_SEEK)
			faults.seek_ms = MIN(rule->delay_ms, MS_PER_DAY);
	}
	return faults;
}

/* Gives the request its place behind the others, and returns how long it takes from now. */
static uint64_t book_arm(struct injector *injector, uint64_t seek_ms, size_t length,
			 uint64_t offset)
{
	const struct timespec now = deadline_after(0);
	const uint64_t now_us = (uint64_t)now.tv_sec * US_PER_S + (uint64_t)now.tv_nsec / 1000;

	pthread_mutex_lock(&injector->lock);
	const uint64_t end_us =
		MAX(now_us, injector->arm_free_us) + length / TRANSFER_BYTES_PER_US +
		(needs_seek(injector->arm_offset, offset) ? seek_ms * US_PER_MS : 0);

	injector->arm_offset = offset + length;
	injector->arm_free_us = end_us;
	pthread_mutex_unlock(&injector->lock);
	return end_us - now_us;
}

/* Returns false if the drive was hung up. */
static bool wait_out(struct injector *injector, uint64_t delay_us)
{
	const struct timespec end = deadline_after(delay_us);
	int timed_out = 0;

	pthread_mutex_lock(&injector->lock);
	while (!injector->hung_up && !timed_out)
		timed_out = pthread_cond_timedwait(&injector->hanging_up, &injector->lock, &end);

	const bool hung_up = injector->hung_up;

	pthread_mutex_unlock(&injector->lock);
	return !hung_up;
}

/* Gives the status to report if the real operation, which runs only on success, is good. */
static enum io_status suffer_faults(struct injector *injector, size_t length, uint64_t offset)
{
	const struct faults faults = draw_faults(injector, length, offset);
	const uint64_t delay_us =
		faults.delay_ms * US_PER_MS +
		(faults.seek_ms ? book_arm(injector, faults.seek_ms, length, offset) : 0);

	if (delay_us && !wait_out(injector, delay_us))
		return IO_GONE;
	if (faults.hard)
		return IO_MEDIA;
	return faults.soft ? IO_SOFT : IO_GOOD;
}

static void corrupt(struct injector *injector, uint8_t *data, size_t length, uint64_t offset)
{
	/* Only moves forward: a byte that two rules inverted would be right again. */
	uint64_t at = offset;

	for (size_t i = 0; i < injector->count; i++) {
		const struct inject_rule *rule = &injector->rules[i];
		const uint64_t end = MIN(offset + length, rule_end(rule));

		if (rule->kind != INJECT_CORRUPT || !hits(injector, rule, length, offset))
			continue;
		for (at = MAX(at, rule->offset_bytes); at < end; at++)
			data[at - offset] ^= 0xff;
	}
}

static enum io_status injector_read(struct backend *backend, void *data, size_t length,
				    uint64_t offset)
{
	struct injector *injector = injector_of(backend);
	const enum io_status injected = suffer_faults(injector, length, offset);

	if (!io_succeeded(injected))
		return injected;

	const enum io_status real =
		injector->inner->ops->read(injector->inner, data, length, offset);

	if (io_succeeded(real))
		corrupt(injector, data, length, offset);
	return real == IO_GOOD ? injected : real;
}

static enum io_status injector_write(struct backend *backend, const void *data, size_t length,
				     uint64_t offset)
{
	struct injector *injector = injector_of(backend);
	const enum io_status injected = suffer_faults(injector, length, offset);

	if (!io_succeeded(injected))
		return injected;

	const enum io_status real =
		injector->inner->ops->write(injector->inner, data, length, offset);

	return real == IO_GOOD ? injected : real;
}

static enum io_status injector_open(struct backend *backend, enum drive_access access,
				    struct backend_info *info)
{
	struct backend *inner = injector_of(backend)->inner;

	return inner->ops->open(inner, access, info);
}

static enum io_status injector_flush(struct backend *backend)
{
	struct backend *inner = injector_of(backend)->inner;

	return inner->ops->flush(inner);
}

static enum io_status injector_discard(struct backend *backend, uint64_t length, uint64_t offset)
{
	struct backend *inner = injector_of(backend)->inner;

	return inner->ops->discard(inner, length, offset);
}

static enum io_status injector_reserve(struct backend *backend, uint64_t length, uint64_t offset)
{
	struct backend *inner = injector_of(backend)->inner;

	return inner->ops->reserve(inner, length, offset);
}

static void injector_hang_up(struct backend *backend)
{
	struct injector *injector = injector_of(backend);

	pthread_mutex_lock(&injector->lock);
	injector->hung_up = true;
	pthread_cond_broadcast(&injector->hanging_up);
	pthread_mutex_unlock(&injector->lock);
	if (injector->inner->ops->hang_up)
		injector->inner->ops->hang_up(injector->inner);
}

static void injector_close(struct backend *backend)
{
	struct injector *injector = injector_of(backend);

	injector->inner->ops->close(injector->inner);
	pthread_cond_destroy(&injector->hanging_up);
	pthread_mutex_destroy(&injector->lock);
	free(injector);
}

static bool injector_hold_ballast(struct backend *backend, uint64_t bytes)
{
	struct backend *inner = injector_of(backend)->inner;

	return !inner->ops->hold_ballast || inner->ops->hold_ballast(inner, bytes);
}

static const struct backend_ops injector_ops = {
	.open = injector_open,
	.read = injector_read,
	.write = injector_write,
	.flush = injector_flush,
	.discard = injector_discard,
	.reserve = injector_reserve,
	.hold_ballast = injector_hold_ballast,
	.hang_up = injector_hang_up,
	.close = injector_close,
};

static int compare_offsets(const void *a, const void *b)
{
	const struct inject_rule *first = a;
	const struct inject_rule *second = b;

	return compare_u64(first->offset_bytes, second->offset_bytes);
}

struct backend *inject_backend(struct backend *inner, const struct inject_rules *rules,
			       const struct uuid *drive, uint64_t seed)
{
	size_t count = 0;

	for (size_t i = 0; i < rules->count; i++)
		count += uuid_equal(&rules->items[i].drive, drive);
	if (count == 0)
		return inner;

	struct injector *injector = calloc(1, sizeof(*injector) + count * sizeof(*rules->items));

	if (!injector)
		return NULL;
	injector->backend = (struct backend){ .ops = &injector_ops, .depth = inner->depth };
	injector->inner = inner;
	random_seed(&injector->random, seed);
	pthread_mutex_init(&injector->lock, NULL);
	monotonic_cond_init(&injector->hanging_up);
	for (size_t i = 0; i < rules->count; i++) {
		if (uuid_equal(&rules->items[i].drive, drive))
			injector->rules[injector->count++] = rules->items[i];
	}
	qsort(injector->rules, count, sizeof(*injector->rules), compare_offsets);
	return &injector->backend;
}
