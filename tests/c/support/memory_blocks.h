/* What the files of the in-memory drives share. */
#pragma once

#include "support/memory.h"

/* Never changed once a drive or a log holds it. */
struct block {
	atomic_uint users;
	uint8_t data[BLOCK_BYTES];
};

struct undo {
	uint64_t index;
	struct block *block;
};

/* Makes room for element `count`, like vector_make_room. */
void *memory_grow(void *array, size_t count, size_t size);

/* NULL stands for zeros in all three. */
struct block *block_create(const void *data);
struct block *block_hold(struct block *block);
void block_release(struct block *block);

/* Takes the block over. */
void memory_set_block(struct memory_drive *drive, uint64_t index, struct block *block);
/* Forgets the writes since the last flush, or with `revert` takes them back. */
void memory_settle(struct memory_drive *drive, bool revert);
