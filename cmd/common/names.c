#include "common/names.h"

#include <inttypes.h>

#include "common/report.h"
#include "gns/gns.h"
#include "policy/policy.h"
#include "volume/node.h"

/* A drive can have millions. Typing more of the number narrows them down. */
#define EXTENTS_OFFERED_MAX 10000U

/* With several pools in view, POOLNAME/VOLUME says which is meant. */
static void add_volumes(struct pool *pool, bool qualified, struct completions *found)
{
	struct volume *volume = NULL;

	while (volume_next(pool, &volume) == 0 && volume) {
		char name[POOL_NAME_SIZE + FULL_NAME_SIZE];

		format_text(name, sizeof(name), "%s/%s", pool_name(pool), volume->name);
		completions_add(found, qualified ? name : volume->name, "");
	}
	if (qualified || !strchr(found->prefix, '@') || nodes_load(pool) != 0)
		return;
	for_each_node(node, pool)
		if (node->exists)
			completions_add(found, node->name, "");
}

static void add_extents_of(struct store *store, uint16_t drive, struct completions *found)
{
	const uint32_t count = store->array->drives[drive].record.extent_count;

	for (uint32_t extent = 0; extent < count && found->count < EXTENTS_OFFERED_MAX; extent++)
		completions_add(found, extent_name((struct drive_extent){ drive, extent }).text,
				"");
}

/* Until a drive has been chosen, its first and last extents stand for all of them. */
static void add_extents(struct store *store, uint16_t drive, struct completions *found)
{
	const char *typed = found->prefix + found->lead_length;
	const uint32_t count = store->array->drives[drive].record.extent_count;
	const struct short_text first = extent_name((struct drive_extent){ drive, 0 });

	if (strncmp(typed, first.text, strlen(first.text) - 1) == 0) {
		add_extents_of(store, drive, found);
	} else if (count > 0) {
		completions_add(found, first.text, "");
		completions_add(found, extent_name((struct drive_extent){ drive, count - 1 }).text,
				"");
	}
}

static void add_drives(struct store *store, enum value_kind kind, struct completions *found)
{
	for_each_drive(index, store->array) {
		const enum drive_state state = array_state(store->array, index);

		if (state != DRIVE_GONE && kind == VALUE_EXTENT)
			add_extents(store, index, found);
		else if (state != DRIVE_GONE)
			completions_add(found, drive_name(index).text, drive_state_name(state));
	}
}

static void add_groups(struct pool *pool, struct completions *found)
{
	struct group_list list = { 0 };
	struct gns *gns = NULL;
	const bool is_read = gns_open(pool->env, &pool, 1, &gns) == 0 && gns_list(gns, &list) == 0;

	for (size_t i = 0; is_read && i < list.count; i++) {
		const struct group *group = list.items[i];
		char exact[GROUP_NAME_SIZE + 20];

		format_text(exact, sizeof(exact), "%s@%016" PRIx64, group->name, group->generation);
		completions_add(found, strchr(found->prefix, '@') ? exact : group->name, "");
	}
	group_list_free(&list);
	gns_close(gns);
}

static void add_policies(struct pool *pool, struct completions *found)
{
	struct policies policies = { 0 };
	const bool is_read = policies_read(pool, &policies) == 0;

	for (size_t i = 0; is_read && i < policies.count; i++)
		completions_add(found, policies.items[i].name, "");
	policies_free(&policies);
}

static void add_names(struct pool *pool, enum value_kind kind, struct completions *found)
{
	if (kind == VALUE_VOLUME)
		add_volumes(pool, strchr(found->prefix, '/') != NULL, found);
	else if (kind == VALUE_GROUP)
		add_groups(pool, found);
	else if (kind == VALUE_POLICY)
		add_policies(pool, found);
	else
		add_drives(pool->store, kind, found);
}

void complete_pool_names(struct cli *cli, const struct options *options, enum value_kind kind,
			 struct completions *found)
{
	const struct open_options look = { .mode = OPEN_LOOK };
	const bool spans_pools = kind == VALUE_VOLUME || kind == VALUE_GROUP;

	if (kind == VALUE_SETTING) {
		for (size_t i = 0; i < setting_count; i++)
			completions_add(found, setting_table[i].key, setting_table[i].summary);
		return;
	}
	for (size_t i = 0; i < options->pool_count && (i == 0 || spans_pools); i++) {
		struct pool *pool;

		if (pool_open(cli->env, options->pools[i], &look, &pool) != 0)
			continue;
		add_names(pool, kind, found);
		pool_close(pool);
	}
}
