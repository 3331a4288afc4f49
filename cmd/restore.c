#include "archive/restore.h"

#include <stdlib.h>

#include "commands.h"
#include "common/groups.h"
#include "common/report.h"
#include "common/undo.h"

static void print_changes(struct cli *cli, const struct restore_report *report)
{
	static const char *const states[] = {
		[BASE_MATCHES] = "matches",	    [BASE_UNCHANGED] = "unchanged",
		[BASE_APPLIED] = "already-applied", [BASE_DIFFERS] = "differs",
		[BASE_MISSING] = "missing",
	};
	static const struct column columns[] = {
		{ "name", "NAME" },   { "size_bytes", "SIZE" },
		{ "replaces", NULL }, { "changed_bytes", "CHANGED" },
		{ "since", "SINCE" }, { "since_created", "TAKEN" },
		{ "base", "BASE" },   { "encrypted", NULL },
	};
	struct table table = TABLE_BEGIN(cli->out, "volumes", columns);

	for (size_t i = 0; i < report->volume_count; i++) {
		const struct restored_volume *volume = &report->volumes[i];

		TABLE_ROW(&table, cell_text(volume->name), cell_bytes(volume->size_bytes),
			  cell_bool(volume->replaces), cell_bytes(volume->changed_bytes),
			  cell_unless_empty(volume->since),
			  volume->since[0] ? cell_time(volume->since_ms) : cell_none(),
			  cell_text(states[volume->base]), cell_bool(volume->is_encrypted));
	}
	table_end(&table);
}

static void print_images(struct cli *cli, const struct restore_report *report)
{
	static const struct column columns[] = { { "name", "NAME" },
						 { "size_bytes", "SIZE" },
						 { "replaces", "REPLACES" },
						 { "encrypted", NULL } };
	struct table table = TABLE_BEGIN(cli->out, "volumes", columns);

	for (size_t i = 0; i < report->volume_count; i++)
		TABLE_ROW(&table, cell_text(report->volumes[i].name),
			  cell_bytes(report->volumes[i].size_bytes),
			  cell_bool(report->volumes[i].replaces),
			  cell_bool(report->volumes[i].is_encrypted));
	table_end(&table);
}

static void print_contents(struct cli *cli, const struct restore_report *report)
{
	if (report->is_incremental)
		print_changes(cli, report);
	else
		print_images(cli, report);
	out_set(cli->out, "is_backup", cell_bool(report->is_backup));
	out_set(cli->out, "is_incremental", cell_bool(report->is_incremental));
}

static void print_report(struct cli *cli, const struct restore_report *report)
{
	print_contents(cli, report);
	out_set(cli->out, "group_count", cell_count(report->group_count));
	out_set(cli->out, "policy_count", cell_count(report->policy_count));
	out_set(cli->out, "written_bytes", cell_bytes(report->written_bytes));
	out_say(cli->out, "%s %zu volume%s, %zu group%s and %zu %s.",
		cli->options.dry_run ? "Would restore" : "Restored", report->volume_count,
		plural(report->volume_count), report->group_count, plural(report->group_count),
		report->policy_count, report->policy_count == 1 ? "policy" : "policies");
}

static int run(struct cli *cli, const struct args *args)
{
	const size_t count = args_times_given(args, "VOLUME");
	SCOPED_FREE const char **names = calloc(count + 1, sizeof(*names));
	const struct restore_plan plan = { .path = args_text(args, "FILE", ""),
					   .names = names,
					   .name_count = count,
					   .replace = args_has(args, "--replace"),
					   .dry_run = cli->options.dry_run };
	struct restore_report report;

	if (!names)
		return fail_memory(cli->env);
	for (size_t i = 0; i < count; i++)
		names[i] = args_text_at(args, "VOLUME", i);
	const int err = restore_archive(cli_host(cli), &plan, &report);
	if (!err)
		print_report(cli, &report);
	if (err && plan.dry_run && report.is_verified) {
		print_contents(cli, &report);
		out_say(cli->out, "The archive is whole, but it cannot be restored here now.");
	}
	if (!err)
		report_undo(cli, report.volume_count == 1 ? report.volumes[0].name : NULL, false);
	free(report.volumes);
	if (!err)
		cli_groups_changed(cli, NULL);
	return err;
}

static const struct param params[] = {
	{ "FILE", VALUE_FILE, "a backup, or a tar or zip of images; - is standard input",
	  .required = true },
	{ "VOLUME", VALUE_TEXT, "a volume to take from it; default: all", .repeats = true },
	{ "--replace", VALUE_NONE, "overwrite volumes and policies of the same names" },
};

const struct command restore_command = {
	.name = "restore",
	.summary = "bring a backup, or an archive of images, into the pool",
	.description =
		"The pool may have any layout. Nothing changes until the whole archive has been "
		"verified, and then all of it appears in one commit. With --dry-run it is only "
		"verified and listed.\n"
		"An incremental backup is applied to the volume that has the content of its base, "
		"with or without --replace. Any other volume is refused.\n"
		"In an ordinary tar or zip each file becomes a volume, named for the last part of "
		"its path without .img.",
	.example = "mraid -p tank restore tank.tar.zst\n"
		   "mraid -p tank restore tank.tar.zst photos --replace",
	.topic = TOPIC_DATA,
	PARAMS(params),
	.needs = NEEDS_WRITE,
	.dry_run = true,
	.run = run,
};
