#include "peer/target.h"

#include <stdlib.h>

#include "policy/policy.h"
#include "volume/encryption.h"
#include "volume/gaps.h"
#include "volume/snapshot.h"
#include "volume/use.h"

int target_check_delete(const struct end *target)
{
	struct snapshots kept;
	const int err = snapshots_list(target->pool, target->volume, KINDS_KEPT, &kept);

	free(kept.items);
	if (err || kept.count == 0)
		return err ? err : use_check_deletable(target->pool, target->volume);
	return fail_hint(target->pool->env, ERR_REFUSED,
			 "Keep what you need with `mraid volume copy`, and delete them.",
			 "volume '%s' in pool %s was never filled, but has %zu snapshot%s",
			 target->volume->name, pool_name(target->pool), kept.count,
			 plural(kept.count));
}

int target_delete(struct pool_set *set, struct end *target)
{
	int err = target_check_delete(target);

	if (!err)
		err = end_remove(target);
	if (!err && set->before_delete)
		err = set->before_delete(target->pool, target->volume);
	if (!err)
		err = policies_follow_volume(target->pool, target->volume->name, NULL);
	return err ? err : volume_delete(target->pool, target->volume);
}

/*
 * A crash between the two commits that start a clone or pair leaves an empty volume in the target
 * that the source knows nothing of. It must not stand in the way of a second try.
 */
static int reclaim_name(struct pool_set *set, struct pool_volume source, struct pool *target,
			const char *name)
{
	struct volume *volume;
	struct link theirs = { 0 };
	struct link ours;
	int err = volume_lookup(target, name, &volume);

	if (!err && volume)
		err = link_next(target, volume->id, &theirs);
	if (err || !(link_is_copying(&theirs, ROLE_PUSH_TARGET) || theirs.state == PAIR_NEW) ||
	    theirs.role == ROLE_R1 || theirs.remote_family != source.volume->family ||
	    !uuid_equal(&theirs.peer, pool_uuid(source.pool)) || volume->used_stripes > 0)
		return err;
	err = link_find(source.pool, source.volume->id, theirs.id, &ours);
	if (err || ours.role != ROLE_NONE)
		return err;
	return target_delete(set, &(struct end){ target, volume, theirs });
}

static int copy_gaps(const struct end *source, const struct end *target)
{
	struct ranges gaps;
	int err = gaps_load(source->pool->store, source->volume->gaps, &gaps);

	if (!err && gaps.count > 0 &&
	    !(err = gaps_store(target->pool->store, &gaps, &target->volume->gaps)))
		err = volume_save(target->pool, target->volume);
	ranges_free(&gaps);
	return err;
}

int target_create(struct pool_set *set, const struct end *source, struct end *target,
		  const char *name)
{
	const uint64_t size_bytes = source->volume->size_bytes;
	struct volume_format format;
	struct pool_volume home = { source->pool, NULL };
	int err = link_find_home(source->pool, source->volume, &home.volume);

	if (err || (err = volume_format_for_travel(source->pool, source->volume, &format)) ||
	    (err = format_on_arrival(target->pool->store, format, &format)))
		return err;
	name = name ? name : home.volume->name;
	err = reclaim_name(set, home, target->pool, name);
	if (!err)
		err = volume_create_as(target->pool, name, size_bytes, LSS_ANY, format,
				       &target->volume);
	if (err == ERR_EXISTS)
		env_hint(target->pool->env, "Give the copy another name, with --as.");
	return err ? err : copy_gaps(source, target);
}
