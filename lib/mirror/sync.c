/*
 * A sync stages the differences in the receiving pool, and publishes them with one commit.
 *
 * A long one keeps its stage at checkpoints. That stage is of use only to a sender whose history
 * includes the commit that it was read from, so the sender first commits a random attempt number,
 * which the checkpoints then carry. A sender that was restored from a copy does not have it.
 */
#include "mirror/sync.h"

#include "base/step.h"
#include "clone/before_write.h"
#include "mirror/rewind.h"
#include "peer/range_copy.h"
#include "peer/restrictions.h"
#include "peer/salvage.h"
#include "policy/counter.h"
#include "volume/instant.h"
#include "volume/use.h"

struct sync {
	struct pool_set *set;
	struct pool *receiver;
	struct sync_job *jobs;
	size_t count;
	uint64_t read_bytes;
	struct pace pace;
};

bool sync_tokens_match(const struct end *a, const struct end *b)
{
	return a->link.track.token != 0 && a->link.track.token == b->link.track.token;
}

bool sync_descends_from(const struct end *end, const struct end *other)
{
	const struct track *ours = &end->link.track;
	const uint64_t token = other->link.track.token;

	return sync_tokens_match(end, other) ||
	       (other->link.track.received && token != 0 &&
		(token == ours->attempt || token == ours->earlier_attempt));
}

/* Tells a side that only missed the end of its failback from one restored from an older copy. */
static int announce_token(struct sync_job *job, uint64_t token)
{
	struct track *track = &job->from.link.track;

	track->earlier_attempt =
		sync_descends_from(&job->from, &job->to) ? job->to.link.track.token : 0;
	track->attempt = token;
	return end_commit(&job->from);
}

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

/* The stage is as the sender was at `commit` or later. */
static int keep_stage(struct sync_job *job, uint64_t commit)
{
	struct track *track = &job->to.link.track;
	int err = announce_attempt(job);

	job->stage->record.state = STAGE_KEPT;
	track->stage = job->stage->record.map;
	track->stage_commit = commit;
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
			err = keep_stage(job, instant_commit(job->from.pool, job->from.volume));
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

		err = job->compares ? next_of_all(from, job->position, size_bytes, &range)
				    : next_changed(from, from->link.commit, job->position,
						   size_bytes, &range);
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

	return !job->overrules && theirs->stage != 0 && theirs->attempt != 0 &&
	       (theirs->attempt == ours->attempt || theirs->attempt == ours->earlier_attempt);
}

static int open_stage(struct sync_job *job)
{
	struct end *to = &job->to;
	int err;

	job->resumed = can_resume(job);
	if (job->resumed) {
		job->position = MIN(to->link.track.resume_bytes, job->from.volume->size_bytes);
		err = stage_resume(to->pool, to->volume, to->link.track.stage, &job->stage);
	} else {
		err = link_drop_stage(to->pool, &to->link);
		if (!err)
			err = link_save(to->pool, &to->link);
		if (!err)
			err = stage_begin(to->pool, to->volume, &job->stage);
	}
	if (err)
		return err;
	job->stage->no_checkpoints = true;
	return stage_set_size_over_loss(job->stage, job->from.volume->size_bytes);
}

static int stage_job(struct sync *sync, struct sync_job *job)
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
				   job->position);
		if (!err)
			err = checkpoint(sync, job);
	}
	if (!err && job->overrules && !job->compares)
		err = send_changes(sync, job, to, to->link.commit, job->from.volume->size_bytes);
	if (!err)
		err = send_rest(sync, job);
	if (!err && job->refills && !job->compares)
		err = refill(sync, job);
	return err ? err : stage_park(job->stage);
}

static int note_sync(struct end *end, const struct end *other, uint64_t token, uint64_t sent_bytes)
{
	struct link *link = &end->link;
	const struct r1_mark mark =
		link->role == ROLE_R2 ? rewind_mark(other, end) : (struct r1_mark){ 0 };
	int err = peer_note(end->pool, &link->peer, PEER_UP);

	/* The counts have had their effect, and the next outage starts afresh. */
	if (!err && link->track.gave_way)
		err = policy_counters_reset(end->pool, NULL, link->id, &(uint64_t){ 0 });
	link->state = PAIR_MIRRORING;
	link->size_bytes = end->volume->size_bytes;
	link->updated_ms = env_wall_ms(end->pool->env);
	link->commit = end->volume->instant ? instant_commit(end->pool, end->volume)
					    : store_next_commit(end->pool->store);
	link->track = (struct track){ .under_way = true,
				      .received = link->track.received,
				      .token = token,
				      .mark = mark,
				      .copied_bytes = link->track.copied_bytes + sent_bytes };
	copy_text(link->remote_name, sizeof(link->remote_name), other->volume->name);
	return err ? err : link_save(end->pool, link);
}

static int publish(struct sync_job *job, uint64_t token)
{
	const int err = stage_publish(job->stage);

	job->sent_bytes = MIN(job->read_bytes, job->stage->written_bytes);
	job->to.link.track.received = true;
	return err ? err : note_sync(&job->to, &job->from, token, job->sent_bytes);
}

static struct pool_volume receiver_of(const struct sync_job *job)
{
	return (struct pool_volume){ job->to.pool, job->to.volume };
}

/* After a failback the R2 is read-only, and what was written to it meanwhile would be lost. */
static int check_sender_at_rest(const struct sync_job *job)
{
	const struct end *from = &job->from;

	if (from->link.role != ROLE_R2)
		return 0;
	if (job->sender->changed_commit != from->volume->changed_commit)
		return fail_hint(from->pool->env, ERR_TRY_AGAIN, "Repeat it.",
				 "volume '%s' was written to during the failback",
				 from->volume->name);
	return use_check_replaceable(from->pool, job->sender);
}

static int check_ends(const struct sync *sync)
{
	int err = 0;

	for (const struct sync_job *job = sync->jobs; !err && job < sync->jobs + sync->count;
	     job++) {
		err = use_check_replaceable(job->to.pool, job->to.volume);
		if (!err)
			err = check_sender_at_rest(job);
	}
	return err;
}

static int receive(struct sync *sync, uint64_t token)
{
	struct sync_job *end = sync->jobs + sync->count;
	int err = 0;

	for (struct sync_job *job = sync->jobs; !err && job < end; job++)
		err = copy_check_write(sync->set, receiver_of(job), true);
	if (!err)
		err = check_ends(sync);
	for (struct sync_job *job = sync->jobs; !err && job < end; job++)
		err = stage_job(sync, job);
	if (!err)
		err = check_ends(sync);
	for (struct sync_job *job = sync->jobs; !err && job < end; job++)
		err = clone_before_write(sync->set, receiver_of(job), job->stage,
					 (struct range){ 0, MAX(job->from.volume->size_bytes,
								job->to.volume->size_bytes) });
	for (struct sync_job *job = sync->jobs; !err && job < end; job++)
		err = publish(job, token);
	for (struct sync_job *job = sync->jobs; job < end; job++) {
		stage_close(job->stage);
		job->stage = NULL;
	}
	env_progress_end(sync->set->env);
	return pool_undo(sync->receiver, err ? err : pool_commit(sync->receiver));
}

/* With one commit for all the jobs of a sending pool. */
static int record_sent(struct sync *sync, uint64_t token)
{
	int err = 0;

	for (size_t i = 0; !err && i < sync->count; i++) {
		struct sync_job *job = &sync->jobs[i];
		struct pool *pool = job->from.pool;

		job->from.link.track.received = false;
		err = link_drop_stage(pool, &job->from.link);
		if (!err)
			err = note_sync(&job->from, &job->to, token, job->sent_bytes);
		if (!err && (i + 1 == sync->count || job[1].from.pool != pool))
			err = store_commit_essential(pool->store);
		pool_undo(pool, err);
	}
	return err;
}

bool sync_is_under_way(const struct end *from)
{
	for (const struct instant *instant = from->pool->instants; instant;
	     instant = instant->newer)
		if (instant->volume == from->volume && instant->is_being_sent)
			return true;
	return false;
}

/* Only a job pauses, and so needs one. */
static int take_view(struct sync_job *job)
{
	struct end *from = &job->from;
	const int err = env_here(from->pool->env)->is_job
				? instant_take(from->pool, job->sender, &from->volume)
				: 0;

	if (from->volume->instant)
		from->volume->instant->is_being_sent = true;
	return err;
}

int sync_jobs_run(struct pool_set *set, struct sync_job *jobs, size_t count,
		  struct sync_report *report)
{
	struct sync sync = { .set = set,
			     .receiver = jobs[0].to.pool,
			     .jobs = jobs,
			     .count = count,
			     .pace = pace_begin(set->env, 0) };
	const uint64_t token = random_next(&set->env->random) | 1;
	int err = 0;

	for (size_t i = 0; i < count; i++) {
		jobs[i].sender = jobs[i].from.volume;
		if (!err)
			err = take_view(&jobs[i]);
	}
	for (size_t i = 0; !err && i < count; i++)
		if (jobs[i].overrules)
			err = announce_token(&jobs[i], token);
	if (!err)
		err = receive(&sync, token);
	if (!err)
		err = record_sent(&sync, token);
	for (size_t i = 0; i < count; i++) {
		instant_release(jobs[i].from.pool, jobs[i].from.volume);
		jobs[i].from.volume = jobs[i].sender;
	}
	for (size_t i = 0; !err && i < count; i++) {
		report->sent_bytes += jobs[i].sent_bytes;
		report->read_bytes += jobs[i].read_bytes;
		report->compared += jobs[i].compares;
		report->resumed += jobs[i].resumed;
		report->synced++;
	}
	return err;
}
