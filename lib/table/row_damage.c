/* The record of chunks that are known to be wrong (invariant 11). */
#include "base/step.h"
#include "table/rows.h"

#define BAD_ROWS_MAX 4096U

int row_set_damage(struct tables *tables, const struct row *row, uint64_t wrong, uint64_t right)
{
	struct raid_extent *extent = mapping_extent(tables->mapping, row->raid_extent);
	struct row_entry entry;

	if (!extent || extent->kind != EXTENT_DATA || row->index >= extent->rows)
		return 0;
	const uint64_t address = row_address(extent, row->index);
	const int err = row_get(tables, address, &entry);

	/* It may have been freed since it was read, and another born in its place. */
	if (err || entry.birth == 0 || (row->birth != 0 && row->birth != entry.birth))
		return err;
	const bool was_refuted = entry.form.is_refuted;

	entry.form.is_refuted = row->proof == PROOF_NONE ? was_refuted : row->proof == PROOF_FAILED;
	const uint64_t damage = entry.form.is_refuted ? LOW_BITS(extent_width(extent))
						      : (entry.damage & ~right) | wrong;

	if (damage == entry.damage && was_refuted == entry.form.is_refuted && !row->forged)
		return 0;
	for_each_bit(member, row->forged)
		entry.sums[member] = row->chunks[member].sum;
	extent->damaged += damage != 0;
	extent->damaged -= entry.damage != 0 && extent->damaged > 0;
	mapping_touch(tables->mapping, extent);
	entry.damage = damage;
	return row_put(tables, address, &entry);
}

/* Past the limit, or without memory, the first few are enough to keep `status` true. */
static void remember(struct tables *tables, const struct row *row, bool is_recorded)
{
	struct bad_row bad = { .raid_extent = row->raid_extent,
			       .index = row->index,
			       .birth = row->birth,
			       .members = row->bad,
			       .sound = row->suspect & row->sound,
			       .proof = row->proof,
			       .forged = row->forged,
			       .is_recorded = is_recorded };
	unsigned count = 0;

	for_each_bit(member, row->forged)
		bad.true_sums[count++] = row->chunks[member].sum;
	if (tables->bad_row_count < BAD_ROWS_MAX &&
	    vector_make_room(&tables->bad_rows, tables->bad_row_count, sizeof(bad)))
		tables->bad_rows[tables->bad_row_count++] = bad;
}

int rows_note_damage(struct tables *tables, const struct run *run)
{
	const bool has_turn = turn_is_mine(tables->env);
	int err = 0;

	if (has_turn ? !tables->txn->writable : !tables->array->writable)
		return 0;
	for (unsigned i = 0; !err && i < run->count; i++) {
		const struct row *row = &run->rows[i];

		if (!row->bad && !(row->suspect & row->sound))
			continue;
		if (has_turn)
			err = row_set_damage(tables, row, row->bad, row->sound);
		if (row->bad || !has_turn)
			remember(tables, row, has_turn);
	}
	return err;
}

int rows_record_damage(struct tables *tables)
{
	int err = 0;

	for (size_t i = 0; !err && tables->txn->writable && i < tables->bad_row_count; i++) {
		struct bad_row *bad = &tables->bad_rows[i];
		struct row row = { .raid_extent = bad->raid_extent,
				   .index = bad->index,
				   .birth = bad->birth,
				   .proof = bad->proof,
				   .forged = bad->forged };
		unsigned count = 0;

		for_each_bit(member, row.forged)
			row.chunks[member].sum = bad->true_sums[count++];
		if (!bad->is_recorded)
			err = row_set_damage(tables, &row, bad->members, bad->sound);
		bad->is_recorded = true;
	}
	return err;
}

static void keep_only(struct tables *tables, bool unrecorded)
{
	size_t kept = 0;

	for (size_t i = 0; i < tables->bad_row_count; i++) {
		const struct bad_row bad = tables->bad_rows[i];

		if (bad.birth <= tables->txn->head.rank.commit &&
		    !(unrecorded && bad.is_recorded)) {
			tables->bad_rows[kept] = bad;
			tables->bad_rows[kept++].is_recorded = false;
		}
	}
	tables->bad_row_count = kept;
}

int rows_restore_damage(struct tables *tables)
{
	keep_only(tables, false);
	return rows_record_damage(tables);
}

void rows_settle_damage(struct tables *tables)
{
	keep_only(tables, true);
}

bool rows_have_unrecorded_damage(const struct tables *tables)
{
	for (size_t i = 0; i < tables->bad_row_count; i++)
		if (!tables->bad_rows[i].is_recorded)
			return true;
	return false;
}
