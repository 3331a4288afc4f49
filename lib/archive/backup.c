#include "archive/backup.h"

#include <stdlib.h>

#include "archive/changes.h"
#include "archive/crc64.h"
#include "archive/pack.h"
#include "archive/selection.h"
#include "base/step.h"
#include "volume/difference.h"
#include "volume/encryption.h"
#include "volume/instant.h"
#include "volume/read.h"

struct backup {
	struct sink sink;
	struct env *env;
	const struct backup_plan *plan;
	struct manifest *manifest;
	struct selection selection;
	/* One for each of those volumes, and empty for one that is saved as an image. */
	struct changes *changes;
	struct output output;
	struct packer *packer;
	/* Any part of the output may block, so a server's lock is held only to read volumes. */
	bool is_loose;
	/* Of the volume that is being read. */
	uint64_t crc;
	uint64_t left_bytes;
	uint64_t done_bytes;
	uint64_t total_bytes;
};

/* The length of a file of ciphertext was promised before any of it was read. */
static int fail_recompressed(struct env *env)
{
	return fail_hint(env, ERR_TRY_AGAIN, "Repeat it when `mraid compact` has ended.",
			 "an encrypted volume was compressed anew during the backup");
}

static int write_bytes(struct backup *backup, const void *data, size_t length)
{
	if (length > backup->left_bytes)
		return fail_recompressed(backup->env);
	backup->left_bytes -= length;
	backup->crc = crc64_add(backup->crc, data, length);
	return packer_write(backup->packer, data, length);
}

static int write_data(struct sink *sink, uint64_t offset, struct iovec *pieces, size_t count)
{
	struct backup *backup = CONTAINER_OF(sink, struct backup, sink);
	const bool is_loose = turns_loosen(backup->env->turns);
	int err = 0;

	(void)offset;
	for (size_t i = 0; !err && i < count; i++) {
		backup->done_bytes += pieces[i].iov_len;
		err = write_bytes(backup, pieces[i].iov_base, pieces[i].iov_len);
	}
	turns_tighten(backup->env->turns, is_loose);
	env_progress(backup->env, "backup", MIN(backup->done_bytes, backup->total_bytes),
		     backup->total_bytes);
	if (!err && pool_set_is_recalled(backup->plan->hosts[0].pools))
		return ERR_TRY_AGAIN;
	return err || !step_is_over(backup->env) ? err : step_pause(backup->env, 0);
}

static int write_ciphertext(struct sink *sink, uint64_t offset, size_t length,
			    const struct row_form *form, const uint8_t *ciphertext)
{
	uint8_t head[CHANGE_HEAD_BYTES + CHANGE_FORM_BYTES];
	struct iovec pieces[] = { { head, sizeof(head) },
				  { (uint8_t *)ciphertext, form->envelope.length } };

	change_encode((struct change){ CHANGE_CIPHERTEXT, { offset, length } }, head);
	change_encode_form(form, head + CHANGE_HEAD_BYTES);
	return write_data(sink, offset, pieces, ARRAY_SIZE(pieces));
}

static int write_zeros(struct sink *sink, uint64_t offset, uint64_t length)
{
	struct backup *backup = CONTAINER_OF(sink, struct backup, sink);

	(void)offset;
	backup->crc = crc64_add_zeros(backup->crc, length);
	packer_zeros(backup->packer, length);
	return 0;
}

/* A header must give the holes before any data is read, so they come from the map. */
static int find_regions(struct selected member, struct regions *regions)
{
	const struct volume *volume = member.content;

	for (uint64_t stripe = 0;; stripe++) {
		struct map_entry entry;
		const int err = volume_next_stripe(member.pool, volume, &stripe,
						   volume_stripes(volume), &entry);
		const uint64_t offset = stripe * volume->stripe_bytes;

		if (err || stripe >= volume_stripes(volume))
			return err;
		if (!regions_add(regions, offset,
				 MIN(volume->stripe_bytes, volume->size_bytes - offset)))
			return fail_memory(member.pool->env);
		turns_let_in(member.pool->env->turns);
	}
}

static int write_range(struct backup *backup, struct selected member, struct range range)
{
	turns_tighten(backup->env->turns, backup->is_loose);
	const int err = volume_stream(member.pool, member.content, range.offset_bytes,
				      range.length_bytes, &backup->sink);

	turns_loosen(backup->env->turns);
	return err;
}

static int write_image(struct backup *backup, struct selected member, const char *path)
{
	const uint64_t size_bytes = member.content->size_bytes;
	struct regions regions = { 0 };

	turns_tighten(backup->env->turns, backup->is_loose);
	int err = find_regions(member, &regions);

	turns_loosen(backup->env->turns);
	if (!err)
		err = packer_begin(backup->packer, path, size_bytes, &regions.ranges);
	ranges_free(&regions.ranges);
	backup->left_bytes = size_bytes;
	return err ? err : write_range(backup, member, (struct range){ 0, size_bytes });
}

static int write_changes(struct backup *backup, struct selected member, const char *path,
			 const struct changes *changes)
{
	struct range whole = { 0, changes->file_bytes };
	int err = packer_begin(backup->packer, path, whole.length_bytes,
			       &(struct ranges){ &whole, 1 });

	backup->left_bytes = whole.length_bytes;
	if (!err)
		err = write_bytes(backup, CHANGES_MAGIC, CHANGES_MAGIC_BYTES);
	for (size_t i = 0; !err && i < changes->count; i++) {
		uint8_t head[CHANGE_HEAD_BYTES];

		change_encode(changes->items[i], head);
		if (changes->items[i].kind != CHANGE_CIPHERTEXT)
			err = write_bytes(backup, head, sizeof(head));
		if (!err && changes->items[i].kind != CHANGE_ZEROS)
			err = write_range(backup, member, changes->items[i].range);
	}
	return err || backup->left_bytes == 0 ? err : fail_recompressed(backup->env);
}

static int write_volume(struct backup *backup, size_t index)
{
	const struct selected member = backup->selection.volumes[index];
	const struct entry_path path = manifest_image_path(backup->manifest, index);

	backup->crc = 0;
	const int err = saved_as_image(&backup->manifest->volumes[index])
				? write_image(backup, member, path.text)
				: write_changes(backup, member, path.text, &backup->changes[index]);

	if (err == ERR_LOST)
		env_hint(backup->env, "Back up the other volumes by name, and use `mraid export "
				      "--salvage` on this one.");
	backup->manifest->volumes[index].crc = backup->crc;
	return err ? err : packer_end(backup->packer);
}

static int write_manifest(struct backup *backup, const char *path)
{
	SCOPED_FREE char *text = NULL;
	size_t length = 0;
	const int err = manifest_format(backup->env, backup->manifest, &text, &length);

	return err ? err : packer_add(backup->packer, path, text, length);
}

/* All that can be refused is refused before hours of work. */
static int check_ahead(struct backup *backup)
{
	const struct backup_plan *plan = backup->plan;
	struct manifest with_hashes = *backup->manifest;
	SCOPED_FREE char *text = NULL;
	size_t length;

	with_hashes.has_hashes = true;
	int err = manifest_format(backup->env, &with_hashes, &text, &length);
	for (size_t i = 0; !err && i < backup->selection.count; i++) {
		const struct selected member = backup->selection.volumes[i];

		if (saved_as_image(&backup->manifest->volumes[i]))
			backup->total_bytes += volume_logical_bytes(member.content);
		err = host_begin_read(&plan->hosts[backup_host_of(plan, member.pool)],
				      member.content);
	}
	return err;
}

/* Nothing pauses here, so all the views show one instant. */
static int take_views(struct selection *selection)
{
	int err = 0;

	for (size_t i = 0; !err && i < selection->count; i++) {
		struct selected *member = &selection->volumes[i];

		err = instant_take(member->pool, member->content, &member->content);
		if (!err && member->base)
			err = instant_take(member->pool, member->base, &member->base);
	}
	return err;
}

static int compare_with_base(struct selected member, struct saved_volume *saved,
			     struct ranges *stripes)
{
	struct pool *pool = member.pool;
	int err = digest_volume(pool, member.base,
				saved->format.key_id ? DIGEST_OF_STAMPS
						     : pool->store->geometry.chunk_bytes,
				&saved->base.digest);

	saved->digest = saved->base.digest;
	if (!err)
		err = difference_find(pool, member.base, member.content, stripes);
	return err ? err
		   : digest_follow(pool, member.base, member.content, stripes, &saved->digest);
}

/* It reads no data. It needs the turn, as the tree must keep its shape while two are compared. */
static int survey(struct backup *backup, size_t index)
{
	const struct selected member = backup->selection.volumes[index];
	struct saved_volume *saved = &backup->manifest->volumes[index];
	struct ranges stripes = { 0 };
	int err = member.base ? compare_with_base(member, saved, &stripes) : 0;

	if (!member.base && !ranges_add(&stripes, 0, volume_stripes(member.content)))
		err = fail_memory(backup->env);
	if (!err)
		err = changes_list(member.pool, member.content, &stripes,
				   saved->format.key_id ? CHANGE_CIPHERTEXT : CHANGE_DATA,
				   &backup->changes[index]);
	if (err == ERR_LOST && member.base)
		env_hint(backup->env,
			 "Back this volume up without --since, or the others by name.");
	backup->total_bytes += backup->changes[index].data_bytes;
	ranges_free(&stripes);
	return err;
}

static int survey_all(struct backup *backup)
{
	int err = 0;

	backup->changes = calloc(backup->selection.count + 1, sizeof(*backup->changes));
	if (!backup->changes)
		return fail_memory(backup->env);
	for (size_t i = 0; !err && i < backup->selection.count; i++)
		err = saved_as_image(&backup->manifest->volumes[i]) ? 0 : survey(backup, i);
	return err;
}

static void release_volumes(struct backup *backup)
{
	for (size_t i = 0; i < backup->selection.count; i++) {
		const struct selected member = backup->selection.volumes[i];

		instant_release(member.pool, member.content);
		instant_release(member.pool, member.base);
		if (backup->changes)
			free(backup->changes[i].items);
	}
	free(backup->changes);
	selection_free(&backup->selection);
}

static int write_archive(struct backup *backup)
{
	backup->is_loose = turns_loosen(backup->env->turns);
	int err = packer_open(&backup->output, backup->plan->level, &backup->packer);

	if (!err)
		err = write_manifest(backup, INDEX_PATH);
	for (size_t i = 0; !err && i < backup->selection.count; i++)
		err = write_volume(backup, i);
	backup->manifest->has_hashes = true;
	if (!err)
		err = write_manifest(backup, MANIFEST_PATH);
	if (!err)
		err = packer_finish(backup->packer);
	packer_close(backup->packer);
	turns_tighten(backup->env->turns, backup->is_loose);
	env_progress_end(backup->env);
	return err ? err : output_finish(&backup->output);
}

/* Before the volumes are chosen for good, since others may run while a passphrase is typed. */
static int unlock_all(const struct backup_plan *plan)
{
	int err = 0;

	for (size_t i = 0; !err && i < plan->volume_count; i++)
		err = volume_unlock(plan->volumes[i].pool, plan->volumes[i].volume);
	for (size_t i = 0; plan->volume_count == 0 && i < plan->host_count; i++) {
		struct volume *volume = NULL;

		while (!err && !(err = volume_next(plan->hosts[i].pool, &volume)) && volume)
			err = volume_unlock(plan->hosts[i].pool, volume);
	}
	return err;
}

int backup_write(const struct backup_plan *plan, struct manifest *manifest, uint64_t *archive_bytes)
{
	struct backup backup = { .sink = { .data = write_data,
					   .zeros = write_zeros,
					   .ciphertext = plan->decrypts ? NULL : write_ciphertext },
				 .env = plan->hosts[0].pool->env,
				 .plan = plan,
				 .manifest = manifest,
				 .output.fd = -1 };
	bool has_left = false;
	int err = plan->decrypts ? unlock_all(plan) : 0;

	if (!err)
		err = selection_make(plan, &backup.selection, manifest);
	if (!err)
		err = check_ahead(&backup);
	if (!err)
		err = take_views(&backup.selection);
	if (!err)
		err = output_open(plan->hosts[0].pool->store, plan->path, 0, &backup.output);
	if (!err)
		err = survey_all(&backup);
	if (!err)
		err = step_aside(backup.env, &has_left);
	if (!err)
		err = write_archive(&backup);
	step_back_in(backup.env, has_left);
	release_volumes(&backup);
	*archive_bytes = backup.output.position;
	output_close(&backup.output);
	return err;
}
