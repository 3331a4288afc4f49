#include "store/directory.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/files.h"
#include "base/text.h"
#include "drive/backend.h"

static const char drives_file[] = "drives";
static const char id_file[] = "id";
static const char image_suffix[] = ".img";

static int locations_take(struct env *env, struct locations *locations, char *location)
{
	if (locations->count == LOCATIONS_MAX) {
		free(location);
		return fail(env, ERR_BAD_INPUT, "more than %u locations are listed", LOCATIONS_MAX);
	}
	if (!location || !vector_make_room(&locations->items, locations->count, sizeof(char *))) {
		free(location);
		return fail_memory(env);
	}
	locations->items[locations->count++] = location;
	return 0;
}

int locations_add(struct env *env, struct locations *locations, const char *location)
{
	return locations_take(env, locations, strdup(location));
}

void locations_free(struct locations *locations)
{
	for (size_t i = 0; i < locations->count; i++)
		free(locations->items[i]);
	free(locations->items);
	*locations = (struct locations){ 0 };
}

static bool is_url(const char *location)
{
	const char *scheme_end = strstr(location, "://");

	return scheme_end && scheme_end < strchr(location, '/');
}

char *location_absolute(const char *location)
{
	if (is_url(location))
		return strdup(location);
	const char *slash = strrchr(location, '/');
	SCOPED_FREE char *parent =
		slash ? strndup(location, (size_t)(slash - location) + 1) : strdup(".");
	SCOPED_FREE char *resolved = parent ? realpath(parent, NULL) : NULL;

	if (!resolved)
		return parent && errno != ENOMEM ? strdup(location) : NULL;
	return path_join(resolved, slash ? slash + 1 : location);
}

struct file_id {
	bool known;
	dev_t device;
	ino_t inode;
};

static struct file_id file_id_of(const char *location)
{
	struct stat status;

	if (is_url(location) || stat(location, &status) != 0)
		return (struct file_id){ 0 };
	if (S_ISBLK(status.st_mode))
		return (struct file_id){ .known = true, .device = status.st_rdev };
	return (struct file_id){ .known = true, .device = status.st_dev, .inode = status.st_ino };
}

static bool is_same_file(struct file_id a, struct file_id b)
{
	return a.known && b.known && a.device == b.device && a.inode == b.inode;
}

bool locations_are_same(const char *a, const char *b)
{
	return strcmp(a, b) == 0 || is_same_file(file_id_of(a), file_id_of(b));
}

const char *location_within(const char *directory, const char *location)
{
	const size_t length = directory ? strlen(directory) : 0;

	if (length && strncmp(location, directory, length) == 0 && location[length] == '/')
		return location + length + 1;
	return location;
}

static bool is_image_name(const char *name)
{
	const size_t length = strlen(name);

	return length >= sizeof(image_suffix) && !strchr(name, '/') &&
	       strcmp(name + length - strlen(image_suffix), image_suffix) == 0;
}

/* In place. */
static char *unescape(char *line)
{
	char *to = line;

	for (const char *from = line; *from; to++) {
		if (from[0] == '\\' && from[1] == 'x' && isxdigit((unsigned char)from[2]) &&
		    isxdigit((unsigned char)from[3])) {
			*to = (char)strtoul((char[]){ from[2], from[3], '\0' }, NULL, 16);
			from += strlen("\\x00");
		} else {
			*to = *from++;
		}
	}
	*to = '\0';
	return line;
}

/* Reading refuses a control character, and trims white space, of which some is not ASCII. */
static bool survives_reading(const char *line)
{
	const char *end = line + strlen(line);

	return text_is_printable(line) && (end == line || (end[-1] != ' ' && end[-1] != '\xa0'));
}

static void print_line(FILE *stream, const char *directory, const char *location)
{
	const char *line = location_within(directory, location);
	const bool is_escaped = !survives_reading(line);

	fprintf(stream, "%s%s", is_escaped ? "\\" : "", line == location ? "" : "./");
	for (const uint8_t *at = (const uint8_t *)line; *at; at++)
		if (is_escaped && (*at <= ' ' || *at >= 0x7f || *at == '\\'))
			fprintf(stream, "\\x%02x", *at);
		else
			fputc(*at, stream);
	fputc('\n', stream);
}

int list_read(struct env *env, const char *directory, const char *name, struct locations *locations)
{
	SCOPED_FREE char *path = path_join(directory, name);
	struct text text;

	if (!path)
		return fail_memory(env);
	if (access(path, F_OK) != 0 && errno == ENOENT)
		return 0;
	int err = text_load(env, path, &text);
	if (err)
		return err;
	for (char *line; !err && (line = text_next_line(&text));) {
		line = text_trim(line);
		if (line[0] == '\\')
			line = unescape(line + 1);
		if (line[0] != '\0' && line[0] != '#')
			err = locations_take(env, locations,
					     line[0] == '/' || is_url(line)
						     ? strdup(line)
						     : path_join(directory, line));
	}
	text_free(&text);
	return err;
}

int list_write(struct env *env, const char *directory, const char *name,
	       const struct locations *locations)
{
	SCOPED_FREE char *path = path_join(directory, name);
	SCOPED_FREE char *text = NULL;
	size_t length = 0;
	FILE *stream = path ? open_memstream(&text, &length) : NULL;

	if (!stream)
		return fail_memory(env);
	for (size_t i = 0; i < locations->count; i++)
		print_line(stream, directory, locations->items[i]);
	const bool failed = ferror(stream);

	if (fclose(stream) != 0 || failed || !text)
		return fail_memory(env);
	return file_replace(env, path, text, length);
}

static int is_image(const struct dirent *entry)
{
	return is_image_name(entry->d_name);
}

static int list_images(struct env *env, const char *directory, struct locations *locations)
{
	struct dirent **entries;
	const int count = scandir(directory, &entries, is_image, versionsort);
	int err = 0;

	if (count < 0 && errno == ENOTDIR)
		return fail_hint(
			env, ERR_NOT_FOUND,
			"Give the pool's directory. `mraid dump label` reads a single drive.",
			"%s is not a directory", directory);
	if (count < 0)
		return fail_errno(env, errno, "cannot read the pool directory %s", directory);
	for (int i = 0; i < count; i++) {
		if (!err)
			err = locations_take(env, locations,
					     path_join(directory, entries[i]->d_name));
		free(entries[i]);
	}
	free(entries);
	return err;
}

static int drop_repeats(struct env *env, struct locations *locations)
{
	SCOPED_FREE struct file_id *ids = calloc(locations->count + 1, sizeof(*ids));
	size_t kept = 0;

	if (!ids)
		return fail_memory(env);
	for (size_t i = 0; i < locations->count; i++) {
		char *location = locations->items[i];
		const struct file_id id = file_id_of(location);
		bool repeats = false;

		for (size_t j = 0; j < kept && !repeats; j++)
			repeats = strcmp(locations->items[j], location) == 0 ||
				  is_same_file(ids[j], id);
		if (repeats) {
			free(location);
		} else {
			ids[kept] = id;
			locations->items[kept++] = location;
		}
	}
	locations->count = kept;
	return 0;
}

int locations_resolve(struct env *env, const struct locations *given, struct locations *resolved)
{
	int err = 0;

	for (size_t i = 0; !err && i < given->count; i++)
		err = locations_take(env, resolved, location_absolute(given->items[i]));
	return err ? err : drop_repeats(env, resolved);
}

int directory_scan(struct env *env, const char *directory, struct locations *locations)
{
	int err = list_images(env, directory, locations);

	if (!err)
		err = list_read(env, directory, drives_file, locations);
	return err ? err : drop_repeats(env, locations);
}

bool directory_owns(const char *directory, const char *path)
{
	static const char *const names[] = { drives_file, id_file, "peers", "hook", "inject" };

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		char own[4096];

		format_text(own, sizeof(own), "%s/%s", directory, names[i]);
		if (locations_are_same(own, path))
			return true;
	}
	return false;
}

bool directory_pool_id(const char *directory, struct uuid *pool)
{
	SCOPED_FREE char *path = path_join(directory, id_file);
	const int fd = path ? open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK) : -1;
	char text[UUID_TEXT_SIZE] = { 0 };

	if (fd < 0)
		return false;
	const bool whole = read(fd, text, sizeof(text) - 1) == sizeof(text) - 1;
	close(fd);
	return whole && uuid_parse(text, pool);
}

int directory_write(struct env *env, const char *directory, const struct uuid *pool,
		    const struct locations *drives)
{
	SCOPED_FREE char *path = path_join(directory, id_file);
	struct locations listed = { 0 };
	char text[UUID_TEXT_SIZE];
	int err = path ? 0 : fail_memory(env);

	for (size_t i = 0; !err && i < drives->count; i++)
		if (!is_image_name(location_within(directory, drives->items[i])))
			err = locations_add(env, &listed, drives->items[i]);
	if (!err)
		err = list_write(env, directory, drives_file, &listed);
	locations_free(&listed);
	uuid_format(pool, text);
	text[sizeof(text) - 1] = '\n';
	return err ? err : file_replace(env, path, text, sizeof(text));
}

static int edit_drives(struct env *env, const char *directory, const char *location, bool listed)
{
	struct locations before = { 0 };
	struct locations after = { 0 };
	int err = list_read(env, directory, drives_file, &before);

	for (size_t i = 0; !err && i < before.count; i++)
		if (!locations_are_same(before.items[i], location))
			err = locations_add(env, &after, before.items[i]);
	if (!err && listed)
		err = locations_add(env, &after, location);
	if (!err && after.count != before.count)
		err = list_write(env, directory, drives_file, &after);
	locations_free(&before);
	locations_free(&after);
	return err;
}

int directory_add_drive(struct env *env, const char *directory, const char *location)
{
	if (is_image_name(location_within(directory, location)))
		return 0;
	return edit_drives(env, directory, location, true);
}

int directory_remove_drive(struct env *env, const char *directory, const char *location)
{
	return edit_drives(env, directory, location, false);
}
