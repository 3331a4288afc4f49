/*
 * Whether a filesystem that others have written to can be changed in place. A client that was cut
 * off may have left a block in two files, or one in use that its bitmap calls free, and an update
 * would then write over data.
 */
#pragma once

#include "folder/builder.h"

/* Fails with ERR_BAD_INPUT unless the bitmaps and the counts of names are just as the files say. */
int audit_filesystem(struct builder *builder, struct scan *scan);
