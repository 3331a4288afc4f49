#include "mirror/mirror.h"

#include <stdlib.h>

#include "base/guard.h"
#include "directory/id.h"
#include "mirror/carry.h"
#include "mirror/rewind.h"
#include "mirror/sync.h"
#include "peer/failures.h"
#include "peer/range_copy.h"
#include "peer/restrictions.h"
#include "peer/salvage.h"
#include "peer/target.h"

/* Each has a stage open, with its buffers, until the commit. */
#define PAIRS_PER_COMMIT 64U

int mirror_find(struct pool_volume volume, struct end *end)
{
	*end = (struct end){ .pool = volume.pool, .volume = volume.volume };
	const int err = link_find_pair(end->pool, end->volume, &end->link);

	if (err || end->link.role != ROLE_NONE)
		return err;
	return fail_hint(end->pool->env, ERR_NOT_FOUND, "`mraid mirror pair` makes one.",
			 "volume '%s' is in no mirror pair", end->volume->name);
}

int mirror_open(struct pool_set *set, struct pool_volume volume, enum open_mode mode,
		struct end *r1, struct end *r2)
{
	struct end near;
	struct end far = { 0 };
	int err = mirror_find(volume, &near);

	if (!err)
		err = end_reach(set, &near, mode, &far);
	*r1 = near.link.role == ROLE_R1 ? near : far;
	*r2 = near.link.role == ROLE_R1 ? far : near;
	return err;
}

int mirror_check_not_in_batch(struct pool *pool)
{
	if (pool->store->holds == 0)
		return store_check_writable(pool->store);
	return fail_hint(pool->env, ERR_REFUSED, "Run it after the batch.",
			 "a mirror cannot be changed within a batch");
}

static int commit_both(struct end *r1, struct end *r2, bool carries_snapshots, int err)
{
	if (!err && carries_snapshots && !(err = carry_switch(r2, true)))
		err = carry_switch(r1, true);
	err = pool_undo(r2->pool, err ? err : pool_commit(r2->pool));
	return pool_undo(r1->pool, err ? err : pool_commit(r1->pool));
}

/* A pair that is asked for again, with snapshots, keeps what it has sent. */
static int pair_again(struct pool_set *set, struct end *r1, struct pairing *pairing)
{
	struct uuid named;
	struct end r2;

	if (!pairing->carries_snapshots || r1->link.role != ROLE_R1 ||
	    r1->volume->mirrors_snapshots || !directory_pool_id(pairing->directory, &named) ||
	    !uuid_equal(&named, &r1->link.peer) ||
	    (pairing->name && strcmp(pairing->name, r1->link.remote_name) != 0))
		return fail_hint(set->env, ERR_EXISTS, "`mraid mirror unpair` ends that pair.",
				 "volume '%s' is the %s of a pair already", r1->volume->name,
				 link_role_name(r1->link.role));
	const int err = end_reach(set, r1, OPEN_WRITE, &r2);

	if (err)
		return err;
	pairing->existed = true;
	store_note(r1->pool->store, EVENT_COPY, "pair carries snapshots: %s", r1->volume->name);
	return commit_both(r1, &r2, true, 0);
}

int mirror_pair(struct pool_set *set, struct end *r1, struct pairing *pairing)
{
	const enum pair_mode mode = pairing->mode;
	struct end r2 = { .link = { .role = ROLE_R2, .state = PAIR_NEW, .mode = mode } };
	int err = link_find_pair(r1->pool, r1->volume, &r1->link);

	if (!err && r1->link.role != ROLE_NONE)
		return pair_again(set, r1, pairing);
	if (!err)
		err = copy_check_source(r1->pool, r1->volume);
	if (!err)
		err = peer_introduce(set, r1->pool, pairing->directory, &r2.pool);
	if (err)
		return err;
	r1->link = (struct link){ .role = ROLE_R1, .state = PAIR_NEW, .mode = mode };
	err = target_create(set, r1, &r2, pairing->name);
	if (!err)
		err = ends_join(r1, &r2);
	if (!err) {
		store_note(r1->pool->store, EVENT_COPY, "paired as R1 with pool %s: %s",
			   pool_name(r2.pool), r1->volume->name);
		store_note(r2.pool->store, EVENT_COPY, "paired as R2 with pool %s: %s",
			   pool_name(r1->pool), r2.volume->name);
	}
	return commit_both(r1, &r2, pairing->carries_snapshots, err);
}

/* Records why an R1 is behind: `state`, or that it is suspended. Keeps the error. */
static void note_trouble(struct pool_volume volume, enum link_state state, enum peer_state peer)
{
	const struct error error = env_error(volume.pool->env);
	struct end end;

	if (mirror_find(volume, &end) == 0 && end.link.role == ROLE_R1 &&
	    mirror_check_not_in_batch(end.pool) == 0 && end.link.state != state &&
	    (state != PAIR_SUSPENDED || !link_is_split(&end.link))) {
		end.link.state = state;
		store_note(end.pool->store, EVENT_COPY, "pair is %s: %s", link_state_name(state),
			   end.volume->name);
		if (pool_undo(end.pool, peer_note(end.pool, &end.link.peer, peer)) == 0)
			end_commit(&end);
	}
	env_restore_error(volume.pool->env, &error);
}

static int fail_split(const struct end *r2)
{
	return fail_hint(r2->pool->env, ERR_REFUSED, "`mraid mirror failback` joins them again.",
			 "its R2 in pool %s is %s", pool_name(r2->pool),
			 link_state_name(r2->link.state));
}

static int guard_rewind(const struct end *r1, const struct end *r2,
			const struct sync_report *report)
{
	const int err = sync_tokens_match(r1, r2) ? 0 : rewind_check(r1, r2);

	return report->is_asked_for ? guard_apply(r1->pool->env, GUARD_REWIND, err) : err;
}

int mirror_preview(struct pool_set *set, struct pool_volume volume, struct sync_report *report)
{
	struct end r1;
	struct end r2;
	uint64_t lag_bytes = 0;
	uint64_t carried_bytes = 0;
	int err = mirror_open(set, volume, OPEN_READ, &r1, &r2);

	if (!err)
		err = link_is_split(&r2.link) ? fail_split(&r2) : guard_rewind(&r1, &r2, report);
	if (!err)
		err = mirror_lag(&r1, &lag_bytes);
	if (!err)
		err = carry_measure(&r1, &carried_bytes);
	if (err) {
		report->failed++;
		env_error_context(set->env, "cannot sync '%s'", volume.volume->name);
		return err;
	}
	const bool compares = !sync_tokens_match(&r1, &r2);

	report->sent_bytes += carried_bytes + (compares ? r1.volume->size_bytes : lag_bytes);
	report->compared += compares;
	report->snapshots += carry_backlog(&r1);
	report->synced++;
	return 0;
}

/* The R2 has the last word on whether the pair is split. */
static int plan_sync(struct pool_set *set, struct pool_volume volume,
		     const struct sync_report *report, struct sync_job *job)
{
	int err = mirror_check_not_in_batch(volume.pool);

	*job = (struct sync_job){ .salvages = report->salvaged != NULL,
				  .refills = !report->is_for_a_write };
	if (!err)
		err = mirror_open(set, volume, OPEN_WRITE, &job->from, &job->to);
	job->compares = !sync_tokens_match(&job->from, &job->to);
	if (err) {
		if (err != ERR_INTERRUPTED)
			note_trouble(volume, PAIR_SUSPENDED, PEER_DOWN);
	} else if (sync_is_under_way(&job->from) || sync_is_under_way(&job->to)) {
		err = fail_hint(set->env, ERR_TRY_AGAIN, "`mraid jobs` lists what runs.",
				"another command is syncing it");
	} else if (link_is_split(&job->to.link)) {
		note_trouble(volume, job->to.link.state, PEER_UP);
		err = fail_split(&job->to);
	} else if ((err = guard_rewind(&job->from, &job->to, report))) {
		rewind_remember(&job->from, &job->to);
		note_trouble((struct pool_volume){ job->from.pool, job->from.volume },
			     PAIR_SUSPENDED, PEER_UP);
	} else if (job->compares && job->from.link.track.token && job->to.link.track.token) {
		env_warn(set->env,
			 "the two sides of '%s' do not remember the same sync, as after a crash or "
			 "a restore; the R2 is made equal to the R1",
			 volume.volume->name);
	}
	return err;
}

/* Sets `*is_behind` if a pair in sync mode was written to meanwhile. */
static int sync_once(struct pool_set *set, const struct pool_volume *volumes, size_t count,
		     struct sync_report *report, bool *is_behind)
{
	SCOPED_FREE struct sync_job *jobs = calloc(count + 1, sizeof(*jobs));
	const struct volume *culprit = NULL;
	int err = jobs ? 0 : fail_memory(set->env);

	for (size_t i = 0; !err && i < count; i++) {
		culprit = volumes[i].volume;
		err = plan_sync(set, volumes[i], report, &jobs[i]);
	}
	if (!err) {
		err = sync_jobs_run(set, jobs, count, report);
		const bool has_failed = err && err != ERR_INTERRUPTED &&
					!(err == ERR_TRY_AGAIN && pool_set_is_recalled(set));

		for (size_t i = 0; has_failed && i < count; i++)
			note_trouble(volumes[i], PAIR_SUSPENDED, PEER_UP);
		for (size_t i = 0; !err && i < count; i++)
			*is_behind |= jobs[i].from.link.mode == MODE_SYNC &&
				      mirror_has_changed(&jobs[i].from);
		for (size_t i = 0; !err && !report->is_for_a_write && i < count; i++)
			err = salvage_report(&jobs[i].to, volumes[i].volume, report->salvaged);
		culprit = count == 1 ? culprit : NULL;
	}
	if (err && culprit)
		env_error_context(set->env, "cannot sync '%s'", culprit->name);
	return err;
}

static int sync_at_once(struct pool_set *set, const struct pool_volume *volumes, size_t count,
			struct sync_report *report)
{
	struct env *env = env_here(set->env);
	struct sync_report rest = { .is_for_a_write = true };
	bool is_behind = false;
	int err;

	do
		err = sync_once(set, volumes, count, report, &is_behind);
	while (err == ERR_TRY_AGAIN && pool_set_give_way(set));
	if (err || !is_behind || !env->is_job)
		return err;
	/* With no pause, so that from here on a flush means both sides again. */
	env->is_job = false;
	err = sync_once(set, volumes, count, &rest, &is_behind);
	env->is_job = true;
	report->sent_bytes += rest.sent_bytes;
	report->read_bytes += rest.read_bytes;
	report->snapshots += rest.snapshots;
	return err;
}

/* One bad pair must not keep the others from being mirrored, unless they belong together. */
static void sync_to_one_pool(struct pool_set *set, const struct pool_volume *volumes, size_t count,
			     bool together, struct sync_report *report, struct failures *failures)
{
	int err = sync_at_once(set, volumes, count, report);
	const bool retries = err && err != ERR_INTERRUPTED && !together && count > 1;
	struct end end;

	if (retries && mirror_find(volumes[0], &end) == 0 &&
	    pool_set_find(set, &end.link.peer, OPEN_WRITE)) {
		for (size_t i = 0; i < count && failures->first.code != ERR_INTERRUPTED; i++) {
			err = sync_at_once(set, &volumes[i], 1, report);
			report->failed += err != 0;
			failures_add(set->env, failures, err);
		}
		return;
	}
	for (size_t i = 0; retries && i < count; i++)
		note_trouble(volumes[i], PAIR_SUSPENDED, PEER_DOWN);
	report->failed += err ? count : 0;
	failures_add(set->env, failures, err);
}

struct addressed {
	struct pool_volume volume;
	struct uuid r2_pool;
	uint64_t pair;
	size_t position;
};

static int compare_addressed(const void *left, const void *right)
{
	const struct addressed *a = left;
	const struct addressed *b = right;
	const int order = memcmp(&a->r2_pool, &b->r2_pool, sizeof(a->r2_pool));

	return order ? order : compare_u64(a->position, b->position);
}

static int address(struct pool_volume volume, size_t position, struct addressed *addressed)
{
	struct end end;
	const int err = mirror_find(volume, &end);

	*addressed = (struct addressed){
		.volume = volume,
		.r2_pool = end.link.role == ROLE_R2 ? *pool_uuid(end.pool) : end.link.peer,
		.pair = end.link.id,
		.position = position,
	};
	return err;
}

/* Takes those from `*next` on that share an R2 pool, and a pair that is named twice only once. */
static size_t take_one_pool(const struct addressed *sorted, size_t count, size_t most, size_t *next,
			    struct pool_volume *taken)
{
	const size_t first = *next;
	size_t taken_count = 0;

	for (; *next < count && taken_count < most &&
	       uuid_equal(&sorted[*next].r2_pool, &sorted[first].r2_pool);
	     (*next)++) {
		size_t earlier = first;

		while (sorted[earlier].pair != sorted[*next].pair)
			earlier++;
		if (earlier == *next)
			taken[taken_count++] = sorted[*next].volume;
	}
	return taken_count;
}

int mirror_sync(struct pool_set *set, const struct pool_volume *volumes, size_t count,
		bool together, struct sync_report *report)
{
	SCOPED_FREE struct addressed *sorted = calloc(count + 1, sizeof(*sorted));
	SCOPED_FREE struct pool_volume *taken = calloc(count + 1, sizeof(*taken));
	struct failures failures = { 0 };
	int err = sorted && taken ? 0 : fail_memory(set->env);

	for (size_t i = 0; !err && i < count; i++)
		err = address(volumes[i], i, &sorted[i]);
	if (err)
		return err;
	qsort(sorted, count, sizeof(*sorted), compare_addressed);
	for (size_t next = 0; next < count && failures.first.code != ERR_INTERRUPTED;) {
		const size_t taken_count = take_one_pool(
			sorted, count, together ? count : PAIRS_PER_COMMIT, &next, taken);

		sync_to_one_pool(set, taken, taken_count, together, report, &failures);
	}
	return failures_end(set->env, &failures);
}

static int find_r2(struct pool_set *set, struct pool_volume volume, enum link_state state,
		   struct end *r2)
{
	struct end r1;
	int err = mirror_check_not_in_batch(volume.pool);

	if (!err)
		err = mirror_find(volume, r2);
	if (!err && r2->link.role == ROLE_R1 && state == PAIR_FAILED_OVER)
		return fail_hint(set->env, ERR_REFUSED,
				 "Run this in the R2's pool, or use `mraid mirror split`.",
				 "volume '%s' is an R1, and only an R2 can be failed over",
				 volume.volume->name);
	if (!err && r2->link.role == ROLE_R1)
		err = mirror_open(set, volume, OPEN_WRITE, &r1, r2);
	return err ? err : copy_check_read(r2->pool, r2->volume);
}

static int set_split(struct end *end, enum link_state state)
{
	const int err = link_drop_stage(end->pool, &end->link);

	if (end->link.state != state)
		store_note(end->pool->store, EVENT_COPY, "pair is %s: %s", link_state_name(state),
			   end->volume->name);
	end->link.state = state;
	return err ? err : link_save(end->pool, &end->link);
}

/* An R1 that is not told finds out at its next sync. */
static void tell_r1(struct pool_set *set, const struct end *r2)
{
	struct end r1;
	int err = end_reach(set, r2, OPEN_WRITE, &r1);

	if (!err)
		err = pool_undo(r1.pool, set_split(&r1, r2->link.state));
	if (!err)
		err = end_commit(&r1);
	if (err)
		env_warn(set->env, "the R1 of '%s' was not told: %s", r2->volume->name,
			 env_error(set->env).message);
}

int mirror_split(struct pool_set *set, const struct pool_volume *volumes, size_t count,
		 enum link_state state)
{
	SCOPED_FREE struct end *r2s = calloc(count + 1, sizeof(*r2s));
	int err = r2s ? 0 : fail_memory(set->env);

	for (size_t i = 0; !err && i < count; i++)
		err = find_r2(set, volumes[i], state, &r2s[i]);
	if (err)
		return err;
	for (size_t i = 0; !err && i < count; i++)
		err = set_split(&r2s[i], state);
	for (size_t i = 0; i < count; i++)
		if (i == 0 || r2s[i].pool != r2s[i - 1].pool)
			err = pool_undo(r2s[i].pool,
					err ? err : store_commit_essential(r2s[i].pool->store));
	for (size_t i = 0; !err && state == PAIR_SPLIT && i < count; i++)
		tell_r1(set, &r2s[i]);
	return err;
}

bool mirror_has_changed(const struct end *end)
{
	return end->volume->changed_commit > end->link.commit;
}

bool mirror_is_behind(const struct end *end)
{
	return mirror_has_changed(end) || carry_backlog(end) > 0;
}

/* An R2 that was never synced holds nothing, and must not pass for a copy. */
static int drop_end(struct pool_set *set, struct end *end, struct unpairing *unpairing)
{
	const bool is_empty = end->link.role == ROLE_R2 && end->link.state == PAIR_NEW;

	unpairing->deletes_r2 |= is_empty;
	if (unpairing->dry_run)
		return is_empty ? target_check_delete(end) : 0;
	int err = carry_switch(end, false);

	if (!err)
		err = is_empty ? target_delete(set, end) : end_remove(end);
	store_note(end->pool->store, EVENT_COPY, "unpaired: %s", end->volume->name);
	return pool_undo(end->pool, err ? err : store_commit_essential(end->pool->store));
}

int mirror_unpair(struct pool_set *set, struct pool_volume volume, struct unpairing *unpairing)
{
	struct end near;
	struct end far;
	int err = unpairing->dry_run ? 0 : mirror_check_not_in_batch(volume.pool);

	if (!err)
		err = mirror_find(volume, &near);
	if (err)
		return err;
	err = end_open_far(set, &near, unpairing->dry_run ? OPEN_READ : OPEN_WRITE, &far);
	if (!err && far.link.role != ROLE_NONE)
		err = drop_end(set, &far, unpairing);
	if (err && (!guard_is_waived(set->env, GUARD_BROKEN_COPY) || err == ERR_INTERRUPTED)) {
		env_hint(set->env,
			 "To end the pair on this side alone, repeat with --allow broken-copy.");
		return err;
	}
	if (err) {
		unpairing->deletes_r2 = false;
		env_warn(set->env, "waived the guard 'broken-copy': the other end %s paired: %s",
			 unpairing->dry_run ? "would stay" : "is still",
			 env_error(set->env).message);
	}
	return drop_end(set, &near, unpairing);
}

int mirror_lag(const struct end *end, uint64_t *lag_bytes)
{
	const struct volume *volume = end->volume;
	const uint64_t stripes = volume_stripes(volume);
	struct map_entry entry;

	*lag_bytes = 0;
	for (uint64_t stripe = 0;; stripe++) {
		const int err = volume_next_change(end->pool, volume, end->link.commit, &stripe,
						   stripes, &entry);

		if (err || stripe >= stripes)
			return err;
		*lag_bytes +=
			stripes_range(volume, stripe, stripe + 1, volume->size_bytes).length_bytes;
	}
}

const char *mirror_state_name(const struct end *end)
{
	if (end->link.state != PAIR_MIRRORING)
		return link_state_name(end->link.state);
	if (end->link.track.token == 0)
		return "unverified";
	return mirror_is_behind(end) || end->link.track.stage ? "behind" : "synced";
}
