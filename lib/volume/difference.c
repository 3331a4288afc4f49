#include "volume/difference.h"

#include "paged/paged.h"
#include "volume/node.h"

struct comparison {
	struct pool *pool;
	bool minds_births;
	struct ranges candidates;
	/* How many there were when they were last joined. */
	size_t joined;
};

static int add_map(struct comparison *comparison, uint64_t map)
{
	struct ranges *candidates = &comparison->candidates;
	struct pool *pool = comparison->pool;

	if (candidates->count > 2 * comparison->joined) {
		ranges_normalise(candidates);
		comparison->joined = candidates->count;
	}
	for (uint64_t stripe = 0;; stripe++) {
		struct map_entry entry;
		const int err = map_next(pool->store, map, 0, &stripe, PAGED_INDEX_MAX, &entry);

		if (err || stripe == PAGED_INDEX_MAX)
			return err ? err : env_check_stop(pool->env);
		if (!ranges_add(candidates, stripe, 1))
			return fail_memory(pool->env);
	}
}

static size_t depth_of(const struct volume *node)
{
	size_t depth = 0;

	for (; node; node = node->base)
		depth++;
	return depth;
}

/* They can differ only where a map on the path between them has an entry. */
static int add_path(struct comparison *comparison, const struct volume *a, const struct volume *b)
{
	size_t a_depth = depth_of(a);
	size_t b_depth = depth_of(b);
	int err = 0;

	while (!err && a != b) {
		const bool is_a = a && a_depth >= b_depth;
		const struct volume **deeper = is_a ? &a : &b;

		err = add_map(comparison, (*deeper)->map);
		*deeper = (*deeper)->base;
		*(is_a ? &a_depth : &b_depth) -= 1;
	}
	return err;
}

static uint64_t doubtful_stripes(const struct volume *volume)
{
	return volume->inherited_tag == STRIPE_HOLE ? 0 : volume->inherited_stripes;
}

static int get(const struct comparison *comparison, const struct volume *volume, uint64_t stripe,
	       struct map_entry *entry)
{
	*entry = (struct map_entry){ 0 };
	if (!comparison->minds_births && stripe >= volume_stripes(volume))
		return 0;
	const int err = volume_get_stripe(comparison->pool, volume, stripe, entry);

	entry->birth = comparison->minds_births ? entry->birth : 0;
	return err;
}

static int add_differing(const struct comparison *comparison, const struct volume *a,
			 const struct volume *b, struct range candidates, struct ranges *stripes)
{
	struct env *env = comparison->pool->env;
	int err = 0;

	for (uint64_t stripe = candidates.offset_bytes; !err && stripe < range_end(candidates);
	     stripe++) {
		struct map_entry ours;
		struct map_entry theirs;

		err = get(comparison, a, stripe, &ours);
		if (err || (err = get(comparison, b, stripe, &theirs)))
			break;
		if ((ours.tag != theirs.tag || ours.row != theirs.row ||
		     ours.birth != theirs.birth) &&
		    !ranges_add(stripes, stripe, 1))
			return fail_memory(env);
		err = env_check_stop(env);
	}
	return err;
}

static int compare(struct comparison comparison, const struct volume *a, const struct volume *b,
		   struct ranges *stripes)
{
	const uint64_t fewer = MIN(doubtful_stripes(a), doubtful_stripes(b));
	const uint64_t more = MAX(doubtful_stripes(a), doubtful_stripes(b));
	int err = nodes_require(comparison.pool);

	if (!err)
		err = add_path(&comparison, volume_node(a), volume_node(b));
	if (!err && fewer < more && !ranges_add(&comparison.candidates, fewer, more - fewer))
		err = fail_memory(comparison.pool->env);
	ranges_normalise(&comparison.candidates);
	for (size_t i = 0; !err && i < comparison.candidates.count; i++)
		err = add_differing(&comparison, a, b, comparison.candidates.items[i], stripes);
	ranges_free(&comparison.candidates);
	return err;
}

int difference_find(struct pool *pool, const struct volume *a, const struct volume *b,
		    struct ranges *stripes)
{
	return compare((struct comparison){ .pool = pool }, a, b, stripes);
}

int difference_of_entries(struct pool *pool, const struct volume *a, const struct volume *b,
			  struct ranges *stripes)
{
	return compare((struct comparison){ .pool = pool, .minds_births = true }, a, b, stripes);
}
