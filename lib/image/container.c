#include "image/container.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define TABLE_BUFFER_BYTES (64 * KIB)
#define CLAIMS_MAX BIT(29)

static const char copy_again_hint[] = "Nothing was stored. Copy the image again from its origin. "
				      "To keep the file as it is, repeat "
				      "with --format raw.";

void inspection_free(struct inspection *found)
{
	for (size_t i = 0; i < found->named_count; i++)
		free(found->named[i].name);
	free(found->named);
	ranges_free(&found->holes);
	*found = (struct inspection){ 0 };
}

int inspection_name(const struct container *file, struct inspection *found, struct named_file named,
		    size_t length)
{
	if (length == 0 || named.name[0] == '\0')
		return fail_damaged(file, "it needs another file, and gives no name for it");
	if (found->named_count == NAMED_FILES_MAX)
		return fail_damaged(file, "it names more than %u files", NAMED_FILES_MAX);
	if (!vector_make_room(&found->named, found->named_count, sizeof(named)) ||
	    !(named.name = strndup(named.name, length)))
		return fail_memory(file->env);
	found->named[found->named_count++] = named;
	return 0;
}

void container_set_damaged(const struct container *file, const char *format, ...)
{
	char what[256];
	va_list arguments;

	va_start(arguments, format);
	(void)vsnprintf(what, sizeof(what), format, arguments);
	va_end(arguments);
	env_set_error(file->env, ERR_BAD_INPUT, copy_again_hint, "%s is damaged: %s", file->name,
		      what);
}

void container_set_not_format(const struct container *file, enum image_format format)
{
	env_set_error(
		file->env, ERR_BAD_INPUT,
		"--format auto tells the format by content, and --format raw stores the bytes "
		"as they are.",
		"%s is not in the %s format, or is %s", file->name, image_format_title(format),
		format == IMAGE_VHD ? "truncated" : "damaged at its start");
}

int fail_differencing(const struct container *file, const char *parent)
{
	return fail_hint(file->env, ERR_BAD_INPUT,
			 "Merge the two with the program that made them, and import the result.",
			 "%s holds only its differences from %s, and mraid cannot combine them",
			 file->name, parent[0] ? parent : "a parent image");
}

static bool holds(const struct container *file, uint64_t offset, uint64_t length)
{
	return offset <= file->size_bytes && length <= file->size_bytes - offset;
}

int container_has(const struct container *file, const char *what, uint64_t offset, uint64_t length)
{
	if (holds(file, offset, length))
		return 0;
	return fail_hint(file->env, ERR_BAD_INPUT, copy_again_hint,
			 "%s is truncated or damaged: it has %" PRIu64
			 " bytes, but %s needs %" PRIu64 " bytes at byte %" PRIu64,
			 file->name, file->size_bytes, what, length, offset);
}

int container_has_block(const struct container *file, uint64_t offset, uint64_t block_bytes,
			uint64_t used_bytes)
{
	static const uint64_t paddings[] = { 1, SECTOR_BYTES, MIB };

	for (size_t i = 0; offset <= file->size_bytes && i < ARRAY_SIZE(paddings); i++)
		if (file->size_bytes - offset == round_up(used_bytes, paddings[i]))
			return 0;
	return container_has(file, "a block of its data", offset, block_bytes);
}

int container_read(const struct container *file, const char *what, uint64_t offset, void *data,
		   size_t length)
{
	int err = env_check_stop(file->env);

	if (!err)
		err = container_has(file, what, offset, length);
	return err ? err : file->read(file, offset, data, length);
}

int container_read_header(const struct container *file, enum image_format format, const char *magic,
			  size_t magic_at, uint8_t *header, size_t length)
{
	memset(header, 0, length);
	const int err =
		container_read(file, "its header", 0, header, MIN(length, file->size_bytes));

	if (!err && memcmp(header + magic_at, magic, strlen(magic)) != 0)
		return fail_not_format(file, format);
	return err ? err : container_has(file, "its header", 0, length);
}

int container_walk(const struct container *file, struct container_table table, void *context)
{
	const uint64_t batch = MIN(TABLE_BUFFER_BYTES / table.entry_bytes, table.count);
	const uint64_t table_bytes =
		MIN(table.count, UINT64_MAX / table.entry_bytes) * table.entry_bytes;
	int err = table.count ? container_has(file, table.what, table.offset, table_bytes) : 0;

	if (err || batch == 0)
		return err;
	SCOPED_FREE uint8_t *entries = malloc(batch * table.entry_bytes);

	if (!entries)
		return fail_memory(file->env);
	for (uint64_t first = 0; !err && first < table.count; first += batch) {
		const uint64_t count = MIN(batch, table.count - first);

		err = container_read(file, table.what, table.offset + first * table.entry_bytes,
				     entries, count * table.entry_bytes);
		for (uint64_t i = 0; !err && i < count; i++)
			err = table.visit(context, first + i, entries + i * table.entry_bytes);
	}
	return err;
}

int claims_init(struct claims *claims, const struct container *file, uint64_t unit_bytes)
{
	const uint64_t count = MIN(divide_up(file->size_bytes, unit_bytes), CLAIMS_MAX);

	*claims = (struct claims){ file, unit_bytes, count, calloc(count / 8 + 1, 1) };
	return claims->bits ? 0 : fail_memory(file->env);
}

void claims_free(struct claims *claims)
{
	free(claims->bits);
	claims->bits = NULL;
}

int claims_take(struct claims *claims, uint64_t offset)
{
	const uint64_t unit = offset / claims->unit_bytes;

	if (unit >= claims->count)
		return 0;
	if (bitmap_test(claims->bits, unit))
		return fail_damaged(claims->file,
				    "its tables use the block at byte %" PRIu64 " twice", offset);
	bitmap_set(claims->bits, unit);
	return 0;
}

void utf16_to_text(const uint8_t *from, size_t length, bool is_big_endian, char *text, size_t size)
{
	size_t end = 0;

	for (size_t at = 0; at + 1 < length && end + 3 < size; at += 2) {
		unsigned code = is_big_endian ? __builtin_bswap16(load_u16(from + at))
					      : load_u16(from + at);

		if (code == 0)
			break;
		/* The name is only shown, so half a pair becomes the replacement character. */
		if (code >= 0xD800 && code < 0xE000)
			code = 0xFFFD;
		if (code >= 0x800) {
			text[end++] = (char)(0xE0 | code >> 12);
			text[end++] = (char)(0x80 | (code >> 6 & 0x3F));
		} else if (code >= 0x80) {
			text[end++] = (char)(0xC0 | code >> 6);
		}
		text[end++] = (char)(code >= 0x80 ? 0x80 | (code & 0x3F) : code);
	}
	text[end] = '\0';
}
