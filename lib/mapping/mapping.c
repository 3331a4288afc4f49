#include "mapping/mapping.h"

#include <assert.h>
#include <inttypes.h>
#include <stddef.h>
#include <stdlib.h>

static bool is_free(const struct drive_map *map, uint32_t extent)
{
	return map->owners[extent] == OWNER_NONE && map->marks[extent] == MARK_NONE &&
	       extent < map->usable;
}

static void count_extent(struct drive_map *map, uint32_t extent, uint32_t step)
{
	const uint32_t owner = map->owners[extent];

	map->free += is_free(map, extent) ? step : 0;
	map->used += owner != OWNER_NONE && owner != OWNER_HELD ? step : 0;
	map->worn += map->marks[extent] == MARK_WORN ? step : 0;
	map->retired += map->marks[extent] == MARK_RETIRED ? step : 0;
}

/* The one place where a drive extent changes, so that the counts follow. */
static void assign(struct mapping *mapping, struct drive_extent place, uint32_t owner,
		   enum mark mark)
{
	struct drive_map *map = &mapping->drives[place.drive];

	count_extent(map, place.extent, UINT32_MAX);
	map->owners[place.extent] = owner;
	map->marks[place.extent] = (uint8_t)mark;
	count_extent(map, place.extent, 1);
	if (is_free(map, place.extent))
		map->first_free = MIN(map->first_free, place.extent);
}

static void set_owner(struct mapping *mapping, struct drive_extent place, uint32_t owner)
{
	assign(mapping, place, owner, mapping->drives[place.drive].marks[place.extent]);
}

static void forget_placement(struct mapping *mapping)
{
	placement_destroy(mapping->placement);
	mapping->placement = NULL;
}

static struct drive_extent place_of(const struct member *member)
{
	return (struct drive_extent){ member->drive, member->extent };
}

int mapping_add_drive(struct mapping *mapping, uint16_t index)
{
	const struct drive_record record = array_record(mapping->array, index);
	const struct drive *drive = &mapping->array->drives[index];
	struct drive_map *map = &mapping->drives[index];

	forget_placement(mapping);
	if (record.state == DRIVE_GONE)
		return 0;
	map->owners = calloc(record.extent_count, sizeof(*map->owners));
	map->marks = calloc(record.extent_count, sizeof(*map->marks));
	if (!map->owners || !map->marks)
		return fail_memory(mapping->env);
	map->count = record.extent_count;
	map->usable = map->free =
		drive_has_shrunk(drive)
			? (uint32_t)extents_in(mapping->geometry, drive_found_bytes(drive))
			: map->count;
	mapping->drive_extents += record.extent_count;
	return 0;
}

int mapping_resize_drive(struct mapping *mapping, uint16_t index)
{
	struct drive_map *map = &mapping->drives[index];
	const struct drive_map before = *map;

	*map = (struct drive_map){ 0 };
	mapping->drive_extents -= before.count;
	const int err = mapping_add_drive(mapping, index);

	for (uint32_t extent = 0; !err && extent < MIN(before.count, map->count); extent++)
		assign(mapping, (struct drive_extent){ index, extent }, before.owners[extent],
		       (enum mark)before.marks[extent]);
	free(before.owners);
	free(before.marks);
	return err;
}

static bool members_are_free(const struct mapping *mapping, const struct raid_extent *extent)
{
	for (unsigned i = 0; i < extent_width(extent); i++) {
		const struct member *member = &extent->members[i];

		if (member->drive >= mapping->array->count ||
		    mapping_member_on(extent, member->drive) != (int)i)
			return false;
		const struct drive_map *map = &mapping->drives[member->drive];
		if (member->extent >= map->count || map->owners[member->extent] != OWNER_NONE)
			return false;
	}
	return true;
}

static bool make_room_for(struct mapping *mapping, const struct raid_extent *extent)
{
	for (; mapping->id_count <= extent->id; mapping->extents[mapping->id_count++] = NULL)
		if (!vector_make_room(&mapping->extents, mapping->id_count,
				      sizeof(struct raid_extent *)))
			return false;
	return extent->kind == EXTENT_DATA ||
	       vector_make_room(&mapping->metadata, mapping->metadata_count,
				sizeof(struct raid_extent *));
}

int mapping_insert(struct mapping *mapping, struct raid_extent *extent)
{
	int err = 0;

	if (mapping_extent(mapping, extent->id) || !members_are_free(mapping, extent))
		err = fail_corrupt(mapping->env,
				   "RAID extent %" PRIu32 " lies outside the drives, or on another",
				   extent->id);
	else if (!make_room_for(mapping, extent))
		err = fail_memory(mapping->env);
	if (err) {
		extent_destroy(extent);
		return err;
	}
	mapping->extents[extent->id] = extent;
	for (unsigned i = 0; i < extent_width(extent); i++)
		set_owner(mapping, place_of(&extent->members[i]), extent->id + 1);
	if (extent->kind == EXTENT_METADATA) {
		mapping->metadata[mapping->metadata_count++] = extent;
	} else {
		mapping->data_extents++;
		mapping->data_rows += extent->rows;
		mapping->live_rows += extent->live;
		mapping->live_bytes += extent_member_bytes(extent) * extent->k;
	}
	return 0;
}

struct mapping *mapping_create(struct txn *txn)
{
	struct mapping *mapping = calloc(1, sizeof(*mapping));

	if (mapping) {
		mapping->env = txn->env;
		mapping->array = txn->array;
		mapping->geometry = &txn->array->geometry;
		mapping->txn = txn;
	}
	return mapping;
}

/* Leaves the metadata extents, and the list of them, to the caller. */
static void empty(struct mapping *mapping)
{
	for (size_t id = 0; id < mapping->id_count; id++)
		if (mapping->extents[id] && mapping->extents[id]->kind == EXTENT_DATA)
			extent_destroy(mapping->extents[id]);
	for (unsigned i = 0; i < DRIVE_NAMES_MAX; i++) {
		free(mapping->drives[i].owners);
		free(mapping->drives[i].marks);
	}
	forget_placement(mapping);
	free(mapping->extents);
	free(mapping->released);
	memset(&mapping->extents, 0, sizeof(*mapping) - offsetof(struct mapping, extents));
}

static void destroy_extents(struct raid_extent **extents, size_t count)
{
	for (size_t i = 0; i < count; i++)
		extent_destroy(extents[i]);
	free(extents);
}

void mapping_destroy(struct mapping *mapping)
{
	if (!mapping)
		return;
	struct raid_extent **metadata = mapping->metadata;
	const size_t count = mapping->metadata_count;

	empty(mapping);
	destroy_extents(metadata, count);
	free(mapping);
}

/* What was found wrong with the metadata stays true when a command is undone. */
static void keep_findings(struct mapping *mapping, const struct raid_extent *old)
{
	struct raid_extent *extent = mapping_extent(mapping, old->id);

	if (!extent)
		return;
	extent->damaged = MAX(extent->damaged, old->damaged);
	for_each_bit(member, old->bad_members) {
		const int now = mapping_member_on(extent, old->members[member].drive);

		extent->bad_members |= (uint8_t)(now < 0 ? 0 : BIT(now));
	}
}

int mapping_restart(struct mapping *mapping, struct superblock *superblock)
{
	struct raid_extent **before = mapping->metadata;
	const size_t count_before = mapping->metadata_count;
	int err = 0;

	empty(mapping);
	for_each_drive(index, mapping->array)
		if (!err)
			err = mapping_add_drive(mapping, index);
	for (size_t i = 0; !err && i < superblock->metadata_count; i++) {
		err = mapping_insert(mapping, superblock->metadata[i]);
		superblock->metadata[i] = NULL;
	}
	for (size_t i = 0; i < count_before; i++)
		keep_findings(mapping, before[i]);
	destroy_extents(before, count_before);
	return err;
}

int mapping_adopt_extent(struct mapping *mapping, struct raid_extent *extent)
{
	const int err = mapping_insert(mapping, extent);

	if (!err)
		mapping_touch(mapping, extent);
	forget_placement(mapping);
	return err;
}

struct raid_extent *mapping_extent(const struct mapping *mapping, uint64_t id)
{
	return id < mapping->id_count ? mapping->extents[id] : NULL;
}

struct raid_extent *mapping_next(const struct mapping *mapping, uint32_t from_id)
{
	for (size_t id = from_id; id < mapping->id_count; id++)
		if (mapping->extents[id])
			return mapping->extents[id];
	return NULL;
}

struct raid_extent *mapping_owner(const struct mapping *mapping, struct drive_extent place)
{
	const struct drive_map *map = &mapping->drives[place.drive];

	if (place.extent >= map->count || map->owners[place.extent] == OWNER_NONE)
		return NULL;
	return mapping_extent(mapping, map->owners[place.extent] - 1);
}

int mapping_member_on(const struct raid_extent *extent, uint16_t drive)
{
	for (unsigned i = 0; i < extent_width(extent); i++)
		if (extent->members[i].drive == drive)
			return (int)i;
	return -1;
}

struct raid_extent *mapping_extent_of_row(const struct mapping *mapping, uint64_t address)
{
	const struct row_place place = row_place_of(mapping->geometry, address);
	struct raid_extent *extent = mapping_extent(mapping, place.extent_id);

	return extent && extent->kind == EXTENT_DATA && extent->table == place.table &&
			       place.index < extent->rows
		       ? extent
		       : NULL;
}

int mapping_locate(struct mapping *mapping, enum extent_kind kind, uint64_t address,
		   struct raid_extent **extent, uint32_t *index)
{
	*extent = kind == EXTENT_DATA
			  ? mapping_extent_of_row(mapping, address)
			  : mapping_extent(mapping, address / pages_per_extent(mapping->geometry));
	*index = *extent ? (uint32_t)(address - (*extent)->first_address) : 0;
	if (*extent && (*extent)->kind == kind)
		return 0;
	return fail_corrupt(mapping->env, "%s %" PRIu64 " is in no RAID extent",
			    kind == EXTENT_DATA ? "row" : "metadata page", address);
}

void mapping_set_live(struct mapping *mapping, struct raid_extent *extent, uint32_t live)
{
	const uint64_t more = (uint64_t)live - extent->live;

	mapping->live_rows += more;
	mapping->live_bytes += more * shape_data_bytes(extent_shape(extent));
	extent->live = live;
}

void mapping_set_layout(struct mapping *mapping, struct layout layout)
{
	mapping->txn->head.layout = layout;
	mapping->txn->head.features.refusing |= FEATURE_SHAPES;
	mapping->sure_rows = mapping->extents_beside_reshape = 0;
	forget_placement(mapping);
}

void mapping_touch(struct mapping *mapping, struct raid_extent *extent)
{
	extent->dirty = true;
	mapping->changed = true;
}

static struct drive_extent first_free_on(struct mapping *mapping, uint16_t drive)
{
	struct drive_map *map = &mapping->drives[drive];

	assert(map->free > 0);
	while (!is_free(map, map->first_free))
		map->first_free++;
	return (struct drive_extent){ drive, map->first_free };
}

int mapping_add_extent(struct mapping *mapping, enum extent_kind kind, const uint16_t *drives,
		       struct shape shape, struct raid_extent **extent)
{
	if (mapping->is_incomplete)
		return fail(mapping->env, ERR_POOL_FULL,
			    "pool %s has no room for metadata until its mapping table is whole",
			    mapping->txn->head.name);
	while (mapping_extent(mapping, mapping->first_free_id))
		mapping->first_free_id++;
	struct raid_extent *added =
		extent_create(mapping->geometry, mapping->first_free_id, kind, shape);
	if (!added)
		return fail_memory(mapping->env);
	for (unsigned i = 0; i < shape_width(shape); i++)
		added->members[i] =
			(struct member){ .drive = drives[i],
					 .extent = first_free_on(mapping, drives[i]).extent,
					 .placed = txn_next_commit(mapping->txn) };
	const int err = mapping_insert(mapping, added);
	if (err)
		return err;
	mapping_touch(mapping, added);
	mapping->first_open_id = MIN(mapping->first_open_id, added->id);
	*extent = added;
	return 0;
}

struct drive_extent mapping_hold(struct mapping *mapping, uint16_t drive)
{
	const struct drive_extent place = first_free_on(mapping, drive);

	set_owner(mapping, place, OWNER_HELD);
	return place;
}

void mapping_hold_again(struct mapping *mapping, struct drive_extent place)
{
	set_owner(mapping, place, OWNER_HELD);
}

void mapping_unhold(struct mapping *mapping, struct drive_extent place)
{
	set_owner(mapping, place, OWNER_NONE);
}

void mapping_mark(struct mapping *mapping, struct drive_extent place, enum mark mark)
{
	assign(mapping, place, mapping->drives[place.drive].owners[place.extent], mark);
}

static int release_member(struct mapping *mapping, const struct member *member)
{
	if (!vector_make_room(&mapping->released, mapping->released_count,
			      sizeof(*mapping->released))) {
		mapping->txn->spoiled = true;
		return fail_memory(mapping->env);
	}
	mapping->released[mapping->released_count++] = place_of(member);
	set_owner(mapping, place_of(member), OWNER_HELD);
	mapping->changed = true;
	forget_placement(mapping);
	return 0;
}

int mapping_move_member(struct mapping *mapping, struct raid_extent *extent, unsigned member,
			struct drive_extent to)
{
	const bool is_new = member >= extent_width(extent);
	const int err = is_new ? 0 : release_member(mapping, &extent->members[member]);

	if (err)
		return err;
	if (is_new)
		member = extent->k + extent->m++;
	extent->members[member] = (struct member){ .drive = to.drive,
						   .extent = to.extent,
						   .placed = txn_next_commit(mapping->txn) };
	extent->missed &= ~BIT(member);
	extent->bad_members &= (uint8_t)~BIT(member);
	set_owner(mapping, to, extent->id + 1);
	mapping_touch(mapping, extent);
	forget_placement(mapping);
	return 0;
}

int mapping_drop_member(struct mapping *mapping, struct raid_extent *extent, unsigned member)
{
	const unsigned last = extent_width(extent) - 1;
	const int err = release_member(mapping, &extent->members[member]);

	assert(extent->kind == EXTENT_METADATA && extent->m > 1 && extent->missed == 0);
	if (!err) {
		const uint64_t moved = extent->bad_members & BIT(last) ? BIT(member) : 0;

		extent->bad_members =
			(uint8_t)(((extent->bad_members & ~BIT(member)) | moved) & LOW_BITS(last));
		extent->members[member] = extent->members[last];
		extent->m--;
	}
	return err;
}

int mapping_release_extent(struct mapping *mapping, struct raid_extent *extent)
{
	int err = 0;

	for (unsigned i = 0; !err && i < extent_width(extent); i++)
		err = release_member(mapping, &extent->members[i]);
	if (err)
		return err;
	for (unsigned i = 0; i < LANE_SLOTS; i++)
		if (mapping->lanes[i].extent == extent)
			mapping->lanes[i] = (struct lane){ 0 };
	for (size_t i = 0; i < mapping->metadata_count; i++)
		if (mapping->metadata[i] == extent)
			mapping->metadata[i] = mapping->metadata[--mapping->metadata_count];
	mapping->data_extents -= extent->kind == EXTENT_DATA;
	mapping->data_rows -= extent->kind == EXTENT_DATA ? extent->rows : 0;
	mapping->sure_rows = 0;
	mapping->extents[extent->id] = NULL;
	mapping->first_free_id = MIN(mapping->first_free_id, extent->id);
	extent_destroy(extent);
	return 0;
}

int mapping_hold_freed(struct mapping *mapping, struct raid_extent *extent, uint32_t index)
{
	if (!extent->freed)
		extent->freed = calloc(divide_up(extent->rows, 8), 1);
	if (!extent->freed) {
		mapping->txn->spoiled = true;
		return fail_memory(mapping->env);
	}
	bitmap_set(extent->freed, index);
	extent->freed_count++;
	extent->lowest_freed = MIN(extent->lowest_freed, index);
	return 0;
}
