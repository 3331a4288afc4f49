#include "peer/range_copy.h"

#include <inttypes.h>

#include "base/guard.h"
#include "peer/rescue.h"
#include "volume/read.h"

#define PACE_BYTES (256 * MIB)
#define PACE_US (2 * US_PER_S)

struct stage_sink {
	struct sink sink;
	struct pool_volume source;
	struct stage *stage;
	uint64_t read_bytes;
	/* An encrypted stripe comes whole, with the zeros past the end of its volume. */
	uint64_t taken_end;
	/* For a salvage: the latest row that was lost, and what could not be made up for. */
	struct rescue rescue;
	struct ranges lost;
	bool may_mark_unjudged;
};

static int take_data(struct sink *sink, uint64_t offset, struct iovec *pieces, size_t count)
{
	struct stage_sink *state = CONTAINER_OF(sink, struct stage_sink, sink);
	int err = 0;

	for (size_t i = 0; !err && i < count; i++) {
		err = stage_write(state->stage, offset, pieces[i].iov_base, pieces[i].iov_len);
		offset += pieces[i].iov_len;
		state->read_bytes += pieces[i].iov_len;
	}
	return err;
}

static int take_zeros(struct sink *sink, uint64_t offset, uint64_t length)
{
	return stage_zero(CONTAINER_OF(sink, struct stage_sink, sink)->stage, offset, length);
}

static int take_frame(struct sink *sink, uint64_t offset, const struct row_form *form,
		      const uint8_t *frame, size_t length)
{
	return stage_offer_frame(CONTAINER_OF(sink, struct stage_sink, sink)->stage, offset, form,
				 frame, length);
}

static int take_ciphertext(struct sink *sink, uint64_t offset, size_t length,
			   const struct row_form *form, const uint8_t *ciphertext)
{
	struct stage_sink *state = CONTAINER_OF(sink, struct stage_sink, sink);

	state->read_bytes += length;
	state->taken_end = offset + form->stripe_bytes;
	return stage_write_ciphertext(state->stage, offset, length, form, ciphertext);
}

static int rescue_stripe(struct stage_sink *state, uint64_t stripe)
{
	struct rescue *rescue = &state->rescue;
	const struct pool_volume copy = { state->stage->pool, state->stage->volume };

	if (rescue->row && rescue->row->stripe == stripe)
		return 0;
	int err = rescue->has_taken ? rescue_repair(rescue) : 0;

	if (!err)
		err = rescue_begin(rescue, state->source, stripe);
	if (!err)
		err = rescue_take(rescue, copy);
	return err && err != ERR_LOST ? err : rescue_rebuild(rescue);
}

/* A stripe that a repair marked as lost has no checksums, and a mirror may have its only copy. */
static int guard_unjudged(struct stage_sink *state, uint64_t offset, uint64_t length)
{
	struct pool *pool = state->stage->pool;
	const struct volume *copy = state->stage->volume;
	const uint64_t end = divide_up(offset + length, copy->stripe_bytes);
	struct map_entry entry = { 0 };
	int err = 0;

	for (uint64_t stripe = offset / copy->stripe_bytes;
	     !err && stripe < end && entry.tag != STRIPE_ROW; stripe++)
		err = volume_get_stripe(pool, copy, stripe, &entry);
	if (err || entry.tag != STRIPE_ROW)
		return err;
	state->may_mark_unjudged = true;
	return fail_guard(
		pool->env, GUARD_BROKEN_COPY, ERR_LOST,
		"Export that range from the R2, and write it to the R1. To mark it as lost in "
		"the R2 too, add --allow broken-copy.",
		"%" PRIu64 " bytes at offset %" PRIu64 " are lost with their checksums, so "
		"nothing tells whether those in pool %s are still right",
		length, offset, pool_name(pool));
}

/* The loss is within one chunk or one coded stripe, unless its stripe has no row. */
static int take_loss(struct sink *sink, uint64_t offset, uint64_t length)
{
	struct stage_sink *state = CONTAINER_OF(sink, struct stage_sink, sink);
	const uint64_t stripe_bytes = state->source.volume->stripe_bytes;
	int err = rescue_stripe(state, offset / stripe_bytes);

	if (!err && !state->rescue.row && !state->may_mark_unjudged)
		err = guard_unjudged(state, offset, length);
	if (err)
		return err;
	const uint8_t *bytes = rescue_bytes(&state->rescue, offset % stripe_bytes);

	if (bytes && state->rescue.form.is_encrypted)
		return take_ciphertext(sink, offset, length, &state->rescue.form, bytes);
	if (bytes)
		return stage_write(state->stage, offset, bytes, length);
	if (!ranges_add(&state->lost, offset, length))
		return fail_memory(state->stage->pool->env);
	/* These never show: they only fill the stripes until those are marked. */
	return stage_zero(state->stage, offset, length);
}

static int copy_bytes(struct stage_sink *state, uint64_t from, uint64_t end)
{
	const struct pool_volume source = state->source;
	const uint64_t to = CLAMP(source.volume->size_bytes, from, end);
	int err = from < to
			  ? volume_stream(source.pool, source.volume, from, to - from, &state->sink)
			  : 0;
	const uint64_t rest = CLAMP(state->taken_end, to, end);

	if (!err)
		err = stage_zero(state->stage, rest, end - rest);
	for (size_t i = 0; !err && i < state->lost.count; i++)
		err = stage_lose(state->stage, state->lost.items[i].offset_bytes,
				 state->lost.items[i].length_bytes);
	/* A stripe that is marked may have held the only good copy of a chunk beside the loss. */
	return err || !state->rescue.has_taken ? err : rescue_repair(&state->rescue);
}

/* An edge of the range that cuts a stripe which is marked as lost moves to one of its ends. */
static int move_edge(struct stage *stage, bool moves_up, uint64_t *edge)
{
	const uint64_t stripe_bytes = stage->format.stripe_bytes;
	const bool cuts = *edge % stripe_bytes != 0 && *edge < stage->record.size_bytes;
	bool is_lost = false;
	const int err = cuts ? stage_is_lost_at(stage, *edge, &is_lost) : 0;

	if (is_lost)
		*edge = moves_up ? MIN(round_up(*edge, stripe_bytes), stage->record.size_bytes)
				 : round_down(*edge, stripe_bytes);
	return err;
}

static int fail_source_lost(struct env *env, int err)
{
	env_hint(env,
		 "Bring back any missing drives, or `mraid scrub` the pool that lost it, which "
		 "heals from copies. `clone run` and `mirror sync` go on with --salvage.");
	return err;
}

int range_copy(struct pool *pool, struct volume *volume, struct range range, struct stage *stage,
	       unsigned flags, uint64_t *read_bytes)
{
	struct stage_sink state = { .sink = { .data = take_data,
					      .zeros = take_zeros,
					      .frame = take_frame,
					      .lost = flags & COPY_SALVAGES ? take_loss : NULL },
				    .source = { pool, volume },
				    .stage = stage,
				    .may_mark_unjudged = !(flags & COPY_MIRRORS) };
	uint64_t from = range.offset_bytes;
	uint64_t end = range_end(range);

	if (from == end)
		return 0;
	if (volume_is_encrypted(volume) && volume->key_id == stage->format.key_id &&
	    volume->stripe_bytes == stage->format.stripe_bytes)
		state.sink.ciphertext = take_ciphertext;
	else if (volume_is_encrypted(volume) && !(flags & COPY_DECRYPTS))
		return fail_corrupt(pool->env, "the copy of volume '%s' does not have its key",
				    volume->name);
	stage->keeps_gaps = true;
	int err = move_edge(stage, !(flags & COPY_MIRRORS), &from);

	if (!err)
		err = move_edge(stage, flags & COPY_MIRRORS, &end);
	if (!err && from < end)
		err = copy_bytes(&state, from, end);
	*read_bytes += state.read_bytes;
	rescue_free(&state.rescue);
	ranges_free(&state.lost);
	return err == ERR_LOST && !state.sink.lost ? fail_source_lost(pool->env, err) : err;
}

struct pace pace_begin(struct env *env, uint64_t read_bytes)
{
	return (struct pace){ .read_bytes = read_bytes, .start_us = env_now_us(env) };
}

bool pace_is_due(struct env *env, const struct pace *pace, uint64_t read_bytes)
{
	const uint64_t done_bytes = read_bytes - pace->read_bytes;

	/* Early commits come sooner, so that a run that is always cut short still gets on. */
	return done_bytes >= CLAMP(pace->read_bytes, COPY_STEP_BYTES, PACE_BYTES) ||
	       (done_bytes > 0 && env_now_us(env) - pace->start_us >= PACE_US);
}
