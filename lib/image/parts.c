#include "image/parts.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* After the last part, so many more names are tried, to find one that follows a missing part. */
#define NAMES_AHEAD 1000U
/* Further on than this, a name in letters may be any file's, such as disk.gz. */
#define LETTERS_AHEAD 8U

static const char incomplete_hint[] = "Nothing was stored. Put all the parts in one folder, whole.";

struct part_name {
	char path[PATH_MAX];
	/* Where the characters that count begin. */
	size_t counter_at;
	/* '0' and '9', or 'a' and 'z'. */
	char low;
	char high;
};

/* Of the counter in a first part's name, or 0. */
static size_t counter_length(const char *path)
{
	const size_t length = strlen(path);
	const char low = length > 0 && path[length - 1] == 'a' ? 'a' : '0';
	size_t count = length > 0 && path[length - 1] == '1';

	while (count < length && path[length - 1 - count] == low)
		count++;
	return count < 2 ? 0 : count;
}

bool part_is_first(const char *path)
{
	const char *dot = strrchr(path, '.');
	const size_t length = counter_length(path);

	return dot && length > 0 && strlen(dot + 1) == length && (dot[1] == 'a' || length > 2);
}

bool part_is_later(const char *path)
{
	const char *dot = strrchr(path, '.');
	char first[PATH_MAX];

	if (!dot || strlen(path) >= sizeof(first) || part_is_first(path))
		return false;
	const size_t length = strlen(dot + 1);
	const bool is_numbered = strspn(dot + 1, "0123456789") == length;
	char *counter = first + (dot + 1 - path);

	if (length < 2 || (!is_numbered && strspn(dot + 1, "abcdefghijklmnopqrstuvwxyz") != length))
		return false;
	copy_text(first, sizeof(first), path);
	memset(counter, is_numbered ? '0' : 'a', length);
	if (is_numbered && access(first, F_OK) != 0)
		counter[length - 1] = '1';
	return part_is_first(first) && access(first, F_OK) == 0;
}

static void count_up(struct part_name *name)
{
	char *counter = name->path + name->counter_at;
	size_t at = strlen(counter);

	while (at > 0 && counter[at - 1] == name->high)
		counter[--at] = name->low;
	if (at > 0) {
		counter[at - 1]++;
		return;
	}
	memmove(counter + 1, counter, strlen(counter) + 1);
	if (name->low == '0')
		counter[0] = '1';
}

/* GNU split goes from yz to zaaa, and from 89 to 9000, unless it was told a width. */
static void widen_if_split_did(struct part_name *name)
{
	const char *counter = name->path + name->counter_at;
	const size_t end = strlen(name->path);
	struct part_name wide = *name;

	if (counter[0] != name->high ||
	    counter[1 + strspn(counter + 1, (char[]){ name->low, 0 })] ||
	    end + 3 > sizeof(wide.path) - 2)
		return;
	memcpy(wide.path + end, (char[]){ name->low, name->low, '\0' }, 3);
	wide.counter_at++;
	if (access(name->path, F_OK) != 0 && access(wide.path, F_OK) == 0)
		*name = wide;
}

/* Moves on to the next name. `*size_bytes` is UINT64_MAX if no file has it. */
static int look_at_next(struct env *env, struct part_name *name, uint64_t *size_bytes)
{
	struct stat status;

	*size_bytes = UINT64_MAX;
	if (strlen(name->path) + 2 > sizeof(name->path))
		return fail_errno(env, ENAMETOOLONG, "cannot open the part after %s", name->path);
	count_up(name);
	widen_if_split_did(name);
	if (stat(name->path, &status) == 0)
		*size_bytes = (uint64_t)status.st_size;
	else if (errno != ENOENT)
		return fail_errno(env, errno, "cannot open %s", name->path);
	return 0;
}

static int add_part(struct env *env, struct parts *parts, const char *path, uint64_t size_bytes)
{
	if (parts->count == PARTS_MAX)
		return fail_hint(env, ERR_BAD_INPUT,
				 "Join them with cat, into `mraid import NAME -`.",
				 "the image has more than %u parts", PARTS_MAX);
	if (parts->count == 0)
		parts->part_bytes = size_bytes;
	if (parts->count > 0 && (size_bytes > parts->part_bytes || size_bytes == 0 ||
				 parts->size_bytes != parts->count * parts->part_bytes))
		return fail_hint(
			env, ERR_BAD_INPUT,
			"Nothing was stored. Copy that part again. If the sizes are meant to "
			"differ, join the parts with cat, into `mraid import NAME -`.",
			"%s is truncated: all parts but the last must have one size",
			size_bytes ? parts->paths[parts->count - 1] : path);
	if (!vector_make_room(&parts->paths, parts->count, sizeof(*parts->paths)) ||
	    !(parts->paths[parts->count] = strdup(path)))
		return fail_memory(env);
	parts->count++;
	parts->size_bytes += size_bytes;
	return 0;
}

/* `name` is the first that no file has. */
static int check_none_follows(struct env *env, const struct parts *parts,
			      const struct part_name *name)
{
	struct part_name later = *name;
	uint64_t size_bytes;
	int err = 0;

	for (unsigned i = 0; !err && i < NAMES_AHEAD; i++) {
		err = look_at_next(env, &later, &size_bytes);
		if (!err && size_bytes != UINT64_MAX &&
		    (name->low == '0' || i < LETTERS_AHEAD || size_bytes == parts->part_bytes))
			return fail_hint(env, ERR_BAD_INPUT, incomplete_hint,
					 "%s is missing, although %s is there", name->path,
					 later.path);
	}
	return err;
}

/* Nothing in the parts marks the last, but the disk may know its own size. */
static int check_implied_size(const struct image_file *first, const struct parts *parts)
{
	struct image_ends ends;
	const int err = image_file_ends(first, &ends);
	const uint64_t implied_bytes = err ? 0 : image_implied_bytes(ends.head);

	if (implied_bytes <= parts->size_bytes)
		return err;
	return fail_hint(
		first->container.env, ERR_BAD_INPUT,
		"Nothing was stored. Find the rest. If there is no more, join the parts with "
		"cat, into `mraid import NAME -`.",
		"the image is truncated: its parts end with %s, after %" PRIu64
		" bytes, but its partition table or filesystem needs %" PRIu64,
		parts->paths[parts->count - 1], parts->size_bytes, implied_bytes);
}

static int name_first(struct env *env, const char *path, struct part_name *name)
{
	const size_t length = strlen(path);
	const size_t counted = counter_length(path);

	if (counted == 0 || length >= sizeof(name->path))
		return fail_hint(env, ERR_BAD_INPUT,
				 "Give the part whose name ends in 001, 000 or aa.",
				 "%s is not the first part of a split image", path);
	const bool has_letters = path[length - 1] == 'a';

	*name = (struct part_name){ .counter_at = length - counted,
				    .low = has_letters ? 'a' : '0',
				    .high = has_letters ? 'z' : '9' };
	memcpy(name->path, path, length);
	name->path[length - 1] = name->low;
	if (path[length - 1] == '1' && access(name->path, F_OK) == 0)
		return fail_hint(env, ERR_BAD_INPUT, "Give that one.",
				 "%s is not the first part: %s comes before it", path, name->path);
	name->path[length - 1] = path[length - 1];
	return 0;
}

int parts_find(const struct image_file *first, const char *path, struct parts *parts)
{
	struct env *env = first->container.env;
	uint64_t size_bytes = first->container.size_bytes;
	struct part_name name;
	int err = name_first(env, path, &name);

	while (!err && size_bytes != UINT64_MAX) {
		err = add_part(env, parts, name.path, size_bytes);
		if (!err)
			err = look_at_next(env, &name, &size_bytes);
	}
	if (!err)
		err = check_none_follows(env, parts, &name);
	return err ? err : check_implied_size(first, parts);
}

int parts_of_one(const struct image_file *file, struct parts *parts)
{
	const struct container *container = &file->container;

	return add_part(container->env, parts, container->name, container->size_bytes);
}

void parts_free(struct parts *parts)
{
	for (size_t i = 0; i < parts->count; i++)
		free(parts->paths[i]);
	free(parts->paths);
	*parts = (struct parts){ 0 };
}
