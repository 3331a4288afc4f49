/* Giving space back to the host, once no superblock can point at it (invariant 2). */
#include "mapping/mapping.h"
#include "raid/broadcast.h"

#define DISCARDS_AT_ONCE 256U

struct discards {
	struct mapping *mapping;
	struct io ios[DISCARDS_AT_ONCE];
	size_t count;
};

/* It is only advice, so a failure changes nothing, not even the error that is being reported. */
static void send(struct discards *discards)
{
	struct env *env = discards->mapping->env;
	const struct error error = env_error(env);
	const bool is_loose = discards->count > 0 && turns_loosen(env->turns);

	if (discards->count > 0 &&
	    array_advise(discards->mapping->array, discards->ios, discards->count))
		env_restore_error(env, &error);
	turns_tighten(env->turns, is_loose);
	discards->count = 0;
}

static void add(struct discards *discards, struct drive_extent place, uint64_t offset,
		uint64_t length)
{
	if (discards->count == DISCARDS_AT_ONCE)
		send(discards);
	discards->ios[discards->count++] = (struct io){
		.kind = IO_DISCARD,
		.offset = extent_offset(discards->mapping->geometry, place.extent) + offset,
		.length = length,
		.drive = place.drive,
	};
}

static void add_rows(struct discards *discards, const struct raid_extent *extent,
		     const uint8_t *rows)
{
	const uint32_t count = extent->rows;

	for (uint32_t first = 0, end; rows && first < count; first = end + 1) {
		for (end = first; end < count && bitmap_test(rows, end);)
			end++;
		for (unsigned i = 0; end > first && i < extent_width(extent); i++)
			add(discards,
			    (struct drive_extent){ extent->members[i].drive,
						   extent->members[i].extent },
			    (uint64_t)first * extent->chunk_bytes,
			    (uint64_t)(end - first) * extent->chunk_bytes);
	}
}

void mapping_settle(struct mapping *mapping)
{
	struct discards discards = { .mapping = mapping };

	for_each_raid_extent(extent, mapping) {
		/* Invariant 7: metadata stays allocated on the host. */
		if (extent->kind == EXTENT_DATA && !mapping->keeps_freed_rows)
			add_rows(&discards, extent, extent->freed);
		extent_settle(extent);
	}
	for (size_t i = 0; i < mapping->released_count; i++) {
		const struct drive_extent place = mapping->released[i];

		mapping_unhold(mapping, place);
		/* The host would hand a retired extent's bad blocks to somebody else. */
		if (mapping->drives[place.drive].marks[place.extent] == MARK_NONE)
			add(&discards, place, 0, mapping->geometry->extent_bytes);
	}
	send(&discards);
	mapping->released_count = 0;
	mapping->first_open_id = 0;
	mapping->changed = false;
	mapping->page_lane.degraded = false;
	for (unsigned i = 0; i < LANE_SLOTS; i++)
		if (mapping->lanes[i].degraded || mapping->lanes[i].is_ailing ||
		    mapping->lanes[i].is_last_resort)
			mapping->lanes[i] = (struct lane){ 0 };
}

void mapping_discard_fresh(struct mapping *mapping)
{
	struct discards discards = { .mapping = mapping };

	for_each_raid_extent(extent, mapping)
		if (extent->kind == EXTENT_DATA)
			add_rows(&discards, extent, extent->fresh);
	send(&discards);
}
