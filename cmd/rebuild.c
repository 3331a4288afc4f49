#include "repair/rebuild.h"

#include "commands.h"
#include "common/losses.h"
#include "common/moving.h"
#include "common/pools.h"
#include "common/report.h"

static int run(struct cli *cli, const struct args *args)
{
	const struct move_options options = cli_move_options(cli, args, "rebuild");
	struct move_report report = { 0 };
	struct health health;
	int err = rebuild_run(cli_pool(cli), &options, &report);

	if (!err || err == ERR_INTERRUPTED) {
		report_moves(cli, &report);
		report_losses(cli->out, cli_pool(cli), &report.findings.losses);
	}
	if (err == ERR_INTERRUPTED)
		env_hint(cli->env, "Run it again to go on where it stopped.");
	if (!err)
		err = report_health(cli, cli_pool(cli), report.findings.losses.count > 0, &health);
	if (!err)
		out_say(cli->out, "Pool %s has full redundancy.", pool_name(cli_pool(cli)));
	move_report_free(&report);
	return err;
}

static const struct param params[] = { RATE_PARAM };

const struct command rebuild_command = {
	.name = "rebuild",
	.summary = "restore full redundancy",
	.description =
		"A drive that was away and came back gets just the rows that it missed. What was "
		"on a drive that is still missing, soft-failed or dead is rebuilt into the free "
		"space of all the others, most endangered first; that drive is then gone. A "
		"suspended drive counts as missing, and is given up too: resume it first.\n"
		"A member that has come to hold something else is missing, unless --allow erase "
		"has it written over. A disk that has become shorter is fitted to its size.\n"
		"It can be interrupted, and goes on when it is run again.",
	.example = "mraid -p tank rebuild\n"
		   "mraid -p tank rebuild --rate 50M",
	.topic = TOPIC_REPAIR,
	PARAMS(params),
	.needs = NEEDS_WRITE,
	.reclaims = true,
	.dry_run = true,
	.resumes = true,
	.run = run,
};
