#include "image/disk.h"

#include <string.h>
#include <unistd.h>

#include "archive/image.h"
#include "base/files.h"
#include "drive/backend.h"
#include "image/ewf.h"
#include "image/mask.h"
#include "image/parts.h"
#include "image/raw.h"
#include "image/remote.h"
#include "image/virtual.h"

_Static_assert(IMAGE_HEAD_BYTES <= PEEK_BYTES, "a peek must show the head of an image");

bool disk_is_remote(const char *path)
{
	return location_is_nbd(path) && access(path, F_OK) != 0;
}

static int open_medium(struct env *env, const struct image_request *request,
		       struct image_medium **medium)
{
	if (disk_is_remote(request->path))
		return remote_open_uri(env, request, medium);
	if (request->format == IMAGE_RAW || request->format == IMAGE_SPLIT)
		return raw_medium_open(env, request, medium);
	return virtual_medium_open(env, request, medium);
}

/* A mapfile of the container, and not of the disk in it, would wipe good data. */
static int check_mask_is_of_disk(struct env *env, const struct image_request *request,
				 const struct mask *mask, const struct source *source)
{
	if (request->format == IMAGE_RAW || request->format == IMAGE_SPLIT ||
	    mask->disk_bytes == source->size_bytes)
		return 0;
	return fail_hint(
		env, ERR_BAD_INPUT,
		"Give the mapfile of the disk that the image holds. One of the image's own "
		"file cannot be used.",
		"%s does not have the size of the disk in %s", mask->origin,
		input_name(request->path));
}

int disk_open_reader(struct env *env, const struct image_request *request, struct source **source)
{
	struct mask mask = { 0 };
	struct image_medium *medium;
	int err = request->mapfile ? mask_load(env, request->mapfile, &mask) : 0;

	if (!err && request->format == IMAGE_EWF)
		err = ewf_source_open(env, request, source);
	else if (!err && !(err = open_medium(env, request, &medium)))
		err = medium_source_open(medium, request->salvages, mask.unread, source);
	if (!err && request->mapfile &&
	    !(err = check_mask_is_of_disk(env, request, &mask, *source)))
		err = mask_apply(env, input_name(request->path), &mask, source);
	ranges_free(&mask.unread);
	return err;
}

static int open_reader(struct env *env, const struct image_request *request,
		       enum image_format format, struct source **source)
{
	struct caller *caller = env_here(env)->caller;
	struct image_request settled = *request;

	settled.format = format;
	if (caller && caller->names(caller, request->path))
		return caller->open_disk(caller, &settled, source);
	return disk_open_reader(env, &settled, source);
}

/* A sector that cannot be read tells nothing. Whether that is a failure is for later to say. */
static void read_end(struct env *env, const struct source *source, uint64_t offset, void *data,
		     size_t length)
{
	const struct error error = env_error(env);

	if (source->supply->read(source->supply, offset, &(struct iovec){ data, length }, 1) != 0)
		memset(data, 0, length);
	env_restore_error(env, &error);
}

static enum image_format recognise_file(struct env *env, const char *path,
					const struct source *source)
{
	struct image_ends ends = { .size_bytes = source->size_bytes };

	if (ends.size_bytes > 0)
		read_end(env, source, 0, ends.head, MIN(sizeof(ends.head), ends.size_bytes));
	if (ends.size_bytes >= sizeof(ends.tail))
		read_end(env, source, ends.size_bytes - sizeof(ends.tail), ends.tail,
			 sizeof(ends.tail));
	const enum image_format format = image_recognise(&ends);

	return format == IMAGE_RAW && part_is_first(path) ? IMAGE_SPLIT : format;
}

/* The only mark of a fixed VHD is at its end, so one that is truncated looks raw. */
static bool is_named_vhd(const char *path)
{
	const char *dot = strrchr(path, '.');

	return dot && strcasecmp(dot, ".vhd") == 0;
}

static int hide_unread(struct env *env, const struct image_request *request, struct source **source)
{
	struct mask mask;
	int err = mask_load(env, request->mapfile, &mask);

	if (!err)
		err = mask_apply(env, input_name(request->path), &mask, source);
	ranges_free(&mask.unread);
	return err;
}

static int open_file(struct env *env, const struct image_request *request, struct disk_kind *kind,
		     struct source **source)
{
	const int err = request->decompresses
				? image_open(env, request->path, &kind->packing, source)
				: source_open_file(env, request->path, source);

	if (err)
		return err;
	const bool is_seekable = (*source)->supply != NULL;

	/* A disk that is being rescued is not read any more than it must be. */
	if (is_seekable &&
	    (request->format == IMAGE_AUTO || !(request->salvages || request->mapfile)))
		kind->likeness = recognise_file(env, request->path, *source);
	if (is_seekable && kind->likeness == IMAGE_RAW && part_is_later(request->path))
		env_warn(env,
			 "%s looks like one part of a split image; for the whole disk, give the "
			 "first part and --format split",
			 request->path);
	if (is_seekable && request->format == IMAGE_AUTO)
		kind->format = kind->likeness == IMAGE_RAW && is_named_vhd(request->path)
				       ? IMAGE_VHD
				       : kind->likeness;
	/* A stream has no sectors, and no way to go on after an error. */
	if (kind->format == IMAGE_RAW && !(request->salvages && is_seekable))
		return request->mapfile ? hide_unread(env, request, source) : 0;
	source_close(*source);
	*source = NULL;
	return open_reader(env, request, kind->format, source);
}

static int fail_out_of_order(struct env *env, const char *path, enum image_format format)
{
	return fail_hint(
		env, ERR_BAD_INPUT,
		"Put it in a file, and give that. --format raw stores the bytes as they are.",
		"cannot read %s as %s: that format needs a plain file, not a stream or a "
		"compressed one",
		input_name(path), image_format_title(format));
}

static int look_at_start(struct env *env, const struct image_request *request,
			 struct disk_kind *kind, struct source **source)
{
	struct image_ends ends = { 0 };
	const uint8_t *head;
	const int err = source_peek(env, source, &head);

	if (err)
		return err;
	memcpy(ends.head, head, sizeof(ends.head));
	if (!request->decompresses)
		kind->packing = packing_of(head);
	if (kind->likeness == IMAGE_RAW)
		kind->likeness = image_recognise(&ends);
	return request->format == IMAGE_AUTO && kind->likeness != IMAGE_RAW
		       ? fail_out_of_order(env, request->path, kind->likeness)
		       : 0;
}

int disk_open(struct env *env, const struct image_request *request, struct disk_kind *kind,
	      struct source **source)
{
	const bool is_remote = disk_is_remote(request->path);
	const enum image_format format =
		request->format == IMAGE_AUTO ? IMAGE_RAW : request->format;

	*kind = (struct disk_kind){ format, IMAGE_RAW, PACKING_NONE };
	*source = NULL;
	if (format != IMAGE_RAW && (is_remote || request->decompresses))
		return fail_out_of_order(env, request->path, format);
	if (is_remote && request->decompresses)
		return fail(env, ERR_USAGE, "--decompress takes a file, and not an NBD export");
	const int err = format == IMAGE_RAW && !is_remote
				? open_file(env, request, kind, source)
				: open_reader(env, request, format, source);

	return err || kind->format != IMAGE_RAW ? err : look_at_start(env, request, kind, source);
}
