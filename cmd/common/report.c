#include "common/report.h"

#include <inttypes.h>

#include "repair/upkeep.h"

struct short_text drive_name(uint16_t index)
{
	struct short_text name;

	format_text(name.text, sizeof(name.text), "d%u", index);
	return name;
}

struct short_text extent_name(struct drive_extent place)
{
	struct short_text name;

	format_text(name.text, sizeof(name.text), "d%u:%" PRIu32, place.drive, place.extent);
	return name;
}

struct short_text layout_name(struct layout layout)
{
	struct short_text name;

	format_text(name.text, sizeof(name.text), "%u+%u", layout.k, layout.m);
	return name;
}

static const char *outcome_name(enum move_outcome outcome)
{
	static const char *const names[] = { [MOVE_PLANNED] = "planned",
					     [MOVE_DONE] = "done",
					     [MOVE_NO_ROOM] = "no-room",
					     [MOVE_TARGET_FAILED] = "target-failed",
					     [MOVE_DATA_LOST] = "data-lost" };

	return names[outcome];
}

static void list_moves(struct out *out, const struct moves *moves)
{
	static const struct column columns[] = { { "raid_extent", "RAID EXTENT" },
						 { "from", "FROM" },
						 { "to", "TO" },
						 { "size_bytes", "SIZE" },
						 { "outcome", "OUTCOME" } };
	struct table table = TABLE_BEGIN(out, "moves", columns);

	for (size_t i = 0; i < moves->count; i++) {
		const struct move *move = &moves->items[i];
		const struct short_text from = extent_name(move->from);
		const struct short_text to = move->outcome == MOVE_DONE
						     ? extent_name(move->to)
						     : drive_name(move->to.drive);

		TABLE_ROW(&table, cell_count(move->raid_extent),
			  cell_text(move->from.drive == NO_DRIVE ? NULL : from.text),
			  cell_text(move->to.drive == NO_DRIVE ? NULL : to.text),
			  cell_bytes(move->bytes), cell_text(outcome_name(move->outcome)));
	}
	table_end(&table);
}

void report_moves(struct cli *cli, const struct move_report *report)
{
	const struct moves *moves = &report->moves;
	const size_t done = moves_count(moves, MOVE_DONE);
	const size_t planned = moves_count(moves, MOVE_PLANNED);
	const size_t homeless =
		moves_count(moves, MOVE_NO_ROOM) + moves_count(moves, MOVE_TARGET_FAILED);
	uint64_t planned_bytes = 0;

	for (size_t i = 0; i < moves->count; i++)
		planned_bytes +=
			moves->items[i].outcome == MOVE_PLANNED ? moves->items[i].bytes : 0;
	out_set(cli->out, "written_bytes", cell_bytes(report->written_bytes));
	out_set(cli->out, "moved", cell_count(done));
	if (cli->out->json || cli->options.dry_run)
		list_moves(cli->out, moves);
	if (cli->options.dry_run)
		out_say(cli->out, "Would move %zu extent%s, with %s.", planned, plural(planned),
			size_text(planned_bytes).text);
	else if (done > 0)
		out_say(cli->out, "Moved %zu extent%s, and wrote %s.", done, plural(done),
			size_text(report->written_bytes).text);
	else if (report->written_bytes > 0)
		out_say(cli->out, "Wrote %s.", size_text(report->written_bytes).text);
	if (homeless > 0)
		out_attention(
			cli->out,
			"There is no room for %zu extent%s. Add a drive with `mraid drive add`.",
			homeless, plural(homeless));
}

int report_health(struct cli *cli, struct pool *pool, bool lost_data, struct health *health)
{
	/* The verdict is on the pool as the command leaves it, with worn extents moved. */
	upkeep_before_verdict(pool);
	const struct store *store = pool->store;
	const int err = health_assess_pool(pool, health);

	if (err)
		return err;
	if (lost_data)
		health->state = HEALTH_DAMAGED;
	out_set(cli->out, "health", cell_text(health_name(health->state)));
	if (health->state == HEALTH_DAMAGED) {
		out_attention(cli->out,
			      "Pool %s is damaged: some data cannot be read. See `mraid status`.",
			      store->txn.head.name);
		return RESULT_DAMAGED;
	}
	if (health->state == HEALTH_DEGRADED) {
		out_attention(
			cli->out,
			"Pool %s is degraded: it can lose %u more drive%s. See `mraid status`.",
			store->txn.head.name, health->can_lose, plural(health->can_lose));
		return RESULT_DEGRADED;
	}
	return 0;
}
