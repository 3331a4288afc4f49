#include "files/placing.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/step.h"

/* An open file, or else one that cannot be opened, such as a link. */
struct made {
	struct placer *placer;
	int fd;
	struct spot spot;
	struct sink sink;
	struct attribute_visitor visitor;
	bool lacks_attributes;
};

static int fail_host(struct placer *placer, int number, const char *action)
{
	placer->host_error = number;
	return fail(placer->env, ERR_IO, "cannot %s it: %s", action, strerror(number));
}

static int advance(struct placer *placer, uint64_t bytes)
{
	const int err = meter_add(&placer->meter, bytes);

	if (err || !step_is_over(placer->env))
		return err ? err : env_check_stop(placer->env);
	return step_pause(placer->env, meter_due_us(&placer->meter));
}

/* Returns an errno. */
static int write_pieces(int fd, uint64_t *offset, struct iovec *pieces, size_t count)
{
	while (count > 0) {
		const ssize_t written =
			TEMP_FAILURE_RETRY(pwritev(fd, pieces, (int)count, (off_t)*offset));
		size_t left = (size_t)written;

		if (written < 0)
			return errno;
		*offset += left;
		for (; count > 0 && left >= pieces->iov_len; pieces++, count--)
			left -= pieces->iov_len;
		if (count > 0)
			*pieces = (struct iovec){ (char *)pieces->iov_base + left,
						  pieces->iov_len - left };
	}
	return 0;
}

static int write_data(struct sink *sink, uint64_t offset, struct iovec *pieces, size_t count)
{
	struct made *made = CONTAINER_OF(sink, struct made, sink);
	struct placer *placer = made->placer;
	uint64_t end = offset;
	const bool is_loose = turns_loosen(placer->env->turns);
	const int number = write_pieces(made->fd, &end, pieces, count);

	turns_tighten(placer->env->turns, is_loose);
	return number ? fail_host(placer, number, "write") : advance(placer, end - offset);
}

static int leave_hole(struct sink *sink, uint64_t offset, uint64_t length)
{
	struct made *made = CONTAINER_OF(sink, struct made, sink);

	if (ftruncate(made->fd, (off_t)(offset + length)) != 0)
		return fail_host(made->placer, errno, "write");
	made->placer->meter.total_bytes -= MIN(length, made->placer->meter.total_bytes);
	return advance(made->placer, 0);
}

static int set_attribute(struct attribute_visitor *visitor, const char *name, const void *value,
			 size_t length)
{
	struct made *made = CONTAINER_OF(visitor, struct made, visitor);
	char path[64 + FILE_NAME_SIZE];

	if (made->fd >= 0) {
		made->lacks_attributes |= fsetxattr(made->fd, name, value, length, 0) != 0;
		return 0;
	}
	format_text(path, sizeof(path), "/proc/self/fd/%d/%s", made->spot.folder, made->spot.name);
	made->lacks_attributes |= lsetxattr(path, name, value, length, 0) != 0;
	return 0;
}

static bool set_owner(const struct made *made, uid_t uid, gid_t gid)
{
	return (made->fd >= 0 ? fchown(made->fd, uid, gid)
			      : fchownat(made->spot.folder, made->spot.name, uid, gid,
					 AT_SYMLINK_NOFOLLOW)) == 0;
}

static bool set_mode_and_times(const struct made *made, const struct file_info *info, mode_t mode)
{
	const struct timespec times[] = { info->accessed, info->modified };
	const struct spot spot = made->spot;

	if (made->fd >= 0) {
		const bool has_mode = fchmod(made->fd, mode) == 0;

		return futimens(made->fd, times) == 0 && has_mode;
	}
	const bool has_mode = S_ISLNK(info->mode) ||
			      fchmodat(spot.folder, spot.name, mode, AT_SYMLINK_NOFOLLOW) == 0;

	return utimensat(spot.folder, spot.name, times, AT_SYMLINK_NOFOLLOW) == 0 && has_mode;
}

/* A change of owner clears capabilities, and a mode may forbid setting attributes: so this order.
 */
static int set_metadata(struct made *made, const struct file_info *info)
{
	struct placer *placer = made->placer;
	const bool has_owner = info->uid != (uid_t)-1 && info->gid != (gid_t)-1 &&
			       set_owner(made, info->uid, info->gid);
	/* A program must not come to run as whoever extracted it. */
	const mode_t kept = has_owner || S_ISDIR(info->mode) ? ALLPERMS : ACCESSPERMS | S_ISVTX;

	if (!has_owner)
		set_owner(made, (uid_t)-1, info->gid);
	made->visitor.visit = set_attribute;
	const int err = filesystem_attributes(placer->filesystem, info->inode, &made->visitor);

	if (err && err != ERR_BAD_INPUT && err != ERR_LOST)
		return err;
	made->lacks_attributes |= !set_mode_and_times(made, info, info->mode & kept);
	placer->report->has_met_loss |= err == ERR_LOST;
	placer->report->lack_owner += !has_owner;
	placer->report->lack_attributes += made->lacks_attributes || err;
	return 0;
}

static int sync_file(struct placer *placer, int fd)
{
	const bool is_loose = turns_loosen(placer->env->turns);
	const int number = TEMP_FAILURE_RETRY(fsync(fd)) == 0 ? 0 : errno;

	turns_tighten(placer->env->turns, is_loose);
	return number == 0 || number == EINVAL ? 0 : fail_host(placer, number, "write");
}

static int build_regular(struct made *made, const struct file_info *info, bool replaces)
{
	struct placer *placer = made->placer;

	made->fd = openat(made->spot.folder, made->spot.name,
			  O_WRONLY | O_CREAT | O_EXCL | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR);
	if (made->fd < 0)
		return fail_host(placer, errno, "make");
	made->sink = (struct sink){ .data = write_data, .zeros = leave_hole };
	int err = filesystem_stream(placer->filesystem, info->inode,
				    (struct range){ 0, info->size_bytes }, &made->sink);

	if (!err)
		err = set_metadata(made, info);
	/* A crash must not leave an empty file in place of the old one. */
	if (!err && (placer->syncs_each || replaces))
		err = sync_file(placer, made->fd);
	if (close(made->fd) != 0 && !err)
		err = fail_host(placer, errno, "write");
	return err;
}

static int build_special(struct made *made, const struct file_info *info)
{
	const struct spot spot = made->spot;
	char target[LINK_TARGET_SIZE];
	const int err = S_ISLNK(info->mode)
				? filesystem_read_link(made->placer->filesystem, info, target)
				: 0;

	if (err)
		return err;
	if ((S_ISLNK(info->mode)
		     ? symlinkat(target, spot.folder, spot.name)
		     : mknodat(spot.folder, spot.name, info->mode & S_IFMT, info->device)) != 0)
		return fail_host(made->placer, errno, "make");
	return set_metadata(made, info);
}

static int check_spot(struct placer *placer, struct spot spot, bool *is_taken)
{
	struct stat status;

	*is_taken = fstatat(spot.folder, spot.name, &status, AT_SYMLINK_NOFOLLOW) == 0;
	if (!*is_taken)
		return 0;
	if (own_files_include(&placer->own, &status))
		return fail(placer->env, ERR_EXISTS, "one of the pool's own files is in its place");
	if (S_ISDIR(status.st_mode))
		return fail(placer->env, ERR_EXISTS, "a folder is in its place");
	return placer->may_overwrite
		       ? 0
		       : fail(placer->env, ERR_EXISTS, "another file is in its place");
}

static struct short_text temporary_name(struct placer *placer)
{
	struct short_text name;

	format_text(name.text, sizeof(name.text), ".mraid-partial-%016" PRIx64,
		    random_next(&placer->env->random));
	return name;
}

/* Takes the result of building it, and leaves no temporary file either way. */
static int give_name(struct placer *placer, struct spot spot, const char *temporary, bool replaces,
		     int err)
{
	if (!err && renameat2(spot.folder, temporary, spot.folder, spot.name,
			      replaces ? 0 : RENAME_NOREPLACE) != 0) {
		/* NFS lacks the flag, so there check_spot must do. */
		if (errno != EINVAL ||
		    renameat(spot.folder, temporary, spot.folder, spot.name) != 0)
			err = fail_host(placer, errno, "make");
	}
	if (err)
		unlinkat(spot.folder, temporary, 0);
	return err;
}

int place_file(struct placer *placer, struct spot spot, const struct file_info *info)
{
	const struct short_text temporary = temporary_name(placer);
	struct made made = { .placer = placer, .fd = -1, .spot = { spot.folder, temporary.text } };
	bool replaces;
	int err = check_spot(placer, spot, &replaces);

	if (err)
		return err;
	err = S_ISREG(info->mode) ? build_regular(&made, info, replaces)
				  : build_special(&made, info);
	return give_name(placer, spot, temporary.text, replaces, err);
}

int place_hard_link(struct placer *placer, struct spot spot, struct spot first)
{
	const struct short_text temporary = temporary_name(placer);
	bool replaces;
	int err = check_spot(placer, spot, &replaces);

	if (!err && linkat(first.folder, first.name, spot.folder, temporary.text, 0) != 0)
		err = fail_host(placer, errno, "make");
	return give_name(placer, spot, temporary.text, replaces, err);
}

int place_folder(struct placer *placer, struct spot spot, int *fd, bool *is_new)
{
	const int flags = O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;
	bool is_taken;

	*fd = openat(spot.folder, spot.name, flags);
	*is_new = *fd < 0;
	if (!*is_new)
		return 0;
	if (errno != ENOENT && errno != ENOTDIR && errno != ELOOP)
		return fail_host(placer, errno, "open");
	const int err = check_spot(placer, spot, &is_taken);

	if (err)
		return err;
	if ((is_taken && unlinkat(spot.folder, spot.name, 0) != 0) ||
	    mkdirat(spot.folder, spot.name, S_IRWXU) != 0 ||
	    (*fd = openat(spot.folder, spot.name, flags)) < 0)
		return fail_host(placer, errno, "make");
	return 0;
}

int finish_folder(struct placer *placer, int fd, const struct file_info *info)
{
	const int err =
		info ? set_metadata(
			       &(struct made){ .placer = placer, .fd = fd, .spot = { fd, "." } },
			       info)
		     : 0;

	return err || !placer->syncs_each ? err : sync_file(placer, fd);
}
