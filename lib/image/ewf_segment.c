/* A file of an E01 image is a chain of sections, of which the last is "next" or "done". */
#include <inttypes.h>
#include <zlib.h>

#include "image/inspect.h"

#define HEADER_BYTES 13U
#define SECTION_BYTES 76U

static int check_header(const struct container *file, unsigned number)
{
	uint8_t header[HEADER_BYTES];
	const int err = container_read_header(file, IMAGE_EWF, "EVF", 0, header, sizeof(header));

	if (err)
		return err;
	if (HAS_MAGIC(header, EWF2_MAGIC))
		return fail_unsupported(file,
					"Export it as E01 or raw with the program that made it.",
					"is an Ex01 image, which mraid does not read");
	if (!HAS_MAGIC(header, EWF_MAGIC))
		return fail_not_format(file, IMAGE_EWF);
	if (load_u16(header + 9) == number)
		return 0;
	return fail_hint(file->env, ERR_BAD_INPUT,
			 "Give the file whose name ends in .E01, with all the others beside it.",
			 "%s is segment %u of its image, and not segment %u", file->name,
			 load_u16(header + 9), number);
}

int ewf_inspect_segment(const struct container *file, unsigned number, bool *is_last)
{
	uint8_t section[SECTION_BYTES];
	int err = check_header(file, number);

	for (uint64_t offset = HEADER_BYTES; !err; offset = load_u64(section + 16)) {
		err = container_read(file, "one of its sections", offset, section, sizeof(section));
		if (err)
			break;
		if (adler32(1, section, SECTION_BYTES - 4) != load_u32(section + SECTION_BYTES - 4))
			return fail_damaged(
				file, "the section at byte %" PRIu64 " does not match its checksum",
				offset);
		*is_last = HAS_MAGIC(section, "done\0");
		if (*is_last || HAS_MAGIC(section, "next\0"))
			break;
		if (load_u64(section + 16) < offset + SECTION_BYTES)
			return fail_damaged(file, "the section at byte %" PRIu64 " leads backwards",
					    offset);
	}
	return err;
}
