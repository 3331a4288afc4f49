#include "common/undo.h"

#include "commands.h"
#include "common/pools.h"
#include "host/versions.h"

static int run(struct cli *cli, const struct args *args)
{
	struct rollback rollback = { .is_undo = true, .dry_run = cli->options.dry_run };
	struct volume *volume;
	int err = cli_volume(cli, args, "VOLUME", &volume);

	if (err || (err = undo_find(cli_pool(cli), volume, &rollback.snapshot)))
		return err;
	const struct cell when = cell_time(rollback.snapshot->created_ms);
	const uint64_t size_bytes = rollback.snapshot->size_bytes;
	SCOPED_FREE char *when_text = cell_to_text(&when, cli->out->zone);

	err = when_text ? host_roll_back(cli_host(cli), &rollback) : fail_memory(cli->env);
	if (err)
		return err;
	out_set(cli->out, "volume", cell_text(volume->name));
	out_set(cli->out, "size_bytes", cell_bytes(size_bytes));
	out_set(cli->out, "changed_bytes", cell_bytes(rollback.changed_bytes));
	out_set(cli->out, "as_of", when);
	out_say(cli->out,
		"%s volume %s as it was before the change of %s, with %s, and without what was "
		"written since.",
		rollback.dry_run ? "Would put back" : "Put back", volume->name, when_text,
		size_text(size_bytes).text);
	report_undo(cli, volume->name, true);
	return 0;
}

static const struct param params[] = {
	{ "VOLUME", VALUE_VOLUME, "the volume", .required = true },
};

const struct command undo_command = {
	.name = "undo",
	.summary = "take back a replace, a shrink or a rollback",
	.description =
		"`import --replace`, `restore --replace`, a shrinking `volume resize` and "
		"`snapshot "
		"rollback` keep what they discard, for as long as the setting `undo.keep` says. "
		"This puts the volume back as it was before the latest of them, so it also takes "
		"back what has been written since. A second `undo` takes back the first.\n"
		"What is kept counts as free space, and is given up when the pool needs it. "
		"`mraid snapshot list` shows the older undo points, and `mraid snapshot rollback` "
		"takes any of them.",
	.example = "mraid -p tank undo photos",
	.topic = TOPIC_DATA,
	PARAMS(params),
	.needs = NEEDS_WRITE,
	.reaches_peers = true,
	.dry_run = true,
	.run = run,
};
