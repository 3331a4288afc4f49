#include "table/mapping_table.h"

#include <inttypes.h>

#include "mapping/space.h"

static const struct paged marks_table = { OBJECT_MARKS, 1 };

static struct paged mapping_table(const struct tables *tables, unsigned table)
{
	return (struct paged){ mapping_object(table),
			       EXTENT_ENTRY_BYTES(row_table_width(tables->geometry, table)) };
}

static int load_extent(struct tables *tables, unsigned table, uint64_t id, const uint8_t *entry)
{
	struct decoder in = decoder_of(entry, mapping_table(tables, table).entry_bytes);
	struct raid_extent *extent;
	const enum err fault = extent_decode(&in, tables->geometry, table, &extent);

	if (fault == ERR_NO_MEMORY)
		return fail_memory(tables->env);
	if (!fault && extent->id == id && extent->kind == EXTENT_DATA)
		return mapping_insert(tables->mapping, extent);
	extent_destroy(extent);
	return fail_corrupt(tables->env, "the entry of RAID extent %" PRIu64 " is impossible", id);
}

static int load_extents(struct tables *tables, unsigned table)
{
	uint8_t entry[EXTENT_ENTRY_BYTES(WIDTH_MAX)];
	int fault = 0;

	for (uint64_t id = 0;; id++) {
		bool skipped = false;
		int err = paged_next_readable(tables->objects, mapping_table(tables, table), &id,
					      RAID_EXTENTS_MAX, entry, &skipped);

		fault = skipped ? ERR_LOST : fault;
		if (err || id == RAID_EXTENTS_MAX)
			return err ? err : fault;
		err = load_extent(tables, table, id, entry);
		if (err && err != ERR_CORRUPT)
			return err;
		fault = err ? err : fault;
	}
}

static int load_marks(struct tables *tables, uint16_t drive)
{
	const struct drive_map *map = &tables->mapping->drives[drive];
	const uint64_t first = array_record(tables->array, drive).first_extent;

	for (uint64_t index = first;; index++) {
		uint8_t mark = 0;
		const int err = paged_next(tables->objects, marks_table, 0, &index,
					   first + map->count, &mark);

		if (err || index == first + map->count)
			return err;
		if (mark > MARK_RETIRED)
			return fail_corrupt(tables->env, "d%u:%" PRIu64 " has an unknown mark",
					    drive, index - first);
		const struct drive_extent place = { drive, (uint32_t)(index - first) };
		mapping_mark(tables->mapping, place, mark);
	}
}

int mapping_table_readmit(struct tables *tables, uint16_t index)
{
	const int err = tables->mapping->drives[index].owners
				? 0
				: mapping_add_drive(tables->mapping, index);

	return err ? err : load_marks(tables, index);
}

static bool is_damage(int err)
{
	return err == ERR_LOST || err == ERR_CORRUPT;
}

int mapping_table_load(struct tables *tables)
{
	int err = 0;

	for (unsigned table = 0; table < tables_in_use(tables); table++) {
		const int extents = !err || is_damage(err) ? load_extents(tables, table) : 0;

		err = extents ? extents : err;
	}
	for_each_drive(index, tables->array) {
		const int marks = !err || is_damage(err) ? load_marks(tables, index) : 0;

		err = marks ? marks : err;
	}
	return err;
}

static int drop_impossible(struct tables *tables, unsigned table)
{
	uint8_t entry[EXTENT_ENTRY_BYTES(WIDTH_MAX)];
	int err = 0;

	for (uint64_t id = 0; !err; id++) {
		err = paged_next(tables->objects, mapping_table(tables, table), 0, &id,
				 RAID_EXTENTS_MAX, entry);
		if (err || id == RAID_EXTENTS_MAX)
			break;
		const struct raid_extent *extent = mapping_extent(tables->mapping, id);

		if (!extent || extent->kind != EXTENT_DATA || extent->table != table)
			err = paged_clear(tables->objects, mapping_table(tables, table), id);
	}
	return err;
}

int mapping_table_drop_impossible(struct tables *tables)
{
	uint8_t entry[1];
	int err = 0;

	for (unsigned table = 0; !err && table < tables_in_use(tables); table++)
		err = drop_impossible(tables, table);
	for (uint64_t index = 0; !err; index++) {
		err = paged_next(tables->objects, marks_table, 0, &index, PAGED_INDEX_MAX, entry);
		if (err || index == PAGED_INDEX_MAX)
			break;
		if (entry[0] > MARK_RETIRED)
			err = paged_clear(tables->objects, marks_table, index);
	}
	for_each_drive(index, tables->array)
		if (!err)
			err = load_marks(tables, index);
	return err;
}

int mapping_table_mark(struct tables *tables, struct drive_extent place, enum mark mark)
{
	const uint8_t entry = (uint8_t)mark;
	const uint64_t index = array_record(tables->array, place.drive).first_extent + place.extent;

	mapping_mark(tables->mapping, place, mark);
	return paged_put(tables->objects, marks_table, index, &entry);
}

static int save_extent(struct tables *tables, struct raid_extent *extent)
{
	uint8_t entry[EXTENT_ENTRY_BYTES(WIDTH_MAX)];
	struct encoder out = encoder_of(entry, sizeof(entry));
	const struct paged table = mapping_table(tables, extent->table);
	const uint32_t id = extent->id;
	int err = 0;

	extent->dirty = false;
	if (extent->live > 0)
		extent_encode(&out, extent);
	else
		err = mapping_release_extent(tables->mapping, extent);
	return err ? err : paged_put(tables->objects, table, id, entry);
}

int mapping_table_save(struct tables *tables)
{
	int err = 0;

	for (size_t id = 0; !err && id < tables->mapping->id_count; id++) {
		struct raid_extent *extent = tables->mapping->extents[id];

		if (extent && extent->kind == EXTENT_DATA && extent->dirty)
			err = save_extent(tables, extent);
		else if (extent && extent->kind == EXTENT_METADATA &&
			 space_can_release(tables->mapping, extent))
			err = mapping_release_extent(tables->mapping, extent);
	}
	return err;
}
