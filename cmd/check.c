#include "repair/check.h"

#include <inttypes.h>
#include <stdlib.h>

#include "commands.h"
#include "common/pools.h"
#include "common/report.h"
#include "copy/check.h"
#include "gns/duties.h"

static void print_report(struct out *out, const struct check_report *report)
{
	out_set(out, "consistent", cell_bool(report->problem_count == 0));
	out_set(out, "volume_count", cell_count(report->volumes));
	out_set(out, "rows", cell_count(report->rows));
	out_set(out, "pages", cell_count(report->pages));
	out_open_list(out, "problems");
	for (size_t i = 0; i < MIN(report->problem_count, CHECK_PROBLEMS_LISTED); i++) {
		out_set(out, NULL, cell_text(report->problems[i]));
		out_attention(out, "%s", report->problems[i]);
	}
	out_close(out);
	if (report->problem_count == 0)
		out_say(out,
			"The metadata is consistent: %" PRIu64 " volume%s, %" PRIu64
			" row%s, %" PRIu64 " page%s.",
			report->volumes, plural(report->volumes), report->rows,
			plural(report->rows), report->pages, plural(report->pages));
}

static int run(struct cli *cli, const struct args *args)
{
	SCOPED_FREE struct check_report *report = malloc(sizeof(*report));
	struct health health;
	int err = report ? check_run(cli_pool(cli), report) : fail_memory(cli->env);

	(void)args;
	if (!err)
		err = copy_check(cli_pool(cli), report);
	if (!err)
		err = gns_check(cli_pool(cli), report);
	if (err)
		return err;
	print_report(cli->out, report);
	if (report->problem_count > 0)
		return fail_hint(cli->env, ERR_CORRUPT,
				 "Write nothing more to it: export its volumes with --read-only.",
				 "the metadata of pool %s has %" PRIu64 " problem%s",
				 pool_name(cli_pool(cli)), report->problem_count,
				 plural(report->problem_count));
	return report_health(cli, cli_pool(cli), false, &health);
}

const struct command check_command = {
	.name = "check",
	.summary = "cross-check all metadata",
	.description =
		"Compares the volume maps with the row table and the free space, and looks for "
		"leaks, double use and wrong placement. It reads no volume data; scrub does that.",
	.example = "mraid -p tank check",
	.topic = TOPIC_REPAIR,
	.needs = NEEDS_WRITE_IF_ABLE,
	.run = run,
};
