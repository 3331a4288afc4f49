#include "repair/check.h"

#include <inttypes.h>
#include <stdlib.h>

#include "commands.h"
#include "common/losses.h"
#include "common/pools.h"
#include "common/report.h"
#include "copy/check.h"
#include "copy/repair.h"
#include "gns/check.h"
#include "volume/scar.h"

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

static void print_repair(struct out *out, const struct repair *repair)
{
	out_set(out, "lost_pages", cell_count(repair->lost_count));
	if (repair->lost_count > 0)
		out_attention(out, "%zu metadata page%s had no good copy.", repair->lost_count,
			      plural(repair->lost_count));
	out_open_list(out, "repairs");
	for (size_t i = 0; i < repair->note_count; i++) {
		out_set(out, NULL, cell_text(repair->notes[i].text));
		if (!out->json)
			out_attention(out, "repair: %s", repair->notes[i].text);
	}
	out_close(out);
}

/* One commit makes all of it current, so an interrupted repair has changed nothing. */
static int run_repair(struct cli *cli, bool *lost_more)
{
	SCOPED_FREE struct repair *repair = calloc(1, sizeof(*repair));
	struct pool *pool = cli_pool(cli);
	struct losses losses = { 0 };

	if (!repair)
		return fail_memory(cli->env);
	int err = pool->store->holds ? fail_hint(cli->env, ERR_REFUSED, "End the batch first.",
						 "a repair cannot be part of a batch")
				     : repair_run(pool, repair);

	if (!err)
		err = copy_repair(pool, repair);
	if (!err)
		err = gns_repair_area(pool, repair);
	if (!err)
		err = scars_list(pool, NULL, &losses);
	if (!err) {
		losses_conclude(pool, &losses);
		pool->freeing = true;
		err = pool_commit(pool);
	}
	if (!err)
		print_repair(cli->out, repair);
	*lost_more = repair->lost_more;
	repair_free(repair);
	losses_free(&losses);
	return err;
}

/* What this repair or an earlier one has marked as lost, and nothing has written since. */
static int list_losses(struct cli *cli)
{
	struct losses losses = { 0 };
	const int err = scars_list(cli_pool(cli), NULL, &losses);

	if (!err)
		report_losses(cli->out, cli_pool(cli), &losses);
	losses_free(&losses);
	return err;
}

static int run(struct cli *cli, const struct args *args)
{
	SCOPED_FREE struct check_report *report = malloc(sizeof(*report));
	struct health health;
	bool lost_more = false;
	int err = report ? 0 : fail_memory(cli->env);

	if (!err && args_has(args, "--repair"))
		err = run_repair(cli, &lost_more);
	if (!err)
		err = check_run(cli_pool(cli), report);
	if (!err)
		err = copy_check(cli_pool(cli), report);
	if (!err)
		err = gns_check(cli_pool(cli), report);
	if (err)
		return err;
	print_report(cli->out, report);
	if (report->problem_count > 0)
		return fail_hint(cli->env, report->has_lost_pages ? ERR_LOST : ERR_CORRUPT,
				 args_has(args, "--repair")
					 ? "Export its volumes with --read-only. For a group, run "
					   "`mraid group check --repair`."
					 : "Export what you can with --read-only, and run `mraid "
					   "check --repair`.",
				 "the metadata of pool %s has %" PRIu64 " problem%s",
				 pool_name(cli_pool(cli)), report->problem_count,
				 plural(report->problem_count));
	err = list_losses(cli);
	if (!err)
		err = report_health(cli, cli_pool(cli), false, &health);
	return err <= 0 && lost_more ? RESULT_DAMAGED : err;
}

static const struct param params[] = {
	{ "--repair", VALUE_NONE, "rebuild what is lost or wrong, and mark the rest as lost" },
};

const struct command check_command = {
	.name = "check",
	.summary = "cross-check all metadata",
	.description =
		"Compares the volume maps with the row table and the free space, and looks for "
		"leaks, double use and wrong placement. It reads no volume data; scrub does that.\n"
		"--repair is for metadata that has no good copy left. It never guesses at content: "
		"what it cannot prove reads as an error until it is written again. It lists those "
		"ranges, and leaves the pool writable.",
	.example = "mraid -p tank check\n"
		   "mraid -p tank check --repair",
	PARAMS(params),
	.diagnoses = true,
	.repair_flag = "--repair",
	.topic = TOPIC_REPAIR,
	.needs = NEEDS_WRITE_IF_ABLE,
	.run = run,
};
