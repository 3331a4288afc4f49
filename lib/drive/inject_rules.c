/* The file of fault injection rules. People may edit it; `file_heading` gives the grammar. */
#include "drive/inject.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "base/files.h"
#include "base/text.h"
#include "base/units.h"

#define RULE_BYTES_MAX ((size_t)256)

static const char file_heading[] =
	"# Faults that mraid rehearses. `mraid inject clear` ends them.\n"
	"# DRIVE-UUID soft|hard|corrupt|delay|seek [offset=SIZE] [length=SIZE] [rate=P] "
	"[delay=TIME]\n";
static const char file_hint[] = "Correct that line, or delete the file to drop every rule.";

static const char *const kind_names[] = {
	[INJECT_SOFT] = "soft",	  [INJECT_HARD] = "hard", [INJECT_CORRUPT] = "corrupt",
	[INJECT_DELAY] = "delay", [INJECT_SEEK] = "seek",
};

static const struct field {
	const char *name;
	bool (*parse)(const char *text, uint64_t *value);
	size_t offset;
	const char *example;
} fields[] = {
	{ "offset", parse_size, offsetof(struct inject_rule, offset_bytes), "64M" },
	{ "length", parse_size, offsetof(struct inject_rule, length_bytes), "4096" },
	{ "rate", parse_ratio, offsetof(struct inject_rule, rate_parts), "0.25" },
	{ "delay", parse_duration, offsetof(struct inject_rule, delay_ms), "900ms" },
};

const char *inject_kind_name(enum inject_kind kind)
{
	return (size_t)kind < ARRAY_SIZE(kind_names) ? kind_names[kind] : "unknown";
}

static bool inject_kind_parse(const char *name, enum inject_kind *kind)
{
	for (size_t i = 0; i < ARRAY_SIZE(kind_names); i++) {
		if (strcasecmp(name, kind_names[i]) == 0) {
			*kind = (enum inject_kind)i;
			return true;
		}
	}
	return false;
}

/* Why the rule could do nothing, or could not be read back from the file. NULL if it is sound. */
static const char *rule_flaw(const struct inject_rule *rule)
{
	if (rule->length_bytes == 0)
		return "the length must be above 0";
	if (rule->offset_bytes > INT64_MAX ||
	    (rule->length_bytes > INT64_MAX && rule->length_bytes != UINT64_MAX))
		return "the offset and the length must be below 2^63";
	if (rule->rate_parts > PARTS_PER_UNIT)
		return "the rate must be from 0 to 1";
	if (inject_kind_waits(rule->kind) && rule->delay_ms == 0)
		return "a delay or seek rule needs a delay above 0";
	return NULL;
}

int inject_append(struct env *env, struct inject_rules *rules, const struct inject_rule *rule)
{
	const char *flaw = rule_flaw(rule);

	if (flaw)
		return fail(env, ERR_USAGE, "%s", flaw);
	if (rules->count >= INJECT_RULES_MAX)
		return fail_hint(env, ERR_REFUSED, "Run `mraid inject clear` to start again.",
				 "a pool can have no more than %d rules", INJECT_RULES_MAX);
	if (!vector_make_room(&rules->items, rules->count, sizeof(*rule)))
		return fail_memory(env);
	rules->items[rules->count++] = *rule;
	return 0;
}

void inject_free(struct inject_rules *rules)
{
	free(rules->items);
	*rules = (struct inject_rules){ 0 };
}

/* `seen` has a bit for each field that the line has already given. */
static int parse_field(struct env *env, const struct text *text, char *word, uint64_t *seen,
		       struct inject_rule *rule)
{
	const char *name = strsep(&word, "=");

	for (size_t i = 0; word && i < ARRAY_SIZE(fields); i++) {
		const struct field *field = &fields[i];
		uint64_t value;

		if (strcasecmp(name, field->name) != 0)
			continue;
		if (*seen & BIT(i))
			return fail_line(env, text, file_hint, "%s is given twice", field->name);
		if (!field->parse(word, &value))
			return fail_line(env, text, file_hint,
					 "%s takes a value such as %s, not \"%.40s\"", field->name,
					 field->example, word);
		*seen |= BIT(i);
		memcpy((char *)rule + field->offset, &value, sizeof(value));
		return 0;
	}
	return fail_line(env, text, file_hint,
			 "expected offset=, length=, rate= or delay=, not \"%.40s\"", name);
}

static int parse_rule(struct env *env, const struct text *text, char *line,
		      struct inject_rule *rule)
{
	const char *drive = text_next_word(&line);
	const char *kind = text_next_word(&line);
	uint64_t seen = 0;

	*rule = (struct inject_rule){ .length_bytes = UINT64_MAX, .rate_parts = PARTS_PER_UNIT };
	if (!uuid_parse(drive, &rule->drive))
		return fail_line(env, text, file_hint, "\"%.40s\" is not a drive's UUID", drive);
	if (!kind || !inject_kind_parse(kind, &rule->kind))
		return fail_line(env, text, file_hint,
				 "expected soft, hard, corrupt, delay or seek after the UUID");
	for (char *word; (word = text_next_word(&line));) {
		const int err = parse_field(env, text, word, &seen, rule);

		if (err)
			return err;
	}
	return rule_flaw(rule) ? fail_line(env, text, file_hint, "%s", rule_flaw(rule)) : 0;
}

static int parse_rules(struct env *env, struct text *text, struct inject_rules *rules)
{
	int err = 0;

	for (char *line; !err && (line = text_next_line(text));) {
		struct inject_rule rule;

		line = text_trim(text_cut_comment(line));
		if (!*line)
			continue;
		if (rules->count == INJECT_RULES_MAX)
			return fail_line(env, text, file_hint, "there are more than %d rules",
					 INJECT_RULES_MAX);
		err = parse_rule(env, text, line, &rule);
		if (!err)
			err = inject_append(env, rules, &rule);
	}
	return err;
}

int inject_load(struct env *env, const char *directory, struct inject_rules *rules)
{
	SCOPED_FREE char *path = path_join(directory, "inject");
	struct text text;

	*rules = (struct inject_rules){ 0 };
	if (!path)
		return fail_memory(env);

	int err = text_load(env, path, &text);

	if (err)
		return err == ERR_NOT_FOUND ? 0 : err;
	err = parse_rules(env, &text, rules);
	text_free(&text);
	if (err)
		inject_free(rules);
	return err;
}

/* Leaves out what is as the defaults have it. Returns the length. */
static size_t format_rule(const struct inject_rule *rule, char line[RULE_BYTES_MAX])
{
	char uuid[UUID_TEXT_SIZE];
	char length[48] = "";
	char rate[48] = "";
	char delay[48] = "";

	if (rule->length_bytes != UINT64_MAX)
		format_text(length, sizeof(length), " length=%" PRIu64, rule->length_bytes);
	if (rule->rate_parts != PARTS_PER_UNIT)
		format_text(rate, sizeof(rate), " rate=%s", ratio_text(rule->rate_parts).text);
	if (rule->delay_ms)
		format_text(delay, sizeof(delay), " delay=%s", duration_text(rule->delay_ms).text);
	format_text(line, RULE_BYTES_MAX, "%s %s offset=%" PRIu64 "%s%s%s\n",
		    uuid_format(&rule->drive, uuid), inject_kind_name(rule->kind),
		    rule->offset_bytes, length, rate, delay);
	return strlen(line);
}

static int remove_rules(struct env *env, const char *path)
{
	if (unlink(path) == 0)
		return file_sync_parent(env, path);
	return errno == ENOENT ? 0 : fail_errno(env, errno, "cannot remove %s", path);
}

int inject_save(struct env *env, const char *directory, const struct inject_rules *rules)
{
	SCOPED_FREE char *path = path_join(directory, "inject");
	SCOPED_FREE char *content = malloc(sizeof(file_heading) + rules->count * RULE_BYTES_MAX);
	size_t length = strlen(file_heading);

	if (!path || !content)
		return fail_memory(env);
	if (rules->count == 0)
		return remove_rules(env, path);
	memcpy(content, file_heading, sizeof(file_heading));
	for (size_t i = 0; i < rules->count; i++)
		length += format_rule(&rules->items[i], content + length);
	return file_replace(env, path, content, length);
}
