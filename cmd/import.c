#include "host/import.h"

#include "commands.h"
#include "common/events.h"
#include "common/formats.h"
#include "common/pools.h"
#include "common/undo.h"
#include "import/folder.h"
#include "import/image.h"

/* Reads no more of the source than its start, so the size of a stream stays unknown. */
static int rehearse(struct cli *cli, const struct import_plan *plan, struct volume *volume,
		    uint64_t size_bytes)
{
	const char *name = plan->name;
	struct host *host = cli_host(cli);
	const bool is_sized = size_bytes != SIZE_UNKNOWN;
	const int err = volume ? host_check_write(host, volume)
			       : volume_check_new(host->pool, name, plan->lss);

	if (err == ERR_EXISTS)
		env_hint(cli->env, "To put new content in it, repeat with --replace.");
	if (err)
		return err;
	out_set(cli->out, "volume", cell_text(name));
	out_set(cli->out, "size_bytes", is_sized ? cell_bytes(size_bytes) : cell_none());
	out_set(cli->out, "replaces", cell_bool(volume != NULL));
	out_say(cli->out, "Would %s volume %s, with %s.", volume ? "replace" : "create", name,
		is_sized ? size_text(size_bytes).text : "data of unknown size");
	if (volume && is_sized)
		warn_of_shrinking(cli, name, volume->size_bytes, size_bytes);
	return 0;
}

static int store(struct cli *cli, const struct import_plan *plan, const struct volume *replaced,
		 struct source *source)
{
	const char *name = plan->name;
	const bool changes_level = replaced && replaced->level != plan->format->level;
	struct import_report report;
	const int err = import_volume(cli_host(cli), plan, source, &report);

	if (err)
		return err;
	out_set(cli->out, "volume", cell_text(name));
	out_set(cli->out, "size_bytes", cell_bytes(report.read_bytes));
	out_set(cli->out, "written_bytes", cell_bytes(report.written_bytes));
	out_say(cli->out, "Imported %s as %s, and stored %s of new data.",
		size_text(report.read_bytes).text, name, size_text(report.written_bytes).text);
	report_new_encryption(cli, plan->format);
	if (changes_level)
		out_say(cli->out, "What has not changed is stored as it was, until `mraid compact "
				  "--recompress`.");
	warn_of_shrinking(cli, name, report.replaced_bytes, report.read_bytes);
	report_undo(cli, name, report.read_bytes < report.replaced_bytes);
	return 0;
}

static int run(struct cli *cli, const struct args *args)
{
	const char *name = args_text(args, "VOLUME", "");
	struct volume_format format;
	const struct import_plan plan = { .name = name,
					  .replaces = args_has(args, "--replace"),
					  .lss = (uint32_t)args_count(args, "--lss", LSS_ANY),
					  .format = &format };
	struct volume *volume = NULL;
	struct disk_kind kind;
	struct source *source = NULL;
	bool is_folder = false;
	int err = volume_check_name(cli->env, name);

	if (!err)
		err = cli_check_new_name(cli, name, plan.replaces);
	if (!err && plan.replaces)
		err = volume_lookup(cli_pool(cli), name, &volume);
	if (!err)
		err = cli_format(cli, args, volume, &format);
	if (err || (err = import_if_folder(cli, args, &plan, volume, &is_folder)) || is_folder)
		return err;
	err = import_open_image(cli, args, &kind, &source);
	if (!err)
		err = cli_encryption(cli, args, name, volume, &format);
	if (!err)
		err = cli->options.dry_run ? rehearse(cli, &plan, volume, source->size_bytes)
					   : store(cli, &plan, volume, source);
	if (!err)
		err = import_report_image(cli, args, &kind, source);
	source_close(source);
	return err;
}

static const struct param params[] = {
	{ "VOLUME", VALUE_VOLUME, "the volume to make", .required = true },
	{ "FILE", VALUE_FILE, "a file, folder, device, pipe or NBD URI; - is standard input",
	  .required = true },
	{ "--replace", VALUE_NONE,
	  "give an existing volume this content, writing only what differs" },
	{ "--decompress", VALUE_NONE, "the file is gzip, xz, zstd, bzip2 or a zip of one image" },
	IMAGE_PARAMS,
	{ "--lss", VALUE_COUNT, "the logical subsystem for a new volume", .max = LSS_COUNT - 1 },
	COMPRESS_PARAM,
	BLOCK_SIZE_PARAM,
	ENCRYPT_PARAMS,
	EXCLUDE_PARAM,
	REREAD_PARAM,
};

const struct command import_command = {
	.name = "import",
	.summary = "store a file or a folder as a volume",
	.description =
		"The volume gets the bytes as they are, unless --decompress takes one layer of "
		"compression off them, or --format takes the disk out of an image. Holes and "
		"stripes of zeros take no space.\n"
		"A truncated or damaged image is refused, and so is one that names other files, "
		"without --allow backing-files. Sectors that --salvage, a mapfile or an E01 image "
		"finds unreadable are stored as zeros and recorded as gaps, and the exit status is "
		"4.\n"
		"A folder becomes an ext4 filesystem, which `mraid ls` and `mraid extract` read. "
		"With --replace, only the files whose size or times have changed are read, and "
		"those that are gone are removed; if most are gone, that needs --allow vanished. A "
		"file that cannot be read is listed and keeps its old version, and the exit status "
		"is 1.\n"
		"The volume appears, or changes, only when all of it is durable: after a crash it "
		"is wholly old or wholly new. Until then --replace needs room for the old and "
		"the new stripes. An empty pipe replaces nothing without --allow empty. `mraid "
		"undo` "
		"takes a replace back.",
	.example = "mraid -p tank import photos photos.img\n"
		   "mraid -p tank import photos photos.img --replace\n"
		   "mraid -p tank import home /home --replace --exclude .cache\n"
		   "mraid -p tank import mail mail.img --compress zstd\n"
		   "mraid -p tank import vm vm.qcow2 --format auto\n"
		   "mraid -p tank import laptop rescued.img --mapfile rescued.map\n"
		   "mraid -p tank import debian debian.img.xz --decompress",
	.topic = TOPIC_DATA,
	PARAMS(params),
	.needs = NEEDS_WRITE,
	.dry_run = true,
	.run = run,
};
