/* What a stripe of a volume is, or of a snapshot, or of a view of either. */
#include "volume/chain.h"

static int check_not_given_up(struct pool *pool, const struct volume *volume)
{
	if (!volume->instant || !volume->instant->is_given_up)
		return 0;
	return fail_hint(pool->env, ERR_TRY_AGAIN, "Make room in the pool, and repeat.",
			 "pool %s became too full to keep volume '%s' as it was when this began",
			 pool_name(pool), volume->name);
}

/* A pull may end while a view of its target is read. */
static enum stripe_tag inherited_tag(const struct volume *volume)
{
	return volume->instant && volume->inherited_tag == STRIPE_UNFETCHED
		       ? volume->instant->volume->inherited_tag
		       : volume->inherited_tag;
}

int volume_get_stripe(struct pool *pool, const struct volume *volume, uint64_t stripe,
		      struct map_entry *entry)
{
	struct held_entry held = { 0 };
	int err = check_not_given_up(pool, volume);

	if (!err)
		err = chain_get(pool, volume_node(volume), stripe, &held);
	*entry = held.entry;
	if (!err && entry->birth == 0 && stripe < volume->inherited_stripes)
		entry->tag = inherited_tag(volume);
	return err;
}

int volume_next_change(struct pool *pool, const struct volume *volume, uint64_t since,
		       uint64_t *stripe, uint64_t end, struct map_entry *entry)
{
	const int err = check_not_given_up(pool, volume);

	*entry = (struct map_entry){ 0 };
	return err ? err : chain_next(pool, volume_node(volume), since, stripe, end, entry);
}

int volume_next_stripe(struct pool *pool, const struct volume *volume, uint64_t *stripe,
		       uint64_t end, struct map_entry *entry)
{
	for (; *stripe < end; (*stripe)++) {
		const bool inherits =
			*stripe < volume->inherited_stripes && inherited_tag(volume) != STRIPE_HOLE;
		const int err = inherits ? volume_get_stripe(pool, volume, *stripe, entry)
					 : volume_next_change(pool, volume, 0, stripe, end, entry);

		if (err || *stripe == end || entry->tag != STRIPE_HOLE)
			return err;
	}
	*stripe = end;
	return 0;
}
