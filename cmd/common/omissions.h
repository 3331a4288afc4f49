/* The files that a command left out. */
#pragma once

#include "cli/cli.h"
#include "files/trail.h"

/* The keys "skipped" and "skipped_count", and a line for each, even under --quiet. */
void report_omissions(struct cli *cli, const struct omissions *omissions);
/* The same under other keys. */
void report_files(struct cli *cli, const char *key, const char *count_key,
		  const struct omissions *omissions);
