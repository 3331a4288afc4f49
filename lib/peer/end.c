#include "peer/end.h"

#include <inttypes.h>

#include "base/step.h"
#include "policy/policy.h"
#include "volume/node.h"

int end_of_link(struct pool_volume chosen, const struct link *link, struct end *end)
{
	*end = (struct end){ chosen.pool, chosen.volume, *link };
	return link_follow(end->pool, link, &end->volume);
}

int end_reload(struct end *end)
{
	return link_find(end->pool, link_volume_id(&end->link), end->link.id, &end->link);
}

int end_check_snapshot(const struct end *source)
{
	if (!source->link.snapshot ||
	    (source->volume->exists && source->volume->family == source->link.snapshot))
		return 0;
	/* Its entry may only be out of reach. */
	const int err = nodes_require(source->pool);

	if (err)
		return err;
	return fail_hint(source->pool->env, ERR_LOST,
			 "`mraid clone stop --allow broken-copy` gives the clone up.",
			 "pool %s no longer has the snapshot that clone %016" PRIx64 " copies",
			 pool_name(source->pool), source->link.id);
}

int end_open_far(struct pool_set *set, const struct end *near, enum open_mode mode, struct end *far)
{
	*far = (struct end){ 0 };
	int err = peer_open(set, near->pool, &near->link.peer, mode, &far->pool);

	if (!err)
		err = volume_lookup_family(far->pool, near->link.remote_family, &far->volume);
	if (!err && far->volume)
		err = link_find(far->pool, far->volume->id, near->link.id, &far->link);
	return err ? err : link_follow(far->pool, &far->link, &far->volume);
}

int end_reach(struct pool_set *set, const struct end *near, enum open_mode mode, struct end *far)
{
	const int err = end_open_far(set, near, mode, far);

	if (err || far->link.role != ROLE_NONE)
		return err;
	return fail_hint(set->env, ERR_NOT_FOUND,
			 link_is_pair(&near->link) ? "`mraid mirror unpair` ends the pair here too."
						   : "`mraid clone stop` gives the clone up.",
			 "pool %s no longer has the other end of '%s', which was '%s'",
			 pool_name(far->pool), near->volume->name, near->link.remote_name);
}

int ends_pause(struct pool_set *set, struct end *near, struct end *far)
{
	if (pool_set_is_recalled(set))
		return ERR_TRY_AGAIN;
	if (!step_is_over(set->env))
		return 0;
	struct link now;
	int err = step_pause(set->env, 0);

	if (!err)
		err = link_find(near->pool, link_volume_id(&near->link), near->link.id, &now);
	if (!err && now.state != CLONE_COPYING)
		return fail_hint(set->env, ERR_TRY_AGAIN, "See `mraid clone list`.",
				 "it was ended meanwhile, by another command or by a policy");
	if (err)
		return err;
	near->link = now;
	return end_reach(set, near, far->pool->store->options.mode, far);
}

int end_remove(struct end *end)
{
	const int err = link_erase(end->pool, &end->link);

	return err || (end->link.role != ROLE_PUSH_SOURCE && end->link.role != ROLE_R1)
		       ? err
		       : policies_forget_clone(end->pool, end->link.id);
}

struct push_error end_describe_write(const struct pool_set *set, const struct end *end,
				     struct range asked)
{
	struct push_error error = { .volume_id = end->volume->id,
				    .clone = end->link.id,
				    .is_pair = link_is_pair(&end->link),
				    .asked = asked };

	copy_text(error.volume, sizeof(error.volume), end->volume->name);
	copy_text(error.host, sizeof(error.host), set->host ? set->host : "");
	copy_text(error.client, sizeof(error.client), set->client ? set->client : "");
	return error;
}

static int add_link(struct end *end, struct volume *home)
{
	struct end evicted = { .pool = end->pool, .volume = home };
	int err = link_find_slot(end->pool, home, &end->link.index, &evicted.link);

	if (!err && evicted.link.role != ROLE_NONE)
		err = end_remove(&evicted);
	end->link.family = home->family;
	end->link.snapshot = home == end->volume ? 0 : end->volume->family;
	return err ? err : link_save(end->pool, &end->link);
}

static int attach(struct end *end, const struct end *other, uint64_t id)
{
	struct volume *home;
	int err = link_find_home(end->pool, end->volume, &home);

	if (!err)
		err = peer_register(end->pool, other->pool);
	end->link.id = id;
	end->link.peer = *pool_uuid(other->pool);
	end->link.remote_family =
		volume_is_snapshot(other->volume) ? other->volume->owner : other->volume->family;
	end->link.created_ms = env_wall_ms(end->pool->env);
	end->link.track.under_way = true;
	copy_text(end->link.remote_name, sizeof(end->link.remote_name), other->volume->name);
	return err ? err : add_link(end, home);
}

int ends_join(struct end *near, struct end *far)
{
	const uint64_t id = random_next(&near->pool->env->random) | 1;
	const int err = attach(near, far, id);

	return err ? err : attach(far, near, id);
}

int end_commit(const struct end *end)
{
	const int err = link_save(end->pool, &end->link);

	return pool_undo(end->pool, err ? err : store_commit_essential(end->pool->store));
}

int end_clone(struct end *end, enum link_state state)
{
	const int err = pool_undo(end->pool, link_end_clone(end->pool, &end->link, state));

	if (err)
		return err;
	store_note(end->pool->store, EVENT_COPY, "clone %016" PRIx64 " is %s: %s", end->link.id,
		   link_state_name(state), end->volume->name);
	return end_commit(end);
}

enum link_state end_ask_pull_target(struct pool_set *set, const struct end *source)
{
	/* Only a claim settles a half-published commit, so only then may the answer be acted on. */
	const enum open_mode mode = source->pool->store->txn.writable ? OPEN_WRITE : OPEN_READ;
	const struct error error = env_error(set->env);
	struct end target;

	if (end_open_far(set, source, mode, &target) == 0)
		return target.link.role == ROLE_NONE ? CLONE_FAILED : target.link.state;
	env_restore_error(set->env, &error);
	return CLONE_COPYING;
}
