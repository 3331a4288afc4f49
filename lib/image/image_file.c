#include "image/image_file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/files.h"
#include "base/input.h"
#include "host/source.h"

int read_fully(int fd, void *data, size_t length, uint64_t offset)
{
	for (size_t done = 0; done < length;) {
		const ssize_t got = TEMP_FAILURE_RETRY(
			pread(fd, (uint8_t *)data + done, length - done, (off_t)(offset + done)));

		if (got <= 0)
			return got < 0 ? errno : ESPIPE;
		done += (size_t)got;
	}
	return 0;
}

int fail_image_read(struct env *env, int number, const char *name, uint64_t offset)
{
	if (number != ESPIPE)
		return fail_source_read(env, number, name, offset);
	return fail_hint(env, ERR_BAD_INPUT, "Repeat it when the file is at rest.",
			 "%s became shorter while it was being read", name);
}

static int read_file(const struct container *container, uint64_t offset, void *data, size_t length)
{
	const struct image_file *file = CONTAINER_OF(container, const struct image_file, container);
	const int number = read_fully(file->fd, data, length, offset);

	return number ? fail_image_read(container->env, number, container->name, offset) : 0;
}

static int examine(struct image_file *file)
{
	struct container *container = &file->container;
	struct stat status;

	if (fstat(file->fd, &status) != 0)
		return fail_errno(container->env, errno, "cannot read %s", container->name);
	if ((!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode)) ||
	    lseek(file->fd, 0, SEEK_CUR) != 0)
		return fail_hint(
			container->env, ERR_BAD_INPUT, "Put the image in a file, and give that.",
			"%s is not a whole file or a block device, so it cannot be read out "
			"of order",
			container->name);
	const off_t end = lseek(file->fd, 0, SEEK_END);

	if (end < 0)
		return fail_errno(container->env, errno, "cannot read %s", container->name);
	container->size_bytes = (uint64_t)end;
	return 0;
}

int image_file_open(struct env *env, const char *path, struct image_file *file)
{
	*file = (struct image_file){ { env, input_name(path), 0, read_file }, -1 };
	const int err = input_open(env, path, &file->fd);

	return err ? err : examine(file);
}

int image_file_open_named(struct env *env, const char *path, struct image_file *file)
{
	*file = (struct image_file){ { env, path, 0, read_file },
				     open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK) };
	return file->fd < 0 ? fail_errno(env, errno, "cannot open %s", path) : examine(file);
}

void image_file_close(struct image_file *file)
{
	if (file->fd >= 0)
		close(file->fd);
	file->fd = -1;
}

int image_file_ends(const struct image_file *file, struct image_ends *ends)
{
	const struct container *container = &file->container;
	const uint64_t size_bytes = container->size_bytes;

	*ends = (struct image_ends){ .size_bytes = size_bytes };
	const int err = read_file(container, 0, ends->head, MIN(sizeof(ends->head), size_bytes));

	return err || size_bytes < sizeof(ends->tail)
		       ? err
		       : read_file(container, size_bytes - sizeof(ends->tail), ends->tail,
				   sizeof(ends->tail));
}
