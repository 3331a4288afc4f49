/* The layout is that of Microsoft's Virtual Hard Disk Image Format Specification. */
#include "image/inspect.h"

#define FOOTER_BYTES 512U
#define FOOTER_SUM_AT 64U
#define HEADER_BYTES 1024U
#define HEADER_SUM_AT 36U
#define TYPE_FIXED 2U
#define TYPE_DYNAMIC 3U
#define TYPE_DIFFERENCING 4U
#define BLOCK_IS_ABSENT UINT32_MAX

struct vhd {
	const struct container *file;
	uint64_t disk_bytes;
	uint64_t block_bytes;
	/* Each block begins with a bit for each of its sectors. */
	uint64_t bitmap_bytes;
	struct range table;
	struct claims used;
};

static bool has_sum(const uint8_t *record, size_t length, size_t sum_at)
{
	uint32_t sum = 0;

	for (size_t i = 0; i < length; i++)
		sum += i < sum_at || i >= sum_at + 4 ? record[i] : 0;
	return ~sum == load_be32(record + sum_at);
}

static bool is_footer(const uint8_t *footer)
{
	return HAS_MAGIC(footer, VHD_MAGIC) && has_sum(footer, FOOTER_BYTES, FOOTER_SUM_AT);
}

bool vhd_ends_fixed_disk(const uint8_t *footer, uint64_t file_bytes)
{
	return is_footer(footer) && load_be32(footer + 60) == TYPE_FIXED &&
	       load_be64(footer + 48) == file_bytes - FOOTER_BYTES;
}

static int visit_block(void *context, uint64_t index, const uint8_t *entry)
{
	struct vhd *image = context;
	const uint64_t offset = load_be32(entry) * SECTOR_BYTES;
	const uint64_t left =
		image->disk_bytes - MIN(index * image->block_bytes, image->disk_bytes);
	const uint64_t length = image->bitmap_bytes + MIN(left, image->block_bytes);

	if (load_be32(entry) == BLOCK_IS_ABSENT)
		return 0;
	if (offset < FOOTER_BYTES + HEADER_BYTES ||
	    (offset < range_end(image->table) && image->table.offset_bytes < offset + length))
		return fail_damaged(image->file, "a block of its data lies in its own tables");
	const int err =
		container_has(image->file, "a block of its data", offset, length + FOOTER_BYTES);

	return err ? err : claims_take(&image->used, offset);
}

static int walk_blocks(const struct container *file, const uint8_t *header, uint64_t disk_bytes)
{
	const struct container_table table = { "its table of blocks", load_be64(header + 16),
					       load_be32(header + 28), 4, visit_block };
	struct vhd image = { .file = file,
			     .disk_bytes = disk_bytes,
			     .block_bytes = load_be32(header + 32),
			     .table = { table.offset, table.count * 4 } };

	if (!is_power_of_two(image.block_bytes) || image.block_bytes < SECTOR_BYTES ||
	    table.count < divide_up(disk_bytes, image.block_bytes))
		return fail_damaged(file, "its table of blocks does not suit the size of the disk");
	image.bitmap_bytes = round_up(image.block_bytes / SECTOR_BYTES / 8, SECTOR_BYTES);
	int err = claims_init(&image.used, file, image.block_bytes);

	if (!err)
		err = container_walk(file, table, &image);
	claims_free(&image.used);
	return err;
}

static int inspect_sparse(const struct container *file, const uint8_t *footer)
{
	uint8_t header[HEADER_BYTES];
	char parent[512];
	const int err =
		container_read(file, "its header", load_be64(footer + 16), header, sizeof(header));

	if (err)
		return err;
	if (!HAS_MAGIC(header, "cxsparse") || !has_sum(header, sizeof(header), HEADER_SUM_AT))
		return fail_damaged(file, "its header does not match its checksum");
	if (load_be32(footer + 60) == TYPE_DYNAMIC)
		return walk_blocks(file, header, load_be64(footer + 48));
	/* qemu would read it as if the parent were all zeros. */
	utf16_to_text(header + 64, 512, true, parent, sizeof(parent));
	return fail_differencing(file, parent);
}

/* All but a fixed disk have a copy of the footer at their start, and qemu reads only that. */
static int read_footer(const struct container *file, uint8_t footer[FOOTER_BYTES])
{
	uint8_t copy[FOOTER_BYTES];

	if (file->size_bytes < FOOTER_BYTES)
		return fail_not_format(file, IMAGE_VHD);
	int err = container_read(file, "its footer", 0, copy, sizeof(copy));

	if (!err)
		err = container_read(file, "its footer", file->size_bytes - FOOTER_BYTES, footer,
				     FOOTER_BYTES);
	if (err)
		return err;
	if (!HAS_MAGIC(footer, VHD_MAGIC))
		return HAS_MAGIC(copy, VHD_MAGIC)
			       ? fail_damaged(file, "it lacks its footer, so it has been truncated")
			       : fail_not_format(file, IMAGE_VHD);
	if (!is_footer(footer))
		return fail_damaged(file, "its footer does not match its checksum");
	if ((HAS_MAGIC(copy, VHD_MAGIC) || load_be32(footer + 60) != TYPE_FIXED) &&
	    (!is_footer(copy) || memcmp(copy + 16, footer + 16, 8) != 0 ||
	     memcmp(copy + 48, footer + 48, 16) != 0))
		return fail_damaged(file, "the two copies of its footer differ");
	return 0;
}

int vhd_inspect(const struct container *file, struct inspection *found)
{
	uint8_t footer[FOOTER_BYTES];
	const int err = read_footer(file, footer);

	if (err)
		return err;
	const uint32_t type = load_be32(footer + 60);

	found->disk_bytes = load_be64(footer + 48);
	if (type < TYPE_FIXED || type > TYPE_DIFFERENCING ||
	    found->disk_bytes / SECTOR_BYTES >= SECTORS_MAX)
		return fail_damaged(file, "its footer has impossible values");
	return type == TYPE_FIXED ? container_has(file, "its disk, with the footer,", 0,
						  found->disk_bytes + FOOTER_BYTES)
				  : inspect_sparse(file, footer);
}
