/*
 * The text that lists a VMDK's extents and names its parent. qemu passes over an extent that it
 * does not understand, and so moves all later data forward. Here every such line is an error.
 */
#include <stdlib.h>

#include "base/text.h"
#include "base/units.h"
#include "image/inspect.h"

/* qemu reads no more. */
#define DESCRIPTOR_BYTES_MAX (MIB - 1)

static const char convert_hint[] =
	"Make one file of it with `vmware-vdiskmanager -r` or `vmkfstools -i`, and import that.";
static const char damaged_hint[] = "Nothing was stored. Copy the descriptor again from its origin.";

struct descriptor {
	const struct container *file;
	struct inspection *found;
	struct text text;
	bool is_embedded;
	bool has_type;
	bool is_in_pieces;
	bool needs_parent;
	bool names_parent;
	bool ends_with_extent;
	bool follows_empty_line;
	uint64_t sectors;
};

/* Takes "text" off `*rest`, and returns it without its quotes; or NULL. */
static char *next_quoted(char **rest)
{
	char *start = *rest + strspn(*rest, " \t");
	char *end = start[0] == '"' ? strchr(start + 1, '"') : NULL;

	if (!end)
		return NULL;
	*end = '\0';
	*rest = end + 1;
	return start + 1;
}

static bool next_sectors(char **rest, uint64_t *sectors)
{
	const char *word = text_next_word(rest);

	return word && parse_count(word, sectors) && *sectors < SECTORS_MAX;
}

static bool is_one_of(const char *word, const char *first, const char *second)
{
	return word && (strcmp(word, first) == 0 || strcmp(word, second) == 0);
}

/* RW 4192256 FLAT "disk-f001.vmdk" 0 */
static int parse_extent(struct descriptor *self, char *rest)
{
	struct env *env = self->file->env;
	const char *access = text_next_word(&rest);
	uint64_t sectors = 0;
	uint64_t skipped = 0;
	const char *type = next_sectors(&rest, &sectors) ? text_next_word(&rest) : NULL;
	const bool is_flat = is_one_of(type, "FLAT", "VMFS");
	char *name = next_quoted(&rest);

	self->sectors += sectors;
	if (!type || sectors == 0 || self->sectors >= SECTORS_MAX)
		return fail_line(env, &self->text, damaged_hint, "the extent has no valid size");
	if (self->is_embedded)
		return 0;
	if (self->follows_empty_line)
		return fail_line(env, &self->text, "Delete the empty line, and repeat.",
				 "qemu would read this extent twice, as it follows an empty line");
	if (strcmp(access, "RW") != 0 || (!is_flat && !is_one_of(type, "SPARSE", "VMFSSPARSE")))
		return fail_line(env, &self->text, convert_hint,
				 "mraid cannot read an extent that is %.16s %.16s", access, type);
	if (!name || (strcmp(type, "FLAT") == 0 && !next_sectors(&rest, &skipped)))
		return fail_line(env, &self->text, damaged_hint,
				 "the extent lacks its name, in quotes, or its offset");
	return inspection_name(self->file, self->found,
			       (struct named_file){ ROLE_EXTENT, is_flat ? IMAGE_RAW : IMAGE_VMDK,
						    (skipped + sectors) * SECTOR_BYTES, name },
			       strlen(name));
}

static int parse_setting(struct descriptor *self, const char *key, char *rest)
{
	char *quoted = next_quoted(&rest);
	char *value = quoted ? quoted : text_trim(rest);

	if (strcmp(key, "createType") == 0) {
		self->has_type = true;
		self->is_in_pieces = strstr(value, "twoGbMaxExtent") != NULL;
	}
	if (strcmp(key, "parentCID") == 0)
		self->needs_parent |=
			strcasecmp(value, "ffffffff") != 0 && value[strspn(value, "0")];
	/* VirtualBox names a parent only so. */
	if (strcmp(key, "ddb.uuid.parent") == 0)
		self->needs_parent |= value[strspn(value, "0-")] != '\0';
	if (strcmp(key, "parentFileNameHint") != 0 || !value[0] || self->names_parent)
		return 0;
	self->names_parent = true;
	return inspection_name(self->file, self->found,
			       (struct named_file){ ROLE_BACKING, IMAGE_VMDK, 0, value },
			       strlen(value));
}

static bool is_extent(const char *line)
{
	static const char *const accesses[] = { "RW", "RDONLY", "NOACCESS" };
	const size_t length = strcspn(line, " \t\v\f");

	for (size_t i = 0; i < ARRAY_SIZE(accesses); i++)
		if (length == strlen(accesses[i]) && memcmp(line, accesses[i], length) == 0)
			return true;
	return false;
}

static int parse_line(struct descriptor *self, char *line)
{
	char *equals = strchr(line, '=');

	self->ends_with_extent = is_extent(line);
	if (self->ends_with_extent)
		return parse_extent(self, line);
	if (line[0] == '#' || (!equals && self->is_embedded))
		return 0;
	if (!equals)
		return self->has_type ? fail_line(self->file->env, &self->text, damaged_hint,
						  "this is neither an extent nor a setting")
				      : fail_not_format(self->file, IMAGE_VMDK);
	*equals = '\0';
	return parse_setting(self, text_trim(line), equals + 1);
}

static int conclude(const struct descriptor *self)
{
	struct inspection *found = self->found;

	if (!self->has_type)
		return self->is_embedded ? 0 : fail_not_format(self->file, IMAGE_VMDK);
	if (self->sectors == 0 || (self->is_in_pieces && self->ends_with_extent))
		return fail_damaged(self->file, "its list of extents has been truncated");
	if (self->needs_parent && !self->names_parent)
		return fail_differencing(self->file, "");
	found->is_extent = self->is_embedded && self->sectors * SECTOR_BYTES > found->disk_bytes;
	if (!self->is_embedded)
		found->disk_bytes = self->sectors * SECTOR_BYTES;
	return 0;
}

int vmdk_inspect_descriptor(const struct container *file, struct range place, bool is_embedded,
			    struct inspection *found)
{
	struct descriptor self = { .file = file, .found = found, .is_embedded = is_embedded };
	const size_t length = MIN(place.length_bytes, DESCRIPTOR_BYTES_MAX);
	SCOPED_FREE char *bytes = calloc(1, length + 1);
	int err = bytes ? container_read(file, "its descriptor", place.offset_bytes, bytes, length)
			: fail_memory(file->env);

	if (err)
		return err;
	if (!is_embedded && !strstr(bytes, "createType"))
		return fail_not_format(file, IMAGE_VMDK);
	if (strlen(bytes) == DESCRIPTOR_BYTES_MAX)
		return fail_unsupported(file, convert_hint, "has a descriptor of 1 MiB or more");
	err = text_from_bytes(file->env, file->name, bytes, strlen(bytes), &self.text);
	if (err)
		return err;
	for (char *line; !err && (line = text_next_line(&self.text));) {
		line = text_trim(line);
		const bool is_empty = !line[0];

		err = is_empty ? 0 : parse_line(&self, line);
		self.follows_empty_line = is_empty;
	}
	text_free(&self.text);
	return err ? err : conclude(&self);
}
