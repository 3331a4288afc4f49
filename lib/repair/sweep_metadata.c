/* Sweeping what is not in rows: the pages of the tables, and the labels. */
#include "base/step.h"
#include "pager/pager.h"
#include "raid/stall.h"
#include "repair/sweep.h"
#include "store/label_io.h"
#include "table/counters.h"

struct page_sweep {
	struct walk walk;
	struct sweep *sweep;
	struct run *run;
	uint64_t pages_left;
	bool began;
	bool may_pause;
	/* The walk has stopped only to let others commit. */
	bool pauses;
	/* All before this has been verified. */
	struct page_cursor verified;
};

static int verify_pages(struct page_sweep *pages)
{
	struct sweep *sweep = pages->sweep;
	struct run *run = pages->run;
	const uint64_t before = sweep->findings->checked_bytes;
	const bool is_loose = turns_loosen(sweep->pool->env->turns);
	const int err = run_read(run, store_may_repair(sweep->pool->store) ? RUN_REPAIR : 0);

	turns_tighten(sweep->pool->env->turns, is_loose);
	tally_add_run(sweep->pool->store->tally, run);
	if (!err)
		pages_note_damage(sweep->pool->store->pager, run);
	for (unsigned i = 0; !err && i < run->count; i++) {
		sweep_count(sweep, run, &run->rows[i], 0);
		sweep->findings->lost_pages += row_is_lost(&run->rows[i]);
	}
	run_reset(run);
	if (!err)
		pages->verified = pages->walk.cursor;
	return err ? err : meter_add(&sweep->meter, sweep->findings->checked_bytes - before);
}

static int visit_page(struct walk *walk, struct page_ref ref, bool is_leaf)
{
	struct page_sweep *pages = CONTAINER_OF(walk, struct page_sweep, walk);
	struct store *store = pages->sweep->pool->store;
	struct row *row;
	int err = env_check_stop(store->env);

	if (err)
		return err;
	if (is_leaf && pages->began &&
	    (pages->pages_left == 0 || sweep_is_out_of_time(pages->sweep)))
		return WALK_STOP;
	pages->pauses = is_leaf && pages->began && pages->may_pause && step_is_over(store->env);
	if (pages->pauses)
		return WALK_STOP;
	pages->began |= is_leaf;
	pages->pages_left -= pages->pages_left > 0;
	err = page_describe(store->pager, ref, pages->run, &row);
	if (err)
		return err;
	sweep_choose(pages->sweep, pages->run, row);
	/* A parent goes at once: the walk is about to read it, and would mend it uncounted. */
	return !is_leaf || pages->run->count == pages->run->capacity ? verify_pages(pages) : 0;
}

int prepare_for_walk(struct store *store)
{
	return store->txn.writable && paged_dirty_pages(store->objects) > 0
		       ? store_commit_essential(store)
		       : 0;
}

/* What is on record of a metadata extent. */
struct page_record {
	uint32_t id;
	uint32_t damaged;
	uint8_t bad_members;
};

struct page_records {
	size_t count;
	struct page_record items[METADATA_EXTENTS_MAX];
};

/* Takes away what a sweep of every page can find again. */
static void take_records(struct store *store, struct page_records *records)
{
	records->count = store->mapping->metadata_count;
	for (size_t i = 0; i < records->count; i++) {
		struct raid_extent *extent = store->mapping->metadata[i];

		records->items[i] =
			(struct page_record){ extent->id, extent->damaged, extent->bad_members };
		extent->damaged = 0;
		for_each_bit(member, records->items[i].bad_members)
			if (array_read_level(store->array, extent->members[member].drive) ==
			    LEVEL_NORMAL)
				extent->bad_members &= (uint8_t)~BIT(member);
	}
}

static void put_records_back(struct store *store, const struct page_records *records)
{
	for (size_t i = 0; i < records->count; i++) {
		const struct page_record *record = &records->items[i];
		struct raid_extent *extent = mapping_extent(store->mapping, record->id);

		extent->damaged = MAX(extent->damaged, record->damaged);
		extent->bad_members |= record->bad_members;
	}
}

static bool has_records(const struct page_records *records)
{
	for (size_t i = 0; i < records->count; i++)
		if (records->items[i].damaged || records->items[i].bad_members)
			return true;
	return false;
}

/* Invariant 11: while records are set aside it does not pause, or a commit would lack them. */
static int walk_in_steps(struct page_sweep *pages)
{
	struct store *store = pages->sweep->pool->store;

	for (;;) {
		int err = walk_pages(store->objects, &pages->walk);

		if (!err)
			err = verify_pages(pages);
		if (err || !pages->pauses)
			return err;
		pages->began = pages->pauses = false;
		err = step_pause(store->env, meter_due_us(&pages->sweep->meter));
		if (!err)
			err = prepare_for_walk(store);
		if (err)
			return err;
	}
}

int sweep_metadata(struct sweep *sweep, struct walk *walk, uint64_t pages)
{
	struct store *store = sweep->pool->store;
	struct page_sweep state = {
		.walk = *walk, .sweep = sweep, .pages_left = pages, .verified = walk->cursor
	};
	struct page_records records = { 0 };
	const bool covers_all = pages == UINT64_MAX && !sweep->choose && walk->since == 0 &&
				walk->cursor.object == 0 && walk->cursor.leaf == 0;
	int err = prepare_for_walk(store);

	if (covers_all)
		take_records(store, &records);
	state.may_pause = !has_records(&records);
	records.count = state.may_pause ? 0 : records.count;
	state.walk.visit = visit_page;
	state.walk.skips_lost = true;
	state.run = run_create(store->array, RUN_ROWS_MAX, PAGE_RUN_BYTES);
	if (!err && !state.run)
		err = fail_memory(store->env);
	if (!err)
		err = walk_in_steps(&state);
	if (!err)
		*walk = state.walk;
	else
		walk->cursor = state.verified;
	if (err || !walk->finished)
		put_records_back(store, &records);
	run_destroy(state.run);
	return err;
}

static int restore_label(struct pool *pool, uint16_t drive, unsigned label,
			 struct findings *findings)
{
	struct store *store = pool->store;
	const bool may_write = store->txn.writable &&
			       !(label == 1 && drive_has_shrunk(&store->array->drives[drive])) &&
			       array_write_level(store->array, drive) == LEVEL_NORMAL;
	const int err = may_write ? label_restore(store, drive, label) : ERR_READ_ONLY;

	if (err == ERR_NO_MEMORY)
		return err;
	if (err && may_write)
		env_warn(pool->env, "%s", env_error(pool->env).message);
	/* A label cannot move, so only another drive will put this right. */
	if (err == ERR_IO && !store->array->drives[drive].truncated)
		array_condemn(store->array, drive, "one of its labels cannot be written");
	findings->repaired_chunks += !err;
	findings->unrepaired_chunks += err != 0;
	findings->unrepaired_labels += err != 0;
	return err ? 0 : store_commit_essential(store);
}

int sweep_labels(struct pool *pool, uint16_t drive, struct findings *findings)
{
	const struct drive *state = &pool->store->array->drives[drive];
	int err = 0;

	if (array_read_level(pool->store->array, drive) != LEVEL_NORMAL)
		return 0;
	if (pool->env->turns)
		array_check_labels(pool->store->array, drive);
	for (unsigned label = 0; !err && label < LABELS; label++) {
		findings->checked_bytes += LABEL_SLOT_OFFSET(0);
		if (!state->label_is_sound[label] || (state->truncated && label == 1))
			err = restore_label(pool, drive, label, findings);
	}
	return err;
}
