#include "volume/drive_order.h"

#include <stdlib.h>

#include "base/step.h"
#include "drive/seek.h"
#include "mapping/rota.h"
#include "volume/conveyor.h"

/* So many stripes are put in order at once, in twice 8 MiB. */
#define WINDOW_STRIPES (UINT64_C(1) << 19)
/* The volume's own order is kept if a drive reads so much between seeks. The output likes it. */
#define RUN_BYTES_MIN (12 * MIB)

/* The stripes that lie in one extent, and have not been given their turn. */
struct bundle {
	size_t next;
	size_t end;
};

struct window {
	struct pool *pool;
	const struct volume *volume;
	struct placed_stripe *stripes;
	size_t count;
	/* Some are lost or have yet to be fetched. */
	bool is_irregular;
	struct bundle *bundles;
	size_t bundle_count;
	/* Where each drive's arm would be. */
	uint64_t arms[DRIVE_NAMES_MAX];
};

/* Moves `*stripe` to the first that it has not taken. */
static int survey(struct window *window, uint64_t *stripe, uint64_t end)
{
	struct env *env = window->pool->env;

	window->count = 0;
	window->is_irregular = false;
	for (; window->count < WINDOW_STRIPES; (*stripe)++) {
		struct map_entry entry;
		int err = step_is_over(env) ? step_pause(env, 0) : env_check_stop(env);

		if (!err)
			err = volume_next_stripe(window->pool, window->volume, stripe, end, &entry);
		if (err || *stripe == end)
			return err;
		if (entry.tag != STRIPE_ROW) {
			window->is_irregular |= entry.tag != STRIPE_HOLE;
			continue;
		}
		if (!vector_make_room(&window->stripes, window->count, sizeof(*window->stripes)))
			return fail_memory(env);
		window->stripes[window->count++] = (struct placed_stripe){ *stripe, entry.row };
	}
	return 0;
}

static const struct raid_extent *extent_at(const struct window *window, size_t index)
{
	return mapping_extent_of_row(window->pool->store->mapping, window->stripes[index].row);
}

static bool is_worth_sorting(struct window *window)
{
	const struct geometry *geometry = &window->pool->store->geometry;
	uint64_t bytes = 0;
	uint64_t seeks = 0;

	for (size_t i = 0; i < window->count && !window->is_irregular; i++) {
		const struct raid_extent *extent = extent_at(window, i);

		if (!extent)
			return false;
		for (unsigned member = 0; member < extent->k; member++) {
			uint64_t *arm = &window->arms[extent->members[member].drive];
			const uint64_t offset =
				extent_offset(geometry, extent->members[member].extent) +
				(window->stripes[i].row - extent->first_address) *
					extent->chunk_bytes;

			seeks += *arm != 0 && needs_seek(*arm, offset);
			bytes += extent->chunk_bytes;
			*arm = offset + extent->chunk_bytes;
		}
	}
	return bytes < seeks * RUN_BYTES_MIN;
}

static int by_row(const void *a, const void *b)
{
	return compare_u64(((const struct placed_stripe *)a)->row,
			   ((const struct placed_stripe *)b)->row);
}

static int make_bundles(struct window *window)
{
	qsort(window->stripes, window->count, sizeof(*window->stripes), by_row);
	window->bundle_count = 0;
	for (size_t first = 0, end; first < window->count; first = end) {
		const struct raid_extent *extent = extent_at(window, first);

		for (end = first; end < window->count &&
				  window->stripes[end].row < extent->first_address + extent->rows;)
			end++;
		if (!vector_make_room(&window->bundles, window->bundle_count,
				      sizeof(*window->bundles)))
			return fail_memory(window->pool->env);
		window->bundles[window->bundle_count++] = (struct bundle){ first, end };
	}
	return 0;
}

static struct demand demand_of(void *context, size_t item)
{
	const struct window *window = context;
	const struct raid_extent *extent = extent_at(window, window->bundles[item].next);

	return demand_to_read(window->pool->store->array, extent, LOW_BITS(extent->k));
}

static int stream_sorted(struct window *window, struct range range, struct sink *sink)
{
	struct store *store = window->pool->store;
	const int err = make_bundles(window);

	if (err)
		return err;
	SCOPED_FREE struct placed_stripe *order = malloc((window->count + 1) * sizeof(*order));
	struct rota *rota = rota_create(
		&(struct rota_plan){ .array = store->array,
				     .item_count = window->bundle_count,
				     .shifts_max = store->array->count / store_layout(store).k,
				     .demand_of = demand_of,
				     .context = window });
	size_t count = 0;

	for (struct shift *shift; order && rota && (shift = rota_next(rota));) {
		struct bundle *bundle = &window->bundles[shift->item];
		const size_t rows = conveyor_column_bytes(&store->geometry) /
				    extent_at(window, bundle->next)->chunk_bytes;

		for (size_t i = 0; i < MAX(rows, 1) && bundle->next < bundle->end; i++)
			order[count++] = window->stripes[bundle->next++];
		shift->is_done = bundle->next == bundle->end;
	}
	rota_destroy(rota);
	return count < window->count ? fail_memory(store->env)
				     : volume_stream_stripes(window->pool, window->volume, range,
							     order, count, sink);
}

static int stream_windows(struct window *window, struct range range, struct sink *sink)
{
	const uint32_t stripe_bytes = window->volume->stripe_bytes;
	const uint64_t end = divide_up(range_end(range), stripe_bytes);
	uint64_t stripe = range.offset_bytes / stripe_bytes;
	int err = 0;

	for (uint64_t from = range.offset_bytes, to; !err && from < range_end(range); from = to) {
		err = survey(window, &stripe, end);
		/* Reading in order comes upon the same damage, and says more of it. */
		if (err == ERR_LOST || err == ERR_CORRUPT)
			return volume_stream(window->pool, window->volume, from,
					     range_end(range) - from, sink);
		to = MIN(stripe * stripe_bytes, range_end(range));
		if (!err)
			err = is_worth_sorting(window)
				      ? stream_sorted(window, (struct range){ from, to - from },
						      sink)
				      : volume_stream(window->pool, window->volume, from, to - from,
						      sink);
	}
	return err;
}

int volume_stream_any_order(struct pool *pool, const struct volume *volume, struct range range,
			    struct sink *sink)
{
	if (array_is_memory(pool->store->array))
		return volume_stream(pool, volume, range.offset_bytes, range.length_bytes, sink);
	SCOPED_FREE struct window *window = calloc(1, sizeof(*window));

	if (!window)
		return fail_memory(pool->env);
	window->pool = pool;
	window->volume = volume;
	const int err = stream_windows(window, range, sink);

	free(window->stripes);
	free(window->bundles);
	return err;
}
