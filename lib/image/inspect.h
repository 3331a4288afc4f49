/*
 * One inspector for each format. qemu and libewf read a truncated or damaged image to its full
 * length and report success, and qemu opens any file that an image names. So an image is read only
 * after its inspector has found every table and block within the file, and has listed those names.
 *
 * Free `*found` after a failure too.
 */
#pragma once

#include "image/container.h"

#define QCOW2_MAGIC "QFI\xfb"
#define VMDK_MAGIC "KDMV"
#define VMDK_ESX_MAGIC "COWD"
#define VHD_MAGIC "conectix"
#define VHDX_MAGIC "vhdxfile"
#define VDI_MAGIC "\x7f\x10\xda\xbe"
#define VDI_MAGIC_AT 64U
#define EWF_MAGIC "EVF\t\r\n\xff"
#define EWF2_MAGIC "EVF2\r\n\x81"

int qcow2_inspect(const struct container *file, struct inspection *found);
int vmdk_inspect(const struct container *file, struct inspection *found);
int vhd_inspect(const struct container *file, struct inspection *found);
int vhdx_inspect(const struct container *file, struct inspection *found);
int vdi_inspect(const struct container *file, struct inspection *found);

/* Whether these are the last 512 bytes of a fixed VHD of that size. */
bool vhd_ends_fixed_disk(const uint8_t *footer, uint64_t file_bytes);

/* The text that describes a VMDK. One that is embedded describes the file that it is in. */
int vmdk_inspect_descriptor(const struct container *file, struct range place, bool is_embedded,
			    struct inspection *found);

/* One file of an E01 image, which must have this number, counting from 1. */
int ewf_inspect_segment(const struct container *file, unsigned number, bool *is_last);
