#include "archive/restore.h"

#include <stdlib.h>

#include "commands.h"
#include "common/groups.h"
#include "common/report.h"
#include "common/undo.h"

static void print_report(struct cli *cli, const struct restore_report *report)
{
	static const struct column columns[] = { { "name", "NAME" },
						 { "size_bytes", "SIZE" },
						 { "replaces", "REPLACES" } };
	struct table table = TABLE_BEGIN(cli->out, "volumes", columns);

	for (size_t i = 0; i < report->volume_count; i++)
		TABLE_ROW(&table, cell_text(report->volumes[i].name),
			  cell_bytes(report->volumes[i].size_bytes),
			  cell_bool(report->volumes[i].replaces));
	table_end(&table);
	out_set(cli->out, "is_backup", cell_bool(report->is_backup));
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
