#include "import/image.h"

#include "common/gaps.h"

int import_open_image(struct cli *cli, const struct args *args, struct disk_kind *kind,
		      struct source **source)
{
	const struct image_request request = {
		.path = args_text(args, "FILE", ""),
		.format = args_choice(args, "--format", IMAGE_RAW),
		.decompresses = args_has(args, "--decompress"),
		.salvages = args_has(args, "--salvage"),
		.mapfile = args_text(args, "--mapfile", NULL),
		.timeout_ms = args_duration_ms(args, "--timeout", IMAGE_TIMEOUT_MS),
	};

	return disk_open(cli->env, &request, kind, source);
}

static void hint_at_content(struct cli *cli, const struct args *args, const struct disk_kind *kind)
{
	const char *was = cli->options.dry_run ? "would be" : "was";
	const char *replace = cli->options.dry_run ? "" : " --replace";
	const bool decompresses = args_has(args, "--decompress");

	if (kind->packing != PACKING_NONE && !decompresses && kind->likeness != IMAGE_SPLIT)
		env_warn(cli->env,
			 "this looks like %s data, and %s stored as it is; to store the image in "
			 "it, repeat with --decompress%s",
			 packing_name(kind->packing), was, replace);
	else if (kind->likeness != IMAGE_RAW && !args_has(args, "--format"))
		env_warn(cli->env,
			 "this looks like %s %s image, and %s stored as it is; to store the %s, %s "
			 "with --format %s%s",
			 kind->likeness == IMAGE_SPLIT ? "the first part of a"
			 : kind->likeness == IMAGE_EWF ? "an"
						       : "a",
			 image_format_title(kind->likeness), was,
			 kind->likeness == IMAGE_SPLIT ? "whole disk" : "disk in it",
			 decompresses ? "unpack it, and import that" : "repeat",
			 image_format_words[kind->likeness], replace);
}

int import_report_image(struct cli *cli, const struct args *args, const struct disk_kind *kind,
			const struct source *source)
{
	out_set(cli->out, "format", cell_text(image_format_words[kind->format]));
	if (kind->format == IMAGE_RAW)
		hint_at_content(cli, args, kind);
	if (cli->options.dry_run)
		return 0;
	report_gaps(cli->out, &source->gaps);
	if (source->gaps.count == 0)
		return 0;
	say_gaps(cli->out, &source->gaps, out_attention);
	return RESULT_DAMAGED;
}
