#include "host/keys.h"

#include <stdlib.h>

#include "base/step.h"
#include "link/link.h"
#include "peer/range_copy.h"
#include "peer/restrictions.h"
#include "volume/encryption.h"
#include "volume/instant.h"

/* The volumes of one tree that are in a pair. */
struct paired {
	struct volume **items;
	size_t count;
};

static int add_if_paired(struct pool *pool, struct volume *volume, struct paired *paired)
{
	struct link link;
	const int err = link_find_pair(pool, volume, &link);

	if (err || link.role == ROLE_NONE)
		return err;
	if (link.role == ROLE_R2 && !link_is_split(&link))
		return fail_hint(pool->env, ERR_REFUSED,
				 "Change it on the R1. The next sync brings it here.",
				 "volume '%s' is a mirror, and gets its key from its R1",
				 volume->name);
	if (!vector_make_room(&paired->items, paired->count, sizeof(struct volume *)))
		return fail_memory(pool->env);
	paired->items[paired->count++] = volume;
	return 0;
}

static int list_paired(struct pool *pool, uint64_t tree, struct paired *paired)
{
	struct volume *volume = NULL;
	int err = 0;

	paired->count = 0;
	while (!err && !(err = volume_next(pool, &volume)) && volume)
		err = volume->tree == tree ? add_if_paired(pool, volume, paired) : 0;
	return err;
}

/* In a server, others may have run while the passphrases were asked for. */
static int check_undisturbed(struct pool *pool, const struct volume *volume,
			     const struct wrapped_key *before)
{
	struct wrapped_key now;
	const int err = volume->exists ? volume_wrapped_key(pool, volume, &now) : 0;

	if (err || (volume->exists && memcmp(&now, before, sizeof(now)) == 0))
		return err;
	return fail_hint(pool->env, ERR_TRY_AGAIN, "Repeat it.",
			 "another command changed volume '%s' or its key meanwhile", volume->name);
}

static int change_key(struct host *host, struct volume *volume, struct paired *paired)
{
	struct pool *pool = host->pool;
	struct wrapped_key before;
	int err = list_paired(pool, volume->tree, paired);

	if (err || (err = volume_wrapped_key(pool, volume, &before)))
		return err;
	struct wrapped_key after = before;

	if ((err = keyring_rewrap(pool->env, volume->name, &after)) ||
	    (err = check_undisturbed(pool, volume, &before)) ||
	    (err = list_paired(pool, volume->tree, paired)))
		return err;
	err = volume_adopt_key(pool, volume, &after, &(bool){ false });
	/* So that their pairs count as behind. */
	for (size_t i = 0; !err && i < paired->count; i++) {
		paired->items[i]->changed_commit = store_next_commit(pool->store);
		err = volume_save(pool, paired->items[i]);
	}
	if (err)
		return err;
	store_note(pool->store, EVENT_VOLUME, "passphrase changed: %s", volume->name);
	pool->freeing = true;
	err = host_commit(host, paired->items, paired->count);
	if (!err && (err = keys_wipe(pool)))
		env_error_context(pool->env,
				  "the new passphrase holds, but the old key is not wiped");
	return err;
}

int host_change_key(struct host *host, struct volume *volume)
{
	struct paired paired = { 0 };

	if (!volume_is_encrypted(volume))
		return fail_hint(host->pool->env, ERR_REFUSED,
				 "`mraid volume copy --encrypt` makes an encrypted copy of it.",
				 "volume '%s' is not encrypted", volume->name);
	const int err = change_key(host, volume, &paired);

	free(paired.items);
	return err;
}

static int copy_content(struct pool *pool, struct volume *view, struct stage *stage)
{
	const uint64_t step = divide_up(COPY_STEP_BYTES, view->stripe_bytes);
	uint64_t read_bytes = 0;
	int err = stage_set_size(stage, view->size_bytes);

	for (uint64_t stripe = 0; !err && stripe < volume_stripes(view); stripe += step) {
		struct map_entry entry;

		env_progress(pool->env, "copy", stripe * view->stripe_bytes, view->size_bytes);
		err = step_is_over(pool->env) ? step_pause(pool->env, 0)
					      : env_check_stop(pool->env);
		if (!err)
			err = volume_next_stripe(pool, view, &stripe, volume_stripes(view), &entry);
		if (!err)
			err = range_copy(
				pool, view,
				stripes_range(view, stripe, stripe + step, view->size_bytes), stage,
				COPY_DECRYPTS, &read_bytes);
	}
	env_progress_end(pool->env);
	return err;
}

int host_copy_whole(struct host *host, struct volume *source, const char *name, uint32_t lss,
		    const struct volume_format *format, struct volume **copy)
{
	struct pool *pool = host->pool;
	struct volume *view = NULL;
	struct stage *stage = NULL;
	int err = host_begin_read(host, source);

	if (err || (err = copy_check_source(pool, source)) ||
	    (err = instant_take(pool, source, &view)))
		return err;
	if (!(err = stage_begin_new(pool, *format, &stage)) &&
	    !(err = stage_take_gaps(stage, pool, view)) && !(err = copy_content(pool, view, stage)))
		err = stage_publish_new(stage, name, lss, copy);
	instant_release(pool, view);
	if (!err) {
		store_note(pool->store, EVENT_VOLUME, "copied, with a new key: %s to %s",
			   source->name, name);
		err = pool_commit(pool);
	}
	stage_close(stage);
	return err;
}
