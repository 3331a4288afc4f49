#include "folder/stamp.h"

#include "files/filesystem_state.h"

/* The longest tick of the kernel, and that of exFAT. */
#define TICK_US (10 * (int64_t)US_PER_MS)
/* That of FAT, which is too long to wait for. */
#define LONG_TICK_US (2 * (int64_t)US_PER_S)
#define NS_PER_MICROSECOND 1000

uint32_t stamp_origin(const struct stat *status)
{
	const uint32_t first = ORIGIN_HIDDEN + 1;

	return first + (uint32_t)(status->st_ino % (UINT32_MAX - first));
}

static bool times_are_equal(struct timespec a, struct timespec b)
{
	return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

bool stamp_may_be_moved(const struct file_info *stored, const struct stat *status)
{
	return stored->origin == stamp_origin(status) &&
	       (stored->mode & S_IFMT) == (status->st_mode & S_IFMT) &&
	       (!S_ISREG(stored->mode) || stored->size_bytes == (uint64_t)status->st_size) &&
	       times_are_equal(stored->modified, ext_clamp_time(status->st_mtim));
}

bool stamp_matches(const struct file_info *stored, const struct stat *status)
{
	return stamp_may_be_moved(stored, status) && stored->mode == status->st_mode &&
	       stored->uid == status->st_uid && stored->gid == status->st_gid &&
	       times_are_equal(stored->changed, ext_clamp_time(status->st_ctim));
}

bool stamps_are_equal(const struct stat *before, const struct stat *after)
{
	return before->st_size == after->st_size &&
	       times_are_equal(before->st_mtim, after->st_mtim) &&
	       times_are_equal(before->st_ctim, after->st_ctim);
}

static int64_t to_us(struct timespec time)
{
	return ext_clamp_time(time).tv_sec * (int64_t)US_PER_S + time.tv_nsec / NS_PER_MICROSECOND;
}

/* By the clock that the kernel gives files, which is not the env's. Returns whether it has. */
static bool let_tick_end(struct env *env, struct timespec changed)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME_COARSE, &now);
	const int64_t age_us = to_us(now) - to_us(changed);

	if (changed.tv_nsec == 0)
		return age_us > LONG_TICK_US || age_us < -LONG_TICK_US;
	if (age_us > TICK_US || age_us < -TICK_US)
		return true;
	struct timespec rest = { .tv_nsec = (2 * TICK_US - age_us) * NS_PER_MICROSECOND };
	const bool is_loose = turns_loosen(env->turns);
	const bool has_slept = nanosleep(&rest, NULL) == 0;

	turns_tighten(env->turns, is_loose);
	return has_slept;
}

struct file_info stamp_take(struct env *env, const struct stat *status)
{
	return (struct file_info){
		.mode = status->st_mode,
		.uid = status->st_uid,
		.gid = status->st_gid,
		.origin = let_tick_end(env, status->st_ctim) ? stamp_origin(status) : ORIGIN_UNSURE,
		.size_bytes = S_ISREG(status->st_mode) ? (uint64_t)status->st_size : 0,
		.device = status->st_rdev,
		.accessed = status->st_atim,
		.modified = status->st_mtim,
		.changed = status->st_ctim,
	};
}
