/* A hash table from an inode, of some device, to a number. */
#pragma once

#include "base/env.h"

struct inode_key {
	uint64_t inode;
	uint32_t device;
};

/* Zeroed, it is empty. */
struct inode_map {
	struct inode_slot *slots;
	size_t capacity;
	size_t count;
};

/* 0 if it has none. */
uint32_t inode_map_get(const struct inode_map *map, struct inode_key key);
/* `value` must not be 0. */
int inode_map_put(struct env *env, struct inode_map *map, struct inode_key key, uint32_t value);
void inode_map_free(struct inode_map *map);
