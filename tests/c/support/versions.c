#include "support/versions.h"

#include <stdlib.h>

#include "volume/encryption.h"
#include "volume/read.h"

/* In stripes of 8 KiB, the second half begins in the second leaf of a map, and ends in the third.
 */
#define GAP_BYTES (4 * MIB - HALF_BYTES - HALF_BYTES / 2)

uint64_t version_offset(uint64_t position)
{
	return position < HALF_BYTES ? position : position + GAP_BYTES;
}

struct version *versions_find(struct versions *versions, const char *name)
{
	for (size_t i = 0; i < VERSIONS_MAX; i++)
		if (strcmp(versions->items[i].name, name) == 0)
			return &versions->items[i];
	return NULL;
}

struct version *versions_pick(struct versions *versions, struct random *random, bool volumes,
			      bool snapshots)
{
	struct version *picked = NULL;
	uint64_t seen = 0;

	for (struct version *at = versions->items; at < versions->items + VERSIONS_MAX; at++)
		if (at->name[0] && (strchr(at->name, '@') ? snapshots : volumes) &&
		    random_below(random, ++seen) == 0)
			picked = at;
	return picked;
}

size_t versions_count(const struct versions *versions)
{
	size_t count = 0;

	for (size_t i = 0; i < VERSIONS_MAX; i++)
		count += versions->items[i].name[0] != '\0';
	return count;
}

void versions_put(struct versions *versions, const char *name, const struct version *content)
{
	struct version *slot = versions_find(versions, name);

	slot = slot ? slot : versions_find(versions, "");
	assert_non_null(slot);
	slot->length = content->length;
	memmove(slot->bytes, content->bytes, CONTENT_BYTES);
	copy_text(slot->name, sizeof(slot->name), name);
}

void versions_remove(struct versions *versions, const char *name)
{
	char removed[sizeof(versions->items[0].name)];
	const size_t length = strlen(name);

	copy_text(removed, sizeof(removed), name);
	for (struct version *at = versions->items; at < versions->items + VERSIONS_MAX; at++)
		if (strncmp(at->name, removed, length) == 0 &&
		    (at->name[length] == '\0' || at->name[length] == '@'))
			at->name[0] = '\0';
}

struct version *versions_owner(struct versions *versions, const struct version *snapshot)
{
	char name[sizeof(snapshot->name)];

	format_text(name, sizeof(name), "%.*s", (int)strcspn(snapshot->name, "@"), snapshot->name);
	return versions_find(versions, name);
}

struct edit version_edit(struct version *version, struct random *random)
{
	const uint64_t at = random_below(random, CONTENT_BYTES);
	const uint64_t longest = random_below(random, 3) ? 10 * KIB : 50 * KIB;
	const uint64_t most = MIN(longest, HALF_BYTES - at % HALF_BYTES);
	const uint64_t length = 1 + random_below(random, most);
	const uint64_t kind = random_below(random, 8);

	if (kind == 0) {
		version->length = at;
		memset(version->bytes + at, 0, CONTENT_BYTES - at);
		return (struct edit){ .range = { at ? version_offset(at - 1) + 1 : 0, 0 },
				      .resizes = true };
	}
	version->length = MAX(version->length, at + length);
	if (kind <= 2)
		memset(version->bytes + at, 0, length);
	else
		random_fill(random, version->bytes + at, length);
	/* These compress. */
	for (uint64_t i = 0; kind >= 5 && i < length; i++)
		version->bytes[at + i] &= 3;
	return (struct edit){ .range = { version_offset(at), length },
			      .data = kind <= 2 ? NULL : version->bytes + at };
}

int edit_stage(struct edit edit, struct stage *stage)
{
	const struct range range = edit.range;

	if (edit.resizes)
		return stage_set_size(stage, range.offset_bytes);
	return edit.data ? stage_write(stage, range.offset_bytes, edit.data, range.length_bytes)
			 : stage_zero(stage, range.offset_bytes, range.length_bytes);
}

void version_read(struct lab *lab, struct pool *pool, struct volume *volume,
		  struct version *version)
{
	const uint64_t size_bytes = volume->size_bytes;
	uint64_t stripe = divide_up(HALF_BYTES, volume->stripe_bytes);
	const uint64_t gap_end = MIN(version_offset(HALF_BYTES), size_bytes) / volume->stripe_bytes;
	struct map_entry entry;

	*version = (struct version){ .length = size_bytes > HALF_BYTES ? size_bytes - GAP_BYTES
								       : size_bytes };
	assert_true(version->length <= CONTENT_BYTES);
	copy_text(version->name, sizeof(version->name), volume->name);
	assert_ok(lab, volume_unlock(pool, volume));
	assert_ok(lab, volume_read(pool, volume, 0, MIN(size_bytes, HALF_BYTES), version->bytes));
	if (size_bytes <= HALF_BYTES)
		return;
	assert_ok(lab, volume_next_stripe(pool, volume, &stripe, gap_end, &entry));
	assert_int_equal(stripe, gap_end);
	assert_ok(lab, volume_read(pool, volume, version_offset(HALF_BYTES),
				   version->length - HALF_BYTES, version->bytes + HALF_BYTES));
}

bool versions_are_alike(const struct version *a, const struct version *b)
{
	return a->length == b->length && memcmp(a->bytes, b->bytes, a->length) == 0;
}

void versions_observe(struct lab *lab, struct pool *pool, uint64_t kinds, struct versions *versions)
{
	struct volume *volume = NULL;
	struct snapshots list;
	size_t count = 0;

	assert_ok(lab, snapshots_list(pool, NULL, kinds, &list));
	while (volume_next(pool, &volume) == 0 && volume)
		version_read(lab, pool, volume, &versions->items[count++]);
	assert_true(count + list.count <= VERSIONS_MAX);
	for (size_t i = 0; i < list.count; i++)
		version_read(lab, pool, list.items[i], &versions->items[count++]);
	while (count < VERSIONS_MAX)
		versions->items[count++].name[0] = '\0';
	free(list.items);
}

static const char *first_unmatched(const struct versions *these, struct versions *those)
{
	for (const struct version *at = these->items; at < these->items + VERSIONS_MAX; at++) {
		const struct version *other = versions_find(those, at->name);

		if (at->name[0] && (!other || !versions_are_alike(at, other)))
			return at->name;
	}
	return NULL;
}

const char *versions_difference(struct versions *a, struct versions *b)
{
	const char *name = first_unmatched(a, b);

	return name ? name : first_unmatched(b, a);
}
