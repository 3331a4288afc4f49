/*
 * A pool's drives: what is recorded of each, what state it is in now, and how to reach it.
 * Tasks share the array, so a drive's record is read and changed under the array's lock.
 */
#pragma once

#include "base/env.h"
#include "drive/survey.h"
#include "raid/event.h"
#include "raid/state.h"
#include "raid/wear.h"

#define DOMAIN_SIZE 64
#define RECORDED_LOCATION_SIZE 160
#define STALLS_REMEMBERED 8
#define SLOW_PLACES 4

/* The values are the disk format. */
enum drive_flag {
	/* The admin took it down, so it stays down although it answers. */
	DRIVE_SUSPENDED = 1 << 0,
	/* Its failure domain is suspended, which overrides its state. */
	DRIVE_DOMAIN_SUSPENDED = 1 << 1,
	/* It answered but failed. Only a writer can tell that it works again. */
	DRIVE_FAULTED = 1 << 2,
	/* It is being removed or replaced: it takes no new data, and reads as usual. */
	DRIVE_LEAVING = 1 << 3,
	/* It stopped counting towards a majority in this commit, or started to. */
	DRIVE_VOTE_CHANGED = 1 << 4,
	/* A rule has condemned it. It is soft-failed only while the pool can do without it. */
	DRIVE_FAILING = 1 << 5,
	/* It stalled at its first request after a rest, which is not yet held against it. */
	DRIVE_MAYBE_ASLEEP = 1 << 6,
};

/* A drive's entry in the superblock. */
struct drive_record {
	struct uuid uuid;
	enum drive_state state;
	uint8_t flags;
	uint64_t size_bytes;
	uint32_t extent_count;
	/* Where its extents start in the tables that have an entry for every drive extent. */
	uint64_t first_extent;
	/* Invariant 6: it may lack what was written in these commits. 0 and 0 for none. */
	uint64_t missed_since;
	uint64_t missed_until;
	/* The latest superblock known to be durable on it, and the nonce of its claim. */
	uint64_t synced_commit;
	uint64_t synced_claim;
	struct wear wear;
	uint8_t failed_evaluations;
	/* Seconds since 1970, newest first. */
	uint32_t stall_times[STALLS_REMEMBERED];
	/* Offsets at which it stalled, newest first; 0 is none. */
	uint64_t slow_places[SLOW_PLACES];
	/* The drive that takes over what a leaving one holds, or NO_DRIVE. */
	uint16_t successor;
	char domain[DOMAIN_SIZE];
	/* Where it was last seen. To show and to compare; never opened (invariant 9). */
	uint64_t location_hash;
	char location[RECORDED_LOCATION_SIZE];
};

struct drive_extent {
	uint16_t drive;
	uint32_t extent;
};

struct drive {
	struct drive_record record;
	/* NULL if it was not found. It stays for the life of the array, whatever the state. */
	struct queue *queue;
	/* Where it was found, or NULL. */
	char *location;
	struct backend_info info;
	/* Its label has been read. Until then it is only read from, which checksums guard. */
	bool identified;
	/* It was there at the last commit, and was not found this time. */
	bool just_left;
	/* It is missing, and in its place is a drive that holds something else, or is in use. */
	bool is_occupied;
	/* It is missing, and some other drive, not a blank one, is in its place. */
	bool is_displaced;
	/* It is shorter than its label says. */
	bool truncated;
	bool label_is_sound[LABELS];
	unsigned spare_slot;
	unsigned spare_promise_slot;
	/* How often it has missed something since the pool was opened. */
	_Atomic uint64_t misses;
	/* Writes that it had accepted during this commit may be lost. */
	_Atomic uint64_t unflushed_commit;
	/*
	 * Its superblock is one short of the commit that the open found. A power cut does that and
	 * no harm; a drive that ignored a flush also lacks the commit's data, so the upkeep
	 * verifies it.
	 */
	atomic_bool is_unconfirmed;
	/* The earliest birth that was repaired in place since its last flush, or 0. */
	uint64_t repaired_since;
	/* It passed evaluation or was resumed, so it should be given what it missed. */
	bool recovered;
	/* It is used and waited for like a drive that is up, however slow or worn. */
	atomic_bool is_insisted_on;
	/* It reports that it is failing, so new data goes to it only if the others lack room. */
	atomic_bool is_ailing;
	/* It stalled, perhaps asleep, since the pool was opened. */
	bool just_dozed;
	/* Why it has just been found failing, until that has been acted on. */
	char failing_cause[96];

	/* What the record implies, to be read without the lock. */
	atomic_bool is_leaving;
	atomic_bool has_missed;
	_Atomic enum access_level read_level;
	_Atomic enum access_level write_level;
	/* For reads and for writes: errors up to then need no second look. */
	uint64_t confined_until_us[2];
};

/* The `stall.*` settings. */
struct drive_rules {
	struct stall_rules tests;
	uint64_t evaluations_max;
	uint64_t stalls_per_day;
	uint64_t give_up_ms;
	uint64_t spin_up_ms;
	uint64_t hedge;
	uint64_t hedge_ms;
	uint64_t probes;
	uint64_t probe_pause_ms;
	uint64_t evaluate_every_ms;
	/* As in drive/hours.h. During them, a drive has `night_factor` times as long. */
	uint64_t night_hours;
	uint64_t night_factor;
};

struct array {
	struct env *env;
	struct uuid pool;
	struct geometry geometry;
	struct features features;
	/* The commit that is being prepared. */
	_Atomic uint64_t commit;

	/*
	 * For a drive that the open did not wait for: whether its own superblock belongs to this
	 * history. If so, what it lacks has been marked. Any thread may call it.
	 */
	bool (*admit)(void *context, uint16_t index, const struct slot *own);
	void *admit_context;

	pthread_mutex_t lock;
	/* As they are set, and as they applied in minute `rules_minute` of the wall clock. */
	struct drive_rules set_rules;
	struct drive_rules rules;
	uint64_t rules_minute;
	/* Events that the history has yet to take. */
	struct event *events;
	size_t event_count;

	_Atomic uint64_t next_watch_us;
	/* How often this process was found to have stood still, as when it is suspended. */
	_Atomic uint64_t freezes;
	/* How long a read usually takes, from being asked for. */
	_Atomic uint64_t typical_read_us;
	/* Chunks read, and those of them that were read only to race a late one. */
	_Atomic uint64_t chunks_read;
	_Atomic uint64_t chunks_hedged;
	/* It has claimed the pool, so it may write. */
	atomic_bool writable;

	/* Whether the pool can do without its failing drives must be looked at again. */
	atomic_bool needs_review;
	_Atomic unsigned count;
	struct drive drives[DRIVE_NAMES_MAX];
};

#define for_each_drive(index, array) for (uint16_t index = 0; (index) < (array)->count; (index)++)

/* Returns NULL without memory. */
struct array *array_create(struct env *env);
void array_destroy(struct array *array);
void array_set_rules(struct array *array, const struct drive_rules *rules);
/* Those in force now. If night has begun or ended, it also tells the queues. */
struct drive_rules array_rules(struct array *array);
/* The same for any time, and with no array. */
struct drive_rules drive_rules_at(const struct drive_rules *rules, uint64_t wall_ms);

/* All of its drives answer on the caller's thread. */
bool array_is_memory(struct array *array);
bool array_has_remote_drive(struct array *array);

/* A copy, consistent in itself. */
struct drive_record array_record(struct array *array, uint16_t index);
/* Between these two the caller may change the record, but not its state. */
struct drive_record *array_edit(struct array *array, uint16_t index);
void array_edit_done(struct array *array, uint16_t index);

/* With a suspended domain taken into account. */
enum drive_state drive_record_state(const struct drive_record *record);
enum drive_state array_state(struct array *array, uint16_t index);

/* Applies a trigger, and notes the change and its cause. Returns whether the state changed. */
bool array_trigger(struct array *array, uint16_t index, enum drive_trigger trigger,
		   const char *cause);
void array_set_flag(struct array *array, uint16_t index, enum drive_flag flag, bool on);
bool array_has_flag(struct array *array, uint16_t index, enum drive_flag flag);

/* Takes in what a drive's labels say. Its queue must be in place. */
void array_identify(struct array *array, uint16_t index, const struct survey *survey);
/* Invariant 6: it is an old copy, which may lack all that was written from this commit on. */
void array_mark_old(struct array *array, uint16_t index, uint64_t since);
struct identity array_identity(struct array *array, uint16_t index);

/* Invariant 6: it lacks something of the commits from `since` to the one being prepared. */
void array_mark_missed(struct array *array, uint16_t index, uint64_t since);
/* The same, for all that it was given in this commit, repairs included, and has not flushed. */
void array_mark_unflushed(struct array *array, uint16_t index);
/* Something of this birth has been rewritten in place, and is safe only after a flush. */
void array_note_repair(struct array *array, uint16_t index, uint64_t birth);
/* Before a flush: takes over the earliest such birth, or 0, to be noted again if it fails. */
uint64_t array_take_repairs(struct array *array, uint16_t index);
/* The commit being prepared has been given up, so there is nothing in it to miss. */
void array_forget_commit(struct array *array);
void array_clear_missed(struct array *array, uint16_t index);
/* Whether it may lack something of the commits from `first` to `last`. */
bool array_missed_any(struct array *array, uint16_t index, uint64_t first, uint64_t last);
void array_add_wear(struct array *array, uint16_t index, struct wear wear);

int array_fail_host_full(struct array *array, uint16_t index);

void array_note(struct array *array, enum event_kind kind, uint16_t drive, uint32_t extent,
		const char *format, ...) PRINTF_LIKE(5, 6);
/* The latest event of the drive gets this standing. */
void array_rate_event(struct array *array, uint16_t drive, enum event_standing standing);
/* Hands over the events so far, to be freed by the caller. */
struct event *array_take_events(struct array *array, size_t *count);

static inline enum access_level array_read_level(const struct array *array, uint16_t index)
{
	return array->drives[index].read_level;
}

static inline enum access_level array_write_level(const struct array *array, uint16_t index)
{
	return array->drives[index].write_level;
}

/* It has become shorter, and unlike an image file it cannot be made as long as it was. */
static inline bool drive_has_shrunk(const struct drive *drive)
{
	return drive->truncated && !drive->info.is_extensible;
}

/* The size that it would be given now. */
static inline uint64_t drive_found_bytes(const struct drive *drive)
{
	return round_down(MIN(drive->info.size_bytes, DRIVE_BYTES_MAX), BLOCK_BYTES);
}

static inline uint64_t extent_offset(const struct geometry *geometry, uint32_t extent)
{
	return LABEL_BYTES + extent * geometry->extent_bytes;
}

static inline uint64_t extents_in(const struct geometry *geometry, uint64_t drive_bytes)
{
	return drive_bytes < LABELS * LABEL_BYTES
		       ? 0
		       : (drive_bytes - LABELS * LABEL_BYTES) / geometry->extent_bytes;
}
