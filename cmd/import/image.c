#include "import/image.h"

#include <inttypes.h>

#include "base/units.h"

#define GAPS_SHOWN_MAX 100U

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

static void set_gaps(struct out *out, const struct ranges *gaps)
{
	out_open_list(out, "gaps");
	for (size_t i = 0; i < gaps->count; i++) {
		out_open(out, NULL);
		out_set(out, "offset_bytes", cell_bytes(gaps->items[i].offset_bytes));
		out_set(out, "length_bytes", cell_bytes(gaps->items[i].length_bytes));
		out_close(out);
	}
	out_close(out);
}

static void say_gaps(struct out *out, const struct ranges *gaps)
{
	out_attention(out,
		      "%s of the source could not be read. It is stored as zeros, in %zu gap%s%s",
		      size_text(ranges_total_bytes(gaps)).text, gaps->count, plural(gaps->count),
		      out->json ? "." : ":");
	if (out->json)
		return;
	for (size_t i = 0; i < MIN(gaps->count, GAPS_SHOWN_MAX); i++)
		out_attention(out, "  %" PRIu64 " bytes at byte %" PRIu64,
			      gaps->items[i].length_bytes, gaps->items[i].offset_bytes);
	if (gaps->count > GAPS_SHOWN_MAX)
		out_attention(out, "  and %zu more, which `mraid volume show --json` lists",
			      gaps->count - GAPS_SHOWN_MAX);
}

int import_report_image(struct cli *cli, const struct args *args, const struct disk_kind *kind,
			const struct source *source)
{
	out_set(cli->out, "format", cell_text(image_format_words[kind->format]));
	if (kind->format == IMAGE_RAW)
		hint_at_content(cli, args, kind);
	if (cli->options.dry_run)
		return 0;
	set_gaps(cli->out, &source->gaps);
	if (source->gaps.count == 0)
		return 0;
	say_gaps(cli->out, &source->gaps);
	return RESULT_DAMAGED;
}
