#include "peer/restrictions.h"

#include "base/guard.h"
#include "peer/end.h"

/* Fails with "volume 'V' is <what> pool P", or the same of a snapshot. */
static int refuse(struct pool *pool, const struct volume *volume, const struct link *link,
		  const char *what, const char *hint)
{
	struct peer peer;
	const int err = peer_find(pool, &link->peer, &peer);

	return err ? err
		   : fail_hint(pool->env, ERR_REFUSED, hint, "%s '%s' is %s pool %s",
			       volume_noun(volume), volume->name, what, peer.name);
}

static int check_whole(struct pool *pool, const struct volume *volume, const struct link *link)
{
	if (link_is_copying(link, ROLE_PUSH_TARGET))
		return refuse(pool, volume, link, "an unfinished clone from",
			      "`mraid clone run` in that pool finishes it.");
	if (link_is_failed_target(link))
		return refuse(pool, volume, link, "a failed clone from",
			      "It is incomplete for good: delete it, and push again.");
	if (link->role == ROLE_R2 && link->state == PAIR_NEW)
		return refuse(pool, volume, link, "a mirror that has never been synced from",
			      "`mraid mirror sync` in that pool fills it.");
	return 0;
}

int copy_check_read(struct pool *pool, const struct volume *volume)
{
	int err = 0;

	for_each_link(link, pool, volume->id, err)
		err = check_whole(pool, volume, &link);
	return err;
}

int copy_check_source(struct pool *pool, const struct volume *volume)
{
	int err = copy_check_read(pool, volume);

	for_each_link(link, pool, volume->id, err)
		if (link_is_copying(&link, ROLE_PULL_TARGET))
			err = refuse(pool, volume, &link, "still being pulled from",
				     "`mraid clone run` finishes that.");
	return err;
}

/* The pull may have ended while this pool was out of reach. */
static int check_hold(struct pool_set *set, struct end *source)
{
	const enum link_state state = source->pool->store->txn.writable
					      ? end_ask_pull_target(set, source)
					      : CLONE_COPYING;

	if (state != CLONE_COPYING)
		return link_end_clone(source->pool, &source->link, state);
	return refuse(source->pool, source->volume, &source->link, "held unchanged for a pull by",
		      "`mraid clone run` in that pool finishes the pull.");
}

int copy_check_write(struct pool_set *set, struct pool_volume changed, bool is_sync)
{
	bool is_mirror = false;
	int err = 0;

	for_each_link(link, changed.pool, changed.volume->id, err) {
		struct end end = { changed.pool, changed.volume, link };

		is_mirror |= is_sync && link.role == ROLE_R2;
		if (link.role == ROLE_PULL_SOURCE && link_binds_writes(&link))
			err = check_hold(set, &end);
		else if (link.role != ROLE_R2)
			err = check_whole(end.pool, end.volume, &link);
		else if (!is_sync && !link_is_split(&link))
			err = refuse(
				end.pool, end.volume, &link,
				"the read-only mirror (R2) of a volume in",
				"`mraid mirror split` or `mirror failover` makes it writable.");
	}
	return err || is_mirror || !set->check_write
		       ? err
		       : set->check_write(changed.pool, changed.volume);
}

int copy_check_delete(struct pool_set *set, struct pool_volume deleted)
{
	struct pool *pool = deleted.pool;
	int err = 0;

	for_each_link_of(link, pool, deleted.volume, err) {
		struct volume *volume = deleted.volume;

		if ((err = link_follow(pool, &link, &volume)))
			break;
		if (link_is_pair(&link))
			err = refuse(pool, volume, &link, "paired with a volume in",
				     "End that with `mraid mirror unpair`, or repeat with --allow "
				     "broken-copy.");
		else if (link_is_copying(&link, ROLE_PULL_SOURCE) &&
			 end_ask_pull_target(set, &(struct end){ pool, volume, link }) ==
				 CLONE_COPYING)
			err = refuse(pool, volume, &link, "still being pulled by",
				     "`mraid clone run` in that pool finishes the pull. To lose "
				     "what has not been pulled, repeat with --allow broken-copy.");
		else if (link_is_copying(&link, ROLE_PUSH_SOURCE))
			err = refuse(pool, volume, &link, "the source of an unfinished clone in",
				     "Finish it with `mraid clone run`. To lose the clone too, "
				     "repeat with --allow broken-copy.");
	}
	return guard_apply(pool->env, GUARD_BROKEN_COPY, err);
}
