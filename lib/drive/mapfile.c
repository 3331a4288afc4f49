#include "drive/mapfile.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/units.h"
#include "drive/backend.h"

#define AREA_STATUSES "?*/-+"
#define FAILED_STATUSES "*/-"
/* The status line may also say that ddrescue was filling or generating. */
#define RESCUE_STATUSES AREA_STATUSES "FG"
#define FIELDS_MAX 3
#define C_INTEGER 0
#define DECIMAL 10

static const char mapfile_hint[] =
	"Give the whole mapfile as GNU ddrescue wrote it; `ddrescuelog -t FILE` checks one.";
static const char badblocks_hint[] =
	"Give the list that `badblocks -o FILE` wrote: one decimal block number a line.";

/* The words of one line. The spare one shows that there were too many. */
struct fields {
	const char *word[FIELDS_MAX + 1];
	size_t count;
};

struct area {
	uint64_t offset_bytes;
	uint64_t length_bytes;
	char status;
};

/* How far the disk that a mapfile describes is known to go. */
struct reach {
	uint64_t failed_bytes;
	uint64_t size_bytes;
};

/* Skips blank lines and comments. Returns false at the end of the text. */
static bool next_fields(struct text *text, struct fields *fields)
{
	for (char *line; (line = text_next_line(text));) {
		*fields = (struct fields){ 0 };
		text_cut_comment(line);
		while (fields->count < ARRAY_SIZE(fields->word) &&
		       (fields->word[fields->count] = text_next_word(&line)))
			fields->count++;
		if (fields->count > 0)
			return true;
	}
	return false;
}

/* Below 2^63, and without the sign that strtoull would take. */
static bool parse_number(const char *word, int base, uint64_t *number)
{
	char *end;

	if (!isdigit((unsigned char)word[0]))
		return false;
	errno = 0;
	*number = strtoull(word, &end, base);
	return errno == 0 && *end == '\0' && *number <= INT64_MAX;
}

static bool is_status(const char *word, const char *statuses)
{
	return strlen(word) == 1 && strchr(statuses, word[0]);
}

static int add_range(struct env *env, const struct text *text, struct ranges *ranges,
		     uint64_t offset_bytes, uint64_t length_bytes)
{
	if (!ranges_add(ranges, offset_bytes, length_bytes))
		return fail_memory(env);
	if (ranges->count > BAD_AREAS_MAX)
		return fail_line(env, text, "Replace a drive that is damaged in so many places.",
				 "there are more than %u separate bad areas", BAD_AREAS_MAX);
	return 0;
}

static int end_parse(struct ranges *ranges, int err)
{
	if (err)
		ranges_free(ranges);
	else
		ranges_normalise(ranges);
	return err;
}

static int parse_status_line(struct env *env, struct text *text)
{
	struct fields fields;
	uint64_t number;

	if (!next_fields(text, &fields))
		return fail_line(env, text, mapfile_hint, "the mapfile is empty");
	if (fields.count >= 2 && parse_number(fields.word[1], C_INTEGER, &number))
		return fail_line(env, text, mapfile_hint,
				 "the status line that comes before the areas is missing");
	if (fields.count < 2 || fields.count > FIELDS_MAX ||
	    !parse_number(fields.word[0], C_INTEGER, &number) ||
	    !is_status(fields.word[1], RESCUE_STATUSES) ||
	    (fields.count == FIELDS_MAX && !parse_number(fields.word[2], DECIMAL, &number)))
		return fail_line(env, text, mapfile_hint,
				 "expected a mapfile's status line, such as \"0x00000000 + 1\"");
	return 0;
}

static int parse_area(struct env *env, const struct text *text, const struct fields *fields,
		      struct area *area)
{
	if (fields->count >= 2 && is_status(fields->word[1], RESCUE_STATUSES))
		return fail_line(env, text, mapfile_hint,
				 "this is a second status line, or an area without its size");
	if (fields->count != FIELDS_MAX)
		return fail_line(env, text, mapfile_hint,
				 "expected three fields: a position, a size and a status");
	if (!parse_number(fields->word[0], C_INTEGER, &area->offset_bytes))
		return fail_line(env, text, mapfile_hint, "\"%.40s\" is not a position",
				 fields->word[0]);
	if (!parse_number(fields->word[1], C_INTEGER, &area->length_bytes))
		return fail_line(env, text, mapfile_hint, "\"%.40s\" is not a size",
				 fields->word[1]);
	if (!is_status(fields->word[2], AREA_STATUSES))
		return fail_line(env, text, mapfile_hint,
				 "\"%.40s\" is not one of the statuses + - / * ?", fields->word[2]);
	/* ddrescue writes one empty area, for an empty input. */
	if (area->length_bytes == 0 && area->offset_bytes != 0)
		return fail_line(env, text, mapfile_hint, "the area has a size of 0");
	if (area->length_bytes > INT64_MAX - area->offset_bytes)
		return fail_line(env, text, mapfile_hint, "the area ends beyond 2^63 - 1");
	area->status = fields->word[2][0];
	return 0;
}

static bool is_wanted(char status, enum mapfile_areas areas)
{
	return strchr(FAILED_STATUSES, status) || (status == '?' && areas == AREAS_UNFINISHED);
}

static void extend_reach(struct reach *reach, char status, uint64_t end)
{
	if (is_wanted(status, AREAS_FAILED))
		reach->failed_bytes = end;
	/* Where ddrescue cannot tell the size, its last area runs on as far as offsets go. */
	if (end < INT64_MAX)
		reach->size_bytes = end;
}

static int parse_areas(struct env *env, struct text *text, enum mapfile_areas areas,
		       struct ranges *ranges, struct reach *reach)
{
	struct fields fields;
	uint64_t end = 0;
	bool first = true;

	for (; next_fields(text, &fields); first = false) {
		struct area area;
		int err = parse_area(env, text, &fields, &area);

		if (err)
			return err;
		if (!first && area.offset_bytes != end)
			return fail_line(env, text, mapfile_hint,
					 "the area starts at 0x%" PRIX64 ", but the one before it "
					 "ends at 0x%" PRIX64,
					 area.offset_bytes, end);
		/* What lies before the first area was not tried. */
		if (first && is_wanted('?', areas))
			err = add_range(env, text, ranges, 0, area.offset_bytes);
		if (!err && is_wanted(area.status, areas))
			err = add_range(env, text, ranges, area.offset_bytes, area.length_bytes);
		if (err)
			return err;
		end = area.offset_bytes + area.length_bytes;
		extend_reach(reach, area.status, end);
	}
	return first ? fail_line(env, text, mapfile_hint, "the mapfile ends before its first area")
		     : 0;
}

static int parse_mapfile(struct env *env, struct text *text, enum mapfile_areas areas,
			 struct ranges *ranges, struct reach *reach)
{
	*ranges = (struct ranges){ 0 };

	const int err = parse_status_line(env, text);

	return err ? err : end_parse(ranges, parse_areas(env, text, areas, ranges, reach));
}

int mapfile_parse(struct env *env, struct text *text, enum mapfile_areas areas,
		  struct ranges *ranges)
{
	return parse_mapfile(env, text, areas, ranges, &(struct reach){ 0 });
}

static int parse_block(struct env *env, const struct text *text, const struct fields *fields,
		       uint64_t block_bytes, struct ranges *ranges)
{
	uint64_t block;

	if (fields->count != 1)
		return fail_line(env, text, badblocks_hint, "expected one block number, alone");
	if (!parse_number(fields->word[0], DECIMAL, &block))
		return fail_line(env, text, badblocks_hint, "\"%.40s\" is not a block number",
				 fields->word[0]);
	if (block >= INT64_MAX / block_bytes)
		return fail_line(env, text, "Check the list, and its block size.",
				 "block %" PRIu64 " lies beyond any drive", block);
	return add_range(env, text, ranges, block * block_bytes, block_bytes);
}

int badblocks_parse(struct env *env, struct text *text, uint64_t block_bytes, struct ranges *ranges)
{
	struct fields fields;
	int err = 0;

	*ranges = (struct ranges){ 0 };
	if (block_bytes == 0)
		return fail_hint(env, ERR_USAGE,
				 "Give the size that badblocks used, 1024 by default.",
				 "the block size cannot be 0");
	while (!err && next_fields(text, &fields))
		err = parse_block(env, text, &fields, block_bytes, ranges);
	return end_parse(ranges, err);
}

static int load_mapfile(struct env *env, const char *path, enum mapfile_areas areas,
			struct ranges *ranges, struct reach *reach)
{
	struct text text;
	int err = text_load(env, path, &text);

	*ranges = (struct ranges){ 0 };
	if (!err)
		err = parse_mapfile(env, &text, areas, ranges, reach);
	text_free(&text);
	return err;
}

int mapfile_load(struct env *env, const char *path, enum mapfile_areas areas, struct ranges *ranges)
{
	return load_mapfile(env, path, areas, ranges, &(struct reach){ 0 });
}

int mapfile_load_unfinished(struct env *env, const char *path, struct ranges *ranges,
			    uint64_t *size_bytes)
{
	struct reach reach = { 0 };
	const int err = load_mapfile(env, path, AREAS_UNFINISHED, ranges, &reach);

	*size_bytes = reach.size_bytes;
	return err;
}

int badblocks_load(struct env *env, const char *path, uint64_t block_bytes, struct ranges *ranges)
{
	struct text text;
	int err = text_load(env, path, &text);

	*ranges = (struct ranges){ 0 };
	if (!err)
		err = badblocks_parse(env, &text, block_bytes, ranges);
	text_free(&text);
	return err;
}

static void warn_of_overreach(struct env *env, struct listed_drive drive, struct reach reach)
{
	if (reach.failed_bytes > drive.size_bytes)
		env_warn(env,
			 "some failed areas lie past the end of d%u, which has %s: is this list of "
			 "another drive, or in other units?",
			 drive.index, size_text(drive.size_bytes).text);
	/* A drive leaves out the last part of a block. */
	else if (round_down(reach.size_bytes, BLOCK_BYTES) > drive.size_bytes)
		env_warn(env,
			 "the mapfile goes %s past the end of d%u, which has %s: is it of another "
			 "drive?",
			 size_text(reach.size_bytes - drive.size_bytes).text, drive.index,
			 size_text(drive.size_bytes).text);
}

int mapfile_load_for(struct env *env, struct listed_drive drive, const char *path,
		     enum mapfile_areas areas, struct ranges *ranges)
{
	struct reach reach = { 0 };
	const int err = load_mapfile(env, path, areas, ranges, &reach);

	if (!err)
		warn_of_overreach(env, drive, reach);
	return err;
}

int badblocks_load_for(struct env *env, struct listed_drive drive, const char *path,
		       uint64_t block_bytes, struct ranges *ranges)
{
	const int err = badblocks_load(env, path, block_bytes, ranges);

	if (!err && ranges->count > 0)
		warn_of_overreach(env, drive,
				  (struct reach){ .failed_bytes = range_end(
							  ranges->items[ranges->count - 1]) });
	return err;
}
