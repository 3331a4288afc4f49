#include "common/omissions.h"

#include <inttypes.h>

void report_files(struct cli *cli, const char *key, const char *count_key,
		  const struct omissions *omissions)
{
	struct out *out = cli->out;

	out_open_list(out, key);
	for (size_t i = 0; i < omissions->listed; i++) {
		const struct omission *omission = &omissions->items[i];

		out_open(out, NULL);
		out_set(out, "path", cell_text(omission->path));
		out_set(out, "reason", cell_text(omission->reason));
		out_close(out);
		if (!out->json)
			env_warn(cli->env, "%s: %s", omission->path, omission->reason);
	}
	out_close(out);
	out_set(out, count_key, cell_count(omissions->count));
	if (omissions->count > omissions->listed)
		env_warn(cli->env, "%" PRIu64 " more are not listed",
			 omissions->count - omissions->listed);
}

void report_omissions(struct cli *cli, const struct omissions *omissions)
{
	report_files(cli, "skipped", "skipped_count", omissions);
}
