/*
 * The leaves of the row table that were below a lost page. Their own checksums went with it, but
 * each entry can be proved: a volume map points at its place, and its data matches its sums.
 */
#include <inttypes.h>

#include "base/units.h"
#include "mapping/mapping.h"
#include "raid/watch.h"
#include "repair/health.h"
#include "repair/repair_steps.h"
#include "table/envelopes.h"
#include "table/rows.h"

struct salvage {
	struct repairer *repairer;
	unsigned table;
	size_t entry_bytes;
	/* The rows whose entries were lost. */
	struct ranges lost;
	uint64_t found;
	int (*take)(struct salvage *salvage, const uint8_t *page);
};

/* A copy that was moved since the loss, or missed a write, may hold an older page. */
static bool read_oldest_copy(struct store *store, uint64_t address, struct buffer *buffer)
{
	struct raid_extent *extent;
	const struct member *oldest = NULL;
	uint32_t page;

	if (mapping_locate(store->mapping, EXTENT_METADATA, address, &extent, &page) != 0)
		return false;
	for_each_bit(member, LOW_BITS(extent_width(extent)) & ~unreachable_members(store, extent) &
				     ~mapping_lacking_members(store->mapping, extent))
		if (!oldest || extent->members[member].placed < oldest->placed)
			oldest = &extent->members[member];
	if (!oldest)
		return false;
	const struct io io = { .kind = IO_READ,
			       .offset = extent_offset(&store->geometry, oldest->extent) +
					 (uint64_t)page * PAGE_BYTES,
			       .length = PAGE_BYTES,
			       .buffer = buffer,
			       .drive = oldest->drive };

	return io_succeeded(
		array_timed_io(store->array, &io, REPAIR_READ_LIMIT_US, env_stop_flag(store->env)));
}

static int take_if_pointed_at(struct salvage *salvage, const struct map_owner *owner, size_t slot,
			      const struct row_entry *row)
{
	struct store *store = salvage->repairer->store;
	struct map_entry entry = { 0 };
	struct row_entry present;
	int err = owner->is_missing ? 0 : map_get(store, owner->map, row->stripe, &entry);
	const uint64_t index = entry.row - row_table_start(salvage->table);

	if (err || entry.tag != STRIPE_ROW || index % (PAGE_BYTES / salvage->entry_bytes) != slot ||
	    index >= BIT(ROW_TABLE_SHIFT) || !ranges_overlap(&salvage->lost, index, 1))
		return err == ERR_CORRUPT ? 0 : err;
	err = row_get(store->tables, entry.row, &present);
	if (err || present.birth != 0)
		return err;
	salvage->found++;
	return row_put(store->tables, entry.row, row);
}

static int take_entries(struct salvage *salvage, const uint8_t *page)
{
	struct repairer *repairer = salvage->repairer;
	int err = 0;

	for (size_t slot = 0; !err && slot < PAGE_BYTES / salvage->entry_bytes; slot++) {
		struct row_entry row;

		row_decode(repairer->store->tables, salvage->table,
			   page + slot * salvage->entry_bytes, &row);
		if (row.birth == 0 || row.birth > repairer->store->txn.head.rank.commit ||
		    row.family == 0 || row.stripe >= PAGED_INDEX_MAX)
			continue;
		for_each_owner_of(owner, repairer, row.family)
			if (!err)
				err = take_if_pointed_at(salvage, owner, slot, &row);
	}
	return err;
}

static int take_envelope(struct salvage *salvage, const uint8_t *entry)
{
	struct tables *tables = salvage->repairer->store->tables;
	const uint64_t address = envelope_entry_address(entry);
	struct row_entry row;

	if (address >> ROW_TABLE_SHIFT >= tables_in_use(tables) ||
	    !ranges_overlap(&salvage->lost, envelope_index(tables, address), 1))
		return 0;
	const int err = row_get(tables, address, &row);

	if (err || !row.form.is_encrypted || !envelope_entry_fits(entry, row.sums[0]))
		return err;
	salvage->found++;
	return paged_put(tables->objects, envelope_table, envelope_index(tables, address), entry);
}

static int take_envelopes(struct salvage *salvage, const uint8_t *page)
{
	int err = 0;

	for (size_t slot = 0; !err && slot < PAGE_BYTES / ENVELOPE_ENTRY_BYTES; slot++)
		err = take_envelope(salvage, page + slot * ENVELOPE_ENTRY_BYTES);
	return err;
}

static int read_orphans(struct salvage *salvage)
{
	struct repairer *repairer = salvage->repairer;
	int err = 0;

	for (size_t i = 0; !err && i < repairer->orphans.count; i++) {
		const struct range pages = repairer->orphans.items[i];

		for (uint64_t address = pages.offset_bytes; !err && address < range_end(pages);
		     address++) {
			/* A read that was given up on may still land, so none is used twice. */
			struct buffer *buffer = buffer_create(PAGE_BYTES);

			err = buffer ? env_check_stop(repairer->pool->env)
				     : fail_memory(repairer->pool->env);
			if (!err && read_oldest_copy(repairer->store, address, buffer))
				err = salvage->take(salvage, buffer->data);
			buffer_release(buffer);
		}
	}
	return err;
}

static int salvage_envelopes(struct repairer *repairer)
{
	struct salvage salvage = { .repairer = repairer, .take = take_envelopes };
	int err = repair_lost_entries(repairer, envelope_table, &salvage.lost);

	if (!err && salvage.lost.count > 0)
		err = read_orphans(&salvage);
	ranges_free(&salvage.lost);
	return err || salvage.found == 0 ? err
					 : repair_note(repairer->pool, repairer->repair,
						       "found the nonces and tags of %" PRIu64
						       " encrypted row%s again",
						       salvage.found, plural(salvage.found));
}

int repair_row_table(struct repairer *repairer)
{
	struct tables *tables = repairer->store->tables;
	struct salvage salvage = { .repairer = repairer, .take = take_entries };
	int err = 0;

	for (; !err && salvage.table < tables_in_use(tables); salvage.table++) {
		salvage.entry_bytes = row_table(tables, salvage.table).entry_bytes;
		err = repair_lost_entries(repairer, row_table(tables, salvage.table),
					  &salvage.lost);
		if (!err && salvage.lost.count > 0)
			err = read_orphans(&salvage);
		ranges_free(&salvage.lost);
	}
	if (!err)
		err = salvage_envelopes(repairer);
	return err || salvage.found == 0 ? err
					 : repair_note(repairer->pool, repairer->repair,
						       "found the checksums of %" PRIu64
						       " row%s again; `mraid scrub` verifies them",
						       salvage.found, plural(salvage.found));
}
