/* Reads the archive into stages, and verifies it. */
#include <stdlib.h>

#include "archive/changes.h"
#include "archive/crc64.h"
#include "archive/decompress.h"
#include "archive/restore_state.h"
#include "archive/unpack.h"
#include "base/files.h"
#include "base/step.h"
#include "host/import.h"

#define READ_BYTES (256 * KIB)

/* Passes an entry's content on, and notes its size and hash. */
struct meter_source {
	struct source source;
	struct source *inner;
	struct restore_target *target;
};

static int metered_read(struct source *source, void *data, size_t length, size_t *got)
{
	struct meter_source *meter = CONTAINER_OF(source, struct meter_source, source);
	const int err = meter->inner->read(meter->inner, data, length, got);

	meter->target->crc = crc64_add(meter->target->crc, data, *got);
	meter->target->size_bytes += *got;
	return err;
}

static int metered_skip_hole(struct source *source, uint64_t *length)
{
	struct meter_source *meter = CONTAINER_OF(source, struct meter_source, source);
	const int err = meter->inner->skip_hole(meter->inner, length);

	meter->target->crc = crc64_add_zeros(meter->target->crc, *length);
	meter->target->size_bytes += *length;
	return err;
}

static int read_and_discard(struct env *env, struct source *source)
{
	SCOPED_FREE void *buffer = malloc(READ_BYTES);
	int err = buffer ? 0 : fail_memory(env);
	uint64_t hole_bytes;

	for (size_t got = 1; !err && got > 0;) {
		err = step_is_over(env) ? step_pause(env, 0) : 0;
		if (!err)
			err = source->skip_hole(source, &hole_bytes);
		if (!err)
			err = source->read(source, buffer, READ_BYTES, &got);
	}
	return err;
}

static struct meter_source meter_of(struct source *content, struct restore_target *target)
{
	return (struct meter_source){ .source = { .read = metered_read,
						  .skip_hole = metered_skip_hole,
						  .size_bytes = content->size_bytes },
				      .inner = content,
				      .target = target };
}

static int begin_stage(struct restore_state *restore, struct restore_target *target)
{
	struct pool *pool = restore->host->pool;
	struct volume_format format = restore->manifest.volumes[target - restore->targets].format;

	if (target->base == BASE_MATCHES)
		return restore_begin_changes(restore, target);
	if (target->volume)
		return host_begin_write(restore->host, target->volume, &target->stage);
	const int err = format_on_arrival(pool->store, format, &format);

	return err ? err : stage_begin_new(pool, format, &target->stage);
}

static int receive(struct restore_state *restore, struct restore_target *target,
		   struct source *content)
{
	struct meter_source meter = meter_of(content, target);
	uint64_t size_bytes = 0;

	if (content->size_bytes != SIZE_UNKNOWN && content->size_bytes > VOLUME_BYTES_MAX)
		return fail(restore->env, ERR_BAD_INPUT, "%s has an image of more than %s",
			    restore->name, size_text(VOLUME_BYTES_MAX).text);
	if (!target->is_wanted || restore->plan->dry_run)
		return read_and_discard(restore->env, &meter.source);
	int err = begin_stage(restore, target);

	if (!err)
		err = import_into_stage(target->stage, 0, VOLUME_BYTES_MAX, &meter.source,
					&size_bytes);
	if (!err)
		err = stage_set_size(target->stage, size_bytes);
	return err ? err : stage_park(target->stage);
}

static int receive_changes(struct restore_state *restore, struct restore_target *target,
			   const struct saved_volume *saved, struct source *content)
{
	const uint64_t size_bytes = saved->size_bytes;
	const bool is_needed = saved->base.name ? target->base == BASE_MATCHES : target->is_wanted;
	struct meter_source meter = meter_of(content, target);
	int err = is_needed && !restore->plan->dry_run ? begin_stage(restore, target) : 0;
	struct changes_reader reader = { .env = restore->env,
					 .name = restore->name,
					 .source = &meter.source,
					 .size_bytes = size_bytes,
					 .stripe_bytes = saved->format.key_id
								 ? saved->format.stripe_bytes
								 : 0,
					 .stage = target->stage };

	if (!err && target->stage && reader.stripe_bytes)
		err = stage_set_size_of_copy(target->stage, size_bytes);
	if (!err)
		err = changes_read(&reader);
	if (!err && !saved->base.name && reader.changed_bytes != size_bytes)
		return fail_damaged(restore->env, restore->name, "part of volume '%s' is missing",
				    saved->name);
	target->size_bytes = size_bytes;
	target->changed_bytes = reader.changed_bytes;
	target->span = reader.span;
	if (err || !target->stage)
		return err;
	err = stage_set_size(target->stage, size_bytes);
	return err ? err : stage_park(target->stage);
}

static int check_destination(struct restore_state *restore, const struct saved_volume *saved,
			     struct volume **volume)
{
	struct pool *pool = restore->host->pool;
	int err = restore->plan->replace ? volume_lookup(pool, saved->name, volume) : 0;

	if (!err && *volume) {
		err = restore_check_key(restore, saved, *volume);
		return err ? err : restore_check_write(restore, *volume);
	}
	if (!err)
		err = format_on_arrival(pool->store, saved->format, &(struct volume_format){ 0 });
	if (!err)
		err = volume_check_new(pool, saved->name, LSS_ANY);
	if (err == ERR_EXISTS)
		env_hint(restore->env,
			 "To put the archive's content in it, repeat with --replace.");
	return err;
}

/* For the next of the manifest's volumes. */
static int expect(struct restore_state *restore, bool is_wanted)
{
	const size_t index = restore->target_count;
	const struct saved_volume *saved = &restore->manifest.volumes[index];

	if (!vector_make_room(&restore->targets, index, sizeof(*restore->targets)))
		return fail_memory(restore->env);
	restore->targets[restore->target_count++] =
		(struct restore_target){ .is_wanted = is_wanted };
	return is_wanted && !saved->base.name
		       ? check_destination(restore, saved, &restore->targets[index].volume)
		       : 0;
}

/* Marks in `found` each of the plan's names that means this. */
static bool is_named(const struct restore_plan *plan, const char *name, bool *found)
{
	bool named = plan->name_count == 0;

	for (size_t i = 0; i < plan->name_count; i++)
		if (strcmp(plan->names[i], name) == 0)
			named = found[i] = true;
	return named;
}

static int check_found(const struct restore_state *restore, const bool *found)
{
	for (size_t i = 0; i < restore->plan->name_count; i++)
		if (!found[i])
			return fail_hint(restore->env, ERR_NOT_FOUND,
					 "`mraid restore --dry-run` lists what it has.",
					 "%s has no volume '%s'", restore->name,
					 restore->plan->names[i]);
	return 0;
}

static int read_manifest(struct restore_state *restore, const struct entry *entry, const char *path,
			 struct manifest *manifest)
{
	if (entry->kind != ENTRY_FILE || strcmp(entry->path, path) != 0 ||
	    entry->content->size_bytes > MANIFEST_BYTES_MAX)
		return fail_damaged(restore->env, restore->name, "%s is missing, or longer than %s",
				    path, size_text(MANIFEST_BYTES_MAX).text);
	const size_t size = entry->content->size_bytes;
	SCOPED_FREE char *text = malloc(size + 1);
	int err = text ? 0 : fail_memory(restore->env);
	size_t length = 0;

	for (size_t got = 1; !err && got > 0; length += got)
		err = entry->content->read(entry->content, text + length, size + 1 - length, &got);
	if (err)
		return err;
	err = manifest_parse(restore->env, text, length, manifest);
	return err == ERR_BAD_INPUT ? fail_damaged(restore->env, restore->name, "%s",
						   env_error(restore->env).message)
				    : err;
}

static bool describe_the_same(const struct saved_volume *a, const struct saved_volume *b)
{
	return strcmp(a->name, b->name) == 0 && digests_are_equal(a->digest, b->digest) &&
	       digests_are_equal(a->base.digest, b->base.digest) &&
	       ranges_are_equal(&a->gaps, &b->gaps) &&
	       memcmp(&a->format.wrapped_key, &b->format.wrapped_key, WRAPPED_KEY_BYTES) == 0;
}

static int check_hashes(const struct restore_state *restore, const struct manifest *manifest)
{
	if (!manifest->has_hashes || manifest->volume_count != restore->target_count)
		return fail_damaged(restore->env, restore->name,
				    "its manifest does not match its index");
	for (size_t i = 0; i < manifest->volume_count; i++) {
		const struct saved_volume *saved = &manifest->volumes[i];
		const struct restore_target *target = &restore->targets[i];

		if (!describe_the_same(saved, &restore->manifest.volumes[i]) ||
		    (target->is_wanted &&
		     (saved->size_bytes != target->size_bytes || saved->crc != target->crc)))
			return fail_damaged(restore->env, restore->name,
					    "volume '%s' does not match its hash", saved->name);
	}
	return 0;
}

static int read_backup_end(struct restore_state *restore, struct unpacker *unpacker)
{
	struct manifest manifest = { 0 };
	struct entry entry;
	int err = unpacker_next(unpacker, &entry);

	if (!err)
		err = read_manifest(restore, &entry, MANIFEST_PATH, &manifest);
	if (!err)
		err = check_hashes(restore, &manifest);
	manifest_free(&manifest);
	if (!err)
		err = unpacker_next(unpacker, &entry);
	if (!err && entry.kind != ENTRY_END)
		return fail_damaged(restore->env, restore->name, "it goes on after its manifest");
	return err;
}

static int read_volume(struct restore_state *restore, size_t index, const struct entry *entry)
{
	const struct saved_volume *saved = &restore->manifest.volumes[index];
	struct restore_target *target = &restore->targets[index];

	if (entry->kind == ENTRY_FILE && !saved_as_image(saved))
		return receive_changes(restore, target, saved, entry->content);
	if (entry->kind == ENTRY_FILE && entry->content->size_bytes == saved->size_bytes)
		return receive(restore, target, entry->content);
	return fail_damaged(restore->env, restore->name, "the %s of volume '%s' is missing",
			    saved->base.name ? "list of changes" : "image", saved->name);
}

/* Images are matched by their order, since libarchive normalises their names. */
static int read_backup(struct restore_state *restore, struct unpacker *unpacker,
		       struct entry *entry, bool *found)
{
	struct manifest *index = &restore->manifest;
	int err = read_manifest(restore, entry, INDEX_PATH, index);

	restore->report->is_backup = true;
	restore->report->is_incremental = index->is_incremental;
	for (size_t i = 0; !err && i < index->volume_count; i++)
		err = expect(restore, is_named(restore->plan, index->volumes[i].name, found));
	if (!err)
		err = check_found(restore, found);
	if (!err)
		err = restore_check_extras(restore);
	if (!err)
		err = restore_check_bases(restore);
	for (size_t i = 0; !err && i < index->volume_count; i++) {
		err = unpacker_next(unpacker, entry);
		if (!err)
			err = read_volume(restore, i, entry);
	}
	if (!err)
		err = read_backup_end(restore, unpacker);
	return err ? err : restore_check_results(restore);
}

static bool ends_with(const char *text, const char *end)
{
	return strlen(text) >= strlen(end) && strcmp(text + strlen(text) - strlen(end), end) == 0;
}

/* Why an entry is no image, or NULL. */
static const char *objection_to(const struct entry *entry)
{
	if (entry->kind != ENTRY_FILE)
		return entry->kind == ENTRY_HARD_LINK ? "a hard link" : "not a regular file";
	if (ends_with(entry->path, INDEX_PATH) || ends_with(entry->path, MANIFEST_PATH))
		return "from a backup that was repacked, and no longer applies";
	if (ends_with(entry->path, CHANGES_SUFFIX))
		return "from an incremental backup that was repacked, and no image";
	if (ends_with(entry->path, ENCRYPTED_SUFFIX))
		return "from an encrypted backup that was repacked, and no image";
	return strncmp(basename(entry->path), "._", 2) == 0 ? "macOS metadata" : NULL;
}

/* The volume is named for the last part of the path, less any ".img". */
static int read_image(struct restore_state *restore, const struct entry *entry, bool *found)
{
	const struct restore_plan *plan = restore->plan;
	const char *file = basename(entry->path);
	const size_t suffix = ends_with(file, IMAGE_SUFFIX) ? strlen(IMAGE_SUFFIX) : 0;
	SCOPED_FREE char *name = strndup(file, strlen(file) - (strlen(file) > suffix ? suffix : 0));

	if (!name)
		return fail_memory(restore->env);
	bool is_wanted = is_named(plan, name, found);
	is_wanted |= is_named(plan, file, found);
	is_wanted |= is_named(plan, entry->path, found);
	if (!is_wanted)
		return 0;
	int err = manifest_add_volume(restore->env, &restore->manifest,
				      (struct saved_volume){ .name = name, .lss = LSS_ANY });
	if (err == ERR_BAD_INPUT) {
		env_error_context(restore->env, "%s, at %.300s", restore->name, entry->path);
		env_hint(restore->env, "Give the paths of the images that you want.");
	}
	if (!err)
		err = expect(restore, true);
	return err ? err
		   : receive(restore, &restore->targets[restore->target_count - 1], entry->content);
}

static int read_images(struct restore_state *restore, struct unpacker *unpacker,
		       struct entry *entry, bool *found)
{
	int err = 0;

	while (!err && entry->kind != ENTRY_END) {
		const char *objection = objection_to(entry);

		if (!objection)
			err = read_image(restore, entry, found);
		else if (restore->plan->name_count == 0)
			env_warn(restore->env, "%.300s is left out: it is %s", entry->path,
				 objection);
		if (!err)
			err = unpacker_next(unpacker, entry);
	}
	if (!err)
		err = check_found(restore, found);
	if (!err && restore->target_count == 0)
		return fail_hint(restore->env, ERR_BAD_INPUT,
				 "To store a single image, use `mraid import`.",
				 "%s is no archive of images", restore->name);
	return err;
}

static int open_archive(struct env *env, const char *path, struct unpacker **unpacker)
{
	struct source *source = NULL;
	enum packing packing = PACKING_NONE;
	int err = source_open_file(env, path, &source);

	if (!err)
		err = source_detect_packing(env, &source, &packing);
	if (!err)
		return unpacker_open(env, path, source, packing, unpacker);
	source_close(source);
	return err;
}

static int read_archive(struct restore_state *restore)
{
	SCOPED_FREE bool *found = calloc(restore->plan->name_count + 1, sizeof(*found));
	struct unpacker *unpacker = NULL;
	struct entry entry;
	int err = found ? open_archive(restore->env, restore->plan->path, &unpacker)
			: fail_memory(restore->env);

	if (!err)
		err = unpacker_next(unpacker, &entry);
	if (!err)
		err = strcmp(entry.path, INDEX_PATH) == 0
			      ? read_backup(restore, unpacker, &entry, found)
			      : read_images(restore, unpacker, &entry, found);
	unpacker_close(unpacker);
	return err;
}

static int list_targets(const struct restore_state *restore, struct restore_report *report)
{
	report->volumes = calloc(restore->target_count + 1, sizeof(*report->volumes));
	if (!report->volumes)
		return fail_memory(restore->env);
	for (size_t i = 0; i < restore->target_count; i++) {
		const struct restore_target *target = &restore->targets[i];
		struct restored_volume *listed = &report->volumes[report->volume_count];
		const struct saved_volume *saved = &restore->manifest.volumes[i];

		copy_text(listed->name, sizeof(listed->name), saved->name);
		copy_text(listed->since, sizeof(listed->since),
			  saved->base.name ? saved->base.name : "");
		listed->since_ms = saved->base.created_ms;
		listed->changed_bytes =
			saved->base.name ? target->changed_bytes : target->size_bytes;
		listed->base = target->base;
		listed->is_encrypted = saved->format.key_id != 0;
		listed->size_bytes = target->size_bytes;
		listed->replaces =
			saved->base.name ? target->base == BASE_MATCHES : target->volume != NULL;
		report->volume_count += target->is_wanted;
	}
	return 0;
}

int restore_archive(struct host *host, const struct restore_plan *plan,
		    struct restore_report *report)
{
	struct restore_state restore = { .env = host->pool->env,
					 .host = host,
					 .plan = plan,
					 .report = report,
					 .name = input_name(plan->path) };

	*report = (struct restore_report){ 0 };
	int err = read_archive(&restore);
	if (!err)
		err = list_targets(&restore, report);
	report->is_verified = !err;
	if (!err && restore.refusal.code) {
		env_restore_error(restore.env, &restore.refusal);
		err = (int)restore.refusal.code;
	}
	if (!err && !plan->dry_run)
		err = restore_publish(&restore);
	restore_close_stages(&restore);
	free(restore.targets);
	manifest_free(&restore.manifest);
	return err;
}
