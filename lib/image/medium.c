#include "image/medium.h"

#include <stdlib.h>
#include <string.h>

#define BUFFER_BYTES (4 * MIB)
/* A read that has failed is repeated in pieces of this size, and each that fails in sectors. */
#define PIECE_BYTES (64 * KIB)
/* A smaller hole is cheaper to read than to go around. */
#define HOLE_BYTES_MIN (64 * KIB)
#define PROBE_TRIES 4U

struct medium_source {
	struct source source;
	struct image_medium *medium;
	bool salvages;
	struct ranges avoided;
	uint64_t position;
	/* What the medium last told of. */
	struct range hole;
	/* What the buffer holds. */
	struct range buffered;
	uint8_t *buffer;
	/* A sector that has been read, or an empty range. */
	struct range good;
};

static struct medium_source *medium_source_of(struct source *source)
{
	return CONTAINER_OF(source, struct medium_source, source);
}

int gaps_add(struct env *env, struct ranges *gaps, struct range gap)
{
	if (!ranges_add(gaps, gap.offset_bytes, gap.length_bytes))
		return fail_memory(env);
	if (gaps->count <= IMAGE_GAPS_MAX)
		return 0;
	return fail_hint(
		env, ERR_BAD_INPUT,
		"Nothing was stored. Copy it with GNU ddrescue, and import the copy without "
		"its mapfile.",
		"the source cannot be read in more than %u separate places", IMAGE_GAPS_MAX);
}

static uint8_t *place_of(const struct medium_source *self, struct range range)
{
	return self->buffer + (range.offset_bytes - self->buffered.offset_bytes);
}

/* Fails only where salvage cannot go on. */
static int try_read(struct medium_source *self, struct range range, bool *is_bad)
{
	struct image_medium *medium = self->medium;
	int err = env_check_stop(medium->env);

	*is_bad = false;
	if (!err)
		err = medium->read(medium, range, place_of(self, range), is_bad);
	if (!err)
		self->good = (struct range){ range.offset_bytes,
					     MIN(range.length_bytes, medium->sector_bytes) };
	return *is_bad && self->salvages ? 0 : err;
}

/* A disk that has dropped off its bus fails every read, and that is no news of its sectors. */
static int check_still_there(struct medium_source *self)
{
	struct image_medium *medium = self->medium;
	uint8_t *spare = self->buffer + BUFFER_BYTES;
	bool is_bad = self->good.length_bytes > 0;
	int err = 0;

	for (unsigned i = 0; is_bad && i < PROBE_TRIES; i++) {
		is_bad = false;
		err = medium->read(medium, self->good, spare, &is_bad);
	}
	if (!is_bad)
		return err;
	return fail_hint(
		medium->env, ERR_IO,
		"Nothing was stored. Check its cable and power, or copy it with GNU ddrescue, "
		"which can resume.",
		"%s has stopped giving data: a sector that it gave before cannot be read now",
		medium->name);
}

static int salvage_sectors(struct medium_source *self, struct range piece)
{
	const uint64_t sector_bytes = self->medium->sector_bytes;
	int err = 0;

	for (uint64_t at = piece.offset_bytes; !err && at < range_end(piece); at += sector_bytes) {
		const struct range sector = { at, MIN(sector_bytes, range_end(piece) - at) };
		bool is_bad;

		err = try_read(self, sector, &is_bad);
		if (err || !is_bad)
			continue;
		memset(place_of(self, sector), 0, sector.length_bytes);
		err = gaps_add(self->medium->env, &self->source.gaps, sector);
	}
	return err;
}

static int salvage_buffer(struct medium_source *self)
{
	const uint64_t end = range_end(self->buffered);
	int err = 0;

	for (uint64_t at = self->buffered.offset_bytes; !err && at < end; at += PIECE_BYTES) {
		const struct range piece = { at, MIN(PIECE_BYTES, end - at) };
		bool is_bad;

		err = try_read(self, piece, &is_bad);
		if (!err && is_bad)
			err = salvage_sectors(self, piece);
	}
	return err ? err : check_still_there(self);
}

static bool is_worth_skipping(const struct medium_source *self, struct range hole)
{
	return hole.length_bytes >= HOLE_BYTES_MIN || range_end(hole) >= self->medium->size_bytes;
}

/* Leaves in `hole` the next that is worth skipping, or an empty one that is a buffer away. */
static int look_ahead(struct medium_source *self)
{
	const uint64_t horizon = MIN(self->position + BUFFER_BYTES, self->medium->size_bytes);
	struct range *hole = &self->hole;
	int err = 0;

	while (!err && range_end(*hole) < horizon &&
	       (range_end(*hole) <= self->position || !is_worth_skipping(self, *hole)))
		err = self->medium->find_hole(self->medium, MAX(self->position, range_end(*hole)),
					      hole);
	return err;
}

static int fill(struct medium_source *self)
{
	const struct image_medium *medium = self->medium;
	const uint64_t start = round_down(self->position, medium->sector_bytes);
	const struct range stops[] = { self->hole, ranges_from(&self->avoided, self->position) };
	uint64_t end = start + BUFFER_BYTES;
	bool is_bad;

	for (size_t i = 0; i < ARRAY_SIZE(stops); i++)
		if (stops[i].length_bytes > 0 && stops[i].offset_bytes > self->position)
			end = MIN(end, round_up(stops[i].offset_bytes, medium->sector_bytes));
	self->buffered = (struct range){ start, MIN(end, medium->size_bytes) - start };
	int err = try_read(self, self->buffered, &is_bad);

	if (!err && is_bad)
		err = salvage_buffer(self);
	if (err)
		self->buffered.length_bytes = 0;
	return err;
}

static int conclude(struct medium_source *self)
{
	ranges_normalise(&self->source.gaps);
	if (self->source.gaps.count == 0 || self->good.length_bytes > 0)
		return 0;
	return fail_hint(self->medium->env, ERR_IO,
			 "Nothing was stored. Check its cable and power.",
			 "not one sector of %s can be read", self->medium->name);
}

static int medium_read(struct source *source, void *data, size_t length, size_t *got)
{
	struct medium_source *self = medium_source_of(source);
	int err = 0;

	*got = 0;
	if (self->position >= self->medium->size_bytes)
		return conclude(self);
	if (self->position >= range_end(self->buffered) &&
	    ((err = look_ahead(self)) || (err = fill(self))))
		return err;
	*got = MIN(length, range_end(self->buffered) - self->position);
	memcpy(data, place_of(self, (struct range){ self->position, *got }), *got);
	self->position += *got;
	return 0;
}

static int medium_skip_hole(struct source *source, uint64_t *length)
{
	struct medium_source *self = medium_source_of(source);
	const int err = self->position < range_end(self->buffered) ? 0 : look_ahead(self);
	const uint64_t end = MIN(range_end(self->hole), self->medium->size_bytes);

	*length = 0;
	if (!err && self->position >= self->hole.offset_bytes && self->position < end)
		*length = end - self->position;
	self->position += *length;
	return err;
}

static void medium_pass_to(struct source *source, uint64_t offset)
{
	medium_source_of(source)->position = offset;
}

static void medium_close(struct source *source)
{
	struct medium_source *self = medium_source_of(source);

	self->medium->close(self->medium);
	free(self->buffer);
	free(self);
}

int medium_source_open(struct image_medium *medium, bool salvages, struct ranges avoided,
		       struct source **source)
{
	struct env *env = medium->env;
	struct medium_source *self = malloc(sizeof(*self));
	/* Aligned for direct I/O, and with room behind it for one more sector. */
	uint8_t *buffer = aligned_alloc(PIECE_BYTES, BUFFER_BYTES + PIECE_BYTES);

	if (!self || !buffer) {
		free(self);
		free(buffer);
		medium->close(medium);
		return fail_memory(env);
	}
	*self = (struct medium_source){ .source = { .read = medium_read,
						    .skip_hole = medium_skip_hole,
						    .pass_to = medium_pass_to,
						    .close = medium_close,
						    .size_bytes = medium->size_bytes },
					.medium = medium,
					.salvages = salvages,
					.avoided = avoided,
					.buffer = buffer };
	*source = &self->source;
	return 0;
}
