#include "host/export.h"

#include "base/files.h"
#include "commands.h"
#include "common/gaps.h"
#include "common/losses.h"
#include "common/pools.h"
#include "common/report.h"
#include "volume/encryption.h"

static int run(struct cli *cli, const struct args *args)
{
	const struct export_plan plan = {
		.path = args_text(args, "FILE", ""),
		.offset_bytes = args_size(args, "--offset", 0),
		.length_bytes = args_size(args, "--length", EXPORT_TO_END),
		.salvage = args_has(args, "--salvage"),
	};
	const bool to_stdout = path_is_stdout(plan.path);
	struct export_report report = { 0 };
	struct volume *volume;
	int err = cli_source(cli, args, "VOLUME", &volume);

	if (!err && to_stdout)
		err = out_claim_binary(cli->out, "a volume");
	if (!err)
		err = volume_unlock(cli_pool(cli), volume);
	if (!err)
		err = export_volume(cli_host(cli), volume, &plan, &report);
	if (!err)
		err = warn_of_gaps(cli, volume,
				   (struct range){ plan.offset_bytes, report.exported_bytes });
	if (!err || report.losses.count > 0)
		report_losses(cli->out, cli_pool(cli), &report.losses);
	if (!err) {
		out_set(cli->out, "volume", cell_text(volume->name));
		out_set(cli->out, "size_bytes", cell_bytes(report.exported_bytes));
	}
	if (!err && report.losses.count > 0) {
		out_attention(
			cli->out,
			"Salvaged %s of volume %s, with zeros in place of the %s that is lost.",
			size_text(report.exported_bytes - losses_total_bytes(&report.losses)).text,
			volume->name, size_text(losses_total_bytes(&report.losses)).text);
		err = RESULT_DAMAGED;
	} else if (!err && !to_stdout) {
		out_say(cli->out, "Exported %s of %s to %s.", size_text(report.exported_bytes).text,
			volume->name, plan.path);
	}
	losses_free(&report.losses);
	return err;
}

static const struct param params[] = {
	{ "VOLUME", VALUE_VOLUME, "the volume to read, or VOLUME@SNAPSHOT", .required = true },
	{ "FILE", VALUE_FILE, "a file, a block device or a pipe; - is standard output",
	  .required = true },
	{ "--offset", VALUE_SIZE, "start here in the volume" },
	{ "--length", VALUE_SIZE, "export this much; default: to the end" },
	{ "--salvage", VALUE_NONE, "go on past lost data, with zeros in its place" },
};

const struct command export_command = {
	.name = "export",
	.summary = "copy a volume to a file",
	.description =
		"Every byte is verified, and a bad chunk is rebuilt from parity and repaired. A "
		"file gets its name only when it is whole and durable, and zeros become holes in "
		"it. A device or a pipe is written in place.\n"
		"If data is lost, the command names the range, exits with 4 and leaves no file. "
		"With --salvage it lists all such ranges, keeps the file, and still exits with 4.",
	.example = "mraid -p tank export photos photos.img\n"
		   "mraid -p tank export photos - --offset 1M --length 4k",
	.topic = TOPIC_DATA,
	PARAMS(params),
	.needs = NEEDS_WRITE_IF_ABLE,
	.writes_file = true,
	.run = run,
};
