#include "archive/image.h"

#include <stdlib.h>

#include "archive/decompress.h"
#include "archive/unpack.h"
#include "base/files.h"

struct zipped {
	struct source source;
	struct env *env;
	const char *name;
	struct unpacker *unpacker;
	/* NULL once it has ended. */
	struct source *content;
};

static int zipped_read(struct source *source, void *data, size_t length, size_t *got)
{
	struct zipped *zipped = CONTAINER_OF(source, struct zipped, source);
	struct entry entry;

	*got = 0;
	if (!zipped->content)
		return 0;
	int err = zipped->content->read(zipped->content, data, length, got);
	if (err || *got > 0)
		return err;
	zipped->content = NULL;
	err = unpacker_next(zipped->unpacker, &entry);
	if (!err && entry.kind != ENTRY_END)
		return fail_hint(zipped->env, ERR_BAD_INPUT,
				 "`mraid restore` takes all of them, or those that you name.",
				 "%s holds more than one file", zipped->name);
	return err;
}

static void zipped_close(struct source *source)
{
	struct zipped *zipped = CONTAINER_OF(source, struct zipped, source);

	unpacker_close(zipped->unpacker);
	free(zipped);
}

static int unzip(struct env *env, const char *path, struct source **source)
{
	struct zipped *zipped = malloc(sizeof(*zipped));
	struct entry entry;

	if (!zipped)
		return fail_memory(env);
	*zipped = (struct zipped){ .source = { .read = zipped_read, .close = zipped_close },
				   .env = env,
				   .name = input_name(path) };
	int err = unpacker_open(env, path, *source, PACKING_ZIP, &zipped->unpacker);

	*source = &zipped->source;
	if (!err)
		err = unpacker_next(zipped->unpacker, &entry);
	if (err)
		return err;
	if (entry.kind != ENTRY_FILE)
		return fail(env, ERR_BAD_INPUT, "%s holds %s", zipped->name,
			    entry.kind == ENTRY_END ? "no file" : "a link, not an image");
	zipped->content = entry.content;
	zipped->source.size_bytes = entry.content->size_bytes;
	return 0;
}

static int take_layer_off(struct env *env, const char *path, enum packing packing,
			  struct source **source)
{
	if (packing == PACKING_NONE)
		return fail_hint(env, ERR_BAD_INPUT,
				 "To store its bytes as they are, repeat without --decompress.",
				 "%s is not gzip, xz, zstd, bzip2 or zip, or its start is damaged",
				 input_name(path));
	return packing == PACKING_ZIP ? unzip(env, path, source)
				      : source_decompress(env, input_name(path), packing, source);
}

int image_open(struct env *env, const char *path, enum packing *packing, struct source **source)
{
	int err = source_open_file(env, path, source);

	if (err)
		return err;
	const bool is_piped = (*source)->is_piped;

	err = source_detect_packing(env, source, packing);
	if (!err)
		err = take_layer_off(env, path, *packing, source);
	if (!err)
		(*source)->is_piped = is_piped;
	return err;
}
