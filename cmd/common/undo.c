#include "common/undo.h"

#include <stdlib.h>

#include "cli/words.h"
#include "common/pools.h"

/* As it must be typed. The caller frees it. NULL without memory. */
static char *quoted(const char *name)
{
	char *word = NULL;
	size_t length;
	FILE *stream = open_memstream(&word, &length);

	if (!stream)
		return NULL;
	fputs(name[0] == '-' ? "-- " : "", stream);
	words_print_word(stream, name);
	if (fclose(stream) == 0)
		return word;
	free(word);
	return NULL;
}

void report_undo(struct cli *cli, const char *volume, bool is_drastic)
{
	static const char *const reasons[] = {
		[UNDO_IS_OFF] =
			"undo is off in this pool, and `mraid set undo.keep 1d` turns it on",
		[UNDO_LACKS_ROOM] = "the pool or the filesystem under it is nearly full",
		[UNDO_IMPOSSIBLE] = "no snapshot of it could be taken",
	};
	struct host *host = cli_host(cli);
	const enum undo_outcome outcome = host->undo;

	host->undo = UNDO_NOT_NEEDED;
	if (cli->options.dry_run)
		return;
	SCOPED_FREE char *word = volume && outcome == UNDO_KEPT ? quoted(volume) : NULL;

	out_set(cli->out, "can_undo", cell_bool(outcome == UNDO_KEPT));
	if (outcome == UNDO_KEPT)
		out_say(cli->out, "`mraid undo %s` takes that back, within %s.",
			word ? word : "VOLUME",
			duration_text(host->pool->store->txn.head.settings.undo_keep_ms).text);
	else if (outcome != UNDO_NOT_NEEDED && is_drastic)
		env_warn(cli->env, "the old content is not kept: %s", reasons[outcome]);
	else if (outcome != UNDO_NOT_NEEDED)
		out_say(cli->out, "The old content is not kept: %s.", reasons[outcome]);
}
