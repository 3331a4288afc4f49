/* A volume's schedule of automatic snapshots. */
#pragma once

#include "cli/cli.h"
#include "volume/volume.h"

extern const struct command snapshot_keep_command;

/* "24 hourly, 7 daily", or "off". */
struct phrase retention_text(const struct retention *retention);
/* JSON only: the object "keep". */
void report_retention(struct out *out, const struct retention *retention);
