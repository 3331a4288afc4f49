#include "common/gaps.h"

#include <inttypes.h>

#include "common/pools.h"
#include "volume/gaps.h"

#define GAPS_SHOWN_MAX 100U

void report_gaps(struct out *out, const struct ranges *gaps)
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

void say_gaps(struct out *out, const struct ranges *gaps,
	      void (*say)(struct out *out, const char *format, ...))
{
	say(out, "%s of the source could not be read. It is stored as zeros, in %zu gap%s%s",
	    size_text(ranges_total_bytes(gaps)).text, gaps->count, plural(gaps->count),
	    out->json ? "." : ":");
	if (out->json)
		return;
	for (size_t i = 0; i < MIN(gaps->count, GAPS_SHOWN_MAX); i++)
		say(out, "  %" PRIu64 " bytes at byte %" PRIu64, gaps->items[i].length_bytes,
		    gaps->items[i].offset_bytes);
	if (gaps->count > GAPS_SHOWN_MAX)
		say(out, "  and %zu more, which `mraid volume show --json` lists",
		    gaps->count - GAPS_SHOWN_MAX);
}

int report_volume_gaps(struct cli *cli, const struct volume *volume)
{
	struct ranges gaps;
	const int err = gaps_load(cli_store(cli), volume->gaps, &gaps);

	report_gaps(cli->out, &gaps);
	if (gaps.count > 0)
		say_gaps(cli->out, &gaps, out_say);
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
			 "%s of '%s' is zeros in place of what its source could not give; "
			 "`mraid volume show` lists the gaps",
			 size_text(bytes).text, volume->name);
	ranges_free(&gaps);
	return err;
}
