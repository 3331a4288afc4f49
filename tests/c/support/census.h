/* The metadata pages of pool "a" in a lab, and losing every copy of one. */
#pragma once

#include "paged/walk.h"
#include "support/lab.h"

#define PAGES_MAX 200U

struct page {
	uint64_t object;
	bool is_leaf;
	unsigned copies;
	unsigned drives[COPIES_MAX];
	uint64_t offsets[COPIES_MAX];
};

struct census {
	struct walk walk;
	struct store *store;
	struct page pages[PAGES_MAX];
	size_t count;
};

/* The caller frees it. */
struct census *list_pages(struct lab *lab);
void lose_page(struct lab *lab, const struct page *page);
/* Its first leaf. */
void lose_object(struct lab *lab, uint64_t object);
