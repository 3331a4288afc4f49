/*
 * A metadata extent moves like any other, but its checksums come from walking the trees. Every
 * commit writes pages, so this never pauses.
 */
#include "pager/pager.h"
#include "raid/broadcast.h"
#include "repair/health.h"
#include "repair/mover.h"
#include "table/counters.h"

struct page_mover {
	struct walk walk;
	struct mover *mover;
	struct run *reading;
	struct run *writing;
	struct extent_copy *copies[RUN_ROWS_MAX];
};

static int read_and_write(struct page_mover *pages)
{
	struct run *reading = pages->reading;
	struct run *writing = pages->writing;
	int err = run_read(reading, RUN_REPAIR);

	writing->copies = true;
	for (unsigned i = 0; !err && i < reading->count; i++) {
		const struct row *row = &reading->rows[i];

		extent_copy_aim(pages->copies[i], row,
				run_add_row(writing, page_shape(COPIES_MAX)));
		err = run_provide(writing, BIT(0));
		if (!err && row->good)
			memcpy(run_chunk(writing, i, 0),
			       run_chunk(reading, i, next_bit(row->good, 0)), PAGE_BYTES);
	}
	return err ? err : run_write(writing, 0);
}

static int copy_pages(struct page_mover *pages)
{
	struct mover *mover = pages->mover;
	struct run *reading = pages->reading;
	struct run *writing = pages->writing;
	const uint64_t before = mover->report->written_bytes;
	const bool is_loose = turns_loosen(mover->store->env->turns);
	const int err = read_and_write(pages);

	turns_tighten(mover->store->env->turns, is_loose);
	if (!err)
		pages_note_damage(mover->store->pager, reading);
	/* A page that has rotted in every copy is on record now, and holds up no other. */
	for (unsigned i = 0; !err && i < reading->count; i++)
		if (reading->rows[i].good || !reading->rows[i].bad)
			extent_copy_check(mover, pages->copies[i], &reading->rows[i],
					  &writing->rows[i]);
	tally_add_run(mover->store->tally, reading);
	tally_add_run(mover->store->tally, writing);
	run_reset(reading);
	run_reset(writing);
	return err ? err : meter_add(&mover->meter, mover->report->written_bytes - before);
}

static int visit(struct walk *walk, struct page_ref ref, bool is_leaf)
{
	struct page_mover *pages = CONTAINER_OF(walk, struct page_mover, walk);
	struct mover *mover = pages->mover;
	const uint64_t id = ref.address / pages_per_extent(&mover->store->geometry);
	struct extent_copy *copy = mover->copies;
	struct row *row;

	(void)is_leaf;
	/* The copies of metadata come first. */
	while (copy < mover->copies + mover->copy_count && copy->extent->kind == EXTENT_METADATA &&
	       copy->extent->id != id)
		copy++;
	if (copy == mover->copies + mover->copy_count || copy->extent->id != id || !copy->holding)
		return env_check_stop(mover->store->env);
	const int err = page_describe(mover->store->pager, ref, pages->reading, &row);
	if (err)
		return err;
	extent_copy_want(copy, row);
	pages->copies[pages->reading->count - 1] = copy;
	return pages->reading->count == pages->reading->capacity ? copy_pages(pages) : 0;
}

/* Invariant 7: the new copy is allocated on the host as far as the old one was. */
static int back_targets(struct mover *mover, const struct extent_copy *copy)
{
	struct io ios[COPIES_MAX];

	for (size_t i = 0; i < copy->count; i++)
		ios[i] = (struct io){ .kind = IO_RESERVE,
				      .offset = extent_offset(&mover->store->geometry,
							      copy->moves[i].to.extent),
				      .length = (uint64_t)copy->extent->backed * PAGE_BYTES,
				      .drive = copy->moves[i].to.drive };
	return copy->extent->backed ? array_advise(mover->store->array, ios, copy->count) : 0;
}

/* Puts the copies of metadata before the others, in their order, and returns how many there are. */
static size_t bring_forward(struct mover *mover)
{
	size_t count = 0;

	for (size_t i = 0; i < mover->copy_count; i++) {
		const struct extent_copy copy = mover->copies[i];

		if (copy.extent->kind != EXTENT_METADATA)
			continue;
		memmove(&mover->copies[count + 1], &mover->copies[count],
			(i - count) * sizeof(copy));
		mover->copies[count++] = copy;
	}
	return count;
}

/* Their drives may yet return. */
static bool has_pages_out_of_reach(const struct store *store)
{
	for (size_t i = 0; i < store->mapping->metadata_count; i++) {
		const struct raid_extent *extent = store->mapping->metadata[i];

		if (extent->live > 0 && count_bits(unreachable_members(store, extent)) > extent->m)
			return true;
	}
	return false;
}

static int copy_all(struct page_mover *pages, size_t count)
{
	struct mover *mover = pages->mover;
	int err = prepare_for_walk(mover->store);

	for (size_t i = 0; !err && i < count; i++) {
		extent_copy_begin(mover, &mover->copies[i]);
		err = mover->copies[i].holding ? back_targets(mover, &mover->copies[i]) : 0;
	}
	if (!err)
		err = walk_pages(mover->store->objects, &pages->walk);
	if (!err)
		err = copy_pages(pages);
	/* The pages below those may be in any of them. They stay, and the data still moves. */
	for (size_t i = 0; !err && i < count && has_pages_out_of_reach(mover->store); i++)
		if (mover->copies[i].holding)
			mover->copies[i].outcome = MOVE_DATA_LOST;
	for (size_t i = 0; !err && i < count; i++)
		mover->copies[i].next_row = pages_per_extent(&mover->store->geometry);
	return err ? err : mover_checkpoint(mover);
}

int move_metadata(struct mover *mover)
{
	const size_t count = bring_forward(mover);

	if (count == 0)
		return 0;
	struct page_mover pages = {
		.walk = { .visit = visit, .skips_lost = true },
		.mover = mover,
		.reading = run_create(mover->store->array, RUN_ROWS_MAX, PAGE_RUN_BYTES),
		.writing = run_create(mover->store->array, RUN_ROWS_MAX, PAGE_RUN_BYTES)
	};
	const int err = pages.reading && pages.writing ? copy_all(&pages, count)
						       : fail_memory(mover->store->env);

	run_destroy(pages.reading);
	run_destroy(pages.writing);
	return err;
}
