#include "volume/scar.h"

#include "base/bytes.h"
#include "paged/paged.h"
#include "table/keys.h"
#include "volume/node.h"

#define SCAR_ENTRY_BYTES 16U

/* By volume id. An entry outlives its volume, and is then told by its family. */
static const struct paged scar_table = { OBJECT_SCARS, SCAR_ENTRY_BYTES };

int scar_put(struct pool *pool, const struct volume *volume, uint64_t first_stripe)
{
	uint8_t entry[SCAR_ENTRY_BYTES];

	store_u64(entry, volume->family);
	store_u64(entry + 8, first_stripe);
	return paged_put(pool->store->objects, scar_table, volume->id, entry);
}

int scar_find(struct pool *pool, const struct volume *volume, bool *found)
{
	uint8_t entry[SCAR_ENTRY_BYTES];
	const int err = paged_get(pool->store->objects, scar_table, volume->id, entry);

	*found = !err && load_u64(entry) == volume->family;
	return err;
}

struct search {
	struct pool *pool;
	const struct volume *volume;
	struct losses *losses;
	uint64_t first_lost;
};

static int add_stripes(struct search *search, uint64_t first, uint64_t end)
{
	const struct volume *volume = search->volume;
	const uint64_t offset = first * volume->stripe_bytes;

	if (first >= end)
		return 0;
	search->first_lost = MIN(search->first_lost, first);
	return losses_add(search->pool->env, search->losses, volume, offset,
			  MIN(end * volume->stripe_bytes, volume->size_bytes) - offset);
}

static int search_from(struct search *search, uint64_t stripe)
{
	const struct volume *volume = search->volume;
	const uint64_t end = volume_stripes(volume);
	const uint64_t inherited =
		volume->inherited_tag == STRIPE_LOST ? volume->inherited_stripes : 0;
	int err = 0;

	for (; !err && stripe < end; stripe++) {
		const uint64_t unmapped = stripe;
		struct map_entry entry;

		err = volume_next_change(search->pool, volume, 0, &stripe, end, &entry);
		if (!err)
			err = add_stripes(search, unmapped, MIN(stripe, inherited));
		if (!err && stripe < end && entry.tag == STRIPE_LOST)
			err = add_stripes(search, stripe, stripe + 1);
	}
	return err;
}

static int list_one(struct pool *pool, const struct volume *volume, uint64_t first_stripe,
		    struct losses *losses)
{
	struct search search = { pool, volume, losses, UINT64_MAX };
	const int err = search_from(&search, first_stripe);

	return err || !pool->store->txn.writable || search.first_lost == first_stripe
		       ? err
		       : scar_put(pool, volume, search.first_lost);
}

static int find_scarred(struct pool *pool, uint32_t id, uint64_t kinds, struct volume **volume)
{
	if (id < VOLUMES_MAX)
		return volume_lookup_id(pool, id, volume);
	const int err = nodes_load(pool);
	struct volume *node = err ? NULL : node_by_id(pool, id);

	*volume = node && node_is(node, kinds) ? node : NULL;
	return err;
}

static int list_marked(struct pool *pool, const struct volume *only, struct losses *losses)
{
	const uint64_t end = only ? only->id + 1 : VOLUMES_MAX + NODE_SLOTS;

	for (uint64_t id = only ? only->id : 0;; id++) {
		uint8_t entry[SCAR_ENTRY_BYTES];
		struct volume *volume = NULL;
		int err = paged_next(pool->store->objects, scar_table, 0, &id, end, entry);

		if (err || id == end)
			return err;
		if (load_u64(entry + 8) != UINT64_MAX)
			err = find_scarred(pool, (uint32_t)id, only ? KINDS_SNAPSHOT : KINDS_KEPT,
					   &volume);
		if (!err && volume && volume->family == load_u64(entry))
			err = list_one(pool, volume, load_u64(entry + 8), losses);
		if (err)
			return err;
	}
}

static int add_if_keyless(struct pool *pool, const struct volume *volume, struct losses *losses)
{
	struct key_listing key;

	if (!volume_is_encrypted(volume) || volume->used_stripes == 0)
		return 0;
	const int err = keys_find(pool->store->tables, volume->tree, &key);

	if (err ? err != ERR_LOST : key.key_id == volume->key_id)
		return err;
	return losses_add(pool->env, losses, volume, 0, volume->size_bytes);
}

int scars_list(struct pool *pool, const struct volume *only, struct losses *losses)
{
	struct error damage;
	int err = list_marked(pool, only, losses);

	if (err || !store_has_feature(pool->store, FEATURE_ENCRYPTION))
		return err;
	if (only)
		return add_if_keyless(pool, only, losses);
	err = volume_table_load(pool, &damage);
	for (const struct volume *volume = NULL; !err && (volume = volume_after(pool, volume));)
		err = add_if_keyless(pool, volume, losses);
	return err;
}

int scar_pass(struct pool *pool, const struct volume *from, const struct volume *to)
{
	bool has_scar;
	const int err = scar_find(pool, from, &has_scar);

	return err || !has_scar ? err : scar_put(pool, to, 0);
}
