#include "archive/changes.h"

#include <stdlib.h>

#include "archive/decompress.h"
#include "base/bytes.h"
#include "base/step.h"
#include "table/envelopes.h"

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

	changes->data_bytes += kind == CHANGE_ZEROS ? 0 : length;
	changes->file_bytes += kind == CHANGE_DATA ? length : 0;
	if (last && last->kind == kind && range_end(last->range) == offset) {
		last->range.length_bytes += length;
		return true;
	}
	if (!vector_make_room(&changes->items, changes->count, sizeof(*changes->items)))
		return false;
	changes->items[changes->count++] = (struct change){ kind, { offset, length } };
	changes->file_bytes += kind == CHANGE_CIPHERTEXT ? 0 : CHANGE_HEAD_BYTES;
	return true;
}

/* One that is no row adds nothing: its read will fail, and say why. */
static int measure_ciphertext(struct pool *pool, struct map_entry entry, struct changes *changes)
{
	struct envelope envelope = { 0 };
	const int err = entry.tag == STRIPE_ROW
				? envelope_get(pool->store->tables, entry.row, &envelope)
				: 0;

	changes->file_bytes += CHANGE_HEAD_BYTES + CHANGE_FORM_BYTES + envelope.length;
	return err;
}

static int list_run(struct pool *pool, const struct volume *volume, struct range run,
		    enum change_kind data_kind, struct changes *changes)
{
	const uint64_t end = MIN(range_end(run), volume_stripes(volume));

	for (uint64_t stripe = run.offset_bytes; stripe < end; stripe++) {
		const uint64_t first = stripe;
		struct map_entry entry;
		int err = volume_next_stripe(pool, volume, &stripe, end, &entry);

		if (!err && stripe < end && data_kind == CHANGE_CIPHERTEXT)
			err = measure_ciphertext(pool, entry, changes);
		if (err)
			return err;
		if (!add(changes, CHANGE_ZEROS, volume, first, stripe) ||
		    !add(changes, data_kind, volume, stripe, MIN(stripe + 1, end)))
			return fail_memory(pool->env);
		turns_let_in(pool->env->turns);
	}
	return 0;
}

int changes_list(struct pool *pool, const struct volume *volume, const struct ranges *stripes,
		 enum change_kind data_kind, struct changes *changes)
{
	int err = 0;

	*changes = (struct changes){ .file_bytes = CHANGES_MAGIC_BYTES };
	for (size_t i = 0; !err && i < stripes->count; i++)
		err = list_run(pool, volume, stripes->items[i], data_kind, changes);
	return err;
}

void change_encode(struct change change, uint8_t head[CHANGE_HEAD_BYTES])
{
	struct encoder out = encoder_of(head, CHANGE_HEAD_BYTES);

	put_u8(&out, (uint8_t)change.kind);
	put_u64(&out, change.range.offset_bytes);
	put_u64(&out, change.range.length_bytes);
}

void change_encode_form(const struct row_form *form, uint8_t bytes[CHANGE_FORM_BYTES])
{
	struct encoder out = encoder_of(bytes, CHANGE_FORM_BYTES);

	put_u8(&out, form->is_compressed);
	put_u8(&out, form->level);
	envelope_encode(&out, &form->envelope);
}

static bool decode_form(const uint8_t *bytes, struct row_form *form)
{
	struct decoder in = decoder_of(bytes, CHANGE_FORM_BYTES);
	const uint8_t is_compressed = get_u8(&in);

	form->is_compressed = is_compressed;
	form->level = get_u8(&in);
	envelope_decode(&in, &form->envelope);
	return is_compressed <= (form->level > 0) && form->level <= COMPRESS_LEVEL_MAX &&
	       form->envelope.length > 0 && form->envelope.length <= form->stripe_bytes &&
	       form->envelope.stamp != 0;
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

static int read_ciphertext(struct changes_reader *reader, struct range range, uint8_t *buffer)
{
	struct row_form form = { .stripe_bytes = reader->stripe_bytes, .is_encrypted = true };
	int err = pause_if_due(reader->env);

	env_progress(reader->env, "restore", range.offset_bytes, reader->size_bytes);
	if (err || (err = read_exactly(reader, buffer, CHANGE_FORM_BYTES, NULL)))
		return err;
	if (range.length_bytes > form.stripe_bytes || !decode_form(buffer, &form))
		return fail_changes(reader, "has an impossible stripe");
	err = read_exactly(reader, buffer, form.envelope.length, NULL);
	return err || !reader->stage ? err
				     : stage_write_ciphertext(reader->stage, range.offset_bytes,
							      range.length_bytes, &form, buffer);
}

/* Without the key, only whole stripes can change. */
static bool is_aligned(const struct changes_reader *reader, uint64_t offset)
{
	return !reader->stripe_bytes || offset % reader->stripe_bytes == 0 ||
	       offset == reader->size_bytes;
}

static int read_change(struct changes_reader *reader, const uint8_t *head, uint8_t *discard)
{
	struct decoder in = decoder_of(head, CHANGE_HEAD_BYTES);
	const uint8_t kind = get_u8(&in);
	const uint64_t offset = get_u64(&in);
	const uint64_t length = get_u64(&in);

	if (kind != (reader->stripe_bytes ? CHANGE_CIPHERTEXT : CHANGE_DATA) &&
	    kind != CHANGE_ZEROS)
		return fail_changes(reader, "has one of an unknown kind");
	if (length == 0 || offset < range_end(reader->span) || offset > reader->size_bytes ||
	    length > reader->size_bytes - offset || !is_aligned(reader, offset) ||
	    !is_aligned(reader, offset + length))
		return fail_changes(reader, "has one that is out of place");
	if (reader->changed_bytes == 0)
		reader->span.offset_bytes = offset;
	reader->span.length_bytes = offset + length - reader->span.offset_bytes;
	reader->changed_bytes += length;
	if (kind == CHANGE_DATA)
		return read_data(reader, (struct range){ offset, length }, discard);
	if (kind == CHANGE_CIPHERTEXT)
		return read_ciphertext(reader, (struct range){ offset, length }, discard);
	const int err = pause_if_due(reader->env);

	return err || !reader->stage ? err : stage_zero(reader->stage, offset, length);
}

int changes_read(struct changes_reader *reader)
{
	SCOPED_FREE uint8_t *discard = malloc(MAX(DISCARD_BYTES, reader->stripe_bytes));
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
