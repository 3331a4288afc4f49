#include "mirror/mirror.h"

#include <inttypes.h>
#include <stdlib.h>

#include "commands.h"
#include "common/copies.h"
#include "common/groups.h"
#include "common/report.h"
#include "peer/failures.h"

static const char *const modes[] = { "async", "sync", NULL };

static void report_sync(struct cli *cli, const struct sync_report *report)
{
	out_set(cli->out, "sent_bytes", cell_bytes(report->sent_bytes));
	out_set(cli->out, "read_bytes", cell_bytes(report->read_bytes));
	out_set(cli->out, "synced", cell_count(report->synced));
	out_set(cli->out, "compared", cell_count(report->compared));
	out_set(cli->out, "resumed", cell_count(report->resumed));
	out_set(cli->out, "failed", cell_count(report->failed));
	out_set(cli->out, "snapshot_count", cell_count(report->snapshots));
	if (report->synced == 0)
		return;
	const bool dry_run = cli->options.dry_run;

	out_part(cli->out, COLOUR_NONE, "%s %" PRIu64 " pair%s, and %s %s.",
		 dry_run ? "Would sync" : "Synced", report->synced, plural(report->synced),
		 dry_run ? "send at most" : "sent", size_text(report->sent_bytes).text);
	if (report->snapshots > 0)
		out_part(cli->out, COLOUR_NONE, " %s %" PRIu64 " snapshot%s.",
			 dry_run ? "Would carry" : "Carried", report->snapshots,
			 plural(report->snapshots));
	if (report->compared > 0)
		out_part(cli->out, COLOUR_NONE, " %s %" PRIu64 " in full.",
			 dry_run ? "Would compare" : "Compared", report->compared);
	if (report->resumed > 0)
		out_part(cli->out, COLOUR_NONE, " Resumed %" PRIu64 ".", report->resumed);
	out_end_line(cli->out);
}

static int pair_volume(struct cli *cli, const struct args *args)
{
	struct pairing pairing = { .directory = args_text(args, "--to", ""),
				   .name = args_text(args, "--as", NULL),
				   .mode = (enum pair_mode)args_choice(args, "--mode", MODE_ASYNC),
				   .carries_snapshots = args_has(args, "--snapshots") };
	struct end r1 = { .pool = cli_pool(cli) };
	struct sync_report report = { 0 };
	int err = cli_volume(cli, args, "VOLUME", &r1.volume);

	if (!err)
		err = mirror_pair(cli_pool_set(cli), &r1, &pairing);
	if (!err)
		err = cli_pairs_changed(cli, r1.pool, &r1.link.peer);
	if (err)
		return err;
	out_set(cli->out, "id", cell_id(r1.link.id));
	out_set(cli->out, "volume", cell_text(r1.volume->name));
	out_set(cli->out, "remote_volume", cell_text(r1.link.remote_name));
	if (r1.link.mode != pairing.mode && args_has(args, "--mode"))
		env_warn(cli->env, "the pair stays in mode %s", modes[r1.link.mode]);
	out_say(cli->out, "%s %s with %s in %s%s.%s",
		pairing.existed ? "Kept the pair of" : "Paired", r1.volume->name,
		r1.link.remote_name, pairing.directory,
		pairing.carries_snapshots ? ", with its snapshots" : "",
		r1.link.mode == MODE_ASYNC ? " `mraid mirror sync` copies the data." : "");
	if (r1.link.mode == MODE_ASYNC)
		return 0;
	err = mirror_sync(cli_pool_set(cli), &(struct pool_volume){ r1.pool, r1.volume }, 1, false,
			  &report);
	report_sync(cli, &report);
	return err;
}

static int do_pair(struct cli *cli, const struct args *args)
{
	return cli_with_peers(cli, args, pair_volume);
}

/* A split was the admin's own doing. A failover behind this pool's back needs attention. */
static int select_r1s(struct cli *cli, struct pool *pool, struct selection *selection)
{
	struct volume *volume = NULL;
	struct link link;
	int err = 0;

	while (!err && !(err = volume_next(pool, &volume)) && volume) {
		err = link_find_pair(pool, volume, &link);
		if (!err && link.role == ROLE_R1 && link.state == PAIR_SPLIT)
			out_say(cli->out, "Left out %s, whose pair is split.", volume->name);
		else if (!err && link.role == ROLE_R1)
			err = selection_add(cli, selection, (struct pool_volume){ pool, volume });
	}
	return err;
}

/* Leaves out the members of a group that are in no pair. */
static int select_pairs(struct cli *cli, const struct args *args, struct selection *selection)
{
	size_t kept = 0;
	int err = cli_select(cli, args, selection);

	if (err || !selection->is_group)
		return err;
	for (size_t i = 0; !err && i < selection->count; i++) {
		const struct pool_volume member = selection->items[i];
		struct link link;

		err = link_find_pair(member.pool, member.volume, &link);
		if (link.role != ROLE_NONE)
			selection->items[kept++] = member;
		else if (!err)
			env_warn(cli->env, "%s/%s is in no mirror pair, and is left out",
				 pool_name(member.pool), member.volume->name);
	}
	selection->count = kept;
	if (!err && kept == 0)
		return fail_hint(cli->env, ERR_NOT_FOUND, "`mraid mirror pair` makes one.",
				 "no member of group '%s' is in a mirror pair",
				 args_text(args, "--group", ""));
	return err;
}

static int sync_with_groups(struct cli *cli, const struct selection *pairs, bool salvages)
{
	struct pool_set *set = cli_pool_set(cli);
	struct losses losses = { 0 };
	struct sync_report report = { .is_asked_for = true, .salvaged = salvages ? &losses : NULL };
	struct failures failures = { 0 };
	const int err = mirror_sync(set, pairs->items, pairs->count, pairs->is_group, &report);

	report_sync(cli, &report);
	failures_add(cli->env, &failures, err);
	if (report.lost_snapshots > 0)
		failures_add(cli->env, &failures,
			     fail_hint(cli->env, ERR_LOST,
				       "`mraid scrub` may heal that. Else delete them, or repeat "
				       "with --salvage.",
				       "snapshots that have lost data were left out: %" PRIu64,
				       report.lost_snapshots));
	if (err != ERR_INTERRUPTED && !(err == ERR_TRY_AGAIN && set->gave_way))
		failures_add(cli->env, &failures, cli_mirror_groups(cli));
	return cli_end_salvage(cli, report.salvaged, failures_end(cli->env, &failures));
}

static int preview_sync(struct cli *cli, const struct selection *pairs)
{
	struct sync_report report = { .is_asked_for = true };
	struct failures failures = { 0 };

	for (size_t i = 0; i < pairs->count; i++)
		failures_add(cli->env, &failures,
			     mirror_preview(cli_pool_set(cli), pairs->items[i], &report));
	report_sync(cli, &report);
	return failures_end(cli->env, &failures);
}

static int sync_pairs(struct cli *cli, const struct args *args)
{
	struct selection pairs;
	int err = select_pairs(cli, args, &pairs);
	const bool takes_all = pairs.count == 0;

	for (size_t i = 0; !err && takes_all && i < cli->pools->count; i++)
		err = select_r1s(cli, cli->pools->hosts[i].pool, &pairs);
	if (!err)
		err = cli->options.dry_run
			      ? preview_sync(cli, &pairs)
			      : sync_with_groups(cli, &pairs, args_has(args, "--salvage"));
	free(pairs.items);
	return err;
}

static int do_sync(struct cli *cli, const struct args *args)
{
	return cli_with_peers(cli, args, sync_pairs);
}

static int add_row(struct table *table, const struct end *end, const struct peer *peer)
{
	const struct link *link = &end->link;
	/* An R2 that mirrors cannot know what its R1 has changed. */
	const bool knows_lag = link->role == ROLE_R1 || link_is_split(link);
	uint64_t lag_bytes = 0;

	if (!link_is_pair(link))
		return 0;
	const int err = knows_lag ? mirror_lag(end, &lag_bytes) : 0;
	if (!err)
		TABLE_ROW(table, cell_id(link->id), cell_text(pool_name(end->pool)),
			  cell_text(end->volume->name), cell_text(link_role_name(link->role)),
			  cell_text(modes[link->mode]),
			  cell_coloured(link->state == PAIR_SUSPENDED ? COLOUR_RED : COLOUR_NONE,
					cell_text(mirror_state_name(end))),
			  cell_text(peer->name), cell_text(link->remote_name),
			  knows_lag ? cell_bytes(lag_bytes) : cell_none(),
			  cell_time(link->updated_ms), cell_bool(end->volume->mirrors_snapshots));
	return err;
}

static int do_list(struct cli *cli, const struct args *args)
{
	static const struct column columns[] = {
		{ "id", NULL },		{ "pool", NULL },
		{ "volume", "VOLUME" }, { "role", "ROLE" },
		{ "mode", "MODE" },	{ "state", "STATE" },
		{ "peer", "PEER" },	{ "remote_volume", "AS" },
		{ "lag_bytes", "LAG" }, { "last_sync", "LAST SYNC" },
		{ "snapshots", NULL },
	};
	struct table table = TABLE_BEGIN(cli->out, "pairs", columns);

	return cli_list_links(cli, args_text(args, "VOLUME", NULL), &table, add_row);
}

static int fail_different(struct cli *cli, const char *name, const struct verify_report *report)
{
	const char *hint = report->lags ? "A side has changed since the last sync. `mraid mirror "
					  "list` shows the lag."
					: "No change explains that. The next `mraid mirror sync` "
					  "compares everything.";

	if (report->different_bytes == 0)
		return fail_hint(cli->env, ERR_CONFLICT, hint,
				 "the two sides of '%s' differ: the R1 has %" PRIu64
				 " bytes, and the R2 %" PRIu64,
				 name, report->r1_bytes, report->r2_bytes);
	return fail_hint(cli->env, ERR_CONFLICT, hint,
			 "the two sides of '%s' differ in %s, from offset %" PRIu64, name,
			 size_text(report->different_bytes).text, report->first_difference);
}

static int verify_pair(struct cli *cli, const struct args *args)
{
	struct verify_report report;
	struct pool_volume found;
	int err = cli_find_volume(cli, args, &found);

	if (!err)
		err = mirror_verify(cli_pool_set(cli), found, &report);
	if (err)
		return err;
	out_set(cli->out, "equal", cell_bool(verify_found_equal(&report)));
	out_set(cli->out, "r1_bytes", cell_bytes(report.r1_bytes));
	out_set(cli->out, "r2_bytes", cell_bytes(report.r2_bytes));
	out_set(cli->out, "different_bytes", cell_bytes(report.different_bytes));
	if (!verify_found_equal(&report))
		return fail_different(cli, found.volume->name, &report);
	out_say(cli->out, "The two sides of %s are equal, over %s.", found.volume->name,
		size_text(report.r1_bytes).text);
	return 0;
}

static int do_verify(struct cli *cli, const struct args *args)
{
	return cli_with_peers(cli, args, verify_pair);
}

static int make_writable(struct cli *cli, const struct args *args, enum link_state state)
{
	struct selection pairs;
	int err = select_pairs(cli, args, &pairs);

	if (!err)
		err = mirror_split(cli_pool_set(cli), pairs.items, pairs.count, state);
	if (!err)
		out_set(cli->out, "pair_count", cell_count(pairs.count));
	for (size_t i = 0; !err && i < pairs.count; i++)
		out_say(cli->out, "The pair of %s is %s, and its R2 is writable.",
			pairs.items[i].volume->name, state == PAIR_SPLIT ? "split" : "failed over");
	free(pairs.items);
	return err;
}

static int split_pairs(struct cli *cli, const struct args *args)
{
	return make_writable(cli, args, PAIR_SPLIT);
}

static int do_split(struct cli *cli, const struct args *args)
{
	return cli_with_peers(cli, args, split_pairs);
}

static int do_failover(struct cli *cli, const struct args *args)
{
	return make_writable(cli, args, PAIR_FAILED_OVER);
}

static void report_failback(struct cli *cli, const struct args *args, const struct selection *pairs,
			    const struct failback *failback)
{
	const char *winner = link_role_name(failback->winner);
	struct phrase subject;

	if (pairs->is_group)
		format_text(subject.text, sizeof(subject.text), "each split pair of group %s (%zu)",
			    args_text(args, "--group", ""), failback->pair_count);
	else
		copy_text(subject.text, sizeof(subject.text), pairs->items[0].volume->name);
	out_set(cli->out, "kept", cell_text(winner));
	out_set(cli->out, "sent_bytes", cell_bytes(failback->report.sent_bytes));
	out_set(cli->out, "pair_count", cell_count(failback->pair_count));
	if (failback->dry_run)
		out_say(cli->out, "Would give both sides of %s the content of the %s.",
			subject.text, winner);
	else
		out_say(cli->out, "Sent %s from the %s. The R2 of %s is a read-only mirror again.",
			size_text(failback->report.sent_bytes).text, winner, subject.text);
}

static int fail_back(struct cli *cli, const struct args *args)
{
	static const enum link_role winners[] = { ROLE_R1, ROLE_R2, ROLE_NONE };
	struct failback failback = { .winner = winners[args_choice(args, "--keep", 2)],
				     .dry_run = cli->options.dry_run };
	struct selection pairs;
	int err = select_pairs(cli, args, &pairs);

	if (!err)
		err = mirror_failback(cli_pool_set(cli), pairs.items, pairs.count, &failback);
	if (!err)
		report_failback(cli, args, &pairs, &failback);
	free(pairs.items);
	return err;
}

static int do_failback(struct cli *cli, const struct args *args)
{
	return cli_with_peers(cli, args, fail_back);
}

static int unpair_volume(struct cli *cli, const struct args *args)
{
	struct unpairing unpairing = { .dry_run = cli->options.dry_run };
	struct pool_volume found;
	struct end end;
	int err = cli_find_volume(cli, args, &found);

	if (!err)
		err = mirror_find(found, &end);
	if (!err)
		err = mirror_unpair(cli_pool_set(cli), found, &unpairing);
	if (!err && !unpairing.dry_run)
		err = cli_pairs_changed(cli, found.pool, &end.link.peer);
	if (err)
		return err;
	out_set(cli->out, "volume", cell_text(found.volume->name));
	out_set(cli->out, "deletes_r2", cell_bool(unpairing.deletes_r2));
	out_say(cli->out, "%s the pair of %s.", unpairing.dry_run ? "Would end" : "Ended",
		found.volume->name);
	if (unpairing.deletes_r2)
		out_say(cli->out, "%s its R2, which was never synced.",
			unpairing.dry_run ? "Would delete" : "Deleted");
	return 0;
}

static int do_unpair(struct cli *cli, const struct args *args)
{
	return cli_with_peers(cli, args, unpair_volume);
}

static const struct param pair_params[] = {
	{ "VOLUME", VALUE_VOLUME, "the volume that becomes the R1", .required = true },
	{ "--to", VALUE_POOL, "the pool that gets the R2", .required = true },
	{ "--as", VALUE_TEXT, "its name there; default: the same", .placeholder = "NAME" },
	{ "--mode", VALUE_CHOICE, "sync mirrors every write before it returns; default: async",
	  .choices = modes },
	{ "--snapshots", VALUE_NONE, "carry its snapshots too; also for a pair that exists" },
};

static const struct command pair = {
	.name = "pair",
	.summary = "give a volume a read-only mirror in another pool",
	.description =
		"The R2 cannot be read until the first sync, which --mode sync does at once.\n"
		"In that mode a write commits on the R1 and then on the R2. If the R2 is out "
		"of reach the write stays on the R1, with a warning, and the pair is "
		"suspended until the next sync. `mraid policy` can make the write fail instead.",
	.example = "mraid -p tank mirror pair photos --to offsite",
	PARAMS(pair_params),
	.needs = NEEDS_WRITE,
	.run = do_pair,
};

static const struct param sync_params[] = {
	{ "VOLUME", VALUE_VOLUME, "only this pair; default: every R1 here", .one_of = 1 },
	{ "--group", VALUE_GROUP, "its members, at one instant", .one_of = 1 },
	{ "--salvage", VALUE_NONE, "go on past lost data, and mark it as lost in the R2" },
};

static const struct command sync_command = {
	.name = "sync",
	.summary = "send what has changed since the last sync",
	.description =
		"An R2 always shows one whole past state of its R1, and an interrupted sync "
		"is resumed. If the two do not remember the same last sync, everything is "
		"compared. An R1 that was restored from an old copy needs --allow rewind, "
		"as the R2's newer content is then destroyed.\n"
		"Lost data stops a sync, with exit 4. With --salvage the R2 keeps those "
		"bytes if they are still right. Else they are listed and marked as lost, and "
		"it still exits with 4.",
	.example = "mraid -p tank mirror sync\nmraid -p tank mirror sync photos",
	PARAMS(sync_params),
	.needs = NEEDS_WRITE,
	.several_pools = true,
	.dry_run = true,
	.resumes = true,
	.run = do_sync,
};

static const struct param list_params[] = {
	{ "VOLUME", VALUE_VOLUME, "only this volume's pair" },
};

static const struct command list = {
	.name = "list",
	.summary = "list the pairs, with their state and lag",
	.description =
		"LAG is what this side has changed since the last sync. No peer is contacted.",
	.example = "mraid -p tank mirror list",
	PARAMS(list_params),
	.needs = NEEDS_LOOK,
	.several_pools = true,
	.run = do_list,
};

#define EITHER_SIDE "VOLUME", VALUE_VOLUME, "the R1 or the R2", .required = true

static const struct param volume_params[] = { { EITHER_SIDE } };

static const struct command verify = {
	.name = "verify",
	.summary = "compare the two sides of a pair, byte for byte",
	.description = "It exits 1 if they differ, as they do until a change has been synced.",
	.example = "mraid -p tank mirror verify photos",
	PARAMS(volume_params),
	.needs = NEEDS_WRITE_IF_ABLE,
	.several_pools = true,
	.run = do_verify,
};

static const struct param split_params[] = {
	{ EITHER_SIDE, .one_of = 1 },
	{ "--group", VALUE_GROUP, "all its members", .one_of = 1, .required = true },
};

static const struct command split = {
	.name = "split",
	.summary = "stop mirroring, and make the R2 writable",
	.description = "The R2 keeps the content of the last sync. `mraid mirror failback` joins "
		       "the two again.",
	.example = "mraid -p tank mirror split photos",
	PARAMS(split_params),
	.needs = NEEDS_WRITE,
	.several_pools = true,
	.run = do_split,
};

static const struct param failover_params[] = {
	{ "VOLUME", VALUE_VOLUME, "the R2", .one_of = 1, .required = true },
	{ "--group", VALUE_GROUP, "all its members", .one_of = 1, .required = true },
};

static const struct command failover = {
	.name = "failover",
	.summary = "make an R2 writable, without its R1's pool",
	.description = "Run it in the R2's pool. If the R1 comes back, it cannot overwrite the R2.",
	.example = "mraid -p offsite mirror failover photos",
	PARAMS(failover_params),
	.needs = NEEDS_WRITE,
	.several_pools = true,
	.run = do_failover,
};

static const struct param failback_params[] = {
	{ EITHER_SIDE, .one_of = 1 },
	{ "--group", VALUE_GROUP, "all its members", .one_of = 1, .required = true },
	{ "--keep", VALUE_CHOICE, "the side that wins; the other's changes are lost",
	  CHOICES("r1", "r2") },
};

static const struct command failback = {
	.name = "failback",
	.summary = "return the changes, and mirror again",
	.description =
		"The side that has changed since the split or failover is copied to the "
		"other, changes only. If both have, it is refused without --keep. In a group "
		"the same side wins for every member.",
	.example = "mraid -p offsite mirror failback photos\n"
		   "mraid -p offsite mirror failback --group db\n"
		   "mraid -p tank mirror failback photos --keep r2",
	PARAMS(failback_params),
	.needs = NEEDS_WRITE,
	.several_pools = true,
	.dry_run = true,
	.run = do_failback,
};

static const struct command unpair = {
	.name = "unpair",
	.summary = "end a pair, and keep both volumes",
	.description = "The R2 becomes an ordinary volume, or is deleted if it was never synced. "
		       "With the other pool out of reach it needs --allow broken-copy.",
	.example = "mraid -p tank mirror unpair photos",
	PARAMS(volume_params),
	.needs = NEEDS_WRITE,
	.several_pools = true,
	.dry_run = true,
	.run = do_unpair,
};

const struct command mirror_command = {
	.name = "mirror",
	.reaches_peers = true,
	.summary = "keep continuing copies of volumes in another pool",
	.description = "A pair is a volume, the R1, and its read-only mirror, the R2.",
	.example = "mraid -p tank mirror pair photos --to offsite\nmraid -p tank mirror sync",
	.topic = TOPIC_COPIES,
	SUBCOMMANDS(&pair, &sync_command, &list, &verify, &split, &failover, &failback, &unpair,
		    &mirror_groups_command),
};
