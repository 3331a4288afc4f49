#include "support/life_episodes.h"

#include "support/life_admin.h"
#include "support/life_days.h"
#include "support/life_fibers.h"
#include "support/life_judge.h"
#include "support/life_owner.h"
#include "support/life_server.h"
#include "support/life_world.h"

/* Rot that the nightly job has not found by then has been called overdue. */
#define SCRUB_ROUND_NIGHTS 45
#define HANG_US (10 * MINUTE_US)
#define YEAR_MS ((int64_t)(YEAR_US / US_PER_MS))

static void pass_a_few_days(struct life *life)
{
	days_pass(life, 1 + life_below(life, 3));
}

/* With a server, that is the first to meet the mishap. */
static void strike(struct life *life)
{
	judge_mishap(life);
	server_settle(life);
}

static void pass_a_day(struct life *life)
{
	days_pass(life, 1);
}

static void let_scrub_find_rot(struct life *life, void (*spend_day)(struct life *life))
{
	for (unsigned night = 0; night < SCRUB_ROUND_NIGHTS && life->world.rot_count > 0 &&
				 life->report.has_majority && !life_has_failed(life);
	     night++)
		spend_day(life);
}

static enum rot_kind any_rot(struct life *life)
{
	return (enum rot_kind)life_below(life, ROT_KINDS);
}

static const struct place *any_place(struct life *life, enum extent_kind kind)
{
	static struct places places;

	world_find_places(life, kind, &places);
	return places.count > 0 ? &places.items[life_below(life, places.count)] : NULL;
}

static uint64_t drives_of(const struct place *place)
{
	uint64_t drives = 0;

	for (unsigned i = 0; place && i < place->width; i++)
		drives |= BIT(place->drives[i]);
	return drives;
}

static bool rot_once(struct life *life, enum extent_kind kind)
{
	const struct place *place = any_place(life, kind);
	const uint64_t drive = life_pick(life, drives_of(place) & world_working_drives(life));

	if (!drive || !world_can_afford(life, drive))
		return false;
	world_rot_place(life, place, drive, any_rot(life));
	strike(life);
	pass_a_few_days(life);
	return true;
}

static bool data_rots(struct life *life)
{
	return rot_once(life, EXTENT_DATA);
}

static bool metadata_rots(struct life *life)
{
	return rot_once(life, EXTENT_METADATA);
}

static bool label_rots(struct life *life)
{
	static const uint64_t parts[] = { 0, LABEL_PROMISE_OFFSET(0), LABEL_SLOT_OFFSET(0),
					  LABEL_SLOT_OFFSET(1) };
	const unsigned drive = next_bit(world_pick_victim(life), 0);

	if (drive == MEMORY_DRIVES_MAX || life_drive(life, drive)->flaw_count > 0)
		return false;
	const uint64_t label =
		label_offset(life_drive(life, drive)->size_bytes, life_one_in(life, 2));

	world_rot(life, drive, label + parts[life_below(life, ARRAY_SIZE(parts))], any_rot(life));
	strike(life);
	pass_a_few_days(life);
	return true;
}

static unsigned rot_all_over(struct life *life, enum extent_kind kind, uint64_t drive,
			     enum rot_kind rot)
{
	static struct places places;
	unsigned count = 0;

	world_find_places(life, kind, &places);
	for (size_t i = 0; i < places.count && life->world.rot_count < ROTS_MAX / 2; i++)
		count += world_rot_place(life, &places.items[i], drive, rot);
	return count;
}

static void drop_filler(struct life *life)
{
	if (owner_filler(life)->size_bytes > 0)
		owner_delete(life, owner_filler(life));
}

/* A bad sector in each data extent of one drive, of which there are enough to wear it out. */
static bool data_rots_in_a_burst(struct life *life)
{
	const uint64_t extent_count = life->drive_bytes / MIB / 8 + 2;

	owner_import(life, owner_filler(life), extent_count * life->report.k * MIB);
	const unsigned count =
		rot_all_over(life, EXTENT_DATA, world_pick_victim(life), any_rot(life));

	strike(life);
	let_scrub_find_rot(life, pass_a_day);
	if (life_one_in(life, 2))
		admin_attend(life);
	drop_filler(life);
	return count > 1;
}

/* The owner soft-fails a drive, which a small pool cannot drain. It still counts, and it rots. */
static bool distrusted_drive_rots(struct life *life)
{
	const uint64_t drive = world_pick_victim(life);

	if (!drive || !owner_distrust(life, drive))
		return false;
	const unsigned count = rot_all_over(life, EXTENT_DATA, drive, any_rot(life));

	strike(life);
	/* A write would miss that drive, and then status would claim no margin to test. */
	let_scrub_find_rot(life, days_rest);
	pass_a_few_days(life);
	return count > 0;
}

static bool metadata_rots_in_a_burst(struct life *life)
{
	const unsigned count =
		rot_all_over(life, EXTENT_METADATA, world_pick_victim(life), any_rot(life));

	strike(life);
	pass_a_few_days(life);
	return count > 1;
}

static bool drive_sleeps(struct life *life)
{
	const uint64_t drive = life_pick(life, world_working_drives(life) & ~life->world.blamed);

	if (!drive)
		return false;
	const struct memory_drive *sleeper = life_drive(life, next_bit(drive, 0));
	const uint64_t wakings = sleeper->wakings;

	world_let_sleep(life, drive);
	for (unsigned hour = 0; hour < 7; hour++)
		days_work(life);
	pass_a_few_days(life);
	return sleeper->wakings > wakings;
}

/* Returns whether the pool noticed. */
static bool slow_down(struct life *life, uint64_t delay_us, uint64_t days)
{
	const uint64_t drive = world_pick_victim(life);

	world_slow_down(life, drive, delay_us);
	strike(life);
	days_work(life);
	const bool noticed = drive & ~life->report.in_state[DRIVE_UP];

	days_pass(life, days);
	return noticed;
}

static bool speed_up(struct life *life, bool struck)
{
	world_speed_up(life);
	fibers_leap(HANG_US);
	strike(life);
	return struck;
}

static bool drive_stalls(struct life *life)
{
	const uint64_t delay_us = (1 + life_below(life, 3)) * US_PER_S;

	return speed_up(life, slow_down(life, delay_us, life_below(life, 3)));
}

static bool drive_hangs(struct life *life)
{
	return speed_up(life, slow_down(life, HANG_US, life_below(life, 2)));
}

static bool drive_stays_slow(struct life *life)
{
	const bool noticed = slow_down(life, 2 * US_PER_S, life_below(life, 12));

	admin_attend(life);
	return speed_up(life, noticed);
}

static bool drive_dies(struct life *life)
{
	const uint64_t drive = world_pick_victim(life);

	world_kill(life, drive, life_one_in(life, 3));
	strike(life);
	days_pass(life, life_below(life, 3));
	return drive;
}

static bool new_drive_is_shingled(struct life *life)
{
	life->world.next_drive_is_shingled = true;
	drive_dies(life);
	admin_attend(life);
	const bool was_used = !life->world.next_drive_is_shingled;

	life->world.next_drive_is_shingled = false;
	return speed_up(life, was_used);
}

static bool drive_leaves(struct life *life)
{
	const uint64_t drive = world_pick_victim(life);

	world_unplug(life, drive);
	strike(life);
	days_work(life);
	days_pass(life, life_below(life, 3));
	if (life_one_in(life, 2))
		admin_attend(life);
	world_reconnect(life, drive);
	strike(life);
	return drive;
}

/* As when the hosts of NBD drives restart. Each waits until `status` has a margin for it. */
static bool drives_leave_in_turn(struct life *life)
{
	uint64_t restarted = 0;

	while (count_bits(restarted) < life->report.m + 2 && server_start(life)) {
		const uint64_t drive = life_pick(life, world_working_drives(life) & ~restarted);

		if (!drive || !world_can_afford(life, drive))
			break;
		restarted |= drive;
		world_unplug(life, drive);
		strike(life);
		owner_use_server(life);
		world_reconnect(life, drive);
		strike(life);
	}
	owner_use_server(life);
	return count_bits(restarted) > 1;
}

static uint64_t room_bytes(const struct life *life)
{
	const struct report *report = &life->report;

	return report->capacity_bytes - MIN(report->capacity_bytes, report->used_bytes);
}

static void free_space(struct life *life)
{
	struct expected_volume *filler = owner_filler(life);
	const uint64_t used_bytes = life->report.used_bytes;

	if (filler->size_bytes == 0 || !judge_expects_delete(life))
		return;
	if (life_one_in(life, 2) && life->devices) {
		owner_serve_change(life, filler,
				   (struct range){ BLOCK_BYTES, filler->size_bytes - BLOCK_BYTES },
				   true, true);
		server_settle(life);
	} else {
		owner_delete(life, filler);
	}
	if (life->report.used_bytes >= used_bytes)
		life_fail(life, "invariant 13: no space was freed");
}

static bool pool_fills(struct life *life)
{
	struct expected_volume *filler = owner_filler(life);

	admin_attend(life);
	if (room_bytes(life) == 0 || !owner_import(life, filler, room_bytes(life)))
		return false;
	owner_serve_change(life, filler, (struct range){ 0, BLOCK_BYTES }, false,
			   report_is_whole(&life->report));
	if (life_one_in(life, 2))
		days_pass(life, 1);
	free_space(life);
	drop_filler(life);
	return true;
}

static bool fill_host(struct life *life, bool copies_on_write)
{
	struct memory_host *host = &life->lab->memory->host;

	admin_attend(life);
	owner_import(life, owner_filler(life), life->report.k * MIB);
	if (life->is_served)
		server_start(life);
	life_tell(life, "the host%s is nearly full",
		  copies_on_write ? ", which copies on write," : "");
	*host = (struct memory_host){ true, life_below(life, 512), copies_on_write };
	days_work(life);
	life_tell(life, "something else takes the rest");
	host->free_blocks = 0;
	days_work(life);
	days_pass(life, life_below(life, 2));
	const bool was_refused = host->refusals > 0;

	drop_filler(life);
	life_tell(life, "the host has room again");
	*host = (struct memory_host){ 0 };
	strike(life);
	return was_refused;
}

static bool host_fills(struct life *life)
{
	return fill_host(life, false);
}

static bool copying_host_fills(struct life *life)
{
	return fill_host(life, true);
}

static bool clock_is_wrong(struct life *life)
{
	const int years = life_one_in(life, 3) ? -20 : 10;

	admin_attend(life);
	life_tell(life, "the date is off by %+d years", years);
	life->lab->clock.wall_error_ms = years * YEAR_MS;
	pass_a_few_days(life);
	life_tell(life, "the date is right again");
	life->lab->clock.wall_error_ms = 0;
	data_rots(life);
	let_scrub_find_rot(life, pass_a_day);
	for (unsigned night = 0;
	     night < SCRUB_ROUND_NIGHTS && life->report.last_scrub_ms > life_date_ms(life); night++)
		days_pass(life, 1);
	judge_scrub_times(life);
	return true;
}

/* What follows must start from a pool that is known to be sound. */
static void go_beyond_margin(struct life *life, bool may_lose_data)
{
	admin_attend(life);
	let_scrub_find_rot(life, pass_a_day);
	admin_attend(life);
	life_tell(life, "more goes wrong than the pool can bear");
	life->world.is_beyond_margin = true;
	life->world.may_lose_data = may_lose_data;
}

static bool recover(struct life *life, bool struck)
{
	strike(life);
	days_pass(life, life_below(life, 2));
	admin_attend(life);
	for (unsigned night = 0; night < SCRUB_ROUND_NIGHTS && life->world.rot_count > 0; night++) {
		days_pass(life, 1);
		admin_attend(life);
	}
	if (life->world.may_lose_data)
		owner_accept_losses(life, judge_losses(life));
	life->world.is_beyond_margin = life->world.may_lose_data = false;
	judge_mishap(life);
	return struck;
}

static bool too_many_drives_leave(struct life *life)
{
	uint64_t drives = 0;

	go_beyond_margin(life, false);
	for (unsigned i = 0; i <= life->report.m; i++)
		drives |= life_pick(life, world_working_drives(life) & ~drives);
	world_unplug(life, drives);
	strike(life);
	days_work(life);
	return recover(life, drives);
}

static bool lose_place(struct life *life, enum extent_kind kind, bool drive_dies_too)
{
	go_beyond_margin(life, true);
	const struct place *place = any_place(life, kind);
	const uint64_t dead = drive_dies_too ? life_pick(life, drives_of(place)) : 0;
	const uint64_t rotting = drives_of(place) & ~dead;
	/* Sectors that stayed bad in a whole row would rightly fail some later write. */
	const enum rot_kind rot =
		(enum rot_kind)life_below(life, count_bits(rotting) > 1 ? ROT_STUBBORN : ROT_KINDS);

	world_kill(life, dead, false);
	if (place)
		world_rot_place(life, place, rotting, rot);
	return recover(life, place);
}

static bool all_of_a_row_rots(struct life *life)
{
	return lose_place(life, EXTENT_DATA, life_one_in(life, 2));
}

static bool all_of_a_page_rots(struct life *life)
{
	return lose_place(life, EXTENT_METADATA, false);
}

static bool last_copy_rots(struct life *life)
{
	return lose_place(life, EXTENT_METADATA, true);
}

/* To a layout with the same M. A drive may die while it is unfinished, or just after. */
static bool layout_changes(struct life *life)
{
	const unsigned k = life->report.k > 1 ? life->report.k - 1 : life->report.k + 1;
	const int status = life_command(life, "reshape %u+%u", k, life->report.m);

	judge_step(life, status);
	pass_a_few_days(life);
	if (life_one_in(life, 2))
		drive_dies(life);
	return status == STATUS_DONE;
}

static bool compression_changes(struct life *life)
{
	const char *how = life_one_in(life, 4) ? "off" : "zstd:1";

	judge_step(life, life_command(life, "set compress %s", how));
	for_each_expected(volume, &life->content)
		if (volume->size_bytes > 0)
			judge_step(life, life_command(life, "volume set %s compress %s",
						      volume->name, how));
	const int status = life_command(life, "compact --recompress");

	judge_step(life, status);
	pass_a_few_days(life);
	data_rots(life);
	return status == STATUS_DONE;
}

const struct episode episodes[] = {
	{ "data-rot", data_rots, 12, 2 },
	{ "metadata-rot", metadata_rots, 8, 2 },
	{ "label-rot", label_rots, 3, 3 },
	{ "data-burst", data_rots_in_a_burst, 3, 3 },
	{ "soft-failed-rot", distrusted_drive_rots, 2, 3, .extra_runs = 1 },
	{ "metadata-burst", metadata_rots_in_a_burst, 3, 5 },
	{ "sleep", drive_sleeps, 4, 4, .extra_runs = 1 },
	{ "stall", drive_stalls, 5, 5 },
	{ "hang", drive_hangs, 2, 6 },
	{ "slow", drive_stays_slow, 2, 5 },
	{ "death", drive_dies, 6, 2 },
	{ "shingled", new_drive_is_shingled, 2, 3 },
	{ "absence", drive_leaves, 6, 4 },
	{ "restarts", drives_leave_in_turn, 3, 8 },
	{ "full-pool", pool_fills, 1, 3 },
	{ "full-host", host_fills, 2, 4 },
	{ "full-copying-host", copying_host_fills, 1, 3 },
	{ "wrong-clock", clock_is_wrong, 2, 3 },
	{ "reshape", layout_changes, 2, 3 },
	{ "compression", compression_changes, 2, 3 },
	{ "outage", too_many_drives_leave, 2, 9 },
	{ "lost-row", all_of_a_row_rots, 2, 3 },
	{ "lost-page", all_of_a_page_rots, 2, 4 },
	{ "last-copy", last_copy_rots, 2, 2, .extra_runs = 5 },
};

const size_t episode_count = ARRAY_SIZE(episodes);

const struct episode *episode_pick(struct life *life)
{
	const struct episode *picked = NULL;
	unsigned total = 0;

	for (const struct episode *episode = episodes; episode < episodes + episode_count;
	     episode++) {
		total += episode->weight;
		if (life_below(life, total) < episode->weight)
			picked = episode;
	}
	return picked;
}

bool episode_play(struct life *life, const struct episode *episode, bool is_left_open)
{
	story_begin_chapter(&life->story, episode->name);
	world_tidy(life);
	if (life->is_served)
		server_start(life);
	const bool struck = episode->play(life);

	if (!is_left_open)
		admin_attend(life);
	days_pass(life, 1);
	return struck;
}
