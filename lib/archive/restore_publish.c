/* The end of a restore: everything that was staged appears in one commit. */
#include <stdlib.h>

#include "archive/restore_state.h"
#include "volume/encryption.h"
#include "volume/use.h"

int restore_check_write(const struct restore_state *restore, struct volume *volume)
{
	return restore->plan->dry_run ? use_check_replaceable(restore->host->pool, volume)
				      : host_check_write(restore->host, volume);
}

/* What a policy takes the write to name. */
static struct range asked_of(const struct restore_target *target)
{
	const uint64_t smaller = MIN(target->volume->size_bytes, target->size_bytes);
	const uint64_t larger = MAX(target->volume->size_bytes, target->size_bytes);

	if (target->base == BASE_NONE)
		return (struct range){ 0, larger };
	if (smaller == larger)
		return target->span;
	const uint64_t start =
		target->changed_bytes > 0 ? MIN(target->span.offset_bytes, smaller) : smaller;

	return (struct range){ start, larger - start };
}

/* It may commit, so it comes before anything is published. */
static int prepare_writes(struct restore_state *restore)
{
	int err = 0;

	for (size_t i = 0; !err && i < restore->target_count; i++) {
		const struct restore_target *target = &restore->targets[i];

		if (target->stage && target->volume)
			err = host_prepare_write(restore->host, target->stage, asked_of(target));
		/* No stage keeps a volume that needs no change from being deleted meanwhile. */
		else if (target->volume)
			err = host_begin_read(restore->host, target->volume);
	}
	return err;
}

static int publish_one(struct restore_state *restore, size_t index)
{
	const struct saved_volume *saved = &restore->manifest.volumes[index];
	struct restore_target *target = &restore->targets[index];
	struct pool *pool = restore->host->pool;
	int err = stage_set_gaps(target->stage, &saved->gaps);

	if (err)
		return err;
	restore->report->written_bytes += target->stage->written_bytes;
	store_note(pool->store, EVENT_VOLUME, "restored%s, with %s: %s",
		   saved->base.name ? " from changes" : "", size_text(target->size_bytes).text,
		   saved->name);
	if (target->volume) {
		err = host_keep_undo(restore->host, target->stage);
		return err ? err : stage_publish(target->stage);
	}
	const bool has_room = volume_check_new(pool, saved->name, saved->lss) == 0;

	return stage_publish_new(target->stage, saved->name, has_room ? saved->lss : LSS_ANY,
				 &target->volume);
}

/* The newest first, which is the order that the pool lists them in. */
void restore_close_stages(struct restore_state *restore)
{
	for (size_t i = restore->target_count; i-- > 0;) {
		stage_close(restore->targets[i].stage);
		restore->targets[i].stage = NULL;
	}
}

int restore_publish(struct restore_state *restore)
{
	struct pool *pool = restore->host->pool;
	SCOPED_FREE struct volume **replaced =
		calloc(restore->target_count + 1, sizeof(struct volume *));
	size_t count = 0;
	bool has_new_keys = false;
	int err = replaced ? prepare_writes(restore) : fail_memory(restore->env);

	if (err)
		return err;
	pool_hold(pool);
	err = restore_adopt_keys(restore, &has_new_keys);
	for (size_t i = 0; !err && i < restore->target_count; i++) {
		if (restore->targets[i].volume)
			replaced[count++] = restore->targets[i].volume;
		if (restore->targets[i].stage)
			err = publish_one(restore, i);
	}
	restore_close_stages(restore);
	if (!err)
		err = restore_add_extras(restore);
	if (!err)
		err = pool_release(pool);
	if (!err && has_new_keys)
		err = keys_wipe_or_warn(pool);
	/* Brings their mirrors up to date. */
	return err || count == 0 ? err : host_commit(restore->host, replaced, count);
}
