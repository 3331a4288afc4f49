#include "repair/membership.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "mapping/space.h"
#include "repair/evacuate.h"
#include "repair/slack.h"
#include "store/new_drives.h"
#include "store/seek.h"

static int join(struct store *store, struct new_drives *new_drives)
{
	const uint16_t first = (uint16_t)store->array->count;
	int err = store_check_writable(store);

	if (!err)
		err = new_drives_join(store, new_drives);
	for (uint16_t index = first; index < store->array->count; index++) {
		const char *location = store->array->drives[index].location;

		if (!err)
			err = mapping_add_drive(store->mapping, index);
		/* Before the commit, so that the pool never has a drive that it cannot find. */
		if (!err && store->directory)
			err = directory_add_drive(store->env, store->directory, location);
		array_note(store->array, EVENT_DRIVE, index, NO_EXTENT, "d%u" DRIVE_ADDED "%s",
			   index, location);
	}
	/* An abort keeps the drive table, so it must not be published half changed. */
	if (err && store->array->count > first)
		store->txn.writable = false;
	return err;
}

static int check_drives(struct store *store, const struct locations *drives,
			struct new_drives *new_drives)
{
	const int err =
		new_drives_check(store->env, drives, store, &store->options.hooks, new_drives);

	return err ? err : new_drives_check_fit(store, new_drives);
}

int drive_take_back(struct pool *pool, const char *location, bool dry_run, uint16_t *drive)
{
	struct store *store = pool->store;
	bool missing[DRIVE_NAMES_MAX] = { 0 };
	bool sought[DRIVE_NAMES_MAX];
	struct locations one = { 0 };

	*drive = NO_DRIVE;
	for_each_drive(index, store->array)
		missing[index] = drive_state_is_down(array_state(store->array, index)) &&
				 !store->array->drives[index].queue;
	if (!memchr(missing, true, sizeof(missing)))
		return 0;
	memcpy(sought, missing, sizeof(sought));
	int err = locations_take(store->env, &one, location_lasting(location));

	if (!err)
		err = seek_drives(store, sought, &one);
	for_each_drive(index, store->array)
		if (missing[index] && !sought[index])
			*drive = index;
	if (!err && *drive != NO_DRIVE && !dry_run && store->directory)
		err = directory_add_drive(store->env, store->directory, one.items[0]);
	locations_free(&one);
	return err || *drive == NO_DRIVE || dry_run ? err : store_commit_essential(store);
}

int drives_add(struct pool *pool, const struct locations *drives, bool dry_run, uint16_t *first)
{
	struct new_drives new_drives;
	int err = check_drives(pool->store, drives, &new_drives);

	*first = (uint16_t)pool->store->array->count;
	if (!err && !dry_run)
		err = join(pool->store, &new_drives);
	new_drives_free(&new_drives);
	return err || dry_run ? err : store_commit_essential(pool->store);
}

/* `extra` is the room on a drive that is about to join, which every member may use. */
static int check_fit(struct pool *pool, const struct evacuation *evacuation, uint16_t drive,
		     uint64_t extra)
{
	struct store *store = pool->store;
	const unsigned width = store_width(store);
	const struct moves none = { 0 };
	struct moves moves = { 0 };
	unsigned staying = extra > 0;
	uint64_t homeless = 0;

	if (array_state(store->array, drive) == DRIVE_GONE)
		return fail_hint(
			store->env, ERR_REFUSED,
			"Its data is on the other drives. `mraid drive add` takes in a new drive.",
			"d%u is gone already", drive);
	for_each_drive(index, store->array)
		staying += index != drive && array_state(store->array, index) != DRIVE_GONE;
	if (staying < width)
		return fail_hint(store->env, ERR_REFUSED,
				 "Add a drive first, or use `mraid drive replace`.",
				 "cannot remove d%u: the layout %u+%u needs %u drives, so its data "
				 "cannot fit on the others",
				 drive, store_layout(store).k, store_layout(store).m, width);
	const int err = evacuation_foresee(pool, evacuation, &none, &moves);
	for (size_t i = 0; i < moves.count; i++)
		homeless += moves.items[i].to.drive == NO_DRIVE &&
			    moves.items[i].outcome == MOVE_PLANNED;
	free(moves.items);
	if (err || homeless <= extra)
		return err;
	return fail_hint(store->env, ERR_POOL_FULL, "Delete a volume, or add a drive first.",
			 "the data of d%u cannot fit: there is no room for %" PRIu64
			 " of its %" PRIu32 " extents",
			 drive, homeless - extra, store->mapping->drives[drive].used);
}

static int check_emptied(struct pool *pool, uint16_t drive, const struct move_report *report)
{
	struct store *store = pool->store;
	bool enough;

	if (array_state(store->array, drive) != DRIVE_GONE &&
	    store->mapping->drives[drive].used == 0)
		return fail_hint(
			store->env, ERR_REFUSED,
			"Leave it connected. Bring back or replace the missing drives, and repeat.",
			"d%u is empty, but stays a member: the pool has no majority without it",
			drive);
	if (array_state(store->array, drive) != DRIVE_GONE)
		return fail_hint(
			store->env,
			moves_count(&report->moves, MOVE_DATA_LOST) ? ERR_LOST : ERR_POOL_FULL,
			"See `mraid status`. The same command goes on where this one stopped.",
			"d%u still holds %" PRIu32 " extent%s that could not be moved", drive,
			store->mapping->drives[drive].used,
			plural(store->mapping->drives[drive].used));
	const int err = pool_has_spare(pool, &enough);

	if (!err && !enough && store->txn.head.settings.spares > 0)
		env_warn(store->env,
			 "the pool no longer has the spare space to rebuild a lost drive");
	return err;
}

static int drain(struct pool *pool, const struct evacuation *evacuation, uint16_t drive,
		 uint16_t successor, const struct move_options *options, struct move_report *report)
{
	struct store *store = pool->store;
	int err = options->dry_run ? 0 : store_check_writable(store);

	if (!err && !options->dry_run) {
		struct drive_record *record = array_edit(store->array, drive);

		record->flags |= DRIVE_LEAVING;
		record->successor = successor;
		array_edit_done(store->array, drive);
		array_note(store->array, EVENT_DRIVE, drive, NO_EXTENT, "d%u is being %s", drive,
			   successor == NO_DRIVE ? "removed" : "replaced");
		err = store_commit_essential(store);
	}
	if (!err)
		err = evacuation_run(pool, evacuation, options, report);
	return err || options->dry_run ? err : check_emptied(pool, drive, report);
}

int drive_remove(struct pool *pool, uint16_t drive, const struct move_options *options,
		 struct move_report *report)
{
	struct evacuation evacuation = { .choose = choose_on_drives, .is_patient = true };

	evacuation.drives[drive] = true;
	const int err = check_fit(pool, &evacuation, drive, 0);

	return err ? err : drain(pool, &evacuation, drive, NO_DRIVE, options, report);
}

/* Higher is worse. */
static uint64_t badness(struct store *store, uint16_t drive)
{
	const struct drive_record record = array_record(store->array, drive);
	const enum drive_state state = drive_record_state(&record);
	const uint64_t errors = record.wear.soft_errors + record.wear.hard_errors +
				store->mapping->drives[drive].retired;

	if (state == DRIVE_GONE || (record.flags & DRIVE_LEAVING))
		return 0;
	if (drive_state_read_level(state) == LEVEL_NEVER)
		return UINT64_MAX;
	return (uint64_t)drive_state_read_level(state) << 32 | MIN(errors, UINT32_MAX);
}

static void warn_of_worse_drive(struct store *store, uint16_t drive)
{
	uint16_t worst = drive;

	for_each_drive(index, store->array)
		if (badness(store, index) > badness(store, worst))
			worst = index;
	if (worst == drive)
		return;
	const struct drive_record record = array_record(store->array, worst);
	const uint64_t errors = record.wear.soft_errors + record.wear.hard_errors;
	const uint32_t retired = store->mapping->drives[worst].retired;

	env_warn(store->env,
		 "d%u is in worse shape than d%u: it is %s, with %" PRIu64 " error%s and %" PRIu32
		 " retired extent%s",
		 worst, drive, drive_state_name(drive_record_state(&record)), errors,
		 plural(errors), retired, plural(retired));
}

static int take_successor(struct pool *pool, const struct evacuation *evacuation, uint16_t drive,
			  const char *location, bool dry_run)
{
	struct store *store = pool->store;
	struct locations one = { 0 };
	struct new_drives new_drives = { 0 };
	int err = locations_add(store->env, &one, location);

	if (!err)
		err = check_drives(store, &one, &new_drives);
	if (!err)
		err = check_fit(pool, evacuation, drive,
				extents_in(&store->geometry, new_drive_bytes(&new_drives, 0)));
	if (!err)
		warn_of_worse_drive(store, drive);
	if (!err && !dry_run)
		err = join(store, &new_drives);
	/* The same bay, so the same host or enclosure, unless the new drive tells of another. */
	if (!err && !dry_run && !store->array->drives[store->array->count - 1].record.domain[0]) {
		const uint16_t last = (uint16_t)(store->array->count - 1);
		const struct drive_record old = array_record(store->array, drive);

		if (!strstr(old.location, "://")) {
			copy_text(array_edit(store->array, last)->domain, DOMAIN_SIZE, old.domain);
			array_edit_done(store->array, last);
		}
	}
	new_drives_free(&new_drives);
	locations_free(&one);
	return err;
}

int drive_replace(struct pool *pool, uint16_t drive, const char *location,
		  const struct move_options *options, struct move_report *report,
		  uint16_t *successor)
{
	struct store *store = pool->store;
	struct evacuation evacuation = { .choose = choose_on_drives, .is_patient = true };
	uint16_t named;
	int err = 0;

	evacuation.drives[drive] = true;
	*successor = array_record(store->array, drive).successor;
	if (store_find_drive(store, location, &named) != 0 || named != *successor) {
		*successor = (uint16_t)store->array->count;
		err = take_successor(pool, &evacuation, drive, location, options->dry_run);
	}
	if (!err)
		err = drain(pool, &evacuation, drive, *successor, options, report);
	/* A rehearsal has no new drive to plan with. */
	for (size_t i = 0; options->dry_run && i < report->moves.count; i++) {
		struct move *move = &report->moves.items[i];

		if (move->outcome != MOVE_DATA_LOST) {
			move->to.drive = *successor;
			move->outcome = MOVE_PLANNED;
		}
	}
	return err;
}
