/* A pool's settings. One table declares them, for the superblock, `get`, `set` and the manual. */
#pragma once

#include "base/bytes.h"
#include "base/units.h"
#include "raid/array.h"

#define FOREIGN_SETTINGS_MAX 64
#define COMPRESSION_HINT "Give off, zstd, or zstd:LEVEL with a level from 1 to 19."

enum table_full_action {
	TABLE_FULL_REUSE_OLDEST,
	TABLE_FULL_FAIL_CLONE,
};

/* The `care.*` settings. 0 is off. */
struct care_rules {
	uint64_t scrub_every_ms;
	uint64_t rebuild_after_ms;
};

/* Every value is a uint64_t, so that the table can reach it by its offset. */
struct settings {
	uint64_t spares;
	struct wear_rules wear;
	struct drive_rules stall;
	uint64_t policy_table_full;
	uint64_t mirror_groups;
	struct care_rules care;
	uint64_t undo_keep_ms;
	uint64_t compress_level;

	/* Ids or values that only a later release knows, kept for it. */
	size_t foreign_count;
	struct {
		uint16_t id;
		uint64_t value;
	} foreign[FOREIGN_SETTINGS_MAX];
};

enum setting_type {
	SETTING_COUNT,
	SETTING_SIZE,
	SETTING_DURATION,
	/* A duration, or "off" for 0. */
	SETTING_PERIOD,
	/* A span of each day, or "off". */
	SETTING_HOURS,
	SETTING_RATIO,
	SETTING_PERCENT,
	SETTING_SWITCH,
	SETTING_CHOICE,
	SETTING_COMPRESSION,
};

struct setting {
	/* Its number in the superblock. Never reused. */
	uint16_t id;
	enum setting_type type;
	const char *key;
	size_t offset;
	uint64_t min;
	uint64_t max;
	const char *summary;
	/* For SETTING_CHOICE, the names of the values from 0 to `max`. */
	const char *const *choices;
};

extern const struct setting setting_table[];
extern const size_t setting_count;

struct settings settings_defaults(void);
/* NULL if there is none. */
const struct setting *setting_find(const char *key);
/* In the form that setting_parse takes. */
struct short_text setting_text(const struct setting *setting, const struct settings *settings);
/* Changes `settings`, or fails with ERR_USAGE. */
int setting_parse(struct env *env, const struct setting *setting, const char *text,
		  struct settings *settings);

/* "off", "zstd" or "zstd:LEVEL", and its level or 0. */
bool compression_parse(const char *text, uint64_t *level);
struct short_text compression_text(uint64_t level);

void settings_encode(struct encoder *out, const struct settings *settings);
bool settings_decode(struct decoder *in, struct settings *settings);
