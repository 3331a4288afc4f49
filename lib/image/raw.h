/* A raw image as a medium: one file or block device, or the parts of a split image. */
#pragma once

#include "image/medium.h"

int raw_medium_open(struct env *env, const struct image_request *request,
		    struct image_medium **medium);
