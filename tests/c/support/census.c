#include "support/census.h"

#include <stdlib.h>

static int visit(struct walk *walk, struct page_ref ref, bool is_leaf)
{
	struct census *census = CONTAINER_OF(walk, struct census, walk);
	struct raid_extent *extent;
	uint32_t index;

	assert_true(census->count < PAGES_MAX);
	assert_int_equal(mapping_locate(census->store->mapping, EXTENT_METADATA, ref.address,
					&extent, &index),
			 0);
	struct page *page = &census->pages[census->count++];

	*page = (struct page){ walk->cursor.object, is_leaf, extent_width(extent), { 0 }, { 0 } };
	for (unsigned i = 0; i < page->copies; i++) {
		page->drives[i] = extent->members[i].drive;
		page->offsets[i] =
			extent_offset(&census->store->geometry, extent->members[i].extent) +
			(uint64_t)index * PAGE_BYTES;
	}
	return 0;
}

struct census *list_pages(struct lab *lab)
{
	struct census *census = calloc(1, sizeof(*census));
	struct pool *pool = lab_open(lab, "a", OPEN_READ);

	assert_non_null(census);
	census->walk.visit = visit;
	census->store = pool->store;
	assert_ok(lab, walk_pages(pool->store->objects, &census->walk));
	pool_close(pool);
	return census;
}

void lose_page(struct lab *lab, const struct page *page)
{
	for (unsigned i = 0; i < page->copies; i++)
		memory_corrupt(lab_drive(lab, "a", page->drives[i]), page->offsets[i] + 100, 1);
}

void lose_object(struct lab *lab, uint64_t object)
{
	SCOPED_FREE struct census *census = list_pages(lab);
	unsigned lost = 0;

	for (size_t i = 0; i < census->count; i++) {
		if (census->pages[i].object == object && census->pages[i].is_leaf && lost++ == 0)
			lose_page(lab, &census->pages[i]);
	}
	assert_true(lost > 0);
}
