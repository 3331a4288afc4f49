/*
 * A long sync keeps its stage at checkpoints. That stage is of use only to a sender whose history
 * includes the commit that it was read from, so the sender first commits a random attempt number,
 * which the checkpoints then carry. A sender that was restored from a copy does not have it.
 */
#include "mirror/send.h"

#include "base/step.h"
#include "peer/salvage.h"
#include "volume/instant.h"

static int announce_attempt(struct sync_job *job)
{
	struct track *track = &job->from.link.track;

	if (job->has_attempt)
		return 0;
	job->has_attempt = true;
	track->earlier_attempt = job->resumed ? job->to.link.track.attempt : 0;
	track->attempt = random_next(&job->from.pool->env->random) | 1;
	track->under_way = true;
	return end_commit(&job->from);
}

static uint64_t version_of(const struct volume *volume)
{
	return volume ? volume->version : 0;
}

/* What is sent has all that this commit had. */
static uint64_t sent_commit(const struct end *from)
{
	return volume_is_snapshot(from->volume) ? from->volume->taken_commit - 1
						: instant_commit(from->pool, from->volume);
}

/* The stage is as the sender was at `commit` or later. */
static int keep_stage(struct sync_job *job, uint64_t commit)
{
	struct track *track = &job->to.link.track;
	int err = announce_attempt(job);

	job->stage->record.state = STAGE_KEPT;
	track->stage = job->stage->record.map;
	track->stage_commit = commit;
	track->stage_base = version_of(job->base);
	track->stage_goal = version_of(job->from.volume);
	track->attempt = job->from.link.track.attempt;
	track->resume_bytes = job->position;
	track->under_way = true;
	if (!err)
		err = stage_drain(job->stage);
	return err ? err : link_save(job->to.pool, &job->to.link);
}

/* Keeps the stages of the jobs up to `last`. */
static int checkpoint(struct sync *sync, const struct sync_job *last)
{
	int err = 0;

	for (struct sync_job *job = sync->jobs; !err && job <= last; job++)
		if (!job->overrules && (job->read_bytes > 0 || job->resumed))
			err = keep_stage(job, sent_commit(&job->from));
	sync->pace = pace_begin(sync->set->env, sync->read_bytes);
	return err ? err : pool_commit(sync->receiver);
}

/* The next run of stripes in [from, limit) that changed after commit `since`, or an empty range. */
static int next_changed(const struct end *end, uint64_t since, uint64_t from, uint64_t limit,
			struct range *range)
{
	const struct volume *volume = end->volume;
	const uint64_t stripes = divide_up(limit, volume->stripe_bytes);
	uint64_t first = from / volume->stripe_bytes;
	struct map_entry entry;
	int err = volume_next_change(end->pool, volume, since, &first, stripes, &entry);
	const uint64_t most =
		MIN(first + divide_up(COPY_STEP_BYTES, volume->stripe_bytes), stripes);
	uint64_t last = first;

	while (!err && last < most && entry.birth > since && ++last < most)
		err = volume_get_stripe(end->pool, volume, last, &entry);
	*range = stripes_range(volume, first, last, limit);
	return err;
}

/* The same among the job's differences. */
static struct range next_difference(struct sync_job *job, uint64_t limit)
{
	const struct volume *volume = job->from.volume;
	const uint64_t from = job->position / volume->stripe_bytes;

	for (; job->next_difference < job->differences.count; job->next_difference++) {
		const struct range stripes = job->differences.items[job->next_difference];
		const uint64_t first = MAX(stripes.offset_bytes, from);
		const uint64_t most = first + divide_up(COPY_STEP_BYTES, volume->stripe_bytes);

		if (first < range_end(stripes))
			return stripes_range(volume, first, MIN(range_end(stripes), most), limit);
	}
	return (struct range){ limit, 0 };
}

/* Any hole that comes next, and a step of the data after it. */
static int next_of_all(const struct end *end, uint64_t from, uint64_t limit, struct range *range)
{
	const struct volume *volume = end->volume;
	uint64_t data = from / volume->stripe_bytes;
	struct map_entry entry;
	const int err =
		volume_next_stripe(end->pool, volume, &data, volume_stripes(volume), &entry);
	const uint64_t last = data + divide_up(COPY_STEP_BYTES, volume->stripe_bytes);

	*range = (struct range){ from, MIN(last * volume->stripe_bytes, limit) - from };
	return err;
}

static int fingerprint_pairs(const struct sync *sync, uint64_t *sum)
{
	int err = 0;

	for (const struct sync_job *job = sync->jobs; !err && job < sync->jobs + sync->count;
	     job++) {
		err = link_fingerprint(job->from.pool, &job->from.link, sum);
		if (!err)
			err = link_fingerprint(job->to.pool, &job->to.link, sum);
	}
	return err;
}

/* A split, say, does not wait for a long sync. */
static int pause_if_due(struct sync *sync)
{
	uint64_t before = 0;
	uint64_t after = 0;

	if (!step_is_over(sync->set->env))
		return 0;
	int err = fingerprint_pairs(sync, &before);

	if (!err)
		err = step_pause(sync->set->env, 0);
	if (!err)
		err = fingerprint_pairs(sync, &after);
	if (!err && before != after)
		return fail_hint(sync->set->env, ERR_TRY_AGAIN, "See `mraid mirror list`.",
				 "another command changed the pair during the sync");
	return err;
}

static int send_range(struct sync *sync, struct sync_job *job, struct range range)
{
	uint64_t read_bytes = 0;
	int err = env_check_stop(sync->set->env);

	if (!err)
		err = pause_if_due(sync);
	env_progress(sync->set->env, "mirror", range.offset_bytes, job->from.volume->size_bytes);
	if (!err)
		err = range_copy(job->from.pool, job->from.volume, range, job->stage,
				 COPY_MIRRORS | (job->salvages ? COPY_SALVAGES : 0), &read_bytes);
	job->read_bytes += read_bytes;
	sync->read_bytes += read_bytes;
	return err;
}

/* Sends what `changed`, which is either end, has changed below `limit`, with no checkpoint. */
static int send_changes(struct sync *sync, struct sync_job *job, const struct end *changed,
			uint64_t since, uint64_t limit)
{
	struct range range = { 0 };
	int err = 0;

	while (!err && range_end(range) < limit) {
		err = next_changed(changed, since, range_end(range), limit, &range);
		if (!err)
			err = send_range(sync, job, range);
	}
	return err;
}

static int send_rest(struct sync *sync, struct sync_job *job)
{
	const struct end *from = &job->from;
	const uint64_t size_bytes = from->volume->size_bytes;
	int err = 0;

	while (!err && job->position < size_bytes) {
		struct range range;

		if (job->compares)
			err = next_of_all(from, job->position, size_bytes, &range);
		else if (job->has_differences)
			range = next_difference(job, size_bytes);
		else
			err = next_changed(from, from->link.commit, job->position, size_bytes,
					   &range);
		if (!err)
			err = send_range(sync, job, range);
		job->position = range_end(range);
		if (err || job->position == size_bytes ||
		    !pace_is_due(sync->set->env, &sync->pace, sync->read_bytes))
			continue;
		err = checkpoint(sync, job);
		/* Only a job or a command can begin again; a client's commit goes on to the end. */
		if (!err && (!sync->set->env->turns || sync->set->server) &&
		    pool_set_is_recalled(sync->set))
			err = ERR_TRY_AGAIN;
	}
	return err;
}

static int refill_range(struct sync *sync, struct sync_job *job, const struct loss *loss)
{
	const uint64_t stripe_bytes = job->to.volume->stripe_bytes;
	const uint64_t end =
		MIN(loss->offset_bytes + loss->length_bytes, job->from.volume->size_bytes);
	int err = 0;

	for (uint64_t offset = loss->offset_bytes; !err && offset < end; offset += stripe_bytes) {
		const struct range range = { offset, MIN(stripe_bytes,
							 job->from.volume->size_bytes - offset) };

		err = pause_if_due(sync);
		if (!err)
			err = salvage_probe(&job->from, range);
		if (!err)
			err = send_range(sync, job, range);
		else if (err == ERR_LOST)
			err = 0;
	}
	return err;
}

/* Data comes back with a drive, or by a scrub, and neither is a change that would be sent. */
static int refill(struct sync *sync, struct sync_job *job)
{
	struct losses marked = { 0 };
	int err = salvage_list(&job->to, &marked);

	for (size_t i = 0; !err && i < marked.count; i++)
		err = refill_range(sync, job, &marked.items[i]);
	losses_free(&marked);
	return err;
}

static bool can_resume(const struct sync_job *job)
{
	const struct track *ours = &job->from.link.track;
	const struct track *theirs = &job->to.link.track;
	const struct volume *goal = job->from.volume;
	/* A stage can be brought forward to a later version, and not back. */
	const bool leads_there = !volume_is_snapshot(goal) || goal->version == theirs->stage_goal ||
				 sent_commit(&job->from) > theirs->stage_commit;

	return !job->overrules && leads_there && theirs->stage_base == version_of(job->base) &&
	       theirs->stage != 0 && theirs->attempt != 0 &&
	       (theirs->attempt == ours->attempt || theirs->attempt == ours->earlier_attempt);
}

static int open_stage(struct sync_job *job)
{
	struct end *to = &job->to;
	struct volume *base = job->base ? job->base : to->volume;
	int err;

	job->resumed = can_resume(job);
	if (job->resumed) {
		job->position = MIN(to->link.track.resume_bytes, job->from.volume->size_bytes);
		err = stage_resume(to->pool, base, to->link.track.stage, &job->stage);
	} else {
		err = link_drop_stage(to->pool, &to->link);
		if (!err)
			err = link_save(to->pool, &to->link);
		if (!err)
			err = stage_begin(to->pool, base, &job->stage);
	}
	if (err)
		return err;
	job->stage->no_checkpoints = true;
	err = stage_take_gaps(job->stage, job->from.pool, job->from.volume);
	return err ? err : stage_set_size_of_copy(job->stage, job->from.volume->size_bytes);
}

int send_job(struct sync *sync, struct sync_job *job)
{
	const struct end *to = &job->to;
	int err = open_stage(job);

	/* No commit may keep what is sent now while the stage's record names the old attempt. */
	if (!err && job->resumed && job->from.volume->instant)
		err = keep_stage(job, to->link.track.stage_commit);
	if (!err)
		job->stage->makes_room = !job->resumed || job->from.volume->instant;
	if (!err && job->resumed) {
		err = send_changes(sync, job, &job->from, to->link.track.stage_commit,
				   job->has_differences ? job->from.volume->size_bytes
							: job->position);
		if (!err)
			err = checkpoint(sync, job);
	}
	if (!err && job->overrules && !job->compares)
		err = send_changes(sync, job, to, to->link.commit, job->from.volume->size_bytes);
	if (!err)
		err = send_rest(sync, job);
	if (!err && job->refills && !job->compares && !job->base)
		err = refill(sync, job);
	return err ? err : stage_park(job->stage);
}
