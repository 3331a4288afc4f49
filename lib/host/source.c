#include "host/source.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/files.h"
#include "base/input.h"

static const char standard_input[] = "standard input";

struct file_source {
	struct source source;
	struct env *env;
	const char *name;
	int fd;
	/* A regular file is read by position, so that looking for holes moves nothing. */
	bool is_regular;
	struct supply supply;
	off_t start;
	off_t position;
	/* No hole begins before this. */
	off_t data_end;
};

static struct file_source *file_of(struct source *source)
{
	return CONTAINER_OF(source, struct file_source, source);
}

int fail_source_read(struct env *env, int number, const char *name, uint64_t offset)
{
	const int err = fail_errno(env, number, "cannot read %s at byte %" PRIu64, name, offset);

	env_hint(env, "Nothing was changed. %s",
		 number == EIO
			 ? "If its disk is failing, copy it with GNU ddrescue, and use the copy. "
			   "Of a raw image, `mraid import --salvage` stores all that can be read."
			 : "Check that it can be read to its end, and repeat.");
	return err;
}

static int read_by_position(struct file_source *file, void *data, size_t length, size_t *got,
			    int *number)
{
	const bool is_loose = turns_loosen(file->env->turns);
	const ssize_t count = TEMP_FAILURE_RETRY(pread(file->fd, data, length, file->position));

	*number = count < 0 ? errno : 0;
	*got = count < 0 ? 0 : (size_t)count;
	turns_tighten(file->env->turns, is_loose);
	return env_check_stop(file->env);
}

static int file_read(struct source *source, void *data, size_t length, size_t *got)
{
	struct file_source *file = file_of(source);
	int number = 0;
	const int err = file->is_regular
				? read_by_position(file, data, length, got, &number)
				: input_read(file->env, file->fd, data, length, got, &number);

	if (!err && number)
		return fail_source_read(file->env, number, file->name, (uint64_t)file->position);
	file->position += (off_t)*got;
	return err;
}

static int supply_read(const struct supply *supply, uint64_t offset, struct iovec *pieces,
		       unsigned count)
{
	const struct file_source *file = CONTAINER_OF(supply, const struct file_source, supply);

	for (off_t at = file->start + (off_t)offset; count > 0;) {
		ssize_t got = preadv(file->fd, pieces, (int)count, at);

		if (got == 0)
			return fail_hint(file->env, ERR_BAD_INPUT,
					 "Repeat it when the file is at rest.",
					 "%s became shorter while it was being read", file->name);
		if (got < 0 && errno != EINTR)
			return fail_source_read(file->env, errno, file->name, (uint64_t)at);
		while (got > 0) {
			const size_t part = MIN((size_t)got, pieces->iov_len);

			pieces->iov_base = (uint8_t *)pieces->iov_base + part;
			pieces->iov_len -= part;
			at += (off_t)part;
			got -= (ssize_t)part;
			count -= pieces->iov_len == 0;
			pieces += pieces->iov_len == 0;
		}
	}
	return 0;
}

static void file_pass_to(struct source *source, uint64_t offset)
{
	file_of(source)->position = file_of(source)->start + (off_t)offset;
}

static int file_skip_hole(struct source *source, uint64_t *length)
{
	struct file_source *file = file_of(source);

	*length = 0;
	if (file->position < file->data_end)
		return 0;
	off_t data = lseek(file->fd, file->position, SEEK_DATA);
	if (data < 0 && errno == ENXIO)
		data = lseek(file->fd, 0, SEEK_END);
	file->data_end = data < 0 ? -1 : lseek(file->fd, data, SEEK_HOLE);
	if (file->data_end <= data)
		file->data_end = INT64_MAX;
	file->supply.end_bytes =
		MIN(source->size_bytes, (uint64_t)(MAX(file->data_end, file->start) - file->start));
	if (data > file->position) {
		*length = (uint64_t)(data - file->position);
		file->position = data;
	}
	return 0;
}

static void file_close(struct source *source)
{
	struct file_source *file = file_of(source);

	if (file->is_regular)
		lseek(file->fd, file->position, SEEK_SET);
	close(file->fd);
	free(file);
}

static int examine(struct file_source *file)
{
	struct stat status;

	if (fstat(file->fd, &status) != 0)
		return fail_errno(file->env, errno, "cannot read %s", file->name);
	if (S_ISDIR(status.st_mode))
		return fail_hint(file->env, ERR_BAD_INPUT,
				 "To store a folder, give its path to `mraid import`.",
				 "cannot read %s: it is %sa directory", file->name,
				 file->name == standard_input ? "closed, or " : "");
	/* Under cron, a standard input that was forgotten is /dev/null. */
	file->source.is_piped = file->name == standard_input
					? !S_ISREG(status.st_mode)
					: S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode);
	if (S_ISFIFO(status.st_mode))
		fcntl(file->fd, F_SETPIPE_SZ, PIPE_BYTES);
	/* Files in /proc and /sys have content, whatever size they claim. */
	if (!S_ISBLK(status.st_mode) &&
	    (!S_ISREG(status.st_mode) || (status.st_blocks == 0 && status.st_size <= 4096)))
		return 0;

	const off_t start = lseek(file->fd, 0, SEEK_CUR);
	const off_t end = lseek(file->fd, 0, SEEK_END);
	if (start < 0 || end < 0)
		return 0;
	file->is_regular = true;
	file->position = file->start = start;
	file->source.size_bytes = (uint64_t)(end - MIN(start, end));
	/* Looking for the first hole takes time in proportion to the file. */
	if (S_ISREG(status.st_mode) && status.st_blocks < status.st_size / 512)
		file->source.skip_hole = file_skip_hole;
	file->supply =
		(struct supply){ .read = supply_read,
				 .end_bytes =
					 file->source.skip_hole ? 0 : file->source.size_bytes };
	file->source.supply = &file->supply;
	file->source.pass_to = file_pass_to;
	posix_fadvise(file->fd, 0, 0, POSIX_FADV_SEQUENTIAL);
	return 0;
}

int source_open_file(struct env *env, const char *path, struct source **source)
{
	int fd;
	int err = input_open(env, path, &fd);

	if (err)
		return err;
	struct file_source *file = malloc(sizeof(*file));
	if (!file) {
		close(fd);
		return fail_memory(env);
	}
	*file = (struct file_source){
		.source = { .read = file_read, .close = file_close, .size_bytes = SIZE_UNKNOWN },
		.env = env,
		.name = path_is_stdin(path) ? standard_input : path,
		.fd = fd
	};
	err = examine(file);
	if (err)
		file_close(&file->source);
	else
		*source = &file->source;
	return err;
}

void source_close(struct source *source)
{
	if (!source)
		return;
	ranges_free(&source->gaps);
	source->close(source);
}
