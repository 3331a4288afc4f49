/* Telling of the gaps of a volume: what its source could not give, and is zeros in its place. */
#pragma once

#include "base/ranges.h"
#include "cli/cli.h"
#include "volume/volume.h"

/* The key "gaps", and a line for each. */
int report_volume_gaps(struct cli *cli, const struct volume *volume);
/* A warning, if the range has any. */
int warn_of_gaps(struct cli *cli, const struct volume *volume, struct range range);
