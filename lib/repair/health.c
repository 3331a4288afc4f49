#include "repair/health.h"

#include "pager/pager.h"
#include "table/rows.h"
#include "volume/scar.h"
#include "volume/usage.h"

const char *health_name(enum health_state state)
{
	static const char *const names[] = { [HEALTH_HEALTHY] = "healthy",
					     [HEALTH_DEGRADED] = "degraded",
					     [HEALTH_DAMAGED] = "damaged" };

	return names[state];
}

uint64_t unreachable_members(const struct store *store, const struct raid_extent *extent)
{
	uint64_t members = 0;

	for (unsigned i = 0; i < extent_width(extent); i++)
		if (array_read_level(store->array, extent->members[i].drive) == LEVEL_NEVER)
			members |= BIT(i);
	return members;
}

/*
 * A drive that was cut short or held another history is stale from commit 1, which means only that
 * it is in doubt. It reduces the margin, but does not alone make data count as lost.
 */
static uint64_t doubtful_members(struct store *store, const struct raid_extent *extent)
{
	uint64_t members = 0;

	for (unsigned i = 0; i < extent_width(extent); i++)
		if (array_missed_any(store->array, extent->members[i].drive, 1, 1))
			members |= BIT(i);
	return members;
}

static int margin_without(const struct raid_extent *extent, uint64_t lacking, uint64_t doubtful)
{
	const int certain = (int)extent->m - (int)count_bits(lacking);

	return certain < 0 ? certain : MAX((int)extent->m - (int)count_bits(lacking | doubtful), 0);
}

static int row_margin(struct store *store, const struct raid_extent *extent,
		      const struct row_entry *entry, uint64_t unreachable, uint64_t doubtful)
{
	const uint64_t stale =
		mapping_stale_members(store->mapping, extent, entry->birth, entry->birth);

	return margin_without(extent, unreachable | entry->damage | (stale & ~doubtful), doubtful);
}

bool row_is_beyond_repair(struct store *store, const struct raid_extent *extent,
			  const struct row_entry *entry, bool counts_absent)
{
	return row_margin(store, extent, entry,
			  counts_absent ? unreachable_members(store, extent) : 0,
			  doubtful_members(store, extent)) < 0;
}

/* `ignored` has the addresses of rows that do not count, and may be NULL. */
static int margin_given(struct store *store, const struct raid_extent *extent, uint64_t unreachable,
			const struct ranges *ignored, int *margin)
{
	const uint64_t doubtful = doubtful_members(store, extent);
	const uint32_t rows = extent->rows;

	*margin = margin_without(
		extent,
		unreachable | extent->bad_members |
			(mapping_lacking_members(store->mapping, extent) & ~doubtful),
		doubtful);
	/* Each of two stale copies of metadata may hold what the other missed. */
	if (extent->kind == EXTENT_METADATA)
		*margin = MAX(*margin, MIN(margin_without(extent, unreachable, 0), 0));
	if (extent->kind == EXTENT_METADATA && extent->damaged > 0)
		*margin = -1;
	if (extent->kind == EXTENT_METADATA || count_bits(unreachable) > extent->m ||
	    (extent->damaged == 0 && *margin >= 0))
		return 0;

	*margin = extent->m;
	for (uint32_t index = 0;; index++) {
		struct row_entry entry;
		const int err = row_next(store->tables, extent, 0, &index, &entry);

		if (err == ERR_LOST)
			*margin = -1;
		if (err || index == rows)
			return err == ERR_LOST ? 0 : err;
		if (!ignored || !ranges_overlap(ignored, row_address(extent, index), 1))
			*margin = MIN(*margin,
				      row_margin(store, extent, &entry, unreachable, doubtful));
	}
}

int extent_margin(struct store *store, const struct raid_extent *extent, int *margin)
{
	return margin_given(store, extent, unreachable_members(store, extent), NULL, margin);
}

int extent_can_spare(struct store *store, const struct raid_extent *extent, uint64_t members,
		     bool *can)
{
	uint64_t lacking =
		members | unreachable_members(store, extent) | doubtful_members(store, extent);
	int margin;

	if (extent->kind == EXTENT_METADATA)
		lacking |= mapping_lacking_members(store->mapping, extent) | extent->bad_members;
	const int err = margin_given(store, extent, lacking, NULL, &margin);

	*can = !err && margin >= 0;
	return err;
}

static bool share_domain(const struct store *store, uint16_t a, uint16_t b)
{
	const char *domain = store->array->drives[a].record.domain;

	return a == b || (domain[0] && strcmp(domain, store->array->drives[b].record.domain) == 0);
}

static bool survives_any_domain(struct store *store, const struct raid_extent *extent)
{
	const uint64_t lacking = unreachable_members(store, extent) |
				 mapping_lacking_members(store->mapping, extent);

	for (unsigned i = 0; i < extent_width(extent); i++) {
		uint64_t lost = lacking;

		for (unsigned j = 0; j < extent_width(extent); j++)
			if (share_domain(store, extent->members[i].drive, extent->members[j].drive))
				lost |= BIT(j);
		if (count_bits(lost) > extent->m)
			return false;
	}
	return true;
}

/* Whether new data could be spread so: a pool that is still empty must not look safe. */
static bool domains_allow_spread(struct store *store, bool *has_domains)
{
	unsigned places = 0;

	for_each_drive(index, store->array) {
		unsigned earlier = 0;

		if (!drive_state_votes(array_state(store->array, index)))
			continue;
		for (uint16_t other = 0; other < index; other++)
			earlier += share_domain(store, index, other) &&
				   drive_state_votes(array_state(store->array, other));
		*has_domains |= earlier > 0;
		places += earlier < store_layout(store).m;
	}
	return places >= store_width(store);
}

static int assess_extent(struct store *store, const struct raid_extent *extent,
			 const struct ranges *ignored, struct health *health)
{
	int margin;
	const int err =
		margin_given(store, extent, unreachable_members(store, extent), ignored, &margin);

	if (err)
		return err;
	for_each_bit(member, mapping_lacking_members(store->mapping, extent))
		health->is_stale[extent->members[member].drive] = true;
	health->degraded_extents += margin < (int)extent->m;
	health->damaged_extents += margin < 0;
	health->has_lost_metadata |= margin < 0 && extent->kind == EXTENT_METADATA;
	health->can_lose = MIN(health->can_lose, (unsigned)MAX(margin, 0));
	if (health->has_domains)
		health->can_lose_domain &= survives_any_domain(store, extent);
	return 0;
}

/* No commit works without these pages, so their loss can never be recorded. */
static int probe_bitmaps(struct store *store)
{
	for (size_t i = 0; i < store->mapping->metadata_count; i++) {
		const int err = pages_load_bitmap(store->pager, store->mapping->metadata[i]);

		if (err == ERR_CORRUPT)
			store->mapping->metadata[i]->damaged = 1;
		else if (err && err != ERR_LOST)
			return err;
	}
	return 0;
}

static int assess(struct store *store, const struct undo_rows *undo, struct health *health)
{
	bool drive_is_missing = false;

	*health = (struct health){ .can_lose = store_layout(store).m };
	health->can_lose_domain = domains_allow_spread(store, &health->has_domains);
	for_each_drive(index, store->array) {
		const enum drive_state state = array_state(store->array, index);

		drive_is_missing |= drive_state_is_down(state) || state == DRIVE_DEAD ||
				    (state != DRIVE_GONE && store->array->drives[index].truncated);
		health->worn_extents += store->mapping->drives[index].worn;
	}
	const int probed = probe_bitmaps(store);

	if (probed)
		return probed;
	for_each_raid_extent(extent, store->mapping) {
		const int err = extent->live && !undo_rows_fill(undo, extent)
					? assess_extent(store, extent, &undo->addresses, health)
					: 0;

		if (err)
			return err;
	}
	health->has_lost_metadata |= store->mapping->is_incomplete || pages_are_lost(store->pager);
	if (health->has_lost_metadata)
		health->can_lose = 0;
	if (!health->has_domains)
		health->can_lose_domain = health->can_lose > 0;
	if (health->damaged_extents > 0 || health->has_lost_metadata)
		health->state = HEALTH_DAMAGED;
	else if (health->degraded_extents > 0 || drive_is_missing || store->txn.in_minority)
		health->state = HEALTH_DEGRADED;
	return 0;
}

int health_assess(struct store *store, struct health *health)
{
	return assess(store, &(struct undo_rows){ 0 }, health);
}

/* What only undo points hold is no part of the pool's health. */
static int assess_without_undo(struct pool *pool, struct health *health)
{
	struct undo_rows undo = { 0 };
	int err = health_assess(pool->store, health);

	if (err || health->degraded_extents == 0)
		return err;
	err = undo_rows_find(pool, &undo);
	if (!err && undo.addresses.count > 0)
		err = assess(pool->store, &undo, health);
	undo_rows_free(&undo);
	return err == ERR_LOST || err == ERR_CORRUPT ? 0 : err;
}

int health_assess_pool(struct pool *pool, struct health *health)
{
	struct losses losses = { 0 };
	int err = scars_list(pool, NULL, &losses);

	if (!err || err == ERR_LOST)
		err = assess_without_undo(pool, health);
	if (!err && losses.count > 0) {
		health->state = HEALTH_DAMAGED;
		health->lost_bytes = losses_total_bytes(&losses);
		health->first_scarred = losses.items[0].volume;
	}
	losses_free(&losses);
	/* Invariant 10: the pages may only have been reused. */
	if (!err && health->has_lost_metadata && pool->store->options.mode == OPEN_LOOK &&
	    store_is_outdated(pool->store))
		return fail(pool->env, ERR_LOST, "a writer keeps changing pool %s",
			    pool_name(pool));
	return err;
}
