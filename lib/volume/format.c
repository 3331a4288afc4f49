#include "volume/format.h"

#include <inttypes.h>

#include "base/units.h"
#include "table/keys.h"

/* A copy keeps its source's stripes, and so its frames, at up to this cost. */
#define PADDING_PERCENT_MAX 6U

struct volume_format format_default(const struct store *store)
{
	return (struct volume_format){ .stripe_bytes = store_stripe_bytes(store),
				       .level = (uint8_t)store->txn.head.settings.compress_level };
}

static uint64_t shortest_block_bytes(const struct store *store)
{
	return store_layout(store).k * CHUNK_BYTES_MIN;
}

static uint64_t longest_block_bytes(const struct store *store)
{
	return store_layout(store).k * CHUNK_BYTES_MAX;
}

int format_check_block_size(struct store *store, uint64_t bytes)
{
	const uint64_t least = shortest_block_bytes(store);

	if (bytes >= least && bytes <= longest_block_bytes(store) && bytes % CHUNK_BYTES_MIN == 0)
		return 0;
	const int err =
		fail(store->env, ERR_USAGE, "a block of pool %s cannot be %" PRIu64 " bytes",
		     store->txn.head.name, bytes);

	env_hint(store->env,
		 "Give a multiple of 4k from %s to %s. A multiple of %s wastes no space.",
		 size_text(least).text, size_text(longest_block_bytes(store)).text,
		 size_text(least).text);
	return err;
}

unsigned format_padding_percent(struct layout layout, uint32_t stripe_bytes)
{
	const uint64_t row_bytes = shape_data_bytes(shape_for_stripe(layout, stripe_bytes));

	return (unsigned)((row_bytes - stripe_bytes) * 100 / stripe_bytes);
}

struct volume_format format_for_travel(const struct store *store, struct volume_format format)
{
	const bool is_usual =
		format.stripe_bytes == store_stripe_bytes(store) ||
		format.stripe_bytes == shape_data_bytes(geometry_shape(&store->geometry));

	format.stripe_bytes = is_usual && !format.level && !format.key_id ? 0 : format.stripe_bytes;
	return format;
}

static struct volume_format fit_plain(const struct store *store, struct volume_format wish)
{
	struct volume_format format = format_default(store);

	format.level = wish.level ? wish.level : format.level;
	if (wish.stripe_bytes == 0)
		return format;
	const bool suits = wish.stripe_bytes <= longest_block_bytes(store) &&
			   format_padding_percent(store_layout(store), wish.stripe_bytes) <=
				   PADDING_PERCENT_MAX;

	format.stripe_bytes =
		suits ? wish.stripe_bytes
		      : (uint32_t)MIN(round_up(wish.stripe_bytes, shortest_block_bytes(store)),
				      longest_block_bytes(store));
	return format;
}

int format_on_arrival(struct store *store, struct volume_format wish, struct volume_format *format)
{
	const struct layout layout = store_layout(store);

	*format = wish.key_id ? wish : fit_plain(store, wish);
	if (!wish.key_id ||
	    shape_is_possible(&store->geometry, shape_for_stripe(layout, wish.stripe_bytes)))
		return 0;
	return fail_hint(
		store->env, ERR_REFUSED,
		"Use a pool with larger extents or more data drives, or export the volume "
		"and import it there.",
		"encrypted stripes cannot be cut anew, and no row of pool %s holds one of %s",
		store->txn.head.name, size_text(wish.stripe_bytes).text);
}

int format_begin_tree(struct store *store, uint64_t tree, const struct volume_format *format)
{
	return format->key_id ? keys_add(store->tables, tree, &format->wrapped_key) : 0;
}

static uint64_t features_of(const struct store *store, struct volume_format format)
{
	const bool is_labelled =
		format.stripe_bytes == shape_data_bytes(geometry_shape(&store->geometry));

	return (format.level ? FEATURE_SHAPES | FEATURE_ZSTD : 0) |
	       (is_labelled ? 0 : FEATURE_SHAPES) | (format.key_id ? FEATURE_ENCRYPTION : 0);
}

bool format_is_possible(const struct store *store, struct volume_format format)
{
	return format.stripe_bytes > 0 && format.stripe_bytes % CHUNK_BYTES_MIN == 0 &&
	       format.stripe_bytes <= STRIPE_BYTES_MAX && format.level <= COMPRESS_LEVEL_MAX &&
	       !(features_of(store, format) & ~store->txn.head.features.refusing);
}

void format_adopt(struct store *store, struct volume_format format)
{
	store->txn.head.features.refusing |= features_of(store, format);
}
