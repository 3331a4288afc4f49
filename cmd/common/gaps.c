#include "common/gaps.h"

#include <inttypes.h>

#include "common/pools.h"
#include "volume/gaps.h"

int report_volume_gaps(struct cli *cli, const struct volume *volume)
{
	struct ranges gaps;
	const int err = gaps_load(cli_store(cli), volume->gaps, &gaps);

	if (gaps.count > 0)
		out_say(cli->out, "Its source could not give %s, which reads as zeros:",
			size_text(ranges_total_bytes(&gaps)).text);
	out_open_list(cli->out, "gaps");
	for (const struct range *gap = gaps.items; gap && gap < gaps.items + gaps.count; gap++) {
		out_open(cli->out, NULL);
		out_set(cli->out, "offset_bytes", cell_bytes(gap->offset_bytes));
		out_set(cli->out, "length_bytes", cell_bytes(gap->length_bytes));
		out_close(cli->out);
		out_say(cli->out, "gap: offset %" PRIu64 ", length %" PRIu64, gap->offset_bytes,
			gap->length_bytes);
	}
	out_close(cli->out);
	ranges_free(&gaps);
	return err;
}

int warn_of_gaps(struct cli *cli, const struct volume *volume, struct range range)
{
	struct ranges gaps;
	const int err = gaps_load(cli_store(cli), volume->gaps, &gaps);
	uint64_t bytes = 0;

	for (size_t i = 0; i < gaps.count; i++) {
		const uint64_t from = MAX(gaps.items[i].offset_bytes, range.offset_bytes);

		bytes += CLAMP(range_end(range), from, MAX(from, range_end(gaps.items[i]))) - from;
	}
	if (bytes > 0)
		env_warn(cli->env,
			 "%s of this is zeros in place of what could not be read when '%s' was "
			 "imported; `mraid volume show` lists the gaps",
			 size_text(bytes).text, volume->name);
	ranges_free(&gaps);
	return err;
}
