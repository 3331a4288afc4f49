#include "repair/scrub.h"

#include <inttypes.h>

#include "commands.h"
#include "common/groups.h"
#include "common/losses.h"
#include "common/moving.h"
#include "common/report.h"
#include "copy/heal.h"
#include "drive/mapfile.h"

static void print_report(struct cli *cli, const struct scrub_report *report)
{
	struct out *out = cli->out;
	const struct findings *findings = &report->findings;

	out_set(out, "complete", cell_bool(report->complete));
	out_set(out, "checked_bytes", cell_bytes(findings->checked_bytes));
	out_set(out, "repaired_chunks", cell_count(findings->repaired_chunks));
	out_set(out, "unrepaired_chunks", cell_count(findings->unrepaired_chunks));
	out_set(out, "healed_bytes", cell_bytes(findings->healed_bytes));
	out_say(out, "Checked %s.", size_text(findings->checked_bytes).text);
	if (findings->healed_bytes > 0)
		out_attention(out, "Healed %s of lost data from a mirror or clone.",
			      size_text(findings->healed_bytes).text);
	if (findings->repaired_chunks > 0)
		out_attention(out, "Repaired %" PRIu64 " chunk%s.", findings->repaired_chunks,
			      plural(findings->repaired_chunks));
	if (findings->unrepaired_chunks > 0 && cli->options.read_only)
		out_attention(out,
			      "--read-only kept %" PRIu64 " bad chunk%s from being repaired. "
			      "Scrub again without it.",
			      findings->unrepaired_chunks, plural(findings->unrepaired_chunks));
	else if (findings->unrepaired_chunks > 0)
		out_attention(out, "%" PRIu64 " bad chunk%s could not be repaired in place.",
			      findings->unrepaired_chunks, plural(findings->unrepaired_chunks));
	if (findings->lost_pages > 0)
		out_attention(out, "%" PRIu64 " metadata page%s no good copy.",
			      findings->lost_pages, findings->lost_pages == 1 ? " has" : "s have");
	report_losses(out, cli_pool(cli), &findings->losses);
}

static int judge(struct cli *cli, const struct scrub_plan *plan, const struct scrub_report *report)
{
	const struct findings *findings = &report->findings;
	struct health health = { 0 };
	const int result = report_health(
		cli, cli_pool(cli), findings->losses.count + findings->lost_pages > 0, &health);

	/* A writer has recorded such chunks, or moved them away, and the health shows which. */
	const bool is_unrecorded = !cli_store(cli)->txn.writable || health.worn_extents > 0 ||
				   findings->unrepaired_labels > 0;

	if (result == 0 && findings->unrepaired_chunks > 0 && is_unrecorded) {
		out_set(cli->out, "health", cell_text(health_name(HEALTH_DEGRADED)));
		return RESULT_DEGRADED;
	}
	if (result <= 0 && findings->unverified_chunks > 0)
		out_say(cli->out, "Drives that are stalled were left out.");
	else if (result == 0 && (!report->complete || plan->volumes || plan->drive != NO_DRIVE))
		out_say(cli->out, "This scrub covered only part of the pool.");
	else if (result == 0)
		out_say(cli->out, "Pool %s is %sclean.", pool_name(cli_pool(cli)),
			findings->repaired_chunks + findings->unrepaired_chunks ? "now " : "");
	return result;
}

static int scrub(struct cli *cli, const struct scrub_plan *plan)
{
	struct scrub_report report = { 0 };
	struct move_report drained = { 0 };
	/* First too, so that the scrub waits for a soft-failed drive only if that has to stay. */
	int err =
		plan->drive == NO_DRIVE ? drain_pool(cli_pool(cli), plan->rate_bytes, &drained) : 0;

	if (!err)
		err = scrub_run(cli_pool(cli), plan, &report);
	if (!err || (err == ERR_INTERRUPTED && !cli->gives_way))
		print_report(cli, &report);
	if (err == ERR_INTERRUPTED)
		env_hint(cli->env,
			 "Its progress is kept: the next scrub starts with what this one left.");
	if (!err)
		err = drain_pool(cli_pool(cli), plan->rate_bytes, &drained);
	report_drained(cli, &drained);
	if (!err)
		err = judge(cli, plan, &report);
	losses_free(&report.findings.losses);
	return err;
}

static int run(struct cli *cli, const struct args *args)
{
	struct scrub_plan plan = {
		.share = args_ratio(args, "--percent", PARTS_PER_UNIT),
		.time_limit_ms = args_duration_ms(args, "--time-limit", 0),
		.rate_bytes = args_size(args, "--rate", 0),
		.drive = NO_DRIVE,
		.heal = heal_from_copies,
		.heal_context = cli_pool_set(cli),
		.headway = cli->resumes ? cli->headway : NULL,
	};
	struct ranges areas = { 0 };
	struct volume *volume = NULL;
	int err = plan.share == 0 ? fail(cli->env, ERR_USAGE, "--percent must be above 0") : 0;

	if (!err && args_has(args, "--group") && args_has(args, "--percent"))
		err = fail(cli->env, ERR_USAGE,
			   "--percent is a share of the whole pool, not of a group");
	if (args_has(args, "--group"))
		return err ? err : cli_scrub_group(cli, args, &plan, print_report);
	if (cli->pools->count > 1)
		env_warn(cli->env,
			 "without --group, scrub works on one pool, the first that was given: %s",
			 cli->options.pools[0]);
	if (!err && args_has(args, "--volume")) {
		err = cli_source(cli, args, "--volume", &volume);
		plan.volumes = (const struct volume *const *)&volume;
		plan.volume_count = 1;
	}
	if (!err && args_has(args, "--drive"))
		err = store_find_drive(cli_store(cli), args_text(args, "--drive", ""), &plan.drive);
	if (!err && args_has(args, "--mapfile")) {
		const struct listed_drive drive = {
			plan.drive, array_record(cli_store(cli)->array, plan.drive).size_bytes
		};

		err = mapfile_load_for(cli->env, drive, args_text(args, "--mapfile", ""),
				       AREAS_UNFINISHED, &areas);
		plan.areas = &areas;
	}
	if (!err && args_has(args, "--percent") && (plan.volumes || plan.drive != NO_DRIVE))
		err = fail(cli->env, ERR_USAGE,
			   "--percent is a share of the whole pool, not of a volume or a drive");
	if (!err)
		err = scrub(cli, &plan);
	ranges_free(&areas);
	return err;
}

static const struct param params[] = {
	{ "--percent", VALUE_PERCENT, "scrub only this share of the data" },
	{ "--time-limit", VALUE_TIME, "stop after this long", .min = 1 },
	{ "--rate", VALUE_SIZE, "read no more than this many bytes a second", .min = 1 },
	{ "--volume", VALUE_VOLUME, "scrub only this volume", .one_of = 1 },
	{ "--group", VALUE_GROUP, "scrub only this group's members", .one_of = 1 },
	{ "--drive", VALUE_DRIVE, "scrub only this drive", .one_of = 1 },
	{ "--mapfile", VALUE_FILE, "repair only what ddrescue left unfinished, and count no wear",
	  .needs = "--drive" },
};

const struct command scrub_command = {
	.name = "scrub",
	.summary = "verify what is on the drives, and repair it",
	.description =
		"Reads data, parity, metadata and labels from the medium, not from the page cache. "
		"What was scrubbed longest ago goes first, so a nightly --percent or --time-limit "
		"covers the pool over time. Progress is kept when it is interrupted. It "
		"drains soft-failed and dead drives, and scrubs one that has to stay.\n"
		"Data that is lost beyond the parity is healed from the volume's mirror or clones, "
		"where the stored checksums confirm their bytes.\n"
		"With --quiet, a run that finds nothing prints nothing.",
	.example = "mraid -p tank scrub\n"
		   "mraid -p tank scrub --percent 8 --quiet\n"
		   "mraid -p tank scrub --drive d3 --mapfile rescue.map",
	.topic = TOPIC_REPAIR,
	PARAMS(params),
	.needs = NEEDS_WRITE_IF_ABLE,
	.several_pools = true,
	.reclaims = true,
	.resumes = true,
	.run = run,
};
