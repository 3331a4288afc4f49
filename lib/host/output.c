#include "host/output.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/files.h"
#include "directory/directory.h"

#define WRITEBACK_BYTES (8 * MIB)
#define ZEROS_BYTES (64 * KIB)

static bool carries_label(const char *path)
{
	const int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	uint8_t block[BLOCK_BYTES];
	struct identity identity;

	if (fd < 0)
		return false;
	const bool labelled = read(fd, block, sizeof(block)) == sizeof(block) &&
			      identity_decode(block, &identity);
	close(fd);
	return labelled;
}

static int check_not_a_drive(struct env *env, const struct output_request *request,
			     const char *path, const char *name, bool by_label)
{
	static const char hint[] = "Give another file.";

	for (unsigned index = 0; index < request->drive_count; index++) {
		const char *drive = request->drives[index];

		if (drive && drive[0] && locations_are_same(drive, path))
			return fail_hint(env, ERR_REFUSED, hint,
					 "will not overwrite %s: it is drive d%u of this pool",
					 name, index);
	}
	if (request->directory[0] && directory_owns(request->directory, path))
		return fail_hint(env, ERR_REFUSED, hint,
				 "will not overwrite %s: it is one of the pool's own files", name);
	if (by_label && carries_label(path))
		return fail_hint(env, ERR_REFUSED,
				 "Give another file, or remove or wipe this one first.",
				 "will not overwrite %s: it is a drive of an mraid pool", name);
	return 0;
}

static int fail_output(const struct output *output, int number)
{
	if (number == EINTR)
		return never_zero(env_check_stop(output->env));
	return fail_errno(output->env, number, "cannot write to %s", output->name);
}

static int examine_in_place(struct output *output, uint64_t size_bytes)
{
	struct stat status;

	if (output->fd < 0 || fstat(output->fd, &status) != 0)
		return fail_output(output, errno);
	const off_t start = lseek(output->fd, 0, SEEK_CUR);

	if (S_ISFIFO(status.st_mode))
		fcntl(output->fd, F_SETPIPE_SZ, PIPE_BYTES);
	output->is_device = S_ISBLK(status.st_mode);
	/* As after the shell's `>`: nothing lies ahead that a hole would leave showing. */
	output->is_sparse = S_ISREG(status.st_mode) && start >= status.st_size &&
			    !(fcntl(output->fd, F_GETFL) & O_APPEND);
	if (!output->is_device || start < 0)
		return 0;
	const off_t end = lseek(output->fd, 0, SEEK_END);
	if (end < start || lseek(output->fd, start, SEEK_SET) < 0)
		return fail_output(output, errno);
	if ((uint64_t)(end - start) < size_bytes)
		return fail_hint(output->env, ERR_REFUSED, "Give a larger device, or --length.",
				 "%s has %" PRIu64 " bytes, which is too small for %" PRIu64,
				 output->name, (uint64_t)(end - start), size_bytes);
	return 0;
}

static int name_temporary(struct output *output)
{
	const char *base = strrchr(output->path, '/');
	const int parent_length = base ? (int)(base - output->path) + 1 : 0;
	const size_t size = (size_t)parent_length + 64;

	output->temporary = malloc(size);
	if (!output->temporary)
		return fail_memory(output->env);
	format_text(output->temporary, size, "%.*s.mraid-partial-%016" PRIx64, parent_length,
		    output->path, random_next(&output->env->random));
	return 0;
}

/* EINVAL: the user namespace has no name for that owner or group. */
static bool cannot_be_kept(int number)
{
	return number == EPERM || number == EACCES || number == EINVAL || number == EOPNOTSUPP ||
	       number == ENOSYS;
}

/* Keeps what it may of the mode, the group and the owner. After the owner, it might change none. */
static int inherit(const struct output *output, const struct stat *existing)
{
	if ((fchmod(output->fd, existing->st_mode & ACCESSPERMS) != 0 && !cannot_be_kept(errno)) ||
	    (fchown(output->fd, (uid_t)-1, existing->st_gid) != 0 && !cannot_be_kept(errno)) ||
	    (fchown(output->fd, existing->st_uid, (gid_t)-1) != 0 && !cannot_be_kept(errno)))
		return fail_output(output, errno);
	return 0;
}

/* A file with no name vanishes by itself, even after SIGKILL. Not every filesystem has them. */
static int create_hidden(struct output *output, const struct stat *existing)
{
	const char *base = strrchr(output->path, '/');
	SCOPED_FREE char *parent =
		base ? strndup(output->path, (size_t)(base - output->path) + 1) : strdup(".");

	if (!parent)
		return fail_memory(output->env);
	if (access("/proc/self/fd", X_OK) == 0)
		output->fd = open(parent, O_TMPFILE | O_WRONLY | O_CLOEXEC, 0666);
	if (output->fd < 0) {
		const int err = name_temporary(output);

		if (err)
			return err;
		output->fd = open(output->temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
	}
	if (output->fd < 0)
		return fail_output(output, errno);
	output->is_sparse = true;
	return existing ? inherit(output, existing) : 0;
}

static bool names_a_descriptor(const char *path)
{
	return strcmp(path, "/dev/stdout") == 0 || strncmp(path, "/dev/fd/", 8) == 0 ||
	       strncmp(path, "/proc/self/fd/", 14) == 0;
}

int output_open_here(struct env *env, const struct output_request *request, struct output *output)
{
	const char *path = request->path;
	const bool is_stdout = path_is_stdout(path);
	struct stat status;
	const bool exists = !is_stdout && stat(path, &status) == 0;
	const bool holds_data = exists && (S_ISREG(status.st_mode) || S_ISBLK(status.st_mode));

	*output = (struct output){ .env = env,
				   .name = is_stdout ? "standard output" : path,
				   .fd = -1 };
	SCOPED_FREE char *absolute = is_stdout ? strdup("/dev/fd/1") : location_absolute(path);
	const int err =
		absolute ? check_not_a_drive(env, request, absolute, output->name, holds_data)
			 : fail_memory(env);

	if (err)
		return err;
	if (is_stdout || (exists && (!S_ISREG(status.st_mode) || names_a_descriptor(path)))) {
		/* O_EXCL keeps us off a device that is mounted. */
		output->fd = is_stdout ? fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0)
				       : open(path,
					      O_WRONLY | O_CLOEXEC | O_NOCTTY |
						      (S_ISBLK(status.st_mode) ? O_EXCL : O_TRUNC));
		return examine_in_place(output, request->size_bytes);
	}
	if (exists && access(path, W_OK) != 0)
		return fail_output(output, errno);
	output->path = exists ? realpath(path, NULL) : strdup(path);
	return output->path ? create_hidden(output, exists ? &status : NULL)
			    : fail_output(output, errno);
}

int output_open(struct store *store, const char *path, uint64_t size_bytes, struct output *output)
{
	struct caller *caller = env_here(store->env)->caller;
	struct output_request request = { .path = path,
					  .size_bytes = size_bytes,
					  .directory = store->directory ? store->directory : "",
					  .drive_count = store->array->count };
	SCOPED_FREE char *locations = malloc((size_t)request.drive_count * PATH_MAX);

	*output = (struct output){ .env = store->env,
				   .name = path_is_stdout(path) ? "standard output" : path,
				   .fd = -1 };
	if (!locations)
		return fail_memory(store->env);
	for (unsigned index = 0; index < request.drive_count; index++)
		request.drives[index] =
			array_state(store->array, (uint16_t)index) == DRIVE_GONE
				? ""
				: store_drive_location(store, (uint16_t)index,
						       locations + (size_t)index * PATH_MAX,
						       PATH_MAX);
	return caller ? caller->open_output(caller, &request, output)
		      : output_open_here(store->env, &request, output);
}

/* The disk works while we read, instead of all at once in the final sync. */
static void start_writeback(struct output *output)
{
	if ((!output->path && !output->namer && !output->is_device) ||
	    output->position - output->started < WRITEBACK_BYTES)
		return;
	sync_file_range(output->fd, (off_t)output->started,
			(off_t)(output->position - output->started), SYNC_FILE_RANGE_WRITE);
	output->started = output->position;
}

int output_write(struct output *output, struct iovec *pieces, size_t count)
{
	while (count > 0) {
		const int err = env_check_stop(output->env);
		const ssize_t written = err ? 0 : writev(output->fd, pieces, (int)count);

		if (err)
			return err;
		if (written < 0 && errno == EAGAIN)
			poll(&(struct pollfd){ .fd = output->fd, .events = POLLOUT }, 1,
			     (int)MS_PER_S);
		else if (written < 0 && errno != EINTR)
			return fail_output(output, errno);
		size_t left = written < 0 ? 0 : (size_t)written;

		output->position += left;
		for (; count > 0 && left >= pieces->iov_len; pieces++, count--)
			left -= pieces->iov_len;
		if (count > 0)
			*pieces = (struct iovec){ (char *)pieces->iov_base + left,
						  pieces->iov_len - left };
	}
	start_writeback(output);
	return 0;
}

int output_zeros(struct output *output, uint64_t length)
{
	static const uint8_t zeros[ZEROS_BYTES];
	int err = 0;

	if (output->is_sparse) {
		output->position += length;
		return lseek(output->fd, (off_t)length, SEEK_CUR) < 0
			       ? fail_output(output, errno == EINVAL ? EFBIG : errno)
			       : 0;
	}
	for (uint64_t left = length; !err && left > 0; left -= MIN(left, ZEROS_BYTES))
		err = output_write(output, &(struct iovec){ (void *)zeros, MIN(left, ZEROS_BYTES) },
				   1);
	return err;
}

int output_seek(struct output *output, uint64_t position)
{
	if (position == output->position)
		return 0;
	output->position = output->started = position;
	return lseek(output->fd, (off_t)position, SEEK_SET) < 0
		       ? fail_output(output, errno == EINVAL ? EFBIG : errno)
		       : 0;
}

/* Another user's file in a sticky directory, or a bind mount, can be written but not replaced. */
static int fail_rename(const struct output *output, int number)
{
	const int err = fail_errno(output->env, number, "cannot replace %s", output->name);

	if (number == EPERM || number == EBUSY)
		env_hint(output->env,
			 "Give another name, or give - and redirect the output to it.");
	return err;
}

int output_give_name(struct output *output)
{
	char descriptor[64];

	format_text(descriptor, sizeof(descriptor), "/proc/self/fd/%d", output->fd);
	if (!output->temporary) {
		const int err = name_temporary(output);

		if (err)
			return err;
		if (linkat(AT_FDCWD, descriptor, AT_FDCWD, output->temporary, AT_SYMLINK_FOLLOW) !=
		    0)
			return fail_output(output, errno);
	}
	if (rename(output->temporary, output->path) != 0)
		return fail_rename(output, errno);
	free(output->temporary);
	output->temporary = NULL;
	return file_sync_parent(output->env, output->path);
}

static int make_durable(const struct output *output)
{
	if (output->is_sparse && ftruncate(output->fd, lseek(output->fd, 0, SEEK_CUR)) != 0)
		return fail_output(output, errno);
	/* A pipe or a terminal has nothing to sync. */
	if (TEMP_FAILURE_RETRY(fdatasync(output->fd)) != 0 && errno != EINVAL && errno != EROFS)
		return fail_output(output, errno);
	return 0;
}

int output_finish(struct output *output)
{
	const bool is_loose = turns_loosen(output->env->turns);
	const int err = make_durable(output);

	turns_tighten(output->env->turns, is_loose);
	if (err || output->namer)
		return err ? err : output->namer->finish_output(output->namer);
	return output->path ? output_give_name(output) : 0;
}

void output_close(struct output *output)
{
	if (output->fd >= 0)
		close(output->fd);
	if (output->temporary)
		unlink(output->temporary);
	free(output->temporary);
	free(output->path);
	*output = (struct output){ .fd = -1 };
}
