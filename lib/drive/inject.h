/* Rehearsed faults: a back end that wraps a real one, and the file that holds its rules. */
#pragma once

#include "base/env.h"
#include "drive/backend.h"

#define INJECT_RULES_MAX 1024

enum inject_kind {
	/* Reads and writes succeed, and report a soft media error. */
	INJECT_SOFT,
	/* Reads and writes fail. */
	INJECT_HARD,
	/* Reads succeed with wrong bytes inside the range. The medium is not changed. */
	INJECT_CORRUPT,
	/* Reads and writes take `delay_ms` longer. */
	INJECT_DELAY,
	/* It is a spinning disk: one request at a time, and `delay_ms` for each seek. */
	INJECT_SEEK,
};

struct inject_rule {
	struct uuid drive;
	enum inject_kind kind;
	uint64_t offset_bytes;
	/* UINT64_MAX runs to the end of the drive. */
	uint64_t length_bytes;
	/* The share of matching operations that are hit, in parts of PARTS_PER_UNIT. */
	uint64_t rate_parts;
	uint64_t delay_ms;
};

struct inject_rules {
	struct inject_rule *items;
	size_t count;
};

static inline bool inject_kind_waits(enum inject_kind kind)
{
	return kind == INJECT_DELAY || kind == INJECT_SEEK;
}

const char *inject_kind_name(enum inject_kind kind);

/* The rules live in the file `inject` of the pool directory. No file means no rules. */
int inject_load(struct env *env, const char *directory, struct inject_rules *rules);
/* Saving no rules removes the file. */
int inject_save(struct env *env, const char *directory, const struct inject_rules *rules);
int inject_append(struct env *env, struct inject_rules *rules, const struct inject_rule *rule);
void inject_free(struct inject_rules *rules);

/*
 * Wraps `inner`, which is already open, in a copy of the rules for `drive`, and takes it over.
 * Returns `inner` itself if there are none, and NULL (leaving `inner` alone) without memory.
 */
struct backend *inject_backend(struct backend *inner, const struct inject_rules *rules,
			       const struct uuid *drive, uint64_t seed);
