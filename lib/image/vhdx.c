/* The layout is that of Microsoft's specification MS-VHDX. */
#include <inttypes.h>
#include <isa-l/crc.h>
#include <stdlib.h>

#include "image/inspect.h"

#define HEADER_BYTES (4 * KIB)
#define TABLE_BYTES (64 * KIB)
#define REGIONS_AT (192 * KIB)
#define TABLE_ENTRIES_MAX 2047U
#define GUID_BYTES 16U
#define HAS_PARENT BIT(1)
#define STATE_UNMAPPED 3U
/* An early version of the format had this in place of STATE_UNMAPPED. */
#define STATE_OLD_UNMAPPED 5U
#define STATE_PRESENT 6U
/* Any more are read as zeros, and not skipped. */
#define HOLES_MAX 1000000U

#define GUID_BLOCKS "\x66\x77\xc2\x2d\x23\xf6\x00\x42\x9d\x64\x11\x5e\x9b\xfd\x4a\x08"
#define GUID_METADATA "\x06\xa2\x7c\x8b\x90\x47\x9a\x4b\xb8\xfe\x57\x5f\x05\x0f\x88\x6e"
#define GUID_PARAMETERS "\x37\x67\xa1\xca\x36\xfa\x43\x4d\xb3\xb6\x33\xf0\xaa\x44\xe7\x6b"
#define GUID_DISK_SIZE "\x24\x42\xa5\x2f\x1b\xcd\x76\x48\xb2\x11\x5d\xbe\xd8\x3b\xf4\xb8"
#define GUID_SECTOR_SIZE "\x1d\xbf\x41\x81\x6f\xa9\x09\x47\xba\x47\xf2\x33\xa8\xfa\xab\x5f"
#define GUID_PARENT "\x2d\x5f\xd3\xa8\x0b\xb3\x4d\x45\xab\xf7\xd3\xd8\x48\x34\xab\x0c"

struct vhdx {
	const struct container *file;
	struct inspection *found;
	/* Holds one header or table at a time. */
	uint8_t *buffer;
	struct range blocks;
	struct range metadata;
	uint64_t block_bytes;
	/* After this many entries for blocks comes one for a bitmap. */
	uint64_t chunk_blocks;
	struct claims used;
};

/* It clears the checksum in the record. */
static bool is_intact(uint8_t *record, const char *magic, size_t length)
{
	const uint32_t stored = load_u32(record + 4);

	store_u32(record + 4, 0);
	return memcmp(record, magic, 4) == 0 &&
	       ~crc32_iscsi(record, (int)length, UINT32_MAX) == stored;
}

static int claim_range(struct vhdx *image, struct range range)
{
	int err = 0;

	for (uint64_t at = 0; !err && at < range.length_bytes; at += MIB)
		err = claims_take(&image->used, range.offset_bytes + at);
	return err;
}

static int claim_region(struct vhdx *image, const char *what, struct range region)
{
	const int err = container_has(image->file, what, region.offset_bytes, region.length_bytes);

	return err ? err : claim_range(image, region);
}

/* Of the two, the sound one with the higher number counts. */
static int check_headers(struct vhdx *image)
{
	const uint8_t *current = NULL;

	for (uint64_t i = 0; i < 2; i++) {
		uint8_t *header = image->buffer + i * HEADER_BYTES;
		const int err = container_read(image->file, "its header", (i + 1) * TABLE_BYTES,
					       header, HEADER_BYTES);

		if (err)
			return err;
		if (is_intact(header, "head", HEADER_BYTES) &&
		    (!current || load_u64(header + 8) > load_u64(current + 8)))
			current = header;
	}
	if (!current)
		return fail_damaged(image->file, "neither of its headers matches its checksum");
	if (!is_all_zero(current + 48, GUID_BYTES))
		return fail_unsupported(
			image->file,
			"Stop the machine that uses it. If none does, run `qemu-img "
			"check -r all` on a copy, and import that.",
			"was not closed, and its log has not been replayed");
	return claim_region(image, "its log",
			    (struct range){ load_u64(current + 72), load_u32(current + 68) });
}

static int find_regions(struct vhdx *image)
{
	uint8_t *table = image->buffer;
	int err =
		container_read(image->file, "its table of regions", REGIONS_AT, table, TABLE_BYTES);

	if (!err &&
	    (!is_intact(table, "regi", TABLE_BYTES) || load_u32(table + 8) > TABLE_ENTRIES_MAX))
		return fail_damaged(image->file,
				    "its table of regions does not match its checksum");
	for (size_t i = 0; !err && i < load_u32(table + 8); i++) {
		const uint8_t *entry = table + 16 + i * 32;
		const struct range region = { load_u64(entry + 16), load_u32(entry + 24) };

		if (HAS_MAGIC(entry, GUID_BLOCKS))
			image->blocks = region;
		if (HAS_MAGIC(entry, GUID_METADATA))
			image->metadata = region;
		err = claim_region(image, "one of its regions", region);
	}
	return err;
}

/* The buffer holds the table of metadata. Gives an empty range if it lacks the item. */
static struct range find_item(const struct vhdx *image, const char *guid)
{
	for (size_t i = 0; i < MIN(load_u16(image->buffer + 10), TABLE_ENTRIES_MAX); i++) {
		const uint8_t *entry = image->buffer + 32 + i * 32;

		if (memcmp(entry, guid, GUID_BYTES) == 0)
			return (struct range){ image->metadata.offset_bytes + load_u32(entry + 16),
					       load_u32(entry + 20) };
	}
	return (struct range){ 0 };
}

static int read_item(const struct vhdx *image, const char *guid, uint8_t *value, size_t length)
{
	const struct range item = find_item(image, guid);

	if (item.length_bytes < length)
		return fail_damaged(image->file, "an item of its metadata is missing");
	return container_read(image->file, "its metadata", item.offset_bytes, value, length);
}

/* The locator is a list of keys and values, of which some are paths. */
static int fail_with_parent(struct vhdx *image)
{
	const struct range item = find_item(image, GUID_PARENT);
	const size_t length = MIN(item.length_bytes, TABLE_BYTES);
	const uint8_t *locator = image->buffer;
	char parent[512] = "";
	char key[32];
	const int err = container_read(image->file, "its metadata", item.offset_bytes,
				       image->buffer, length);

	for (size_t i = 0;
	     !err && !parent[0] && 32 + i * 12 <= length && i < load_u16(locator + 18); i++) {
		const uint8_t *entry = locator + 20 + i * 12;
		const size_t key_at = MIN(load_u32(entry), length);
		const size_t value_at = MIN(load_u32(entry + 4), length);

		utf16_to_text(locator + key_at, MIN(load_u16(entry + 8), length - key_at), false,
			      key, sizeof(key));
		if (strstr(key, "_path"))
			utf16_to_text(locator + value_at,
				      MIN(load_u16(entry + 10), length - value_at), false, parent,
				      sizeof(parent));
	}
	return err ? err : fail_differencing(image->file, parent);
}

static int read_metadata(struct vhdx *image)
{
	uint8_t parameters[8];
	uint8_t disk_size[8];
	uint8_t sector_size[4];
	int err = container_read(image->file, "its metadata", image->metadata.offset_bytes,
				 image->buffer, TABLE_BYTES);

	if (!err && !HAS_MAGIC(image->buffer, "metadata"))
		return fail_damaged(image->file, "its metadata is missing");
	if (err || (err = read_item(image, GUID_PARAMETERS, parameters, sizeof(parameters))) ||
	    (err = read_item(image, GUID_DISK_SIZE, disk_size, sizeof(disk_size))) ||
	    (err = read_item(image, GUID_SECTOR_SIZE, sector_size, sizeof(sector_size))))
		return err;
	if (load_u32(parameters + 4) & HAS_PARENT)
		return fail_with_parent(image);
	const uint64_t sector_bytes = load_u32(sector_size);

	image->block_bytes = load_u32(parameters);
	image->found->disk_bytes = load_u64(disk_size);
	if (!is_power_of_two(image->block_bytes) || image->block_bytes < MIB ||
	    image->block_bytes > 256 * MIB || (sector_bytes != 512 && sector_bytes != 4096) ||
	    image->found->disk_bytes / SECTOR_BYTES >= SECTORS_MAX)
		return fail_damaged(image->file, "its metadata has impossible values");
	image->chunk_blocks = BIT(23) * sector_bytes / image->block_bytes;
	return 0;
}

static int visit_block(void *context, uint64_t index, const uint8_t *bytes)
{
	struct vhdx *image = context;
	struct ranges *holes = &image->found->holes;
	const uint64_t entry = load_u64(bytes);
	const uint64_t state = entry % 8;
	const uint64_t start = (index - index / (image->chunk_blocks + 1)) * image->block_bytes;
	const uint64_t length = MIN(image->block_bytes, image->found->disk_bytes - start);
	const uint64_t offset = round_down(entry, MIB);

	if (index % (image->chunk_blocks + 1) == image->chunk_blocks)
		return 0;
	if (entry % MIB != state ||
	    (state > STATE_UNMAPPED && state != STATE_OLD_UNMAPPED && state != STATE_PRESENT))
		return fail_damaged(image->file,
				    "the entry for byte %" PRIu64 " of the disk is garbled", start);
	if (state != STATE_PRESENT)
		return holes->count >= HOLES_MAX || ranges_add(holes, start, length)
			       ? 0
			       : fail_memory(image->file->env);
	const int err = container_has_block(image->file, offset, image->block_bytes, length);

	return err ? err : claim_range(image, (struct range){ offset, length });
}

static int walk_blocks(struct vhdx *image)
{
	const uint64_t blocks = divide_up(image->found->disk_bytes, image->block_bytes);
	const struct container_table table = { "its table of blocks", image->blocks.offset_bytes,
					       blocks ? blocks + (blocks - 1) / image->chunk_blocks
						      : 0,
					       8, visit_block };

	if (table.count * 8 > image->blocks.length_bytes)
		return fail_damaged(image->file,
				    "its table of blocks does not suit the size of the disk");
	return container_walk(image->file, table, image);
}

int vhdx_inspect(const struct container *file, struct inspection *found)
{
	SCOPED_FREE uint8_t *buffer = malloc(TABLE_BYTES);
	struct vhdx image = { .file = file, .found = found, .buffer = buffer };
	int err = buffer ? container_read_header(file, IMAGE_VHDX, VHDX_MAGIC, 0, buffer,
						 SECTOR_BYTES)
			 : fail_memory(file->env);

	if (!err)
		err = claims_init(&image.used, file, MIB);
	if (!err)
		err = claims_take(&image.used, 0);
	if (!err)
		err = check_headers(&image);
	if (!err)
		err = find_regions(&image);
	if (!err)
		err = read_metadata(&image);
	if (!err)
		err = walk_blocks(&image);
	/* Everything in the format is in whole MiB, except at times the end of the last block. */
	if (!err && file->size_bytes % MIB != 0 &&
	    file->size_bytes % MIB != found->disk_bytes % MIB)
		err = container_has(file, "its last block", round_down(file->size_bytes, MIB), MIB);
	claims_free(&image.used);
	return err;
}
