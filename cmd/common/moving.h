/* What the commands that move extents have in common. */
#pragma once

#include "cli/cli.h"
#include "repair/move.h"

#define RATE_PARAM                                                                            \
	{                                                                                     \
		"--rate", VALUE_SIZE, "write no more than this many bytes a second", .min = 1 \
	}

#define ROW_RATE_PARAM                                                                      \
	{                                                                                   \
		"--rate", VALUE_SIZE, "move no more than this many bytes of data a second", \
			.min = 1                                                            \
	}

/* From --dry-run and --rate. */
struct move_options cli_move_options(const struct cli *cli, const struct args *args,
				     const char *activity);

/*
 * Reports what was moved and what was found lost by work that returned `err`, and returns the
 * command's result.
 */
int conclude_moves(struct cli *cli, struct move_report *report, int err);
/* What follows a scrub: empties the soft-failed and dead drives of those pools that can be written.
 */
int drain_pools(struct cli *cli, struct pool *const *pools, size_t count, uint64_t rate_bytes);
/* The two halves of that. The second frees the report. */
int drain_pool(struct pool *pool, uint64_t rate_bytes, struct move_report *report);
void report_drained(struct cli *cli, struct move_report *report);
