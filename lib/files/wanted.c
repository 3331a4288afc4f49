#include "files/wanted.h"

#include <stdlib.h>
#include <string.h>

struct wanted_path {
	char *path;
	enum want want;
};

static int add_one(struct env *env, struct wanted *wanted, const char *path, enum want want)
{
	if (!vector_make_room(&wanted->items, wanted->count, sizeof(*wanted->items)))
		return fail_memory(env);
	wanted->items[wanted->count] = (struct wanted_path){ strdup(path), want };
	if (!wanted->items[wanted->count].path)
		return fail_memory(env);
	wanted->count++;
	return 0;
}

int wanted_add(struct env *env, struct wanted *wanted, const char *path)
{
	SCOPED_FREE char *names = strdup(path);
	SCOPED_FREE char *clean = calloc(1, strlen(path) + 1);
	int err = names && clean ? 0 : fail_memory(env);

	for (char *rest = names, *end = clean; !err && rest;) {
		const char *name = strsep(&rest, "/");

		if (strcmp(name, "..") == 0)
			return fail_hint(env, ERR_USAGE,
					 "Give the path from the top of the volume.",
					 "the path %s has '..' in it", path);
		if (!name[0] || strcmp(name, ".") == 0)
			continue;
		err = add_one(env, wanted, clean, WANT_PART);
		if (end != clean)
			*end++ = '/';
		end = stpcpy(end, name);
	}
	return err ? err : add_one(env, wanted, clean, WANT_ALL);
}

static int by_path(const void *left, const void *right)
{
	return strcmp(((const struct wanted_path *)left)->path,
		      ((const struct wanted_path *)right)->path);
}

void wanted_sort(struct wanted *wanted)
{
	size_t last = 0;

	if (wanted->count == 0)
		return;
	qsort(wanted->items, wanted->count, sizeof(*wanted->items), by_path);
	for (size_t i = 1; i < wanted->count; i++) {
		const struct wanted_path item = wanted->items[i];

		if (by_path(&wanted->items[last], &item) != 0) {
			wanted->items[++last] = item;
			continue;
		}
		wanted->items[last].want = MAX(wanted->items[last].want, item.want);
		free(item.path);
	}
	wanted->count = last + 1;
}

enum want wanted_find(const struct wanted *wanted, const char *path)
{
	const struct wanted_path key = { .path = (char *)path };
	const struct wanted_path *found =
		wanted->count ? bsearch(&key, wanted->items, wanted->count, sizeof(key), by_path)
			      : NULL;

	return found ? found->want : WANT_NOTHING;
}

void wanted_free(struct wanted *wanted)
{
	for (size_t i = 0; i < wanted->count; i++)
		free(wanted->items[i].path);
	free(wanted->items);
	*wanted = (struct wanted){ 0 };
}
