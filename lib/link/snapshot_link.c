#include "link/snapshot_link.h"

#include "volume/snapshot.h"

static int find_owner(struct pool *pool, const struct volume *snapshot, struct volume **owner)
{
	const int err = volume_lookup_family(pool, snapshot->owner, owner);

	if (err || *owner)
		return err;
	return never_zero(
		fail_corrupt(pool->env, "snapshot '%s' belongs to no volume", snapshot->name));
}

int link_find_home(struct pool *pool, struct volume *volume, struct volume **home)
{
	*home = volume;
	return volume_is_snapshot(volume) ? find_owner(pool, volume, home) : 0;
}

int link_follow(struct pool *pool, const struct link *link, struct volume **volume)
{
	struct volume *snapshot = NULL;
	const int err =
		link->snapshot ? snapshot_lookup_family(pool, link->snapshot, &snapshot) : 0;

	if (snapshot)
		*volume = snapshot;
	return err;
}

int link_next_of(struct pool *pool, struct volume *volume, struct link *link)
{
	struct volume *home;
	int err = link_find_home(pool, volume, &home);

	while (!err && !(err = link_next(pool, home->id, link)) && link->role != ROLE_NONE)
		if (home == volume || link->snapshot == volume->family)
			break;
	return err;
}

bool link_is_cloning(struct pool *pool, const struct volume *snapshot)
{
	const struct error error = env_error(pool->env);
	struct volume *owner;
	bool is_cloning = false;
	int err = find_owner(pool, snapshot, &owner);

	for_each_link(link, pool, owner->id, err)
		is_cloning |= link.snapshot == snapshot->family && link.state == CLONE_COPYING;
	env_restore_error(pool->env, &error);
	return is_cloning || (err && err != ERR_LOST && err != ERR_CORRUPT);
}
