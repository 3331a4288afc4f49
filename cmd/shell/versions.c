#include "shell/versions.h"

#include <stdlib.h>

static int add(struct env *env, struct versions *versions, const struct group *group)
{
	if (versions->count == 0 ||
	    strcmp(versions->items[versions->count - 1].name, group->name) != 0) {
		if (!vector_make_room(&versions->items, versions->count, sizeof(*versions->items)))
			return fail_memory(env);
		versions->items[versions->count] = (struct group_version){ 0 };
		copy_text(versions->items[versions->count++].name, GROUP_NAME_SIZE, group->name);
	}
	versions->items[versions->count - 1].version ^= group->version;
	return 0;
}

int versions_read(struct pool *pool, struct versions *versions)
{
	struct group_list list = { 0 };
	struct gns *gns = NULL;
	int err = gns_open(pool->env, &pool, 1, &gns);

	versions_free(versions);
	if (!err)
		err = gns_list(gns, &list);
	for (size_t i = 0; !err && i < list.count; i++)
		err = add(pool->env, versions, list.items[i]);
	group_list_free(&list);
	gns_close(gns);
	return err;
}

static int compare_name(const void *name, const void *item)
{
	return strcmp(name, ((const struct group_version *)item)->name);
}

uint64_t versions_of(const struct versions *versions, const char *name)
{
	const struct group_version *found =
		versions->count == 0 ? NULL
				     : bsearch(name, versions->items, versions->count,
					       sizeof(*versions->items), compare_name);

	return found ? found->version : 0;
}

void versions_free(struct versions *versions)
{
	free(versions->items);
	*versions = (struct versions){ 0 };
}
