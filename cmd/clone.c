#include "clone/clone.h"

#include <inttypes.h>
#include <stdlib.h>

#include "commands.h"
#include "common/copies.h"
#include "common/report.h"
#include "peer/failures.h"

static void report_pushed(struct cli *cli, const struct args *args, const struct selection *sources,
			  const uint64_t *ids)
{
	if (!sources->is_group)
		out_set(cli->out, "id", cell_id(ids[0]));
	out_open_list(cli->out, "clones");
	for (size_t i = 0; i < sources->count; i++) {
		const struct volume *source = sources->items[i].volume;
		const char *name = source->name;
		char copy[FULL_NAME_SIZE];

		copy_text(copy, sizeof(copy), name);
		if (volume_is_snapshot(source))
			*strrchr(copy, '@') = '\0';
		out_open(cli->out, NULL);
		out_set(cli->out, "id", cell_id(ids[i]));
		out_set(cli->out, "volume", cell_text(name));
		out_set(cli->out, "state", cell_text(link_state_name(CLONE_COPYING)));
		out_close(cli->out);
		out_say(cli->out, "Began clone %016" PRIx64 " of %s, as %s in %s.", ids[i], name,
			args_text(args, "--as", copy), args_text(args, "--to", ""));
	}
	out_close(cli->out);
	out_say(cli->out, "Nothing is copied until `mraid clone run` or `mraid care` runs, and the "
			  "copy cannot be read until then.");
}

static int select_sources(struct cli *cli, const struct args *args, struct selection *sources)
{
	struct pool_volume source;

	if (args_has(args, "--group"))
		return cli_select(cli, args, sources);
	const int err = cli_find_source(cli, args, &source);

	return err ? err : selection_add(cli, sources, source);
}

static int push_volumes(struct cli *cli, const struct args *args)
{
	struct selection sources = { 0 };
	int err = select_sources(cli, args, &sources);
	SCOPED_FREE uint64_t *ids = calloc(sources.count + 1, sizeof(*ids));

	if (!err && !ids)
		err = fail_memory(cli->env);
	if (!err)
		err = clone_push(cli_pool_set(cli), sources.items, sources.count,
				 args_text(args, "--to", ""), args_text(args, "--as", NULL), ids);
	if (!err)
		report_pushed(cli, args, &sources, ids);
	free(sources.items);
	return err;
}

static int do_push(struct cli *cli, const struct args *args)
{
	return cli_with_peers(cli, args, push_volumes);
}

static int pull_volume(struct cli *cli, const struct args *args)
{
	struct end pulled;
	const int err =
		clone_pull(cli_pool_set(cli), cli_pool(cli), args_text(args, "--from", ""),
			   args_text(args, "VOLUME", ""), args_text(args, "--as", NULL), &pulled);

	if (err)
		return err;
	out_set(cli->out, "id", cell_id(pulled.link.id));
	out_set(cli->out, "volume", cell_text(pulled.volume->name));
	out_say(cli->out, "Began clone %016" PRIx64 ". Volume %s can be used now.", pulled.link.id,
		pulled.volume->name);
	out_say(cli->out, "`mraid clone run` copies the data, and lets go of the source.");
	return 0;
}

static int do_pull(struct cli *cli, const struct args *args)
{
	return cli_with_peers(cli, args, pull_volume);
}

static void report_run(struct cli *cli, const struct clone_report *report, bool failed)
{
	out_set(cli->out, "sent_bytes", cell_bytes(report->sent_bytes));
	out_set(cli->out, "completed", cell_count(report->completed));
	out_set(cli->out, "unfinished", cell_count(report->unfinished));
	if (report->completed > 0)
		out_say(cli->out, "%s %" PRIu64 " clone%s, and %s %s.",
			report->dry_run ? "Would complete" : "Completed", report->completed,
			plural(report->completed), report->dry_run ? "copy at most" : "copied",
			size_text(report->sent_bytes).text);
	else if (!failed && report->elsewhere > 0)
		out_say(cli->out,
			"Left %" PRIu64 " unfinished clone%s to the pool at the other end. `mraid "
			"clone run VOLUME` copies from here.",
			report->elsewhere, plural(report->elsewhere));
	else if (!failed)
		out_say(cli->out, "No clone has anything to copy.");
}

static int run_clones(struct cli *cli, const struct args *args)
{
	struct losses losses = { 0 };
	struct clone_report report = { .dry_run = cli->options.dry_run,
				       .salvaged = args_has(args, "--salvage") ? &losses : NULL };
	struct failures failures = { 0 };
	struct pool_volume named = { 0 };
	const int err = args_has(args, "VOLUME") ? cli_find_source(cli, args, &named) : 0;

	if (err)
		return err;
	for (size_t i = 0; i < cli->pools->count; i++) {
		struct pool *pool = cli->pools->hosts[i].pool;

		if (!named.volume || named.pool == pool)
			failures_add(cli->env, &failures,
				     clone_run(cli_pool_set(cli), pool, named.volume, &report));
	}
	report_run(cli, &report, failures.first.code != 0);
	return cli_end_salvage(cli, report.salvaged, failures_end(cli->env, &failures));
}

static int do_run(struct cli *cli, const struct args *args)
{
	return cli_with_peers(cli, args, run_clones);
}

static int add_row(struct table *table, const struct end *end, const struct peer *peer)
{
	const struct link *link = &end->link;
	const enum colour colour = link->state == CLONE_FAILED ? COLOUR_RED : COLOUR_NONE;

	if (!link_is_pair(link))
		TABLE_ROW(table, cell_id(link->id), cell_text(pool_name(end->pool)),
			  cell_text(end->volume->name), cell_text(link_role_name(link->role)),
			  cell_coloured(colour, cell_text(link_state_name(link->state))),
			  cell_text(peer->name), cell_text(link->remote_name),
			  cell_bytes(link->size_bytes),
			  link->track.under_way ? cell_bytes(link->track.copied_bytes)
						: cell_none(),
			  cell_time(link->created_ms));
	return 0;
}

static int do_list(struct cli *cli, const struct args *args)
{
	static const struct column columns[] = {
		{ "id", "ID" },
		{ "pool", NULL },
		{ "volume", "VOLUME" },
		{ "role", "ROLE" },
		{ "state", "STATE" },
		{ "peer", "PEER" },
		{ "remote_volume", "AS" },
		{ "size_bytes", "SIZE" },
		{ "copied_bytes", "COPIED" },
		{ "created", "BEGUN" },
	};
	struct table table = TABLE_BEGIN(cli->out, "clones", columns);

	return cli_list_links(cli, args_text(args, "VOLUME", NULL), &table, add_row);
}

static int do_stop(struct cli *cli, const struct args *args)
{
	struct clone_stop stop = { .id = args_hex(args, "--clone", 0),
				   .dry_run = cli->options.dry_run };
	struct volume *volume;
	int err = cli_source(cli, args, "VOLUME", &volume);

	if (!err && args_has(args, "--clone") && stop.id == 0)
		err = fail(cli->env, ERR_USAGE, "no clone has the id 0");
	if (!err)
		err = clone_stop(cli_pool_set(cli), cli_pool(cli), volume, &stop);
	if (err)
		return err;
	out_set(cli->out, "stopped", cell_count(stop.stopped));
	out_set(cli->out, "forgotten", cell_count(stop.forgotten));
	if (stop.stopped > 0)
		out_say(cli->out, "%s %" PRIu64 " clone%s of %s.",
			stop.dry_run ? "Would give up" : "Gave up", stop.stopped,
			plural(stop.stopped), volume->name);
	else
		out_say(cli->out, "No clone of %s is copying. %s %" PRIu64 " that had ended.",
			volume->name, stop.dry_run ? "Would forget" : "Forgot", stop.forgotten);
	return 0;
}

static const struct param push_params[] = {
	{ "VOLUME", VALUE_VOLUME, "the volume or VOLUME@NAME to copy", .one_of = 1,
	  .required = true },
	{ "--group", VALUE_GROUP, "all its members, at one instant", .one_of = 1,
	  .required = true },
	{ "--to", VALUE_POOL, "the pool that gets the copy", .required = true },
	{ "--as", VALUE_TEXT, "its name there; default: the volume's", .placeholder = "NAME",
	  .needs = "VOLUME" },
};

static const struct command push = {
	.name = "push",
	.summary = "begin a copy of a volume, as it is now, in another pool",
	.description = "It returns at once. The volume stays writable: what is about to be "
		       "overwritten is pushed first, and `mraid policy` says what happens if that "
		       "fails.\nThe copy cannot be read until `mraid clone run` has completed it.\n"
		       "Of VOLUME@NAME, the snapshot stays until then, and writes never wait.",
	.example = "mraid -p tank clone push photos --to vault --as photos-june",
	PARAMS(push_params),
	.needs = NEEDS_WRITE,
	.several_pools = true,
	.run = do_push,
};

static const struct param pull_params[] = {
	{ "VOLUME", VALUE_TEXT, "a volume or VOLUME@NAME of the other pool", .required = true },
	{ "--from", VALUE_POOL, "the pool that has it", .required = true },
	{ "--as", VALUE_TEXT, "its name here; default: the volume's", .placeholder = "NAME" },
};

static const struct command pull = {
	.name = "pull",
	.summary = "begin a copy here of a volume in another pool",
	.description = "The new volume can be read and written at once; a read fetches what is not "
		       "here yet, and keeps it. The source is held unchanged, and is needed, until "
		       "`mraid clone run` has completed the copy. A pull of VOLUME@NAME holds "
		       "only that snapshot, and its volume stays writable.",
	.example = "mraid -p tank clone pull photos-june --from vault --as restored",
	PARAMS(pull_params),
	.needs = NEEDS_WRITE,
	.run = do_pull,
};

static const struct param volume_params[] = {
	{ "VOLUME", VALUE_VOLUME, "only the clones of this volume or VOLUME@NAME" },
};

static const struct param run_params[] = {
	{ "VOLUME", VALUE_VOLUME, "only the clones of this volume or VOLUME@NAME" },
	{ "--salvage", VALUE_NONE, "go on past lost data, and mark it as lost in the copy" },
};

static const struct command run = {
	.name = "run",
	.summary = "copy the rest of the clones",
	.description =
		"If it is interrupted, the next run goes on from there. A clone that meets an "
		"error stays as it is, and the others are still copied.\n"
		"Lost data stops a clone, with exit 4. With --salvage the clone is completed, and "
		"the command lists what the copy lacks, and still exits with 4.",
	.example = "mraid -p tank clone run",
	PARAMS(run_params),
	.needs = NEEDS_WRITE,
	.several_pools = true,
	.dry_run = true,
	.resumes = true,
	.run = do_run,
};

static const struct command list = {
	.name = "list",
	.summary = "list the clones from and to this pool",
	.description = "A clone is copying, complete or failed.",
	.example = "mraid -p tank clone list",
	PARAMS(volume_params),
	.needs = NEEDS_LOOK,
	.several_pools = true,
	.run = do_list,
};

static const struct param stop_params[] = {
	{ "VOLUME", VALUE_VOLUME, "the volume or VOLUME@NAME at either end", .required = true },
	{ "--clone", VALUE_HEX, "only this one of its clones", .placeholder = "ID" },
};

static const struct command stop = {
	.name = "stop",
	.summary = "give up a volume's unfinished clones",
	.description = "They are marked as failed. A pull needs --allow broken-copy, since what it "
		       "has not "
		       "fetched then reads as an error.\nIf no clone is copying, those that have "
		       "ended are dropped from the list. No volume is deleted.",
	.example = "mraid -p tank clone stop photos",
	PARAMS(stop_params),
	.needs = NEEDS_WRITE,
	.dry_run = true,
	.run = do_stop,
};

const struct command clone_command = {
	.name = "clone",
	.reaches_peers = true,
	.summary = "make point-in-time copies between pools",
	.description = "The two pools may differ in layout and chunk size.",
	.example = "mraid -p tank clone push photos --to vault\nmraid -p tank clone run",
	.topic = TOPIC_COPIES,
	SUBCOMMANDS(&push, &pull, &run, &list, &stop),
};
