#include "store/drive_size.h"

#include <stdlib.h>

#include "mapping/mapping.h"
#include "mapping/space.h"
#include "paged/paged.h"
#include "store/label_io.h"
#include "table/counters.h"

struct moved_entry {
	uint64_t index;
	uint8_t bytes[WEAR_ENTRY_BYTES];
};

/* Entries from `old_end` on come to start at `new_end`. Any that they land on are dropped. */
static int shift_entries(struct store *store, struct paged table, uint64_t old_end,
			 uint64_t new_end)
{
	SCOPED_FREE struct moved_entry *moved = NULL;
	struct moved_entry entry = { .index = MIN(old_end, new_end) };
	size_t count = 0;
	int err = 0;

	for (; !err; entry.index++) {
		err = paged_next(store->objects, table, 0, &entry.index, PAGED_INDEX_MAX,
				 entry.bytes);
		if (err || entry.index == PAGED_INDEX_MAX)
			break;
		if (!vector_make_room(&moved, count, sizeof(entry)))
			return fail_memory(store->env);
		moved[count] = entry;
		count += entry.index >= old_end;
		err = paged_clear(store->objects, table, entry.index);
	}
	for (size_t i = 0; !err && i < count; i++)
		err = paged_put(store->objects, table, moved[i].index - old_end + new_end,
				moved[i].bytes);
	return err;
}

static void record_size(struct array *array, uint16_t index, uint64_t size_bytes)
{
	uint64_t first_extent = 0;

	for_each_drive(other, array) {
		struct drive_record *record = array_edit(array, other);

		if (other == index) {
			record->size_bytes = size_bytes;
			record->extent_count = (uint32_t)extents_in(&array->geometry, size_bytes);
		}
		record->first_extent = first_extent;
		first_extent += record->extent_count;
		array_edit_done(array, other);
	}
}

/* The tables that have an entry for every drive extent run through all drives. */
static int renumber(struct store *store, const struct drive_record *before, uint64_t size_bytes)
{
	const uint64_t old_end = before->first_extent + before->extent_count;
	const uint64_t new_end = before->first_extent + extents_in(&store->geometry, size_bytes);
	const int err = shift_entries(store, (struct paged){ OBJECT_COUNTERS, WEAR_ENTRY_BYTES },
				      old_end, new_end);

	return err ? err
		   : shift_entries(store, (struct paged){ OBJECT_MARKS, 1 }, old_end, new_end);
}

int store_fit_drive(struct store *store, uint16_t index)
{
	struct drive *drive = &store->array->drives[index];
	const struct drive_record before = array_record(store->array, index);
	const uint64_t size_bytes = drive_found_bytes(drive);

	/* Until the commit, the first label is the only one that is sure to be found. */
	int err = drive->label_is_sound[0] ? 0 : label_restore(store, index, 0);

	if (!err)
		err = store_commit_essential(store);
	/* Its superblocks have the cover of the keys, which no later commit would wipe there. */
	if (!err && size_bytes > before.size_bytes && store_has_feature(store, FEATURE_ENCRYPTION))
		err = label_clear_former(store, index, before.size_bytes);
	if (err)
		return err;
	evaluator_stop(&store->evaluator);
	record_size(store->array, index, size_bytes);
	err = label_restore(store, index, 1);
	if (err) {
		record_size(store->array, index, before.size_bytes);
		return err;
	}
	err = renumber(store, &before, size_bytes);
	if (!err)
		err = mapping_resize_drive(store->mapping, index);
	if (!err)
		err = store_commit_essential(store);
	/* An abort keeps the drive table, so it must not be published half changed. */
	if (err) {
		store->txn.writable = false;
		return err;
	}
	err = label_restore(store, index, 0);
	return err ? err : store_commit_essential(store);
}
