#include "clone/before_write.h"

#include <inttypes.h>

#include "clone/push.h"
#include "peer/failures.h"
#include "policy/verdict.h"

/* A change that is on its way, and what its clones make of it. */
struct pending_write {
	struct pool_set *set;
	struct stage *stage;
	struct range asked;
	struct failures refusals;
};

static int find_needed(const struct pending_write *write, const struct end *source,
		       struct ranges *needed)
{
	const struct volume *volume = source->volume;
	struct stage *stage = write->stage;

	if (!stage)
		return write->asked.length_bytes == 0
			       ? 0
			       : push_find_needed(
					 source, write->asked.offset_bytes / volume->stripe_bytes,
					 divide_up(range_end(write->asked), volume->stripe_bytes),
					 needed);
	/* A stage does not list the stripes with an inherited tag that a shrink cuts off. */
	int err = push_find_needed(source, stage->record.fewest_stripes, volume->inherited_stripes,
				   needed);

	for (uint64_t stripe = 0; !err; stripe++) {
		err = stage_next_change(stage, &stripe);
		if (err || stripe == UINT64_MAX)
			break;
		err = push_find_needed(source, stripe, stripe + 1, needed);
	}
	ranges_normalise(needed);
	return err;
}

static int give_way(struct end *source, const struct verdict *verdict, const char *cause)
{
	struct pool *pool = source->pool;

	env_warn(pool->env, "clone %016" PRIx64 " of '%s' has failed, %s policy '%s': %s",
		 source->link.id, source->volume->name,
		 verdict->table_is_full ? "as the counter table has no room for" : "by",
		 verdict->policy, cause);
	store_note(pool->store, EVENT_COPY, "clone %016" PRIx64 " is failed, by policy %s: %s",
		   source->link.id, verdict->policy, source->volume->name);
	return link_end_clone(pool, &source->link, CLONE_FAILED);
}

static int fail_write(const struct end *source, const struct verdict *verdict, const char *cause)
{
	struct env *env = source->pool->env;
	const int err = fail(env, ERR_TRY_AGAIN,
			     "volume '%s' was not changed, as clone %016" PRIx64
			     " needs its old content first: %s",
			     source->volume->name, source->link.id, cause);

	if (verdict->threshold > 0)
		env_hint(env,
			 "That is error %" PRIu32 " of the %" PRIu32
			 " at which policy '%s' gives the clone up. Mend the cause, or repeat.",
			 verdict->count, verdict->threshold, verdict->policy);
	else
		env_hint(env, "Mend the cause and repeat, or give the clone up with `mraid clone "
			      "stop`. `mraid policy add` lets it give way by itself.");
	return err;
}

static int apply_policy(struct pending_write *write, struct end *source)
{
	struct pool *pool = source->pool;
	const struct error cause = env_error(pool->env);
	const struct push_error error = end_describe_write(write->set, source, write->asked);
	struct verdict verdict;
	int err = peer_note(pool, &source->link.peer, PEER_DOWN);

	if (!err)
		err = policy_count_error(pool, &error, &verdict);
	if (err || verdict.copy_gives_way)
		return err ? err : give_way(source, &verdict, cause.message);
	failures_add(pool->env, &write->refusals, fail_write(source, &verdict, cause.message));
	return pool->store->holds > 0 ? pool_set_defer_error(write->set, pool, &error) : 0;
}

static int protect_clone(struct pending_write *write, struct end *source)
{
	struct ranges needed = { 0 };
	enum link_state state = CLONE_COPYING;
	int err = find_needed(write, source, &needed);

	if (!err && needed.count > 0) {
		err = push_ranges(write->set, source, &needed, &state);
		if (err && err != ERR_INTERRUPTED && err != ERR_NO_MEMORY)
			err = apply_policy(write, source);
		else if (!err && state == CLONE_COPYING)
			err = push_record(source, &needed);
		else if (!err)
			err = link_end_clone(source->pool, &source->link, state);
	}
	ranges_free(&needed);
	return err;
}

int clone_before_write(struct pool_set *set, struct pool_volume changed, struct stage *stage,
		       struct range asked)
{
	struct pending_write write = { .set = set, .stage = stage, .asked = asked };
	/* The volume's own write fails first, if it is going to, and so is never counted. */
	int err = stage ? stage_drain(stage) : 0;

	for_each_link(link, changed.pool, changed.volume->id, err) {
		struct end source = { changed.pool, changed.volume, link };

		if (link.role == ROLE_PUSH_SOURCE && link_binds_writes(&link))
			err = protect_clone(&write, &source);
	}
	if (!err && write.refusals.first.code)
		err = store_commit_essential(changed.pool->store);
	return err ? err : failures_end(set->env, &write.refusals);
}
