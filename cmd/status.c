#include <inttypes.h>
#include <stdlib.h>

#include "cli/words.h"
#include "commands.h"
#include "common/drives.h"
#include "common/pools.h"
#include "common/report.h"
#include "control/report.h"
#include "status/summary.h"

static void describe_holder(struct out *out, const struct promise *holder)
{
	if (!holder->held) {
		out_set(out, "holder", cell_none());
		return;
	}
	out_open(out, "holder");
	out_set(out, "host", cell_text(holder->host));
	out_set(out, "pid", cell_count(holder->process.pid));
	out_close(out);
}

static void describe_pool(struct out *out, struct store *store, const struct summary *summary)
{
	const struct health *health = &summary->health;
	static const char *const names[] = { "snapshots", "shapes", "zstd", "encryption", "gaps" };
	const double ratio = compression_ratio(summary->volumes);
	const char *features[ARRAY_SIZE(names)];
	size_t feature_count = 0;
	char uuid[UUID_TEXT_SIZE];

	_Static_assert(FEATURES_KNOWN == LOW_BITS(ARRAY_SIZE(names)), "each feature has a name");
	for_each_bit(bit, store->txn.head.features.refusing & FEATURES_KNOWN)
		features[feature_count++] = names[bit];
	out_open(out, "pool");
	OUT_FIELDS(
		out, { "name", NULL, cell_text(store->txn.head.name) },
		{ "uuid", NULL, cell_text(uuid_format(&store->array->pool, uuid)) },
		{ "health", NULL, cell_text(health_name(health->state)) },
		{ "needs_attention", NULL, cell_bool(summary->needs_attention) },
		{ "layout", NULL, cell_text(layout_name(store_layout(store)).text) },
		{ "chunk_bytes", NULL, cell_bytes(store->geometry.chunk_bytes) },
		{ "extent_bytes", NULL, cell_bytes(store->geometry.extent_bytes) },
		{ "capacity_bytes", NULL, cell_bytes(summary->capacity_bytes) },
		{ "used_bytes", NULL, cell_bytes(summary->used_bytes) },
		{ "undo_bytes", NULL, cell_bytes(summary->undo_bytes) },
		{ "compress_ratio", NULL, cell_ratio((uint64_t)(ratio * (double)PARTS_PER_UNIT)) },
		{ "reshape_left_bytes", NULL, cell_bytes(summary->reshape_left_bytes) },
		{ "features", NULL, cell_list(features, feature_count) },
		{ "can_lose", NULL, cell_count(health->can_lose) },
		{ "can_lose_domain", NULL, cell_bool(health->can_lose_domain) },
		{ "has_majority", NULL, cell_bool(!store->txn.in_minority) },
		{ "spares", NULL, cell_count(store->txn.head.settings.spares) },
		{ "spare_suffices", NULL, cell_bool(summary->spare_suffices) },
		{ "degraded_extents", NULL, cell_count(health->degraded_extents) },
		{ "damaged_extents", NULL, cell_count(health->damaged_extents) },
		{ "worn_extents", NULL, cell_count(health->worn_extents) },
		{ "inject_rules", NULL, cell_count(store->injected.count) },
		{ "suspended_pairs", NULL, cell_count(summary->copies.suspended_pairs) },
		{ "failed_over_pairs", NULL, cell_count(summary->copies.failed_over_pairs) },
		{ "failed_clones", NULL, cell_count(summary->copies.failed_clones) },
		{ "stale_group_mirrors", NULL, cell_count(summary->copies.groups.stale.count) },
		{ "refused_group_mirrors", NULL, cell_count(summary->copies.groups.refused.count) },
		{ "last_scrub", NULL, cell_time(summary->last_scrub_ms) },
		{ "all_scrubbed_since", NULL, cell_time(summary->oldest_scrub_ms) },
		{ "commit", NULL, cell_count(store->txn.head.rank.commit) });
	describe_holder(out, &store->holder);
	out_close(out);
}

static void print_verdict(struct out *out, const struct store *store, const struct health *health)
{
	static const enum colour colours[] = { [HEALTH_HEALTHY] = COLOUR_GREEN,
					       [HEALTH_DEGRADED] = COLOUR_YELLOW,
					       [HEALTH_DAMAGED] = COLOUR_RED };

	out_part(out, COLOUR_NONE, "Pool %s is ", store->txn.head.name);
	out_part(out, colours[health->state], "%s", health_name(health->state));
	if (health->state == HEALTH_DAMAGED)
		out_say(out, ": some data cannot be read.");
	else if (health->can_lose == 0)
		out_say(out, ": all data can be read, but it can lose no more drives.");
	else if (health->state == HEALTH_DEGRADED)
		out_say(out, ": all data can be read, and it can lose %u more drive%s.",
			health->can_lose, plural(health->can_lose));
	else
		out_say(out, ": it can lose any %u drive%s.", health->can_lose,
			plural(health->can_lose));
}

static struct phrase spare_text(const struct store *store, const struct summary *summary)
{
	const uint64_t spares = store->txn.head.settings.spares;
	struct phrase text = { "none is set aside" };

	if (spares > 0)
		format_text(text.text, sizeof(text.text), "%s to rebuild %" PRIu64 " drive%s",
			    summary->spare_suffices ? "enough" : "too little", spares,
			    plural(spares));
	return text;
}

static void print_figures(struct out *out, const struct store *store, const struct summary *summary)
{
	const struct health *health = &summary->health;
	const double share = (double)summary->used_bytes / (double)MAX(summary->capacity_bytes, 1);
	const bool scrub_is_uneven =
		summary->oldest_scrub_ms != summary->last_scrub_ms && summary->oldest_scrub_ms != 0;
	struct phrase layout;
	struct phrase used;
	struct phrase holder;
	struct phrase compression;

	format_text(compression.text, sizeof(compression.text), "%s: volumes of %s take %s",
		    compression_ratio_text(summary->volumes).text,
		    size_text(summary->volumes.logical_bytes).text,
		    size_text(summary->volumes.used_bytes).text);
	format_text(holder.text, sizeof(holder.text), "process %" PRIu32 " on %s",
		    store->holder.process.pid, store->holder.host);
	format_text(layout.text, sizeof(layout.text), "%s, in chunks of %s and extents of %s",
		    layout_name(store_layout(store)).text,
		    size_text(store->geometry.chunk_bytes).text,
		    size_text(store->geometry.extent_bytes).text);
	format_text(used.text, sizeof(used.text), "%s of %s (%.0f%%)",
		    size_text(summary->used_bytes).text, size_text(summary->capacity_bytes).text,
		    100 * share);
	if (summary->undo_bytes > 0) {
		phrase_add(&used, "; ", size_text(summary->undo_bytes).text);
		phrase_add(&used, " ", "of the free space serves `undo`");
	}
	OUT_FIELDS(out, { NULL, "Layout", cell_text(layout.text) },
		   { NULL, "Used", cell_text(used.text) },
		   { NULL, summary->volumes.used_bytes ? "Compression" : NULL,
		     cell_text(compression.text) },
		   { NULL, "Spare space", cell_text(spare_text(store, summary).text) },
		   { NULL, health->has_domains ? "Domains" : NULL,
		     cell_text(health->can_lose_domain ? "any whole domain can be lost"
						       : "losing a whole domain could lose data") },
		   { NULL, store->holder.held ? "Held by" : NULL, cell_text(holder.text) },
		   { NULL, "Last scrub", cell_time(summary->last_scrub_ms) },
		   { NULL, scrub_is_uneven ? "All scrubbed since" : NULL,
		     cell_time(summary->oldest_scrub_ms) });
}

/* A value that starts with a dash would be taken for the next option. */
static void print_option_value(FILE *stream, const char *value)
{
	fputc(value[0] == '-' ? '=' : ' ', stream);
	words_print_word(stream, value);
}

/* As it must be typed. The caller frees it. NULL without memory. */
static char *command_line(const char *pool, const struct advice *advice)
{
	char *line = NULL;
	size_t length;
	FILE *stream = open_memstream(&line, &length);

	if (!stream)
		return NULL;
	fputs("mraid -p", stream);
	print_option_value(stream, pool);
	fprintf(stream, " %s", advice->command.text);
	if (advice->value.text[0])
		print_option_value(stream, advice->value.text);
	if (fclose(stream) == 0)
		return line;
	free(line);
	return NULL;
}

static void print_advice(struct cli *cli, const struct advice *advice)
{
	struct out *out = cli->out;
	SCOPED_FREE char *command =
		advice->command.text[0] ? command_line(cli->options.pools[0], advice) : NULL;

	out->out_of_memory |= advice->command.text[0] && !command;
	out_open(out, NULL);
	out_set(out, "problem", cell_text(advice->problem.text));
	out_set(out, "command", cell_text(command));
	out_close(out);
	out_part(out, advice->urgent ? COLOUR_YELLOW : COLOUR_NONE, "%s", advice->problem.text);
	out_end_line(out);
	if (command)
		out_say(out, "  Next: %s", command);
}

static void warn_of_injection(struct cli *cli, const struct store *store)
{
	if (store->injected.count > 0)
		out_attention(
			cli->out,
			"FAULT INJECTION IS ACTIVE in pool %s: %zu rule%s. Its errors count as "
			"real ones until `mraid inject clear`.",
			store->txn.head.name, store->injected.count, plural(store->injected.count));
}

/* The pool's health is worth telling, even if its server does not answer. */
static void print_server(struct cli *cli, const struct summary *summary)
{
	struct server_report report = { 0 };

	if (summary->server_error.code)
		env_warn(cli->env, "%s", summary->server_error.message);
	else if (server_report_get(cli->env, cli_store(cli)->directory, &report) != 0)
		env_warn(cli->env, "%s", env_error(cli->env).message);
	server_report_print(cli->out, &report);
	server_report_free(&report);
}

static void print_report(struct cli *cli, const struct summary *summary)
{
	struct store *store = cli_store(cli);
	struct out *out = cli->out;
	const bool quiet = out->quiet;

	warn_of_injection(cli, store);
	describe_pool(out, store, summary);
	out->quiet = quiet && !summary_has_urgent_advice(summary);
	print_verdict(out, store, &summary->health);
	out->quiet = quiet;
	out_end_line(out);
	print_figures(out, store, summary);
	out_end_line(out);
	report_drives(out, store, &summary->health);
	print_server(cli, summary);
	if (summary->advice_count > 0)
		out_end_line(out);
	out_open_list(out, "advice");
	for (size_t i = 0; i < summary->advice_count; i++) {
		out->quiet = quiet && !summary->advice[i].urgent;
		print_advice(cli, &summary->advice[i]);
	}
	out->quiet = quiet;
	out_close(out);
}

static int print_metrics(struct cli *cli, const struct summary *summary, const char *path)
{
	const int err = summary_print_metrics(cli, summary, path);

	if (!err)
		describe_pool(cli->out, cli_store(cli), summary);
	return err;
}

static int run(struct cli *cli, const struct args *args)
{
	struct summary summary;
	int err = summary_gather(cli_pool(cli), &summary);

	if (!err && args_has(args, "--prometheus"))
		err = print_metrics(cli, &summary, args_text(args, "--output", "-"));
	else if (!err)
		print_report(cli, &summary);
	if (err || summary.health.state == HEALTH_HEALTHY)
		return err;
	return summary.health.state == HEALTH_DEGRADED ? RESULT_DEGRADED : RESULT_DAMAGED;
}

static const struct param params[] = {
	{ "--prometheus", VALUE_NONE, "print metrics in node_exporter's text format" },
	{ "--output", VALUE_FILE, "replace this file with them, in one step",
	  .needs = "--prometheus" },
};

const struct command status_command = {
	.name = "status",
	.summary = "show how healthy the pool is, and what to do next",
	.description =
		"It reads labels and tables, not data: only a scrub finds rot. It takes no lock, "
		"so it works beside a writer. USED, FREE and RETIRED count a drive's extents; SOFT "
		"and HARD count its errors.\n"
		"The exit status is 0 for a healthy pool, 3 for a degraded one and 4 for a damaged "
		"one. With --quiet it prints only what needs attention.",
	.example = "mraid -p tank status\n"
		   "mraid -p tank status --prometheus --output /var/lib/node_exporter/tank.prom",
	.topic = TOPIC_POOLS,
	PARAMS(params),
	.needs = NEEDS_LOOK,
	.diagnoses = true,
	.run = run,
};
