/* A line at a time, as a JSON parser takes up to a hundred times its input in memory. */
#include <jansson.h>
#include <stdlib.h>

#include "archive/crc64.h"
#include "archive/manifest.h"
#include "volume/snapshot.h"

#define CRC_DIGITS 16

struct parsing {
	struct env *env;
	struct manifest *manifest;
	json_t *record;
	size_t line;
	json_int_t version;
	/* Of the lines before this one. */
	uint64_t crc;
	bool has_ended;
};

static int unpack(struct parsing *parsing, const char *format, ...)
{
	json_error_t error;
	va_list arguments;

	va_start(arguments, format);
	const int result = json_vunpack_ex(parsing->record, &error, 0, format, arguments);
	va_end(arguments);
	return result == 0 ? 0 : fail(parsing->env, ERR_BAD_INPUT, "%s", error.text);
}

static int require(const struct parsing *parsing, bool holds, const char *otherwise)
{
	return holds ? 0 : fail(parsing->env, ERR_BAD_INPUT, "%s", otherwise);
}

static int parse_crc(const struct parsing *parsing, const char *text, uint64_t *crc)
{
	*crc = strtoull(text, NULL, 16);
	return require(parsing, strspn(text, "0123456789abcdef") == CRC_DIGITS && !text[CRC_DIGITS],
		       "a CRC or a digest must be 16 hexadecimal digits");
}

static int parse_backup(struct parsing *parsing)
{
	json_int_t version = 0;
	json_int_t created_ms = 0;
	const char *pool = NULL;
	int err = unpack(parsing, "{sI}", "version", &version);

	parsing->version = version;
	if (!err && version > MANIFEST_VERSION_CHANGES)
		return fail_hint(parsing->env, ERR_TOO_NEW,
				 "Restore it with a newer mraid, or extract its images with tar.",
				 "this is a backup of version %lld, and only up to %d can be read",
				 version, MANIFEST_VERSION_CHANGES);
	if (!err)
		err = unpack(parsing, "{ss sI}", "pool", &pool, "created_ms", &created_ms);
	if (!err)
		err = require(parsing, version >= 1 && created_ms >= 0, "a number is out of range");
	if (!err)
		err = manifest_keep(parsing->env, parsing->manifest, &pool);
	parsing->manifest->pool = err ? NULL : pool;
	parsing->manifest->created_ms = (uint64_t)created_ms;
	return err;
}

/* The keys that an image and changes have in common. */
static int unpack_volume(struct parsing *parsing, struct saved_volume *volume)
{
	json_int_t size_bytes = 0;
	json_int_t lss = 0;
	json_int_t stripe_bytes = 0;
	json_int_t level = 0;
	const char *crc = NULL;
	int err = unpack(parsing, "{ss sI sI s?s s?I s?I}", "name", &volume->name, "size_bytes",
			 &size_bytes, "lss", &lss, "crc64", &crc, "stripe_bytes", &stripe_bytes,
			 "zstd_level", &level);

	if (!err)
		err = require(parsing,
			      (uint64_t)size_bytes <= VOLUME_BYTES_MAX &&
				      (uint64_t)lss < LSS_COUNT &&
				      (uint64_t)level <= COMPRESS_LEVEL_MAX &&
				      (uint64_t)stripe_bytes <= STRIPE_BYTES_MAX &&
				      (uint64_t)stripe_bytes % CHUNK_BYTES_MIN == 0,
			      "a number is out of range");
	if (!err && crc)
		err = parse_crc(parsing, crc, &volume->crc);
	parsing->manifest->has_hashes &= crc != NULL;
	volume->size_bytes = (uint64_t)size_bytes;
	volume->lss = (uint32_t)lss;
	volume->format = (struct volume_format){ .stripe_bytes = (uint32_t)stripe_bytes,
						 .level = (uint8_t)level };
	return err;
}

static int parse_volume(struct parsing *parsing)
{
	struct saved_volume volume = { 0 };
	const int err = unpack_volume(parsing, &volume);

	return err ? err : manifest_add_volume(parsing->env, parsing->manifest, volume);
}

static int unpack_key(struct parsing *parsing, struct volume_format *format)
{
	const size_t digits = 2 * (size_t)WRAPPED_KEY_BYTES;
	const char *text = NULL;
	int err = unpack(parsing, "{ss}", "wrapped_key", &text);

	if (err ||
	    (err = require(parsing,
			   strspn(text, "0123456789abcdef") == digits && !text[digits] &&
				   format->stripe_bytes > 0,
			   "a wrapped key has 200 hexadecimal digits, and a size of stripes")))
		return err;
	for (size_t i = 0; i < WRAPPED_KEY_BYTES; i++)
		format->wrapped_key.bytes[i] =
			(uint8_t)strtoul((char[]){ text[2 * i], text[2 * i + 1], '\0' }, NULL, 16);
	format->key_id = wrapped_key_header(&format->wrapped_key).id;
	return require(parsing, wrapped_key_is_possible(&format->wrapped_key),
		       "its wrapped key is impossible, or asks too much of Argon2id");
}

static int parse_encrypted(struct parsing *parsing)
{
	struct saved_volume volume = { 0 };
	int err = require(parsing, parsing->version >= MANIFEST_VERSION_CHANGES,
			  "a backup of this version cannot be encrypted");

	if (!err && !(err = unpack_volume(parsing, &volume)))
		err = unpack_key(parsing, &volume.format);
	return err ? err : manifest_add_volume(parsing->env, parsing->manifest, volume);
}

static int unpack_base(struct parsing *parsing, struct saved_base *base)
{
	json_int_t created_ms = 0;
	json_int_t size_bytes = 0;
	const char *digest = NULL;
	int err = unpack(parsing, "{s{ss sI sI ss}}", "base", "name", &base->name, "created_ms",
			 &created_ms, "size_bytes", &size_bytes, "digest", &digest);

	if (!err)
		err = require(parsing, created_ms >= 0 && (uint64_t)size_bytes <= VOLUME_BYTES_MAX,
			      "a number is out of range");
	if (!err)
		err = require(parsing, snapshot_check_name(parsing->env, base->name) == 0,
			      "its base has a name that no snapshot can have");
	base->created_ms = (uint64_t)created_ms;
	base->digest.size_bytes = (uint64_t)size_bytes;
	return err ? err : parse_crc(parsing, digest, &base->digest.sum);
}

static int unpack_digest(struct parsing *parsing, bool is_encrypted, struct digest *digest)
{
	json_int_t chunk_bytes = 0;
	const char *sum = NULL;
	int err = unpack(parsing, "{sI ss}", "chunk_bytes", &chunk_bytes, "digest", &sum);

	if (!err && is_encrypted)
		err = require(parsing, chunk_bytes == DIGEST_OF_STAMPS, "ciphertext has no chunks");
	else if (!err)
		err = require(parsing,
			      is_power_of_two((uint64_t)chunk_bytes) &&
				      (uint64_t)chunk_bytes >= CHUNK_BYTES_MIN &&
				      (uint64_t)chunk_bytes <= CHUNK_BYTES_MAX,
			      "no pool has chunks of that size");
	digest->chunk_bytes = (uint32_t)chunk_bytes;
	return err ? err : parse_crc(parsing, sum, &digest->sum);
}

static int parse_changes(struct parsing *parsing)
{
	struct saved_volume volume = { 0 };
	int err = require(parsing, parsing->version >= MANIFEST_VERSION_CHANGES,
			  "a backup of this version cannot hold changes");

	if (!err)
		err = unpack_volume(parsing, &volume);
	if (!err && json_object_get(parsing->record, "wrapped_key"))
		err = unpack_key(parsing, &volume.format);
	if (!err)
		err = unpack_digest(parsing, volume.format.key_id != 0, &volume.digest);
	if (!err)
		err = unpack_base(parsing, &volume.base);
	volume.digest.size_bytes = volume.size_bytes;
	volume.base.digest.chunk_bytes = volume.digest.chunk_bytes;
	return err ? err : manifest_add_volume(parsing->env, parsing->manifest, volume);
}

static int parse_group(struct parsing *parsing)
{
	struct saved_group group = { 0 };
	int read_only = 0;
	int mirror = 0;
	const int err = unpack(parsing, "{ss sb sb}", "name", &group.name, "read_only", &read_only,
			       "mirror", &mirror);

	group.read_only = read_only;
	group.mirroring_off = !mirror;
	return err ? err : manifest_add_group(parsing->env, parsing->manifest, group);
}

static int find_volume(const struct parsing *parsing, const char *name, size_t *index)
{
	return require(parsing, manifest_find_volume(parsing->manifest, name, index),
		       "it names a volume that is not in the backup");
}

static int parse_member(struct parsing *parsing)
{
	const char *name = NULL;
	size_t index = 0;
	int err = require(parsing, parsing->manifest->group_count > 0, "no group comes before it");

	if (!err)
		err = unpack(parsing, "{ss}", "volume", &name);
	if (!err)
		err = find_volume(parsing, name, &index);
	return err ? err : manifest_add_member(parsing->env, parsing->manifest, index);
}

static int parse_key(struct parsing *parsing)
{
	struct saved_key key = { 0 };
	int err = require(parsing, parsing->manifest->group_count > 0, "no group comes before it");

	if (!err)
		err = unpack(parsing, "{ss ss}", "key", &key.key, "value", &key.value);
	return err ? err : manifest_add_key(parsing->env, parsing->manifest, key);
}

static int parse_policy(struct parsing *parsing)
{
	struct saved_policy policy = { 0 };
	json_int_t threshold = 0;
	json_int_t reset_after_ms = 0;
	int per_host = 0;
	int per_range = 0;
	size_t index;
	int err = unpack(parsing, "{ss sI s?s s?s sb sb sI}", "name", &policy.name, "threshold",
			 &threshold, "volume", &policy.volume, "host", &policy.host, "per_host",
			 &per_host, "per_range", &per_range, "reset_after_ms", &reset_after_ms);

	if (!err)
		err = require(parsing, (uint64_t)threshold <= UINT32_MAX && reset_after_ms >= 0,
			      "a number is out of range");
	if (!err && policy.volume)
		err = find_volume(parsing, policy.volume, &index);
	policy.threshold = (uint64_t)threshold;
	policy.reset_after_ms = (uint64_t)reset_after_ms;
	policy.per_host = per_host;
	policy.per_range = per_range;
	return err ? err : manifest_add_policy(parsing->env, parsing->manifest, policy);
}

static int parse_pair_policy(struct parsing *parsing)
{
	const int err = parse_policy(parsing);

	if (!err)
		parsing->manifest->policies[parsing->manifest->policy_count - 1].for_pair = true;
	return err;
}

static int parse_list(struct parsing *parsing,
		      int (*add)(struct env *env, struct manifest *manifest, struct range range))
{
	const json_t *list = json_object_get(parsing->record, "ranges");
	int err = require(parsing, json_array_size(list) > 0, "it has no ranges");

	for (size_t i = 0; !err && i < json_array_size(list); i++) {
		json_int_t offset = 0;
		json_int_t length = 0;

		err = require(parsing,
			      json_unpack(json_array_get(list, i), "[II!]", &offset, &length) ==
					      0 &&
				      offset >= 0 && length > 0,
			      "a range must be an offset and a length");
		if (!err)
			err = add(parsing->env, parsing->manifest,
				  (struct range){ (uint64_t)offset, (uint64_t)length });
	}
	return err;
}

static int parse_ranges(struct parsing *parsing)
{
	const int err =
		require(parsing, parsing->manifest->policy_count > 0, "no policy comes before it");

	return err ? err : parse_list(parsing, manifest_add_range);
}

static int parse_gaps(struct parsing *parsing)
{
	const int err =
		require(parsing, parsing->manifest->volume_count > 0, "no volume comes before it");

	return err ? err : parse_list(parsing, manifest_add_gap);
}

static int parse_end(struct parsing *parsing)
{
	const char *text = NULL;
	uint64_t crc = 0;
	int err = unpack(parsing, "{ss}", "crc64", &text);

	if (!err)
		err = parse_crc(parsing, text, &crc);
	parsing->has_ended = true;
	return err ? err : require(parsing, crc == parsing->crc, "the checksum does not match");
}

/* A type or a key that is not known here is a later release's, and safe to pass over. */
static int parse_record(struct parsing *parsing)
{
	static const struct {
		const char *type;
		int (*parse)(struct parsing *parsing);
	} parsers[] = {
		{ "backup", parse_backup },
		{ "volume", parse_volume },
		{ "group", parse_group },
		{ "member", parse_member },
		{ "key", parse_key },
		{ "policy", parse_policy },
		{ "ranges", parse_ranges },
		{ "end", parse_end },
		{ "pair_policy", parse_pair_policy },
		{ "pair_ranges", parse_ranges },
		{ "changes", parse_changes },
		{ "encrypted", parse_encrypted },
		{ "gaps", parse_gaps },
	};
	const char *type = NULL;
	int err = unpack(parsing, "{ss}", "type", &type);

	if (!err)
		err = require(parsing,
			      !parsing->has_ended &&
				      (parsing->line == 1) == (strcmp(type, "backup") == 0),
			      "it is out of place");
	for (size_t i = 0; !err && i < ARRAY_SIZE(parsers); i++)
		if (strcmp(type, parsers[i].type) == 0)
			return parsers[i].parse(parsing);
	return err;
}

static int parse_line(struct parsing *parsing, const char *line, size_t length)
{
	json_error_t error;

	if (length > MANIFEST_LINE_BYTES_MAX || parsing->line > MANIFEST_LINES_MAX)
		return fail(parsing->env, ERR_BAD_INPUT,
			    "a manifest has at most %u lines, of %s each", MANIFEST_LINES_MAX,
			    size_text(MANIFEST_LINE_BYTES_MAX).text);
	parsing->record = json_loadb(line, length, JSON_REJECT_DUPLICATES, &error);
	if (!parsing->record)
		return fail(parsing->env, ERR_BAD_INPUT, "%s", error.text);
	const int err = parse_record(parsing);

	json_decref(parsing->record);
	parsing->crc = crc64_add(parsing->crc, line, length);
	return err;
}

int manifest_parse(struct env *env, const void *text, size_t length, struct manifest *manifest)
{
	struct parsing parsing = { .env = env, .manifest = manifest };
	int err = require(&parsing, length <= MANIFEST_BYTES_MAX, "the manifest is too long");

	*manifest = (struct manifest){ .has_hashes = true };
	for (size_t at = 0; !err && at < length;) {
		const char *line = (const char *)text + at;
		const char *end = memchr(line, '\n', length - at);
		const size_t line_bytes = end ? (size_t)(end - line) + 1 : length - at;

		parsing.line++;
		err = parse_line(&parsing, line, line_bytes);
		if (err == ERR_BAD_INPUT)
			env_error_context(env, "line %zu of the manifest", parsing.line);
		at += line_bytes;
	}
	return err ? err : require(&parsing, parsing.has_ended, "the manifest has no end");
}
