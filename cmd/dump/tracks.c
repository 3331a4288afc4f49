#include "common/copies.h"
#include "cst/cst.h"
#include "dump/parts.h"
#include "link/lss.h"

static int print_peers(struct cli *cli)
{
	static const struct column columns[] = { { "name", "PEER" },
						 { "uuid", "UUID" },
						 { "link", "LINK" },
						 { "contact", "LAST CONTACT" } };
	struct table table = TABLE_BEGIN(cli->out, "peers", columns);
	struct peer peer = { 0 };
	char uuid[UUID_TEXT_SIZE];
	int err;

	while (!(err = peer_next(cli_pool(cli), &peer)) && peer.number)
		if (peer.state != PEER_UNKNOWN)
			TABLE_ROW(&table, cell_text(peer.name),
				  cell_text(uuid_format(&peer.uuid, uuid)),
				  cell_text(peer_state_name(peer.state)),
				  cell_time(peer.contact_ms));
	table_end(&table);
	return err;
}

static uint64_t count_volumes(const uint8_t *bitmap)
{
	uint64_t count = 0;

	for (unsigned i = 0; i < LSS_BITMAP_BYTES; i++)
		count += count_bits(bitmap[i]);
	return count;
}

static int print_lsses(struct cli *cli)
{
	static const struct column columns[] = {
		{ "lss", "LSS" },
		{ "volumes_under_way", "UNDER WAY" },
		{ "pulling", "PULLING" },
		{ "copies_begun", "BEGUN" },
		{ "copies_ended", "ENDED" },
		{ "copied_bytes", "COPIED" },
	};
	struct table table = TABLE_BEGIN(cli->out, "lsses", columns);
	struct lss_track track;
	int err = 0;

	for (uint32_t lss = 0; !err && lss < LSS_COUNT; lss++) {
		err = lss_track_get(cli_pool(cli), lss, &track);
		if (!err && !is_all_zero(&track, sizeof(track)))
			TABLE_ROW(&table, cell_count(lss),
				  cell_count(count_volumes(track.under_way)),
				  cell_count(count_volumes(track.pulling)),
				  cell_count(track.copies_begun), cell_count(track.copies_ended),
				  cell_bytes(track.copied_bytes));
	}
	table_end(&table);
	return err;
}

static struct cell cell_unless_zero(struct cell cell)
{
	return cell.number ? cell : cell_none();
}

static int add_row(struct table *table, const struct end *end, const struct peer *peer)
{
	const struct track *track = &end->link.track;

	if (track->under_way)
		TABLE_ROW(table, cell_text(end->volume->name),
			  cell_count(link_volume_id(&end->link) / VOLUMES_PER_LSS),
			  cell_id(end->link.id), cell_text(link_role_name(end->link.role)),
			  cell_text(peer->name), cell_unless_zero(cell_id(track->token)),
			  cell_unless_zero(cell_count(track->bitmap)),
			  cell_unless_zero(cell_count(track->stage)),
			  cell_count(track->resume_bytes), cell_bytes(track->copied_bytes));
	return 0;
}

static int print_volumes(struct cli *cli)
{
	static const struct column columns[] = {
		{ "volume", "VOLUME" },
		{ "lss", "LSS" },
		{ "id", "ID" },
		{ "role", "ROLE" },
		{ "peer", "PEER" },
		{ "token", "TOKEN" },
		{ "bitmap_object", "BITMAP" },
		{ "stage_object", "STAGE" },
		{ "resume_bytes", "RESUME AT" },
		{ "copied_bytes", "COPIED" },
	};
	struct table table = TABLE_BEGIN(cli->out, "volumes", columns);

	return cli_list_links(cli, NULL, &table, add_row);
}

/* Each entry that is not all zeros, after its object and its index. */
static int write_raw(struct cli *cli, struct paged table)
{
	uint8_t record[2 * sizeof(uint64_t) + LINK_ENTRY_BYTES];
	uint8_t *entry = record + 2 * sizeof(uint64_t);

	for (uint64_t index = 0;; index++) {
		const int err = paged_next(cli_store(cli)->objects, table, 0, &index,
					   PAGED_INDEX_MAX, entry);

		if (err || index == PAGED_INDEX_MAX)
			return err;
		store_u64(record, table.id);
		store_u64(record + sizeof(uint64_t), index);
		fwrite(record, 2 * sizeof(uint64_t) + table.entry_bytes, 1, cli->out->stream);
		out_note_write(cli->out);
	}
}

static int dump_raw(struct cli *cli)
{
	const struct paged tables[] = { link_table, lss_table, peer_table, pending_table };
	int err = out_claim_binary(cli->out, "a binary dump");

	for (size_t i = 0; !err && i < ARRAY_SIZE(tables); i++)
		err = write_raw(cli, tables[i]);
	return err;
}

static int run(struct cli *cli, const struct args *args)
{
	bool is_pending;

	if (args_has(args, "--raw"))
		return dump_raw(cli);
	int err = cst_is_pending(cli_pool(cli), &is_pending);
	if (err)
		return err;
	OUT_FIELDS(cli->out, { "cst_pending", "Interrupted cst", cell_bool(is_pending) });
	err = print_peers(cli);
	if (!err)
		err = print_lsses(cli);
	return err ? err : print_volumes(cli);
}

static const struct param params[] = {
	{ "--raw", VALUE_NONE, "write the entries' bytes, each after its object and index" },
};

const struct command dump_tracks_command = {
	.name = "tracks",
	.summary = "print the status tracks of clones and pairs",
	.description = "They are kept for the pool's peers, for each LSS, and for each volume. "
		       "`mraid cst` clears them.",
	.example = "mraid -p tank dump tracks",
	PARAMS(params),
	.needs = NEEDS_LOOK,
	.run = run,
};
