/*
 * Free space inside metadata extents. Each has a bitmap, loaded when first needed; together they
 * form the page bitmap object, whose index is the page's address.
 */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "mapping/space.h"
#include "pager/pager.h"
#include "raid/broadcast.h"

#define BACKING_STEP_PAGES 256U
/* `cp` and `mv` keep neither zeros nor space that is only set aside. */
#define FILLER_BYTE 0xff

static const struct paged bitmap_table = { OBJECT_PAGE_BITMAP, 1 };

/* Each extent's bitmap starts on a byte. */
static uint32_t bitmap_bytes(const struct pager *pager)
{
	return (uint32_t)divide_up(pages_per_extent(pager->geometry), 8);
}

int pages_load_bitmap(struct pager *pager, struct raid_extent *extent)
{
	const uint32_t size = bitmap_bytes(pager);
	uint64_t in_use = 0;

	if (extent->in_use)
		return 0;
	uint8_t *bitmap = malloc(size);
	if (!bitmap)
		return fail_memory(pager->env);
	int err =
		paged_read(pager->objects, bitmap_table, (uint64_t)extent->id * size, size, bitmap);
	for (uint32_t i = 0; !err && i < size; i++)
		in_use += count_bits(bitmap[i]);
	if (!err && in_use != extent->live)
		err = fail_corrupt(pager->env, "RAID extent %" PRIu32 " miscounts its pages",
				   extent->id);
	if (err)
		free(bitmap);
	else
		extent->in_use = bitmap;
	return err;
}

int pages_save_bitmaps(struct pager *pager)
{
	const struct mapping *mapping = pager->mapping;

	for (size_t i = 0; i < mapping->metadata_count; i++) {
		struct raid_extent *extent = mapping->metadata[i];
		const uint32_t from = extent->unsaved_from;

		if (extent->unsaved_to == 0)
			continue;
		const int err = paged_write(pager->objects, bitmap_table,
					    (uint64_t)extent->id * bitmap_bytes(pager) + from,
					    extent->unsaved_to - from, extent->in_use + from);
		if (err)
			return err;
		extent->unsaved_to = 0;
	}
	return 0;
}

void pages_restart_bitmaps(struct pager *pager)
{
	objects_drop_cache(pager->objects);
	pager->txn->head.roots.page_bitmap = (struct object_root){ 0 };
}

void pages_set_bitmap(struct pager *pager, struct raid_extent *extent, uint8_t *in_use,
		      uint8_t *held)
{
	free(extent->in_use);
	free(extent->freed);
	extent->in_use = in_use;
	extent->freed = held;
	extent->live = extent->freed_count = extent->first_free = extent->lowest_freed = 0;
	extent->unsaved_from = 0;
	extent->unsaved_to = bitmap_bytes(pager);
	for (uint32_t page = 0; page < pages_per_extent(pager->geometry); page++) {
		if (bitmap_test(in_use, page))
			bitmap_clear(held, page);
		else if (!bitmap_test(held, page))
			continue;
		extent->live += bitmap_test(in_use, page);
		extent->freed_count += bitmap_test(held, page);
		extent->backed = MAX(extent->backed, page + 1);
	}
}

static void note_unsaved(struct raid_extent *extent, uint32_t page)
{
	extent->unsaved_from = extent->unsaved_to ? MIN(extent->unsaved_from, page / 8) : page / 8;
	extent->unsaved_to = MAX(extent->unsaved_to, page / 8 + 1);
}

/* Sends `io` for these pages of every copy. */
static int advise_pages(struct pager *pager, const struct raid_extent *extent, uint32_t first,
			uint32_t count, struct io io)
{
	struct io ios[COPIES_MAX];

	io.length = (uint64_t)count * PAGE_BYTES;
	for (unsigned i = 0; i < extent_width(extent); i++) {
		io.drive = extent->members[i].drive;
		io.offset = extent_offset(pager->geometry, extent->members[i].extent) +
			    (uint64_t)first * PAGE_BYTES;
		ios[i] = io;
	}
	return array_advise(pager->array, ios, extent_width(extent));
}

static int back_more(struct pager *pager, struct raid_extent *extent)
{
	const uint32_t step =
		MIN(BACKING_STEP_PAGES, pages_per_extent(pager->geometry) - extent->backed);
	struct buffer *filler = buffer_create((size_t)step * PAGE_BYTES);

	if (!filler)
		return fail_memory(pager->env);
	memset(filler->data, FILLER_BYTE, filler->size);
	int err = txn_confirm_claim(pager->txn);

	if (!err)
		err = advise_pages(pager, extent, extent->backed, step,
				   (struct io){ .kind = IO_WRITE, .buffer = filler });
	buffer_release(filler);
	if (!err)
		extent->backed += step;
	return err;
}

static bool suits(struct pager *pager, const struct raid_extent *extent, bool whole)
{
	return whole ? mapping_is_whole(pager->mapping, extent)
		     : mapping_writable_members(pager->mapping, extent) > 0;
}

/* The suitable extent with the most members to write to, of those with free or unbacked pages. */
static struct raid_extent *find_extent(struct pager *pager, bool whole, bool unbacked)
{
	const struct mapping *mapping = pager->mapping;
	struct raid_extent *best = NULL;

	for (size_t i = 0; i < mapping->metadata_count; i++) {
		struct raid_extent *extent = mapping->metadata[i];
		const bool has_room = unbacked ? extent->backed < pages_per_extent(pager->geometry)
					       : extent_backed_free(extent) > 0;

		if (has_room && suits(pager, extent, whole) &&
		    (!best || mapping_writable_members(pager->mapping, extent) >
				      mapping_writable_members(pager->mapping, best)))
			best = extent;
	}
	return best;
}

/* Has the host set more pages aside, in a new extent if need be. */
static int grow(struct pager *pager, bool whole, struct raid_extent **extent)
{
	*extent = find_extent(pager, whole, true);
	const int err = *extent ? 0 : space_add_metadata(pager->mapping, whole, extent);

	return err ? err : back_more(pager, *extent);
}

static bool is_lack_of_room(int err)
{
	return err == ERR_POOL_FULL || err == ERR_HOST_FULL;
}

/* Full redundancy if it can be had, even at the price of a new extent. */
static int choose_extent(struct pager *pager, struct raid_extent **extent)
{
	int err = 0;

	*extent = pager->mapping->page_lane.extent;
	if (*extent && extent_backed_free(*extent) > 0 &&
	    suits(pager, *extent, !pager->mapping->page_lane.degraded))
		return 0;
	for (int whole = 1; whole >= 0; whole--) {
		pager->mapping->page_lane.degraded = !whole;
		*extent = find_extent(pager, whole, false);
		err = *extent ? 0 : grow(pager, whole, extent);
		if (!is_lack_of_room(err))
			break;
	}
	pager->mapping->page_lane.extent = err ? NULL : *extent;
	return err;
}

int page_allocate(struct pager *pager, uint64_t *address)
{
	struct raid_extent *extent;
	int err = choose_extent(pager, &extent);

	if (!err)
		err = pages_load_bitmap(pager, extent);
	if (err)
		return err;
	uint32_t page = extent->first_free;
	while (page < extent->backed && (bitmap_test(extent->in_use, page) ||
					 (extent->freed && bitmap_test(extent->freed, page))))
		page++;
	if (page >= extent->backed)
		return fail_corrupt(pager->env, "RAID extent %" PRIu32 " lacks its free pages",
				    extent->id);

	bitmap_set(extent->in_use, page);
	note_unsaved(extent, page);
	extent->first_free = page + 1;
	extent->live++;
	extent->newest_birth = txn_next_commit(pager->txn);
	*address = (uint64_t)extent->id * pages_per_extent(pager->geometry) + page;
	return 0;
}

int page_free(struct pager *pager, struct page_ref ref)
{
	struct raid_extent *extent;
	uint32_t page;

	if (ref.birth == 0)
		return 0;
	int err = mapping_locate(pager->mapping, EXTENT_METADATA, ref.address, &extent, &page);
	if (!err)
		err = pages_load_bitmap(pager, extent);
	if (err)
		return err;
	if (page >= extent->backed || !bitmap_test(extent->in_use, page))
		return fail_corrupt(pager->env, "metadata page %" PRIu64 " is in use twice",
				    ref.address);

	/* Invariant 2 holds back only what a superblock has pointed at. */
	if (ref.birth == txn_next_commit(pager->txn))
		extent->first_free = MIN(extent->first_free, page);
	else
		err = mapping_hold_freed(pager->mapping, extent, page);
	bitmap_clear(extent->in_use, page);
	note_unsaved(extent, page);
	extent->live--;
	return err;
}

static int reserve_labels(struct pager *pager)
{
	SCOPED_FREE struct io *ios = calloc((size_t)LABELS * pager->array->count, sizeof(*ios));
	size_t count = 0;

	if (!ios)
		return fail_memory(pager->env);
	for_each_drive(index, pager->array)
		for (unsigned label = 0; !pager->array->drives[index].truncated && label < LABELS;
		     label++)
			ios[count++] = (struct io){
				.kind = IO_RESERVE,
				.offset = label_offset(array_record(pager->array, index).size_bytes,
						       label),
				.length = LABEL_BYTES,
				.drive = index
			};
	return array_advise(pager->array, ios, count);
}

/* The host gets some pages that are far from being needed, to spend on those that are. */
static void give_back_pages(struct pager *pager, struct raid_extent *extent)
{
	uint32_t first = extent->backed;

	if (pages_load_bitmap(pager, extent) != 0 || extent->freed_count > 0)
		return;
	while (extent->backed - first < extent_backed_free(extent) / 2 &&
	       !bitmap_test(extent->in_use, first - 1))
		first--;
	if (first < extent->backed)
		advise_pages(pager, extent, first, extent->backed - first,
			     (struct io){ .kind = IO_DISCARD });
}

void pages_renew_reserve(struct pager *pager)
{
	const struct error error = env_error(pager->env);
	const struct mapping *mapping = pager->mapping;
	int err = 0;

	if (array_spent_ballast(pager->array))
		return;
	array_hold_ballast(pager->array);
	for (size_t i = 0; !err && i < mapping->metadata_count; i++)
		if (extent_backed_free(mapping->metadata[i]) > 0)
			err = advise_pages(pager, mapping->metadata[i], 0,
					   mapping->metadata[i]->backed,
					   (struct io){ .kind = IO_RESERVE });
	if (!err)
		err = reserve_labels(pager);
	/* Without file locks, another writer could be using them by now. */
	if (err == ERR_HOST_FULL && !array_has_remote_drive(pager->array))
		for (size_t i = 0; i < mapping->metadata_count; i++)
			give_back_pages(pager, mapping->metadata[i]);
	env_restore_error(pager->env, &error);
}

int pages_keep_reserve(struct pager *pager)
{
	while (space_backed_pages(pager->mapping) <
	       space_page_reserve(pager->mapping) + paged_dirty_pages(pager->objects)) {
		struct raid_extent *extent;
		int err = grow(pager, true, &extent);

		if (err == ERR_POOL_FULL)
			err = grow(pager, false, &extent);
		if (err)
			return err;
	}
	return 0;
}
