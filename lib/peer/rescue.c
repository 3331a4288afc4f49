#include "peer/rescue.h"

#include "base/checksum.h"
#include "table/rows.h"
#include "volume/read.h"

static int read_row(struct rescue *rescue)
{
	int err = run_read(rescue->run, 0);

	if (err || rescue->stripe || !row_has_data(rescue->row))
		return err;
	uint8_t *stripe =
		codec_scratch(&rescue->codec, SCRATCH_STRIPE, rescue->row->form.stripe_bytes);

	if (!stripe)
		return fail_memory(rescue->owner.pool->env);
	rescue->form = rescue->row->form;
	if (rescue->form.is_encrypted)
		row_take_ciphertext(rescue->run, 0, stripe);
	else
		err = row_take_stripe(&rescue->codec, rescue->run, 0, stripe);
	rescue->stripe = !err && row_has_data(rescue->row) ? stripe : NULL;
	return err;
}

int rescue_begin(struct rescue *rescue, struct pool_volume owner, uint64_t stripe)
{
	struct store *store = owner.pool->store;
	struct map_entry entry;
	int err = volume_get_stripe(owner.pool, owner.volume, stripe, &entry);

	*rescue = (struct rescue){ .owner = owner, .run = rescue->run, .codec = rescue->codec };
	if (err || entry.tag != STRIPE_ROW)
		return err;
	if (!rescue->run &&
	    !(rescue->run = run_create(store->array, 1, store->geometry.chunk_bytes)))
		return fail_memory(store->env);
	run_reset(rescue->run);
	err = volume_describe_row(owner.pool, owner.volume, stripe, entry.row, rescue->run,
				  &rescue->row);
	if (err)
		return err;
	rescue->row->want = row_data_members(rescue->row);
	rescue->row->check = row_members(rescue->row);
	return read_row(rescue);
}

/* A stripe has zeros past the end of its volume, whatever a larger copy has there. */
static int read_copy(const struct rescue *rescue, struct pool_volume copy, size_t from, size_t to,
		     uint8_t *data)
{
	const struct volume *volume = rescue->owner.volume;
	const uint64_t offset = rescue->row->stripe * volume->stripe_bytes + from;
	const uint64_t end = MIN(volume->size_bytes, copy.volume->size_bytes);
	const size_t length = offset < end ? MIN(to - from, end - offset) : 0;

	memset(data + length, 0, to - from - length);
	return length ? volume_read(copy.pool, copy.volume, offset, length, data) : 0;
}

/* The chunk has `length` bytes in its place, and gets zeros after them. Invariant 5. */
static void judge_chunk(struct rescue *rescue, unsigned member, size_t length)
{
	struct row *row = rescue->row;
	uint8_t *chunk = run_chunk(rescue->run, 0, member);

	memset(chunk + length, 0, row->shape.chunk_bytes - length);
	if (checksum(chunk, row->shape.chunk_bytes) == row->chunks[member].sum) {
		row->good |= BIT(member);
		rescue->has_taken = true;
	}
}

static int take_chunks(struct rescue *rescue, struct pool_volume copy, uint64_t lacking)
{
	int result = 0;

	for_each_bit(member, lacking) {
		size_t from;
		size_t to;

		if (rescue_has_enough(rescue))
			break;
		row_span_of(rescue->row, member, &from, &to);
		const int err =
			read_copy(rescue, copy, from, to, run_chunk(rescue->run, 0, member));

		if (err && err != ERR_LOST)
			return err;
		if (!err)
			judge_chunk(rescue, member, to - from);
		result = err ? err : result;
	}
	return result;
}

static void judge_payload(struct rescue *rescue, const uint8_t *payload, size_t length,
			  uint64_t members)
{
	const size_t chunk_bytes = rescue->row->shape.chunk_bytes;

	for_each_bit(member, members) {
		const size_t from = MIN(member * chunk_bytes, length);
		const size_t part = MIN(chunk_bytes, length - from);

		memcpy(run_chunk(rescue->run, 0, member), payload + from, part);
		judge_chunk(rescue, member, part);
	}
}

/* Either end may have compressed it anew. Then the stamp still tells. */
static int take_ciphertext(struct rescue *rescue, struct pool_volume copy, uint64_t lacking)
{
	const struct row *row = rescue->row;
	const uint32_t stripe_bytes = row->form.stripe_bytes;
	const struct range start = { row->stripe * stripe_bytes, 1 };
	uint8_t *ciphertext = codec_scratch(&rescue->codec, SCRATCH_STRIPE, stripe_bytes);
	struct row_form form;

	if (copy.volume->stripe_bytes != stripe_bytes ||
	    start.offset_bytes >= copy.volume->size_bytes)
		return 0;
	const int err = ciphertext ? volume_read_ciphertext(copy.pool, copy.volume, start,
							    ciphertext, &form)
				   : fail_memory(rescue->owner.pool->env);

	if (err || form.envelope.stamp != row->form.envelope.stamp)
		return err;
	if (!row->form.is_refuted && envelopes_are_equal(&form.envelope, &row->form.envelope))
		judge_payload(rescue, ciphertext, form.envelope.length, lacking);
	rescue->stripe = ciphertext;
	rescue->form = form;
	rescue->has_taken = true;
	return 0;
}

/* The same zstd makes the same frame. With another, the checksum of the content still tells. */
static int take_frame(struct rescue *rescue, struct pool_volume copy, uint64_t lacking)
{
	const struct row *row = rescue->row;
	struct env *env = rescue->owner.pool->env;
	size_t length = shape_data_bytes(row->shape);
	uint8_t *stripe = codec_scratch(&rescue->codec, SCRATCH_STRIPE, row->form.stripe_bytes);
	uint8_t *frame = codec_scratch(&rescue->codec, SCRATCH_OTHER_STRIPE, length);

	if (!stripe || !frame)
		return fail_memory(env);
	int err = read_copy(rescue, copy, 0, row->form.stripe_bytes, stripe);

	if (err || (err = codec_compress(env, &rescue->codec, stripe, &row->form, frame, &length)))
		return err;
	judge_payload(rescue, frame, length, length > 0 ? lacking : 0);
	if (row->form.content_sum != 0 &&
	    checksum(stripe, row->form.stripe_bytes) == row->form.content_sum) {
		rescue->stripe = stripe;
		rescue->form = row->form;
		rescue->has_taken = true;
	}
	return 0;
}

int rescue_take(struct rescue *rescue, struct pool_volume copy)
{
	/* One that is still being pulled would fetch, perhaps from this very row. */
	if (!rescue->row || rescue_has_enough(rescue) ||
	    copy.volume->inherited_tag == STRIPE_UNFETCHED ||
	    copy.volume->key_id != rescue->owner.volume->key_id)
		return 0;
	const uint64_t lacking = rescue->row->want & ~rescue->row->good;
	const int err = run_provide(rescue->run, lacking);

	if (err)
		return err;
	if (rescue->row->form.is_encrypted)
		return take_ciphertext(rescue, copy, lacking);
	return rescue->row->form.is_compressed ? take_frame(rescue, copy, lacking)
					       : take_chunks(rescue, copy, lacking);
}

int rescue_rebuild(struct rescue *rescue)
{
	return rescue->row ? read_row(rescue) : 0;
}

const uint8_t *rescue_bytes(const struct rescue *rescue, size_t at)
{
	const struct row *row = rescue->row;

	if (rescue->stripe)
		return rescue->stripe + at;
	return row && !form_is_coded(&row->form) && (row->good & row_members_for(row, at, at + 1))
		       ? run_data(rescue->run, 0, at, &(size_t){ 0 })
		       : NULL;
}

int rescue_repair(struct rescue *rescue)
{
	struct store *store = rescue->owner.pool->store;

	if (!rescue->row || !store_may_repair(store))
		return 0;
	const int err = run_read(rescue->run, RUN_REPAIR);

	/* The read that found the row lost has counted its errors. */
	return err ? err : rows_note_damage(store->tables, rescue->run);
}

void rescue_free(struct rescue *rescue)
{
	run_destroy(rescue->run);
	codec_free(&rescue->codec);
	*rescue = (struct rescue){ 0 };
}
