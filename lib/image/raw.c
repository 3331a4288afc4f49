#include "image/raw.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "image/parts.h"

#define SECTOR_BYTES_MAX (64 * KIB)

struct raw {
	struct image_medium medium;
	struct parts parts;
	bool salvages;
	/* One part is open at a time. */
	size_t open_part;
	struct image_file file;
	/* The same file without the page cache, which fails a page for one sector; or -1. */
	int direct;
};

static struct raw *raw_of(struct image_medium *medium)
{
	return CONTAINER_OF(medium, struct raw, medium);
}

static void close_direct(struct raw *raw)
{
	if (raw->direct >= 0)
		close(raw->direct);
	raw->direct = -1;
}

static void open_direct(struct raw *raw)
{
	char path[32];

	format_text(path, sizeof(path), "/proc/self/fd/%d", raw->file.fd);
	raw->direct = raw->salvages ? open(path, O_RDONLY | O_DIRECT | O_CLOEXEC) : -1;
}

/* Opens the part that holds this byte, and gives where it lies in the disk. */
static int enter_part(struct raw *raw, uint64_t offset, struct range *part)
{
	const struct parts *parts = &raw->parts;
	const size_t index = offset / parts->part_bytes;

	part->offset_bytes = index * parts->part_bytes;
	part->length_bytes = MIN(parts->part_bytes, parts->size_bytes - part->offset_bytes);
	if (index == raw->open_part)
		return 0;
	close_direct(raw);
	image_file_close(&raw->file);
	raw->open_part = SIZE_MAX;
	const int err = image_file_open_named(raw->medium.env, parts->paths[index], &raw->file);

	if (err)
		return err;
	if (raw->file.container.size_bytes != part->length_bytes)
		return fail_hint(
			raw->medium.env, ERR_BAD_INPUT, "Repeat it when the file is at rest.",
			"%s changed its size while the image was being read", parts->paths[index]);
	raw->open_part = index;
	open_direct(raw);
	return 0;
}

/* Returns an errno. Direct I/O refuses what is not aligned as the filesystem wants. */
static int read_part(const struct raw *raw, void *data, size_t length, uint64_t offset)
{
	const int number =
		raw->direct >= 0 ? read_fully(raw->direct, data, length, offset) : EINVAL;

	return number == EINVAL ? read_fully(raw->file.fd, data, length, offset) : number;
}

/* Direct I/O reports a bad sector as ENODATA, and filesystems a bad checksum as the last three. */
static bool is_bad_sector(int number)
{
	return number == EIO || number == ENODATA || number == EILSEQ || number == EBADMSG ||
	       number == EUCLEAN;
}

static int raw_read(struct image_medium *medium, struct range range, void *data, bool *is_local)
{
	struct raw *raw = raw_of(medium);
	struct range part;

	for (uint64_t at = range.offset_bytes; at < range_end(range); at = range_end(part)) {
		const int err = enter_part(raw, at, &part);

		if (err)
			return err;
		const int number = read_part(raw, (uint8_t *)data + (at - range.offset_bytes),
					     MIN(range_end(range), range_end(part)) - at,
					     at - part.offset_bytes);

		*is_local = is_bad_sector(number);
		if (number)
			return fail_image_read(medium->env, number, raw->file.container.name,
					       at - part.offset_bytes);
	}
	return 0;
}

static int raw_find_hole(struct image_medium *medium, uint64_t offset, struct range *hole)
{
	struct raw *raw = raw_of(medium);
	struct range part;
	const int err = enter_part(raw, offset, &part);

	if (err)
		return err;
	const off_t start = lseek(raw->file.fd, (off_t)(offset - part.offset_bytes), SEEK_HOLE);
	off_t end = start < 0 ? -1 : lseek(raw->file.fd, start, SEEK_DATA);

	if (start >= 0 && end < 0 && errno == ENXIO)
		end = lseek(raw->file.fd, 0, SEEK_END);
	*hole = (struct range){ range_end(part), 0 };
	if (end > start && (uint64_t)end <= part.length_bytes)
		*hole = (struct range){ part.offset_bytes + (uint64_t)start,
					(uint64_t)(end - start) };
	return 0;
}

static void raw_close(struct image_medium *medium)
{
	struct raw *raw = raw_of(medium);

	close_direct(raw);
	image_file_close(&raw->file);
	parts_free(&raw->parts);
	free(raw);
}

static uint32_t sector_bytes_of(int fd)
{
	int bytes = 0;

	if (ioctl(fd, BLKSSZGET, &bytes) != 0 || bytes <= 0 || !is_power_of_two((uint64_t)bytes))
		return SECTOR_BYTES;
	return (uint32_t)MIN((uint64_t)bytes, SECTOR_BYTES_MAX);
}

int raw_medium_open(struct env *env, const struct image_request *request,
		    struct image_medium **medium)
{
	struct raw *raw = malloc(sizeof(*raw));

	if (!raw)
		return fail_memory(env);
	*raw = (struct raw){ .salvages = request->salvages, .direct = -1 };
	int err = image_file_open(env, request->path, &raw->file);

	if (!err)
		err = request->format == IMAGE_SPLIT
			      ? parts_find(&raw->file, request->path, &raw->parts)
			      : parts_of_one(&raw->file, &raw->parts);
	if (err) {
		raw_close(&raw->medium);
		return err;
	}
	open_direct(raw);
	raw->medium = (struct image_medium){ .env = env,
					     .name = raw->file.container.name,
					     .size_bytes = raw->parts.size_bytes,
					     .sector_bytes = sector_bytes_of(raw->file.fd),
					     .read = raw_read,
					     .find_hole = raw_find_hole,
					     .close = raw_close };
	*medium = &raw->medium;
	return 0;
}
