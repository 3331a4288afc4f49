#include "copy/state.h"

#include "copy/lost_rows.h"
#include "link/link.h"
#include "volume/scar.h"

const char *volume_state_name(enum volume_state state)
{
	static const char *const names[] = {
#define X(state, name) name,
		VOLUME_STATES(X)
#undef X
	};

	return names[state];
}

int damaged_volumes_find(struct pool *pool, struct damaged_volumes *damaged)
{
	struct lost_row lost = { 0 };
	int err;

	*damaged = (struct damaged_volumes){ 0 };
	while (!(err = lost_row_next(pool, &lost)) && lost.volume)
		bitmap_set(damaged->bits, lost.volume->id);
	return err == ERR_CORRUPT ? 0 : err;
}

/* A pull that was given up leaves these, and no scar. */
static int inherits_a_loss(struct pool *pool, const struct volume *volume, bool *inherits)
{
	const uint64_t end = volume->inherited_tag == STRIPE_LOST
				     ? MIN(volume->inherited_stripes, volume_stripes(volume))
				     : 0;
	int err = 0;

	*inherits = false;
	for (uint64_t stripe = 0; !err && !*inherits && stripe < end; stripe++) {
		struct map_entry entry;

		err = volume_get_stripe(pool, volume, stripe, &entry);
		*inherits = !err && entry.tag == STRIPE_LOST;
	}
	return err;
}

static int has_lost_stripes(struct pool *pool, const struct volume *volume, bool *has)
{
	struct losses losses = { 0 };
	int err = inherits_a_loss(pool, volume, has);

	if (!err && !*has)
		err = scars_list(pool, volume, &losses);
	*has |= losses.count > 0;
	losses_free(&losses);
	return err;
}

static enum volume_state state_by_link(const struct link *link, bool has_lost)
{
	if (link_is_failed_target(link) ||
	    (link->role == ROLE_PULL_TARGET && link->state == CLONE_FAILED && has_lost))
		return VOLUME_FAILED;
	if (link_is_copying(link, ROLE_PUSH_TARGET))
		return VOLUME_COPYING;
	if (link_is_copying(link, ROLE_PULL_TARGET))
		return VOLUME_PULLING;
	if (link->role == ROLE_PULL_SOURCE && link_binds_writes(link))
		return VOLUME_HELD;
	if (link->role == ROLE_R2 && !link_is_split(link))
		return link->state == PAIR_NEW ? VOLUME_UNSYNCED : VOLUME_MIRROR;
	return VOLUME_OK;
}

int volume_state_find(struct pool *pool, const struct volume *volume,
		      const struct damaged_volumes *damaged, enum volume_state *state)
{
	bool has_lost;
	int err = has_lost_stripes(pool, volume, &has_lost);

	*state = has_lost || bitmap_test(damaged->bits, volume->id) ? VOLUME_DAMAGED : VOLUME_OK;
	for_each_link(link, pool, volume->id, err)
		*state = MAX(*state, state_by_link(&link, has_lost));
	if (err != ERR_LOST && err != ERR_CORRUPT)
		return err;
	*state = VOLUME_UNKNOWN;
	/* Invariant 10: the pages may only have been reused. */
	return pool->store->options.mode == OPEN_LOOK && store_is_outdated(pool->store) ? err : 0;
}
