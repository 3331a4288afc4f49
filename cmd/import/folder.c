#include "import/folder.h"

#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/formats.h"
#include "common/omissions.h"
#include "common/pools.h"
#include "common/undo.h"
#include "folder/folder_import.h"

static const struct {
	const char *name;
	const char *explanation;
} ways[] = {
	[FOLDER_CREATED] = { "created" },
	[FOLDER_UPDATED] = { "updated" },
	[FOLDER_COMPARED] = { "compared", "The volume has been written to, copied or rolled back "
					  "since its last import, so every file is compared." },
	[FOLDER_OUTGROWN] = { "outgrown",
			      "The folder has outgrown the volume's filesystem, so that "
			      "is made anew, and every file is stored again." },
	[FOLDER_DAMAGED] = { "damaged",
			     "The volume's filesystem is damaged or has been altered, so "
			     "it is made anew, and every file is stored again." },
	[FOLDER_WAS_IMAGE] = { "replaced",
			       "The volume held no folder, so all of its content goes." },
};

static bool is_for_folders(const struct param *param)
{
	return strcmp(param->name, "--exclude") == 0 || strcmp(param->name, "--reread") == 0;
}

static bool is_for_files(const struct args *args, const struct param *param)
{
	static const char *const shared[] = { "--replace",    "--lss",	   "--compress",
					      "--block-size", "--encrypt", "--cipher" };

	for (size_t i = 0; i < ARRAY_SIZE(shared); i++)
		if (strcmp(param->name, shared[i]) == 0)
			return false;
	return param_is_option(param) && !is_for_folders(param) &&
	       command_param(path_end(&args->path), param->name) == param;
}

static int check_options(struct cli *cli, const struct args *args, const char *path, bool is_folder)
{
	for (const struct arg *arg = args->items; arg < args->items + args->count; arg++) {
		const char *name = arg->param->name;

		if (is_folder && is_for_files(args, arg->param))
			return fail_hint(cli->env, ERR_USAGE, "Leave that option out.",
					 "%s is for a file, and %s is a folder", name, path);
		if (!is_folder && is_for_folders(arg->param))
			return fail_hint(
				cli->env, ERR_USAGE, "Check the path, or leave that option out.",
				"%s needs a folder, and %s is not a folder that can be read", name,
				path);
		if (strcmp(name, "--exclude") == 0 &&
		    (!arg->text[strspn(arg->text, "/")] || strlen(arg->text) >= PATH_MAX))
			return fail_hint(cli->env, ERR_USAGE,
					 "Give a name such as '*.tmp', or a path such as /cache.",
					 "a pattern for --exclude is empty, or is too long");
	}
	return 0;
}

static void set_keys(struct out *out, const struct folder_plan *plan,
		     const struct folder_report *report)
{
	const struct folder_tally *tally = &report->tally;
	const uint64_t moved = MIN(tally->moved, tally->gone);

	out_set(out, "volume", cell_text(plan->volume.name));
	out_set(out, "way", cell_text(ways[report->way].name));
	out_set(out, "size_bytes", cell_bytes(tally->size_bytes));
	out_set(out, "read_bytes", cell_bytes(report->read_bytes));
	if (plan->dry_run)
		out_set(out, "replaces", cell_bool(report->way != FOLDER_CREATED));
	else
		out_set(out, "written_bytes", cell_bytes(report->written_bytes));
	out_set(out, "files", cell_count(tally->files));
	out_set(out, "folders", cell_count(tally->folders));
	out_set(out, "added", cell_count(tally->added - moved));
	out_set(out, "changed", cell_count(tally->changed));
	out_set(out, "moved", cell_count(moved));
	out_set(out, "removed", cell_count(tally->gone - moved));
}

static void say_results(struct out *out, const struct folder_plan *plan,
			const struct folder_report *report)
{
	const struct folder_tally *tally = &report->tally;
	const uint64_t moved = MIN(tally->moved, tally->gone);

	if (ways[report->way].explanation)
		out_say(out, "%s", ways[report->way].explanation);
	if (plan->dry_run)
		out_say(out, "Would import %" PRIu64 " file%s (%s) as %s, and read %s.",
			tally->files, plural(tally->files), size_text(tally->size_bytes).text,
			plan->volume.name, size_text(report->read_bytes).text);
	else
		out_say(out, "Imported %" PRIu64 " file%s (%s) as %s, and stored %s of new data.",
			tally->files, plural(tally->files), size_text(tally->size_bytes).text,
			plan->volume.name, size_text(report->written_bytes).text);
	/* The files of a volume that cannot be read cannot be counted. */
	if (report->way != FOLDER_CREATED && report->way != FOLDER_DAMAGED &&
	    report->way != FOLDER_WAS_IMAGE)
		out_say(out,
			"Files: %" PRIu64 " new, %" PRIu64 " changed, %" PRIu64 " moved, %" PRIu64
			" removed.",
			tally->added - moved, tally->changed, moved, tally->gone - moved);
}

static int conclude(struct cli *cli, const struct folder_plan *plan,
		    const struct folder_report *report)
{
	const uint64_t skipped = report->omissions.count;

	set_keys(cli->out, plan, report);
	report_omissions(cli, &report->omissions);
	if (report->tally.own > 0)
		env_warn(cli->env, "%s holds the pool's own drives or files, which are left out",
			 plan->path);
	say_results(cli->out, plan, report);
	if (!plan->dry_run)
		report_new_encryption(cli, plan->volume.format);
	report_undo(cli, plan->volume.name, report->way == FOLDER_WAS_IMAGE);
	if (skipped == 0)
		return 0;
	return fail_hint(cli->env, ERR_IO,
			 "Put right what is listed, or give --exclude, and repeat with --replace.",
			 "%" PRIu64 " file%s could not be stored in full; all others %s", skipped,
			 plural(skipped), plan->dry_run ? "would be" : "were");
}

static int run(struct cli *cli, const struct args *args, struct folder_plan *plan)
{
	const size_t count = args_times_given(args, "--exclude");
	SCOPED_FREE const char **excludes = calloc(count + 1, sizeof(*excludes));
	struct folder_report report;

	if (!excludes)
		return fail_memory(cli->env);
	for (size_t i = 0; i < count; i++)
		excludes[i] = args_text_at(args, "--exclude", i);
	plan->excludes = excludes;
	plan->exclude_count = count;
	int err = import_folder(cli_host(cli), plan, &report);

	if (!err)
		err = conclude(cli, plan, &report);
	omissions_free(&report.omissions);
	return err;
}

int import_if_folder(struct cli *cli, const struct args *args, const struct import_plan *volume,
		     const struct volume *replaced, bool *is_folder)
{
	struct volume_format format = *volume->format;
	struct folder_plan plan = { .volume = *volume,
				    .path = args_text(args, "FILE", ""),
				    .rereads = args_has(args, "--reread"),
				    .dry_run = cli->options.dry_run };
	int err = local_folder_open(cli->env, plan.path, FOLDER_TO_READ, &plan.fd);

	*is_folder = plan.fd >= 0;
	plan.volume.format = &format;
	if (!err)
		err = check_options(cli, args, plan.path, *is_folder);
	if (!err && *is_folder)
		err = cli_encryption(cli, args, volume->name, replaced, &format);
	if (!err && *is_folder)
		err = run(cli, args, &plan);
	if (*is_folder)
		close(plan.fd);
	return err;
}
