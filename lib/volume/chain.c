#include "volume/chain.h"

#include <stdlib.h>

#include "paged/paged.h"

#define DIRECT_MAPS 3U
#define WINDOW_STRIPES (PAGE_BYTES / MAP_ENTRY_BYTES)
#define WINDOWS 256U

struct window {
	const struct volume *node;
	uint64_t first;
	uint64_t epoch;
	/* Unset entries are still told from absent ones. */
	struct held_entry entries[WINDOW_STRIPES];
};

/* `*base` is NULL at the root. */
static int step_down(struct pool *pool, const struct volume *node, const struct volume **base)
{
	const int err = node->base_map != 0 ? nodes_load(pool) : 0;

	*base = err || node->base_map == 0 ? NULL : node->base;
	return err || *base || node->base_map == 0 ? err : never_zero(nodes_require(pool));
}

/*
 * As map_next. Most maps of a long chain have nothing in most windows, so each remembers where its
 * next entry is, and its pages need not stay in the cache.
 */
static int next_entry(struct pool *pool, const struct volume *node, uint64_t since,
		      uint64_t *stripe, uint64_t end, struct map_entry *entry)
{
	struct volume *own = volume_is_snapshot(node) ? node_by_id(pool, node->id) : NULL;
	const struct absence *absence = own ? &own->absence : NULL;
	uint64_t next = *stripe;

	if (absence &&
	    (absence->epoch != pool->window_epoch || next < absence->from || next > absence->end)) {
		/* A page that is lost further on must not fail this lookup. */
		const bool is_known =
			map_next(pool->store, node->map, 0, &next, PAGED_INDEX_MAX, entry) == 0;

		own->absence =
			(struct absence){ *stripe, is_known ? next : *stripe, pool->window_epoch };
	}
	*stripe = absence ? MIN(absence->end, end) : *stripe;
	return *stripe < end ? map_next(pool->store, node->map, since, stripe, end, entry) : 0;
}

static int overlay(struct pool *pool, struct window *window, const struct volume *node,
		   unsigned *filled)
{
	const uint64_t map = node->map;
	const uint64_t end = window->first + WINDOW_STRIPES;

	for (uint64_t stripe = window->first;; stripe++) {
		struct map_entry entry;
		const int err = next_entry(pool, node, 0, &stripe, end, &entry);

		if (err || stripe >= end)
			return err;
		if (window->entries[stripe - window->first].map == 0) {
			window->entries[stripe - window->first] = (struct held_entry){ entry, map };
			(*filled)++;
		}
	}
}

static int fill(struct pool *pool, struct window *window, const struct volume *node)
{
	unsigned filled = 0;
	int err = 0;

	memset(window->entries, 0, sizeof(window->entries));
	while (!err && node && filled < WINDOW_STRIPES) {
		err = overlay(pool, window, node, &filled);
		if (!err)
			err = step_down(pool, node, &node);
	}
	return err;
}

static int open_window(struct pool *pool, const struct volume *node, uint64_t stripe,
		       const struct window **opened)
{
	const uint64_t first = round_down(stripe, WINDOW_STRIPES);

	if (!pool->windows && !(pool->windows = calloc(WINDOWS, sizeof(struct window))))
		return never_zero(fail_memory(pool->env));
	struct window *window = &pool->windows[(stripe / WINDOW_STRIPES + node->family) % WINDOWS];

	*opened = window;
	if (window->node == node && window->first == first && window->epoch == pool->window_epoch)
		return 0;
	window->first = first;
	window->epoch = pool->window_epoch;
	const int err = fill(pool, window, node);

	window->node = err ? NULL : node;
	return err;
}

int chain_get(struct pool *pool, const struct volume *node, uint64_t stripe,
	      struct held_entry *held)
{
	const struct window *window;
	int err = 0;

	*held = (struct held_entry){ 0 };
	for (unsigned i = 0; !err && node && i < DIRECT_MAPS && held->entry.birth == 0; i++) {
		held->map = node->map;
		err = map_get(pool->store, node->map, stripe, &held->entry);
		if (!err && held->entry.birth == 0)
			err = step_down(pool, node, &node);
	}
	if (!err && node && held->entry.birth == 0 &&
	    !(err = open_window(pool, node, stripe, &window)))
		*held = window->entries[stripe - window->first];
	if (held->entry.tag == STRIPE_UNSET)
		held->entry = (struct map_entry){ 0 };
	return err;
}

/* Lowers `*end` to the first entry of up to `maps` maps, and moves `*node` past those. */
static int narrow(struct pool *pool, const struct volume **node, size_t maps, uint64_t since,
		  uint64_t from, uint64_t *end)
{
	int err = 0;

	for (; !err && *node && maps > 0 && from < *end; maps--) {
		uint64_t stripe = from;
		struct map_entry entry;

		err = next_entry(pool, *node, since, &stripe, *end, &entry);
		*end = MIN(*end, stripe);
		if (!err)
			err = step_down(pool, *node, node);
	}
	return err;
}

/* Lowers `*end` to a stripe before which there is certainly nothing. */
static int find_candidate(struct pool *pool, const struct volume *node, uint64_t since,
			  uint64_t from, uint64_t *end)
{
	const struct window *window;
	int err = narrow(pool, &node, DIRECT_MAPS, since, from, end);

	if (err || !node || from == *end || (err = open_window(pool, node, from, &window)))
		return err;
	for (; from < MIN(*end, window->first + WINDOW_STRIPES); from++)
		if (window->entries[from - window->first].entry.birth > since)
			*end = from;
	return narrow(pool, &node, SIZE_MAX, since, from, end);
}

int chain_next(struct pool *pool, const struct volume *node, uint64_t since, uint64_t *stripe,
	       uint64_t end, struct map_entry *entry)
{
	*entry = (struct map_entry){ 0 };
	if (!node->is_shared)
		return map_next(pool->store, node->map, since, stripe, end, entry);
	for (; *stripe < end; (*stripe)++) {
		struct held_entry held = { 0 };
		uint64_t candidate = end;
		int err = find_candidate(pool, node, since, *stripe, &candidate);

		*stripe = candidate;
		if (!err && candidate < end)
			err = chain_get(pool, node, candidate, &held);
		if (held.entry.birth > since)
			*entry = held.entry;
		if (err || candidate == end || held.entry.birth > since)
			return err;
	}
	*stripe = end;
	return 0;
}
