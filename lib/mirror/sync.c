/* A sync stages the differences in the receiving pool, and publishes them with one commit. */
#include "mirror/sync.h"

#include <stdlib.h>

#include "clone/before_write.h"
#include "mirror/carry.h"
#include "mirror/rewind.h"
#include "mirror/send.h"
#include "peer/restrictions.h"
#include "policy/counter.h"
#include "volume/encryption.h"
#include "volume/instant.h"
#include "volume/use.h"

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

/* A sender that has lost its stored key gets the receiver's back by a failback, so this goes on. */
static int carry_key(const struct sync_job *job, bool *has_changed)
{
	struct wrapped_key wrapped;

	if (!volume_is_encrypted(job->to.volume))
		return 0;
	const int err = volume_wrapped_key(job->from.pool, job->from.volume, &wrapped);

	if (err == ERR_LOST || err == ERR_CORRUPT) {
		env_warn(job->from.pool->env, "%s", env_error(job->from.pool->env).message);
		return 0;
	}
	return err ? err : volume_adopt_key(job->to.pool, job->to.volume, &wrapped, has_changed);
}

static int publish(struct sync_job *job, uint64_t token, bool *has_new_key)
{
	int err = carry_key(job, has_new_key);

	if (!err)
		err = carry_move(job);
	if (!err)
		err = stage_publish(job->stage);
	if (!err)
		err = carry_prune(job);
	job->sent_bytes += MIN(job->read_bytes, job->stage->written_bytes);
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

/* `step` is a job of its own, from the snapshot. */
static int send_snapshot(struct sync *sync, struct sync_job *step, const struct volume *live,
			 size_t index)
{
	struct sync own = *sync;
	int err = instant_take(step->from.pool, step->snapshots.items[index], &step->from.volume);

	own.jobs = step;
	own.count = 1;
	if (!err)
		err = carry_plan(step, live, index);
	if (!err)
		err = send_job(&own, step);
	if (!err) {
		step->sent_bytes = MIN(step->read_bytes, step->stage->written_bytes);
		err = carry_publish(step);
	}
	stage_close(step->stage);
	ranges_free(&step->differences);
	instant_release(step->from.pool, step->from.volume);
	sync->read_bytes = own.read_bytes;
	sync->pace = own.pace;
	return pool_undo(sync->receiver, err ? err : pool_commit(sync->receiver));
}

static int carry_one(struct sync *sync, struct sync_job *job, size_t index)
{
	struct volume *snapshot = job->snapshots.items[index];
	struct volume *copy = carry_find_copy(&job->to, snapshot);
	struct sync_job step = *job;

	if (copy) {
		const int err = carry_name(&job->to, copy, snapshot);

		snapshot->has_arrived = !err;
		return err;
	}
	/* A write does not wait for another try. */
	if (snapshot->is_unsendable && !job->refills)
		return 0;
	step.refills = false;
	const int err = send_snapshot(sync, &step, job->from.volume, index);

	job->from.link = step.from.link;
	/* What it has lost must not keep the volume itself from being mirrored. */
	if (err == ERR_LOST) {
		env_warn(sync->set->env, "snapshot '%s' was not mirrored: %s", snapshot->name,
			 env_error(sync->set->env).message);
		job->left_behind++;
		snapshot->is_unsendable = true;
		return link_find_pair(job->to.pool, job->to.volume, &job->to.link);
	}
	job->to.link = step.to.link;
	job->sent_bytes += step.sent_bytes;
	job->carried_read_bytes += step.read_bytes;
	job->carried += !err;
	job->has_compared |= step.compares;
	job->has_resumed |= step.resumed;
	snapshot->has_arrived = !err;
	return err;
}

static int carry_all(struct sync *sync, struct sync_job *job)
{
	int err = 0;

	for (size_t i = 0; !err && i < job->snapshots.count; i++)
		if (job->snapshots.items[i]->exists && !job->snapshots.items[i]->was_sent)
			err = carry_one(sync, job, i);
	return err;
}

static int prepare_clones(struct sync *sync, const struct sync_job *job)
{
	const struct range all = { 0,
				   MAX(job->from.volume->size_bytes, job->to.volume->size_bytes) };
	const int err = carry_prepare_move(sync->set, job);

	return err ? err : clone_before_write(sync->set, receiver_of(job), job->stage, all);
}

static int receive(struct sync *sync, uint64_t token)
{
	struct sync_job *end = sync->jobs + sync->count;
	bool has_new_key = false;
	int err = 0;

	for (struct sync_job *job = sync->jobs; !err && job < end; job++)
		err = copy_check_write(sync->set, receiver_of(job), true);
	if (!err)
		err = check_ends(sync);
	for (struct sync_job *job = sync->jobs; !err && job < end; job++)
		err = carry_all(sync, job);
	for (struct sync_job *job = sync->jobs; !err && job < end; job++)
		if (!(err = carry_plan(job, job->from.volume, job->snapshots.count)))
			err = send_job(sync, job);
	if (!err)
		err = check_ends(sync);
	for (struct sync_job *job = sync->jobs; !err && job < end; job++)
		err = prepare_clones(sync, job);
	for (struct sync_job *job = sync->jobs; !err && job < end; job++)
		err = publish(job, token, &has_new_key);
	for (struct sync_job *job = sync->jobs; job < end; job++) {
		stage_close(job->stage);
		job->stage = NULL;
	}
	env_progress_end(sync->set->env);
	if (!err && !(err = pool_commit(sync->receiver)) && has_new_key)
		err = keys_wipe_or_warn(sync->receiver);
	return pool_undo(sync->receiver, err);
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
			err = carry_record(job);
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
		if (!err)
			err = carry_list(&jobs[i], &jobs[i].snapshots);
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
		free(jobs[i].snapshots.items);
		ranges_free(&jobs[i].differences);
	}
	for (size_t i = 0; !err && i < count; i++) {
		report->sent_bytes += jobs[i].sent_bytes;
		report->read_bytes += jobs[i].read_bytes + jobs[i].carried_read_bytes;
		report->snapshots += jobs[i].carried;
		report->lost_snapshots += jobs[i].left_behind;
		report->compared += jobs[i].compares || jobs[i].has_compared;
		report->resumed += jobs[i].resumed || jobs[i].has_resumed;
		report->synced++;
	}
	return err;
}
