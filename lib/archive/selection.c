#include "archive/selection.h"

#include <stdlib.h>

#include "peer/restrictions.h"
#include "policy/policy.h"
#include "volume/encryption.h"
#include "volume/gaps.h"
#include "volume/snapshot.h"

struct selector {
	struct env *env;
	const struct backup_plan *plan;
	struct selection *selection;
	struct manifest *manifest;
};

size_t backup_host_of(const struct backup_plan *plan, const struct pool *pool)
{
	size_t host = 0;

	while (plan->hosts[host].pool != pool)
		host++;
	return host;
}

static uint32_t *place_of(const struct selector *selector, struct pool_volume member)
{
	return &selector->selection
			->places[backup_host_of(selector->plan, member.pool) * VOLUMES_MAX +
				 member.volume->id];
}

static bool is_listed(const struct selector *selector, struct selected chosen)
{
	const struct selection *selection = selector->selection;
	const uint32_t first =
		*place_of(selector, (struct pool_volume){ chosen.pool, chosen.volume });

	for (size_t i = first; first > 0 && i <= selection->count; i++)
		if (selection->volumes[i - 1].content == chosen.content)
			return true;
	return false;
}

static int fail_no_snapshot(struct env *env, const struct volume *volume, const char *label)
{
	return fail_hint(env, ERR_NOT_FOUND, "`mraid snapshot list` shows its snapshots.",
			 "volume '%s' has no snapshot '%.300s'", volume->name, label);
}

static int fail_none_has(struct env *env, const char *label)
{
	return fail_hint(env, ERR_NOT_FOUND, "`mraid snapshot list` shows the snapshots.",
			 "none of the volumes has a snapshot '%.300s'", label);
}

/* `content` is NULL for a volume that is younger than the snapshot of a whole pool. */
static int choose(struct selector *selector, struct pool_volume given, struct selected *chosen)
{
	const struct backup_plan *plan = selector->plan;

	*chosen = (struct selected){ given.pool, given.volume, given.volume, NULL };
	if (volume_is_snapshot(given.volume)) {
		const int err =
			volume_lookup_family(given.pool, given.volume->owner, &chosen->volume);

		return err || chosen->volume
			       ? err
			       : fail_corrupt(selector->env, "snapshot '%s' has no volume",
					      given.volume->name);
	}
	const int err = plan->snapshot ? snapshot_lookup(given.pool, given.volume, plan->snapshot,
							 &chosen->content)
				       : 0;

	return err || chosen->content || plan->volume_count == 0
		       ? err
		       : fail_no_snapshot(selector->env, given.volume, plan->snapshot);
}

static int list_volume(struct selector *selector, struct pool_volume given)
{
	struct selection *selection = selector->selection;
	struct selected chosen;
	const int err = choose(selector, given, &chosen);

	if (!err && !chosen.content)
		env_warn(selector->env, "volume %s is left out: it has no snapshot '%.300s'",
			 given.volume->name, selector->plan->snapshot);
	if (err || !chosen.content || is_listed(selector, chosen))
		return err;
	uint32_t *place = place_of(selector, (struct pool_volume){ chosen.pool, chosen.volume });

	if (!vector_make_room(&selection->volumes, selection->count, sizeof(*selection->volumes)))
		return fail_memory(selector->env);
	selection->volumes[selection->count++] = chosen;
	if (*place == 0)
		*place = (uint32_t)selection->count;
	return 0;
}

static int list_pool(struct selector *selector, struct pool *pool)
{
	struct volume *volume = NULL;
	int err = volume_next(pool, &volume);

	while (!err && volume) {
		err = list_volume(selector, (struct pool_volume){ pool, volume });
		if (!err)
			err = volume_next(pool, &volume);
	}
	return err;
}

/* Whether another volume of the backup has this name, or is going to. */
static int is_taken(const struct selector *selector, const char *name, bool *taken)
{
	size_t index;
	int err = 0;

	*taken = manifest_find_volume(selector->manifest, name, &index);
	for (size_t i = 0; !err && !*taken && i < selector->plan->host_count; i++) {
		struct pool_volume other = { selector->plan->hosts[i].pool, NULL };

		err = volume_lookup(other.pool, name, &other.volume);
		*taken = other.volume && *place_of(selector, other) > 0;
	}
	return err;
}

/* Volumes of two pools, or snapshots of one volume, share a name, but are restored side by side. */
static int rename_apart(const struct selector *selector, struct selected member, char *name)
{
	char stem[VOLUME_NAME_SIZE - 8];
	bool taken = true;
	int err = 0;

	copy_text(stem, sizeof(stem), member.volume->name);
	for (unsigned number = 2; !err && taken; number++) {
		format_text(name, VOLUME_NAME_SIZE, "%s-%u", stem, number);
		err = is_taken(selector, name, &taken);
	}
	if (!err)
		env_warn(selector->env, "%s %s/%s is saved as %s, since another has its name",
			 volume_noun(member.content), pool_name(member.pool), member.content->name,
			 name);
	return err;
}

static int choose_format(const struct selector *selector, struct selected member,
			 struct volume_format *format)
{
	*format = volume_format(member.volume);
	if (format->key_id && !selector->plan->decrypts) {
		/* What it lacks could only be fetched with the key. */
		const int err = copy_check_source(member.pool, member.content);

		return err ? err : volume_format_for_travel(member.pool, member.volume, format);
	}
	format->key_id = 0;
	*format = format_for_travel(member.pool->store, *format);
	return 0;
}

static int add_volume(struct selector *selector, struct selected member)
{
	char name[VOLUME_NAME_SIZE];
	struct saved_volume saved = { .name = name,
				      .size_bytes = member.content->size_bytes,
				      .lss = volume_lss(member.volume) };
	size_t other;
	int err = choose_format(selector, member, &saved.format);

	copy_text(name, sizeof(name), member.volume->name);
	if (!err && manifest_find_volume(selector->manifest, name, &other))
		err = rename_apart(selector, member, name);
	if (member.base)
		saved.base = (struct saved_base){ .name = node_label(member.base),
						  .created_ms = member.base->created_ms };
	else if (selector->plan->since)
		env_warn(selector->env, "volume %s is saved whole: it has no snapshot '%.300s'",
			 member.volume->name, selector->plan->since);
	if (err || (err = manifest_add_volume(selector->env, selector->manifest, saved)))
		return err;
	return gaps_load(member.pool->store, member.content->gaps,
			 &selector->manifest->volumes[selector->manifest->volume_count - 1].gaps);
}

/* A pool or a group may have gained volumes since the snapshot, and all of those is new. */
static int find_bases(struct selector *selector)
{
	const struct backup_plan *plan = selector->plan;
	bool has_any = false;

	for (size_t i = 0; i < selector->selection->count; i++) {
		struct selected *member = &selector->selection->volumes[i];
		const int err =
			snapshot_lookup(member->pool, member->volume, plan->since, &member->base);

		if (err)
			return err;
		if (!member->base && plan->volume_count > 0 && !plan->is_group)
			return fail_no_snapshot(selector->env, member->volume, plan->since);
		has_any |= member->base != NULL;
	}
	return has_any ? 0 : fail_none_has(selector->env, plan->since);
}

static int add_volumes(struct selector *selector)
{
	const struct backup_plan *plan = selector->plan;
	int err = 0;

	for (size_t i = 0; !err && i < plan->volume_count; i++)
		err = list_volume(selector, plan->volumes[i]);
	for (size_t i = 0; !err && plan->volume_count == 0 && i < plan->host_count; i++)
		err = list_pool(selector, plan->hosts[i].pool);
	if (!err && plan->snapshot && selector->selection->count == 0)
		err = fail_none_has(selector->env, plan->snapshot);
	if (!err && plan->since)
		err = find_bases(selector);
	for (size_t i = 0; !err && i < selector->selection->count; i++)
		err = add_volume(selector, selector->selection->volumes[i]);
	return err;
}

/* A group with some of its members would pass for the whole. */
static bool is_covered(const struct selector *selector, const struct group *group)
{
	for (size_t i = 0; i < group->member_count; i++)
		if (*place_of(selector, group->members[i]) == 0)
			return false;
	return group->member_count > 0 || selector->plan->volume_count == 0;
}

static int add_group(struct selector *selector, const struct group *group)
{
	struct manifest *manifest = selector->manifest;

	if (manifest->group_count > 0 &&
	    strcmp(manifest->groups[manifest->group_count - 1].name, group->name) == 0) {
		env_warn(selector->env, "two groups are named %s, and only one is saved",
			 group->name);
		return 0;
	}
	if (group->missing.count > 0)
		env_warn(selector->env,
			 "group %s is saved without its members in pools out of view", group->name);
	int err = manifest_add_group(selector->env, manifest,
				     (struct saved_group){ .name = group->name,
							   .read_only = group->read_only,
							   .mirroring_off = group->mirroring_off });

	for (size_t i = 0; !err && i < group->member_count; i++)
		err = manifest_add_member(selector->env, manifest,
					  *place_of(selector, group->members[i]) - 1);
	for (size_t i = 0; !err && i < group->key_count; i++)
		err = manifest_add_key(
			selector->env, manifest,
			(struct saved_key){ group->keys[i].key, group->keys[i].value });
	return err;
}

static int add_groups(struct selector *selector)
{
	const struct backup_plan *plan = selector->plan;
	SCOPED_FREE struct pool **pools = calloc(plan->host_count, sizeof(struct pool *));
	struct group_list list = { 0 };
	struct gns *gns = NULL;

	if (!pools)
		return fail_memory(selector->env);
	for (size_t i = 0; i < plan->host_count; i++)
		pools[i] = plan->hosts[i].pool;
	int err = gns_open(selector->env, pools, plan->host_count, &gns);
	if (!err)
		err = gns_list(gns, &list);
	for (size_t i = 0; !err && i < list.count; i++)
		if (is_covered(selector, list.items[i]))
			err = add_group(selector, list.items[i]);
	group_list_free(&list);
	gns_close(gns);
	return err;
}

static int add_policy(struct selector *selector, const struct policy *policy, const char *volume)
{
	int err = manifest_add_policy(
		selector->env, selector->manifest,
		(struct saved_policy){ .name = policy->name,
				       .threshold = policy->threshold,
				       .volume = volume,
				       .host = policy->host[0] ? policy->host : NULL,
				       .for_pair = policy->for_pair,
				       .per_host = policy->per_host,
				       .per_range = policy->per_range,
				       .reset_after_ms = policy->reset_after_ms });

	for (size_t i = 0; !err && i < policy->ranges.count; i++)
		err = manifest_add_range(selector->env, selector->manifest,
					 policy->ranges.items[i]);
	return err;
}

static bool has_policy(const struct manifest *manifest, size_t count, const char *name)
{
	for (size_t i = 0; i < count; i++)
		if (strcmp(manifest->policies[i].name, name) == 0)
			return true;
	return false;
}

/* One for a clone means nothing elsewhere. One for every volume goes only with every volume. */
static int consider_policy(struct selector *selector, struct pool *pool,
			   const struct policy *policy, size_t from_other_pools)
{
	struct pool_volume member = { pool, NULL };
	const int err = volume_lookup(pool, policy->volume, &member.volume);
	const uint32_t place = member.volume ? *place_of(selector, member) : 0;

	if (err || policy->clone != 0 ||
	    (policy->volume[0] ? place == 0 : selector->plan->volume_count > 0))
		return err;
	if (has_policy(selector->manifest, from_other_pools, policy->name)) {
		env_warn(selector->env,
			 "policy %s of pool %s is left out, since another has its name",
			 policy->name, pool_name(pool));
		return 0;
	}
	return add_policy(selector, policy,
			  place ? selector->manifest->volumes[place - 1].name : NULL);
}

static int add_policies(struct selector *selector, struct pool *pool)
{
	const size_t from_other_pools = selector->manifest->policy_count;
	struct policies policies = { 0 };
	int err = policies_read(pool, &policies);

	for (size_t i = 0; !err && i < policies.count; i++)
		err = consider_policy(selector, pool, &policies.items[i], from_other_pools);
	policies_free(&policies);
	return err;
}

int selection_make(const struct backup_plan *plan, struct selection *selection,
		   struct manifest *manifest)
{
	struct selector selector = { plan->hosts[0].pool->env, plan, selection, manifest };

	*manifest = (struct manifest){ .pool = pool_name(plan->hosts[0].pool),
				       .created_ms = env_wall_ms(selector.env) };
	selection->places = calloc(plan->host_count * VOLUMES_MAX, sizeof(*selection->places));
	int err = selection->places ? manifest_keep(selector.env, manifest, &manifest->pool)
				    : fail_memory(selector.env);

	if (!err)
		err = add_volumes(&selector);
	if (!err)
		err = add_groups(&selector);
	for (size_t i = 0; !err && i < plan->host_count; i++)
		err = add_policies(&selector, plan->hosts[i].pool);
	return err;
}

void selection_free(struct selection *selection)
{
	free(selection->volumes);
	free(selection->places);
}
