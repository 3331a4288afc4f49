#include "archive/changes.h"

#include <stdlib.h>

#include "archive/decompress.h"
#include "base/bytes.h"
#include "base/step.h"

#define DISCARD_BYTES (256 * KIB)

/* Of the stripes from `first` to `end`, as far as the volume goes. */
static bool add(struct changes *changes, enum change_kind kind, const struct volume *volume,
		uint64_t first, uint64_t end)
{
	const uint64_t offset = first * volume->stripe_bytes;
	struct change *last = changes->count > 0 ? &changes->items[changes->count - 1] : NULL;

	if (first == end)
		return true;
	const uint64_t length = MIN(end * volume->stripe_bytes, volume->size_bytes) - offset;

	changes->data_bytes += kind == CHANGE_DATA ? length : 0;
	if (last && last->kind == kind && range_end(last->range) == offset) {
		last->range.length_bytes += length;
		return true;
	}
	if (!vector_make_room(&changes->items, changes->count, sizeof(*changes->items)))
		return false;
	changes->items[changes->count++] = (struct change){ kind, { offset, length } };
	return true;
}

static int list_run(struct pool *pool, const struct volume *volume, struct range run,
		    struct changes *changes)
{
	const uint64_t end = MIN(range_end(run), volume_stripes(volume));

	for (uint64_t stripe = run.offset_bytes; stripe < end; stripe++) {
		const uint64_t first = stripe;
		struct map_entry entry;
		const int err = volume_next_stripe(pool, volume, &stripe, end, &entry);

		if (err)
			return err;
		if (!add(changes, CHANGE_ZEROS, volume, first, stripe) ||
		    !add(changes, CHANGE_DATA, volume, stripe, MIN(stripe + 1, end)))
			return fail_memory(pool->env);
		turns_let_in(pool->env->turns);
	}
	return 0;
}

int changes_list(struct pool *pool, const struct volume *volume, const struct ranges *stripes,
		 struct changes *changes)
{
	int err = 0;

	*changes = (struct changes){ 0 };
	for (size_t i = 0; !err && i < stripes->count; i++)
		err = list_run(pool, volume, stripes->items[i], changes);
	return err;
}

void change_encode(struct change change, uint8_t head[CHANGE_HEAD_BYTES])
{
	struct encoder out = encoder_of(head, CHANGE_HEAD_BYTES);

	put_u8(&out, (uint8_t)change.kind);
	put_u64(&out, change.range.offset_bytes);
	put_u64(&out, change.range.length_bytes);
}

static int fail_changes(const struct changes_reader *reader, const char *problem)
{
	return fail_damaged(reader->env, reader->name, "a list of changes %s", problem);
}

/* The source may end before the first byte only if `has_ended` is given. */
static int read_exactly(struct changes_reader *reader, uint8_t *data, size_t length,
			bool *has_ended)
{
	struct env *env = reader->env;
	size_t done = 0;

	for (size_t got = 1; got > 0 && done < length; done += got) {
		const int err =
			reader->source->read(reader->source, data + done, length - done, &got);

		if (err)
			return err;
	}
	if (has_ended)
		*has_ended = done == 0;
	return done == length || (has_ended && *has_ended) ? env_check_stop(env)
							   : fail_changes(reader, "is cut short");
}

static int pause_if_due(struct env *env)
{
	return step_is_over(env) ? step_pause(env, 0) : 0;
}

static int read_data(struct changes_reader *reader, struct range range, uint8_t *discard)
{
	int err = 0;

	for (uint64_t at = range.offset_bytes; !err && at < range_end(range);) {
		uint8_t *window = discard;
		size_t length = DISCARD_BYTES;

		env_progress(reader->env, "restore", at, reader->size_bytes);
		err = pause_if_due(reader->env);
		if (!err && reader->stage)
			err = stage_window(reader->stage, at, &window, &length);
		length = MIN(length, range_end(range) - at);
		if (!err)
			err = read_exactly(reader, window, length, NULL);
		if (!err && reader->stage)
			stage_advance(reader->stage, length);
		at += length;
	}
	return err;
}

static int read_change(struct changes_reader *reader, const uint8_t *head, uint8_t *discard)
{
	struct decoder in = decoder_of(head, CHANGE_HEAD_BYTES);
	const uint8_t kind = get_u8(&in);
	const uint64_t offset = get_u64(&in);
	const uint64_t length = get_u64(&in);

	if (kind != CHANGE_DATA && kind != CHANGE_ZEROS)
		return fail_changes(reader, "has one of an unknown kind");
	if (length == 0 || offset < range_end(reader->span) || offset > reader->size_bytes ||
	    length > reader->size_bytes - offset)
		return fail_changes(reader, "has one that is out of place");
	if (reader->changed_bytes == 0)
		reader->span.offset_bytes = offset;
	reader->span.length_bytes = offset + length - reader->span.offset_bytes;
	reader->changed_bytes += length;
	if (kind == CHANGE_DATA)
		return read_data(reader, (struct range){ offset, length }, discard);
	const int err = pause_if_due(reader->env);

	return err || !reader->stage ? err : stage_zero(reader->stage, offset, length);
}

int changes_read(struct changes_reader *reader)
{
	SCOPED_FREE uint8_t *discard = malloc(DISCARD_BYTES);
	uint8_t head[CHANGE_HEAD_BYTES];
	bool has_ended = false;
	int err = discard ? read_exactly(reader, head, CHANGES_MAGIC_BYTES, NULL)
			  : fail_memory(reader->env);

	if (!err && memcmp(head, CHANGES_MAGIC, CHANGES_MAGIC_BYTES) != 0)
		return fail_changes(reader, "does not begin as one");
	while (!err && !(err = read_exactly(reader, head, sizeof(head), &has_ended)) && !has_ended)
		err = read_change(reader, head, discard);
	env_progress_end(reader->env);
	return err;
}
