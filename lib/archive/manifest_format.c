#include <inttypes.h>
#include <jansson.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "archive/crc64.h"
#include "archive/manifest.h"
#include "base/text.h"
#include "base/units.h"
#include "store/store.h"

#define RANGES_PER_LINE 1000U

/* A failure is remembered, so that it is checked once, at the end. */
struct writer {
	struct env *env;
	FILE *stream;
	uint64_t crc;
	size_t bytes;
	size_t lines;
	int err;
};

static int fail_record(struct env *env, const json_error_t *problem)
{
	if (json_error_code(problem) != json_error_invalid_utf8)
		return fail_memory(env);
	return fail_hint(env, ERR_CORRUPT, "`mraid policy list` shows the policies.",
			 "cannot write the manifest: a name that the pool holds is not UTF-8");
}

/* Takes what json_pack does. */
static void put(struct writer *writer, const char *format, ...)
{
	json_error_t problem = { 0 };
	va_list arguments;

	va_start(arguments, format);
	json_t *record = json_vpack_ex(&problem, 0, format, arguments);
	va_end(arguments);
	SCOPED_FREE char *line = record && !writer->err ? json_dumps(record, JSON_COMPACT) : NULL;

	json_decref(record);
	if (writer->err)
		return;
	if (!line || fprintf(writer->stream, "%s\n", line) < 0) {
		writer->err = fail_record(writer->env, &problem);
		return;
	}
	writer->crc = crc64_add(crc64_add(writer->crc, line, strlen(line)), "\n", 1);
	writer->bytes += strlen(line) + 1;
	if (writer->bytes > MANIFEST_BYTES_MAX || ++writer->lines > MANIFEST_LINES_MAX)
		writer->err =
			fail_hint(writer->env, ERR_REFUSED, "Back up fewer volumes at a time.",
				  "the manifest would be longer than %s or %u lines",
				  size_text(MANIFEST_BYTES_MAX).text, MANIFEST_LINES_MAX);
}

static struct short_text crc_text(uint64_t crc)
{
	struct short_text text;

	format_text(text.text, sizeof(text.text), "%016" PRIx64, crc);
	return text;
}

/* NULL unless it is encrypted. */
static json_t *key_text(const struct volume_format *format)
{
	char text[2 * WRAPPED_KEY_BYTES + 1];

	for (size_t i = 0; i < WRAPPED_KEY_BYTES; i++)
		format_text(text + 2 * i, sizeof(text) - 2 * i, "%02x",
			    format->wrapped_key.bytes[i]);
	return format->key_id ? json_string(text) : NULL;
}

static json_t *number_unless_zero(uint32_t number)
{
	return number ? json_integer(number) : NULL;
}

static void put_image(struct writer *writer, const struct manifest *manifest, size_t index)
{
	const struct saved_volume *volume = &manifest->volumes[index];
	const struct short_text crc = crc_text(volume->crc);

	put(writer, "{ss ss ss sI si ss* so* so*}", "type", "volume", "name", volume->name, "file",
	    manifest_image_path(manifest, index).text, "size_bytes", (json_int_t)volume->size_bytes,
	    "lss", (int)volume->lss, "crc64", manifest->has_hashes ? crc.text : NULL,
	    "stripe_bytes", number_unless_zero(volume->format.stripe_bytes), "zstd_level",
	    number_unless_zero(volume->format.level));
}

static void put_encrypted(struct writer *writer, const struct manifest *manifest, size_t index)
{
	const struct saved_volume *volume = &manifest->volumes[index];
	const struct short_text crc = crc_text(volume->crc);

	put(writer, "{ss ss ss sI si ss* si si so}", "type", "encrypted", "name", volume->name,
	    "file", manifest_image_path(manifest, index).text, "size_bytes",
	    (json_int_t)volume->size_bytes, "lss", (int)volume->lss, "crc64",
	    manifest->has_hashes ? crc.text : NULL, "stripe_bytes",
	    (int)volume->format.stripe_bytes, "zstd_level", (int)volume->format.level,
	    "wrapped_key", key_text(&volume->format));
}

static void put_changes(struct writer *writer, const struct manifest *manifest, size_t index)
{
	const struct saved_volume *volume = &manifest->volumes[index];
	const struct saved_base *base = &volume->base;
	const struct short_text crc = crc_text(volume->crc);

	put(writer,
	    volume->format.key_id ? "{ss ss ss sI si ss* si ss s{ss sI sI ss} si so}"
				  : "{ss ss ss sI si ss* si ss s{ss sI sI ss}}",
	    "type", "changes", "name", volume->name, "file",
	    manifest_image_path(manifest, index).text, "size_bytes", (json_int_t)volume->size_bytes,
	    "lss", (int)volume->lss, "crc64", manifest->has_hashes ? crc.text : NULL, "chunk_bytes",
	    (int)volume->digest.chunk_bytes, "digest", crc_text(volume->digest.sum).text, "base",
	    "name", base->name, "created_ms", (json_int_t)base->created_ms, "size_bytes",
	    (json_int_t)base->digest.size_bytes, "digest", crc_text(base->digest.sum).text,
	    "stripe_bytes", (int)volume->format.stripe_bytes, "wrapped_key",
	    key_text(&volume->format));
}

static void put_group(struct writer *writer, const struct manifest *manifest,
		      const struct saved_group *group)
{
	put(writer, "{ss ss sb sb}", "type", "group", "name", group->name, "read_only",
	    group->read_only, "mirror", !group->mirroring_off);
	for (size_t i = 0; i < group->member_count; i++)
		put(writer, "{ss ss}", "type", "member", "volume",
		    manifest->volumes[group->members[i]].name);
	for (size_t i = 0; i < group->key_count; i++)
		put(writer, "{ss ss ss}", "type", "key", "key", group->keys[i].key, "value",
		    group->keys[i].value);
}

static void put_range_line(struct writer *writer, const char *type, const struct range *ranges,
			   size_t count)
{
	json_t *list = json_array();

	for (size_t i = 0; i < count; i++)
		if (json_array_append_new(list,
					  json_pack("[II]", (json_int_t)ranges[i].offset_bytes,
						    (json_int_t)ranges[i].length_bytes)) != 0)
			writer->err = fail_memory(writer->env);
	put(writer, "{ss so}", "type", type, "ranges", list);
}

static void put_ranges(struct writer *writer, const char *type, const struct ranges *ranges)
{
	for (size_t i = 0; i < ranges->count; i += RANGES_PER_LINE)
		put_range_line(writer, type, ranges->items + i,
			       MIN(ranges->count - i, RANGES_PER_LINE));
}

static void put_volume(struct writer *writer, const struct manifest *manifest, size_t index)
{
	const struct saved_volume *volume = &manifest->volumes[index];

	if (saved_as_image(volume))
		put_image(writer, manifest, index);
	else if (volume->base.name)
		put_changes(writer, manifest, index);
	else
		put_encrypted(writer, manifest, index);
	put_ranges(writer, "gaps", &volume->gaps);
}

/* One for a pair has types of its own, which the first release passes over. */
static void put_policy(struct writer *writer, const struct saved_policy *policy)
{
	put(writer, "{ss ss sI ss* ss* sb sb sI}", "type",
	    policy->for_pair ? "pair_policy" : "policy", "name", policy->name, "threshold",
	    (json_int_t)policy->threshold, "volume", policy->volume, "host", policy->host,
	    "per_host", policy->per_host, "per_range", policy->per_range, "reset_after_ms",
	    (json_int_t)policy->reset_after_ms);
	put_ranges(writer, policy->for_pair ? "pair_ranges" : "ranges", &policy->ranges);
}

int manifest_format(struct env *env, const struct manifest *manifest, char **text, size_t *length)
{
	struct writer writer = { .env = env, .stream = open_memstream(text, length) };
	char pool[POOL_NAME_SIZE * sizeof("\\x00")];

	if (!writer.stream)
		return fail_memory(env);
	/* It was a directory's name, and so may be any bytes. */
	text_escape(pool, sizeof(pool), manifest->pool);
	put(&writer, "{ss si ss sI}", "type", "backup", "version",
	    manifest->is_incremental || manifest->has_ciphertext ? MANIFEST_VERSION_CHANGES
								 : MANIFEST_VERSION_FULL,
	    "pool", pool, "created_ms", (json_int_t)manifest->created_ms);
	for (size_t i = 0; i < manifest->volume_count; i++)
		put_volume(&writer, manifest, i);
	for (size_t i = 0; i < manifest->group_count; i++)
		put_group(&writer, manifest, &manifest->groups[i]);
	for (size_t i = 0; i < manifest->policy_count; i++)
		put_policy(&writer, &manifest->policies[i]);
	put(&writer, "{ss ss}", "type", "end", "crc64", crc_text(writer.crc).text);
	return fclose(writer.stream) == 0 && *text ? writer.err : fail_memory(env);
}
