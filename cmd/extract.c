#include "files/extract.h"

#include <inttypes.h>
#include <stdlib.h>

#include "commands.h"
#include "common/omissions.h"
#include "common/pools.h"
#include "files/reading.h"

static void warn_of_metadata(struct cli *cli, const struct extract_report *report)
{
	out_set(cli->out, "without_owner", cell_count(report->lack_owner));
	out_set(cli->out, "without_attributes", cell_count(report->lack_attributes));
	if (report->lack_owner > 0)
		out_say(cli->out, "The owner of %" PRIu64 " could not be set, which takes root.",
			report->lack_owner);
	if (report->lack_attributes > 0)
		env_warn(cli->env,
			 "the mode, times or extended attributes of %" PRIu64
			 " could not all be restored; that may take root, or another filesystem",
			 report->lack_attributes);
}

static int conclude(struct cli *cli, const struct volume *volume, const struct extract_plan *plan,
		    const struct extract_report *report)
{
	const uint64_t skipped = report->omissions.count;

	out_set(cli->out, "volume", cell_text(volume->name));
	out_set(cli->out, "files", cell_count(report->files));
	out_set(cli->out, "folders", cell_count(report->folders));
	out_set(cli->out, "size_bytes", cell_bytes(report->size_bytes));
	report_omissions(cli, &report->omissions);
	report_files(cli, "with_gaps", "with_gaps_count", &report->with_gaps);
	out_say(cli->out, "%s %" PRIu64 " file%s (%s) from %s to %s.",
		plan->dry_run ? "Would extract" : "Extracted", report->files, plural(report->files),
		size_text(report->size_bytes).text, volume->name, plan->target);
	warn_of_metadata(cli, report);
	if (report->has_met_loss)
		return fail_hint(cli->env, ERR_LOST,
				 "Bring back any missing drives, or try a snapshot or a backup.",
				 "%s '%s' has lost data, so not everything could be extracted",
				 volume_noun(volume), volume->name);
	if (skipped > 0)
		return fail_hint(cli->env, ERR_IO, "Each is listed with its reason.",
				 "%" PRIu64 " file%s could not be extracted", skipped,
				 plural(skipped));
	return 0;
}

static int run(struct cli *cli, const struct args *args)
{
	const size_t count = args_times_given(args, "PATH");
	SCOPED_FREE const char **paths = calloc(count + 1, sizeof(*paths));
	struct reading reading;
	const struct extract_plan plan = { .target = args_text(args, "FOLDER", ""),
					   .paths = paths,
					   .path_count = count,
					   .gaps = &reading.gaps,
					   .rate_bytes = args_size(args, "--rate", 0),
					   .dry_run = cli->options.dry_run };
	struct extract_report report = { 0 };
	struct volume *volume;
	int err = paths ? cli_source(cli, args, "VOLUME", &volume) : fail_memory(cli->env);

	if (err)
		return err;
	for (size_t i = 0; i < count; i++)
		paths[i] = args_text_at(args, "PATH", i);
	err = reading_begin(cli_host(cli), volume,
			    (unsigned)args_count(args, "--partition", PARTITION_ANY), &reading);
	if (!err)
		err = extract_files(cli_pool(cli), reading.filesystem, &plan, &report);
	if (!err)
		err = conclude(cli, volume, &plan, &report);
	omissions_free(&report.omissions);
	omissions_free(&report.with_gaps);
	return reading_end(&reading, err);
}

static const struct param params[] = {
	{ "VOLUME", VALUE_VOLUME, "the volume to read, or VOLUME@SNAPSHOT", .required = true },
	{ "FOLDER", VALUE_DIRECTORY, "where to put the files; it is made if need be",
	  .required = true },
	{ "PATH", VALUE_TEXT, "a file or folder in the volume; default: everything",
	  .repeats = true },
	{ "--partition", VALUE_COUNT, "of a disk image that has several filesystems", .min = 1,
	  .max = UINT16_MAX },
	{ "--rate", VALUE_SIZE, "write no more than this many bytes a second", .min = 1 },
};

const struct command extract_command = {
	.name = "extract",
	.summary = "copy files out of a volume",
	.description =
		"The volume is a folder that `mraid import` stored, or a disk image with an ext2, "
		"ext3 or ext4 filesystem. PATH lands at FOLDER/PATH, with its times, mode, links, "
		"extended attributes and holes, and for root with its owner.\n"
		"Nothing is written outside FOLDER or through a link. If any of the files exists "
		"already, none is written without --allow overwrite.\n"
		"A file that cannot be read or made is listed and left out, and the exit status is "
		"1, or 4 if the pool has lost its data.",
	.example = "mraid -p tank extract photos restored\n"
		   "mraid -p tank extract photos@monday restored 2030/may/beach.jpg\n"
		   "mraid -p tank extract laptop restored etc/fstab --partition 2",
	.topic = TOPIC_DATA,
	PARAMS(params),
	.needs = NEEDS_WRITE_IF_ABLE,
	.writes_file = true,
	.dry_run = true,
	.run = run,
};
