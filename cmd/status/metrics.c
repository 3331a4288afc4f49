/* The text format of Prometheus, as node_exporter's textfile collector reads it. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/files.h"
#include "cli/escape.h"
#include "common/drives.h"
#include "common/files.h"
#include "common/pools.h"
#include "status/summary.h"

struct page {
	FILE *stream;
	struct store *store;
	bool out_of_memory;
};

struct metric {
	const char *name;
	const char *help;
	uint64_t value;
};

static void print_heading(struct page *page, const char *name, const char *help)
{
	const char *suffix = strrchr(name, '_');

	fprintf(page->stream, "# HELP mraid_%s %s\n# TYPE mraid_%s %s\n", name, help, name,
		suffix && strcmp(suffix, "_total") == 0 ? "counter" : "gauge");
}

static void print_label(struct page *page, char before, const char *key, const char *value)
{
	SCOPED_FREE char *valid = escape_text(value, ESCAPE_FOR_JSON);

	page->out_of_memory |= !valid;
	fprintf(page->stream, "%c%s=\"", before, key);
	for (const char *at = valid; at && *at; at++) {
		if (strchr("\\\"\n", *at))
			fputc('\\', page->stream);
		fputc(*at == '\n' ? 'n' : *at, page->stream);
	}
	fputc('"', page->stream);
}

/* Two pools may share a name, so the UUID keeps their series apart. */
static void begin_sample(struct page *page, const char *name, uint16_t drive)
{
	char uuid[UUID_TEXT_SIZE];

	fprintf(page->stream, "mraid_%s", name);
	print_label(page, '{', "pool", page->store->txn.head.name);
	print_label(page, ',', "uuid", uuid_format(&page->store->array->pool, uuid));
	if (drive != NO_DRIVE)
		fprintf(page->stream, ",drive=\"d%u\"", drive);
}

static void end_sample(struct page *page, uint64_t value)
{
	fprintf(page->stream, "} %" PRIu64 "\n", value);
}

static void print_pool(struct page *page, const struct summary *summary)
{
	const struct health *health = &summary->health;
	const struct metric metrics[] = {
		{ "pool_needs_attention", "Whether `mraid status --quiet` has anything to say.",
		  summary->needs_attention },
		{ "pool_can_lose", "Drives that can fail now with no loss.", health->can_lose },
		{ "pool_can_lose_domain", "Whether any one failure domain can be lost.",
		  health->can_lose_domain },
		{ "pool_capacity_bytes", "Volume data that the pool can hold.",
		  summary->capacity_bytes },
		{ "pool_used_bytes", "Volume data that it holds.", summary->used_bytes },
		{ "pool_undo_bytes", "What only undo points hold, which counts as free.",
		  summary->undo_bytes },
		{ "pool_spare_suffices", "Whether the spare space is all there.",
		  summary->spare_suffices },
		{ "pool_degraded_extents", "RAID extents that lack full redundancy.",
		  health->degraded_extents },
		{ "pool_damaged_extents", "RAID extents that have lost data.",
		  health->damaged_extents },
		{ "pool_worn_extents", "Drive extents that wait to be moved.",
		  health->worn_extents },
		{ "pool_inject_rules", "Rehearsed faults that are active.",
		  page->store->injected.count },
		{ "pool_suspended_pairs", "Mirror pairs whose last sync failed.",
		  summary->copies.suspended_pairs },
		{ "pool_failed_over_pairs", "R1s whose R2 has taken over.",
		  summary->copies.failed_over_pairs },
		{ "pool_failed_clones", "Clones on record that have failed.",
		  summary->copies.failed_clones },
		{ "pool_stale_group_mirrors", "Mirrors of groups that lack a change.",
		  summary->copies.groups.stale.count },
		{ "pool_refused_group_mirrors", "Mirrors of groups that their peer refused.",
		  summary->copies.groups.refused.count },
		{ "pool_last_scrub_timestamp_seconds", "When a scrub last ran; 0 for never.",
		  summary->last_scrub_ms / MS_PER_S },
		{ "pool_oldest_scrub_timestamp_seconds",
		  "All data has been scrubbed since; 0 if some never was.",
		  summary->oldest_scrub_ms / MS_PER_S },
	};

	print_heading(page, "pool_health", "1 for the state that the pool is in.");
	for (enum health_state state = HEALTH_HEALTHY; state <= HEALTH_DAMAGED; state++) {
		begin_sample(page, "pool_health", NO_DRIVE);
		print_label(page, ',', "health", health_name(state));
		end_sample(page, state == health->state);
	}
	for (size_t i = 0; i < ARRAY_SIZE(metrics); i++) {
		print_heading(page, metrics[i].name, metrics[i].help);
		begin_sample(page, metrics[i].name, NO_DRIVE);
		end_sample(page, metrics[i].value);
	}
}

/* Past the last, it has no name. */
static struct metric drive_metric(struct store *store, uint16_t index, size_t which)
{
	const struct drive_record record = array_record(store->array, index);
	const struct drive_map *map = &store->mapping->drives[index];
	const struct metric metrics[] = {
		{ "drive_size_bytes", "The size of the drive.", record.size_bytes },
		{ "drive_extents", "Its extents.", record.extent_count },
		{ "drive_extents_used", "Its extents that are in use.", map->used },
		{ "drive_extents_worn", "Its extents that wait to be moved.", map->worn },
		{ "drive_extents_retired", "Its extents that are retired.", map->retired },
		{ "drive_ios_total", "Chunks read or written.", record.wear.ios },
		{ "drive_soft_errors_total", "Media faults that the pool recovered from.",
		  record.wear.soft_errors },
		{ "drive_hard_errors_total", "Chunks that could not be rewritten.",
		  record.wear.hard_errors },
	};

	return which < ARRAY_SIZE(metrics) ? metrics[which] : (struct metric){ 0 };
}

static void print_drive_counts(struct page *page)
{
	for (size_t which = 0; drive_metric(page->store, 0, which).name; which++) {
		for_each_drive(index, page->store->array) {
			const struct metric metric = drive_metric(page->store, index, which);

			if (index == 0)
				print_heading(page, metric.name, metric.help);
			begin_sample(page, metric.name, index);
			end_sample(page, metric.value);
		}
	}
}

static void print_drive_states(struct page *page)
{
	struct array *array = page->store->array;
	char location[DRIVE_LOCATION_SIZE];

	print_heading(page, "drive_info", "Where the drive is.");
	for_each_drive(index, array) {
		const struct drive_record record = array_record(array, index);

		begin_sample(page, "drive_info", index);
		print_label(page, ',', "location",
			    store_drive_location(page->store, index, location, sizeof(location)));
		print_label(page, ',', "domain", record.domain);
		end_sample(page, 1);
	}
	print_heading(page, "drive_state", "1 for the state that the drive is in.");
	for_each_drive(index, array) {
		for (enum drive_state state = DRIVE_UP; state < DRIVE_STATE_COUNT; state++) {
			begin_sample(page, "drive_state", index);
			print_label(page, ',', "state", drive_state_name(state));
			end_sample(page, state == array_state(array, index));
		}
	}
}

static void print_smart_errors(struct page *page, uint16_t index,
			       const struct smart_figures *figures)
{
	for (enum smart_counter i = 0; i < SMART_COUNTER_COUNT; i++) {
		if (!figures->counts[i].is_known)
			continue;
		begin_sample(page, "drive_smart_errors", index);
		print_label(page, ',', "kind", smart_counter_kinds[i].key);
		end_sample(page, figures->counts[i].value);
	}
}

static void print_smart(struct page *page)
{
	const unsigned count = page->store->array->count;
	SCOPED_FREE struct smart_figures *figures = smart_figures_of(page->store, count);

	page->out_of_memory |= !figures;
	print_heading(page, "drive_smart_verdict", "1 for the verdict on its last SMART reading.");
	for (uint16_t index = 0; figures && index < count; index++) {
		for (enum smart_verdict verdict = 0; verdict <= SMART_FAILING; verdict++) {
			begin_sample(page, "drive_smart_verdict", index);
			print_label(page, ',', "verdict", smart_verdict_name(verdict));
			end_sample(page, verdict == figures[index].verdict);
		}
	}
	print_heading(page, "drive_smart_timestamp_seconds", "When that was taken; 0 for never.");
	for (uint16_t index = 0; figures && index < count; index++) {
		begin_sample(page, "drive_smart_timestamp_seconds", index);
		end_sample(page, figures[index].taken_ms / MS_PER_S);
	}
	print_heading(page, "drive_smart_errors", "What the disk had counted by then.");
	for (uint16_t index = 0; figures && index < count; index++)
		print_smart_errors(page, index, &figures[index]);
}

int summary_print_metrics(struct cli *cli, const struct summary *summary, const char *path)
{
	SCOPED_FREE char *text = NULL;
	size_t length = 0;
	struct page page = { .stream = open_memstream(&text, &length), .store = cli_store(cli) };

	if (!page.stream)
		return fail_memory(cli->env);
	print_pool(&page, summary);
	print_drive_states(&page);
	print_drive_counts(&page);
	print_smart(&page);
	page.out_of_memory |= ferror(page.stream) != 0;
	if (fclose(page.stream) != 0 || page.out_of_memory)
		return fail_memory(cli->env);
	if (!path_is_stdout(path))
		return cli_write_file(cli, path, text);

	const int err = out_claim_stream(cli->out);
	if (err)
		return err;
	escape_print_document(cli->out->stream, text);
	out_note_write(cli->out);
	return 0;
}
