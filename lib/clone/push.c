/*
 * A stripe of the source is as it was at the push until the source records it as copied, and the
 * source records that only after the target has committed it. So copying one twice is harmless.
 *
 * Each commit of the target has a random token, and names the one that the source had recorded, and
 * the last that it had committed. A target that knows none of them is not the one that the source's
 * record speaks of.
 */
#include "clone/push.h"

#include <inttypes.h>

#include "base/step.h"
#include "peer/range_copy.h"

#define WORD_BITS 64U

static struct paged bitmap_of(const struct link *link)
{
	return (struct paged){ link->track.bitmap, BITMAP_ENTRY_BYTES };
}

static int is_copied(const struct end *source, uint64_t stripe, bool *copied)
{
	const struct link *link = &source->link;
	const uint64_t offset = stripe * source->volume->stripe_bytes;
	uint8_t word[BITMAP_ENTRY_BYTES] = { 0 };
	const int err = link->track.bitmap ? paged_get(source->pool->store->objects,
						       bitmap_of(link), stripe / WORD_BITS, word)
					   : 0;

	*copied = offset < link->track.resume_bytes || bitmap_test(word, stripe % WORD_BITS);
	return err;
}

int push_find_needed(const struct end *source, uint64_t first, uint64_t end, struct ranges *needed)
{
	const uint64_t size_bytes = source->link.size_bytes;

	end = MIN(end, divide_up(size_bytes, source->volume->stripe_bytes));
	for (uint64_t stripe = first; stripe < end; stripe++) {
		const struct range range =
			stripes_range(source->volume, stripe, stripe + 1, size_bytes);
		bool copied;
		const int err = is_copied(source, stripe, &copied);

		if (err)
			return err;
		if (!copied && !ranges_add(needed, range.offset_bytes, range.length_bytes))
			return fail_memory(source->pool->env);
	}
	return 0;
}

static int mark_copied(struct end *source, struct range range)
{
	const uint64_t end = divide_up(range_end(range), source->volume->stripe_bytes);
	const struct paged bitmap = bitmap_of(&source->link);
	int err = 0;

	for (uint64_t stripe = range.offset_bytes / source->volume->stripe_bytes;
	     !err && stripe < end;) {
		const uint64_t index = stripe / WORD_BITS;
		uint8_t word[BITMAP_ENTRY_BYTES];

		err = paged_get(source->pool->store->objects, bitmap, index, word);
		for (; !err && stripe < end && stripe / WORD_BITS == index; stripe++)
			bitmap_set(word, stripe % WORD_BITS);
		if (!err)
			err = paged_put(source->pool->store->objects, bitmap, index, word);
	}
	return err;
}

int push_record(struct end *source, const struct ranges *ranges)
{
	struct link *link = &source->link;
	int err = link->track.bitmap ? 0
				     : object_create(source->pool->store->objects, OBJECT_KIND_COPY,
						     BITMAP_ENTRY_BYTES, &link->track.bitmap);

	for (size_t i = 0; !err && i < ranges->count; i++)
		err = mark_copied(source, ranges->items[i]);
	if (!err)
		err = peer_note(source->pool, &link->peer, PEER_UP);
	link->commit = store_next_commit(source->pool->store);
	return err ? err : link_save(source->pool, link);
}

static bool holds_all_recorded(const struct track *target, const struct track *source)
{
	return source->token == 0 || source->token == target->token ||
	       source->token == target->attempt || source->token == target->earlier_attempt;
}

static int reach_target(struct pool_set *set, const struct end *source, struct end *target)
{
	const int err = end_reach(set, source, OPEN_WRITE, target);

	if (err || target->link.state != CLONE_COPYING ||
	    holds_all_recorded(&target->link.track, &source->link.track))
		return err;
	return fail_hint(set->env, ERR_REFUSED,
			 "Bring its latest state back, or give the clone up: `mraid clone stop`.",
			 "pool %s has gone back in time, or taken pushes from a copy of this pool, "
			 "so it may lack part of clone %016" PRIx64,
			 pool_name(target->pool), source->link.id);
}

/* One commit in the target. */
struct delivery {
	struct end *source;
	struct end *target;
	bool salvages;
	struct stage *stage;
	uint64_t read_bytes;
};

static int delivery_begin(struct delivery *delivery)
{
	delivery->read_bytes = 0;
	return stage_begin(delivery->target->pool, delivery->target->volume, &delivery->stage);
}

static int deliver(struct delivery *delivery, const struct ranges *ranges)
{
	int err = 0;

	for (size_t i = 0; !err && i < ranges->count; i++)
		err = range_copy(delivery->source->pool, delivery->source->volume, ranges->items[i],
				 delivery->stage, delivery->salvages ? COPY_SALVAGES : 0,
				 &delivery->read_bytes);
	return err;
}

/* What a crash or an abort would leave the source with. */
static uint64_t committed_token(const struct end *source)
{
	const struct link *link = &source->link;

	return link->commit < store_next_commit(source->pool->store) ? link->track.token
								     : link->track.attempt;
}

static int delivery_end(struct delivery *delivery, int err)
{
	struct end *target = delivery->target;
	struct track *track = &delivery->source->link.track;

	target->link.track.attempt = track->token;
	target->link.track.earlier_attempt = committed_token(delivery->source);
	target->link.track.token = random_next(&target->pool->env->random) | 1;
	target->link.track.copied_bytes = track->copied_bytes + delivery->read_bytes;
	if (!err)
		err = stage_publish(delivery->stage);
	stage_close(delivery->stage);
	delivery->stage = NULL;
	if (!err)
		err = link_save(target->pool, &target->link);
	if (!err)
		err = peer_note(target->pool, &target->link.peer, PEER_UP);
	if (!err)
		err = pool_commit(target->pool);
	if (err)
		return pool_undo(target->pool, err);
	track->token = target->link.track.token;
	track->attempt = target->link.track.earlier_attempt;
	track->copied_bytes = target->link.track.copied_bytes;
	return 0;
}

int push_ranges(struct pool_set *set, struct end *source, const struct ranges *ranges,
		enum link_state *state)
{
	struct end target;
	struct delivery delivery = { .source = source, .target = &target };
	int err = reach_target(set, source, &target);

	*state = target.link.state;
	if (err || *state != CLONE_COPYING)
		return err;
	err = delivery_begin(&delivery);
	return delivery_end(&delivery, err ? err : deliver(&delivery, ranges));
}

/* Delivers the next data at or after `*position`. Holes are holes in the target already. */
static int deliver_step(struct delivery *delivery, uint64_t *position)
{
	const struct end *source = delivery->source;
	const struct volume *volume = source->volume;
	const uint64_t size_bytes = source->link.size_bytes;
	const uint64_t end = divide_up(MIN(size_bytes, volume->size_bytes), volume->stripe_bytes);
	uint64_t first = MIN(*position / volume->stripe_bytes, end);
	struct ranges needed = { 0 };
	struct map_entry entry;
	int err = volume_next_stripe(source->pool, volume, &first, end, &entry);
	const uint64_t last = MIN(first + divide_up(COPY_STEP_BYTES, volume->stripe_bytes), end);

	if (!err)
		err = push_find_needed(source, first, last, &needed);
	if (!err)
		err = deliver(delivery, &needed);
	ranges_free(&needed);
	*position = last == end ? size_bytes : last * volume->stripe_bytes;
	return err;
}

static int run_batch(struct end *source, struct end *target, bool salvages, uint64_t *sent_bytes)
{
	struct env *env = source->pool->env;
	const struct pace pace = pace_begin(env, *sent_bytes);
	struct delivery delivery = { .source = source, .target = target, .salvages = salvages };
	uint64_t position = source->link.track.resume_bytes;
	int err = delivery_begin(&delivery);

	while (!err && position < source->link.size_bytes &&
	       !pace_is_due(env, &pace, *sent_bytes + delivery.read_bytes)) {
		env_progress(env, "clone", position, source->link.size_bytes);
		err = env_check_stop(env);
		if (!err)
			err = deliver_step(&delivery, &position);
		if (step_is_over(env))
			break;
	}
	err = delivery_end(&delivery, err);
	if (err)
		return err;
	*sent_bytes += delivery.read_bytes;
	source->link.track.resume_bytes = position;
	source->link.commit = store_next_commit(source->pool->store);
	err = peer_note(source->pool, &source->link.peer, PEER_UP);
	return err ? pool_undo(source->pool, err) : end_commit(source);
}

int push_run(struct pool_set *set, struct end *source, bool salvages, uint64_t *sent_bytes)
{
	struct end target;
	int err = end_check_snapshot(source);

	if (err)
		return err;
	err = reach_target(set, source, &target);
	while (!err && target.link.state == CLONE_COPYING &&
	       source->link.track.resume_bytes < source->link.size_bytes) {
		err = run_batch(source, &target, salvages, sent_bytes);
		if (!err && source->link.track.resume_bytes < source->link.size_bytes)
			err = ends_pause(set, source, &target);
	}
	if (!err && target.link.state == CLONE_COPYING)
		err = end_clone(&target, CLONE_COMPLETE);
	if (!err)
		err = end_clone(source, target.link.state);
	if (!err && target.link.state == CLONE_FAILED)
		return fail_hint(set->env, ERR_REFUSED, "Delete its volume there, and push again.",
				 "it was given up in pool %s", pool_name(target.pool));
	return err;
}
