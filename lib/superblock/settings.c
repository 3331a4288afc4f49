#include "superblock/settings.h"

#include <inttypes.h>
#include <strings.h>

#include "drive/hours.h"

#define FIELD(name) offsetof(struct settings, name)
#define TEST(name) FIELD(stall.tests.name)
#define USUAL_LEVEL 3U
#define MILLION UINT64_C(1000000)

static const char *const table_full_actions[] = { "reuse-oldest", "fail-clone" };

const struct setting setting_table[] = {
	{ 1, SETTING_COUNT, "spares", FIELD(spares), 0, DRIVES_MAX - 2,
	  "drives' worth of space kept free for rebuilds", NULL },

	{ 10, SETTING_RATIO, "wear.threshold", FIELD(wear.threshold), 0, PARTS_PER_UNIT,
	  "soft errors per I/O above which an extent is worn out", NULL },
	{ 11, SETTING_COUNT, "wear.min-errors", FIELD(wear.min_errors), 1, UINT32_MAX,
	  "soft errors that an extent needs before it is worn out", NULL },
	{ 12, SETTING_PERCENT, "wear.drive-limit", FIELD(wear.drive_limit), 0, PARTS_PER_UNIT,
	  "share of retired extents above which a drive is failing", NULL },
	{ 13, SETTING_SWITCH, "wear.auto-copy", FIELD(wear.auto_copy), 0, 1,
	  "move a worn extent before the command that found it ends", NULL },

	{ 20, SETTING_SWITCH, "stall.test-outstanding", TEST(test_outstanding), 0, 1,
	  "test 1: one request is outstanding for too long", NULL },
	{ 21, SETTING_DURATION, "stall.request-limit", TEST(request_ms), 1, MS_PER_DAY,
	  "how long a read or write may be outstanding", NULL },
	{ 22, SETTING_DURATION, "stall.flush-limit", TEST(flush_ms), 1, MS_PER_DAY,
	  "how long a flush may be outstanding", NULL },
	{ 23, SETTING_SWITCH, "stall.test-slow-reads", TEST(test_slow_reads), 0, 1,
	  "test 2: too many reads are slow", NULL },
	{ 24, SETTING_DURATION, "stall.slow-read", TEST(slow_read_ms), 1, MS_PER_DAY,
	  "a read that takes longer is slow", NULL },
	{ 25, SETTING_COUNT, "stall.slow-reads", TEST(slow_reads), 1, MILLION,
	  "slow reads that trip test 2", NULL },
	{ 26, SETTING_COUNT, "stall.slow-window", TEST(slow_window), 2, MILLION,
	  "reads over which slow ones are counted", NULL },
	{ 27, SETTING_SWITCH, "stall.test-throughput", TEST(test_throughput), 0, 1,
	  "test 3: busy for long, with few requests completed", NULL },
	{ 28, SETTING_DURATION, "stall.busy-time", TEST(busy_ms), 1, MS_PER_DAY,
	  "how long a drive is busy before test 3 looks", NULL },
	{ 29, SETTING_COUNT, "stall.busy-requests", TEST(busy_requests), 1, MILLION,
	  "requests that it must have completed by then", NULL },
	{ 30, SETTING_SWITCH, "stall.test-deadline", TEST(test_deadline), 0, 1,
	  "test 4: the outstanding requests miss their joint deadline", NULL },
	{ 31, SETTING_DURATION, "stall.deadline-min", TEST(deadline_min_ms), 1, MS_PER_DAY,
	  "the shortest deadline", NULL },
	{ 32, SETTING_DURATION, "stall.read-time", TEST(read_ms), 1, MS_PER_DAY,
	  "what a read adds to the deadline", NULL },
	{ 33, SETTING_DURATION, "stall.write-time", TEST(write_ms), 1, MS_PER_DAY,
	  "what a write, outstanding or cached, adds to the deadline", NULL },
	{ 34, SETTING_COUNT, "stall.cached-writes", TEST(cached_writes_max), 0, MILLION,
	  "most writes assumed to be in a drive's cache", NULL },
	{ 35, SETTING_DURATION, "stall.idle-time", TEST(idle_ms), 0, MS_PER_DAY,
	  "idleness after which that cache is assumed to drain", NULL },
	{ 36, SETTING_SIZE, "stall.small-request", TEST(small_bytes), BLOCK_BYTES, GIB,
	  "requests up to this size get no extra time", NULL },
	{ 37, SETTING_SIZE, "stall.min-rate", TEST(min_rate_bytes), KIB, 1024 * GIB,
	  "bytes a second at which larger requests get extra time", NULL },
	{ 40, SETTING_COUNT, "stall.evaluations", FIELD(stall.evaluations_max), 0, UINT8_MAX,
	  "failed evaluations in a row after which a drive is failing; 0 for never", NULL },
	{ 41, SETTING_COUNT, "stall.per-day", FIELD(stall.stalls_per_day), 0, STALLS_REMEMBERED,
	  "stalls in a day after which a drive is failing; 0 for never", NULL },
	{ 42, SETTING_DURATION, "stall.give-up", FIELD(stall.give_up_ms), 0, MS_PER_DAY,
	  "a drive that leaves a request unanswered this long is down; 0 for never", NULL },
	{ 43, SETTING_SWITCH, "stall.hedge", FIELD(stall.hedge), 0, 1,
	  "race a late read against reconstruction", NULL },
	{ 44, SETTING_DURATION, "stall.hedge-after", FIELD(stall.hedge_ms), 1, MS_PER_DAY,
	  "no read is late before this", NULL },
	{ 45, SETTING_COUNT, "stall.probes", FIELD(stall.probes), SLOW_PLACES, 10000,
	  "reads in one evaluation", NULL },
	{ 46, SETTING_DURATION, "stall.probe-pause", FIELD(stall.probe_pause_ms), 0, MS_PER_DAY,
	  "the pause after each of them", NULL },
	{ 47, SETTING_DURATION, "stall.evaluate-every", FIELD(stall.evaluate_every_ms), MS_PER_S,
	  MS_PER_DAY, "the time between evaluations behind a long command", NULL },
	{ 48, SETTING_DURATION, "stall.spin-up", FIELD(stall.spin_up_ms), 0, MS_PER_DAY,
	  "how long a drive may take to wake before that counts as a stall", NULL },
	{ 100, SETTING_HOURS, "stall.night-hours", FIELD(stall.night_hours), 0, HOURS_MAX,
	  "the hours of local time, such as 22:00-06:00, in which drives get longer", NULL },
	{ 101, SETTING_COUNT, "stall.night-factor", FIELD(stall.night_factor), 1, 100,
	  "how many times as long they get then", NULL },

	{ 60, SETTING_CHOICE, "policy.table-full", FIELD(policy_table_full), 0, 1,
	  "what gives way when the policy counter table is full", table_full_actions },
	{ 70, SETTING_SWITCH, "group.mirror", FIELD(mirror_groups), 0, 1,
	  "mirror groups to the pools that their volumes are paired with", NULL },

	{ 71, SETTING_PERIOD, "care.scrub-every", FIELD(care.scrub_every_ms), 0, 3650 * MS_PER_DAY,
	  "the time in which care scrubs the whole pool", NULL },
	{ 72, SETTING_PERIOD, "care.rebuild-after", FIELD(care.rebuild_after_ms), 0,
	  3650 * MS_PER_DAY, "care rebuilds a drive that has been missing this long", NULL },

	{ 110, SETTING_PERIOD, "undo.keep", FIELD(undo_keep_ms), 0, 3650 * MS_PER_DAY,
	  "how long `undo` can take back a replace, shrink or rollback; `create` sets 1d", NULL },
	{ 120, SETTING_COMPRESSION, "compress", FIELD(compress_level), 0, COMPRESS_LEVEL_MAX,
	  "the compression of new volumes: off, zstd or zstd:LEVEL", NULL },
};

const size_t setting_count = ARRAY_SIZE(setting_table);

struct settings settings_defaults(void)
{
	return (struct settings){
		.wear = { .threshold = PARTS_PER_UNIT / 10000,
			  .min_errors = 1,
			  .drive_limit = PARTS_PER_UNIT / 10,
			  .auto_copy = 1 },
		.stall = { .tests = default_stall_rules,
			   .evaluations_max = 10,
			   .stalls_per_day = 5,
			   .give_up_ms = 120 * MS_PER_S,
			   .spin_up_ms = 30 * MS_PER_S,
			   .hedge = 1,
			   .hedge_ms = 100,
			   .probes = 24,
			   .probe_pause_ms = 40,
			   .evaluate_every_ms = 60 * MS_PER_S,
			   .night_factor = 4 },
		.policy_table_full = TABLE_FULL_REUSE_OLDEST,
		.mirror_groups = 1,
		.care = { .scrub_every_ms = 14 * MS_PER_DAY },
	};
}

const struct setting *setting_find(const char *key)
{
	for (size_t i = 0; i < setting_count; i++)
		if (strcasecmp(setting_table[i].key, key) == 0)
			return &setting_table[i];
	return NULL;
}

static uint64_t setting_value(const struct setting *setting, const struct settings *settings)
{
	uint64_t value;

	memcpy(&value, (const char *)settings + setting->offset, sizeof(value));
	return value;
}

static bool store_value(const struct setting *setting, struct settings *settings, uint64_t value)
{
	if (value < setting->min || value > setting->max)
		return false;
	memcpy((char *)settings + setting->offset, &value, sizeof(value));
	return true;
}

bool compression_parse(const char *text, uint64_t *level)
{
	static const char prefix[] = "zstd:";

	*level = strcasecmp(text, "zstd") == 0 ? USUAL_LEVEL : 0;
	if (*level || strcasecmp(text, "off") == 0)
		return true;
	return strncasecmp(text, prefix, strlen(prefix)) == 0 &&
	       parse_count(text + strlen(prefix), level) && *level >= 1 &&
	       *level <= COMPRESS_LEVEL_MAX;
}

struct short_text compression_text(uint64_t level)
{
	struct short_text out = { "off" };

	if (level)
		format_text(out.text, sizeof(out.text),
			    level == USUAL_LEVEL ? "zstd" : "zstd:%" PRIu64, level);
	return out;
}

static struct short_text value_text(const struct setting *setting, uint64_t value)
{
	struct short_text out;

	switch (setting->type) {
	case SETTING_DURATION:
		return duration_text(value);
	case SETTING_PERIOD:
		return value ? duration_text(value) : (struct short_text){ "off" };
	case SETTING_HOURS:
		return hours_text(value);
	case SETTING_COMPRESSION:
		return compression_text(value);
	case SETTING_RATIO:
		return ratio_text(value);
	case SETTING_PERCENT:
		format_text(out.text, sizeof(out.text), "%s%%", ratio_text(value * 100).text);
		break;
	case SETTING_SWITCH:
		copy_text(out.text, sizeof(out.text), value ? "on" : "off");
		break;
	case SETTING_CHOICE:
		copy_text(out.text, sizeof(out.text), setting->choices[value]);
		break;
	case SETTING_COUNT:
	case SETTING_SIZE:
		format_text(out.text, sizeof(out.text), "%" PRIu64, value);
		break;
	}
	return out;
}

struct short_text setting_text(const struct setting *setting, const struct settings *settings)
{
	return value_text(setting, setting_value(setting, settings));
}

static bool parse_value(const struct setting *setting, const char *text, uint64_t *value)
{
	bool on;

	switch (setting->type) {
	case SETTING_COUNT:
		return parse_count(text, value);
	case SETTING_SIZE:
		return parse_size(text, value);
	case SETTING_DURATION:
		return parse_duration(text, value);
	case SETTING_PERIOD:
		*value = 0;
		return parse_duration(text, value) || (parse_switch(text, &on) && !on);
	case SETTING_HOURS:
		return hours_parse(text, value);
	case SETTING_COMPRESSION:
		return compression_parse(text, value);
	case SETTING_RATIO:
		return parse_ratio(text, value);
	case SETTING_PERCENT:
		/* "10" can only mean 10%, and "0.1" only a tenth. */
		if (!parse_ratio(text, value))
			return false;
		if (!strchr(text, '%') && *value >= PARTS_PER_UNIT)
			*value /= 100;
		return true;
	case SETTING_SWITCH:
		if (!parse_switch(text, &on))
			return false;
		*value = on;
		return true;
	case SETTING_CHOICE:
		for (*value = 0; *value <= setting->max; (*value)++)
			if (strcasecmp(text, setting->choices[*value]) == 0)
				return true;
		break;
	}
	return false;
}

static void drop_foreign(struct settings *settings, uint16_t id)
{
	size_t kept = 0;

	for (size_t i = 0; i < settings->foreign_count; i++)
		if (settings->foreign[i].id != id)
			settings->foreign[kept++] = settings->foreign[i];
	settings->foreign_count = kept;
}

int setting_parse(struct env *env, const struct setting *setting, const char *text,
		  struct settings *settings)
{
	const bool has_two = setting->type == SETTING_SWITCH || setting->type == SETTING_CHOICE;
	uint64_t value;

	if (parse_value(setting, text, &value) && store_value(setting, settings, value)) {
		drop_foreign(settings, setting->id);
		return 0;
	}
	const int err = fail(env, ERR_USAGE, "'%s' is no value for %s", text, setting->key);
	const char *range = setting->type == SETTING_PERIOD ? "Give %s, or a time of up to %s."
							    : "Give a value from %s to %s.";

	env_hint(env, has_two ? "Give %s or %s." : range, value_text(setting, setting->min).text,
		 value_text(setting, setting->max).text);
	if (setting->type == SETTING_COMPRESSION)
		env_hint(env, COMPRESSION_HINT);
	if (setting->type == SETTING_HOURS)
		env_hint(env,
			 "Give two different times of a 24-hour day, such as 22:00-06:00, or off.");
	return err;
}

void settings_encode(struct encoder *out, const struct settings *settings)
{
	/* Of two entries for one id the later counts, so a later release gets its value back. */
	put_u16(out, (uint16_t)(setting_count + settings->foreign_count));
	for (size_t i = 0; i < setting_count; i++) {
		put_u16(out, setting_table[i].id);
		put_u64(out, setting_value(&setting_table[i], settings));
	}
	for (size_t i = 0; i < settings->foreign_count; i++) {
		put_u16(out, settings->foreign[i].id);
		put_u64(out, settings->foreign[i].value);
	}
}

static bool decode_one(struct settings *settings, uint16_t id, uint64_t value)
{
	for (size_t i = 0; i < setting_count; i++)
		if (setting_table[i].id == id && store_value(&setting_table[i], settings, value))
			return true;
	if (settings->foreign_count == FOREIGN_SETTINGS_MAX)
		return false;
	settings->foreign[settings->foreign_count].id = id;
	settings->foreign[settings->foreign_count++].value = value;
	return true;
}

bool settings_decode(struct decoder *in, struct settings *settings)
{
	*settings = settings_defaults();
	for (unsigned left = get_u16(in); left > 0; left--) {
		const uint16_t id = get_u16(in);

		if (!decode_one(settings, id, get_u64(in)))
			return false;
	}
	return true;
}
