#include "shell/batch.h"

#include <errno.h>
#include <stdlib.h>

#include "common/pools.h"
#include "gns/span.h"

#define LOOKS_MAX 50

static const char *const changes[] = {
	"volume create",
	"volume resize",
	"volume rename",
	"volume delete",
	"group create",
	"group add",
	"group remove",
	"group rename",
	"group delete",
	"group set",
	"group unset",
	"policy add",
	"policy remove",
	"policy reset",
	"policy load",
	"set",
	"volume copy",
	"volume set",
	"snapshot create",
	"snapshot delete",
	"snapshot rename",
	"snapshot rollback",
	"undo",
};

/* The dispatcher locks no pool for these, yet they do more than look. */
static const char *const unlocked_changes[] = { "care", "inject add", "inject clear", "serve",
						"shell" };

enum batch_role batch_role_of(const struct line *line)
{
	const struct command *command = path_end(&line->args.path);

	if (line_asks_for_help(line) || args_has(&line->args, "--dry-run"))
		return BATCH_RUN_NOW;
	for (size_t i = 0; i < ARRAY_SIZE(changes); i++)
		if (line_is(line, changes[i]))
			return BATCH_QUEUE;
	if (line_is(line, "group check"))
		return args_has(&line->args, "--repair") ? BATCH_REFUSE : BATCH_RUN_NOW;
	for (size_t i = 0; i < ARRAY_SIZE(unlocked_changes); i++)
		if (line_is(line, unlocked_changes[i]))
			return BATCH_REFUSE;
	return command->needs == NEEDS_LOOK || command->needs == NEEDS_NO_POOL ? BATCH_RUN_NOW
									       : BATCH_REFUSE;
}

/* Invariant 10: without a lock, what looks like damage may be a writer's doing. */
static int look_at_groups(struct cli *cli, const char *directory, struct batch_pool *noted)
{
	const struct open_options options = cli_open_options(cli, NEEDS_LOOK);
	bool raced = true;
	int err = 0;

	for (unsigned looks = 0; raced && looks < LOOKS_MAX; looks++) {
		struct pool *pool;

		err = pool_open(cli->env, directory, &options, &pool);
		if (err)
			return err;
		noted->uuid = *pool_uuid(pool);
		err = versions_read(pool, &noted->versions);
		raced = (err == ERR_LOST || err == ERR_CORRUPT) && store_is_outdated(pool->store);
		pool_close(pool);
	}
	return err;
}

static int note_pool(struct cli *cli, struct line_batch *batch, const char *directory,
		     uint8_t *index)
{
	struct batch_pool noted = { .directory = realpath(directory, NULL) };

	if (!noted.directory)
		return fail_errno(cli->env, errno, "cannot open pool %s", directory);
	for (*index = 0; *index < batch->pool_count; (*index)++)
		if (strcmp(batch->pools[*index].directory, noted.directory) == 0) {
			free(noted.directory);
			return 0;
		}
	int err = look_at_groups(cli, directory, &noted);

	/* Two directories can lead to one pool. */
	for (*index = 0; *index < batch->pool_count; (*index)++)
		if (uuid_equal(&batch->pools[*index].uuid, &noted.uuid))
			break;
	if (!err && *index == POOLS_MAX)
		err = fail(cli->env, ERR_REFUSED, "a batch has at most %d pools", POOLS_MAX);
	if (err || *index < batch->pool_count) {
		versions_free(&noted.versions);
		free(noted.directory);
	} else {
		batch->pools[batch->pool_count++] = noted;
	}
	return err;
}

int batch_note_pools(struct cli *cli, struct line_batch *batch)
{
	uint8_t index;
	int err = 0;

	for (size_t i = 0; !err && i < cli->options.pool_count; i++)
		err = note_pool(cli, batch, cli->options.pools[i], &index);
	return err;
}

static int look_at_span(struct pool_set *set, const struct options *options, const char *group,
			struct pool_view *view)
{
	int err = 0;

	for (; !err && view->count < options->pool_count; view->count++)
		err = pool_set_open(set, options->pools[view->count], &set->options,
				    &view->pools[view->count]);
	view->given = view->count;
	return err ? err
		   : span_extend(set, view,
				 (struct span_plan){ .group = group, .mode = OPEN_LOOK });
}

/* The commit must lock and hold all the pools of a group, also those that the line does not name.
 */
static int note_span(struct cli *cli, struct line_batch *batch, const struct options *options,
		     const char *group)
{
	const struct open_options look = cli_open_options(cli, NEEDS_LOOK);
	struct pool_view view = { 0 };
	struct pool_set set;

	pool_set_init(&set, cli->env, &look, options->host);
	int err = look_at_span(&set, options, group, &view);

	for (size_t i = view.given; !err && i < view.count; i++) {
		uint8_t index;

		err = note_pool(cli, batch, view.pools[i]->store->directory, &index);
		if (!err)
			batch->pools[index].is_used = true;
	}
	pool_set_close(&set, err);
	/* Invariant 10. If the pool is really damaged, the commit says so. */
	return err == ERR_LOST || err == ERR_CORRUPT ? 0 : err;
}

static int check_queueable(struct env *env, const struct line_batch *batch, const struct line *line,
			   const char *text)
{
	if (line_reads_stdin(line))
		return fail_hint(env, ERR_REFUSED, "Give a file.",
				 "a line of a batch cannot read standard input");
	if (batch->count == BATCH_LINES_MAX ||
	    batch->text_bytes + strlen(text) > BATCH_TEXT_BYTES_MAX)
		return fail_hint(env, ERR_REFUSED, "Split it into several.",
				 "a batch has at most %u lines, and %s of text", BATCH_LINES_MAX,
				 size_text(BATCH_TEXT_BYTES_MAX).text);
	return 0;
}

int batch_queue(struct cli *cli, struct line_batch *batch, const struct line *line,
		const char *text, unsigned number)
{
	struct options options = cli->options;
	struct queued_line queued = { .number = number };
	int err = check_queueable(cli->env, batch, line, text);

	if (!err)
		err = options_apply(cli->env, &options, &line->args);
	if (!err)
		err = options_check(cli->env, &options, &line->args.path);
	queued.pool_count = path_end(&line->args.path)->several_pools ? options.pool_count : 1;
	for (size_t i = 0; !err && i < queued.pool_count; i++)
		err = note_pool(cli, batch, options.pools[i], &queued.pools[i]);
	for (size_t i = 0; !err && i < line->args.count; i++)
		if (line->args.items[i].param->kind == VALUE_GROUP)
			err = note_span(cli, batch, &options, line->args.items[i].text);
	if (err)
		return err;
	if (!vector_make_room(&batch->lines, batch->count, sizeof(*batch->lines)) ||
	    !(queued.text = strdup(text)))
		return fail_memory(cli->env);
	for (size_t i = 0; i < queued.pool_count; i++)
		batch->pools[queued.pools[i]].is_used = true;
	batch->lines[batch->count++] = queued;
	batch->text_bytes += strlen(text);
	batch->wait_ms = MAX(batch->wait_ms, options.wait_ms);
	return 0;
}

void batch_free(struct line_batch *batch)
{
	for (size_t i = 0; i < batch->count; i++)
		free(batch->lines[i].text);
	for (size_t i = 0; i < batch->pool_count; i++) {
		versions_free(&batch->pools[i].versions);
		free(batch->pools[i].directory);
	}
	free(batch->lines);
	*batch = (struct line_batch){ 0 };
}

enum err err_of_status(int status)
{
	switch (status) {
	case STATUS_USAGE:
		return ERR_USAGE;
	case STATUS_LOST:
		return ERR_LOST;
	case STATUS_TRY_AGAIN:
		return ERR_TRY_AGAIN;
	default:
		return ERR_REFUSED;
	}
}
