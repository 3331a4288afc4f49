#include "store/cache.h"

#include <stdlib.h>

/* About 17 MiB. */
#define CACHE_ITEMS_MAX 4096U

struct cache *cache_create(void)
{
	struct cache *cache = calloc(1, sizeof(*cache));

	if (cache)
		cache->items_max = CACHE_ITEMS_MAX;
	return cache;
}

void node_free(struct cache *cache, struct node *node, unsigned level)
{
	if (!node)
		return;
	for (unsigned slot = 0; level > 0 && slot < FANOUT; slot++)
		node_free(cache, node->children[slot], level - 1);
	cache->dirty_pages -= node->dirty;
	cache->items--;
	free(node);
}

void cache_drop(struct cache *cache)
{
	for (unsigned bucket = 0; bucket < OBJECT_BUCKETS; bucket++) {
		while (cache->buckets[bucket]) {
			struct object *object = cache->buckets[bucket];

			cache->buckets[bucket] = object->next;
			node_free(cache, object->top, object->root.height - 1U);
			free(object);
		}
	}
	cache->items = 0;
	cache->has_changed_object = false;
}

void cache_destroy(struct cache *cache)
{
	if (cache)
		cache_drop(cache);
	free(cache);
}

uint64_t leaves_below(unsigned level)
{
	uint64_t leaves = 1;

	while (level-- > 0)
		leaves *= FANOUT;
	return leaves;
}

struct page_ref node_ref(const uint8_t *data, unsigned slot)
{
	struct decoder in = decoder_of(data + (size_t)slot * PAGE_REF_BYTES, PAGE_REF_BYTES);

	return page_ref_decode(&in);
}

void node_set_ref(uint8_t *data, unsigned slot, struct page_ref ref)
{
	struct encoder out = encoder_of(data + (size_t)slot * PAGE_REF_BYTES, PAGE_REF_BYTES);

	page_ref_encode(&out, ref);
}

struct node *node_create(struct cache *cache, unsigned level)
{
	struct node *node = calloc(1, sizeof(*node) + (level ? FANOUT * sizeof(struct node *) : 0));

	cache->items += node != NULL;
	return node;
}

struct object *cache_find_object(const struct cache *cache, uint64_t id)
{
	struct object *object = cache->buckets[id % OBJECT_BUCKETS];

	while (object && object->id != id)
		object = object->next;
	return object;
}
