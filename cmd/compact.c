#include "repair/compact.h"

#include <inttypes.h>

#include "commands.h"
#include "common/losses.h"
#include "common/moving.h"
#include "common/pools.h"
#include "common/report.h"

static void report(struct cli *cli, const struct compaction *compaction, uint64_t before_bytes)
{
	const uint64_t after_bytes = cli_store(cli)->mapping->live_bytes;
	const uint64_t extents = compaction->released_extents;
	struct out *out = cli->out;

	out_set(out, "moved_bytes", cell_bytes(compaction->moved_bytes));
	out_set(out, "written_bytes", cell_bytes(compaction->written_bytes));
	out_set(out, "released_extents", cell_count(extents));
	if (compaction->moved_bytes == 0)
		out_say(out, "Pool %s is as compact as it can be.", pool_name(cli_pool(cli)));
	else if (cli->options.dry_run)
		out_say(out, "Would move %s, and release %s%" PRIu64 " RAID extent%s.",
			size_text(compaction->moved_bytes).text,
			compaction->recompresses ? "about " : "", extents, plural(extents));
	else
		out_say(out, "Moved %s, and released %" PRIu64 " RAID extent%s.",
			size_text(compaction->moved_bytes).text, extents, plural(extents));
	if (compaction->recompresses && compaction->moved_bytes > 0 && !cli->options.dry_run)
		out_say(out, "The data took %s, and now takes %s.", size_text(before_bytes).text,
			size_text(after_bytes).text);
	report_losses(out, cli_pool(cli), &compaction->losses);
}

static int run(struct cli *cli, const struct args *args)
{
	const struct move_options options = cli_move_options(cli, args, "compact");
	const uint64_t before_bytes = cli_store(cli)->mapping->live_bytes;
	struct compaction compaction = { .recompresses = args_has(args, "--recompress") };
	struct volume *volume = NULL;
	int err = args_has(args, "--volume") ? cli_volume(cli, args, "--volume", &volume) : 0;

	if (err)
		return err;
	compaction.only_tree = volume ? volume->tree : 0;
	err = compact_run(cli_pool(cli), &options, &compaction);
	if (!err)
		report(cli, &compaction, before_bytes);
	if (err == ERR_INTERRUPTED)
		env_hint(cli->env, "Run it again to go on where it stopped.");
	if (!err && compaction.losses.count > 0)
		err = fail_hint(cli->env, ERR_LOST, "See `mraid status`.",
				"some data can be neither read nor rebuilt, and stays where it is");
	losses_free(&compaction.losses);
	return err;
}

static const struct param params[] = {
	{ "--recompress", VALUE_NONE,
	  "also give stored data the compression that its volume has now" },
	{ "--volume", VALUE_VOLUME, "recompress this one, and need no other's passphrase",
	  .needs = "--recompress" },
	ROW_RATE_PARAM,
};

const struct command compact_command = {
	.name = "compact",
	.summary = "gather scattered data into fewer extents",
	.description = "Deleting and trimming leave RAID extents partly empty. This moves their "
		       "rows into fuller ones. "
		       "Redundancy is never reduced, snapshots share what they did, and no mirror "
		       "resends anything.\n"
		       "It is rarely needed: rebuilds, removals and writes that lack room do it by "
		       "themselves, and so does `mraid care` when it is worth it. "
		       "It can be interrupted, and goes on when it is run again.",
	.example = "mraid -p tank compact --dry-run\n"
		   "mraid -p tank compact --recompress --rate 50M",
	.topic = TOPIC_REPAIR,
	PARAMS(params),
	.needs = NEEDS_WRITE,
	.dry_run = true,
	.resumes = true,
	.run = run,
};
