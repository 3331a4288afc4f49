/* What a user can do to one pool, and what can befall its drives, as data. */
#pragma once

#include "support/lab.h"
#include "support/lone_host.h"

/* The pool that steps act on. Its volumes are v0, v1 and so on. */
#define STEP_POOL "a"

enum step_kind {
	STEP_NONE,
	/* Makes or replaces `volume`, with `length` bytes. */
	STEP_IMPORT,
	STEP_WRITE,
	STEP_RESIZE,
	STEP_DELETE,
	/* To the name of the volume `offset`. */
	STEP_RENAME,
	/* To the level `length`. */
	STEP_COMPRESS,
	/* Reads a volume as a writer, which repairs. */
	STEP_EXPORT,
	/* Sets `stall.probes` to `length`. */
	STEP_SET,
	STEP_SCRUB,
	STEP_REBUILD,
	STEP_REBALANCE,
	/* It recompresses too. */
	STEP_COMPACT,
	/* To `offset` + `length`. */
	STEP_RESHAPE,
	/* Both move member `drive` of the first RAID extent of their kind. */
	STEP_COPY_DATA,
	STEP_COPY_METADATA,
	STEP_ADD,
	STEP_REMOVE,
	/* With the blank drive `offset`. */
	STEP_REPLACE,
	STEP_KILL,
	STEP_STALL,
	STEP_EVALUATE,
	/* Lifts every soft failure. */
	STEP_FORGIVE,

	/* These are no commands. */
	STEP_LOSE,
	STEP_RETURN,
	/* Member `drive` of the volume's first row at or after `offset`, if there is one. */
	STEP_CORRUPT,
};

struct step {
	enum step_kind kind;
	unsigned volume;
	unsigned drive;
	uint64_t offset;
	uint64_t length;
	uint64_t seed;
	/* It takes so long, on the fake clock, that it commits on the way. */
	bool slow;
	/* Its bytes compress. */
	bool is_text;
	/* The cache is so small that pages are written out before their commit. */
	bool spills;
};

struct short_text step_volume_name(unsigned volume);
/* What it imports or writes: some zeros, some that every import repeats, and some of its own. */
uint8_t *step_bytes(const struct step *step);

/* A command in its three parts. End it with host_close. */
int step_open(struct lab *lab, struct host *host);
int step_perform(struct lab *lab, struct host *host, const struct step *step);
/* A whole step, of any kind. It must succeed. */
void step_run(struct lab *lab, const struct step *step);
