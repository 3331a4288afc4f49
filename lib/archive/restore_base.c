/* Holds the volumes that an incremental backup is to change against its bases and its results. */
#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

#include "archive/decompress.h"
#include "archive/restore_state.h"
#include "volume/difference.h"
#include "volume/gaps.h"
#include "volume/instant.h"
#include "volume/snapshot.h"

struct base_text {
	char text[SNAPSHOT_NAME_SIZE + 128];
};

static struct base_text describe_base(const struct saved_volume *saved)
{
	const time_t seconds = (time_t)(saved->base.created_ms / MS_PER_S);
	struct short_text time;
	struct base_text base;
	struct tm parts;

	if (!gmtime_r(&seconds, &parts) ||
	    !strftime(time.text, sizeof(time.text), "%FT%TZ", &parts))
		time = (struct short_text){ "an unknown time" };
	format_text(base.text, sizeof(base.text), "snapshot '%s' of %s, with %" PRIu64 " bytes",
		    saved->base.name, time.text, saved->base.digest.size_bytes);
	return base;
}

/* A volume or a snapshot that is held still, with its digest. */
struct sighting {
	struct volume *view;
	struct digest digest;
};

/* From one to the next it costs only their differences, so thousands can be looked through. */
static int look_at(struct pool *pool, struct volume *volume, struct sighting *sighting)
{
	struct ranges stripes = { 0 };
	struct volume *view = NULL;
	int err = instant_take(pool, volume, &view);

	if (!err && sighting->view)
		err = difference_find(pool, sighting->view, view, &stripes);
	if (!err)
		err = sighting->view ? digest_follow(pool, sighting->view, view, &stripes,
						     &sighting->digest)
				     : digest_volume(pool, view, sighting->digest.chunk_bytes,
						     &sighting->digest);
	instant_release(pool, sighting->view);
	sighting->view = view;
	ranges_free(&stripes);
	return err;
}

/* The newest that is the base, or NULL. */
static int find_base_snapshot(struct pool *pool, const struct volume *volume, struct digest base,
			      struct sighting *sighting, const struct volume **found)
{
	struct snapshots all;
	int err = snapshots_list(pool, volume, KINDS_SNAPSHOT, &all);

	*found = NULL;
	for (size_t i = all.count; !err && !*found && i-- > 0;) {
		if (!all.items[i]->exists || all.items[i]->size_bytes != base.size_bytes)
			continue;
		err = look_at(pool, all.items[i], sighting);
		if (!err && digests_are_equal(sighting->digest, base))
			*found = all.items[i];
	}
	free(all.items);
	/* It is only for a hint, which damage to some snapshot must not turn into a loss report. */
	return err == ERR_LOST || err == ERR_CORRUPT ? 0 : err;
}

static int refuse_other(struct restore_state *restore, const struct saved_volume *saved,
			const struct volume *volume, struct sighting *sighting)
{
	const struct volume *snapshot;
	int err = find_base_snapshot(restore->host->pool, volume, saved->base.digest, sighting,
				     &snapshot);

	if (err)
		return err;
	err = fail_hint(restore->env, ERR_REFUSED,
			"Restore the backups that lead up to that snapshot first, in their order.",
			"volume '%s' is not the base of %s, which holds the changes since %s",
			saved->name, restore->name, describe_base(saved).text);
	if (snapshot)
		env_hint(restore->env,
			 "`mraid snapshot rollback %s` makes it that base. Then repeat.",
			 snapshot->name);
	return err;
}

static int compare(struct restore_state *restore, const struct saved_volume *saved,
		   struct restore_target *target)
{
	struct sighting sighting = { .digest.chunk_bytes = saved->digest.chunk_bytes };
	struct pool *pool = restore->host->pool;
	struct volume *volume = target->volume;
	int err = 0;

	target->compared_commit = volume->changed_commit;
	if (volume->size_bytes == saved->base.digest.size_bytes ||
	    volume->size_bytes == saved->size_bytes)
		err = look_at(pool, volume, &sighting);
	if (!err && sighting.view && digests_are_equal(sighting.digest, saved->base.digest)) {
		struct ranges gaps;

		err = gaps_load(pool->store, volume->gaps, &gaps);
		target->base = digests_are_equal(saved->digest, saved->base.digest) &&
					       ranges_are_equal(&gaps, &saved->gaps)
				       ? BASE_UNCHANGED
				       : BASE_MATCHES;
		ranges_free(&gaps);
	} else if (!err && sighting.view && digests_are_equal(sighting.digest, saved->digest)) {
		target->base = BASE_APPLIED;
	} else if (!err) {
		target->base = BASE_DIFFERS;
		err = refuse_other(restore, saved, volume, &sighting);
	}
	instant_release(pool, sighting.view);
	return err;
}

static int check_base(struct restore_state *restore, const struct saved_volume *saved,
		      struct restore_target *target)
{
	int err = volume_lookup(restore->host->pool, saved->name, &target->volume);

	if (!err && !target->volume) {
		target->base = BASE_MISSING;
		return fail_hint(
			restore->env, ERR_NOT_FOUND,
			"Restore a full backup first, and then those that lead up to that "
			"snapshot.",
			"pool %s has no volume '%s', and %s holds only its changes since %s",
			pool_name(restore->host->pool), saved->name, restore->name,
			describe_base(saved).text);
	}
	if (!err)
		err = restore_check_key(restore, saved, target->volume);
	if (!err)
		err = host_begin_read(restore->host, target->volume);
	if (!err)
		err = compare(restore, saved, target);
	return err || target->base != BASE_MATCHES ? err
						   : restore_check_write(restore, target->volume);
}

/* Where others still need their changes, a volume that has its own is passed over. */
static int check_not_repeated(struct restore_state *restore)
{
	const char *name = NULL;
	size_t count = 0;

	for (size_t i = 0; i < restore->target_count; i++) {
		const struct restore_target *target = &restore->targets[i];

		if (target->is_wanted && target->base != BASE_APPLIED &&
		    target->base != BASE_UNCHANGED)
			return 0;
		if (target->base == BASE_APPLIED && count++ == 0)
			name = restore->manifest.volumes[i].name;
	}
	if (count == 0)
		return 0;
	return fail_hint(restore->env, ERR_EXISTS,
			 "Nothing was changed. Go on with the next backup.",
			 "volume '%s' already has the changes in %s%s", name, restore->name,
			 count > 1 ? ", and so have the others" : "");
}

/* A dry run goes on, so that an archive can be verified and listed where it does not apply. */
static int defer(struct restore_state *restore, int err)
{
	if (!err || !restore->plan->dry_run || err == ERR_INTERRUPTED || err == ERR_NO_MEMORY)
		return err;
	if (!restore->refusal.code)
		restore->refusal = env_error(restore->env);
	return 0;
}

int restore_check_bases(struct restore_state *restore)
{
	int err = 0;

	for (size_t i = 0; !err && i < restore->target_count; i++) {
		const struct saved_volume *saved = &restore->manifest.volumes[i];

		if (restore->targets[i].is_wanted && saved->base.name)
			err = defer(restore, check_base(restore, saved, &restore->targets[i]));
	}
	return err ? err : defer(restore, check_not_repeated(restore));
}

int restore_begin_changes(struct restore_state *restore, struct restore_target *target)
{
	const int err = host_begin_write(restore->host, target->volume, &target->stage);

	if (err || target->volume->changed_commit == target->compared_commit)
		return err;
	return fail_hint(restore->env, ERR_TRY_AGAIN, "Repeat it.",
			 "volume '%s' was written to after it had been found to be the base",
			 target->volume->name);
}

int restore_check_results(struct restore_state *restore)
{
	for (size_t i = 0; i < restore->target_count; i++) {
		const struct saved_volume *saved = &restore->manifest.volumes[i];
		struct digest digest = saved->base.digest;

		if (!saved->base.name || !restore->targets[i].stage)
			continue;
		const int err = digest_follow_stage(restore->targets[i].stage, &digest);

		if (err)
			return err;
		if (!digests_are_equal(digest, saved->digest))
			return fail_damaged(restore->env, restore->name,
					    "its changes do not give volume '%s' the content that "
					    "was saved",
					    saved->name);
	}
	return 0;
}
