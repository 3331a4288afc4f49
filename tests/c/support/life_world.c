#include "support/life_world.h"

#include <inttypes.h>

#include "base/checksum.h"
#include "paged/walk.h"
#include "table/rows.h"

#define SHINGLED_WRITE_US (1200 * US_PER_MS)
#define SPIN_UP_US (4 * US_PER_S)
#define SLEEPS_AFTER_US (10 * MINUTE_US)
/* The default of `stall.give-up`. */
#define GIVE_UP_US (2 * MINUTE_US)

struct search {
	struct walk walk;
	struct life *life;
	struct store *store;
	struct places *places;
};

struct memory_drive *world_plug_in(struct life *life)
{
	const uint64_t extra_bytes = life_one_in(life, 4) ? life_below(life, 4) * MIB : 0;
	const uint64_t bit = BIT(life->lab->memory->count);
	struct memory_drive *drive =
		lab_add_drive(life->lab, LIFE_POOL, life->drive_bytes + extra_bytes);

	if (life->world.next_drive_is_shingled) {
		life_tell(life, "%s takes 1.2 s for each write", drive->location);
		drive->write_delay_us = SHINGLED_WRITE_US;
		life->world.next_drive_is_shingled = false;
		life->world.slow |= bit;
		life->world.blamed |= bit;
	}
	return drive;
}

uint64_t world_working_drives(const struct life *life)
{
	const struct world *world = &life->world;

	return report_readable(&life->report) & ~(world->away | world->dead | world->slow);
}

/* `status` has counted the drives that it does not read. It cannot know of the rest. */
bool world_can_afford(const struct life *life, uint64_t drives)
{
	const struct world *world = &life->world;
	uint64_t exposed = drives | world->hung | world->away | world->dead;

	for (size_t i = 0; i < world->rot_count; i++)
		exposed |= BIT(world->rots[i].drive);
	return !life_has_failed(life) && !world->is_beyond_margin &&
	       count_bits(exposed & report_readable(&life->report)) <= life->report.can_lose;
}

uint64_t world_pick_victim(struct life *life)
{
	uint64_t victims = 0;

	for_each_bit(index, world_working_drives(life))
		victims |= world_can_afford(life, BIT(index)) ? BIT(index) : 0;
	return life_pick(life, victims);
}

static void add_place(struct search *search, const struct raid_extent *extent, uint64_t offset)
{
	struct memory *memory = search->life->lab->memory;
	struct place place = { 0 };

	for (unsigned i = 0; i < extent_width(extent); i++) {
		const struct member *member = &extent->members[i];
		char location[RECORDED_LOCATION_SIZE];
		const struct memory_drive *drive =
			memory_find(memory, store_drive_location(search->store, member->drive,
								 location, sizeof(location)));

		assert_true(drive && place.width < PLACE_WIDTH_MAX);
		place.drives[place.width] = (unsigned)(drive - memory->drives);
		place.offsets[place.width++] =
			extent_offset(&search->store->geometry, member->extent) + offset;
	}
	if (search->places->count < ARRAY_SIZE(search->places->items))
		search->places->items[search->places->count++] = place;
}

static int add_page(struct walk *walk, struct page_ref ref, bool is_leaf)
{
	struct search *search = CONTAINER_OF(walk, struct search, walk);
	struct raid_extent *extent;
	uint32_t index;
	const int err = mapping_locate(search->store->mapping, EXTENT_METADATA, ref.address,
				       &extent, &index);

	if (!err)
		add_place(search, extent, (uint64_t)index * PAGE_BYTES);
	return err;
}

static void add_row(struct search *search, const struct raid_extent *extent)
{
	const uint64_t chunk_bytes = extent->chunk_bytes;
	const uint64_t block = life_below(search->life, chunk_bytes / BLOCK_BYTES);
	struct row_entry entry;
	uint32_t index = 0;

	for (uint64_t left = life_below(search->life, extent->live);; left--, index++)
		if (row_next(search->store->tables, extent, 0, &index, &entry) != 0)
			return;
		else if (left == 0)
			break;
	add_place(search, extent, index * chunk_bytes + block * BLOCK_BYTES);
}

static void search_pool(struct search *search, enum extent_kind kind)
{
	if (kind == EXTENT_METADATA)
		walk_pages(search->store->objects, &search->walk);
	for_each_raid_extent(extent, search->store->mapping)
		if (kind == EXTENT_DATA && extent->kind == kind && extent->live > 0)
			add_row(search, extent);
}

void world_find_places(struct life *life, enum extent_kind kind, struct places *places)
{
	struct memory *copy = life_copy_drives(life);
	struct pool *pool;

	places->count = 0;
	if (life_open_copy(life, copy, OPEN_READ, &pool) == 0)
		search_pool(&(struct search){ { .visit = add_page }, life, pool->store, places },
			    kind);
	pool_close(pool);
	memory_destroy(copy);
}

static uint64_t sum_of_block(const struct memory_drive *drive, uint64_t offset)
{
	uint8_t block[BLOCK_BYTES];

	memory_peek(drive, offset, sizeof(block), block);
	return checksum(block, sizeof(block));
}

void world_rot(struct life *life, unsigned drive, uint64_t offset, enum rot_kind kind)
{
	static const char *const names[] = { [ROT_SILENT] = "rots silently",
					     [ROT_UNREADABLE] = "becomes unreadable",
					     [ROT_STUBBORN] = "goes bad for good" };
	struct world *world = &life->world;
	struct memory_drive *victim = life_drive(life, drive);

	assert_true(world->rot_count < ROTS_MAX);
	struct rot *rot = &world->rots[world->rot_count++];

	*rot = (struct rot){ .drive = drive,
			     .offset = offset,
			     .is_silent = kind == ROT_SILENT,
			     .since_ms = life_date_ms(life) };
	memory_peek(victim, offset, BLOCK_BYTES, rot->sound);
	if (rot->is_silent)
		memory_corrupt(victim, offset, BLOCK_BYTES);
	else
		memory_add_flaw(victim, offset, kind == ROT_UNREADABLE);
	rot->rotten_sum = sum_of_block(victim, offset);
	world->blamed |= BIT(drive);
	life_tell(life, "the block at %" PRIu64 " of %s %s", offset, victim->location, names[kind]);
}

unsigned world_rot_place(struct life *life, const struct place *place, uint64_t drives,
			 enum rot_kind kind)
{
	unsigned count = 0;

	for (unsigned i = 0; i < place->width; i++) {
		if (drives & BIT(place->drives[i])) {
			world_rot(life, place->drives[i], place->offsets[i], kind);
			count++;
		}
	}
	return count;
}

static bool is_still_there(const struct life *life, const struct rot *rot)
{
	const struct memory_drive *drive = life_drive(life, rot->drive);

	if (life->world.dead & BIT(rot->drive))
		return false;
	return rot->is_silent ? sum_of_block(drive, rot->offset) == rot->rotten_sum
			      : memory_has_flaw(drive, rot->offset);
}

void world_forget_rot(struct life *life, bool overdue_too)
{
	struct world *world = &life->world;
	size_t kept = 0;

	for (size_t i = 0; i < world->rot_count; i++)
		if (is_still_there(life, &world->rots[i]) &&
		    !(overdue_too && world->rots[i].is_overdue))
			memmove(&world->rots[kept++], &world->rots[i], sizeof(struct rot));
	world->rot_count = kept;
}

void world_undo_young_rot(const struct life *life, struct memory *copy)
{
	for (size_t i = life->world.rot_count; i-- > 0;) {
		const struct rot *rot = &life->world.rots[i];

		if (!rot->is_overdue && rot->is_silent)
			memory_poke(&copy->drives[rot->drive], rot->offset, BLOCK_BYTES,
				    rot->sound);
		else if (!rot->is_overdue)
			memory_remove_flaw(&copy->drives[rot->drive], rot->offset);
	}
}

void world_unplug(struct life *life, uint64_t drives)
{
	for_each_bit(index, drives) {
		life_drive(life, index)->absent = true;
		life_tell(life, "%s leaves", life_drive(life, index)->location);
	}
	life->world.away |= drives;
	life->world.blamed |= drives;
}

void world_reconnect(struct life *life, uint64_t drives)
{
	for_each_bit(index, drives & life->world.away) {
		life_drive(life, index)->absent = false;
		life_tell(life, "%s returns", life_drive(life, index)->location);
	}
	life->world.away &= ~drives;
}

void world_kill(struct life *life, uint64_t drives, bool answers)
{
	for_each_bit(index, drives) {
		struct memory_drive *drive = life_drive(life, index);

		drive->absent = !answers;
		drive->bad = (struct range){ 0, drive->size_bytes };
		drive->bad_status = IO_MEDIA;
		life_tell(life, "%s dies%s", drive->location, answers ? ", but answers" : "");
	}
	life->world.away &= ~drives;
	life->world.dead |= drives;
	life->world.blamed |= drives;
}

void world_slow_down(struct life *life, uint64_t drives, uint64_t delay_us)
{
	for_each_bit(index, drives) {
		life_drive(life, index)->delay_us = delay_us;
		life_tell(life, "%s takes %" PRIu64 " ms for each request",
			  life_drive(life, index)->location, delay_us / US_PER_MS);
	}
	life->world.slow |= drives;
	life->world.hung |= delay_us > GIVE_UP_US ? drives : 0;
	life->world.blamed |= drives;
}

void world_speed_up(struct life *life)
{
	for_each_bit(index, life->world.slow) {
		life_drive(life, index)->delay_us = life_drive(life, index)->write_delay_us = 0;
		life_tell(life, "%s is quick again", life_drive(life, index)->location);
	}
	life->world.slow = life->world.hung = 0;
}

void world_let_sleep(struct life *life, uint64_t drives)
{
	for_each_bit(index, drives) {
		/* Its timer starts now: no disk falls asleep in the middle of its work. */
		life_drive(life, index)->idle_since_us = life->lab->clock.now_us;
		life_drive(life, index)->spin_up_us = SPIN_UP_US;
		life_drive(life, index)->sleeps_after_us = SLEEPS_AFTER_US;
		life_tell(life, "%s sleeps when it is idle", life_drive(life, index)->location);
	}
}

void world_tidy(struct life *life)
{
	const struct report *report = &life->report;
	struct world *world = &life->world;
	const uint64_t outsiders = LOW_BITS(life->lab->memory->count) & ~report_members(report);
	uint64_t well = report->in_state[DRIVE_UP] & world_working_drives(life);

	for_each_bit(index, report->opens ? outsiders : 0) {
		memory_scrap(life_drive(life, index));
		world->away &= ~BIT(index);
		world->dead |= BIT(index);
	}
	world_forget_rot(life, false);
	for (size_t i = 0; i < world->rot_count; i++)
		well &= ~BIT(world->rots[i].drive);
	for_each_bit(index, well & ~report->with_errors & ~report->failing)
		if (life_drive(life, index)->flaw_count == 0)
			world->blamed &= ~BIT(index);
}
