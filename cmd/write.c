#include <inttypes.h>

#include "commands.h"
#include "common/pools.h"
#include "host/import.h"
#include "volume/encryption.h"

static int rehearse(struct cli *cli, struct volume *volume, uint64_t offset,
		    const struct source *source)
{
	const bool has_size = source->size_bytes != SIZE_UNKNOWN;
	const int err = import_check_at(cli_host(cli), volume, offset, source);

	if (err)
		return err;
	out_set(cli->out, "volume", cell_text(volume->name));
	out_set(cli->out, "offset_bytes", cell_bytes(offset));
	out_set(cli->out, "length_bytes", has_size ? cell_bytes(source->size_bytes) : cell_none());
	out_say(cli->out, "Would write %s to %s at offset %" PRIu64 ".",
		has_size ? size_text(source->size_bytes).text : "the input", volume->name, offset);
	return 0;
}

static int run(struct cli *cli, const struct args *args)
{
	const uint64_t offset = args_size(args, "--offset", 0);
	struct source *source = NULL;
	struct import_report report = { 0 };
	struct volume *volume;
	int err = cli_volume(cli, args, "VOLUME", &volume);

	if (!err)
		err = source_open_file(cli->env, args_text(args, "FILE", ""), &source);
	if (!err)
		err = volume_unlock(cli_pool(cli), volume);
	if (!err)
		err = cli->options.dry_run
			      ? rehearse(cli, volume, offset, source)
			      : import_at(cli_host(cli), volume, offset, source, &report);
	source_close(source);
	if (err || cli->options.dry_run)
		return err;
	out_set(cli->out, "volume", cell_text(volume->name));
	out_set(cli->out, "offset_bytes", cell_bytes(offset));
	out_set(cli->out, "length_bytes", cell_bytes(report.read_bytes));
	out_set(cli->out, "written_bytes", cell_bytes(report.written_bytes));
	out_say(cli->out, "Wrote %s to %s at offset %" PRIu64 ".",
		size_text(report.read_bytes).text, volume->name, offset);
	return 0;
}

static const struct param params[] = {
	{ "VOLUME", VALUE_VOLUME, "the volume to change", .required = true },
	{ "FILE", VALUE_FILE, "the bytes to write; - is standard input", .required = true },
	{ "--offset", VALUE_SIZE, "where in the volume they go", .required = true },
};

const struct command write_command = {
	.name = "write",
	.summary = "write a file into part of a volume",
	.description = "The write is atomic: after a crash the volume is wholly old or wholly new. "
		       "Like a block device, a volume does not grow by being written past its end.",
	.example = "mraid -p tank write photos boot.bin --offset 1M",
	.topic = TOPIC_DATA,
	PARAMS(params),
	.needs = NEEDS_WRITE,
	.dry_run = true,
	.run = run,
};
