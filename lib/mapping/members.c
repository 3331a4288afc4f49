/* What the state of the drives means for the members of a RAID extent. */
#include "mapping/mapping.h"

bool mapping_is_whole(struct mapping *mapping, const struct raid_extent *extent)
{
	for (unsigned i = 0; i < extent_width(extent); i++) {
		const struct member *member = &extent->members[i];

		if (array_write_level(mapping->array, member->drive) != LEVEL_NORMAL ||
		    mapping->array->drives[member->drive].is_leaving ||
		    mapping->drives[member->drive].marks[member->extent] != MARK_NONE)
			return false;
	}
	return extent->missed == 0 && !extent->shunned;
}

bool mapping_has_ailing_member(const struct mapping *mapping, const struct raid_extent *extent)
{
	for (unsigned i = 0; i < extent_width(extent); i++)
		if (mapping->array->drives[extent->members[i].drive].is_ailing)
			return true;
	return false;
}

unsigned mapping_writable_members(const struct mapping *mapping, const struct raid_extent *extent)
{
	unsigned count = 0;

	for (unsigned i = 0; i < extent_width(extent); i++)
		count += array_write_level(mapping->array, extent->members[i].drive) != LEVEL_NEVER;
	return count;
}

uint64_t mapping_stale_members(struct mapping *mapping, const struct raid_extent *extent,
			       uint64_t first, uint64_t last)
{
	uint64_t stale = 0;

	for (unsigned i = 0; i < extent_width(extent); i++) {
		const struct member *member = &extent->members[i];

		/* What is older than the member came to it when it was placed. */
		if (array_missed_any(mapping->array, member->drive, MAX(first, member->placed),
				     MAX(last, member->placed)))
			stale |= BIT(i);
	}
	return stale;
}

uint64_t mapping_lacking_members(struct mapping *mapping, const struct raid_extent *extent)
{
	return extent->live ? mapping_stale_members(mapping, extent, 0, extent->newest_birth) : 0;
}

uint64_t mapping_unconfirmed_members(const struct mapping *mapping,
				     const struct raid_extent *extent, uint64_t first,
				     uint64_t last)
{
	uint64_t members = 0;

	for (unsigned i = 0; i < extent_width(extent); i++) {
		const struct member *member = &extent->members[i];
		const uint64_t commit = mapping->txn->found_commit;

		if (mapping->array->drives[member->drive].is_unconfirmed &&
		    MAX(first, member->placed) <= commit && commit <= MAX(last, member->placed))
			members |= BIT(i);
	}
	return members;
}

void mapping_note_missed(struct mapping *mapping, struct raid_extent *extent, uint64_t members)
{
	for_each_bit(member, members & ~extent->missed)
		array_mark_missed(mapping->array, extent->members[member].drive,
				  txn_next_commit(mapping->txn));
	extent->missed |= members;
}

struct row *mapping_add_row(struct mapping *mapping, const struct raid_extent *extent,
			    uint32_t index, uint64_t birth, struct run *run)
{
	struct row *row = run_add_row(run, extent_shape(extent));

	row->raid_extent = extent->id;
	row->index = index;
	row->birth = birth;
	row->suspect = mapping_stale_members(mapping, extent, birth, birth) |
		       mapping_unconfirmed_members(mapping, extent, birth, birth);
	for (unsigned i = 0; i < extent_width(extent); i++) {
		row->chunks[i].drive = extent->members[i].drive;
		row->chunks[i].extent = extent->members[i].extent;
	}
	return row;
}

void mapping_clear_harmless_absences(struct mapping *mapping)
{
	bool stale[DRIVE_NAMES_MAX] = { 0 };

	for_each_raid_extent(extent, mapping)
		for_each_bit(member, mapping_lacking_members(mapping, extent))
			stale[extent->members[member].drive] = true;
	for_each_drive(index, mapping->array)
		if (!stale[index] && mapping->array->drives[index].identified)
			array_clear_missed(mapping->array, index);
}
