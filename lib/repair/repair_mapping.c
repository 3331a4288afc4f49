/*
 * RAID extents whose entries are lost. Their rows are still in the row table, so each member is
 * that drive extent, of those that nothing owns, whose chunks match the rows' checksums.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "base/checksum.h"
#include "mapping/mapping.h"
#include "raid/watch.h"
#include "repair/repair_steps.h"
#include "table/mapping_table.h"
#include "table/rows.h"

/* A member is looked for by this many of its chunks, in case the first have rotted. */
#define PROBES_MAX 4U
#define NO_ROW UINT32_MAX

struct candidate {
	struct drive_extent place;
	bool is_taken;
	/* Most extents are looked for by the same row, so its checksum is kept. */
	uint32_t probed_row;
	uint32_t probed_bytes;
	uint64_t probed_sum;
};

struct search {
	struct store *store;
	struct candidate *candidates;
	size_t candidate_count;
	/* Members that have not been found are on NO_DRIVE. */
	struct raid_extent **lost;
	size_t lost_count;
	struct buffer *buffer;
};

/* A chunk that cannot be read has the sum 0. */
static int sum_chunk(struct search *search, const struct raid_extent *extent,
		     struct drive_extent place, uint32_t row, uint64_t *sum)
{
	struct store *store = search->store;
	const uint32_t chunk_bytes = extent->chunk_bytes;

	if (!search->buffer || search->buffer->size < chunk_bytes ||
	    buffer_is_shared(search->buffer)) {
		buffer_release(search->buffer);
		search->buffer = buffer_create(chunk_bytes);
	}
	if (!search->buffer)
		return fail_memory(store->env);
	const struct io io = { .kind = IO_READ,
			       .offset = extent_offset(&store->geometry, place.extent) +
					 (uint64_t)row * chunk_bytes,
			       .length = chunk_bytes,
			       .buffer = search->buffer,
			       .drive = place.drive };
	const enum io_status status =
		array_timed_io(store->array, &io, REPAIR_READ_LIMIT_US, env_stop_flag(store->env));

	*sum = io_succeeded(status) ? checksum(search->buffer->data, chunk_bytes) : 0;
	if (io_succeeded(status) || status == IO_MEDIA || *env_stop_flag(store->env))
		return env_check_stop(store->env);
	return fail_hint(store->env, ERR_IO, "Check the drive and its cable, and repeat.",
			 "d%u stopped answering during the repair", place.drive);
}

/* Counts the member's chunks that `place` lacks, and with `records` notes them as damaged. */
static int count_misses(struct search *search, const struct raid_extent *extent, unsigned member,
			struct drive_extent place, bool records, uint32_t *misses)
{
	struct store *store = search->store;

	*misses = 0;
	for (uint32_t index = 0;; index++) {
		struct row_entry entry;
		uint64_t sum = 0;
		int err = row_next(store->tables, extent, 0, &index, &entry);

		if (err || index == extent->rows)
			return err;
		if (array_read_level(store->array, place.drive) != LEVEL_NEVER)
			err = sum_chunk(search, extent, place, index, &sum);
		*misses += sum != entry.sums[member];
		entry.damage |= BIT(member);
		if (!err && records && sum != entry.sums[member])
			err = row_put(store->tables, row_address(extent, index), &entry);
		if (err)
			return err;
	}
}

static void take(struct raid_extent *extent, unsigned member, struct candidate *candidate)
{
	candidate->is_taken = true;
	extent->members[member].drive = candidate->place.drive;
	extent->members[member].extent = candidate->place.extent;
}

static bool is_open_to(const struct candidate *candidate, const struct raid_extent *extent)
{
	return !candidate->is_taken && mapping_member_on(extent, candidate->place.drive) < 0;
}

/* An old copy of a member may match in one row, so the one that matches in most is taken. */
static int probe(struct search *search, struct raid_extent *extent, unsigned member, uint32_t row,
		 uint64_t sum)
{
	struct candidate *best = NULL;
	uint32_t fewest = UINT32_MAX;
	int err = 0;

	for (size_t i = 0; !err && fewest > 0 && i < search->candidate_count; i++) {
		struct candidate *candidate = &search->candidates[i];
		uint32_t misses = UINT32_MAX;

		if (!is_open_to(candidate, extent) ||
		    array_read_level(search->store->array, candidate->place.drive) == LEVEL_NEVER)
			continue;
		if (candidate->probed_row != row || candidate->probed_bytes != extent->chunk_bytes)
			err = sum_chunk(search, extent, candidate->place, row,
					&candidate->probed_sum);
		candidate->probed_row = row;
		candidate->probed_bytes = extent->chunk_bytes;
		if (!err && candidate->probed_sum == sum)
			err = count_misses(search, extent, member, candidate->place, false,
					   &misses);
		if (misses < fewest) {
			fewest = misses;
			best = candidate;
		}
	}
	if (err || !best)
		return err;
	take(extent, member, best);
	return fewest ? count_misses(search, extent, member, best->place, true, &fewest) : 0;
}

static int find_member(struct search *search, struct raid_extent *extent, unsigned member,
		       bool by_zeros)
{
	SCOPED_FREE uint8_t *zeros = calloc(extent->chunk_bytes, 1);
	const uint64_t zero_sum = zeros ? checksum(zeros, extent->chunk_bytes) : 0;
	unsigned probes = 0;
	int err = zeros ? 0 : fail_memory(search->store->env);

	for (uint32_t index = 0;
	     !err && probes < PROBES_MAX && extent->members[member].drive == NO_DRIVE; index++) {
		struct row_entry entry;

		err = row_next(search->store->tables, extent, 0, &index, &entry);
		if (err || index == extent->rows)
			break;
		/* A member that has some content and was not found by it is not there. */
		if (by_zeros && entry.sums[member] != zero_sum)
			break;
		if (by_zeros || entry.sums[member] != zero_sum) {
			err = probe(search, extent, member, index, entry.sums[member]);
			probes++;
		}
	}
	return err;
}

static int find_by_content(struct search *search, struct raid_extent *extent, unsigned member)
{
	return find_member(search, extent, member, false);
}

/* Only once all content has been found, since any empty extent would match. */
static int find_by_zeros(struct search *search, struct raid_extent *extent, unsigned member)
{
	return find_member(search, extent, member, true);
}

/* It was most likely on a drive that is away. Wherever it goes, a rebuild fills it. */
static int place_anew(struct search *search, struct raid_extent *extent, unsigned member)
{
	struct candidate *best = NULL;
	uint32_t misses;

	for (size_t i = 0; i < search->candidate_count; i++) {
		struct candidate *candidate = &search->candidates[i];

		if (is_open_to(candidate, extent) &&
		    (!best || array_read_level(search->store->array, candidate->place.drive) >
				      array_read_level(search->store->array, best->place.drive)))
			best = candidate;
	}
	if (!best)
		return fail_hint(
			search->store->env, ERR_POOL_FULL, "Bring back the missing drives.",
			"no drive has room for a member of RAID extent %" PRIu32, extent->id);
	take(extent, member, best);
	return count_misses(search, extent, member, best->place, true, &misses);
}

static int add_lost(struct search *search, struct row_place place, struct shape shape)
{
	struct store *store = search->store;

	for (size_t i = 0; i < search->lost_count; i++)
		if (search->lost[i]->id == place.extent_id)
			return 0;
	if (place.extent_id >= RAID_EXTENTS_MAX ||
	    mapping_extent(store->mapping, place.extent_id) ||
	    !shape_is_possible(&store->geometry, shape) ||
	    row_table_of(&store->geometry, shape) != place.table)
		return 0;
	if (!vector_make_room(&search->lost, search->lost_count, sizeof(struct raid_extent *)))
		return fail_memory(store->env);
	struct raid_extent *extent =
		extent_create(&store->geometry, (uint32_t)place.extent_id, EXTENT_DATA, shape);

	if (!extent)
		return fail_memory(store->env);
	for (unsigned i = 0; i < extent_width(extent); i++)
		extent->members[i] = (struct member){ .drive = NO_DRIVE, .placed = 1 };
	search->lost[search->lost_count++] = extent;
	return 0;
}

static int list_lost(struct search *search)
{
	struct store *store = search->store;

	for (uint64_t address = 0;; address = row_address_after_extent(&store->geometry, address)) {
		struct row_entry entry;
		int err = row_next_anywhere(store->tables, &address);

		if (err || address == UINT64_MAX)
			return err;
		if (!mapping_extent_of_row(store->mapping, address) &&
		    !(err = row_get(store->tables, address, &entry)))
			err = add_lost(search, row_place_of(&store->geometry, address),
				       entry.shape);
		if (err)
			return err;
	}
}

static int list_candidates(struct search *search)
{
	struct store *store = search->store;

	for_each_drive(index, store->array) {
		const struct drive_map *map = &store->mapping->drives[index];

		for (uint32_t extent = 0; extent < map->count; extent++) {
			if (map->owners[extent] != OWNER_NONE || map->marks[extent] == MARK_RETIRED)
				continue;
			if (!vector_make_room(&search->candidates, search->candidate_count,
					      sizeof(*search->candidates)))
				return fail_memory(store->env);
			search->candidates[search->candidate_count++] =
				(struct candidate){ .place = { index, extent },
						    .probed_row = NO_ROW };
		}
	}
	return 0;
}

static int find_all(struct search *search)
{
	static int (*const passes[])(struct search *, struct raid_extent *,
				     unsigned) = { find_by_content, find_by_zeros, place_anew };
	const uint64_t extent_bytes = search->store->geometry.extent_bytes;
	int err = list_candidates(search);

	for (size_t pass = 0; pass < ARRAY_SIZE(passes); pass++) {
		for (size_t i = 0; !err && i < search->lost_count; i++) {
			struct raid_extent *extent = search->lost[i];

			if (pass == 0)
				env_progress(search->store->env, "repair", i * extent_bytes,
					     search->lost_count * extent_bytes);
			for (unsigned member = 0; !err && member < extent_width(extent); member++)
				if (extent->members[member].drive == NO_DRIVE)
					err = passes[pass](search, extent, member);
		}
	}
	env_progress_end(search->store->env);
	return err;
}

int repair_mapping(struct repairer *repairer)
{
	struct store *store = repairer->store;
	struct search search = { .store = store };
	int err = mapping_table_drop_impossible(store->tables);

	if (!err)
		err = list_lost(&search);
	if (!err && search.lost_count > 0)
		err = find_all(&search);
	for (size_t i = 0; i < search.lost_count; i++) {
		if (err)
			extent_destroy(search.lost[i]);
		else
			err = mapping_adopt_extent(store->mapping, search.lost[i]);
	}
	store->mapping->is_incomplete &= err != 0;
	if (!err && search.lost_count > 0)
		err = repair_note(
			repairer->pool, repairer->repair,
			"found the members of %zu RAID extent%s again, by their checksums",
			search.lost_count, plural(search.lost_count));
	buffer_release(search.buffer);
	free(search.candidates);
	free(search.lost);
	return err;
}
