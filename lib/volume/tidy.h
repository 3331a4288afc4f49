/*
 * Brings the trees into their best shape, in steps of which none changes what any node reads as:
 * rows that nobody sees are freed, a nameless node with one dependant is merged with it, and a
 * volume becomes the root.
 */
#pragma once

#include "volume/pool.h"

/* Works until `page_limit` pages are dirty, or clears `pool->is_untidy`. It does not commit. */
int tidy_some(struct pool *pool, size_t page_limit);
