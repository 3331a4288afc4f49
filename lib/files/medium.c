#include "files/medium.h"

#include <stdlib.h>

#include "volume/gaps.h"
#include "volume/read.h"
#include "volume/stage_read.h"

/* The default chunk, which is the least that a read verifies. */
#define LINE_BYTES (64 * KIB)
#define DIRTY_UNIT_BYTES (4 * KIB)
#define LINES_MAX 384U
#define SLOT_BITS 10U
#define SLOT_COUNT BIT(SLOT_BITS)

struct cached_line {
	/* In the volume. */
	uint64_t offset;
	/* A bit for each unit that the stage lacks. */
	uint64_t dirty;
	uint8_t data[LINE_BYTES];
};

static struct cached_line **slot_for(const struct medium *medium, uint64_t offset)
{
	size_t slot = (offset / LINE_BYTES * UINT64_C(0x9e3779b97f4a7c15)) >> (64 - SLOT_BITS);

	while (medium->slots[slot] && medium->slots[slot]->offset != offset)
		slot = (slot + 1) % SLOT_COUNT;
	return &medium->slots[slot];
}

static void drop_lines(struct medium *medium)
{
	for (size_t slot = 0; medium->slots && slot < SLOT_COUNT; slot++) {
		free(medium->slots[slot]);
		medium->slots[slot] = NULL;
	}
	medium->line_count = 0;
}

static int by_offset(const void *left, const void *right)
{
	return compare_u64((*(struct cached_line *const *)left)->offset,
			   (*(struct cached_line *const *)right)->offset);
}

static int flush_line(struct medium *medium, struct cached_line *line)
{
	int err = ranges_add(&medium->staged, line->offset, LINE_BYTES)
			  ? 0
			  : fail_memory(medium->pool->env);

	for_each_bit(unit, line->dirty) {
		const size_t within = unit * DIRTY_UNIT_BYTES;

		if (!err)
			err = stage_write(medium->stage, line->offset + within, line->data + within,
					  DIRTY_UNIT_BYTES);
	}
	line->dirty = 0;
	return err;
}

int medium_flush(struct medium *medium)
{
	struct cached_line *dirty[LINES_MAX];
	size_t count = 0;
	int err = 0;

	for (size_t slot = 0; medium->slots && slot < SLOT_COUNT; slot++)
		if (medium->slots[slot] && medium->slots[slot]->dirty)
			dirty[count++] = medium->slots[slot];
	qsort(dirty, count, sizeof(struct cached_line *), by_offset);
	for (size_t i = 0; !err && i < count; i++)
		err = flush_line(medium, dirty[i]);
	ranges_normalise(&medium->staged);
	return err;
}

static int fill_line(struct medium *medium, struct cached_line *line)
{
	const size_t length = MIN(LINE_BYTES, range_end(medium->place) - line->offset);

	if (ranges_overlap(&medium->staged, line->offset, LINE_BYTES))
		return stage_read(medium->stage, line->offset, length, line->data);
	if (medium->volume)
		return volume_read(medium->pool, medium->volume, line->offset, length, line->data);
	memset(line->data, 0, length);
	return 0;
}

/* A full cache starts afresh: a walk through a filesystem seldom returns to where it has been. */
static int load_line(struct medium *medium, uint64_t offset, struct cached_line **loaded)
{
	if (medium->line_count == LINES_MAX) {
		const int err = medium_flush(medium);

		if (err)
			return err;
		drop_lines(medium);
	}
	struct cached_line *line = malloc(sizeof(*line));

	if (!line)
		return fail_memory(medium->pool->env);
	line->offset = offset;
	line->dirty = 0;
	const int err = fill_line(medium, line);

	if (err) {
		free(line);
		return err;
	}
	*loaded = *slot_for(medium, offset) = line;
	medium->line_count++;
	return 0;
}

static int get_line(struct medium *medium, uint64_t at, struct cached_line **line)
{
	if (!medium->slots && !(medium->slots = calloc(SLOT_COUNT, sizeof(struct cached_line *))))
		return fail_memory(medium->pool->env);
	*line = *slot_for(medium, round_down(at, LINE_BYTES));
	return *line ? 0 : load_line(medium, round_down(at, LINE_BYTES), line);
}

bool medium_holds(const struct medium *medium, uint64_t offset, uint64_t length)
{
	return offset <= medium->place.length_bytes &&
	       length <= medium->place.length_bytes - offset;
}

static int check_range(const struct medium *medium, uint64_t offset, uint64_t length)
{
	if (medium_holds(medium, offset, length))
		return 0;
	return fail_hint(medium->pool->env, ERR_BAD_INPUT,
			 "Check that the image was whole when it was imported.",
			 "the filesystem goes on past the end of its volume or partition");
}

int medium_read(struct medium *medium, uint64_t offset, size_t length, void *data)
{
	int err = check_range(medium, offset, length);

	for (size_t done = 0, part; !err && done < length; done += part) {
		const uint64_t at = medium->place.offset_bytes + offset + done;
		uint8_t *to = (uint8_t *)data + done;
		struct cached_line *line = NULL;

		part = MIN(length - done, LINE_BYTES - at % LINE_BYTES);
		err = get_line(medium, at, &line);
		if (!err)
			memcpy(to, line->data + at % LINE_BYTES, part);
		/* What is lost may be another part of the line. */
		else if (err == ERR_LOST && !medium->stage)
			err = volume_read(medium->pool, medium->volume, at, part, to);
	}
	return err;
}

int medium_write(struct medium *medium, uint64_t offset, size_t length, const void *data)
{
	int err = check_range(medium, offset, length);

	for (size_t done = 0, part; !err && done < length; done += part) {
		const uint64_t at = medium->place.offset_bytes + offset + done;
		const uint8_t *from = (const uint8_t *)data + done;
		struct cached_line *line = NULL;

		part = MIN(length - done, DIRTY_UNIT_BYTES - at % DIRTY_UNIT_BYTES);
		err = get_line(medium, at, &line);
		if (err || memcmp(line->data + at % LINE_BYTES, from, part) == 0)
			continue;
		memcpy(line->data + at % LINE_BYTES, from, part);
		line->dirty |= BIT(at % LINE_BYTES / DIRTY_UNIT_BYTES);
	}
	return err;
}

void medium_close(struct medium *medium)
{
	drop_lines(medium);
	free(medium->slots);
	medium->slots = NULL;
	ranges_free(&medium->staged);
}

int medium_meets_gap(const struct medium *medium, struct range range, bool *does)
{
	struct ranges gaps;
	const int err =
		gaps_load(medium->pool->store, medium->volume ? medium->volume->gaps : 0, &gaps);

	*does = ranges_overlap(&gaps, medium->place.offset_bytes + range.offset_bytes,
			       range.length_bytes);
	ranges_free(&gaps);
	return err;
}
