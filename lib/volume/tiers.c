#include "volume/tiers.h"

#include <stdlib.h>

#include "paged/paged.h"

static bool add(struct tiers *tiers, struct tier tier)
{
	if (!vector_make_room(&tiers->items, tiers->count, sizeof(tier)))
		return false;
	tiers->items[tiers->count++] = tier;
	return true;
}

int tiers_begin(struct pool *pool, struct volume *top,
		bool (*is_edge)(const struct volume *node, const void *context),
		const void *context, struct tiers *tiers)
{
	*tiers = (struct tiers){ .pool = pool };
	bool has_memory = add(tiers, (struct tier){ .node = top });

	for (size_t i = 0; has_memory && i < tiers->count; i++) {
		struct volume *node = tiers->items[i].node;

		tiers->items[i].is_edge = is_edge && is_edge(node, context);
		for (node = tiers->items[i].is_edge ? NULL : node->dependants; has_memory && node;
		     node = node->next_dependant)
			has_memory = add(tiers, (struct tier){ .node = node, .base = i });
	}
	return has_memory ? 0 : fail_memory(pool->env);
}

static int load(struct tiers *tiers, struct tier *tier)
{
	/* An edge may be a whole volume, most of which does not matter. */
	const uint64_t limit = tier->is_edge ? tiers->end : PAGED_INDEX_MAX;

	tier->entries = tier->rows = tier->losses = tier->marks[0] = tier->marks[1] = 0;
	for (tier->next = MAX(tier->next, tiers->first); tier->next < tiers->end; tier->next++) {
		struct map_entry entry;
		const int err = map_next(tiers->pool->store, tier->node->map, 0, &tier->next, limit,
					 &entry);

		if (err || tier->next >= tiers->end)
			return err;
		const uint64_t bit = BIT(tier->next - tiers->first);

		tier->entries |= bit;
		tier->rows |= entry.tag == STRIPE_ROW ? bit : 0;
		tier->losses |= entry.tag == STRIPE_LOST ? bit : 0;
	}
	return 0;
}

int tiers_step(struct tiers *tiers)
{
	uint64_t next = PAGED_INDEX_MAX;
	int err = env_check_stop(tiers->pool->env);

	for (size_t i = 0; i < tiers->count; i++)
		next = tiers->items[i].is_edge ? next : MIN(next, tiers->items[i].next);
	if (next == PAGED_INDEX_MAX) {
		tiers->first = UINT64_MAX;
		return err;
	}
	tiers->first = round_down(next, TIER_STRIPES);
	tiers->end = tiers->first + TIER_STRIPES;
	for (size_t i = 0; !err && i < tiers->count; i++)
		err = load(tiers, &tiers->items[i]);
	return err;
}

/* From here on, its rows and losses are those that it reads. */
static void count_step(struct tiers *tiers, size_t index, struct node_count *counted)
{
	struct tier *tier = &tiers->items[index];
	const struct tier *base = &tiers->items[tier->base];
	const uint64_t stripes = volume_stripes(tier->node);
	const uint64_t within =
		stripes >= tiers->end ? UINT64_MAX : LOW_BITS(stripes - MIN(stripes, tiers->first));

	tier->rows |= base->rows & ~tier->entries;
	tier->losses |= base->losses & ~tier->entries;
	counted->rows += count_bits(tier->rows & within);
	counted->has_losses |= (tier->losses & within) != 0;
	const uint64_t beyond = (tier->rows | tier->losses) & ~within;

	if (beyond)
		counted->past_end = MIN(counted->past_end, tiers->first + next_bit(beyond, 0));
}

int tiers_count_rows(struct pool *pool, struct volume *root, struct node_count **counts,
		     size_t *count)
{
	struct tiers tiers;
	int err = tiers_begin(pool, root, NULL, NULL, &tiers);
	struct node_count *found = err ? NULL : calloc(tiers.count + 1, sizeof(*found));

	*counts = found;
	*count = found ? tiers.count : 0;
	if (!found) {
		free(tiers.items);
		return err ? err : fail_memory(pool->env);
	}
	for (size_t i = 0; i < tiers.count; i++)
		found[i] =
			(struct node_count){ .node = tiers.items[i].node, .past_end = UINT64_MAX };
	while (!(err = tiers_step(&tiers)) && tiers.first != UINT64_MAX) {
		for (size_t i = 0; i < tiers.count; i++)
			count_step(&tiers, i, &found[i]);
		turns_let_in(pool->env->turns);
	}
	free(tiers.items);
	return err;
}
