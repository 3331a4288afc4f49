#include "repair/reshape.h"

#include "commands.h"
#include "common/formats.h"
#include "common/losses.h"
#include "common/moving.h"
#include "common/pools.h"
#include "common/report.h"
#include "mapping/space.h"

static int take_layout(struct cli *cli, const struct args *args, struct layout *layout)
{
	const char *text = args_text(args, "LAYOUT", NULL);
	uint64_t k = 0;
	uint64_t m = 0;

	*layout = store_layout(cli_store(cli));
	if (!text)
		return 0;
	const int err = cli_parse_layout(cli, text, &k, &m);

	if (!err && (k > DATA_MAX || m > PARITY_MAX))
		return fail_hint(cli->env, ERR_REFUSED, "Layouts run from 1+1 to 32+6.",
				 "the layout %s is impossible", text);
	*layout = (struct layout){ (uint8_t)k, (uint8_t)m };
	return err;
}

static void warn_of_less(struct cli *cli, const struct reshape_plan *plan, const struct args *args)
{
	const struct store *store = cli_store(cli);
	const unsigned spares = (unsigned)store->txn.head.settings.spares;
	unsigned parity = store_layout(store).m;

	for_each_raid_extent(extent, store->mapping)
		parity = extent->kind == EXTENT_DATA ? MIN(parity, extent->m) : parity;
	if (plan->layout.m < parity)
		env_warn(cli->env, "at %s the pool can lose %u drive%s, and no longer %u",
			 layout_name(plan->layout).text, plan->layout.m, plural(plan->layout.m),
			 parity);
	if (plan->spares < spares && !args_has(args, "--spares"))
		env_warn(cli->env,
			 "at %s the drives leave room for %u spare%s, so the setting `spares` goes "
			 "down from %u",
			 layout_name(plan->layout).text, plan->spares, plural(plan->spares),
			 spares);
}

static int warn_of_padding(struct cli *cli, struct layout layout)
{
	const struct volume *worst = NULL;
	struct volume *volume = NULL;
	unsigned most = PADDING_PERCENT_QUIET;
	int err;

	while (!(err = volume_next(cli_pool(cli), &volume)) && volume) {
		const unsigned padding = format_padding_percent(layout, volume->stripe_bytes);

		worst = padding > most ? volume : worst;
		most = MAX(most, padding);
	}
	if (worst)
		env_warn(cli->env,
			 "at %s, the blocks of volume '%s' take %u%% more space than they hold",
			 layout_name(layout).text, worst->name, most);
	return err;
}

static void report_plan(struct cli *cli, const struct reshape_plan *plan)
{
	out_set(cli->out, "layout", cell_text(layout_name(plan->layout).text));
	out_set(cli->out, "spares", cell_count(plan->spares));
	out_set(cli->out, "capacity_bytes", cell_bytes(plan->capacity_bytes));
	out_set(cli->out, "used_bytes", cell_bytes(plan->used_bytes));
	out_set(cli->out, "moved_bytes", cell_bytes(plan->move_bytes));
	out_say(cli->out, "Would move %s. At %s, pool %s would hold %s, of which %s would be used.",
		size_text(plan->move_bytes).text, layout_name(plan->layout).text,
		pool_name(cli_pool(cli)), size_text(plan->capacity_bytes).text,
		size_text(plan->used_bytes).text);
}

static int report_outcome(struct cli *cli, const struct reshape_report *report)
{
	struct store *store = cli_store(cli);
	const struct short_text layout = layout_name(store_layout(store));
	uint64_t capacity_bytes;
	const int err = space_capacity(store->mapping, &capacity_bytes);

	if (err)
		return err;
	out_set(cli->out, "layout", cell_text(layout.text));
	out_set(cli->out, "spares", cell_count(store->txn.head.settings.spares));
	out_set(cli->out, "capacity_bytes", cell_bytes(capacity_bytes));
	out_set(cli->out, "moved_bytes", cell_bytes(report->moved_bytes));
	out_set(cli->out, "written_bytes", cell_bytes(report->written_bytes));
	if (report->moved_bytes > 0)
		out_part(cli->out, COLOUR_NONE, "Moved %s. ", size_text(report->moved_bytes).text);
	out_say(cli->out, "All of pool %s has the layout %s, and it holds up to %s.",
		pool_name(cli_pool(cli)), layout.text, size_text(capacity_bytes).text);
	return 0;
}

static int carry_out(struct cli *cli, const struct args *args, const struct reshape_plan *plan)
{
	const struct move_options options = cli_move_options(cli, args, "reshape");
	struct reshape_report report = { 0 };
	int err = reshape_run(cli_pool(cli), plan, &options, &report);

	if (!err)
		err = report_outcome(cli, &report);
	if (!err || err == ERR_LOST)
		report_losses(cli->out, cli_pool(cli), &report.losses);
	if (err == ERR_INTERRUPTED)
		env_hint(cli->env, "All data is safe. `mraid reshape` or `mraid care` goes on.");
	losses_free(&report.losses);
	return err;
}

static int run(struct cli *cli, const struct args *args)
{
	struct reshape_plan plan = { .spares = (uint32_t)args_count(args, "--spares",
								    SPARES_AS_POSSIBLE) };
	int err = take_layout(cli, args, &plan.layout);
	const struct layout now = store_layout(cli_store(cli));
	const bool goes_on =
		plan.layout.k == now.k && plan.layout.m == now.m && !args_has(args, "--spares");

	if (!err && goes_on && !cli->options.dry_run)
		return carry_out(cli, args, NULL);
	if (err || (err = reshape_plan(cli_pool(cli), &plan)) ||
	    (err = warn_of_padding(cli, plan.layout)))
		return err;
	warn_of_less(cli, &plan, args);
	if (!cli->options.dry_run)
		return carry_out(cli, args, &plan);
	report_plan(cli, &plan);
	return 0;
}

static const struct param params[] = {
	{ "LAYOUT", VALUE_TEXT, "K+M, from 1+1 to 32+6; without it, an unfinished change goes on" },
	{ "--spares", VALUE_COUNT,
	  "drives' worth of space to keep free; default: as now, if the drives allow",
	  .max = DRIVES_MAX },
	ROW_RATE_PARAM,
};

const struct command reshape_command = {
	.name = "reshape",
	.summary = "change the layout, for more parity or capacity",
	.description = "All data is moved to the new layout, and keeps its redundancy on the way. "
		       "That needs K+M drives, and little free space. "
		       "It is refused at the start if the data would not fit.\n"
		       "The pool can be used meanwhile. After an interruption, `mraid reshape` or "
		       "`mraid care` goes on. To go back, give the old layout.",
	.example = "mraid -p tank reshape 4+2 --dry-run\n"
		   "mraid -p tank reshape 4+2 --rate 50M",
	.topic = TOPIC_POOLS,
	PARAMS(params),
	.needs = NEEDS_WRITE,
	.dry_run = true,
	.resumes = true,
	.run = run,
};
