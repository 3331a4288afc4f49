#include "image/chain.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/files.h"
#include "base/guard.h"
#include "image/inspect.h"

#define NAMES_SHOWN_BYTES 600U

static const struct driver {
	const char *name;
	int (*inspect)(const struct container *file, struct inspection *found);
	bool has_backing;
} drivers[] = {
	[IMAGE_RAW] = { "raw", NULL, false },
	[IMAGE_QCOW2] = { "qcow2", qcow2_inspect, true },
	[IMAGE_VMDK] = { "vmdk", vmdk_inspect, true },
	[IMAGE_VHD] = { "vpc", vhd_inspect, false },
	[IMAGE_VHDX] = { "vhdx", vhdx_inspect, false },
	[IMAGE_VDI] = { "vdi", vdi_inspect, false },
};

/* One image of the chain. */
struct layer {
	struct env *env;
	FILE *options;
	/* How many images lie on top of it. */
	unsigned depth;
	char *path;
	enum image_format format;
	struct inspection found;
};

static void add_option(const struct layer *layer, const char *key, const char *value)
{
	fputs(ftell(layer->options) > 0 ? "," : "", layer->options);
	for (unsigned i = 0; i < layer->depth; i++)
		fputs("backing.", layer->options);
	fputs(key, layer->options);
	fputc('=', layer->options);
	/* A comma would begin another option, unless it is doubled. */
	for (; *value; value++)
		fputs(*value == ',' ? ",," : (char[]){ *value, '\0' }, layer->options);
}

/* Relative to the image, and never a protocol such as "nbd:". NULL without memory. */
static char *resolve(const char *image_path, const char *name)
{
	const int length = name[0] == '/' ? 0 : (int)(strrchr(image_path, '/') - image_path) + 1;
	char *path;

	return asprintf(&path, "%.*s%s", length, image_path, name) < 0 ? NULL : path;
}

static int refuse_names(const struct container *file, const struct inspection *found)
{
	char names[NAMES_SHOWN_BYTES + 64] = "";
	size_t shown = 0;

	for (size_t length = 0; shown < found->named_count; length = strlen(names), shown++) {
		const char *name = found->named[shown].name;

		if (shown > 0 && length + strlen(name) > NAMES_SHOWN_BYTES) {
			format_text(names + length, sizeof(names) - length, " and %zu more",
				    found->named_count - shown);
			break;
		}
		format_text(names + length, NAMES_SHOWN_BYTES + 3 - length, "%s%s",
			    shown ? ", " : "", name);
	}
	return fail_guard(
		file->env, GUARD_BACKING_FILES, ERR_REFUSED,
		"An image can name any file of this machine. If it is these that you mean "
		"to store, repeat with --allow backing-files.",
		"%s takes data from other files: %s", file->name, names);
}

static int check_sparse_extent(const struct container *file, uint64_t disk_bytes)
{
	struct inspection found = { 0 };
	int err = vmdk_inspect(file, &found);

	if (!err && found.disk_bytes != disk_bytes)
		err = fail_damaged(file, "its size is not the one that the descriptor gives");
	for (size_t i = 0; !err && i < found.named_count; i++)
		if (found.named[i].role == ROLE_EXTENT)
			err = fail_not_format(file, IMAGE_VMDK);
	inspection_free(&found);
	return err;
}

static int check_piece(const struct layer *layer, const struct named_file *named)
{
	SCOPED_FREE char *path = resolve(layer->path, named->name);
	struct image_file file;

	if (!path)
		return fail_memory(layer->env);
	int err = image_file_open_named(layer->env, path, &file);

	if (!err && named->format == IMAGE_RAW)
		err = container_has(&file.container, "the disk", 0, named->needed_bytes);
	else if (!err)
		err = check_sparse_extent(&file.container, named->needed_bytes);
	image_file_close(&file);
	if (!err && named->role == ROLE_DATA)
		add_option(layer, "data-file.file.filename", path);
	if (!err && named->role == ROLE_DATA)
		add_option(layer, "data-file.driver", "raw");
	return err;
}

static const struct named_file *find_role(const struct inspection *found, enum file_role role)
{
	for (size_t i = 0; i < found->named_count; i++)
		if (found->named[i].role == role)
			return &found->named[i];
	return NULL;
}

static void describe(const struct layer *layer)
{
	/* qemu looks for extents beside the name that it is given. */
	const bool is_input = layer->depth == 0 && !find_role(&layer->found, ROLE_EXTENT);

	add_option(layer, "driver", drivers[layer->format].name);
	add_option(layer, "file.filename", is_input ? "/proc/self/fd/0" : layer->path);
	/* It would go by the geometry, and drop the end of many a disk. */
	if (layer->format == IMAGE_VHD)
		add_option(layer, "force_size_calc", "current_size");
	if (drivers[layer->format].has_backing && !find_role(&layer->found, ROLE_BACKING))
		add_option(layer, "backing", "");
}

static int inspect_layer(struct layer *layer, const struct container *file)
{
	const struct driver *driver = &drivers[layer->format];
	struct inspection *found = &layer->found;
	int err = driver->inspect ? driver->inspect(file, found) : 0;

	if (!err && found->is_extent)
		return fail_unsupported(file, "Give the small .vmdk file that lists the extents.",
					"is only one extent of a disk");
	if (!err && found->named_count > 0)
		err = refuse_names(file, found);
	for (size_t i = 0; !err && i < found->named_count; i++)
		if (found->named[i].role != ROLE_BACKING)
			err = check_piece(layer, &found->named[i]);
	if (!err)
		describe(layer);
	return err;
}

static int recognise_backing(const struct image_file *file, enum image_format *format)
{
	struct image_ends ends;
	const int err = image_file_ends(file, &ends);

	if (!err)
		*format = image_recognise(&ends);
	/* qemu has no driver for it, so it took the file as raw when the overlay was written. */
	if (!err && *format == IMAGE_EWF)
		*format = IMAGE_RAW;
	return err;
}

/* Turns the layer into the one below it. */
static int descend(struct layer *layer, const struct named_file *backing)
{
	char *path = resolve(layer->path, backing->name);
	struct image_file file;

	if (!path)
		return fail_memory(layer->env);
	layer->format = backing->format;
	inspection_free(&layer->found);
	free(layer->path);
	layer->path = path;
	if (++layer->depth == CHAIN_DEPTH_MAX)
		return fail_hint(
			layer->env, ERR_BAD_INPUT, "Make one file of it with `qemu-img convert`.",
			"the chain of backing files is a circle, or more than %u images long",
			CHAIN_DEPTH_MAX);
	int err = image_file_open_named(layer->env, path, &file);

	if (!err && layer->format == IMAGE_AUTO)
		err = recognise_backing(&file, &layer->format);
	if (!err)
		err = inspect_layer(layer, &file.container);
	image_file_close(&file);
	return err;
}

/* Links are left in it, as qemu-img leaves them when it looks for a backing file. */
static int make_absolute(struct env *env, const char *path, char **absolute)
{
	SCOPED_FREE char *directory = path[0] == '/' ? NULL : getcwd(NULL, 0);

	if (path[0] != '/' && !directory)
		return fail_errno(env, errno, "cannot find the folder of %s", path);
	*absolute = directory ? path_join(directory, path) : strdup(path);
	return *absolute ? 0 : fail_memory(env);
}

int chain_inspect(const struct image_file *file, const char *path, enum image_format format,
		  struct chain *chain)
{
	struct env *env = file->container.env;
	size_t length;
	struct layer layer = { env, open_memstream(&chain->options, &length), .format = format };

	if (!layer.options)
		return fail_memory(env);
	int err = make_absolute(env, path, &layer.path);

	if (!err)
		err = inspect_layer(&layer, &file->container);
	chain->disk_bytes = layer.found.disk_bytes;
	chain->holes = layer.found.holes;
	layer.found.holes = (struct ranges){ 0 };
	for (const struct named_file *backing;
	     !err && (backing = find_role(&layer.found, ROLE_BACKING));)
		err = descend(&layer, backing);
	inspection_free(&layer.found);
	free(layer.path);
	const bool is_whole = !ferror(layer.options);

	if ((fclose(layer.options) != 0 || !is_whole || !chain->options) && !err)
		err = fail_memory(env);
	return err;
}

void chain_free(struct chain *chain)
{
	free(chain->options);
	ranges_free(&chain->holes);
	*chain = (struct chain){ 0 };
}
