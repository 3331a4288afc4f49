#include "files/inode_map.h"

#include <stdlib.h>

#define CAPACITY_MIN 64U

struct inode_slot {
	uint64_t inode;
	uint32_t device;
	uint32_t value;
};

static struct inode_slot *find_slot(const struct inode_map *map, struct inode_key key)
{
	const uint64_t hash =
		(key.inode ^ (uint64_t)key.device << 40) * UINT64_C(0x9e3779b97f4a7c15);

	for (size_t index = hash ^ hash >> 32;; index++) {
		struct inode_slot *slot = &map->slots[index & (map->capacity - 1)];

		if (slot->value == 0 || (slot->inode == key.inode && slot->device == key.device))
			return slot;
	}
}

uint32_t inode_map_get(const struct inode_map *map, struct inode_key key)
{
	return map->count > 0 ? find_slot(map, key)->value : 0;
}

static bool grow(struct inode_map *map)
{
	struct inode_map grown = { .capacity = MAX(2 * map->capacity, CAPACITY_MIN),
				   .count = map->count };

	grown.slots = calloc(grown.capacity, sizeof(*grown.slots));
	if (!grown.slots)
		return false;
	for (size_t i = 0; i < map->capacity; i++) {
		const struct inode_slot *slot = &map->slots[i];

		if (slot->value)
			*find_slot(&grown, (struct inode_key){ slot->inode, slot->device }) = *slot;
	}
	free(map->slots);
	*map = grown;
	return true;
}

int inode_map_put(struct env *env, struct inode_map *map, struct inode_key key, uint32_t value)
{
	if (map->count >= map->capacity / 4 * 3 && !grow(map))
		return fail_memory(env);
	struct inode_slot *slot = find_slot(map, key);

	map->count += slot->value == 0;
	*slot = (struct inode_slot){ key.inode, key.device, value };
	return 0;
}

void inode_map_free(struct inode_map *map)
{
	free(map->slots);
	*map = (struct inode_map){ 0 };
}
