#include "common/moving.h"

#include "common/losses.h"
#include "common/pools.h"
#include "common/report.h"
#include "pager/pager.h"
#include "repair/rebuild.h"

struct move_options cli_move_options(const struct cli *cli, const struct args *args,
				     const char *activity)
{
	return (struct move_options){ .dry_run = cli->options.dry_run,
				      .rate_bytes = args_size(args, "--rate", 0),
				      .activity = activity };
}

int conclude_moves(struct cli *cli, struct move_report *report, int err)
{
	const size_t stuck = moves_count(&report->moves, MOVE_DATA_LOST);

	if (err && report->moves.count == 0)
		return err;
	losses_conclude(cli_pool(cli), &report->findings.losses);
	report_moves(cli, report);
	report_losses(cli->out, err ? NULL : cli_pool(cli), &report->findings.losses);
	if (err == ERR_INTERRUPTED)
		env_hint(cli->env, "Run it again to go on where it stopped.");
	if (!err && stuck == 0 && pages_are_lost(cli_store(cli)->pager))
		env_warn(cli->env, "some metadata of pool %s has no good copy; see `mraid status`",
			 pool_name(cli_pool(cli)));
	if (err || stuck == 0)
		return err;
	return fail_hint(cli->env, ERR_LOST,
			 pages_are_lost(cli_store(cli)->pager)
				 ? "Some metadata is lost. See `mraid status`."
				 : "`mraid scrub` names the volumes and ranges.",
			 "%zu extent%s cannot move: some data can be neither read nor rebuilt",
			 stuck, plural(stuck));
}

int drain_pool(struct pool *pool, uint64_t rate_bytes, struct move_report *report)
{
	const struct move_options options = { .rate_bytes = rate_bytes, .activity = "drain" };

	return pool->store->txn.writable ? drain_condemned(pool, &options, report) : 0;
}

void report_drained(struct cli *cli, struct move_report *report)
{
	if (report->moves.count > 0)
		report_moves(cli, report);
	move_report_free(report);
}

int drain_pools(struct cli *cli, struct pool *const *pools, size_t count, uint64_t rate_bytes)
{
	struct move_report report = { 0 };
	int err = 0;

	for (size_t i = 0; !err && i < count; i++)
		err = drain_pool(pools[i], rate_bytes, &report);
	report_drained(cli, &report);
	return err;
}
