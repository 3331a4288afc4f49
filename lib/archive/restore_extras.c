/* The groups and policies of a backup. Each comes back only with all of its volumes. */
#include <stdlib.h>

#include "archive/restore_state.h"
#include "gns/gns.h"
#include "policy/policy.h"

static bool wants_group(const struct restore_state *restore, const struct saved_group *group)
{
	for (size_t i = 0; i < group->member_count; i++)
		if (!restore->targets[group->members[i]].is_wanted)
			return false;
	return group->member_count > 0 || restore->plan->name_count == 0;
}

static bool wants_policy(const struct restore_state *restore, const struct saved_policy *policy)
{
	size_t index;

	if (!policy->volume)
		return restore->plan->name_count == 0;
	return manifest_find_volume(&restore->manifest, policy->volume, &index) &&
	       restore->targets[index].is_wanted;
}

/* Its base brought them, so an incremental backup expects to find them. It only adds to those. */
static bool keeps_existing(const struct restore_state *restore)
{
	return restore->manifest.is_incremental && !restore->plan->replace;
}

/* A bad name or value is the archive's fault, not the command line's. */
static int blame_archive(const struct restore_state *restore, int err)
{
	if (err != ERR_USAGE)
		return err;
	env_error_context(restore->env, "%s", restore->name);
	return ERR_BAD_INPUT;
}

static int check_groups(struct restore_state *restore)
{
	const struct manifest *manifest = &restore->manifest;
	struct gns *gns = NULL;
	int err = manifest->group_count > 0 ? gns_open(restore->env, &restore->host->pool, 1, &gns)
					    : 0;

	for (size_t i = 0; !err && i < manifest->group_count; i++) {
		if (!wants_group(restore, &manifest->groups[i]))
			continue;
		restore->report->group_count++;
		err = gns_check_new(gns, manifest->groups[i].name);
		if (err == ERR_EXISTS && (restore->plan->replace || keeps_existing(restore)))
			err = 0;
		else if (err == ERR_EXISTS)
			env_hint(restore->env, "To give it the backup's members and keys too, "
					       "repeat with --replace.");
	}
	gns_close(gns);
	return err;
}

/* It borrows the ranges. */
static int make_policy(struct env *env, const struct saved_policy *saved, struct policy *policy)
{
	*policy = (struct policy){ .threshold = (uint32_t)saved->threshold,
				   .ranges = saved->ranges,
				   .for_pair = saved->for_pair,
				   .per_host = saved->per_host,
				   .per_range = saved->per_range,
				   .reset_after_ms = saved->reset_after_ms };
	int err = policy_set(env, policy, "name", saved->name);

	if (!err && saved->host)
		err = policy_set(env, policy, "host", saved->host);
	if (saved->volume)
		copy_text(policy->volume, sizeof(policy->volume), saved->volume);
	return err;
}

static bool brings_policy(const struct restore_state *restore, const struct policies *present,
			  const struct saved_policy *policy)
{
	return wants_policy(restore, policy) &&
	       !(keeps_existing(restore) && policies_find(present, policy->name));
}

static int check_policies(struct restore_state *restore)
{
	const struct manifest *manifest = &restore->manifest;
	struct policies present = { 0 };
	int err = manifest->policy_count > 0 ? policies_read(restore->host->pool, &present) : 0;

	for (size_t i = 0; !err && i < manifest->policy_count; i++) {
		struct policy policy;

		if (!brings_policy(restore, &present, &manifest->policies[i]))
			continue;
		restore->report->policy_count++;
		err = make_policy(restore->env, &manifest->policies[i], &policy);
		if (!err && !restore->plan->replace && policies_find(&present, policy.name))
			err = fail_hint(restore->env, ERR_EXISTS,
					"To take the backup's instead, repeat with --replace.",
					"policy '%s' already exists in pool %s", policy.name,
					pool_name(restore->host->pool));
	}
	policies_free(&present);
	return err;
}

int restore_check_extras(struct restore_state *restore)
{
	restore->report->group_count = restore->report->policy_count = 0;
	const int err = check_groups(restore);

	return blame_archive(restore, err ? err : check_policies(restore));
}

static bool has_member(const struct group *group, const struct volume *volume)
{
	for (size_t i = 0; i < group->member_count; i++)
		if (group->members[i].volume == volume)
			return true;
	return false;
}

static int merge_members(struct gns *gns, const char *name, struct pool_volume *members,
			 size_t count)
{
	struct group *group = NULL;
	size_t lacking = 0;
	int err = gns_find(gns, name, &group);

	for (size_t i = 0; !err && i < count; i++)
		if (!has_member(group, members[i].volume))
			members[lacking++] = members[i];
	if (!err && lacking > 0)
		err = gns_add(gns, group, members, lacking);
	group_free(group);
	return err;
}

static bool has_key(const struct group *group, const struct group_key *key, bool with_any_value)
{
	for (size_t i = 0; i < group->key_count; i++)
		if (strcmp(group->keys[i].key, key->key) == 0)
			return with_any_value || strcmp(group->keys[i].value, key->value) == 0;
	return false;
}

static int merge_key(struct gns *gns, const char *name, const struct group_key *key,
		     bool keeps_value)
{
	struct group *group = NULL;
	int err = gns_find(gns, name, &group);

	if (!err && !has_key(group, key, keeps_value))
		err = gns_set(gns, group, key->key, key->value);
	group_free(group);
	return err;
}

/* One that exists is added to rather than made anew: its remote mirrors know it by generation. */
static int add_group(struct restore_state *restore, struct gns *gns,
		     const struct saved_group *saved)
{
	SCOPED_FREE struct pool_volume *members = calloc(saved->member_count + 1, sizeof(*members));
	SCOPED_FREE struct group_key *keys = calloc(saved->key_count + 1, sizeof(*keys));
	const struct group_spec spec = { .name = saved->name,
					 .members = members,
					 .member_count = saved->member_count,
					 .keys = keys,
					 .key_count = saved->key_count,
					 .read_only = saved->read_only,
					 .mirroring_off = saved->mirroring_off };

	if (!members || !keys)
		return fail_memory(restore->env);
	for (size_t i = 0; i < saved->member_count; i++)
		members[i] = (struct pool_volume){ restore->host->pool,
						   restore->targets[saved->members[i]].volume };
	for (size_t i = 0; i < saved->key_count; i++)
		keys[i] = (struct group_key){ saved->keys[i].key, saved->keys[i].value };
	int err = gns_check_new(gns, saved->name);
	if (err != ERR_EXISTS)
		return err ? err : gns_create(gns, &spec, NULL);
	err = merge_members(gns, saved->name, members, saved->member_count);
	for (size_t i = 0; !err && i < saved->key_count; i++)
		err = merge_key(gns, saved->name, &keys[i], keeps_existing(restore));
	return err;
}

static int add_groups(struct restore_state *restore)
{
	const struct manifest *manifest = &restore->manifest;
	struct gns *gns = NULL;
	int err = gns_open(restore->env, &restore->host->pool, 1, &gns);

	for (size_t i = 0; !err && i < manifest->group_count; i++)
		if (wants_group(restore, &manifest->groups[i]))
			err = add_group(restore, gns, &manifest->groups[i]);
	gns_close(gns);
	return err;
}

static int add_policies(struct restore_state *restore)
{
	const struct manifest *manifest = &restore->manifest;
	SCOPED_FREE struct policy *items = calloc(manifest->policy_count, sizeof(*items));
	struct policies policies = { .items = items };
	struct policies present = { 0 };
	int err = items ? policies_read(restore->host->pool, &present) : fail_memory(restore->env);

	for (size_t i = 0; !err && i < manifest->policy_count; i++) {
		if (!brings_policy(restore, &present, &manifest->policies[i]))
			continue;
		err = make_policy(restore->env, &manifest->policies[i], &items[policies.count++]);
	}
	policies_free(&present);
	return err ? err : policies_replace(restore->host->pool, &policies, true);
}

int restore_add_extras(struct restore_state *restore)
{
	int err = restore->report->group_count > 0 ? add_groups(restore) : 0;

	if (!err && restore->report->policy_count > 0)
		err = add_policies(restore);
	return blame_archive(restore, err);
}
