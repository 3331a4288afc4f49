/* Each row must end up in exactly one map, and each stripe that is in doubt must read as lost. */
#include <inttypes.h>

#include "mapping/mapping.h"
#include "repair/repair_steps.h"
#include "table/rows.h"
#include "volume/garbage.h"
#include "volume/scar.h"

static int put(struct repairer *repairer, struct map_owner *owner, uint64_t stripe,
	       enum stripe_tag tag, uint64_t row)
{
	const uint64_t birth = tag == STRIPE_HOLE ? 0 : store_next_commit(repairer->store);

	owner->is_changed = true;
	if (tag == STRIPE_LOST)
		owner->first_lost = MIN(owner->first_lost, stripe);
	return map_put(repairer->store, owner->map, stripe, (struct map_entry){ tag, row, birth });
}

static bool is_within(const struct map_owner *owner, uint64_t stripe)
{
	return owner->volume && stripe < volume_stripes(owner->volume);
}

static bool can_read(const struct map_owner *owner, const struct row_entry *row)
{
	return is_within(owner, row->stripe) &&
	       row->form.stripe_bytes == owner->volume->stripe_bytes &&
	       row->form.is_encrypted == volume_is_encrypted(owner->volume);
}

/* An encrypted row is of no use without. */
static bool has_envelope(struct repairer *repairer, uint64_t address, struct row_entry *row)
{
	return row_load_envelope(repairer->store->tables, address, row->shape, &row->form) !=
	       ERR_CORRUPT;
}

static int forfeit(struct repairer *repairer, struct map_owner *owner, uint64_t stripe)
{
	owner->forfeited += is_within(owner, stripe);
	return put(repairer, owner, stripe, is_within(owner, stripe) ? STRIPE_LOST : STRIPE_HOLE,
		   0);
}

static bool is_in_an_extent(const struct store *store, uint64_t address)
{
	return mapping_extent_of_row(store->mapping, address) != NULL;
}

/* The first map that points at the row, or NULL. */
static int find_holder(struct repairer *repairer, uint64_t address, const struct row_entry *row,
		       const struct map_owner **holder)
{
	*holder = NULL;
	for_each_owner_of(owner, repairer, row->family) {
		struct map_entry entry = { 0 };
		const int err = owner->is_missing || row->stripe >= PAGED_INDEX_MAX
					? 0
					: map_get(repairer->store, owner->map, row->stripe, &entry);

		if (err && err != ERR_CORRUPT)
			return err;
		if (!err && entry.tag == STRIPE_ROW && entry.row == address &&
		    (!*holder || owner->volume))
			*holder = owner;
	}
	return 0;
}

static int vet_pointer(struct repairer *repairer, struct map_owner *owner, uint64_t stripe,
		       uint64_t address)
{
	const struct map_owner *holder = NULL;
	struct row_entry row = { 0 };
	int err = is_in_an_extent(repairer->store, address)
			  ? row_get(repairer->store->tables, address, &row)
			  : 0;

	if (!err && row.birth != 0 && row.stripe == stripe &&
	    (owner->is_stage || can_read(owner, &row)) && has_envelope(repairer, address, &row))
		err = find_holder(repairer, address, &row, &holder);
	if (err)
		return err;
	owner->rows += holder == owner;
	return holder == owner ? 0 : forfeit(repairer, owner, stripe);
}

static int vet_map(struct repairer *repairer, struct map_owner *owner)
{
	for (uint64_t stripe = 0; !owner->is_missing; stripe++) {
		struct map_entry entry;
		int err =
			map_next(repairer->store, owner->map, 0, &stripe, PAGED_INDEX_MAX, &entry);

		if (!err && stripe == PAGED_INDEX_MAX)
			break;
		if (err == ERR_CORRUPT && stripe < PAGED_INDEX_MAX)
			err = forfeit(repairer, owner, stripe);
		else if (!err && entry.tag == STRIPE_ROW)
			err = vet_pointer(repairer, owner, stripe, entry.row);
		else if (!err && entry.tag == STRIPE_LOST)
			owner->first_lost = MIN(owner->first_lost, stripe);
		if (err || (err = env_check_stop(repairer->pool->env)))
			return err;
	}
	return 0;
}

static int drop_row(struct store *store, uint64_t address)
{
	struct raid_extent *extent = mapping_extent_of_row(store->mapping, address);
	const int err = extent ? mapping_hold_freed(store->mapping, extent,
						    (uint32_t)(address - extent->first_address))
			       : 0;

	return err ? err : row_clear(store->tables, address);
}

static bool could_have_held(const struct map_owner *owner, uint64_t stripe)
{
	return ranges_overlap(&owner->unknown, stripe, 1);
}

/* Counts the lost parts of maps that could have held the row, and gives a volume's among them. */
static unsigned count_claims(const struct repairer *repairer, const struct row_entry *row,
			     struct map_owner **volume)
{
	/* A stage may be lost without trace. */
	unsigned claims = repair_hit(repairer->repair, OBJECT_STAGES) &&
			  repair_hit(repairer->repair, OBJECT_DIRECTORY);

	for_each_owner_of(owner, repairer, 0)
		claims += could_have_held(owner, row->stripe);
	for_each_owner_of(owner, repairer, row->family) {
		if (!could_have_held(owner, row->stripe))
			continue;
		claims++;
		*volume = owner->volume ? owner : *volume;
	}
	return claims;
}

/* Staged and replaced rows carry the volume's family too, so there must be no doubt. */
static int adopt_or_drop(struct repairer *repairer, uint64_t address, const struct row_entry *row)
{
	struct store *store = repairer->store;
	struct map_owner *owner = NULL;
	const unsigned claims = count_claims(repairer, row, &owner);
	struct map_entry rival;

	if (owner && owner->is_recovered && !owner->volume->is_shared &&
	    row->stripe < VOLUME_BYTES_MAX / owner->volume->stripe_bytes)
		owner->volume->size_bytes = MAX(owner->volume->size_bytes,
						(row->stripe + 1) * owner->volume->stripe_bytes);
	if (!owner || !can_read(owner, row) || !is_in_an_extent(store, address)) {
		repairer->has_dropped_rows |= owner != NULL;
		return drop_row(store, address);
	}
	int err = map_get(store, owner->map, row->stripe, &rival);

	if (!err && claims == 1 && rival.birth == 0) {
		owner->rows++;
		return put(repairer, owner, row->stripe, STRIPE_ROW, address);
	}
	repairer->has_dropped_rows = true;
	if (!err && rival.tag == STRIPE_ROW) {
		owner->rows--;
		err = drop_row(store, rival.row);
	}
	if (!err)
		err = put(repairer, owner, row->stripe, STRIPE_LOST, 0);
	return err ? err : drop_row(store, address);
}

static int place_rows(struct repairer *repairer)
{
	for (uint64_t address = 0;; address++) {
		const struct map_owner *holder = NULL;
		struct row_entry row;
		int err = row_next_anywhere(repairer->store->tables, &address);

		if (err || address == UINT64_MAX)
			return err;
		err = row_get(repairer->store->tables, address, &row);
		if (!err)
			err = find_holder(repairer, address, &row, &holder);
		if (!err && !holder && !has_envelope(repairer, address, &row))
			err = drop_row(repairer->store, address);
		else if (!err && !holder)
			err = row.birth ? adopt_or_drop(repairer, address, &row)
					: row_clear(repairer->store->tables, address);
		if (err || (err = env_check_stop(repairer->pool->env)))
			return err;
	}
}

/* A stripe with no row was a hole if all rows are accounted for, and nothing else is possible. */
static int can_only_be_holes(struct repairer *repairer, const struct map_owner *owner, bool *only)
{
	const struct volume *volume = owner->volume;
	bool had_scar;
	const int err = scar_find(repairer->pool, volume, &had_scar);

	*only = !err && !had_scar && !repair_hit(repairer->repair, OBJECT_SCARS) &&
		!owner->is_recovered && volume->inherited_tag == STRIPE_HOLE &&
		owner->rows + owner->forfeited == volume->used_stripes;
	return err;
}

static int mark_rowless(struct repairer *repairer, struct map_owner *owner, struct range stripes)
{
	struct volume *volume = owner->volume;
	const uint64_t end = MIN(range_end(stripes), volume_stripes(volume));
	int err = 0;

	if (end > stripes.offset_bytes + MARKED_STRIPES_MAX) {
		volume->inherited_tag = STRIPE_LOST;
		volume->inherited_stripes = MAX(volume->inherited_stripes, end);
		owner->first_lost = 0;
		return 0;
	}
	for (uint64_t stripe = stripes.offset_bytes; !err && stripe < end; stripe++) {
		struct map_entry entry;

		err = map_get(repairer->store, owner->map, stripe, &entry);
		if (!err && entry.birth == 0)
			err = put(repairer, owner, stripe, STRIPE_LOST, 0);
	}
	return err;
}

static int settle_volume(struct repairer *repairer, struct map_owner *owner)
{
	struct volume *volume = owner->volume;
	bool are_holes = true;
	int err = owner->unknown.count > 0 ? can_only_be_holes(repairer, owner, &are_holes) : 0;

	for (size_t i = 0; !err && !are_holes && i < owner->unknown.count; i++)
		err = mark_rowless(repairer, owner, owner->unknown.items[i]);
	if (!err && owner->is_recovered && repair_doubts_holes(repairer))
		err = mark_rowless(repairer, owner, (struct range){ 0, PAGED_INDEX_MAX });
	if (!err && owner->first_lost != UINT64_MAX)
		err = scar_put(repairer->pool, volume, owner->first_lost);
	if (!err && owner->unknown.count > 0)
		err = repair_note(repairer->pool, repairer->repair,
				  "rebuilt the map of volume %s from the row table", volume->name);
	owner->is_changed |= owner->unknown.count > 0;
	if (err || (!owner->is_changed && volume->used_stripes == owner->rows))
		return err;
	volume->used_stripes = owner->rows;
	volume->changed_commit = store_next_commit(repairer->store);
	bitmap_set(repairer->repair->changed_volumes, volume->id);
	return volume_save(repairer->pool, volume);
}

/* One that is not as it was must never be resumed. */
static int settle_stage(struct repairer *repairer, const struct map_owner *owner)
{
	const struct stage_record garbage = { .map = owner->map,
					      .state = STAGE_GARBAGE,
					      .family = owner->family };

	if (owner->is_missing)
		return stage_record_remove(repairer->pool, owner->map);
	return owner->is_changed || owner->unknown.count > 0
		       ? stage_record_put(repairer->pool, &garbage)
		       : 0;
}

static int recount(struct store *store, struct raid_extent *extent)
{
	const struct raid_extent before = *extent;
	const uint32_t rows = extent->rows;
	uint32_t live = 0;

	extent->damaged = extent->first_free = 0;
	for (uint32_t index = 0;; index++) {
		struct row_entry row;
		const int err = row_next(store->tables, extent, 0, &index, &row);

		if (err)
			return err;
		if (index == rows)
			break;
		extent->first_free += extent->first_free == index;
		live++;
		extent->damaged += row.damage != 0;
		extent->newest_birth = MAX(extent->newest_birth, row.birth);
	}
	mapping_set_live(store->mapping, extent, live);
	if (extent->live != before.live || extent->damaged != before.damaged ||
	    extent->first_free < before.first_free || extent->newest_birth != before.newest_birth)
		mapping_touch(store->mapping, extent);
	return 0;
}

int repair_maps(struct repairer *repairer)
{
	int err = 0;

	for_each_owner(owner, repairer)
		if (!err)
			err = vet_map(repairer, owner);
	if (!err)
		err = place_rows(repairer);
	for_each_owner(owner, repairer)
		if (!err && !(owner->volume && owner->volume->is_shared))
			err = owner->volume ? settle_volume(repairer, owner)
					    : settle_stage(repairer, owner);
	for_each_raid_extent(extent, repairer->store->mapping)
		if (!err && extent->kind == EXTENT_DATA)
			err = recount(repairer->store, extent);
	return err;
}

static int recount_saving(struct store *store, uint64_t map)
{
	int64_t saving = 0;

	for (uint64_t stripe = 0;; stripe++) {
		struct map_entry entry;
		const int err = map_next(store, map, 0, &stripe, PAGED_INDEX_MAX, &entry);

		if (err || stripe == PAGED_INDEX_MAX)
			return err ? err : map_put_saving(store, map, saving);
		saving += map_entry_saving(store, entry);
	}
}

int repair_savings(struct repairer *repairer)
{
	if (!store_has_feature(repairer->store, FEATURE_SHAPES))
		return 0;
	int err = object_destroy(repairer->store->objects, OBJECT_SAVINGS);

	for_each_owner(owner, repairer)
		if (!err && !owner->is_missing)
			err = recount_saving(repairer->store, owner->map);
	return err;
}
