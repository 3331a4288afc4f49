#include <limits.h>

#include "base/guard.h"
#include "commands.h"
#include "common/hook.h"
#include "common/pools.h"
#include "common/settings.h"
#include "mapping/space.h"
#include "repair/slack.h"
#include "volume/undo.h"

static void report(struct out *out, const char *key, const char *value)
{
	out_set(out, "key", cell_text(key));
	out_set(out, "value", cell_text(value));
	out_say(out, "%s is now %s.", key, value[0] ? value : "unset");
}

static int set_hook(struct cli *cli, const char *program)
{
	const char *directory = cli_store(cli)->directory;
	char stored[PATH_MAX];
	int err = hook_set(cli->env, directory, program);

	if (!err)
		err = hook_get(cli->env, directory, stored, sizeof(stored));
	if (!err)
		report(cli->out, HOOK_KEY, stored);
	return err;
}

/* With more spares than the drives allow, the pool takes no new extent. */
static int check_spares(struct cli *cli, uint64_t before)
{
	struct store *store = cli_store(cli);
	const unsigned spares = (unsigned)store->txn.head.settings.spares;
	bool enough = true;
	uint64_t capacity_bytes = 1;
	int err = 0;

	if (spares <= before)
		return 0;
	err = pool_has_spare(cli_pool(cli), &enough);
	if (!err)
		err = space_capacity(store->mapping, &capacity_bytes);
	if (!err && (!enough || capacity_bytes == 0))
		return fail_guard(
			cli->env, GUARD_NO_ROOM, ERR_REFUSED,
			"Add a drive first. With --allow no-room it is set anyway, and the pool "
			"stops growing.",
			"pool %s has no room for %u spare%s", store->txn.head.name, spares,
			plural(spares));
	return err;
}

static int run(struct cli *cli, const struct args *args)
{
	const char *value = args_text(args, "VALUE", "");
	struct store *store = cli_store(cli);
	const uint64_t spares = store->txn.head.settings.spares;
	const struct setting *setting;
	int err = setting_look_up(cli->env, args_text(args, "KEY", ""), &setting);

	if (err)
		return err;
	if (!setting)
		return set_hook(cli, value);
	err = store_set(store, setting->key, value);
	if (!err)
		err = check_spares(cli, spares);
	if (!err)
		err = pool_commit(cli_pool(cli));
	if (!err)
		report(cli->out, setting->key,
		       setting_text(setting, &store->txn.head.settings).text);
	if (!err && strcmp(setting->key, "undo.keep") == 0 &&
	    undo_next_expiry_ms(cli_pool(cli)) <= env_wall_ms(cli->env))
		out_say(cli->out, "The undo points that are older than that are given up.");
	return err;
}

static const struct param params[] = {
	{ "KEY", VALUE_SETTING, "the setting", .required = true },
	{ "VALUE", VALUE_TEXT, "its new value", .required = true },
};

const struct command set_command = {
	.name = "set",
	.summary = "change a setting",
	.description = "`get` lists the settings. They are kept on the drives, except for `hook`: "
		       "it names a program to run, so it stays in the pool directory. "
		       "`set hook off` removes it.",
	.example = "mraid -p tank set wear.threshold 0.001\n"
		   "mraid -p tank set hook /usr/local/bin/tell-me",
	.topic = TOPIC_POOLS,
	PARAMS(params),
	.needs = NEEDS_WRITE,
	.run = run,
};
