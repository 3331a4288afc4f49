/* Finding a free row: in which of the open extents, and where in it. */
#include <inttypes.h>
#include <stdlib.h>

#include "table/rows.h"

/* Which extents may take the row. */
struct search {
	struct row_request request;
	/* Otherwise it must have just that shape, and not be draining. */
	bool is_last_resort;
};

static bool has_room(const struct raid_extent *extent)
{
	return extent->kind == EXTENT_DATA &&
	       extent->live + extent->reserved + extent->freed_count < extent->rows;
}

static bool can_hold(const struct raid_extent *extent, struct shape shape)
{
	return extent->kind == EXTENT_DATA && extent->k == shape.k && extent->m == shape.m &&
	       extent->chunk_bytes >= shape.chunk_bytes;
}

static bool suits(const struct raid_extent *extent, const struct search *search)
{
	const struct row_request *request = &search->request;

	if (!has_room(extent) || !can_hold(extent, request->shape))
		return false;
	if (extent->is_draining && (!search->is_last_resort || request->need == ROW_MOVES))
		return false;
	return extent->chunk_bytes == request->shape.chunk_bytes ||
	       (search->is_last_resort && extent->chunk_bytes <= request->longest_bytes);
}

/* The lengths for one size of stripe are multiples of a step, and get a slot each. */
static unsigned slot_of(struct shape shape)
{
	return shape.chunk_bytes / CHUNK_BYTES_MIN % (SLOTS_PER_LANE - 1);
}

static struct lane *lane_of(struct mapping *mapping, unsigned lane, struct shape shape)
{
	return &mapping->lanes[lane * SLOTS_PER_LANE + slot_of(shape)];
}

static bool is_in_a_lane(struct mapping *mapping, const struct raid_extent *extent)
{
	for (unsigned lane = 0; lane < LANES_MAX; lane++)
		if (lane_of(mapping, lane, extent_shape(extent))->extent == extent)
			return true;
	return false;
}

/* The first of those with the shortest rows. */
static struct raid_extent *find_whole(struct mapping *mapping, const struct search *search,
				      enum drive_choice choice, bool may_share)
{
	struct raid_extent *best = NULL;
	bool any_room = false;

	for (struct raid_extent *extent = mapping_next(mapping, mapping->first_open_id);
	     extent && !(best && best->chunk_bytes == search->request.shape.chunk_bytes);
	     extent = mapping_next(mapping, extent->id + 1)) {
		if (!any_room)
			mapping->first_open_id = extent->id;
		any_room |= has_room(extent);
		if (suits(extent, search) && (!best || extent->chunk_bytes < best->chunk_bytes) &&
		    mapping_is_whole(mapping, extent) &&
		    (choice != DRIVES_SOUND || !mapping_has_ailing_member(mapping, extent)) &&
		    (may_share || !is_in_a_lane(mapping, extent)))
			best = extent;
	}
	return best;
}

/* The extent with room that would give a row the most members, if that is enough to read it. */
static struct raid_extent *find_degraded(struct mapping *mapping, const struct search *search)
{
	struct raid_extent *best = NULL;
	unsigned most = search->request.shape.k - 1U;

	for_each_raid_extent(extent, mapping) {
		if (suits(extent, search) && mapping_writable_members(mapping, extent) > most) {
			most = mapping_writable_members(mapping, extent);
			best = extent;
		}
	}
	return best;
}

static bool has_ailing_drive(const struct tables *tables)
{
	for_each_drive(index, tables->array)
		if (tables->array->drives[index].is_ailing)
			return true;
	return false;
}

static int add_extent(struct mapping *mapping, struct row_request request, enum drive_choice choice,
		      struct raid_extent **extent)
{
	const int err = request.need == ROW_ADDS ? space_check_beside_reshape(mapping) : 0;

	return err ? err : space_add_data(mapping, choice, request.shape, extent);
}

static int find_or_add(struct mapping *mapping, struct row_request request,
		       enum drive_choice choice, struct raid_extent **extent)
{
	struct search search = { .request = request };

	/* A move fills what is there, so that it ends with the fewest extents. */
	*extent = find_whole(mapping, &search, choice, request.need == ROW_MOVES);
	int err = *extent ? 0 : add_extent(mapping, request, choice, extent);

	if (err == ERR_POOL_FULL && (*extent = find_whole(mapping, &search, choice, true)))
		return 0;
	if (err == ERR_POOL_FULL && request.need == ROW_MOVES && request.may_borrow_spare)
		err = space_add_data(mapping, DRIVES_UP_ON_LOAN, request.shape, extent);
	search.is_last_resort = true;
	return err == ERR_POOL_FULL && (*extent = find_whole(mapping, &search, choice, true)) ? 0
											      : err;
}

static int find_or_add_degraded(struct mapping *mapping, struct row_request request,
				struct raid_extent **extent)
{
	struct search search = { .request = request };

	*extent = find_degraded(mapping, &search);
	const int err = *extent ? 0 : add_extent(mapping, request, DRIVES_ANY, extent);

	search.is_last_resort = true;
	return err == ERR_POOL_FULL && (*extent = find_degraded(mapping, &search)) ? 0 : err;
}

static bool must_be_whole(struct row_request request)
{
	return request.need == ROW_RELOCATES || request.need == ROW_MOVES;
}

static int open_lane(struct tables *tables, struct row_request request, struct lane *lane)
{
	struct raid_extent *extent;

	*lane = (struct lane){ 0 };
	int err = find_or_add(tables->mapping, request, DRIVES_SOUND, &extent);

	if (err == ERR_POOL_FULL && has_ailing_drive(tables)) {
		lane->is_ailing = true;
		err = find_or_add(tables->mapping, request, DRIVES_UP, &extent);
	}
	if (err == ERR_POOL_FULL && !must_be_whole(request)) {
		lane->degraded = true;
		err = find_or_add_degraded(tables->mapping, request, &extent);
	}
	lane->extent = err ? NULL : extent;
	lane->is_last_resort = !err && !suits(extent, &(struct search){ .request = request });
	return err;
}

static bool lane_serves(struct mapping *mapping, const struct lane *lane,
			struct row_request request)
{
	if (!lane->extent ||
	    !suits(lane->extent, &(struct search){ request, lane->is_last_resort }) ||
	    (!lane->is_ailing && mapping_has_ailing_member(mapping, lane->extent)))
		return false;
	return lane->degraded && !must_be_whole(request)
		       ? mapping_writable_members(mapping, lane->extent) >= request.shape.k
		       : mapping_is_whole(mapping, lane->extent);
}

/* Marks its drives, unless one of them is marked already. One that must open an extent has none. */
static bool claim_drives(const struct raid_extent *extent, uint8_t *claimed)
{
	const unsigned width = extent && has_room(extent) ? extent_width(extent) : 0;

	for (unsigned i = 0; i < width; i++)
		if (bitmap_test(claimed, extent->members[i].drive))
			return false;
	for (unsigned i = 0; i < width; i++)
		bitmap_set(claimed, extent->members[i].drive);
	return true;
}

/* A drive in two lanes would seek for every job, so the later of them waits. */
void rows_change_lane(struct tables *tables)
{
	struct mapping *mapping = tables->mapping;
	uint8_t claimed[DRIVE_NAMES_MAX / 8] = { 0 };
	const unsigned last = mapping->lane;
	unsigned up = 0;

	for_each_drive(index, tables->array)
		up += array_write_level(tables->array, index) == LEVEL_NORMAL;
	const unsigned lanes = CLAMP(up / layout_width(mapping_layout(mapping)), 1, LANES_MAX);
	const bool may_share = lanes == 1 || array_is_memory(tables->array);

	mapping->lane = 0;
	for (unsigned lane = 0; lane < lanes && mapping->lane == 0; lane++)
		if ((may_share || claim_drives(mapping_lane_extent(mapping, lane), claimed)) &&
		    lane > last)
			mapping->lane = lane;
}

static int take_free_row(struct tables *tables, struct raid_extent *extent, uint32_t *index)
{
	if (!extent->fresh)
		extent->fresh = calloc(divide_up(extent->rows, 8), 1);
	if (!extent->fresh)
		return fail_memory(tables->env);
	for (*index = extent->first_free; *index < extent->rows; (*index)++) {
		struct row_entry entry;

		if (bitmap_test(extent->fresh, *index) ||
		    (extent->freed && bitmap_test(extent->freed, *index)))
			continue;
		const int err = row_get(tables, row_address(extent, *index), &entry);
		if (err)
			return err;
		if (entry.birth == 0) {
			bitmap_set(extent->fresh, *index);
			extent->first_free = *index + 1;
			extent->reserved++;
			tables->mapping->sure_rows -= tables->mapping->sure_rows > 0;
			mapping_touch(tables->mapping, extent);
			return 0;
		}
	}
	return fail_corrupt(tables->env, "RAID extent %" PRIu32 " lacks its free rows", extent->id);
}

/* Rows that the next commit frees count too. */
static void count_free_rows(struct mapping *mapping, struct shape shape)
{
	mapping->sure_chunk_bytes = shape.chunk_bytes;
	mapping->sure_rows = 0;
	for_each_raid_extent(extent, mapping)
		if (can_hold(extent, shape))
			mapping->sure_rows += extent->rows - extent->live - extent->reserved;
}

static int keep_rewrite_reserve(struct mapping *mapping, struct row_request request)
{
	const struct shape shape = request.shape;
	const uint64_t reserve = space_rewrite_reserve(mapping);
	struct raid_extent *extent;
	int err = 0;

	if (mapping->sure_chunk_bytes < shape.chunk_bytes || mapping->sure_rows <= reserve)
		count_free_rows(mapping, shape);
	while (!err && mapping->sure_rows <= reserve) {
		err = ERR_POOL_FULL;
		for (enum drive_choice choice = DRIVES_SOUND;
		     err == ERR_POOL_FULL && choice <= DRIVES_ANY; choice++)
			err = add_extent(mapping, request, choice, &extent);
		mapping->sure_rows += err ? 0 : extent->rows;
	}
	return err;
}

int row_allocate(struct tables *tables, struct row_request request, struct raid_extent **extent,
		 uint32_t *index)
{
	struct mapping *mapping = tables->mapping;
	struct lane *lane = lane_of(mapping, mapping->lane, request.shape);
	int err = txn_check_writable(tables->txn);

	mapping->slot = slot_of(request.shape);
	if (!err && request.need == ROW_ADDS)
		err = keep_rewrite_reserve(mapping, request);
	if (!err && !lane_serves(mapping, lane, request))
		err = open_lane(tables, request, lane);
	*extent = lane->extent;
	return err ? err : take_free_row(tables, *extent, index);
}

void row_aim(struct row *row, const struct raid_extent *extent, uint32_t index)
{
	row->raid_extent = extent->id;
	row->index = index;
	row->write = row_members(row);
	row->sound = row->soft_errors = row->hard_errors = 0;
	row->counted = false;
	for_each_bit(member, row->write)
		row->chunks[member] = (struct chunk){ .drive = extent->members[member].drive,
						      .extent = extent->members[member].extent };
}

int row_abandon(struct tables *tables, struct raid_extent *extent, uint32_t index)
{
	extent->reserved--;
	return mapping_hold_freed(tables->mapping, extent, index);
}

void row_release_unwritten(struct tables *tables, struct raid_extent *extent, uint32_t index)
{
	extent->reserved--;
	bitmap_clear(extent->fresh, index);
	extent->first_free = MIN(extent->first_free, index);
	tables->mapping->first_open_id = MIN(tables->mapping->first_open_id, extent->id);
}
