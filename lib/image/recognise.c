#include "image/recognise.h"

#include "image/inspect.h"

#define MBR_ENTRIES_AT 446U
#define MBR_ENTRY_BYTES 16U
#define MBR_TYPE_GPT 0xEEU
#define EXT_SUPERBLOCK_AT 1024U
#define EXT_IS_64BIT 0x80U

/* A descriptor is text, with these two keys near its start. */
static bool is_vmdk_descriptor(const uint8_t head[IMAGE_HEAD_BYTES])
{
	const size_t length = strnlen((const char *)head, IMAGE_HEAD_BYTES);
	const uint8_t *start = HAS_MAGIC(head, "\xef\xbb\xbf") ? head + 3 : head;

	return HAS_MAGIC(start, "# Disk DescriptorFile") ||
	       (memmem(head, length, "\nparentCID", strlen("\nparentCID")) &&
		memmem(head, length, "\ncreateType", strlen("\ncreateType")));
}

enum image_format image_recognise(const struct image_ends *ends)
{
	const uint8_t *head = ends->head;

	/* First, as the start of such a file is the guest's to write. */
	if (vhd_ends_fixed_disk(ends->tail, ends->size_bytes) || HAS_MAGIC(head, VHD_MAGIC))
		return IMAGE_VHD;
	if (HAS_MAGIC(head, QCOW2_MAGIC))
		return IMAGE_QCOW2;
	if (HAS_MAGIC(head, VHDX_MAGIC))
		return IMAGE_VHDX;
	if (HAS_MAGIC(head + VDI_MAGIC_AT, VDI_MAGIC))
		return IMAGE_VDI;
	if (HAS_MAGIC(head, EWF_MAGIC) || HAS_MAGIC(head, EWF2_MAGIC))
		return IMAGE_EWF;
	if (HAS_MAGIC(head, VMDK_MAGIC) || HAS_MAGIC(head, VMDK_ESX_MAGIC) ||
	    is_vmdk_descriptor(head))
		return IMAGE_VMDK;
	return HAS_MAGIC(ends->tail, VHD_MAGIC) ? IMAGE_VHD : IMAGE_RAW;
}

static uint64_t implied_by_mbr(const uint8_t *head)
{
	uint64_t sectors = 0;

	if (!HAS_MAGIC(head + SECTOR_BYTES - 2, "\x55\xaa"))
		return 0;
	for (size_t i = 0; i < 4; i++) {
		const uint8_t *entry = head + MBR_ENTRIES_AT + i * MBR_ENTRY_BYTES;

		/* The boot sector of a filesystem has the same mark, and code or text here. */
		if (entry[0] != 0 && entry[0] != 0x80)
			return 0;
		if (entry[4] != 0 && entry[4] != MBR_TYPE_GPT)
			sectors =
				MAX(sectors, (uint64_t)load_u32(entry + 8) + load_u32(entry + 12));
	}
	return sectors * SECTOR_BYTES;
}

static uint64_t implied_by_ext(const uint8_t *super)
{
	const uint32_t shift = load_u32(super + 24);
	const uint64_t high = load_u32(super + 96) & EXT_IS_64BIT ? load_u32(super + 336) : 0;

	if (!HAS_MAGIC(super + 56, "\x53\xef") || shift > 6 || high > UINT16_MAX / 2 ||
	    load_u32(super + 76) > 1)
		return 0;
	return (high << 32 | load_u32(super + 4)) * (KIB << shift);
}

uint64_t image_implied_bytes(const uint8_t head[IMAGE_HEAD_BYTES])
{
	const uint8_t *gpt = head + SECTOR_BYTES;

	if (HAS_MAGIC(gpt, "EFI PART") && load_u64(gpt + 32) < SECTORS_MAX)
		return (load_u64(gpt + 32) + 1) * SECTOR_BYTES;
	const uint64_t bytes = implied_by_mbr(head);

	return bytes ? bytes : implied_by_ext(head + EXT_SUPERBLOCK_AT);
}
