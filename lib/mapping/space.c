#include "mapping/space.h"

#include "mapping/owed.h"
#include "raid/spare.h"

/* For the tables that are not sized by the data: volumes, history, groups. */
#define SUNDRY_PAGES 32U
/* The rows that are kept back for rewriting: one in so many, within these bounds. */
#define REWRITE_SHARE 256U
#define REWRITE_ROWS_MIN UINT64_C(2)
#define REWRITE_BYTES_MAX (64 * MIB)

#define RESERVE_PAGES_MIN 96U
#define RESERVE_PAGES_MAX 2048U
/* Wear counters go on changing in a full pool, and each of their pages covers this many extents. */
#define COUNTERS_PER_PAGE (PAGE_BYTES / WEAR_ENTRY_BYTES)

static enum site_state site_state_of(struct mapping *mapping, uint16_t index)
{
	const struct drive_record record = array_record(mapping->array, index);

	if (record.state == DRIVE_GONE)
		return SITE_GONE;
	if (drive_state_is_condemned(record.state) || (record.flags & DRIVE_LEAVING))
		return SITE_CONDEMNED;
	return array_write_level(mapping->array, index) == LEVEL_NORMAL ? SITE_READY : SITE_AWAY;
}

/* A domain is numbered by its first drive. A drive in none is a domain of its own. */
static void number_domains(struct mapping *mapping, struct placement *placement)
{
	struct array *array = mapping->array;

	for_each_drive(index, array) {
		const char *domain = array->drives[index].record.domain;
		uint16_t first = domain[0] ? 0 : index;

		while (strcmp(array->drives[first].record.domain, domain) != 0)
			first++;
		placement->sites[index].domain = first;
	}
}

static void refresh_sites(struct mapping *mapping, struct placement *placement)
{
	for_each_drive(index, mapping->array) {
		placement->sites[index].state = site_state_of(mapping, index);
		placement->sites[index].free = mapping->drives[index].free;
	}
	for (size_t id = 0; mapping->has_ignored && id < mapping->id_count; id++) {
		const struct raid_extent *extent = mapping->extents[id];

		for (unsigned i = 0; extent && extent->is_ignored && i < extent_width(extent);
		     i++) {
			const struct member *member = &extent->members[i];

			placement->sites[member->drive].free +=
				mapping->drives[member->drive].marks[member->extent] == MARK_NONE;
		}
	}
	number_domains(mapping, placement);
}

void space_ignore(struct mapping *mapping, struct raid_extent *extent)
{
	extent->is_ignored = mapping->has_ignored = true;
	placement_destroy(mapping->placement);
	mapping->placement = NULL;
}

void space_ignore_none(struct mapping *mapping)
{
	if (!mapping->has_ignored)
		return;
	for_each_raid_extent(extent, mapping)
		extent->is_ignored = false;
	mapping->has_ignored = false;
	placement_destroy(mapping->placement);
	mapping->placement = NULL;
}

int space_model(struct mapping *mapping, struct placement **placement)
{
	struct placement *model =
		placement_create(mapping->array->count, mapping_layout(mapping).m);

	if (!model)
		return fail_memory(mapping->env);
	for_each_raid_extent(extent, mapping) {
		uint16_t sites[WIDTH_MAX];

		for (unsigned i = 0; i < extent_width(extent); i++)
			sites[i] = extent->members[i].drive;
		if (!extent->is_ignored && !placement_add(model, sites, extent_width(extent),
							  extent->kind == EXTENT_METADATA)) {
			placement_destroy(model);
			return fail_memory(mapping->env);
		}
	}
	refresh_sites(mapping, model);
	*placement = model;
	return 0;
}

static int current_model(struct mapping *mapping, struct placement **placement)
{
	const int err = mapping->placement ? 0 : space_model(mapping, &mapping->placement);

	if (!err)
		refresh_sites(mapping, mapping->placement);
	*placement = mapping->placement;
	return err;
}

static unsigned usable_drives(struct mapping *mapping)
{
	unsigned usable = 0;

	for_each_drive(index, mapping->array)
		usable += site_state_of(mapping, index) <= SITE_AWAY;
	return usable;
}

static unsigned copies_min(struct mapping *mapping, unsigned m)
{
	return CLAMP(usable_drives(mapping), m + 1U, m + 2U);
}

unsigned space_metadata_copies_min(struct mapping *mapping)
{
	return copies_min(mapping, mapping_layout(mapping).m);
}

/* A large pool's data can outlast far more than M losses, if they are spread. So must this. */
static unsigned copies_wanted(struct mapping *mapping, unsigned m)
{
	return CLAMP(usable_drives(mapping) / 2, copies_min(mapping, m), COPIES_MAX);
}

unsigned space_metadata_copies(struct mapping *mapping)
{
	return copies_wanted(mapping, mapping_layout(mapping).m);
}

uint64_t space_rewrite_reserve_for(const struct mapping *mapping, struct shape usual)
{
	const uint64_t rows = mapping->drive_extents / shape_width(usual) *
			      rows_per_extent(mapping->geometry, usual);
	const uint64_t most = MAX(REWRITE_BYTES_MAX / shape_data_bytes(usual), REWRITE_ROWS_MIN);

	return CLAMP(rows / REWRITE_SHARE, REWRITE_ROWS_MIN, most);
}

uint64_t space_rewrite_reserve(const struct mapping *mapping)
{
	return space_rewrite_reserve_for(mapping, mapping_usual_shape(mapping));
}

uint64_t space_page_reserve(const struct mapping *mapping)
{
	const uint64_t counter_pages = mapping->drive_extents / COUNTERS_PER_PAGE;

	return MIN(RESERVE_PAGES_MIN + 2 * counter_pages, RESERVE_PAGES_MAX);
}

uint64_t space_backed_pages(const struct mapping *mapping)
{
	uint64_t pages = 0;

	for (size_t i = 0; i < mapping->metadata_count; i++)
		pages += extent_backed_free(mapping->metadata[i]);
	return pages;
}

static struct pool_shape rules_for(struct mapping *mapping, struct shape shape, unsigned spares)
{
	return (struct pool_shape){ .width = shape_width(shape),
				    .copies = copies_wanted(mapping, shape.m),
				    .copies_min = copies_min(mapping, shape.m),
				    .spares = spares };
}

static struct pool_shape shape_of(struct mapping *mapping)
{
	return rules_for(mapping, mapping_usual_shape(mapping),
			 (unsigned)mapping->txn->head.settings.spares);
}

/*
 * Metadata is provided before the data that will need it, so that a pool which has room for a
 * row has room to describe it. A row needs its entry and its place in a volume map, and while a
 * change is staged, two more map entries.
 */
static struct metadata_pace pace_for(const struct mapping *mapping, struct shape shape)
{
	const struct geometry *geometry = mapping->geometry;
	const unsigned table = row_table_of(geometry, shape);
	const uint64_t rows = rows_per_extent(geometry, shape);
	const bool encrypts = (mapping->txn->head.features.refusing & FEATURE_ENCRYPTION) != 0;
	const uint64_t row_bytes = PAGE_BYTES / (PAGE_BYTES / row_entry_bytes(geometry, table)) +
				   MAP_ENTRY_BYTES + (encrypts ? ENVELOPE_ENTRY_BYTES + 1 : 0);
	const uint64_t staging_bytes = 2 * (uint64_t)MAP_ENTRY_BYTES;
	/* Its addresses may have a gap after them, and so end in a page of their own. */
	const uint64_t extent_bytes = EXTENT_ENTRY_BYTES(row_table_width(geometry, table)) +
				      (table ? PAGE_BYTES : 0) + (encrypts ? 2 * PAGE_BYTES : 0);
	const uint64_t needed = (space_page_reserve(mapping) + SUNDRY_PAGES) * PAGE_BYTES +
				(mapping->data_rows - mapping->live_rows) * row_bytes +
				mapping->data_rows * staging_bytes;
	uint64_t free_bytes = 0;

	for (size_t i = 0; i < mapping->metadata_count; i++)
		free_bytes += mapping->geometry->extent_bytes -
			      (uint64_t)mapping->metadata[i]->live * PAGE_BYTES;
	return (struct metadata_pace){
		.surplus_bytes = (int64_t)free_bytes - (int64_t)needed,
		.bytes_per_extent = (int64_t)mapping->geometry->extent_bytes,
		.bytes_per_data_extent =
			(int64_t)(rows * (row_bytes + staging_bytes) + extent_bytes),
		.extents_left = METADATA_EXTENTS_MAX - mapping->metadata_count,
	};
}

static struct metadata_pace pace_of(const struct mapping *mapping)
{
	return pace_for(mapping, mapping_usual_shape(mapping));
}

int space_fail_full(struct mapping *mapping)
{
	const struct layout layout = mapping_layout(mapping);
	unsigned writable = 0;
	unsigned staying = 0;

	for_each_drive(index, mapping->array) {
		const enum site_state state = site_state_of(mapping, index);

		writable += array_write_level(mapping->array, index) != LEVEL_NEVER;
		staying += state == SITE_READY || state == SITE_AWAY;
	}
	if (writable < layout.k)
		return fail_hint(mapping->env, ERR_POOL_FULL,
				 "Bring drives back or add some; `mraid status` lists them.",
				 "a row needs %u drives that take writes, and pool %s has %u",
				 layout.k, mapping->txn->head.name, writable);
	if (staying < layout_width(layout))
		return fail_hint(
			mapping->env, ERR_POOL_FULL, "Add a drive with `mraid drive add`.",
			"only %u drives of pool %s have not failed or left, and new space needs %u",
			staying, mapping->txn->head.name, layout_width(layout));
	return fail_hint(
		mapping->env, ERR_POOL_FULL,
		mapping->txn->head.features.refusing & FEATURE_SNAPSHOTS
			? "Delete a volume or a snapshot, or add a drive with `mraid drive add`."
			: "Delete a volume, or add a drive with `mraid drive add`.",
		"pool %s is full", mapping->txn->head.name);
}

/* Whether the drives that are away or condemned could be rebuilt, never mind further losses. */
static bool check_present_losses(struct placement *placement, struct pool_shape shape, bool *enough)
{
	shape.spares = 0;
	for (unsigned i = 0; i < placement->site_count; i++) {
		if (placement->sites[i].state == SITE_AWAY)
			placement->sites[i].state = SITE_CONDEMNED;
		shape.spares += placement->sites[i].state == SITE_CONDEMNED;
	}
	return spare_check(placement, &shape, enough);
}

/*
 * Spare space exists to keep redundancy up, so an extent that does just that may come out of it,
 * unless it is what stands in the way of a rebuild. The model's last group is the new extent.
 */
static bool check_spare(struct placement *placement, struct pool_shape shape, bool for_redundancy,
			bool *enough)
{
	if (!for_redundancy)
		return spare_check(placement, &shape, enough);
	if (!check_present_losses(placement, shape, enough))
		return false;
	if (*enough)
		return true;

	uint16_t sites[WIDTH_MAX];
	const size_t last = placement->group_count - 1;
	const unsigned width = placement->groups[last].width;
	bool possible_without;

	memcpy(sites, group_sites(placement, last), width * sizeof(*sites));
	placement_remove_last(placement);
	if (!check_present_losses(placement, shape, &possible_without))
		return false;
	*enough = !possible_without;
	return placement_add(placement, sites, width, true);
}

/* A lane that is past half has little say, or the same two sets of drives would alternate for ever.
 */
static void mark_busy_sites(const struct mapping *mapping, struct placement *placement)
{
	for (unsigned lane = 0; lane < LANES_MAX; lane++) {
		const struct raid_extent *extent = mapping_lane_extent(mapping, lane);

		if (!extent || 2 * (uint64_t)(extent->live + extent->reserved) > extent->rows)
			continue;
		for (unsigned i = 0; i < extent_width(extent); i++)
			placement->sites[extent->members[i].drive].is_busy = true;
	}
}

static bool choose_drives(struct mapping *mapping, struct placement *placement, unsigned width,
			  enum drive_choice choice, uint16_t *drives)
{
	for_each_drive(index, mapping->array)
		if (choice == DRIVES_SOUND && mapping->array->drives[index].is_ailing)
			placement->sites[index].free = 0;
	mark_busy_sites(mapping, placement);
	const bool found =
		placement_choose(placement, width, choice == DRIVES_ANY ? width : 0, drives);

	for_each_drive(index, mapping->array) {
		placement->sites[index].free = mapping->drives[index].free;
		placement->sites[index].is_busy = false;
	}
	return found;
}

static int add_extent(struct mapping *mapping, enum extent_kind kind, struct shape rows,
		      enum drive_choice choice, bool for_redundancy, struct raid_extent **extent)
{
	const unsigned width = shape_width(rows);
	const struct pool_shape shape = shape_of(mapping);
	struct placement *placement;
	uint16_t drives[WIDTH_MAX];
	unsigned writable = 0;
	bool enough = false;
	int err = current_model(mapping, &placement);

	if (err)
		return err;
	if (kind == EXTENT_METADATA && mapping->metadata_count == METADATA_EXTENTS_MAX)
		return fail_hint(mapping->env, ERR_POOL_FULL,
				 "A pool with larger extents holds more.",
				 "the metadata of pool %s is full", mapping->txn->head.name);
	if (!choose_drives(mapping, placement, width, choice, drives))
		return space_fail_full(mapping);
	for (unsigned i = 0; i < width; i++)
		writable += array_write_level(mapping->array, drives[i]) != LEVEL_NEVER;
	if (writable < rows.k)
		return space_fail_full(mapping);

	if (!placement_add(placement, drives, width, kind == EXTENT_METADATA) ||
	    !check_spare(placement, shape, for_redundancy, &enough))
		err = fail_memory(mapping->env);
	else
		err = enough ? mapping_add_extent(mapping, kind, drives, rows, extent)
			     : space_fail_full(mapping);
	if (err) {
		placement_destroy(placement);
		mapping->placement = NULL;
	}
	return err;
}

static int add_metadata(struct mapping *mapping, bool whole, bool for_redundancy,
			struct raid_extent **extent)
{
	const unsigned fewest = space_metadata_copies_min(mapping);
	int err = ERR_POOL_FULL;

	for (unsigned copies = space_metadata_copies(mapping);
	     err == ERR_POOL_FULL && copies >= fewest; copies--)
		err = add_extent(mapping, EXTENT_METADATA, page_shape(copies),
				 whole ? DRIVES_UP : DRIVES_ANY, for_redundancy, extent);
	return err;
}

int space_add_metadata(struct mapping *mapping, bool whole, struct raid_extent **extent)
{
	bool has_whole = false;

	for (size_t i = 0; i < mapping->metadata_count; i++)
		has_whole |= mapping_is_whole(mapping, mapping->metadata[i]);
	return add_metadata(mapping, whole, whole && !has_whole, extent);
}

int space_add_data(struct mapping *mapping, enum drive_choice choice, struct shape shape,
		   struct raid_extent **extent)
{
	const bool is_on_loan = choice == DRIVES_UP_ON_LOAN;

	for (struct metadata_pace pace = pace_for(mapping, shape);
	     pace.surplus_bytes < pace.bytes_per_data_extent; pace = pace_for(mapping, shape)) {
		const int err = add_metadata(mapping, choice != DRIVES_ANY, is_on_loan, extent);

		if (err)
			return err;
	}
	return add_extent(mapping, EXTENT_DATA, shape, choice, is_on_loan, extent);
}

bool space_can_release(struct mapping *mapping, const struct raid_extent *extent)
{
	if (mapping->keeps_extents || extent->live > 0 || extent->freed_count > 0 ||
	    extent->unsaved_to > 0 || extent == mapping->page_lane.extent ||
	    mapping->metadata_count == 1)
		return false;
	const struct metadata_pace pace = pace_of(mapping);

	return pace.surplus_bytes >= pace.bytes_per_extent + pace.bytes_per_data_extent &&
	       space_backed_pages(mapping) >= 2 * space_page_reserve(mapping) + extent->backed;
}

/* How many more data extents the drives would take. */
static int count_further_extents(struct mapping *mapping, uint64_t *count)
{
	const struct pool_shape shape = shape_of(mapping);
	struct placement *placement;
	const int err = current_model(mapping, &placement);

	if (err)
		return err;
	return spare_forecast(placement, &shape, pace_of(mapping), count)
		       ? 0
		       : fail_memory(mapping->env);
}

int space_check_beside_reshape(struct mapping *mapping)
{
	const uint64_t owed = reshape_owed_extents(mapping);

	if (owed == 0)
		return 0;
	/* A forecast is slow, so it is made anew only when half of its room has been taken. */
	if (mapping->extents_beside_reshape == 0) {
		uint64_t further = 0;
		const int err = count_further_extents(mapping, &further);

		if (err)
			return err;
		mapping->extents_beside_reshape = divide_up(further - MIN(further, owed), 2);
	}
	if (mapping->extents_beside_reshape == 0)
		return fail_hint(
			mapping->env, ERR_POOL_FULL,
			"Let `mraid reshape` finish, delete something, or add a drive.",
			"pool %s is full: its change of layout needs the room that is left",
			mapping->txn->head.name);
	mapping->extents_beside_reshape--;
	return 0;
}

int space_capacity(struct mapping *mapping, uint64_t *bytes)
{
	uint64_t more = 0;
	const int err = count_further_extents(mapping, &more);

	if (err)
		return err;
	more -= MIN(more, reshape_owed_extents(mapping));
	const struct shape usual = mapping_usual_shape(mapping);
	const uint64_t reserve_bytes = space_rewrite_reserve(mapping) * shape_data_bytes(usual);
	uint64_t free_bytes =
		more * rows_per_extent(mapping->geometry, usual) * shape_data_bytes(usual);

	/* An extent of an earlier layout takes no more rows. */
	for_each_raid_extent(extent, mapping)
		if (extent->kind == EXTENT_DATA &&
		    shape_has_layout(extent_shape(extent), mapping_layout(mapping)))
			free_bytes += (uint64_t)(extent->rows - extent->live) *
				      shape_data_bytes(extent_shape(extent));
	*bytes = mapping->live_bytes + free_bytes - MIN(free_bytes, reserve_bytes);
	return 0;
}

int space_forecast_empty(struct mapping *mapping, struct shape usual, unsigned spares,
			 uint64_t *extents)
{
	const struct pool_shape rules = rules_for(mapping, usual, spares);
	struct metadata_pace pace = pace_for(mapping, usual);
	struct placement *model = NULL;

	for_each_raid_extent(extent, mapping)
		space_ignore(mapping, extent);
	int err = space_model(mapping, &model);

	space_ignore_none(mapping);
	pace.surplus_bytes = -(int64_t)((space_page_reserve(mapping) + SUNDRY_PAGES) * PAGE_BYTES);
	pace.extents_left = METADATA_EXTENTS_MAX;
	if (!err) {
		model->domain_limit = usual.m;
		err = spare_forecast(model, &rules, pace, extents) ? 0 : fail_memory(mapping->env);
	}
	placement_destroy(model);
	return err;
}

int space_has_spare(struct mapping *mapping, unsigned spares, bool *enough)
{
	struct pool_shape shape = shape_of(mapping);
	struct placement *placement;
	const int err = current_model(mapping, &placement);

	shape.spares = spares;
	if (err)
		return err;
	*enough = placement_usable_sites(placement) >= shape.width + spares;
	return !*enough || spare_check(placement, &shape, enough) ? 0 : fail_memory(mapping->env);
}

/* Returns false without memory. */
static bool check_doing_without(struct mapping *mapping, struct placement *model, uint16_t drive,
				bool *can)
{
	struct pool_shape shape = shape_of(mapping);
	const struct metadata_pace pace = pace_of(mapping);
	uint64_t growth_with;
	uint64_t growth_without;

	model->sites[drive].state = SITE_READY;
	if (!spare_forecast(model, &shape, pace, &growth_with))
		return false;
	model->sites[drive].state = SITE_CONDEMNED;
	for_each_drive(index, mapping->array)
		if (model->sites[index].state == SITE_AWAY &&
		    array_read_level(mapping->array, index) != LEVEL_NEVER)
			model->sites[index].state = SITE_READY;
	if (!check_present_losses(model, shape, can))
		return false;
	*can = *can && placement_usable_sites(model) >= shape.width;
	if (!*can || growth_with == 0)
		return true;

	/* Once the condemned are gone, the spare space must be there again. */
	for_each_drive(index, mapping->array)
		shape.spares += model->sites[index].state == SITE_CONDEMNED;
	shape.copies_min = MIN(shape.copies_min, placement_usable_sites(model));
	if (!spare_forecast(model, &shape, pace, &growth_without))
		return false;
	*can = growth_without > 0;
	return true;
}

int space_can_do_without(struct mapping *mapping, uint16_t drive, bool *can)
{
	struct placement *model = NULL;
	int err = space_model(mapping, &model);

	if (!err && !check_doing_without(mapping, model, drive, can))
		err = fail_memory(mapping->env);
	placement_destroy(model);
	return err;
}
