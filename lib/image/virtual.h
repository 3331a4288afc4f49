/* The disk in a virtual machine's image, as a medium: qcow2, VMDK, VHD, VHDX or VDI. */
#pragma once

#include "image/medium.h"

int virtual_medium_open(struct env *env, const struct image_request *request,
			struct image_medium **medium);
