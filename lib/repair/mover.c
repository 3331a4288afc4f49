#include "repair/mover.h"

#include "table/rows.h"

void extent_copy_release(struct mover *mover, struct extent_copy *copy, size_t held)
{
	for (size_t i = 0; i < held; i++)
		mapping_unhold(mover->store->mapping, copy->moves[i].to);
	copy->holding = false;
}

void extent_copy_begin(struct mover *mover, struct extent_copy *copy)
{
	struct store *store = mover->store;

	for (size_t i = 0; i < copy->count; i++) {
		const uint16_t drive = copy->moves[i].to.drive;

		if (store->mapping->drives[drive].free == 0 ||
		    array_write_level(store->array, drive) != LEVEL_NORMAL) {
			extent_copy_release(mover, copy, i);
			copy->outcome = MOVE_TARGET_FAILED;
			return;
		}
		copy->moves[i].to = mapping_hold(store->mapping, drive);
		copy->misses[i] = store->array->drives[drive].misses;
	}
	copy->holding = true;
	copy->began_after = store->txn.head.rank.commit;
}

static struct raid_extent *find_again(struct mapping *mapping, const struct extent_copy *copy)
{
	struct raid_extent *extent = mapping_extent(mapping, copy->moves[0].raid_extent);

	return extent && extent->kind == EXTENT_DATA &&
			       extent->members[copy->moves[0].member].placed == copy->placed
		       ? extent
		       : NULL;
}

void mover_refresh(struct mover *mover)
{
	struct mapping *mapping = mover->store->mapping;

	for (size_t i = 0; i < mover->copy_count; i++) {
		struct extent_copy *copy = &mover->copies[i];
		const bool is_ahead = copy->extent && copy->outcome == MOVE_PLANNED;

		copy->extent = is_ahead ? find_again(mapping, copy) : NULL;
		for (size_t j = 0; copy->holding && j < copy->count; j++)
			mapping_hold_again(mapping, copy->moves[j].to);
		if (copy->extent || !is_ahead)
			continue;
		/* All of its rows have been freed, which leaves nothing to move. */
		if (copy->holding)
			extent_copy_release(mover, copy, copy->count);
		copy->outcome = MOVE_DONE;
		for (size_t j = 0; j < copy->count; j++)
			copy->moves[j].to = (struct drive_extent){ NO_DRIVE, NO_EXTENT };
	}
}

void extent_copy_want(const struct extent_copy *copy, struct row *row)
{
	row->spare = copy->spare;
	for (size_t i = 0; i < copy->count; i++) {
		const bool is_new = copy->moves[i].from.drive == NO_DRIVE;

		row->leaving |= is_new ? 0 : BIT(copy->moves[i].member);
		row->want |= BIT(is_new ? 0 : copy->moves[i].member);
	}
}

void extent_copy_aim(const struct extent_copy *copy, const struct row *from, struct row *to)
{
	to->index = from->index;
	for (size_t i = 0; i < copy->count && !row_is_lost(from) && !(from->want & ~from->good);
	     i++) {
		const struct move *move = &copy->moves[i];

		to->chunks[move->member] =
			(struct chunk){ .drive = move->to.drive, .extent = move->to.extent };
		to->write |= BIT(move->member);
	}
}

void extent_copy_check(struct mover *mover, struct extent_copy *copy, const struct row *from,
		       const struct row *to)
{
	mover->report->written_bytes += (uint64_t)count_bits(to->sound) * from->shape.chunk_bytes;
	mover->report->findings.repaired_chunks += count_bits(from->repaired);
	if (from->want & ~from->good)
		copy->outcome = MOVE_DATA_LOST;
	else if ((to->write & ~to->sound) && copy->outcome == MOVE_PLANNED)
		copy->outcome = MOVE_TARGET_FAILED;
}

/* What was known to be wrong in the old member is right in the new. */
static int clear_damage(struct store *store, const struct raid_extent *extent, unsigned member)
{
	struct row row = { .raid_extent = extent->id };
	int err = 0;

	for (; !err && extent->kind == EXTENT_DATA && extent->damaged > 0; row.index++) {
		struct row_entry entry;

		err = row_next(store->tables, extent, 0, &row.index, &entry);
		if (err || row.index == extent->rows)
			break;
		if (entry.damage & BIT(member))
			err = row_set_damage(store->tables, &row, 0, BIT(member));
	}
	return err;
}

static bool targets_are_sound(const struct mover *mover, const struct extent_copy *copy)
{
	for (size_t i = 0; i < copy->count; i++) {
		const uint16_t drive = copy->moves[i].to.drive;

		if (mover->store->array->drives[drive].misses != copy->misses[i] ||
		    array_write_level(mover->store->array, drive) != LEVEL_NORMAL ||
		    mover->store->mapping->drives[drive].marks[copy->moves[i].to.extent] !=
			    MARK_NONE)
			return false;
	}
	return true;
}

static bool is_copied(const struct extent_copy *copy)
{
	return copy->holding && copy->outcome == MOVE_PLANNED &&
	       copy->next_row == copy->extent->rows;
}

static int remap(struct mover *mover, struct extent_copy *copy)
{
	int err = 0;

	copy->outcome = targets_are_sound(mover, copy) ? MOVE_DONE : MOVE_TARGET_FAILED;
	for (size_t i = 0; !err && copy->outcome == MOVE_DONE && i < copy->count; i++)
		err = mapping_move_member(mover->store->mapping, copy->extent,
					  copy->moves[i].member, copy->moves[i].to);
	return err;
}

static int close_copy(struct mover *mover, struct extent_copy *copy)
{
	struct store *store = mover->store;
	int err = 0;

	if (copy->outcome != MOVE_DONE) {
		extent_copy_release(mover, copy, copy->count);
		return 0;
	}
	copy->holding = false;
	for (size_t i = 0; !err && i < copy->count; i++) {
		const uint16_t drive = copy->moves[i].to.drive;

		store->array->drives[drive].recovered |=
			array_trigger(store->array, drive, ON_RECOVER, "it took a whole extent");
		err = clear_damage(store, copy->extent, copy->moves[i].member);
	}
	return err;
}

int mover_checkpoint(struct mover *mover)
{
	int err = store_flush(mover->store);

	/* All before anything that may write a page, which a copy of metadata would then lack. */
	for (size_t i = 0; !err && i < mover->copy_count; i++)
		if (is_copied(&mover->copies[i]))
			err = remap(mover, &mover->copies[i]);
	for (size_t i = 0; !err && i < mover->copy_count; i++)
		if (mover->copies[i].holding && mover->copies[i].outcome != MOVE_PLANNED)
			err = close_copy(mover, &mover->copies[i]);
	if (!err)
		err = store_commit_essential(mover->store);
	for (size_t i = 0; !err && i < mover->copy_count; i++)
		for (size_t j = 0; j < mover->copies[i].count; j++)
			mover->copies[i].moves[j].outcome = mover->copies[i].outcome;
	return err;
}
