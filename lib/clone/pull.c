#include "clone/pull.h"

#include "base/step.h"
#include "peer/range_copy.h"
#include "volume/read.h"
#include "volume/use.h"

/* A read keeps this much with one commit, or in a server one step. Holes cost far less. */
#define KEEP_BYTES (64 * MIB)
#define KEEP_STEPS_MAX 128U
/* After a failure, as in a full pool, reads only fetch for this long. */
#define KEEP_REST_US (60 * US_PER_S)

/*
 * A source that is no longer held will still do, as long as it has not changed. Only its record of
 * the pull proves that: a pool restored from an older copy uses the same commit numbers again.
 */
int pull_open_source(struct pool_set *set, const struct end *target, struct end *source)
{
	const struct store *store = target->pool->store;
	const enum open_mode own = store->options.mode == OPEN_LOOK ? OPEN_LOOK : OPEN_READ;
	const int err =
		end_open_far(set, target, store->txn.writable ? OPEN_PREFER_WRITE : own, source);

	if (err || source->link.snapshot)
		return err ? err : end_check_snapshot(source);
	if (link_is_copying(&source->link, ROLE_PULL_SOURCE))
		return 0;
	if (source->volume && source->link.role == ROLE_NONE)
		return fail_hint(
			set->env, ERR_LOST,
			"If that pool is an older copy, bring its latest state back. "
			"`mraid clone stop --allow broken-copy` keeps what has been pulled.",
			"pool %s has no record of the pull, so its '%s' may have changed",
			pool_name(source->pool), source->volume->name);
	if (source->volume && source->volume->changed_commit == target->link.commit)
		return 0;
	return fail_hint(set->env, ERR_LOST,
			 "`mraid clone stop --allow broken-copy` keeps what has been pulled.",
			 "volume '%s' of pool %s has been changed or deleted since the pull began",
			 target->link.remote_name, pool_name(source->pool));
}

static int find_pull(struct end *target)
{
	int err = 0;

	for_each_link(link, target->pool, target->volume->id, err)
		if (link_is_copying(&link, ROLE_PULL_TARGET))
			target->link = link;
	if (err || target->link.role != ROLE_NONE)
		return err;
	return fail_corrupt(target->pool->store->env, "volume '%s' has nowhere to fetch from",
			    target->volume->name);
}

/* No policy applies: to go on without the source would be to invent bytes. */
static int fail_fetch(struct env *env, const struct volume *volume, int err)
{
	env_error_context(env, "volume '%s' is still being pulled", volume->name);
	struct error error = env_error(env);

	if (err != ERR_TRY_AGAIN && err != ERR_INTERRUPTED && err != ERR_NO_MEMORY)
		error.code = ERR_LOST;
	env_restore_error(env, &error);
	return (int)error.code;
}

int pull_fetch(struct pool_set *set, struct pool *pool, const struct volume *volume,
	       uint64_t offset, size_t length, void *data)
{
	struct end target = { .pool = pool };
	struct end source;
	int err = volume_lookup_id(target.pool, volume->id, &target.volume);

	if (!err && volume->instant && target.volume->inherited_tag != STRIPE_UNFETCHED)
		return fail_hint(
			pool->env, ERR_TRY_AGAIN, "Repeat it.",
			"volume '%s' was overwritten, and its pull ended, while it was read",
			volume->name);
	if (!err)
		err = find_pull(&target);
	if (!err)
		err = pull_open_source(set, &target, &source);
	if (!err) {
		const uint64_t size_bytes = source.volume->size_bytes;
		const size_t present = offset < size_bytes ? MIN(length, size_bytes - offset) : 0;

		memset((uint8_t *)data + present, 0, length - present);
		if (present > 0)
			err = volume_read(source.pool, source.volume, offset, present, data);
	}
	return err ? fail_fetch(target.pool->env, volume, err) : 0;
}

static uint64_t pull_end(const struct end *target)
{
	const struct volume *volume = target->volume;

	return MIN(volume->inherited_stripes * volume->stripe_bytes, target->link.size_bytes);
}

/* Stripes that were written here since the pull began are newer than the source's. */
static int find_unfetched(const struct end *target, uint64_t first, uint64_t end,
			  struct ranges *ranges)
{
	const struct volume *volume = target->volume;

	for (uint64_t stripe = first; stripe < MIN(end, volume->inherited_stripes); stripe++) {
		const struct range range =
			stripes_range(volume, stripe, stripe + 1, volume->size_bytes);
		struct map_entry entry;
		const int err = volume_get_stripe(target->pool, volume, stripe, &entry);

		if (err)
			return err;
		if (entry.tag == STRIPE_UNFETCHED &&
		    !ranges_add(ranges, range.offset_bytes, range.length_bytes))
			return fail_memory(target->pool->env);
	}
	return 0;
}

/* One commit in the target. */
struct intake {
	const struct end *source;
	struct end *target;
	unsigned flags;
	struct stage *stage;
	uint64_t read_bytes;
};

static int take_stripes(struct intake *intake, uint64_t first, uint64_t end)
{
	const struct end *source = intake->source;
	struct ranges ranges = { 0 };
	int err = find_unfetched(intake->target, first, end, &ranges);

	for (size_t i = 0; !err && i < ranges.count; i++)
		err = range_copy(source->pool, source->volume, ranges.items[i], intake->stage,
				 intake->flags, &intake->read_bytes);
	ranges_free(&ranges);
	return err;
}

static int intake_end(struct intake *intake, int err)
{
	struct end *target = intake->target;
	struct pool *pool = target->pool;

	if (!err) {
		intake->stage->fetches = true;
		err = stage_publish(intake->stage);
	}
	stage_close(intake->stage);
	target->link.track.copied_bytes += intake->read_bytes;
	if (!err)
		err = link_save(pool, &target->link);
	if (!err)
		err = peer_note(pool, &target->link.peer, PEER_UP);
	return pool_undo(pool, err ? err : pool_commit(pool));
}

/* It commits, so it must not come in the middle of a change, or under another job's. */
static bool may_keep(struct pool *pool, const struct volume *volume)
{
	const struct store *store = pool->store;

	return store->txn.writable && store_may_repair(store) && store->holds == 0 &&
	       !pool_has_stages(pool) && env_now_us(pool->env) >= pool->fetcher.keeps_after_us &&
	       volume && volume->inherited_tag == STRIPE_UNFETCHED &&
	       use_check_unstaged(pool, volume) == 0;
}

static int skip_fetched(const struct end *target, uint64_t *first, uint64_t end)
{
	for (; *first < end; (*first)++) {
		struct map_entry entry;
		const int err = volume_get_stripe(target->pool, target->volume, *first, &entry);

		if (err || entry.tag == STRIPE_UNFETCHED)
			return err;
	}
	return 0;
}

static int keep_stripes(const struct end *source, struct end *target, uint64_t first, uint64_t end)
{
	struct env *env = target->pool->env;
	const uint64_t step = divide_up(COPY_STEP_BYTES, target->volume->stripe_bytes);
	const uint64_t most_bytes = env->turns ? COPY_STEP_BYTES : KEEP_BYTES;
	struct intake intake = { .source = source, .target = target };
	int err = stage_begin(target->pool, target->volume, &intake.stage);

	end = MIN(end, first + KEEP_STEPS_MAX * step);
	for (; !err && first < end && intake.read_bytes < most_bytes; first += step)
		err = take_stripes(&intake, first, MIN(first + step, end));
	return intake_end(&intake, err);
}

int pull_keep(struct pool_set *set, struct pool *pool, const struct volume *volume,
	      struct range range)
{
	struct end target = { .pool = pool };
	struct end source;
	uint64_t first = range.offset_bytes / volume->stripe_bytes;
	int err = volume_lookup_id(pool, volume->id, &target.volume);

	if (err || range.length_bytes == 0 || !may_keep(pool, target.volume))
		return err;
	const uint64_t end = MIN(divide_up(range_end(range), volume->stripe_bytes),
				 target.volume->inherited_stripes);

	err = skip_fetched(&target, &first, end);
	if (err || first >= end)
		return err;
	err = find_pull(&target);
	if (!err)
		err = pull_open_source(set, &target, &source);
	if (err)
		return fail_fetch(pool->env, volume, err);
	err = keep_stripes(&source, &target, first, end);
	if (!err || err == ERR_INTERRUPTED || err == ERR_NO_MEMORY || pool->is_unreadable)
		return err;
	pool->fetcher.keeps_after_us = env_now_us(pool->env) + KEEP_REST_US;
	if (err != ERR_LOST)
		env_warn(pool->env, "what is read of volume '%s' is not kept: %s", volume->name,
			 env_error(pool->env).message);
	return 0;
}

/* Passes over the source's holes, which become holes here all at once, at the end. */
static int pull_step(struct intake *intake)
{
	const struct end *source = intake->source;
	struct end *target = intake->target;
	const uint64_t stripe_bytes = target->volume->stripe_bytes;
	uint64_t *position = &target->link.track.resume_bytes;
	uint64_t data = *position / source->volume->stripe_bytes;
	struct map_entry entry;
	const int err = volume_next_stripe(source->pool, source->volume, &data,
					   volume_stripes(source->volume), &entry);
	const uint64_t first = MAX(data * source->volume->stripe_bytes, *position) / stripe_bytes;
	const uint64_t end = first + divide_up(COPY_STEP_BYTES, stripe_bytes);

	*position = MIN(end * stripe_bytes, pull_end(target));
	return err ? err : take_stripes(intake, first, end);
}

static int pull_batch(struct intake intake, uint64_t *sent_bytes)
{
	struct end *target = intake.target;
	struct env *env = target->pool->env;
	const struct track *track = &target->link.track;
	const struct pace pace = pace_begin(env, *sent_bytes);
	int err = stage_begin(target->pool, target->volume, &intake.stage);

	while (!err && track->resume_bytes < pull_end(target) &&
	       !pace_is_due(env, &pace, *sent_bytes + intake.read_bytes)) {
		env_progress(env, "clone", track->resume_bytes, pull_end(target));
		err = env_check_stop(env);
		if (!err)
			err = pull_step(&intake);
		if (step_is_over(env))
			break;
	}
	err = intake_end(&intake, err);
	*sent_bytes += err ? 0 : intake.read_bytes;
	return err;
}

int pull_run(struct pool_set *set, struct end *target, bool salvages, uint64_t *sent_bytes)
{
	struct end source;
	const struct intake intake = { .source = &source,
				       .target = target,
				       .flags = salvages ? COPY_SALVAGES : 0 };
	int err = pull_open_source(set, target, &source);

	while (!err && target->link.track.resume_bytes < pull_end(target)) {
		err = pull_batch(intake, sent_bytes);
		if (err || target->link.track.resume_bytes >= pull_end(target))
			break;
		err = ends_pause(set, target, &source);
		/* Another job may have let go of the source, and changed or deleted it. */
		if (!err && source.link.state != CLONE_COPYING)
			err = pull_open_source(set, target, &source);
	}
	if (!err)
		err = end_clone(target, CLONE_COMPLETE);
	/* If this is missed, the source finds out when it is next written. */
	if (!err && source.link.state == CLONE_COPYING && source.pool->store->txn.writable)
		err = end_clone(&source, CLONE_COMPLETE);
	return err;
}
