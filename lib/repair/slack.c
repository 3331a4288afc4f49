#include "repair/slack.h"

#include <stdlib.h>

#include "volume/sparse.h"
#include "volume/undo.h"

static int pretend(struct pool *pool, enum means means, unsigned fill_max)
{
	struct mapping *mapping = pool->store->mapping;
	struct undo_rows undo = { 0 };
	struct sources sources = { 0 };
	int err = means == MEANS_UNDO ? undo_rows_find(pool, &undo) : 0;

	/* With part of their metadata lost, undo points wait for `check --repair`. */
	if (err == ERR_LOST || err == ERR_CORRUPT) {
		undo_rows_free(&undo);
		err = 0;
	}
	if (!err)
		err = sparse_choose(
			pool, (struct sparse_aim){ .fill_max = fill_max, .discounted = &undo },
			&sources);
	for (size_t i = 0; !err && i < sources.count; i++)
		space_ignore(mapping, mapping_extent(mapping, sources.items[i].id));
	undo_rows_free(&undo);
	free(sources.items);
	return err;
}

int slack_pretend(struct pool *pool, enum means means)
{
	return pretend(pool, means, 100);
}

static int compact(struct pool *pool, const struct move_options *options,
		   struct move_report *report, bool *has_moved_on)
{
	struct sources sources;
	int err = sparse_choose(pool, (struct sparse_aim){ .fill_max = 100 }, &sources);
	struct meter meter = meter_start(pool->env, "compact", sources.bytes, options->rate_bytes);
	struct row_move move = { .pool = pool,
				 .meter = &meter,
				 .losses = report ? &report->findings.losses : NULL };

	if (!err)
		err = rows_move_out(&move, &sources);
	meter_end(&meter);
	free(sources.items);
	if (report)
		report->written_bytes += move.written_bytes;
	*has_moved_on = move.moved_bytes > 0;
	return err == ERR_POOL_FULL && !pool->store->txn.spoiled ? 0 : err;
}

int slack_take_up(struct pool *pool, enum means means, const struct move_options *options,
		  struct move_report *report, bool *has_moved_on)
{
	if (means != MEANS_UNDO)
		return compact(pool, options, report, has_moved_on);
	*has_moved_on = undo_can_make_way(pool);
	return undo_make_way(pool);
}

static int has_spare_now(struct pool *pool, bool *suffices)
{
	return space_has_spare(pool->store->mapping,
			       (unsigned)pool->store->txn.head.settings.spares, suffices);
}

static int would_have_spare(struct pool *pool, unsigned fill_max, bool *suffices)
{
	struct mapping *mapping = pool->store->mapping;
	int err = pretend(pool, MEANS_UNDO, fill_max);

	*suffices = false;
	if (!err && mapping->has_ignored)
		err = has_spare_now(pool, suffices);
	space_ignore_none(mapping);
	return err;
}

int pool_has_spare(struct pool *pool, bool *suffices)
{
	const int err = has_spare_now(pool, suffices);

	return err || *suffices ? err : would_have_spare(pool, 100, suffices);
}

int slack_protect_spare(struct pool *pool)
{
	for (;;) {
		bool suffices = true;
		bool helps = false;
		int err = undo_can_make_way(pool) ? has_spare_now(pool, &suffices) : 0;

		if (!err && !suffices)
			err = would_have_spare(pool, 0, &helps);
		if (err || !helps || (err = undo_make_way(pool)))
			return err;
	}
}
