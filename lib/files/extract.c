/* The walk through what is wanted. It is made twice: first to look, and then to write. */
#include "files/extract.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/guard.h"
#include "base/step.h"
#include "files/inode_map.h"
#include "files/placing.h"
#include "files/wanted.h"

/* For more, one sync of the whole filesystem is quicker. */
#define SYNCED_SINGLY_MAX 32U

struct extraction {
	struct placer placer;
	const struct extract_plan *plan;
	struct wanted wanted;
	/* -1 while there is none. */
	int target;
	bool only_looks;
	struct trail trail;
	/* Folders that were entered, and files of several names, each with its place in `firsts`.
	 */
	struct inode_map seen;
	char **firsts;
	uint32_t first_count;
	uint64_t conflicts;
	char first_conflict[512];
};

static int visit_folder(struct extraction *extraction, int fd, const struct file_info *info,
			enum want want);

static bool is_fatal(const struct placer *placer, int err)
{
	const int number = placer->host_error;

	if (number)
		return number == ENOSPC || number == EDQUOT || number == EROFS || number == EIO;
	return err != ERR_BAD_INPUT && err != ERR_LOST && err != ERR_EXISTS && err != ERR_CORRUPT;
}

/* Turns the failure of one file into an omission. */
static int tolerate(struct extraction *extraction, int err)
{
	struct placer *placer = &extraction->placer;

	if (!err || is_fatal(placer, err))
		return err;
	placer->host_error = 0;
	placer->report->has_met_loss |= err == ERR_LOST || err == ERR_CORRUPT;
	return omissions_add(placer->env, &placer->report->omissions, extraction->trail.path, "%s",
			     env_error(placer->env).message);
}

static void look_at_spot(struct extraction *extraction, struct spot spot)
{
	struct stat status;

	if (spot.folder >= 0 &&
	    fstatat(spot.folder, spot.name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
	    !S_ISDIR(status.st_mode) && extraction->conflicts++ == 0)
		copy_text(extraction->first_conflict, sizeof(extraction->first_conflict),
			  extraction->trail.path);
}

/* Opens the folders on the way one at a time, so as to follow no link. */
static bool link_to_first(struct extraction *extraction, struct spot spot, const char *first)
{
	SCOPED_FREE char *names = strdup(first);
	char *rest = names;
	int folder = names ? fcntl(extraction->target, F_DUPFD_CLOEXEC, 0) : -1;

	while (folder >= 0 && strchr(rest, '/')) {
		const int parent = folder;

		folder = openat(parent, strsep(&rest, "/"),
				O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
		close(parent);
	}
	if (folder < 0)
		return false;
	const int err = place_hard_link(&extraction->placer, spot, (struct spot){ folder, rest });

	close(folder);
	extraction->placer.host_error = 0;
	return !err;
}

static int remember_first(struct extraction *extraction, struct inode_key key)
{
	struct env *env = extraction->placer.env;

	if (!vector_make_room(&extraction->firsts, extraction->first_count, sizeof(char *)) ||
	    !(extraction->firsts[extraction->first_count] = strdup(extraction->trail.path)))
		return fail_memory(env);
	return inode_map_put(env, &extraction->seen, key, ++extraction->first_count);
}

struct gap_search {
	struct piece_visitor visitor;
	const struct ranges *gaps;
	uint64_t size_bytes;
	bool is_hit;
};

static int look_for_gap(struct piece_visitor *visitor, const struct file_piece *piece)
{
	struct gap_search *search = CONTAINER_OF(visitor, struct gap_search, visitor);
	uint64_t length = piece->kind == PIECE_UNWRITTEN ? 0 : piece->place.length_bytes;

	if (piece->kind == PIECE_DATA)
		length = MIN(length,
			     search->size_bytes - MIN(piece->file_offset, search->size_bytes));
	search->is_hit |=
		length > 0 && ranges_overlap(search->gaps, piece->place.offset_bytes, length);
	return 0;
}

static int note_gaps(struct extraction *extraction, const struct file_info *info)
{
	struct placer *placer = &extraction->placer;
	struct gap_search search = {
		{ look_for_gap }, extraction->plan->gaps, info->size_bytes, false
	};

	if (!search.gaps || search.gaps->count == 0 || !S_ISREG(info->mode))
		return 0;
	const int err =
		filesystem_map(placer->filesystem, info->inode, WHOLE_FILE, &search.visitor);

	if (err || !search.is_hit)
		return err;
	return omissions_add(placer->env, &placer->report->with_gaps, extraction->trail.path,
			     "part of it lies in a gap, and is zeros");
}

/* Where a hard link cannot be made, as on FAT, the file is written again. */
static int visit_file(struct extraction *extraction, struct spot spot, const struct file_info *info)
{
	struct extract_report *report = extraction->placer.report;
	const struct inode_key key = { .inode = info->inode };
	const uint32_t first = inode_map_get(&extraction->seen, key);
	int err = 0;

	if (extraction->only_looks)
		look_at_spot(extraction, spot);
	else if (!first || !link_to_first(extraction, spot, extraction->firsts[first - 1]))
		err = place_file(&extraction->placer, spot, info);
	if (!err && extraction->only_looks == extraction->plan->dry_run)
		err = note_gaps(extraction, info);
	if (err)
		return err;
	report->files++;
	report->size_bytes += S_ISREG(info->mode) && !first ? info->size_bytes : 0;
	return info->links > 1 && !first ? remember_first(extraction, key) : 0;
}

static int check_folder(struct extraction *extraction, const struct file_info *info)
{
	struct env *env = extraction->placer.env;
	const struct inode_key key = { .inode = info->inode };

	if (trail_is_full(&extraction->trail))
		return fail(env, ERR_BAD_INPUT, "it lies more than %u folders deep",
			    FOLDER_DEPTH_MAX);
	if (inode_map_get(&extraction->seen, key))
		return fail(env, ERR_BAD_INPUT,
			    "the filesystem is damaged: this folder has another name too");
	return inode_map_put(env, &extraction->seen, key, UINT32_MAX);
}

static int look_into(struct extraction *extraction, struct spot spot, const struct file_info *info,
		     enum want want)
{
	const int fd = spot.folder < 0 ? -1
				       : openat(spot.folder, spot.name,
						O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);

	look_at_spot(extraction, spot);
	const int err = visit_folder(extraction, fd, info, want);

	if (fd >= 0)
		close(fd);
	return err;
}

/* One that was there already stays as it is, unless it is to be overwritten. */
static int write_folder(struct extraction *extraction, struct spot spot,
			const struct file_info *info, enum want want)
{
	struct placer *placer = &extraction->placer;
	bool is_new;
	int fd;
	int err = place_folder(placer, spot, &fd, &is_new);

	if (err)
		return err;
	const bool is_ours = is_new || (placer->may_overwrite && want == WANT_ALL);

	/* It gets its mode at the end. If this fails, so will each file, with the reason. */
	if (is_ours && !is_new && faccessat(fd, ".", W_OK, AT_EACCESS) != 0)
		(void)fchmod(fd, (info->mode & ACCESSPERMS) | S_IRWXU);
	err = tolerate(extraction, visit_folder(extraction, fd, info, want));
	if (!err)
		err = finish_folder(placer, fd, is_ours ? info : NULL);
	close(fd);
	return err;
}

static int visit_entry(struct extraction *extraction, struct spot spot, uint32_t inode,
		       enum want want)
{
	struct env *env = extraction->placer.env;
	struct file_info info;
	int err = step_is_over(env) ? step_pause(env, 0) : env_check_stop(env);

	if (err || (err = filesystem_stat(extraction->placer.filesystem, inode, &info)))
		return err;
	if (!S_ISDIR(info.mode))
		return visit_file(extraction, spot, &info);
	if ((err = check_folder(extraction, &info)))
		return err;
	extraction->placer.report->folders++;
	return extraction->only_looks ? look_into(extraction, spot, &info, want)
				      : write_folder(extraction, spot, &info, want);
}

/* Of a damaged folder, it takes the names that come before the damage. */
static int visit_folder(struct extraction *extraction, int fd, const struct file_info *info,
			enum want want)
{
	struct trail *trail = &extraction->trail;
	struct folder_entries entries;
	int err = tolerate(extraction,
			   filesystem_list(extraction->placer.filesystem, info->inode, &entries));

	for (size_t i = 0; !err && i < entries.count; i++) {
		const struct spot spot = { fd, entries.items[i].name };
		const size_t length = trail_enter(trail, spot.name);
		const enum want inner =
			want == WANT_ALL ? want : wanted_find(&extraction->wanted, trail->path);

		if (inner != WANT_NOTHING)
			err = tolerate(extraction, visit_entry(extraction, spot,
							       entries.items[i].inode, inner));
		/* A fatal failure leaves the trail where it happened. */
		if (!err)
			trail_leave(trail, length);
	}
	folder_entries_free(&entries);
	return err;
}

static int walk(struct extraction *extraction, const struct file_info *root)
{
	struct extract_report *report = extraction->placer.report;

	omissions_free(&report->omissions);
	*report = (struct extract_report){ 0 };
	int err = check_folder(extraction, root);

	if (!err)
		err = visit_folder(extraction, extraction->target, root,
				   wanted_find(&extraction->wanted, ""));
	while (extraction->first_count > 0)
		free(extraction->firsts[--extraction->first_count]);
	inode_map_free(&extraction->seen);
	return err;
}

static int choose(struct extraction *extraction)
{
	const struct extract_plan *plan = extraction->plan;
	struct env *env = extraction->placer.env;
	struct file_info info;
	int err = plan->path_count > 0 ? 0 : wanted_add(env, &extraction->wanted, "");

	for (size_t i = 0; !err && i < plan->path_count; i++) {
		err = wanted_add(env, &extraction->wanted, plan->paths[i]);
		if (!err)
			err = filesystem_lookup(extraction->placer.filesystem, plan->paths[i],
						&info);
	}
	wanted_sort(&extraction->wanted);
	return err;
}

static int check_conflicts(struct extraction *extraction)
{
	struct env *env = extraction->placer.env;
	char others[64] = "";

	extraction->placer.may_overwrite = guard_is_waived(env, GUARD_OVERWRITE);
	if (extraction->conflicts == 0)
		return 0;
	if (extraction->conflicts > 1)
		format_text(others, sizeof(others), ", and so do%s %" PRIu64 " more",
			    extraction->conflicts == 2 ? "es" : "", extraction->conflicts - 1);
	return fail_guard(
		env, GUARD_OVERWRITE, ERR_EXISTS,
		"Nothing was written. Give another folder, or repeat with --allow overwrite.",
		"%s/%s exists%s", extraction->plan->target, extraction->first_conflict, others);
}

static int sync_all(struct extraction *extraction)
{
	struct env *env = extraction->placer.env;
	const bool is_loose = turns_loosen(env->turns);
	const int number = syncfs(extraction->target) == 0 ? 0 : errno;

	turns_tighten(env->turns, is_loose);
	return number ? fail(env, ERR_IO, "cannot write to %s: %s", extraction->plan->target,
			     strerror(number))
		      : 0;
}

static int write_all(struct extraction *extraction, const struct file_info *root)
{
	struct placer *placer = &extraction->placer;
	const char *target = extraction->plan->target;
	const bool is_new = extraction->target < 0;
	const bool is_whole = wanted_find(&extraction->wanted, "") == WANT_ALL;
	int err =
		is_new ? local_folder_open(placer->env, target, FOLDER_TO_MAKE, &extraction->target)
		       : 0;

	extraction->only_looks = false;
	placer->meter = meter_start(placer->env, "extract", placer->report->size_bytes,
				    extraction->plan->rate_bytes);
	placer->syncs_each = placer->report->files + placer->report->folders <= SYNCED_SINGLY_MAX;
	if (!err)
		err = walk(extraction, root);
	if (!err)
		err = finish_folder(placer, extraction->target, is_new && is_whole ? root : NULL);
	if (err && placer->host_error) {
		env_error_context(placer->env, "%s/%s", target, extraction->trail.path);
		env_hint(placer->env, "The files before it are whole. Give another folder, or put "
				      "this right and repeat with --allow overwrite.");
	}
	meter_end(&placer->meter);
	return err || placer->syncs_each ? err : sync_all(extraction);
}

static int extract(struct extraction *extraction, struct store *store)
{
	struct placer *placer = &extraction->placer;
	struct file_info root;
	int err = choose(extraction);

	if (!err)
		err = filesystem_stat(placer->filesystem, ROOT_INODE, &root);
	if (!err)
		err = own_files_find(store, &placer->own);
	if (!err)
		err = local_folder_open(placer->env, extraction->plan->target, FOLDER_TO_FILL,
					&extraction->target);
	if (!err)
		err = walk(extraction, &root);
	if (!err)
		err = check_conflicts(extraction);
	return err || extraction->plan->dry_run ? err : write_all(extraction, &root);
}

int extract_files(struct pool *pool, struct filesystem *filesystem, const struct extract_plan *plan,
		  struct extract_report *report)
{
	SCOPED_FREE struct extraction *extraction = calloc(1, sizeof(*extraction));

	*report = (struct extract_report){ 0 };
	if (!extraction)
		return fail_memory(pool->env);
	extraction->placer =
		(struct placer){ .env = pool->env, .filesystem = filesystem, .report = report };
	extraction->plan = plan;
	extraction->target = -1;
	extraction->only_looks = true;
	const int err = extract(extraction, pool->store);

	if (extraction->target >= 0)
		close(extraction->target);
	free(extraction->firsts);
	wanted_free(&extraction->wanted);
	own_files_free(&extraction->placer.own);
	return err;
}
