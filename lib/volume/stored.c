#include "volume/stored.h"

#include "table/rows.h"
#include "volume/chain.h"
#include "volume/difference.h"

static int add_difference(struct pool *pool, const struct volume *node, const struct volume *root,
			  struct range stripes, int64_t *saving)
{
	int err = 0;

	for (uint64_t stripe = stripes.offset_bytes; !err && stripe < range_end(stripes);
	     stripe++) {
		struct held_entry own;
		struct held_entry hidden;

		if (!(err = chain_get(pool, node, stripe, &own)) &&
		    !(err = chain_get(pool, root, stripe, &hidden)))
			*saving += map_entry_saving(pool->store, own.entry) -
				   map_entry_saving(pool->store, hidden.entry);
	}
	return err;
}

int volume_stored_bytes(struct pool *pool, const struct volume *volume, uint64_t *bytes)
{
	const struct volume *node = volume_node(volume);
	const struct volume *root = node;
	struct ranges stripes = { 0 };
	int64_t saving = 0;

	*bytes = volume->used_stripes * shape_data_bytes(geometry_shape(&pool->store->geometry));
	if (!store_has_feature(pool->store, FEATURE_SHAPES))
		return 0;
	int err = node->base_map != 0 ? nodes_require(pool) : 0;

	while (!err && root->base_map != 0)
		root = root->base;
	if (!err)
		err = map_get_saving(pool->store, root->map, &saving);
	if (!err && root != node)
		err = difference_of_entries(pool, node, root, &stripes);
	for (size_t i = 0; !err && i < stripes.count; i++)
		err = add_difference(pool, node, root, stripes.items[i], &saving);
	ranges_free(&stripes);
	*bytes -= saving > 0 ? MIN((uint64_t)saving, *bytes) : (uint64_t)saving;
	return err;
}

int volume_uncompressed_bytes(struct pool *pool, const struct volume *volume, uint64_t *bytes)
{
	const uint32_t tail_bytes = (uint32_t)(volume->size_bytes % volume->stripe_bytes);
	struct map_entry entry;

	*bytes = volume_logical_bytes(volume);
	if (tail_bytes == 0 || !store_has_feature(pool->store, FEATURE_SHAPES))
		return 0;
	const int err = volume_get_stripe(pool, volume, volume_stripes(volume) - 1, &entry);

	if (err || entry.tag != STRIPE_ROW)
		return err;
	const struct shape full = shape_for_stripe(store_layout(pool->store), volume->stripe_bytes);
	const uint32_t short_bytes = MAX(shape_data_bytes(shape_for_bytes(full, tail_bytes)),
					 row_data_bytes(pool->store->tables, entry.row));

	*bytes -= MIN(*bytes, volume->stripe_bytes - MIN(short_bytes, volume->stripe_bytes));
	return 0;
}
