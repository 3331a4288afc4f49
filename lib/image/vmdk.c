/* The sparse files of VMware's Virtual Disk Format 5.0: a directory of tables of grains. */
#include <inttypes.h>

#include "image/inspect.h"

#define HAS_SPARE_TABLES BIT(1)
#define HAS_ZERO_GRAINS BIT(2)
#define HAS_MARKERS BIT(17)
#define DIRECTORY_IS_AT_END UINT64_MAX
#define GRAIN_IS_ZERO 1U
#define TABLE_ENTRIES_MAX 512U
#define ESX_TABLE_ENTRIES 4096U
#define ESX_HEADER_SECTORS 4U
#define GRAIN_SECTORS_MAX BIT(21)
#define MARKER_BYTES 12U
#define MARKER_FOOTER 3U

struct vmdk {
	const struct container *file;
	uint64_t disk_sectors;
	uint64_t grain_sectors;
	uint64_t table_entries;
	uint64_t directory_sector;
	/* Of a second directory, with tables of its own, or 0. */
	uint64_t spare_sector;
	/* No grain begins before this. */
	uint64_t data_sector;
	bool has_zero_grains;
	bool has_markers;

	/* Of the table that is being walked. */
	uint64_t first_grain;
	uint8_t spare_table[TABLE_ENTRIES_MAX * 4];
	/* The compressed grain that is furthest into the file. */
	uint64_t last_offset;
	struct claims tables;
	struct claims grains;
};

static int visit_grain(void *context, uint64_t index, const uint8_t *entry)
{
	struct vmdk *image = context;
	const uint64_t sector = load_u32(entry);
	const uint64_t start = (image->first_grain + index) * image->grain_sectors;
	const uint64_t used =
		MIN(image->grain_sectors, image->disk_sectors - MIN(start, image->disk_sectors));

	if (image->spare_sector && load_u32(image->spare_table + index * 4) != sector)
		return fail_damaged(image->file,
				    "its two tables differ about byte %" PRIu64 " of the disk",
				    start * SECTOR_BYTES);
	if (sector == 0 || used == 0 || (sector == GRAIN_IS_ZERO && image->has_zero_grains))
		return 0;
	if (sector < image->data_sector)
		return fail_damaged(image->file, "a block of its data lies in its own tables");
	image->last_offset = MAX(image->last_offset, sector * SECTOR_BYTES);
	const int err = image->has_markers
				? 0
				: container_has_block(image->file, sector * SECTOR_BYTES,
						      image->grain_sectors * SECTOR_BYTES,
						      used * SECTOR_BYTES);

	return err ? err : claims_take(&image->grains, sector * SECTOR_BYTES);
}

static int read_spare_table(struct vmdk *image, uint64_t index, bool *exists)
{
	uint8_t entry[4];
	const int err = container_read(image->file, "its spare directory",
				       image->spare_sector * SECTOR_BYTES + index * 4, entry,
				       sizeof(entry));

	*exists = !err && load_u32(entry) != 0;
	return *exists ? container_read(image->file, "a spare table",
					load_u32(entry) * SECTOR_BYTES, image->spare_table,
					image->table_entries * 4)
		       : err;
}

static int visit_table(void *context, uint64_t index, const uint8_t *entry)
{
	struct vmdk *image = context;
	const struct container_table table = { "a table of its blocks",
					       load_u32(entry) * SECTOR_BYTES, image->table_entries,
					       4, visit_grain };
	bool exists = table.offset != 0;
	int err = image->spare_sector ? read_spare_table(image, index, &exists) : 0;

	if (!err && exists != (table.offset != 0))
		return fail_damaged(image->file, "its two directories differ");
	if (err || !exists)
		return err;
	image->first_grain = index * image->table_entries;
	err = claims_take(&image->tables, table.offset);
	return err ? err : container_walk(image->file, table, image);
}

/* A compressed grain has its own checksum, so only the last needs to be looked at. */
static int check_last_marker(const struct vmdk *image)
{
	uint8_t marker[MARKER_BYTES];
	const int err = container_read(image->file, "a block of its data", image->last_offset,
				       marker, sizeof(marker));

	return err ? err
		   : container_has(
			     image->file, "a block of its data", image->last_offset,
			     round_up(MARKER_BYTES + (uint64_t)load_u32(marker + 8), SECTOR_BYTES));
}

static int walk_grains(struct vmdk *image)
{
	const struct container *file = image->file;

	if (image->grain_sectors == 0 || image->grain_sectors > GRAIN_SECTORS_MAX ||
	    image->table_entries == 0 || image->disk_sectors >= SECTORS_MAX ||
	    image->directory_sector >= SECTORS_MAX || image->spare_sector >= SECTORS_MAX ||
	    image->data_sector >= SECTORS_MAX)
		return fail_damaged(file, "its header has impossible values");
	const struct container_table directory = {
		"its directory", image->directory_sector * SECTOR_BYTES,
		divide_up(image->disk_sectors, image->grain_sectors * image->table_entries), 4,
		visit_table
	};
	int err = container_has(file, "its header", 0, image->data_sector * SECTOR_BYTES);

	if (!err)
		err = claims_init(&image->tables, file,
				  round_up(image->table_entries * 4, SECTOR_BYTES));
	if (!err)
		err = claims_init(&image->grains, file,
				  (image->has_markers ? 1 : image->grain_sectors) * SECTOR_BYTES);
	if (!err)
		err = container_walk(file, directory, image);
	if (!err && image->has_markers && image->last_offset)
		err = check_last_marker(image);
	claims_free(&image->tables);
	claims_free(&image->grains);
	return err;
}

/* A file that was written as a stream ends with a marker, its true header, and an empty sector. */
static int read_footer(const struct container *file, uint8_t header[SECTOR_BYTES])
{
	uint8_t end[3 * SECTOR_BYTES];
	const int err = container_read(file, "its footer",
				       file->size_bytes - MIN(file->size_bytes, sizeof(end)), end,
				       sizeof(end));

	if (err)
		return err;
	if (load_u32(end + 8) != 0 || load_u32(end + 12) != MARKER_FOOTER ||
	    !HAS_MAGIC(end + SECTOR_BYTES, VMDK_MAGIC) || !is_all_zero(end + 2 * SECTOR_BYTES, 16))
		return fail_damaged(file, "it lacks its footer, so it has been truncated");
	memcpy(header, end + SECTOR_BYTES, SECTOR_BYTES);
	return 0;
}

static int walk_hosted(const struct container *file, const uint8_t *header,
		       struct inspection *found)
{
	const uint32_t flags = load_u32(header + 8);
	/* After a crash, the spare tables may be a step behind. */
	const bool has_spare = flags & HAS_SPARE_TABLES && header[72] == 0;
	struct vmdk image = { .file = file,
			      .disk_sectors = load_u64(header + 12),
			      .grain_sectors = load_u64(header + 20),
			      .table_entries = load_u32(header + 44),
			      .spare_sector = has_spare ? load_u64(header + 48) : 0,
			      .directory_sector = load_u64(header + 56),
			      .data_sector = load_u64(header + 64),
			      .has_zero_grains = flags & HAS_ZERO_GRAINS,
			      .has_markers = flags & HAS_MARKERS };

	if (image.table_entries > TABLE_ENTRIES_MAX)
		return fail_damaged(file, "its header has impossible values");
	found->disk_bytes = image.disk_sectors * SECTOR_BYTES;
	return walk_grains(&image);
}

static int inspect_hosted(const struct container *file, uint8_t *header, struct inspection *found)
{
	const struct range descriptor = { MIN(load_u64(header + 28), SECTORS_MAX) * SECTOR_BYTES,
					  MIN(load_u64(header + 36), SECTORS_MAX) * SECTOR_BYTES };

	/* With no capacity of its own, qemu opens the extents that the text names. */
	if (load_u64(header + 12) == 0 && descriptor.offset_bytes)
		return fail_damaged(file, "its header gives the disk no size");
	int err = load_u64(header + 56) == DIRECTORY_IS_AT_END ? read_footer(file, header) : 0;

	if (!err)
		err = walk_hosted(file, header, found);
	if (!err && file->size_bytes % SECTOR_BYTES != 0)
		err = container_has(file, "its last sector",
				    round_down(file->size_bytes, SECTOR_BYTES), SECTOR_BYTES);
	found->is_extent = true;
	return err || !descriptor.offset_bytes
		       ? err
		       : vmdk_inspect_descriptor(file, descriptor, true, found);
}

static int inspect_esx(const struct container *file, const uint8_t *header,
		       struct inspection *found)
{
	struct vmdk image = { .file = file,
			      .disk_sectors = load_u32(header + 12),
			      .grain_sectors = load_u32(header + 16),
			      .table_entries = ESX_TABLE_ENTRIES,
			      .directory_sector = load_u32(header + 20),
			      .data_sector = ESX_HEADER_SECTORS };

	found->disk_bytes = image.disk_sectors * SECTOR_BYTES;
	found->is_extent = true;
	return walk_grains(&image);
}

int vmdk_inspect(const struct container *file, struct inspection *found)
{
	uint8_t header[SECTOR_BYTES] = { 0 };
	int err = container_read(file, "its header", 0, header,
				 MIN(sizeof(header), file->size_bytes));

	if (err)
		return err;
	if (!HAS_MAGIC(header, VMDK_MAGIC) && !HAS_MAGIC(header, VMDK_ESX_MAGIC))
		return vmdk_inspect_descriptor(file, (struct range){ 0, file->size_bytes }, false,
					       found);
	err = container_has(file, "its header", 0, sizeof(header));
	if (err)
		return err;
	return HAS_MAGIC(header, VMDK_MAGIC) ? inspect_hosted(file, header, found)
					     : inspect_esx(file, header, found);
}
