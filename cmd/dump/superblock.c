#include <stdlib.h>

#include "common/drives.h"
#include "common/extents.h"
#include "common/pools.h"
#include "common/report.h"
#include "dump/parts.h"

static void print_head(struct out *out, const struct store *store, const struct head *head)
{
	char uuid[UUID_TEXT_SIZE];

	OUT_FIELDS(out, { "name", "Pool", cell_text(head->name) },
		   { "uuid", "UUID", cell_text(uuid_format(&store->array->pool, uuid)) },
		   { "created", "Created", cell_time(head->created_ms) },
		   { "layout", "Layout", cell_text(layout_name(store_layout(store)).text) },
		   { "chunk_bytes", "Chunk", cell_bytes(store->geometry.chunk_bytes) },
		   { "extent_bytes", "Extent", cell_bytes(store->geometry.extent_bytes) },
		   { "epoch", "Epoch", cell_count(head->rank.epoch) },
		   { "commit", "Commit", cell_count(head->rank.commit) },
		   { "branch", "Branch", cell_id(head->lineage.branch) },
		   { "forks", "Forks", cell_count(head->lineage.fork_count) },
		   { "next_object", "Next object", cell_count(head->roots.next_object) },
		   { "event_count", "Events", cell_count(head->history_count) },
		   { "payload_bytes", "Length", cell_bytes(store->committed_bytes) });
}

static void print_roots(struct out *out, const struct head *head)
{
	static const struct column columns[] = { { "name", "ROOT" },
						 { "address", "PAGE" },
						 { "birth", "BIRTH" },
						 { "height", "HEIGHT" },
						 { "checksum", "CHECKSUM" } };
	const struct object_root *roots[] = { &head->roots.directory, &head->roots.page_bitmap };
	static const char *const names[] = { "directory", "page-bitmap" };
	struct table table = TABLE_BEGIN(out, "roots", columns);

	for (size_t i = 0; i < ARRAY_SIZE(roots); i++)
		TABLE_ROW(&table, cell_text(names[i]), cell_count(roots[i]->top.address),
			  cell_count(roots[i]->top.birth), cell_count(roots[i]->height),
			  cell_id(roots[i]->top.sum));
	table_end(&table);
}

static void print_drives(struct out *out, const struct superblock *superblock)
{
	static const struct column columns[] = {
		{ "name", "DRIVE" },
		{ "uuid", "UUID" },
		{ "state", "STATE" },
		{ "flags", "FLAGS" },
		{ "size_bytes", "SIZE" },
		{ "extents_total", "EXTENTS" },
		{ "synced_commit", "SYNCED" },
		{ "missed_since", "MISSED SINCE" },
		{ "missed_until", "UNTIL" },
		{ "domain", "DOMAIN" },
		{ "last_seen_at", "LAST SEEN AT" },
	};
	struct table table = TABLE_BEGIN(out, "drives", columns);
	char uuid[UUID_TEXT_SIZE];

	for (uint16_t i = 0; i < superblock->drive_count; i++) {
		const struct drive_record *record = &superblock->drives[i];

		TABLE_ROW(&table, cell_text(drive_name(i).text),
			  cell_text(uuid_format(&record->uuid, uuid)),
			  drive_state_cell(record->state), cell_count(record->flags),
			  cell_bytes(record->size_bytes), cell_count(record->extent_count),
			  cell_count(record->synced_commit), cell_count(record->missed_since),
			  cell_count(record->missed_until), cell_unless_empty(record->domain),
			  cell_text(record->location));
	}
	table_end(&table);
}

static void print_metadata_extents(struct out *out, const struct superblock *superblock)
{
	static const struct column columns[] = { { "id", "METADATA EXTENT" },
						 { "live_pages", "LIVE PAGES" },
						 { "members", "MEMBERS" } };
	struct table table = TABLE_BEGIN(out, "metadata_extents", columns);
	struct member_names names;

	for (size_t i = 0; i < superblock->metadata_count; i++)
		TABLE_ROW(&table, cell_count(superblock->metadata[i]->id),
			  cell_count(superblock->metadata[i]->live),
			  members_cell(superblock->metadata[i], &names));
	table_end(&table);
}

static void print_settings(struct out *out, const struct settings *settings)
{
	static const struct column columns[] = { { "key", "SETTING" }, { "value", "VALUE" } };
	struct table table = TABLE_BEGIN(out, "settings", columns);

	for (size_t i = 0; i < setting_count; i++)
		TABLE_ROW(&table, cell_text(setting_table[i].key),
			  cell_text(setting_text(&setting_table[i], settings).text));
	table_end(&table);
}

/* The store's own tables also hold what it has found since, such as a drive that is missing. */
static int print_decoded(struct out *out, struct store *store)
{
	const struct slot slot = { .payload = store->committed->data + SLOT_HEADER_BYTES,
				   .payload_bytes = store->committed_bytes,
				   .rank = store->txn.head.rank };
	struct superblock superblock;
	/* These bytes were decoded when the pool was opened, so only memory can be lacking. */
	const int err = superblock_decode(&slot, &store->geometry, &superblock)
				? fail_memory(store->env)
				: 0;

	if (!err) {
		print_head(out, store, &superblock.head);
		out_end_line(out);
		print_roots(out, &superblock.head);
		out_end_line(out);
		print_drives(out, &superblock);
		out_end_line(out);
		print_metadata_extents(out, &superblock);
		out_end_line(out);
		print_settings(out, &superblock.head.settings);
	}
	superblock_free(&superblock);
	return err;
}

static int print_raw(struct cli *cli, const struct store *store)
{
	SCOPED_FREE uint8_t *slot = calloc(1, SLOT_BYTES);

	if (!slot)
		return fail_memory(cli->env);
	memcpy(slot + SLOT_HEADER_BYTES, store->committed->data + SLOT_HEADER_BYTES,
	       store->committed_bytes);
	slot_seal(slot, &store->array->pool, store->txn.head.rank, store->committed_bytes);
	return dump_write_raw(cli, slot, SLOT_HEADER_BYTES + store->committed_bytes);
}

static int run(struct cli *cli, const struct args *args)
{
	return args_has(args, "--raw") ? print_raw(cli, cli_store(cli))
				       : print_decoded(cli->out, cli_store(cli));
}

static const struct param params[] = {
	{ "--raw", VALUE_NONE, "write the bytes of its slot" },
};

const struct command dump_superblock_command = {
	.name = "superblock",
	.summary = "print the newest superblock",
	.description = "Drives are shown as the last writer recorded them; `status` shows them as "
		       "they are now.",
	.example = "mraid -p tank dump superblock",
	PARAMS(params),
	.needs = NEEDS_LOOK,
	.run = run,
};
