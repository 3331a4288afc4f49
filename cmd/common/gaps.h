/* Telling of the gaps of a volume: what its source could not give, and is zeros in its place. */
#pragma once

#include "base/ranges.h"
#include "cli/cli.h"
#include "volume/volume.h"

/* The key "gaps". */
void report_gaps(struct out *out, const struct ranges *gaps);
/* Their sum, and a line for each of the first. */
void say_gaps(struct out *out, const struct ranges *gaps,
	      void (*say)(struct out *out, const char *format, ...));
/* Both. */
int report_volume_gaps(struct cli *cli, const struct volume *volume);
/* A warning, if the range has any. */
int warn_of_gaps(struct cli *cli, const struct volume *volume, struct range range);
