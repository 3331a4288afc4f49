/* Runs a batch: lock, compare the groups' versions, replay with commits held back, release. */
#include <stdlib.h>

#include "common/groups.h"
#include "control/forward.h"
#include "shell/batch.h"

/* What the pools are opened for. */
static const struct command writer = { .name = "commit",
				       .needs = NEEDS_WRITE,
				       .several_pools = true };

struct locked_pool {
	/* NULL if no line uses the pool. */
	struct host *host;
	/* Its groups, before any line was replayed. */
	struct versions versions;
};

struct replay {
	struct cli *cli;
	const struct line_batch *batch;
	const struct options *options;
	/* In the order of the batch's. */
	struct locked_pool pools[POOLS_MAX];
};

static int take_pool(struct replay *replay, size_t index, struct host *host)
{
	const struct batch_pool *noted = &replay->batch->pools[index];

	replay->pools[index].host = host;
	if (!uuid_equal(pool_uuid(host->pool), &noted->uuid))
		return fail_hint(replay->cli->env, ERR_REFUSED, "Nothing was changed.",
				 "%s holds another pool than when the batch began",
				 noted->directory);
	pool_hold(host->pool);
	return versions_read(host->pool, &replay->pools[index].versions);
}

static int check_unmoved(const struct replay *replay, size_t index, const char *name)
{
	if (versions_of(&replay->pools[index].versions, name) ==
	    versions_of(&replay->batch->pools[index].versions, name))
		return 0;
	return fail_hint(replay->cli->env, ERR_TRY_AGAIN,
			 "Nothing was changed. Look at the group, and enter the batch again.",
			 "another process changed group '%s' in pool %s after the batch began",
			 name, pool_name(replay->pools[index].host->pool));
}

/* `text` is NAME or NAME@GENERATION. */
static int check_named(const struct replay *replay, const struct queued_line *queued,
		       const char *text)
{
	const char *at = strrchr(text, '@');
	char name[GROUP_NAME_SIZE];
	int err = 0;

	copy_text(name, at ? MIN((size_t)(at - text) + 1, sizeof(name)) : sizeof(name), text);
	for (size_t i = 0; !err && i < queued->pool_count; i++) {
		err = check_unmoved(replay, queued->pools[i], text);
		if (!err && at)
			err = check_unmoved(replay, queued->pools[i], name);
	}
	return err;
}

static bool names_a_group(const struct line *line, const struct arg *arg)
{
	const bool is_first = arg->param == command_argument(path_end(&line->args.path), 0);

	return arg->param->kind == VALUE_GROUP || (line_is(line, "group create") && is_first) ||
	       (line_is(line, "group rename") && !param_is_option(arg->param));
}

static int check_groups_of(struct replay *replay, const struct queued_line *queued,
			   const struct line *line)
{
	int err = 0;

	for (size_t i = 0; !err && i < line->args.count; i++)
		if (names_a_group(line, &line->args.items[i]))
			err = check_named(replay, queued, line->args.items[i].text);
	return err;
}

static int run_queued(struct replay *replay, const struct queued_line *queued,
		      const struct line *line)
{
	struct cli *cli = replay->cli;
	const struct options outer = cli->options;

	cli->options = *replay->options;
	cli->options.json |= outer.json;
	cli->options.quiet |= outer.quiet;
	cli->options.pool_count = queued->pool_count;
	for (size_t i = 0; i < queued->pool_count; i++)
		cli->options.pools[i] = replay->batch->pools[queued->pools[i]].directory;
	const int status = cli_run(cli, (int)line->words.count, words_vector(&line->words));

	cli->options = outer;
	if (status == STATUS_DONE)
		return 0;
	return fail_hint(cli->env, err_of_status(status), "Nothing was changed.",
			 "the batch was undone, as line %u failed: %s", queued->number,
			 queued->text);
}

static int each_line(struct replay *replay,
		     int (*visit)(struct replay *replay, const struct queued_line *queued,
				  const struct line *line))
{
	struct cli *cli = replay->cli;
	int err = 0;

	for (size_t i = 0; !err && i < replay->batch->count; i++) {
		const struct queued_line *queued = &replay->batch->lines[i];
		struct line line = { 0 };

		err = env_check_stop(cli->env);
		if (!err)
			err = line_parse(cli->env, cli->root, queued->text, &line);
		if (!err)
			err = visit(replay, queued, &line);
		line_free(&line);
	}
	return err;
}

/* A line can change a group without naming it, as by deleting one of its members. */
static int check_changed_groups(const struct replay *replay, size_t index)
{
	const struct versions *before = &replay->pools[index].versions;
	struct versions after = { 0 };
	int err = versions_read(replay->pools[index].host->pool, &after);

	for (size_t i = 0; !err && i < before->count; i++)
		if (versions_of(&after, before->items[i].name) != before->items[i].version)
			err = check_unmoved(replay, index, before->items[i].name);
	versions_free(&after);
	return err;
}

static int release_pools(const struct replay *replay)
{
	struct env *env = replay->cli->env;
	struct phrase done = { 0 };
	int err = 0;

	for (size_t i = 0; !err && i < replay->batch->pool_count; i++) {
		struct host *host = replay->pools[i].host;

		err = host ? host_release(host) : 0;
		if (host && !err)
			phrase_add(&done, ", ", pool_name(host->pool));
	}
	if (err && done.text[0])
		env_hint(env, "The batch took effect only in %s. Run `mraid group check`.",
			 done.text);
	return err;
}

static int apply(struct replay *replay)
{
	const struct line_batch *batch = replay->batch;
	struct pools *pools = replay->cli->pools;
	int err = 0;

	for (size_t i = 0, opened = 0; !err && i < batch->pool_count; i++)
		if (batch->pools[i].is_used)
			err = take_pool(replay, i, &pools->hosts[opened++]);
	if (!err)
		err = each_line(replay, check_groups_of);
	if (!err)
		err = each_line(replay, run_queued);
	for (size_t i = 0; !err && i < batch->pool_count; i++)
		if (batch->pools[i].is_used)
			err = check_changed_groups(replay, i);
	return err ? err : release_pools(replay);
}

/* What the lines say they have done is true only once all has been committed. */
static int apply_then_report(struct replay *replay)
{
	struct cli *cli = replay->cli;
	FILE *const stream = cli->stream;
	SCOPED_FREE char *results = NULL;
	size_t length = 0;
	FILE *held = open_memstream(&results, &length);

	if (!held)
		return fail_memory(cli->env);
	cli->stream = held;
	const int err = apply(replay);

	cli->stream = stream;
	if (fclose(held) == 0 && results && !err)
		fwrite(results, 1, length, stream);
	out_note_write(cli->out);
	return err;
}

static void forget_versions(struct replay *replay)
{
	for (size_t i = 0; i < replay->batch->pool_count; i++) {
		versions_free(&replay->pools[i].versions);
		replay->pools[i].versions = (struct versions){ 0 };
	}
}

int batch_commit(struct cli *cli, const struct line_batch *batch, const struct options *options)
{
	struct replay replay = { .cli = cli, .batch = batch, .options = options };

	if (batch->count == 0)
		return 0;
	cli->options.wait_ms = MAX(cli->options.wait_ms, batch->wait_ms);
	cli->options.pool_count = 0;
	for (size_t i = 0; i < batch->pool_count; i++)
		if (batch->pools[i].is_used)
			cli->options.pools[cli->options.pool_count++] = batch->pools[i].directory;
	bool is_forwarded = false;
	int err = cli->hooks.forward ? forward_batch(cli, batch, options, &is_forwarded) : 0;

	if (!err && !is_forwarded)
		err = cli->hooks.open(cli, &writer);
	if (err || is_forwarded)
		return err;
	cli->env->is_short_of_room = cli->env->has_read_a_stream = false;
	err = apply_then_report(&replay);
	if ((cli->pools->lacked_room || err == ERR_POOL_FULL || err == ERR_HOST_FULL) &&
	    cli_make_room(cli)) {
		env_warn(cli->env, "the batch lacked room, and is repeated without undo points");
		forget_versions(&replay);
		err = apply_then_report(&replay);
	}
	if (!err)
		cli_groups_changed(cli, NULL);
	const int late = cli->hooks.close(cli, &writer, err);

	forget_versions(&replay);
	return err ? err : late;
}
