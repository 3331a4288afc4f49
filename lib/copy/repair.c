#include "copy/repair.h"

#include <stdlib.h>
#include <string.h>

#include "link/lss.h"
#include "link/peer_table.h"
#include "link/snapshot_link.h"
#include "policy/policy.h"
#include "volume/garbage.h"
#include "volume/scar.h"
#include "volume/stage.h"

struct copy_repairer {
	struct pool *pool;
	struct repair *repair;
	/* The objects and kept stages that links and policies own, each as a range of length 1. */
	struct ranges owned;
	/* By volume id. */
	uint8_t under_way[VOLUMES_MAX / 8];
	uint8_t pulling[VOLUMES_MAX / 8];
	uint8_t fetching[VOLUMES_MAX / 8];
};

static int own(struct copy_repairer *repairer, uint64_t object)
{
	return !object || ranges_add(&repairer->owned, object, 1)
		       ? 0
		       : fail_memory(repairer->pool->env);
}

static int restore_peer(struct pool *pool, const struct uuid *uuid)
{
	struct peer last = { 0 };
	struct peer peer;
	int err = peer_find(pool, uuid, &peer);

	if (err || peer.number)
		return err;
	while (!(err = peer_next(pool, &last)) && last.number)
		peer.number = last.number;
	peer.number++;
	return err ? err : peer_save(pool, &peer);
}

static int is_kept(struct pool *pool, uint64_t stage, bool *kept)
{
	struct stage_record record;
	const int err = stage_record_next(pool, stage, &record);

	*kept = !err && record.map == stage && record.state == STAGE_KEPT;
	return err;
}

/* Without its bitmap, a source would push again what has been overwritten since. */
static bool cannot_go_on(const struct copy_repairer *repairer, const struct volume *volume,
			 const struct link *link, bool has_snapshot)
{
	return (link->snapshot && link->state == CLONE_COPYING && !has_snapshot) ||
	       (link->track.bitmap && repair_hit(repairer->repair, link->track.bitmap)) ||
	       (link_is_copying(link, ROLE_PULL_TARGET) &&
		volume->inherited_tag != STRIPE_UNFETCHED);
}

static int repair_link(struct copy_repairer *repairer, const struct volume *volume,
		       struct link *link)
{
	struct pool *pool = repairer->pool;
	const bool has_changed = bitmap_test(repairer->repair->changed_volumes, volume->id);
	struct volume *snapshot = NULL;
	bool kept = true;
	int err = restore_peer(pool, &link->peer);

	if (!err)
		err = link_follow(pool, link, &snapshot);
	if (!err && link->track.stage)
		err = is_kept(pool, link->track.stage, &kept);
	if (!err && cannot_go_on(repairer, volume, link, snapshot != NULL)) {
		link->track.bitmap = 0;
		err = link_end_clone(pool, link, CLONE_FAILED);
		if (!err)
			err = repair_note(pool, repairer->repair, "a clone of volume %s has failed",
					  volume->name);
	} else if (!err && link_is_pair(link) && (has_changed || !kept)) {
		/* The map no longer says what changed when, so the next sync compares. */
		link->track.token = 0;
		err = link_drop_stage(pool, link);
		if (!err)
			err = link_save(pool, link);
	}
	if (link->track.under_way)
		bitmap_set(repairer->under_way, volume->id);
	if (link_is_pulling(link))
		bitmap_set(repairer->pulling, volume->id);
	if (link_is_copying(link, ROLE_PULL_TARGET))
		bitmap_set(repairer->fetching, volume->id);
	if (!err)
		err = own(repairer, link->track.bitmap);
	return err ? err : own(repairer, link->track.stage);
}

static int repair_all_links(struct copy_repairer *repairer)
{
	struct pool *pool = repairer->pool;
	bool forgot = repair_hit(repairer->repair, OBJECT_LINKS);
	int err = 0;

	for (uint64_t index = 0; !err; index++) {
		uint8_t entry[LINK_ENTRY_BYTES];
		struct volume *volume = NULL;
		struct link link;

		err = paged_next(pool->store->objects, link_table, 0, &index, PAGED_INDEX_MAX,
				 entry);
		if (err || index == PAGED_INDEX_MAX)
			break;
		if (link_decode(pool, entry, index, &link) == 0)
			err = volume_lookup_id(pool, link_volume_id(&link), &volume);
		if (!err && volume && volume->family == link.family) {
			err = repair_link(repairer, volume, &link);
		} else if (!err) {
			err = paged_clear(pool->store->objects, link_table, index);
			forgot = true;
		}
	}
	return err || !forgot ? err
			      : repair_note(pool, repairer->repair,
					    "some clones or mirror pairs are forgotten; compare "
					    "`mraid mirror list` "
					    "and `mraid clone list` with their peers");
}

/* A pull that is forgotten fetches no more. */
static int end_forgotten_pulls(struct copy_repairer *repairer)
{
	struct volume *volume = NULL;
	int err = 0;

	while (!err && !(err = volume_next(repairer->pool, &volume)) && volume) {
		if (volume->inherited_tag != STRIPE_UNFETCHED ||
		    bitmap_test(repairer->fetching, volume->id))
			continue;
		volume->inherited_tag = STRIPE_LOST;
		err = volume_save(repairer->pool, volume);
		if (!err)
			err = scar_put(repairer->pool, volume, 0);
	}
	return err;
}

static int repair_global_tracks(struct copy_repairer *repairer)
{
	struct store *store = repairer->pool->store;
	int err = 0;

	for (size_t lss = 0; !err && lss < LSS_COUNT; lss++) {
		uint8_t before[LSS_TRACK_BYTES];
		uint8_t after[LSS_TRACK_BYTES];

		err = paged_get(store->objects, lss_table, lss, before);
		memcpy(after, before, sizeof(after));
		memcpy(after, repairer->under_way + lss * LSS_BITMAP_BYTES, LSS_BITMAP_BYTES);
		memcpy(after + LSS_BITMAP_BYTES, repairer->pulling + lss * LSS_BITMAP_BYTES,
		       LSS_BITMAP_BYTES);
		if (!err && memcmp(before, after, sizeof(after)) != 0)
			err = paged_put(store->objects, lss_table, lss, after);
	}
	return err;
}

static bool was_hit(const void *repair, uint64_t object)
{
	return repair_hit(repair, object);
}

static int repair_policies(struct copy_repairer *repairer)
{
	struct pool *pool = repairer->pool;
	struct policies policies = { 0 };
	bool forgot = repair_hit(repairer->repair, OBJECT_POLICIES);
	int err = policies_drop_damaged(pool, was_hit, repairer->repair, &forgot);

	if (!err && (forgot || repair_hit(repairer->repair, OBJECT_POLICY_COUNTERS)))
		err = object_destroy(pool->store->objects, OBJECT_POLICY_COUNTERS);
	if (!err && forgot)
		err = repair_note(pool, repairer->repair,
				  "some policies are lost; see `mraid policy list`");
	if (!err)
		err = policies_read(pool, &policies);
	for (size_t i = 0; !err && i < policies.count; i++)
		err = own(repairer, policies.items[i].ranges_object);
	policies_free(&policies);
	return err;
}

static int free_unowned(struct copy_repairer *repairer)
{
	const struct repair *repair = repairer->repair;
	struct stage_record record = { 0 };
	int err = 0;

	ranges_normalise(&repairer->owned);
	for (size_t i = 0; !err && i < repair->object_count; i++)
		if (repair->objects[i].kind == OBJECT_KIND_COPY &&
		    !ranges_overlap(&repairer->owned, repair->objects[i].id, 1))
			err = object_destroy(repairer->pool->store->objects, repair->objects[i].id);
	while (!err && !(err = stage_record_next(repairer->pool, record.map + 1, &record)) &&
	       record.map)
		if (record.state == STAGE_KEPT && !ranges_overlap(&repairer->owned, record.map, 1))
			err = stage_discard(repairer->pool, record.map);
	return err;
}

int copy_repair(struct pool *pool, struct repair *repair)
{
	static int (*const steps[])(
		struct copy_repairer *) = { repair_all_links, end_forgotten_pulls,
					    repair_global_tracks, repair_policies, free_unowned };
	SCOPED_FREE struct copy_repairer *repairer = calloc(1, sizeof(*repairer));

	if (!repairer)
		return fail_memory(pool->env);
	repairer->pool = pool;
	repairer->repair = repair;
	int err = repair_hit(repair, OBJECT_CST) ? object_destroy(pool->store->objects, OBJECT_CST)
						 : 0;

	for (size_t i = 0; !err && i < ARRAY_SIZE(steps); i++)
		err = steps[i](repairer);
	ranges_free(&repairer->owned);
	return err;
}
