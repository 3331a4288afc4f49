#include "folder/source_file.h"

#include <fcntl.h>
#include <linux/limits.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "folder/stamp.h"

/* A large file that is being written to is given up early. */
#define CHECK_EVERY_BYTES (32 * MIB)

struct attribute_reader {
	struct attribute_source source;
	char path[64 + FILE_NAME_SIZE];
};

static int fail_file(struct source_file *file, int fault)
{
	file->fault = fault;
	return fail(file->env, ERR_IO, "a file cannot be read");
}

int source_file_check(struct source_file *file)
{
	struct stat now;

	file->unchecked_bytes = 0;
	if (fstat(file->fd, &now) != 0)
		return fail_file(file, errno);
	return stamps_are_equal(&file->status, &now) ? 0 : fail_file(file, FAULT_CHANGED);
}

static int read_fully(struct content *content, uint64_t offset, size_t length, void *data)
{
	struct source_file *file = CONTAINER_OF(content, struct source_file, content);
	const bool is_loose = turns_loosen(file->env->turns);
	int fault = 0;

	for (size_t done = 0; !fault && done < length;) {
		const ssize_t got = TEMP_FAILURE_RETRY(pread(
			file->fd, (char *)data + done, length - done, (off_t)(offset + done)));

		if (got <= 0)
			fault = got < 0 ? errno : FAULT_CHANGED;
		done += (size_t)got;
	}
	turns_tighten(file->env->turns, is_loose);
	file->unchecked_bytes += length;
	if (fault)
		return fail_file(file, fault);
	return file->unchecked_bytes < CHECK_EVERY_BYTES ? 0 : source_file_check(file);
}

/* Where the filesystem cannot tell, all is data. */
static int next_data(struct content *content, uint64_t offset, struct range *data)
{
	struct source_file *file = CONTAINER_OF(content, struct source_file, content);
	const uint64_t size = content->size_bytes;

	*data = (struct range){ offset, size - offset };
	if (size <= FOLDER_BLOCK_BYTES && file->status.st_blocks > 0)
		return 0;
	const bool is_loose = turns_loosen(file->env->turns);
	off_t start = (off_t)offset;
	off_t end = lseek(file->fd, start, SEEK_HOLE);

	if (end == start) {
		start = lseek(file->fd, start, SEEK_DATA);
		if (start < 0 && errno == ENXIO)
			data->length_bytes = 0;
		end = start < 0 ? -1 : lseek(file->fd, start, SEEK_HOLE);
	}
	turns_tighten(file->env->turns, is_loose);
	if (start >= (off_t)offset && end > start) {
		data->offset_bytes = MIN((uint64_t)start, size);
		data->length_bytes = MIN((uint64_t)end, size) - data->offset_bytes;
	}
	return 0;
}

/* It may have become a pipe since it was listed, and must not block then. */
static int open_quietly(int folder, const char *name)
{
	const int flags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
	const int fd = openat(folder, name, flags | O_NOATIME);

	return fd < 0 && errno == EPERM ? openat(folder, name, flags) : fd;
}

int source_file_open(struct env *env, int folder, const char *name, struct source_file *file)
{
	const bool is_loose = turns_loosen(env->turns);

	*file = (struct source_file){ .content = { next_data, read_fully, 0 },
				      .env = env,
				      .fd = open_quietly(folder, name) };
	const int number = file->fd < 0 || fstat(file->fd, &file->status) != 0 ? errno : 0;

	turns_tighten(env->turns, is_loose);
	if (number || !S_ISREG(file->status.st_mode))
		return fail_file(file, number ? number : FAULT_CHANGED);
	file->content.size_bytes = (uint64_t)file->status.st_size;
	return file->content.size_bytes > FILE_BYTES_MAX ? fail_file(file, EFBIG) : 0;
}

void source_file_close(struct source_file *file)
{
	if (file->fd >= 0)
		close(file->fd);
	file->fd = -1;
}

static ssize_t list_attributes(const struct attribute_reader *reader, char *names, size_t size)
{
	return reader->source.name ? llistxattr(reader->path, names, size)
				   : flistxattr(reader->source.fd, names, size);
}

static int note_missing(struct builder *builder, struct scan *scan, uint32_t inode,
			const char *name, const char *why)
{
	const int err = omissions_add(scan->env, &scan->omissions, scan->trail.path,
				      "it is stored without its extended attribute%s%s: %s",
				      name[0] ? " " : "s", name, why);

	return err ? err : builder_put_origin(builder, inode, ORIGIN_UNSURE);
}

static int copy_attribute(struct builder *builder, struct scan *scan,
			  const struct attribute_reader *reader, const char *name, uint32_t inode)
{
	uint8_t value[FOLDER_BLOCK_BYTES];
	const ssize_t length = reader->source.name
				       ? lgetxattr(reader->path, name, value, sizeof(value))
				       : fgetxattr(reader->source.fd, name, value, sizeof(value));
	bool fits = false;

	if (length < 0 && errno != ERANGE)
		return errno == ENODATA ? 0
					: note_missing(builder, scan, inode, name, strerror(errno));
	const int err = length < 0 ? 0
				   : builder_put_attribute(builder, inode, name, value,
							   (size_t)length, &fits);

	return err || fits ? err
			   : note_missing(builder, scan, inode, name,
					  "ext4 has 4 KiB for all those of a file");
}

int source_copy_attributes(struct builder *builder, struct scan *scan,
			   struct attribute_source source, uint32_t inode)
{
	struct attribute_reader reader = { .source = source };

	if (source.name)
		format_text(reader.path, sizeof(reader.path), "/proc/self/fd/%d/%s", source.fd,
			    source.name);
	ssize_t length = list_attributes(&reader, NULL, 0);

	/* ENOENT: it has gone, or there is no /proc. */
	if (length == 0 || (length < 0 && (errno == ENOTSUP || errno == ENOENT)))
		return 0;
	SCOPED_FREE char *names = malloc(XATTR_LIST_MAX);
	int err = 0;

	if (!names)
		return fail_memory(scan->env);
	length = list_attributes(&reader, names, XATTR_LIST_MAX);
	if (length < 0)
		return note_missing(builder, scan, inode, "", strerror(errno));
	for (const char *name = names; !err && name < names + length; name += strlen(name) + 1)
		err = copy_attribute(builder, scan, &reader, name, inode);
	return err;
}
