#include "clone/clone.h"

#include <inttypes.h>

#include "base/guard.h"
#include "clone/pull.h"
#include "clone/push.h"
#include "peer/failures.h"
#include "peer/restrictions.h"
#include "peer/salvage.h"
#include "peer/target.h"
#include "volume/snapshot.h"

static int join_clone(struct end *source, struct end *target)
{
	source->link.state = target->link.state = CLONE_COPYING;
	source->link.size_bytes = target->link.size_bytes = source->volume->size_bytes;
	const int err = ends_join(source, target);

	if (err)
		return err;
	store_note(source->pool->store, EVENT_COPY, "clone %016" PRIx64 " to pool %s begun: %s",
		   source->link.id, pool_name(target->pool), source->volume->name);
	store_note(target->pool->store, EVENT_COPY, "clone %016" PRIx64 " from pool %s begun: %s",
		   source->link.id, pool_name(source->pool), target->volume->name);
	return 0;
}

static int begin_push(struct pool_set *set, struct pool_volume from, struct pool *to,
		      const char *name, uint64_t *id)
{
	struct end source = { from.pool, from.volume, { .role = ROLE_PUSH_SOURCE } };
	struct end target = { to, NULL, { .role = ROLE_PUSH_TARGET } };
	int err = copy_check_source(from.pool, from.volume);

	if (!err)
		err = target_create(set, &source, &target, name);
	if (!err)
		err = join_clone(&source, &target);
	*id = source.link.id;
	return err;
}

int clone_push(struct pool_set *set, const struct pool_volume *sources, size_t count,
	       const char *directory, const char *name, uint64_t *ids)
{
	struct pool *target = NULL;
	int err = 0;

	for (size_t i = 0; !err && i < count; i++)
		if (is_first_of_its_pool(sources, i))
			err = peer_introduce(set, sources[i].pool, directory, &target);
	if (err || !target)
		return err;
	for (size_t i = 0; !err && i < count; i++)
		err = begin_push(set, sources[i], target, name, &ids[i]);
	err = pool_undo(target, err ? err : pool_commit(target));
	for (size_t i = 0; i < count; i++)
		if (is_first_of_its_pool(sources, i))
			err = pool_undo(sources[i].pool, err ? err : pool_commit(sources[i].pool));
	return err;
}

static int begin_pull(struct pool_set *set, struct end *source, struct end *target,
		      const char *name)
{
	int err = copy_check_source(source->pool, source->volume);

	if (!err)
		err = target_create(set, source, target, name);
	if (err)
		return err;
	target->volume->inherited_tag = STRIPE_UNFETCHED;
	target->volume->inherited_stripes = volume_stripes(target->volume);
	/* No volume has such a change, so nothing takes the snapshot's volume for the source. */
	target->link.commit =
		volume_is_snapshot(source->volume) ? UINT64_MAX : source->volume->changed_commit;
	err = volume_save(target->pool, target->volume);
	return err ? err : join_clone(source, target);
}

int clone_pull(struct pool_set *set, struct pool *pool, const char *directory, const char *source,
	       const char *name, struct end *pulled)
{
	struct end held = { .link.role = ROLE_PULL_SOURCE };
	int err = peer_introduce(set, pool, directory, &held.pool);

	*pulled = (struct end){ .pool = pool, .link.role = ROLE_PULL_TARGET };
	if (!err)
		err = snapshot_find_any(held.pool, source, &held.volume);
	if (err)
		return err;
	err = begin_pull(set, &held, pulled, name);
	/* The source is held before anything depends on it. */
	err = pool_undo(held.pool, err ? err : store_commit_essential(held.pool->store));
	return pool_undo(pool, err ? err : pool_commit(pool));
}

void clone_tell_far_end(struct pool_set *set, const struct end *near, bool warn)
{
	const struct error error = env_error(set->env);
	struct end far;
	int err = end_open_far(set, near, OPEN_WRITE, &far);

	/* Only the admin of its own pool may give up what a pull has not fetched. */
	if (!err && far.link.state == CLONE_COPYING && far.link.role != ROLE_PULL_TARGET)
		err = end_clone(&far,
				near->link.state == CLONE_COMPLETE ? CLONE_COMPLETE : CLONE_FAILED);
	if (err && warn)
		env_warn(set->env, "the other end of clone %016" PRIx64 " was not told: %s",
			 near->link.id, env_error(set->env).message);
	env_restore_error(set->env, &error);
}

/* The source of a push and the target of a pull have the progress, and do the work. */
static int run_at(struct pool_set *set, struct end *end, struct clone_report *report)
{
	const bool salvages = report->salvaged != NULL;

	return end->link.role == ROLE_PUSH_SOURCE
		       ? push_run(set, end, salvages, &report->sent_bytes)
		       : pull_run(set, end, salvages, &report->sent_bytes);
}

static int run_from_far_end(struct pool_set *set, struct end *near, struct clone_report *report)
{
	struct end far;
	int err = end_open_far(set, near, OPEN_WRITE, &far);

	if (!err && far.link.state == CLONE_COPYING)
		err = run_at(set, &far, report);
	if (!err)
		err = end_reload(near);
	if (!err && near->link.state == CLONE_COPYING)
		err = end_clone(near, far.link.state == CLONE_COMPLETE &&
						      near->link.role == ROLE_PULL_SOURCE
					      ? CLONE_COMPLETE
					      : CLONE_FAILED);
	if (!err && link_is_failed_target(&near->link))
		return fail_hint(set->env, ERR_REFUSED, "Delete the volume, and push again.",
				 "it was given up in pool %s", pool_name(far.pool));
	return err;
}

static int preview(struct pool_set *set, const struct end *near, struct clone_report *report)
{
	const struct link *link = &near->link;
	struct end far;
	const int err = link->role == ROLE_PULL_TARGET ? pull_open_source(set, near, &far)
						       : end_reach(set, near, OPEN_READ, &far);

	if (err)
		return err;
	if (far.link.state == CLONE_FAILED && link->role != ROLE_PULL_TARGET)
		return fail_hint(set->env, ERR_REFUSED, "`mraid clone stop` ends it here too.",
				 "it was given up in pool %s", pool_name(far.pool));
	report->sent_bytes += link->size_bytes - MIN(link->track.copied_bytes, link->size_bytes);
	report->completed++;
	return 0;
}

static int copy_rest(struct pool_set *set, struct end *end, struct clone_report *report)
{
	if (report->dry_run)
		return preview(set, end, report);
	if (end->link.role == ROLE_PUSH_SOURCE || end->link.role == ROLE_PULL_TARGET)
		return run_at(set, end, report);
	return run_from_far_end(set, end, report);
}

/* Also what an earlier run marked, which was interrupted. */
static int report_marks(struct pool_set *set, const struct end *end, struct clone_report *report)
{
	const bool is_target =
		end->link.role == ROLE_PUSH_TARGET || end->link.role == ROLE_PULL_TARGET;
	struct end target = *end;
	const int err = is_target ? 0 : end_open_far(set, end, OPEN_READ, &target);

	return err || !target.volume ? err : salvage_report(&target, end->volume, report->salvaged);
}

static int run_one(struct pool_set *set, struct end *end, struct clone_report *report)
{
	int err = copy_rest(set, end, report);

	while (err == ERR_TRY_AGAIN && pool_set_give_way(set)) {
		err = end_reload(end);
		if (!err && end->link.state == CLONE_COPYING)
			err = copy_rest(set, end, report);
	}
	env_progress_end(set->env);
	if (!err && end->link.state == CLONE_COMPLETE)
		err = report_marks(set, end, report);
	report->completed += !err && end->link.state == CLONE_COMPLETE;
	report->unfinished += err != 0;
	if (err)
		env_error_context(set->env, "cannot finish clone %016" PRIx64 " of '%s'",
				  end->link.id, end->volume->name);
	return err;
}

/* The other pool has nothing left to run if the pull has ended there, so the hold ends here. */
static int leave_to_far_end(struct pool_set *set, struct end *near, struct clone_report *report)
{
	const enum link_state state = near->link.role == ROLE_PULL_SOURCE
					      ? end_ask_pull_target(set, near)
					      : CLONE_COPYING;

	report->elsewhere += state == CLONE_COPYING;
	return state == CLONE_COPYING || report->dry_run ? 0 : end_clone(near, state);
}

static int run_volume(struct pool_set *set, struct pool_volume chosen, bool is_named,
		      struct clone_report *report, struct failures *failures)
{
	int err = 0;

	for_each_link_of(link, chosen.pool, chosen.volume, err) {
		const bool is_ours = link.role == ROLE_PUSH_SOURCE || link.role == ROLE_PULL_TARGET;
		struct end end;

		if ((err = end_of_link(chosen, &link, &end)))
			break;
		if (link.state == CLONE_COPYING && (is_ours || is_named))
			failures_add(set->env, failures, run_one(set, &end, report));
		else if (link.state == CLONE_COPYING)
			err = leave_to_far_end(set, &end, report);
		else if (link.state == CLONE_FAILED && link.role == ROLE_PUSH_SOURCE &&
			 !report->dry_run)
			clone_tell_far_end(set, &end, false);
		if (failures->first.code == ERR_INTERRUPTED)
			err = ERR_INTERRUPTED;
		/* Another job may have deleted it meanwhile. */
		if (!chosen.volume->exists)
			break;
	}
	return err;
}

int clone_run(struct pool_set *set, struct pool *pool, struct volume *volume,
	      struct clone_report *report)
{
	struct failures failures = { 0 };
	struct pool_volume chosen = { pool, volume };
	int err = volume ? run_volume(set, chosen, true, report, &failures) : 0;

	while (!volume && !err && !(err = volume_next(pool, &chosen.volume)) && chosen.volume)
		err = run_volume(set, chosen, false, report, &failures);
	return err && err != ERR_INTERRUPTED ? err : failures_end(set->env, &failures);
}

static bool is_chosen(const struct link *link, const struct clone_stop *stop)
{
	return !link_is_pair(link) && (!stop->id || stop->id == link->id);
}

static int check_stop(struct pool *pool, struct volume *volume, struct clone_stop *stop)
{
	uint64_t clones = 0;
	int err = 0;

	stop->stopped = stop->forgotten = 0;
	for_each_link_of(link, pool, volume, err) {
		if (!is_chosen(&link, stop))
			continue;
		if (link_is_pulling(&link))
			err = fail_guard(pool->env, GUARD_BROKEN_COPY, ERR_REFUSED,
					 "`mraid clone run` finishes it. To lose what has not been "
					 "pulled, repeat with --allow broken-copy.",
					 "%s '%s' is part of a pull that has not ended",
					 volume_noun(volume), volume->name);
		if (err)
			return err;
		clones++;
		stop->stopped += link.state == CLONE_COPYING;
		stop->forgotten += link_is_history(&link);
	}
	if (stop->stopped > 0)
		stop->forgotten = 0;
	if (!err && clones == 0)
		return fail_hint(pool->env, ERR_NOT_FOUND, "`mraid clone list` shows the clones.",
				 "%s '%s' has no %s", volume_noun(volume), volume->name,
				 stop->id ? "such clone" : "clones");
	return err;
}

int clone_stop(struct pool_set *set, struct pool *pool, struct volume *volume,
	       struct clone_stop *stop)
{
	int err = check_stop(pool, volume, stop);

	if (stop->dry_run)
		return err;
	for_each_link_of(link, pool, volume, err) {
		struct end end;

		if ((err = end_of_link((struct pool_volume){ pool, volume }, &link, &end)))
			break;
		if (is_chosen(&link, stop) && link.state == CLONE_COPYING) {
			err = end_clone(&end, CLONE_FAILED);
			if (!err && pool->store->holds == 0)
				clone_tell_far_end(set, &end, true);
		} else if (is_chosen(&link, stop) && stop->forgotten && link_is_history(&link)) {
			err = end_remove(&end);
		}
	}
	return pool_undo(pool, err || !stop->forgotten ? err : store_commit_essential(pool->store));
}
