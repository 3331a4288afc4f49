#include "transfer/unpack.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/files.h"
#include "base/units.h"
#include "transfer/decompress.h"
#include "transfer/ending.h"
#include "transfer/libarchive.h"

#define INPUT_BYTES (256 * KIB)
#define TAR_BLOCK_BYTES 512

struct unpacker {
	struct env *env;
	const char *name;
	struct libarchive lib;
	struct archive *archive;
	struct source *source;
	bool is_zip;
	/* A zip in a file is read through this instead, by its directory. Otherwise -1. */
	int fd;
	/* Our own failure within a callback, which libarchive would put in vaguer words. */
	int err;
	/* What libarchive may still read. It keeps all of a header in memory. */
	uint64_t allowance_bytes;
	uint64_t entries;

	/* The current entry has given all below `position`. Zeros come next, up to `block`. */
	struct source content;
	uint64_t position;
	uint64_t block_offset;
	const uint8_t *block;
	size_t block_bytes;
	bool content_ended;

	uint8_t input[INPUT_BYTES];
};

static int read_input(struct unpacker *self, size_t *got)
{
	if (self->fd < 0)
		return self->source->read(self->source, self->input, INPUT_BYTES, got);
	const ssize_t count = read(self->fd, self->input, INPUT_BYTES);

	if (count < 0)
		return fail_errno(self->env, errno, "cannot read %s", self->name);
	*got = (size_t)count;
	return env_check_stop(self->env);
}

static la_ssize_t on_read(struct archive *archive, void *context, const void **data)
{
	struct unpacker *self = context;
	size_t got = 0;

	(void)archive;
	if (!self->err && self->allowance_bytes == 0)
		self->err = fail_hint(self->env, ERR_BAD_INPUT,
				      "Unpack it with its own tool, and use `mraid import`.",
				      "%s has more than %s of headers or padding in one place",
				      self->name, size_text(UNPACK_HEADER_BYTES_MAX).text);
	if (!self->err)
		self->err = read_input(self, &got);
	self->allowance_bytes -= MIN(got, self->allowance_bytes);
	*data = self->input;
	return self->err ? ARCHIVE_FATAL : (la_ssize_t)got;
}

static la_int64_t on_seek(struct archive *archive, void *context, la_int64_t offset, int whence)
{
	const struct unpacker *self = context;
	const off_t position = lseek(self->fd, offset, whence);

	(void)archive;
	return position < 0 ? ARCHIVE_FATAL : position;
}

/* Truncation can leave libarchive without any words. */
static int fail_archive(struct unpacker *self)
{
	const char *reason = self->lib.archive_error_string(self->archive);

	if (self->err)
		return self->err;
	if (self->lib.archive_errno(self->archive) == ENOMEM)
		return fail_memory(self->env);
	return fail_damaged(self->env, self->name, "%.*s", reason ? (int)strcspn(reason, "\n") : 64,
			    reason ? reason : "it is truncated");
}

static int fail_unrecognised(const struct unpacker *self)
{
	return fail_hint(self->env, ERR_BAD_INPUT, "To store a single image, use `mraid import`.",
			 "%s is not a backup, a tar or a zip, or its start is damaged", self->name);
}

/* archive_read_data would drop a hole at the end, so blocks are placed by their offsets. */
static int next_block(struct unpacker *self)
{
	const uint64_t size_bytes = self->content.size_bytes;
	const void *block = NULL;
	size_t length = 0;
	la_int64_t offset = 0;
	const int result =
		self->lib.archive_read_data_block(self->archive, &block, &length, &offset);

	if (result == ARCHIVE_EOF) {
		self->content_ended = true;
		/* A zip has no holes, and libarchive has checked its length. */
		self->block_offset = self->is_zip ? self->position : size_bytes;
		return 0;
	}
	/* A wrong CRC in a zip is only a warning to libarchive. */
	if (result != ARCHIVE_OK)
		return fail_archive(self);
	if (length == 0)
		return 0;
	if (offset < 0 || (uint64_t)offset < self->position || (uint64_t)offset > size_bytes ||
	    length > size_bytes - (uint64_t)offset)
		return fail_damaged(self->env, self->name, "an entry's data does not fit its size");
	self->block_offset = (uint64_t)offset;
	self->block = block;
	self->block_bytes = length;
	return 0;
}

static int find_content(struct unpacker *self)
{
	int err = 0;

	while (!err && !self->content_ended && self->block_bytes == 0)
		err = next_block(self);
	return err;
}

static int content_skip_hole(struct source *source, uint64_t *length)
{
	struct unpacker *self = CONTAINER_OF(source, struct unpacker, content);
	const int err = find_content(self);

	*length = self->block_offset - self->position;
	self->position = self->block_offset;
	return err;
}

static int content_read(struct source *source, void *data, size_t length, size_t *got)
{
	struct unpacker *self = CONTAINER_OF(source, struct unpacker, content);
	const int err = find_content(self);

	*got = 0;
	if (err)
		return err;
	if (self->position < self->block_offset) {
		*got = MIN(length, self->block_offset - self->position);
		memset(data, 0, *got);
	} else if (self->block_bytes > 0) {
		*got = MIN(length, self->block_bytes);
		memcpy(data, self->block, *got);
		self->block += *got;
		self->block_bytes -= *got;
		self->block_offset += *got;
	}
	self->position += *got;
	return 0;
}

static int check_end(struct unpacker *self)
{
	const la_int64_t marker_bytes = self->lib.archive_filter_bytes(self->archive, 0) -
					self->lib.archive_read_header_position(self->archive);
	size_t got = self->fd < 0;
	int err = self->err;

	/* libarchive takes a tar that is cut between two entries for a whole one. */
	if (!err && !self->is_zip && marker_bytes < TAR_BLOCK_BYTES)
		return fail_damaged(self->env, self->name, "it is truncated");
	/* The last checksums are judged only when the source ends. */
	while (!err && got > 0)
		err = read_input(self, &got);
	return err;
}

/* The other methods take as much memory as the file asks for. */
static int check_zip_entry(struct unpacker *self, struct archive_entry *header)
{
	static const char hint[] = "Unpack it with its own tool, and use `mraid import`.";
	const char *format = self->lib.archive_format_name(self->archive);

	if (self->lib.archive_entry_is_encrypted(header))
		return fail_hint(self->env, ERR_BAD_INPUT, hint, "%s is encrypted", self->name);
	if (format && !strstr(format, "(uncompressed)") && !strstr(format, "(deflation)") &&
	    !strstr(format, "(bzip)"))
		return fail_hint(self->env, ERR_BAD_INPUT, hint,
				 "%s is %s, and only stored, deflate and bzip2 entries can be read",
				 self->name, format);
	return 0;
}

/* A name that the locale cannot hold is left as bytes. Other warnings mean a misread header. */
static bool is_harmless(struct unpacker *self, int result)
{
	const char *reason = self->lib.archive_error_string(self->archive);

	return result == ARCHIVE_OK ||
	       (result == ARCHIVE_WARN && reason && strstr(reason, "be converted"));
}

/* `*header` is NULL at the end. */
static int next_header(struct unpacker *self, struct archive_entry **header)
{
	if (self->entries > 0 && self->lib.archive_read_data_skip(self->archive) != ARCHIVE_OK)
		return fail_archive(self);
	self->allowance_bytes = UNPACK_HEADER_BYTES_MAX;
	const int result = self->lib.archive_read_next_header(self->archive, header);

	self->allowance_bytes = UINT64_MAX;
	if (result == ARCHIVE_EOF) {
		*header = NULL;
		return check_end(self);
	}
	if (!is_harmless(self, result))
		return self->entries == 0 && !self->is_zip && !self->err ? fail_unrecognised(self)
									 : fail_archive(self);
	if (++self->entries > UNPACK_ENTRIES_MAX)
		return fail(self->env, ERR_BAD_INPUT, "%s has more than %u entries", self->name,
			    UNPACK_ENTRIES_MAX);
	if (self->lib.archive_entry_size(*header) < 0)
		return fail_damaged(self->env, self->name, "an entry has an impossible size");
	return self->is_zip ? check_zip_entry(self, *header) : 0;
}

static const char *path_of_entry(const struct unpacker *self, struct archive_entry *header)
{
	const char *path = self->lib.archive_entry_pathname(header);

	return path ? path : "";
}

static bool is_clutter(const struct unpacker *self, struct archive_entry *header)
{
	const char *path = path_of_entry(self, header);

	return self->lib.archive_entry_filetype(header) == AE_IFDIR ||
	       strncmp(path, "__MACOSX/", strlen("__MACOSX/")) == 0;
}

static enum entry_kind kind_of(const struct unpacker *self, struct archive_entry *header)
{
	if (self->lib.archive_entry_hardlink(header))
		return ENTRY_HARD_LINK;
	return self->lib.archive_entry_filetype(header) == AE_IFREG ? ENTRY_FILE : ENTRY_SPECIAL;
}

int unpacker_next(struct unpacker *self, struct entry *entry)
{
	struct archive_entry *header = NULL;
	int err;

	*entry = (struct entry){ .kind = ENTRY_END, .path = "" };
	do
		err = next_header(self, &header);
	while (!err && header && is_clutter(self, header));
	if (err || !header)
		return err;
	self->content.size_bytes = self->is_zip && !self->lib.archive_entry_size_is_set(header)
					   ? SIZE_UNKNOWN
					   : (uint64_t)self->lib.archive_entry_size(header);
	self->position = self->block_offset = self->block_bytes = 0;
	self->content_ended = false;
	*entry = (struct entry){ kind_of(self, header), path_of_entry(self, header),
				 &self->content };
	return 0;
}

static int prepare_zip(struct unpacker *self, const char *path)
{
	if (self->source->size_bytes == SIZE_UNKNOWN || path_is_stdin(path))
		return self->lib.archive_read_support_format_zip_streamable(self->archive) ==
				       ARCHIVE_OK
			       ? source_check_zip_end(self->env, self->name, &self->entries,
						      &self->source)
			       : fail_archive(self);
	self->fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
	if (self->fd < 0)
		return fail_errno(self->env, errno, "cannot open %s", path);
	self->lib.archive_read_set_seek_callback(self->archive, on_seek);
	return self->lib.archive_read_support_format_zip_seekable(self->archive) == ARCHIVE_OK
		       ? 0
		       : fail_archive(self);
}

static int prepare_tar(struct unpacker *self, enum packing packing)
{
	int err = packing == PACKING_ZSTD ? source_check_seal(self->env, self->name, &self->source)
					  : 0;

	if (!err && packing != PACKING_NONE)
		err = source_decompress(self->env, self->name, packing, &self->source);
	/* Without the option, a header that was wiped would pass for the end. */
	if (!err &&
	    (self->lib.archive_read_support_format_tar(self->archive) != ARCHIVE_OK ||
	     self->lib.archive_read_set_format_option(
		     self->archive, "tar", "read_concatenated_archives", "1") != ARCHIVE_OK))
		err = fail_archive(self);
	return err;
}

static int start(struct unpacker *self)
{
	if (self->lib.archive_read_open(self->archive, self, NULL, on_read, NULL) == ARCHIVE_OK)
		return 0;
	if (self->err || self->lib.archive_errno(self->archive) == ENOMEM)
		return fail_archive(self);
	if (self->is_zip)
		return fail_damaged(self->env, self->name,
				    "it is truncated, or its directory is corrupt");
	return fail_unrecognised(self);
}

int unpacker_open(struct env *env, const char *path, struct source *source, enum packing packing,
		  struct unpacker **unpacker)
{
	struct unpacker *self = calloc(1, sizeof(*self));

	if (!self) {
		source_close(source);
		return fail_memory(env);
	}
	self->env = env;
	self->name = input_name(path);
	self->source = source;
	self->is_zip = packing == PACKING_ZIP;
	self->fd = -1;
	self->allowance_bytes = UNPACK_HEADER_BYTES_MAX;
	self->content = (struct source){ .read = content_read, .skip_hole = content_skip_hole };
	int err = libarchive_load(env, &self->lib);

	if (!err) {
		self->archive = self->lib.archive_read_new();
		err = self->archive ? 0 : fail_memory(env);
	}
	if (!err)
		err = self->is_zip ? prepare_zip(self, path) : prepare_tar(self, packing);
	if (!err)
		err = start(self);
	if (err)
		unpacker_close(self);
	else
		*unpacker = self;
	return err;
}

void unpacker_close(struct unpacker *self)
{
	if (!self)
		return;
	if (self->archive)
		self->lib.archive_read_free(self->archive);
	source_close(self->source);
	if (self->fd >= 0)
		close(self->fd);
	free(self);
}
