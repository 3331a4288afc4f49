/* VirtualBox's format: a header, one table of blocks, and the blocks. */
#include <inttypes.h>

#include "image/inspect.h"

#define HEADER_BYTES 456U
#define VERSION_1_1 0x00010001U
#define TYPE_DYNAMIC 1U
#define TYPE_FIXED 2U
/* This entry and the one above it stand for zeros. */
#define BLOCK_IS_ZERO 0xFFFFFFFEU

struct vdi {
	const struct container *file;
	uint64_t disk_bytes;
	uint64_t data_offset;
	uint64_t block_bytes;
	uint32_t allocated_blocks;
	uint32_t found_blocks;
	struct claims used;
};

static int visit_block(void *context, uint64_t index, const uint8_t *entry)
{
	struct vdi *image = context;
	const uint32_t block = load_u32(entry);
	const uint64_t offset = image->data_offset + block * image->block_bytes;
	const uint64_t left =
		image->disk_bytes - MIN(index * image->block_bytes, image->disk_bytes);

	if (block >= BLOCK_IS_ZERO)
		return 0;
	if (block >= image->allocated_blocks)
		return fail_damaged(image->file, "the entry for block %" PRIu64 " is garbled",
				    index);
	const int err = container_has_block(image->file, offset, image->block_bytes,
					    MIN(left, image->block_bytes));

	image->found_blocks++;
	return err ? err : claims_take(&image->used, offset);
}

static int check_header(const struct container *file, const uint8_t *header)
{
	const uint32_t type = load_u32(header + 76);

	if (load_u32(header + 68) != VERSION_1_1 || load_u32(header + 376) != MIB ||
	    load_u32(header + 380) != 0)
		return fail_unsupported(file, "Convert it with `VBoxManage clonemedium`.",
					"is a kind of VDI that mraid does not read, or is damaged");
	if (type != TYPE_DYNAMIC && type != TYPE_FIXED)
		return fail_differencing(file, "");
	if (divide_up(load_u64(header + 368), MIB) > load_u32(header + 384) ||
	    load_u32(header + 344) < load_u32(header + 340) + UINT64_C(4) * load_u32(header + 384))
		return fail_damaged(file, "its table of blocks does not suit the size of the disk");
	return container_has(file, "its table of blocks", 0, load_u32(header + 344));
}

int vdi_inspect(const struct container *file, struct inspection *found)
{
	uint8_t header[HEADER_BYTES];
	int err = container_read_header(file, IMAGE_VDI, VDI_MAGIC, VDI_MAGIC_AT, header,
					sizeof(header));

	if (err || (err = check_header(file, header)))
		return err;
	const struct container_table table = { "its table of blocks", load_u32(header + 340),
					       load_u32(header + 384), 4, visit_block };
	struct vdi image = { .file = file,
			     .disk_bytes = load_u64(header + 368),
			     .data_offset = load_u32(header + 344),
			     .block_bytes = MIB,
			     .allocated_blocks = load_u32(header + 388) };

	found->disk_bytes = image.disk_bytes;
	err = claims_init(&image.used, file, image.block_bytes);
	if (!err)
		err = container_walk(file, table, &image);
	if (!err && image.found_blocks != image.allocated_blocks)
		err = fail_damaged(file, "its table has %" PRIu32 " of its %" PRIu32 " blocks",
				   image.found_blocks, image.allocated_blocks);
	claims_free(&image.used);
	return err;
}
