/*
 * The label at each end of a drive; either is enough. docs/format.md has the bytes.
 *
 *   | identity | promise 0 | promise 1 | probe | superblock slot 0 | superblock slot 1 |
 */
#pragma once

#include "base/random.h"
#include "base/util.h"
#include "drive/backend.h"
#include "drive/lock.h"

#define FORMAT_VERSION 1

#define LABELS 2
#define LABEL_BYTES (512 * KIB)
#define LABEL_PROMISE_OFFSET(slot) ((uint64_t)BLOCK_BYTES * (1 + (slot)))
/* Holds nothing, so it can be written to test the drive. */
#define LABEL_PROBE_OFFSET (UINT64_C(3) * BLOCK_BYTES)
#define SLOT_BYTES (248 * KIB)
#define LABEL_SLOT_OFFSET(slot) (UINT64_C(4) * BLOCK_BYTES + (slot)*SLOT_BYTES)
#define SLOT_HEADER_BYTES 56U

#define DRIVE_BYTES_MAX (UINT64_C(1) << 56)

/* As the pool was created. Its K and M stay when the layout changes. */
struct geometry {
	uint32_t chunk_bytes;
	uint64_t extent_bytes;
	uint8_t k;
	uint8_t m;
};

static inline unsigned geometry_width(const struct geometry *geometry)
{
	return (unsigned)geometry->k + geometry->m;
}

/* The values are the disk format. All of these go in `refusing`. */
#define FEATURE_SNAPSHOTS BIT(0)
#define FEATURE_SHAPES BIT(1)
#define FEATURE_ZSTD BIT(2)
#define FEATURE_ENCRYPTION BIT(3)
#define FEATURE_GAPS BIT(4)
#define FEATURES_KNOWN LOW_BITS(5)

/* What a build that does not know a feature may do with the pool. */
struct features {
	uint64_t ignorable;
	uint64_t read_only;
	uint64_t refusing;
};

struct identity {
	uint32_t version;
	struct features features;
	struct uuid pool;
	struct uuid drive;
	uint16_t index;
	/* A multiple of BLOCK_BYTES. The second label ends here. */
	uint64_t size_bytes;
	struct geometry geometry;
};

/* Invariant 3. On a pool with remote drives it is also the lock. */
struct promise {
	uint64_t epoch;
	/* Tells apart two writers that chose the same epoch. */
	uint64_t nonce;
	/* The holder has not closed the pool. */
	bool held;
	struct process_id process;
	char host[64];
};

/* Orders superblocks. */
struct rank {
	uint64_t epoch;
	uint64_t commit;
};

static inline int rank_compare(struct rank a, struct rank b)
{
	return a.epoch != b.epoch ? compare_u64(a.epoch, b.epoch) : compare_u64(a.commit, b.commit);
}

static inline uint64_t label_offset(uint64_t drive_bytes, unsigned label)
{
	return label == 0 ? 0 : drive_bytes - LABEL_BYTES;
}

/* Each takes one block. Decoding returns false for anything but a sound record. */
void identity_encode(const struct identity *identity, void *block);
/* Of a later version, only `version`, `features` and `pool` are filled in. */
bool identity_decode(const void *block, struct identity *identity);
void promise_encode(const struct promise *promise, const struct uuid *pool, void *block);
bool promise_decode(const void *block, const struct uuid *pool, struct promise *promise);

/* Writes the header before a payload that is already in place. Returns the bytes to write. */
size_t slot_seal(void *slot, const struct uuid *pool, struct rank rank, size_t payload_bytes);
/* From its first block: how many bytes the slot takes up, or 0 if it holds nothing. */
size_t slot_length(const void *slot);
/* `slot` must hold slot_length bytes. */
bool slot_verify(const void *slot, const struct uuid *pool, struct rank *rank,
		 size_t *payload_bytes);
