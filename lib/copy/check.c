#include "copy/check.h"

#include <inttypes.h>
#include <stdlib.h>

#include "cst/cst.h"
#include "link/lss.h"
#include "link/peer_table.h"
#include "link/snapshot_link.h"
#include "policy/counter.h"
#include "volume/garbage.h"

struct checker {
	struct pool *pool;
	struct check_report *report;
	/* The objects and kept stages that links and policies own, each as a range of length 1. */
	struct ranges owned;
	uint64_t owned_count;
	uint64_t link_count;
	/* What the global tracks should say. */
	uint8_t under_way[VOLUMES_MAX / 8];
	uint8_t pulling[VOLUMES_MAX / 8];
};

static int own(struct checker *checker, uint64_t object)
{
	checker->owned_count += object != 0;
	return !object || ranges_add(&checker->owned, object, 1) ? 0
								 : fail_memory(checker->pool->env);
}

static int check_link(struct checker *checker, const struct volume *volume, const struct link *link)
{
	const char *fault = NULL;
	struct volume *snapshot = NULL;
	struct peer peer;
	int err = peer_find(checker->pool, &link->peer, &peer);

	if (!err)
		err = link_follow(checker->pool, link, &snapshot);
	if (link->family != volume->family)
		fault = "belongs to another volume";
	else if (link->snapshot && link->state == CLONE_COPYING &&
		 (!snapshot || snapshot->owner != volume->family))
		fault = "copies a snapshot that the volume does not have";
	else if (!peer.number)
		fault = "names a pool that is no peer";
	else if (!link_is_pair(link) && link->track.under_way != (link->state == CLONE_COPYING))
		fault = "has a track that does not fit its state";
	if (!err && fault)
		check_problem(checker->report, "%s %016" PRIx64 " of volume '%s' %s",
			      link_role_name(link->role), link->id, volume->name, fault);
	if (link->track.under_way)
		bitmap_set(checker->under_way, volume->id);
	if (link_is_pulling(link))
		bitmap_set(checker->pulling, volume->id);
	checker->link_count++;
	if (!err)
		err = own(checker, link->track.bitmap);
	return err ? err : own(checker, link->track.stage);
}

static int check_volume(struct checker *checker, const struct volume *volume)
{
	unsigned pairs = 0;
	unsigned pulls = 0;
	int err = 0;

	for_each_link(link, checker->pool, volume->id, err) {
		pairs += link_is_pair(&link);
		pulls += link_is_copying(&link, ROLE_PULL_TARGET);
		err = check_link(checker, volume, &link);
	}
	if (!err && pairs > 1)
		check_problem(checker->report, "volume '%s' is in %u pairs", volume->name, pairs);
	if (!err && pulls != (volume->inherited_tag == STRIPE_UNFETCHED))
		check_problem(checker->report, "volume '%s' has %u pulls, and %s to fetch",
			      volume->name, pulls, pulls == 1 ? "nothing" : "stripes");
	return err;
}

static int check_links(struct checker *checker)
{
	uint8_t entry[LINK_ENTRY_BYTES];
	struct volume *volume = NULL;
	uint64_t stored = 0;
	int err = 0;

	while (!err && !(err = volume_next(checker->pool, &volume)) && volume)
		err = check_volume(checker, volume);
	for (uint64_t index = 0; !err; index++, stored++) {
		err = paged_next(checker->pool->store->objects, link_table, 0, &index,
				 PAGED_INDEX_MAX, entry);
		if (index == PAGED_INDEX_MAX)
			break;
	}
	if (!err && stored != checker->link_count)
		check_problem(checker->report, "%" PRIu64 " clones or pairs belong to no volume",
			      stored - checker->link_count);
	return err;
}

static int check_global_tracks(struct checker *checker)
{
	bool is_clearing;
	int err = cst_is_pending(checker->pool, &is_clearing);

	for (uint32_t lss = 0; !err && !is_clearing && lss < LSS_COUNT; lss++) {
		const size_t at = (size_t)lss * LSS_BITMAP_BYTES;
		struct lss_track track;

		err = lss_track_get(checker->pool, lss, &track);
		if (!err &&
		    (memcmp(track.under_way, checker->under_way + at, LSS_BITMAP_BYTES) != 0 ||
		     memcmp(track.pulling, checker->pulling + at, LSS_BITMAP_BYTES) != 0))
			check_problem(checker->report,
				      "the global track of LSS %" PRIu32
				      " disagrees with its volumes' tracks",
				      lss);
	}
	return err;
}

static int check_policies(struct checker *checker)
{
	struct policy_counter counter = { 0 };
	struct policies policies;
	int err = policies_read(checker->pool, &policies);

	for (size_t i = 0; !err && i < policies.count; i++)
		err = own(checker, policies.items[i].ranges_object);
	while (!err && !(err = policy_counter_next(checker->pool, &counter)) && counter.number)
		if (!policies_find(&policies, counter.policy))
			check_problem(checker->report, "policy counter %" PRIu32 " has no policy",
				      counter.number - 1);
	policies_free(&policies);
	return err;
}

static void claim(struct checker *checker, const char *what, uint64_t id, uint64_t *found)
{
	if (ranges_overlap(&checker->owned, id, 1))
		(*found)++;
	else
		check_problem(checker->report, "%s %" PRIu64 " belongs to no clone, pair or policy",
			      what, id);
}

static int check_ownership(struct checker *checker)
{
	struct stage_record record = { 0 };
	struct object_root root;
	uint64_t found = 0;
	bool more = true;
	int err = 0;

	ranges_normalise(&checker->owned);
	for (uint64_t id = OBJECT_FIRST_CREATED; !err && more; id++) {
		err = object_next(checker->pool->store->objects, &id, &root, &more);
		if (!err && more && root.kind == OBJECT_KIND_COPY)
			claim(checker, "object", id, &found);
	}
	while (!err && !(err = stage_record_next(checker->pool, record.map + 1, &record)) &&
	       record.map)
		if (record.state == STAGE_KEPT)
			claim(checker, "kept stage", record.map, &found);
	if (!err && found != checker->owned_count)
		check_problem(checker->report,
			      "%" PRIu64
			      " objects of clones, pairs or policies are missing or shared",
			      checker->owned_count - found);
	return err;
}

int copy_check(struct pool *pool, struct check_report *report)
{
	SCOPED_FREE struct checker *checker = calloc(1, sizeof(*checker));

	if (!checker)
		return fail_memory(pool->env);
	checker->pool = pool;
	checker->report = report;
	int err = check_links(checker);
	if (!err)
		err = check_global_tracks(checker);
	if (!err)
		err = check_policies(checker);
	if (!err)
		err = check_ownership(checker);
	ranges_free(&checker->owned);
	if (err != ERR_CORRUPT && err != ERR_LOST)
		return err;
	check_problem(report, "%s", env_error(pool->env).message);
	return 0;
}
