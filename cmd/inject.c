#include "drive/inject.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "commands.h"
#include "common/pools.h"
#include "common/report.h"
#include "control/socket.h"

#define DEFAULT_DELAY_MS 2000U
#define DEFAULT_SEEK_MS 10U

/* A rule may be for a drive that the pool does not have; then `text` gets its UUID. */
static const char *rule_drive(struct store *store, const struct inject_rule *rule,
			      char text[UUID_TEXT_SIZE])
{
	uuid_format(&rule->drive, text);
	for_each_drive(index, store->array)
		if (uuid_equal(&rule->drive, &store->array->drives[index].record.uuid))
			format_text(text, UUID_TEXT_SIZE, "d%u", index);
	return text;
}

static void list_rules(struct cli *cli, const struct inject_rules *rules)
{
	static const struct column columns[] = {
		{ "drive", "DRIVE" },	      { "kind", "KIND" }, { "offset_bytes", "OFFSET" },
		{ "length_bytes", "LENGTH" }, { "rate", "RATE" }, { "delay_ms", "DELAY" },
	};
	struct table table = TABLE_BEGIN(cli->out, "rules", columns);

	for (size_t i = 0; i < rules->count; i++) {
		const struct inject_rule *rule = &rules->items[i];
		char drive[UUID_TEXT_SIZE];

		TABLE_ROW(&table, cell_text(rule_drive(cli_store(cli), rule, drive)),
			  cell_text(inject_kind_name(rule->kind)), cell_bytes(rule->offset_bytes),
			  rule->length_bytes == UINT64_MAX ? cell_none()
							   : cell_bytes(rule->length_bytes),
			  cell_ratio(rule->rate_parts),
			  inject_kind_waits(rule->kind) ? cell_duration(rule->delay_ms)
							: cell_none());
	}
	table_end(&table);
}

static int read_rule(struct cli *cli, const struct args *args, struct inject_rule *rule)
{
	struct store *store = cli_store(cli);
	uint16_t drive;
	const int err = store_find_drive(store, args_text(args, "DRIVE", ""), &drive);

	if (err)
		return err;
	const struct drive_record record = array_record(store->array, drive);

	*rule = (struct inject_rule){ .drive = record.uuid,
				      .kind = (enum inject_kind)args_choice(args, "KIND", 0),
				      .offset_bytes = args_size(args, "--offset", 0),
				      .length_bytes = args_size(args, "--length", UINT64_MAX),
				      .rate_parts = args_ratio(args, "--rate", PARTS_PER_UNIT) };
	if (inject_kind_waits(rule->kind))
		rule->delay_ms = args_duration_ms(args, "--delay",
						  rule->kind == INJECT_SEEK ? DEFAULT_SEEK_MS
									    : DEFAULT_DELAY_MS);
	else if (args_has(args, "--delay"))
		return fail(cli->env, ERR_USAGE,
			    "--delay goes only with the kind `delay` or `seek`");
	if (record.state == DRIVE_GONE)
		return fail(cli->env, ERR_REFUSED, "d%u is gone", drive);
	if (rule->offset_bytes >= record.size_bytes)
		return fail_hint(cli->env, ERR_REFUSED,
				 "`mraid map --extents` gives the offset of each extent.",
				 "offset %" PRIu64 " is past the end of d%u, which has %s",
				 rule->offset_bytes, drive, size_text(record.size_bytes).text);
	return 0;
}

/* The rules are read as the pool opens, which a server does again after lending it. */
static void tell_server(struct env *env, const char *directory)
{
	struct message reply = { 0 };
	struct control control;
	int err = control_connect(env, directory, &control);

	if (!err && control.fd >= 0)
		err = control.is_read_only
			      ? fail(env, ERR_READ_ONLY, "it is read-only")
			      : control_ask(env, &control,
					    &(struct message){ .kind = MESSAGE_BORROW }, &reply);
	if (err)
		env_warn(env, "the pool's server keeps the rules that it had: %s",
			 env_error(env).message);
	message_free(&reply);
	control_close(&control);
}

static int do_add(struct cli *cli, const struct args *args)
{
	const char *directory = cli_store(cli)->directory;
	struct inject_rules rules = { 0 };
	struct inject_rule rule;
	int err = read_rule(cli, args, &rule);

	if (!err)
		err = inject_load(cli->env, directory, &rules);
	if (!err)
		err = inject_append(cli->env, &rules, &rule);
	if (!err)
		err = inject_save(cli->env, directory, &rules);
	if (!err) {
		tell_server(cli->env, directory);
		list_rules(cli, &rules);
		out_say(cli->out, "These faults last until `mraid inject clear`.");
	}
	inject_free(&rules);
	return err;
}

static int do_list(struct cli *cli, const struct args *args)
{
	const struct inject_rules *rules = &cli_store(cli)->injected;

	(void)args;
	list_rules(cli, rules);
	if (rules->count == 0)
		out_say(cli->out, "No faults are injected.");
	return 0;
}

/* It opens neither the pool nor the rules, as the rules may be what keeps the pool from opening. */
static int do_clear(struct cli *cli, const struct args *args)
{
	const struct inject_rules none = { 0 };
	const char *directory = cli->options.pools[0];
	struct stat status;

	(void)args;
	int err = options_require_pool(cli->env, &cli->options);

	if (err)
		return err;
	if (stat(directory, &status) != 0)
		return fail_errno(cli->env, errno, "cannot open the pool directory %s", directory);
	err = inject_save(cli->env, directory, &none);
	if (!err)
		tell_server(cli->env, directory);
	if (!err)
		out_say(cli->out, "No faults are injected now. The wear that they caused stays, "
				  "until `mraid drive reset-wear`.");
	return err;
}

static const struct param add_params[] = {
	{ "DRIVE", VALUE_DRIVE, "the drive that is to misbehave", .required = true },
	/* In the order of `enum inject_kind`. */
	{ "KIND", VALUE_CHOICE, "what goes wrong",
	  CHOICES("soft", "hard", "corrupt", "delay", "seek"), .required = true },
	{ "--offset", VALUE_SIZE, "where on the drive the fault starts; default 0" },
	{ "--length", VALUE_SIZE, "how far it runs; default to the end", .min = 1 },
	{ "--rate", VALUE_RATIO, "the share of requests that it hits; default all" },
	{ "--delay", VALUE_TIME, "how long it takes; default 2s, or 10ms for a seek", .min = 1,
	  .max = MS_PER_DAY },
};

static const struct command add = {
	.name = "add",
	.summary = "make a range of a drive misbehave",
	.description = "soft: reads and writes succeed, and report a media error. hard: they fail. "
		       "corrupt: reads give wrong bytes. delay: reads and writes take longer. "
		       "seek: the drive is as slow as a spinning disk.\n"
		       "The rule holds for commands that start after this one.",
	.example = "mraid -p tank inject add d3 hard --offset 64M --length 1M\n"
		   "mraid -p tank inject add d5 delay --delay 2s --rate 10%",
	PARAMS(add_params),
	.needs = NEEDS_LOOK,
	.run = do_add,
};

static const struct command list = {
	.name = "list",
	.summary = "list the rules",
	.description = "A rule with no length runs to the end of its drive.",
	.example = "mraid -p tank inject list",
	.needs = NEEDS_LOOK,
	.run = do_list,
};

static const struct command clear = {
	.name = "clear",
	.summary = "remove all rules",
	.description =
		"This works even when the rules are malformed, or keep the pool from opening.",
	.example = "mraid -p tank inject clear",
	.needs = NEEDS_NO_POOL,
	.run = do_clear,
};

const struct command inject_command = {
	.name = "inject",
	.summary = "rehearse drive faults",
	.description =
		"Rules in the pool directory make ranges of drives fail. They change nothing on "
		"the medium, but the pool takes them for real: it counts wear, retires extents and "
		"fails drives. `mraid status` says so while there are any.",
	.example = "mraid -p tank inject add d3 soft --offset 64M --length 1M",
	.topic = TOPIC_REPAIR,
	SUBCOMMANDS(&add, &list, &clear),
};
