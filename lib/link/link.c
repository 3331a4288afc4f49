#include "link/link.h"

#include <inttypes.h>

#include "base/checksum.h"
#include "link/lss.h"
#include "volume/stage.h"

#define FLAG_UNDER_WAY 1U
#define FLAG_RECEIVED 2U
#define FLAG_GAVE_WAY 4U
#define NAME_OFFSET 256U

const char *link_role_name(enum link_role role)
{
	static const char *const names[] = { "none",	    "push-source", "push-target",
					     "pull-source", "pull-target", "R1",
					     "R2" };

	return names[role];
}

const char *link_state_name(enum link_state state)
{
	static const char *const names[] = { "none",	  "copying", "complete",
					     "failed",	  "new",     "mirroring",
					     "suspended", "split",   "failed-over" };

	return names[state];
}

static void encode(const struct link *link, uint8_t *entry)
{
	struct encoder out = encoder_of(entry, LINK_ENTRY_BYTES);
	const struct track *track = &link->track;

	put_u8(&out, (uint8_t)link->role);
	put_u8(&out, (uint8_t)link->state);
	put_u8(&out, (uint8_t)link->mode);
	put_u8(&out, (uint8_t)((track->under_way ? FLAG_UNDER_WAY : 0) |
			       (track->received ? FLAG_RECEIVED : 0) |
			       (track->gave_way ? FLAG_GAVE_WAY : 0)));
	put_padding(&out, 4);
	put_u64(&out, link->id);
	put_u64(&out, link->family);
	put_bytes(&out, &link->peer, sizeof(link->peer));
	put_u64(&out, link->remote_family);
	put_u64(&out, link->created_ms);
	put_u64(&out, link->updated_ms);
	put_u64(&out, link->size_bytes);
	put_u64(&out, link->commit);
	put_u64(&out, track->token);
	put_u64(&out, track->bitmap);
	put_u64(&out, track->copied_bytes);
	put_u64(&out, track->resume_bytes);
	put_u64(&out, track->stage);
	put_u64(&out, track->stage_commit);
	put_u64(&out, track->attempt);
	put_u64(&out, track->earlier_attempt);
	put_u64(&out, track->mark.change);
	put_u64(&out, track->mark.claim);
	put_u64(&out, track->mark.recorded);
	put_u64(&out, track->stage_base);
	put_u64(&out, track->stage_goal);
	put_u64(&out, link->snapshot);
	put_padding(&out, NAME_OFFSET - out.at);
	put_text(&out, link->remote_name);
}

static bool is_object_or_none(uint64_t id)
{
	return id == 0 || (id >= OBJECT_FIRST_CREATED && id < PAGED_INDEX_MAX);
}

static bool is_possible(const struct link *link)
{
	const bool state_fits =
		link_is_pair(link) ? link->state >= PAIR_NEW && link->state <= PAIR_FAILED_OVER
				   : link->state >= CLONE_COPYING && link->state <= CLONE_FAILED;

	return link->role != ROLE_NONE && link->role <= ROLE_R2 && state_fits &&
	       link->mode <= MODE_SYNC && link->id != 0 && link->family != 0 &&
	       (!link->snapshot || link->role == ROLE_PUSH_SOURCE ||
		link->role == ROLE_PULL_SOURCE) &&
	       link->size_bytes <= VOLUME_BYTES_MAX &&
	       link->track.resume_bytes <= VOLUME_BYTES_MAX &&
	       is_object_or_none(link->track.bitmap) && is_object_or_none(link->track.stage);
}

int link_decode(struct pool *pool, const uint8_t *entry, uint64_t index, struct link *link)
{
	struct decoder in = decoder_of(entry, LINK_ENTRY_BYTES);
	struct track *track = &link->track;

	*link = (struct link){ .index = index };
	link->role = (enum link_role)get_u8(&in);
	link->state = (enum link_state)get_u8(&in);
	link->mode = (enum pair_mode)get_u8(&in);
	const uint8_t flags = get_u8(&in);
	track->under_way = flags & FLAG_UNDER_WAY;
	track->received = flags & FLAG_RECEIVED;
	track->gave_way = flags & FLAG_GAVE_WAY;
	get_padding(&in, 4);
	link->id = get_u64(&in);
	link->family = get_u64(&in);
	get_bytes(&in, &link->peer, sizeof(link->peer));
	link->remote_family = get_u64(&in);
	link->created_ms = get_u64(&in);
	link->updated_ms = get_u64(&in);
	link->size_bytes = get_u64(&in);
	link->commit = get_u64(&in);
	track->token = get_u64(&in);
	track->bitmap = get_u64(&in);
	track->copied_bytes = get_u64(&in);
	track->resume_bytes = get_u64(&in);
	track->stage = get_u64(&in);
	track->stage_commit = get_u64(&in);
	track->attempt = get_u64(&in);
	track->earlier_attempt = get_u64(&in);
	track->mark.change = get_u64(&in);
	track->mark.claim = get_u64(&in);
	track->mark.recorded = get_u64(&in);
	track->stage_base = get_u64(&in);
	track->stage_goal = get_u64(&in);
	link->snapshot = get_u64(&in);
	get_padding(&in, NAME_OFFSET - in.at);
	get_text(&in, link->remote_name, sizeof(link->remote_name));
	if (!in.overrun && is_possible(link))
		return 0;
	return fail_corrupt(pool->store->env, "a clone or pair of volume %" PRIu32 " is impossible",
			    link_volume_id(link));
}

int link_next(struct pool *pool, uint32_t volume_id, struct link *link)
{
	const uint64_t first = (uint64_t)volume_id * LINKS_PER_VOLUME;
	const uint64_t end = first + LINKS_PER_VOLUME;
	uint64_t index = link->role == ROLE_NONE ? first : link->index + 1;
	uint8_t entry[LINK_ENTRY_BYTES];
	const int err = paged_next(pool->store->objects, link_table, 0, &index, end, entry);

	*link = (struct link){ 0 };
	return err || index >= end ? err : link_decode(pool, entry, index, link);
}

int link_find(struct pool *pool, uint32_t volume_id, uint64_t id, struct link *link)
{
	int err;

	*link = (struct link){ 0 };
	do
		err = link_next(pool, volume_id, link);
	while (!err && link->role != ROLE_NONE && link->id != id);
	return err;
}

int link_find_pair(struct pool *pool, const struct volume *volume, struct link *link)
{
	int err;

	*link = (struct link){ 0 };
	do
		err = link_next(pool, volume->id, link);
	while (!err && link->role != ROLE_NONE && !link_is_pair(link));
	return err;
}

bool link_is_history(const struct link *link)
{
	return (link->state == CLONE_COMPLETE || link->state == CLONE_FAILED) &&
	       !link_is_failed_target(link);
}

int link_find_slot(struct pool *pool, const struct volume *volume, uint64_t *index,
		   struct link *evicted)
{
	const uint64_t first = (uint64_t)volume->id * LINKS_PER_VOLUME;
	struct link oldest = { 0 };
	int err = 0;

	*index = first;
	*evicted = (struct link){ 0 };
	for_each_link(link, pool, volume->id, err) {
		*index += link.index == *index;
		if (link_is_history(&link) && (!oldest.id || link.created_ms < oldest.created_ms))
			oldest = link;
	}
	if (err || *index < first + LINKS_PER_VOLUME)
		return err;
	if (!oldest.id)
		return fail_hint(pool->env, ERR_REFUSED, "Finish some with `mraid clone run`.",
				 "volume '%s' already has %u copies under way", volume->name,
				 LINKS_PER_VOLUME);
	*index = oldest.index;
	*evicted = oldest;
	return 0;
}

/* Accounts for a link that has been saved, given what it was before. */
static int update_global_track(struct pool *pool, const struct link *before,
			       const struct link *after)
{
	const uint32_t volume_id = link_volume_id(after);
	const struct track *old = &before->track;
	const struct track *new = &after->track;
	struct lss_update update = {
		.copy_begun = new->under_way && !old->under_way,
		.copy_ended = !new->under_way && old->under_way,
		.copied_bytes = new->copied_bytes - MIN(new->copied_bytes, old->copied_bytes),
	};
	int err = 0;

	for_each_link(link, pool, volume_id, err) {
		update.under_way |= link.track.under_way;
		update.pulling |= link_is_pulling(&link);
	}
	return err ? err : lss_track_update(pool, volume_id, &update);
}

int link_fingerprint(struct pool *pool, const struct link *link, uint64_t *sum)
{
	uint8_t entry[LINK_ENTRY_BYTES];
	const int err = paged_get(pool->store->objects, link_table, link->index, entry);

	*sum += err ? 0 : checksum(entry, sizeof(entry));
	return err;
}

int link_save(struct pool *pool, const struct link *link)
{
	uint8_t entry[LINK_ENTRY_BYTES];
	struct link before = { 0 };
	int err = paged_get(pool->store->objects, link_table, link->index, entry);

	if (!err && !is_all_zero(entry, sizeof(entry)))
		err = link_decode(pool, entry, link->index, &before);
	encode(link, entry);
	if (!err)
		err = paged_put(pool->store->objects, link_table, link->index, entry);
	return err ? err : update_global_track(pool, &before, link);
}

int link_drop_stage(struct pool *pool, struct link *link)
{
	const uint64_t stage = link->track.stage;

	link->track.stage = link->track.stage_commit = link->track.resume_bytes = 0;
	link->track.stage_base = link->track.stage_goal = 0;
	link->track.attempt = link->track.earlier_attempt = 0;
	return stage ? stage_discard(pool, stage) : 0;
}

int link_clear_track(struct pool *pool, struct link *link)
{
	int err = link_drop_stage(pool, link);

	if (!err && link->track.bitmap)
		err = object_destroy(pool->store->objects, link->track.bitmap);
	link->track = (struct track){ 0 };
	return err;
}

/* What a pull has not fetched is holes if it is complete, and else lost. */
static int settle_unfetched(struct pool *pool, const struct link *link)
{
	struct volume *volume;
	const int err = volume_lookup_family(pool, link->family, &volume);

	if (err || !volume)
		return err;
	volume->inherited_tag = link->state == CLONE_COMPLETE ? STRIPE_HOLE : STRIPE_LOST;
	if (link->state == CLONE_COMPLETE)
		volume->inherited_stripes = 0;
	return volume_save(pool, volume);
}

int link_end_clone(struct pool *pool, struct link *link, enum link_state state)
{
	int err = link_save(pool, link);

	link->state = state;
	link->updated_ms = env_wall_ms(pool->env);
	if (!err)
		err = link_clear_track(pool, link);
	if (!err && link->role == ROLE_PULL_TARGET)
		err = settle_unfetched(pool, link);
	return err ? err : link_save(pool, link);
}

int link_erase(struct pool *pool, struct link *link)
{
	const struct link before = *link;
	const struct link after = { .index = link->index };
	int err = link_clear_track(pool, link);

	if (!err)
		err = paged_clear(pool->store->objects, link_table, link->index);
	return err ? err : update_global_track(pool, &before, &after);
}
