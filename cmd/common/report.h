/* Results that several commands share. */
#pragma once

#include "cli/cli.h"
#include "repair/health.h"
#include "repair/move.h"

struct short_text drive_name(uint16_t index);
/* "d3:17" */
struct short_text extent_name(struct drive_extent place);
/* "4+2" */
struct short_text layout_name(struct layout layout);

/* The keys "written_bytes", "moved" and "moves", and a summary; for a dry run, each move. */
void report_moves(struct cli *cli, const struct move_report *report);

/* Sets "health", says so unless all is well, and returns the RESULT_ for it, or an error. */
int report_health(struct cli *cli, struct pool *pool, bool lost_data, struct health *health);
