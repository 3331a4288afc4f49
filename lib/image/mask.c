#include "image/mask.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/files.h"
#include "base/units.h"
#include "drive/mapfile.h"
#include "image/medium.h"

struct masked {
	struct source source;
	struct env *env;
	const char *name;
	struct mask mask;
	struct source *inner;
	/* Then `source.size_bytes` is known. */
	bool inner_has_ended;
	uint64_t position;
};

static struct masked *masked_of(struct source *source)
{
	return CONTAINER_OF(source, struct masked, source);
}

int mask_load(struct env *env, const char *mapfile, struct mask *mask)
{
	*mask = (struct mask){ .origin = input_name(mapfile) };
	const int err = mapfile_load_unfinished(env, mapfile, &mask->unread, &mask->disk_bytes);

	if (err || mask->unread.count <= IMAGE_GAPS_MAX)
		return err;
	ranges_free(&mask->unread);
	return fail_hint(env, ERR_BAD_INPUT,
			 "Let ddrescue finish, or import the image without its mapfile.",
			 "%s has more than %u separate areas that were not read", mask->origin,
			 IMAGE_GAPS_MAX);
}

/* ddrescue never writes the end of an image if it could not read the end of the disk. */
static int settle_size(struct masked *self, uint64_t inner_bytes)
{
	const struct mask *mask = &self->mask;
	const struct range rest = ranges_from(&mask->unread, inner_bytes);

	self->source.size_bytes = MAX(inner_bytes, mask->disk_bytes);
	if (inner_bytes < mask->disk_bytes &&
	    (rest.offset_bytes > inner_bytes || range_end(rest) < mask->disk_bytes))
		return fail_hint(
			self->env, ERR_BAD_INPUT,
			"Nothing was stored. Either the image is truncated, or this is the "
			"mapfile of another.",
			"%s ends after %" PRIu64 " bytes, but %s has good data beyond that",
			self->name, inner_bytes, mask->origin);
	if (mask->disk_bytes > 0 && inner_bytes > mask->disk_bytes && rest.length_bytes == 0)
		env_warn(self->env,
			 "%s says nothing of the last %s of %s, which are taken as they are",
			 mask->origin, size_text(inner_bytes - mask->disk_bytes).text, self->name);
	return 0;
}

static int gather_gaps(struct masked *self)
{
	const uint64_t size_bytes = self->source.size_bytes;
	struct ranges *gaps = &self->source.gaps;
	const struct ranges *lists[] = { &self->mask.unread, &self->inner->gaps };

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
		for (size_t j = 0; j < lists[i]->count; j++) {
			const struct range gap = lists[i]->items[j];
			const uint64_t start = MIN(gap.offset_bytes, size_bytes);
			const int err = gaps_add(
				self->env, gaps,
				(struct range){ start, MIN(range_end(gap), size_bytes) - start });

			if (err)
				return err;
		}
	}
	ranges_normalise(gaps);
	return 0;
}

static int read_inner(struct masked *self, void *data, size_t length, size_t *got)
{
	int err = self->inner->read(self->inner, data, length, got);

	if (err || *got > 0)
		return err;
	self->inner_has_ended = true;
	if (self->position != self->inner->size_bytes)
		err = settle_size(self, self->position);
	return err ? err : gather_gaps(self);
}

/* How much of a gap lies ahead that need not be read from the source. */
static uint64_t passable_bytes(const struct masked *self)
{
	const struct range gap = ranges_from(&self->mask.unread, self->position);
	const struct source *inner = self->inner;

	if (self->inner_has_ended)
		return self->source.size_bytes - self->position;
	if (gap.offset_bytes > self->position || !inner->pass_to ||
	    inner->size_bytes == SIZE_UNKNOWN)
		return 0;
	return MIN(range_end(gap), MAX(inner->size_bytes, self->position)) - self->position;
}

static void pass(struct masked *self, uint64_t length)
{
	self->position += length;
	if (!self->inner_has_ended)
		self->inner->pass_to(self->inner, self->position);
}

static int masked_read(struct source *source, void *data, size_t length, size_t *got)
{
	struct masked *self = masked_of(source);
	const struct range gap = ranges_from(&self->mask.unread, self->position);
	const bool is_hidden = gap.offset_bytes <= self->position;

	if (!self->inner_has_ended && passable_bytes(self) == 0) {
		const uint64_t end = is_hidden ? range_end(gap) : gap.offset_bytes;
		const int err = read_inner(self, data, MIN(length, end - self->position), got);

		if (err)
			return err;
		if (is_hidden)
			memset(data, 0, *got);
		self->position += *got;
		if (*got > 0)
			return 0;
	}
	*got = MIN(length, passable_bytes(self));
	memset(data, 0, *got);
	pass(self, *got);
	return 0;
}

static int masked_skip_hole(struct source *source, uint64_t *length)
{
	struct masked *self = masked_of(source);

	*length = passable_bytes(self);
	if (*length > 0)
		pass(self, *length);
	if (*length > 0 || self->inner_has_ended || !self->inner->skip_hole)
		return 0;
	const int err = self->inner->skip_hole(self->inner, length);

	self->position += *length;
	return err;
}

static void masked_close(struct source *source)
{
	struct masked *self = masked_of(source);

	source_close(self->inner);
	ranges_free(&self->mask.unread);
	free(self);
}

int mask_apply(struct env *env, const char *name, struct mask *mask, struct source **source)
{
	struct source *inner = *source;
	struct masked *self = malloc(sizeof(*self));

	if (!self)
		return fail_memory(env);
	*self = (struct masked){ .source = { .read = masked_read,
					     .skip_hole = masked_skip_hole,
					     .close = masked_close,
					     .size_bytes = SIZE_UNKNOWN,
					     .is_piped = inner->is_piped },
				 .env = env,
				 .name = name,
				 .mask = *mask,
				 .inner = inner };
	const int err =
		inner->size_bytes == SIZE_UNKNOWN ? 0 : settle_size(self, inner->size_bytes);

	if (err) {
		free(self);
		return err;
	}
	mask->unread = (struct ranges){ 0 };
	*source = &self->source;
	return 0;
}
