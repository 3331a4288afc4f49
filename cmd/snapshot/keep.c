#include "snapshot/keep.h"

#include <inttypes.h>
#include <stdlib.h>

#include "care/keep_plan.h"
#include "care/memo.h"
#include "common/pools.h"
#include "host/versions.h"
#include "peer/restrictions.h"

/* Even where nothing is due, care looks at a pool once a day. */
#define CARE_IS_LATE_MS (2 * MS_PER_DAY)

/* The periods come first, in the order of `enum period`. */
static const struct param params[] = {
	{ "--hourly", VALUE_COUNT, "keep one for each of this many hours",
	  .max = RETENTION_COUNT_MAX },
	{ "--daily", VALUE_COUNT, "and then for this many days", .max = RETENTION_COUNT_MAX },
	{ "--weekly", VALUE_COUNT, "and then for this many weeks", .max = RETENTION_COUNT_MAX },
	{ "--monthly", VALUE_COUNT, "and then for this many months", .max = RETENTION_COUNT_MAX },
	{ "--off", VALUE_NONE, "take and prune no more; this deletes none" },
	{ "VOLUME", VALUE_VOLUME, "whose schedule to set or show", .required = true },
};

static const char *period_name(enum period period)
{
	return params[period].name + strlen("--");
}

struct phrase retention_text(const struct retention *retention)
{
	struct phrase text = { "" };

	for (enum period period = PERIOD_HOUR; period < PERIOD_COUNT; period++) {
		struct short_text part;

		format_text(part.text, sizeof(part.text), "%" PRIu32 " %s", retention->keep[period],
			    period_name(period));
		if (retention->keep[period] > 0)
			phrase_add(&text, ", ", part.text);
	}
	return text.text[0] ? text : (struct phrase){ "off" };
}

void report_retention(struct out *out, const struct retention *retention)
{
	out_open(out, "keep");
	for (enum period period = PERIOD_HOUR; period < PERIOD_COUNT; period++)
		out_set(out, period_name(period), cell_count(retention->keep[period]));
	out_close(out);
}

static void report_care(struct cli *cli, bool is_needed)
{
	const uint64_t now_ms = env_wall_ms(cli->env);
	struct memo memo;

	memo_load(cli->env, cli_store(cli)->directory, &memo);
	const bool is_late = memo.looked_ms + CARE_IS_LATE_MS < now_ms ||
			     memo.looked_ms > now_ms + CARE_IS_LATE_MS;

	out_set(cli->out, "needs_care", cell_bool(is_needed && is_late));
	if (!is_needed || !is_late)
		return;
	out_say(cli->out, "`mraid care` takes them, but it has %s. It needs a line in /etc/cron.d:",
		memo.looked_ms ? "not run on this pool lately" : "never run on this pool");
	out_say(cli->out, "  30 * * * * root mraid --pool %s --quiet --wait 50m care",
		cli_store(cli)->directory);
}

static int say_if_not_whole(struct cli *cli, const struct volume *volume)
{
	const struct error error = env_error(cli->env);
	const int err = copy_check_source(cli_pool(cli), volume);

	if (err != ERR_REFUSED)
		return err;
	out_say(cli->out, "None is taken while %s.", env_error(cli->env).message);
	env_restore_error(cli->env, &error);
	return 0;
}

struct tally_of_snapshots {
	size_t count;
	size_t surplus_count;
};

static int count_snapshots(struct pool *pool, const struct volume *volume,
			   const struct retention *retention, struct tally_of_snapshots *tally)
{
	struct surplus surplus = { 0 };
	struct snapshots all;
	int err = snapshots_list(pool, volume, BIT(NODE_AUTO), &all);

	if (!err)
		err = surplus_add(pool, volume, retention, false, &surplus);
	*tally = (struct tally_of_snapshots){ all.count, surplus.idle.count + surplus.busy_count };
	free(all.items);
	free(surplus.idle.items);
	return err;
}

static void say_off(struct out *out, const struct volume *volume, size_t count, bool is_rehearsal)
{
	out_say(out, "Volume %s %s no schedule of snapshots.", volume->name,
		is_rehearsal ? "would have" : "has");
	if (count > 0 && volume->mirrors_snapshots)
		out_say(out, "Nothing is deleted now. If it is an R2, each sync prunes its "
			     "automatic snapshots by the R1's schedule.");
	else if (count > 0)
		out_say(out,
			"Nothing is deleted: it keeps its %zu automatic snapshot%s until "
			"`mraid snapshot delete`.",
			count, plural(count));
}

static void say_on(struct out *out, const struct volume *volume, const struct retention *retention,
		   struct tally_of_snapshots tally, bool is_rehearsal)
{
	out_say(out, "Volume %s %s automatic snapshots: %s. It has %zu now.", volume->name,
		is_rehearsal ? "would keep" : "keeps", retention_text(retention).text, tally.count);
	if (tally.surplus_count > 0)
		out_say(out, "The next run of `mraid care` %s %zu of them.",
			is_rehearsal ? "would prune" : "prunes", tally.surplus_count);
}

static int report(struct cli *cli, const struct volume *volume, const struct retention *retention,
		  struct tally_of_snapshots tally)
{
	const bool is_rehearsal = memcmp(retention, &volume->retention, sizeof(*retention)) != 0;
	const bool is_on = retention_is_on(retention);

	out_set(cli->out, "volume", cell_text(volume->name));
	report_retention(cli->out, retention);
	out_set(cli->out, "snapshot_count", cell_count(tally.count));
	out_set(cli->out, "surplus_count", cell_count(tally.surplus_count));
	if (is_on)
		say_on(cli->out, volume, retention, tally, is_rehearsal);
	else
		say_off(cli->out, volume, tally.count, is_rehearsal);
	report_care(cli, is_on);
	return is_on ? say_if_not_whole(cli, volume) : 0;
}

static int read_retention(struct cli *cli, const struct args *args, struct retention *retention)
{
	const bool is_off = args_has(args, "--off");

	for (enum period period = PERIOD_HOUR; period < PERIOD_COUNT; period++) {
		const char *option = params[period].name;

		if (is_off && args_has(args, option))
			return fail(cli->env, ERR_USAGE, "--off cannot be used with %s", option);
		retention->keep[period] =
			is_off ? 0 : (uint32_t)args_count(args, option, retention->keep[period]);
	}
	return 0;
}

static int run(struct cli *cli, const struct args *args)
{
	struct tally_of_snapshots tally;
	struct volume *volume;
	int err = cli_volume(cli, args, "VOLUME", &volume);

	if (err)
		return err;
	struct retention retention = volume->retention;

	if ((err = read_retention(cli, args, &retention)) ||
	    (err = count_snapshots(cli_pool(cli), volume, &retention, &tally)))
		return err;
	if (!cli->options.dry_run && memcmp(&retention, &volume->retention, sizeof(retention)) != 0)
		err = host_set_retention(cli_host(cli), volume, retention,
					 retention_text(&retention).text);
	return err ? err : report(cli, volume, &retention, tally);
}

static const struct command show = {
	.name = "keep",
	PARAMS(params),
	.needs = NEEDS_LOOK,
	.dry_run = true,
	.run = run,
};

const struct command snapshot_keep_command = {
	.name = "keep",
	.summary = "set or show a schedule of automatic snapshots",
	.description =
		"`mraid care` follows the schedule. It takes one snapshot in each of the shortest "
		"periods, if the volume has changed. It keeps the last of each hour, day, week and "
		"month, in UTC, and counts only periods that have one. So none is pruned for its "
		"age. Snapshots that you took or renamed are never pruned.\n"
		"N is from 0 to 10000. A period that is not given keeps its number. With no "
		"option, this shows the schedule.",
	.example = "mraid -p tank snapshot keep photos --hourly 24 --daily 7 --monthly 12\n"
		   "mraid -p tank snapshot keep photos --off",
	PARAMS(params),
	.needs = NEEDS_WRITE,
	.without_options = &show,
	.dry_run = true,
	.run = run,
};
