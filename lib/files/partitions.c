#include "files/partitions.h"

#include <stdlib.h>
#include <zlib.h>

#include "base/bytes.h"

#define SECTOR_BYTES 512U
#define LARGE_SECTOR_BYTES 4096U

#define MBR_ENTRIES_OFFSET 446U
#define MBR_ENTRY_BYTES 16U
#define MBR_ENTRY_COUNT 4U
#define MBR_TYPE_GPT 0xeeU

#define GPT_HEADER_BYTES_MIN 92U
#define GPT_ENTRY_BYTES_MIN 128U
#define GPT_TABLE_BYTES_MAX MIB

struct mbr_entry {
	uint8_t type;
	uint64_t first;
	uint64_t sectors;
};

struct gpt {
	uint32_t sector_bytes;
	uint64_t table_offset;
	uint32_t entry_count;
	uint32_t entry_bytes;
	uint32_t table_crc;
};

static void add(const struct medium *disk, struct partitions *partitions, unsigned number,
		uint64_t first, uint64_t sectors, uint32_t sector_bytes)
{
	const uint64_t disk_sectors = disk->place.length_bytes / sector_bytes;

	if (sectors == 0 || partitions->count == PARTITIONS_MAX)
		return;
	first = MIN(first, disk_sectors);
	partitions->items[partitions->count++] = (struct partition){
		number, { first * sector_bytes, MIN(sectors, disk_sectors - first) * sector_bytes }
	};
}

/* A sector that is no boot record gives empty entries. */
static int read_record(struct medium *disk, uint64_t sector,
		       struct mbr_entry entries[MBR_ENTRY_COUNT])
{
	uint8_t bytes[SECTOR_BYTES] = { 0 };
	const int err = medium_holds(disk, sector * SECTOR_BYTES, SECTOR_BYTES)
				? medium_read(disk, sector * SECTOR_BYTES, SECTOR_BYTES, bytes)
				: 0;
	const bool is_record = bytes[SECTOR_BYTES - 2] == 0x55 && bytes[SECTOR_BYTES - 1] == 0xaa;

	for (unsigned i = 0; i < MBR_ENTRY_COUNT; i++) {
		const uint8_t *entry = bytes + MBR_ENTRIES_OFFSET + i * MBR_ENTRY_BYTES;

		entries[i] = (struct mbr_entry){ 0 };
		if (is_record && (entry[0] & 0x7f) == 0)
			entries[i] = (struct mbr_entry){ entry[4], load_u32(entry + 8),
							 load_u32(entry + 12) };
	}
	return err;
}

static bool is_extended(const struct mbr_entry *entry)
{
	return entry->type == 0x05 || entry->type == 0x0f || entry->type == 0x85;
}

static bool is_among(const uint64_t *sectors, size_t count, uint64_t sector)
{
	for (size_t i = 0; i < count; i++)
		if (sectors[i] == sector)
			return true;
	return false;
}

/* Each record gives one partition, from itself, and the next record, from the first. */
static int read_logical(struct medium *disk, uint64_t first, struct partitions *partitions)
{
	uint64_t seen[PARTITIONS_MAX];
	unsigned number = MBR_ENTRY_COUNT + 1;
	uint64_t sector = first;

	for (size_t count = 0; count < PARTITIONS_MAX && !is_among(seen, count, sector); count++) {
		struct mbr_entry entries[MBR_ENTRY_COUNT];
		const int err = read_record(disk, sector, entries);

		if (err)
			return err;
		seen[count] = sector;
		if (entries[0].sectors > 0 && !is_extended(&entries[0]))
			add(disk, partitions, number++, sector + entries[0].first,
			    entries[0].sectors, SECTOR_BYTES);
		if (is_extended(&entries[1]))
			sector = first + entries[1].first;
	}
	return 0;
}

static bool decode_gpt(uint8_t header[SECTOR_BYTES], uint64_t sector, struct gpt *gpt)
{
	const uint32_t header_bytes = load_u32(header + 12);
	const uint32_t crc = load_u32(header + 16);

	store_u32(header + 16, 0);
	gpt->table_offset = MIN(load_u64(header + 72), VOLUME_BYTES_MAX / gpt->sector_bytes) *
			    gpt->sector_bytes;
	gpt->entry_count = load_u32(header + 80);
	gpt->entry_bytes = load_u32(header + 84);
	gpt->table_crc = load_u32(header + 88);
	return memcmp(header, "EFI PART", 8) == 0 && header_bytes >= GPT_HEADER_BYTES_MIN &&
	       header_bytes <= SECTOR_BYTES && crc32(0, header, header_bytes) == crc &&
	       load_u64(header + 24) == sector && gpt->entry_count > 0 &&
	       gpt->entry_bytes >= GPT_ENTRY_BYTES_MIN &&
	       (uint64_t)gpt->entry_count * gpt->entry_bytes <= GPT_TABLE_BYTES_MAX;
}

static int read_gpt_table(struct medium *disk, const struct gpt *gpt, struct partitions *partitions)
{
	const uint32_t table_bytes = gpt->entry_count * gpt->entry_bytes;

	if (!medium_holds(disk, gpt->table_offset, table_bytes))
		return 0;
	SCOPED_FREE uint8_t *table = malloc(table_bytes);
	const int err = table ? medium_read(disk, gpt->table_offset, table_bytes, table)
			      : fail_memory(disk->pool->env);

	if (err || crc32(0, table, table_bytes) != gpt->table_crc)
		return err;
	for (uint32_t i = 0; i < gpt->entry_count; i++) {
		const uint8_t *entry = table + (size_t)i * gpt->entry_bytes;
		const uint64_t first = load_u64(entry + 32);
		const uint64_t last = load_u64(entry + 40);

		if (!is_all_zero(entry, sizeof(struct uuid)) && first <= last)
			add(disk, partitions, i + 1, first, last - first + 1, gpt->sector_bytes);
	}
	return 0;
}

static int read_gpt_at(struct medium *disk, uint32_t sector_bytes, bool is_backup,
		       struct partitions *partitions)
{
	const uint64_t sectors = disk->place.length_bytes / sector_bytes;
	const uint64_t sector = is_backup ? sectors - 1 : 1;
	struct gpt gpt = { .sector_bytes = sector_bytes };
	uint8_t header[SECTOR_BYTES];

	if (sectors < 2 || partitions->count > 0)
		return 0;
	const int err = medium_read(disk, sector * sector_bytes, sizeof(header), header);

	return err || !decode_gpt(header, sector, &gpt) ? err
							: read_gpt_table(disk, &gpt, partitions);
}

static int read_gpt(struct medium *disk, struct partitions *partitions)
{
	int err = 0;

	for (unsigned copy = 0; !err && copy < 2; copy++) {
		err = read_gpt_at(disk, SECTOR_BYTES, copy == 1, partitions);
		if (!err)
			err = read_gpt_at(disk, LARGE_SECTOR_BYTES, copy == 1, partitions);
	}
	return err;
}

int partitions_read(struct medium *disk, struct partitions *partitions)
{
	struct mbr_entry entries[MBR_ENTRY_COUNT];
	const struct mbr_entry *extended = NULL;
	bool is_in_gap = false;
	int err = read_record(disk, 0, entries);

	partitions->count = 0;
	if (!err)
		err = medium_meets_gap(disk, (struct range){ 0, SECTOR_BYTES }, &is_in_gap);
	if (err || is_in_gap)
		return err ? err : read_gpt(disk, partitions);
	for (unsigned i = 0; i < MBR_ENTRY_COUNT; i++)
		if (entries[i].type == MBR_TYPE_GPT)
			return read_gpt(disk, partitions);
	for (unsigned i = 0; i < MBR_ENTRY_COUNT; i++) {
		if (!is_extended(&entries[i]))
			add(disk, partitions, i + 1, entries[i].first, entries[i].sectors,
			    SECTOR_BYTES);
		else if (!extended)
			extended = &entries[i];
	}
	return extended ? read_logical(disk, extended->first, partitions) : 0;
}
