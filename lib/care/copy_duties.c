/* Clones, mirror pairs and the mirrors of groups. Each is looked after by the pool that sends. */
#include <inttypes.h>
#include <stdlib.h>

#include "care/duty.h"
#include "clone/clone.h"
#include "gns/remote.h"
#include "mirror/mirror.h"

/* Zeroed, it is empty. */
struct links {
	struct link *items;
	size_t count;
};

static int add_links_of(struct pool *pool, uint32_t volume_id, struct links *links)
{
	int err = 0;

	for_each_link(link, pool, volume_id, err) {
		if (link.state != CLONE_COPYING && link.role != ROLE_R1)
			continue;
		if (!vector_make_room(&links->items, links->count, sizeof(link)))
			return fail_memory(pool->env);
		links->items[links->count++] = link;
	}
	return err;
}

/* The R1s and unfinished clones, from the table of links: other volumes cost nothing. */
static int list_links(struct pool *pool, struct links *links)
{
	for (uint64_t index = 0;; index = round_up(index + 1, LINKS_PER_VOLUME)) {
		uint8_t entry[LINK_ENTRY_BYTES];
		int err = paged_next(pool->store->objects, link_table, 0, &index, PAGED_INDEX_MAX,
				     entry);

		if (!err && index < PAGED_INDEX_MAX)
			err = add_links_of(pool, (uint32_t)(index / LINKS_PER_VOLUME), links);
		if (err || index >= PAGED_INDEX_MAX)
			return err;
	}
}

/* Trying again would write to this pool at every run, for as long as a backup disk is unplugged. */
static bool peer_is_away(struct care *care, const struct link *link)
{
	struct pool *peer;

	return peer_open(care->set, care->pool, &link->peer, OPEN_LOOK, &peer) == ERR_NOT_FOUND;
}

static int survey_clones(struct care *care, struct duty_result *result)
{
	struct links links = { 0 };
	const int err = list_links(care->pool, &links);
	const bool has_failed = memo_duty(&care->memo, result->duty)->failure[0];
	size_t count = 0;

	for (size_t i = 0; i < links.count; i++) {
		const struct link *link = &links.items[i];

		if (link->role != ROLE_PUSH_SOURCE && link->role != ROLE_PULL_TARGET)
			continue;
		if (has_failed && peer_is_away(care, link)) {
			result->is_waiting = true;
			continue;
		}
		result->bytes += link->size_bytes - MIN(link->track.copied_bytes, link->size_bytes);
		count++;
	}
	if (count > 0)
		duty_say(result, "Would finish %zu clone%s, and copy at most %s.", count,
			 plural(count), size_text(result->bytes).text);
	free(links.items);
	return err;
}

/* A peer that is busy, as with its own scrub, has not failed. */
static int excuse_busy_peer(struct care *care, struct duty_result *result, int err)
{
	if (err != ERR_TRY_AGAIN)
		return err;
	result->outcome = DUTY_UNFINISHED;
	duty_say(result, "The next run tries again: %s.", env_error(care->pool->env).message);
	return 0;
}

static int finish_clones(struct care *care, struct duty_result *result)
{
	struct clone_report report = { 0 };
	const int err = clone_run(care->set, care->pool, NULL, &report);

	result->bytes = report.sent_bytes;
	if (report.completed > 0)
		duty_say(result, "Completed %" PRIu64 " clone%s, and copied %s.", report.completed,
			 plural(report.completed), size_text(report.sent_bytes).text);
	return excuse_busy_peer(care, result, err);
}

const struct duty clones_duty = { "clones", "copying of clones", PACE_EVERY_RUN, survey_clones,
				  finish_clones };

static bool was_synced_since(const struct care *care, const struct link *link, uint64_t since_ms)
{
	return link->updated_ms >= since_ms && link->updated_ms <= env_wall_ms(care->pool->env);
}

/* Even with nothing to send, a daily sync finds out that the R2 is gone, or has taken over. */
static int wants_sync(struct care *care, const struct link *link, bool *wants)
{
	struct end end = { .pool = care->pool, .link = *link };

	*wants = false;
	if (link->role != ROLE_R1 || link_is_split(link))
		return 0;
	const int err = volume_lookup_id(care->pool, link_volume_id(link), &end.volume);

	*wants = !err && end.volume &&
		 (link->state != PAIR_MIRRORING || link->track.token == 0 ||
		  mirror_is_behind(&end) ||
		  !was_synced_since(care, link, care_today(care).start_ms));
	return err;
}

/* One that is suspended has its place in `status`. */
static int list_due_pairs(struct care *care, struct links *links)
{
	int err = list_links(care->pool, links);
	size_t kept = 0;

	for (size_t i = 0; !err && i < links->count; i++) {
		bool wants;

		err = wants_sync(care, &links->items[i], &wants);
		if (wants && (links->items[i].state != PAIR_SUSPENDED ||
			      !peer_is_away(care, &links->items[i])))
			links->items[kept++] = links->items[i];
	}
	links->count = kept;
	return err;
}

static int survey_pairs(struct care *care, struct duty_result *result)
{
	struct links links = { 0 };
	const int err = list_due_pairs(care, &links);

	if (!err && links.count > 0)
		duty_say(result, "Would sync %zu mirror pair%s.", links.count, plural(links.count));
	free(links.items);
	return err;
}

/* A sync that meets a busy peer suspends the pair, which is worth an alert only after a day. */
static int put_off_for_busy_peers(struct care *care, struct links *links,
				  struct duty_result *result)
{
	const uint64_t now_ms = env_wall_ms(care->pool->env);
	struct uuid busy = { 0 };
	size_t kept = 0;

	for (size_t i = 0; i < links->count; i++) {
		const struct link *link = &links->items[i];
		const bool can_wait =
			link->state == PAIR_MIRRORING &&
			was_synced_since(care, link, now_ms - MIN(now_ms, 3 * MS_PER_DAY / 2));
		struct pool *peer;

		if (can_wait && !uuid_equal(&busy, &link->peer) &&
		    peer_open(care->set, care->pool, &link->peer, OPEN_WRITE, &peer) ==
			    ERR_TRY_AGAIN) {
			excuse_busy_peer(care, result, ERR_TRY_AGAIN);
			busy = link->peer;
		}
		if (!can_wait || !uuid_equal(&busy, &link->peer))
			links->items[kept++] = *link;
	}
	links->count = kept;
	return env_check_stop(care->pool->env);
}

static int sync_links(struct care *care, const struct links *links, struct sync_report *report)
{
	SCOPED_FREE struct pool_volume *volumes = calloc(links->count + 1, sizeof(*volumes));
	int err = volumes ? 0 : fail_memory(care->pool->env);
	size_t count = 0;

	for (size_t i = 0; !err && i < links->count; i++) {
		volumes[count].pool = care->pool;
		err = volume_lookup_family(care->pool, links->items[i].family,
					   &volumes[count].volume);
		count += volumes[count].volume != NULL;
	}
	return err ? err : mirror_sync(care->set, volumes, count, false, report);
}

static int sync_pairs(struct care *care, struct duty_result *result)
{
	struct sync_report report = { 0 };
	struct links links = { 0 };
	int err = list_due_pairs(care, &links);

	if (!err)
		err = put_off_for_busy_peers(care, &links, result);
	if (!err)
		err = sync_links(care, &links, &report);
	result->bytes = report.sent_bytes;
	if (report.synced > 0)
		duty_say(result, "Synced %" PRIu64 " mirror pair%s, and sent %s.", report.synced,
			 plural(report.synced), size_text(report.sent_bytes).text);
	free(links.items);
	return err;
}

const struct duty mirrors_duty = { "mirrors", "mirror sync", PACE_EVERY_RUN, survey_pairs,
				   sync_pairs };

static int fail_group(struct env *env, const struct remote_report *report,
		      const struct remote_item *item)
{
	if (item->outcome == REMOTE_FAILED && report->peer_error == ERR_TRY_AGAIN)
		return fail(env, ERR_TRY_AGAIN, "%s", item->reason);
	return fail_hint(env, ERR_REFUSED, "See `mraid mirror groups`.", "%s", item->reason);
}

static int mirror_groups(struct care *care, bool dry_run, struct duty_result *result)
{
	struct remote_report report = { 0 };
	int err =
		gns_mirror(care->set, care->view, care->view_count,
			   (struct remote_plan){ .is_routine = true, .dry_run = dry_run }, &report);

	for (size_t i = 0; i < report.count; i++) {
		const struct remote_item *item = &report.items[i];

		if (item->reason[0] && !err)
			err = fail_group(care->pool->env, &report, item);
		else if (!item->reason[0] && item->outcome != REMOTE_UNCHANGED)
			duty_say(result, "The mirror of group %s in pool %s %s %s.", item->group,
				 item->peer, dry_run ? "would be" : "was",
				 remote_outcome_name(item->outcome));
	}
	/* After a crash, or a run from another of the group's pools, only the record is behind. */
	if (!err && report.changes_records && !result->text[0])
		duty_say(result, "Would record how the mirrors of the groups stand.");
	free(report.items);
	return err;
}

static int survey_groups(struct care *care, struct duty_result *result)
{
	return mirror_groups(care, true, result);
}

static int update_groups(struct care *care, struct duty_result *result)
{
	return excuse_busy_peer(care, result, mirror_groups(care, false, result));
}

const struct duty groups_duty = { "groups", "mirroring of groups", PACE_EVERY_RUN, survey_groups,
				  update_groups };
