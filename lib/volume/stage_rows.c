#include "volume/stage_rows.h"

#include "base/checksum.h"
#include "table/counters.h"
#include "table/rows.h"
#include "volume/tree.h"
#include "volume/undo.h"

/* How many other extents a row is offered when a member will not take it. */
#define REWRITES_MAX 8U

static struct stage *stage_of(struct conveyor *conveyor)
{
	return CONTAINER_OF(conveyor, struct stage, conveyor);
}

int stage_get_stripe(struct stage *stage, uint64_t stripe, struct map_entry *entry)
{
	int err = map_get(stage->pool->store, stage->record.map, stripe, entry);

	if (err || entry->birth != 0 || !stage->volume || stripe >= stage->record.fewest_stripes)
		return err;
	return volume_get_stripe(stage->pool, stage->volume, stripe, entry);
}

int stage_put_stripe(struct stage *stage, uint64_t stripe, enum stripe_tag tag, uint64_t row)
{
	struct store *store = stage->pool->store;
	struct map_entry before;
	int err = map_get(store, stage->record.map, stripe, &before);

	if (!err && before.tag == STRIPE_ROW) {
		err = row_free(store->tables, before.row, stage->record.family, stripe);
		stage->record.rows--;
	}
	stage->record.rows += tag == STRIPE_ROW;
	return err ? err
		   : map_put(store, stage->record.map, stripe,
			     (struct map_entry){
				     .tag = tag, .row = row, .birth = store_next_commit(store) });
}

static bool has_same_sums(const struct run *run, unsigned index, const struct row *old)
{
	for (unsigned member = 0; member < run->k; member++)
		if (checksum(run_chunk(run, index, member), run->chunk_bytes) !=
		    old->chunks[member].sum)
			return false;
	return true;
}

static int allocate(struct stage *stage, struct row *row, enum row_need need)
{
	const int err =
		row_allocate(stage->pool->store->tables,
			     stage->relocates && !stage->may_degrade ? ROW_RELOCATES : need, row);

	stage->reserved += !err;
	return err;
}

/* A stripe whose checksums match the old one's is only compared. */
static int plan_row(struct stage *stage, struct job *job, unsigned index)
{
	struct row *row = &job->run->rows[index];
	struct map_entry entry;
	struct row *old;
	int err = stage_get_stripe(stage, row->stripe, &entry);

	if (!err && entry.tag == STRIPE_ROW && !stage->relocates) {
		err = row_describe(stage->pool->store->tables, entry.row, stage->record.family,
				   row->stripe, job->other, &old);
		if (!err && has_same_sums(job->run, index, old)) {
			old->want = LOW_BITS(job->run->k);
			return 0;
		}
		job->other->count -= !err;
	}
	bool replaces = entry.tag == STRIPE_ROW;

	if (!err && replaces && stage->volume && !stage->relocates)
		err = tree_put_frees(stage->pool, stage->volume, row->stripe, &replaces);
	return err ? err : allocate(stage, row, replaces ? ROW_REPLACES : ROW_ADDS);
}

/* Invariant 5: equal checksums are not equal bytes. */
static bool has_same_bytes(const struct job *job, unsigned index, unsigned old_index)
{
	const struct row *old = &job->other->rows[old_index];

	for_each_bit(member, old->want)
		if (!(old->good & BIT(member)) ||
		    memcmp(run_chunk(job->run, index, member),
			   run_chunk(job->other, old_index, member), job->run->chunk_bytes) != 0)
			return false;
	return true;
}

static int write_rows(struct run *run)
{
	const int err = run_encode(run);

	return err ? err : run_write(run, run->k);
}

/* Leaves in the job's mask the rows that were compared and turned out to differ. */
static int compare(struct job *job)
{
	const int err = job->other->count ? run_read(job->other, RUN_HEDGE | RUN_REPAIR) : 0;

	for (unsigned i = 0, old = 0; !err && i < job->run->count; i++)
		if (!job->run->rows[i].write && !has_same_bytes(job, i, old++))
			job->mask |= BIT(i);
	return err;
}

/* A job that draws its stripes has the supply for its owner. */
static int work(struct conveyor *conveyor, struct job *job)
{
	const int err = job->owner ? draw_rows(job->owner, job->run, &job->mask) : compare(job);

	(void)conveyor;
	return err ? err : write_rows(job->run);
}

static int record(struct stage *stage, struct row *row)
{
	struct store *store = stage->pool->store;

	if (count_bits(row->sound) < store->geometry.k)
		return fail_hint(
			store->env, ERR_IO,
			"The volume is as it was. See `mraid status`, and repeat.",
			"more drives failed while writing than the parity can make up for");
	int err = row_record(store->tables, row, stage->record.family);
	stage->reserved--;
	stage->written_bytes += store_stripe_bytes(store);
	row->write = 0;
	return err ? err
		   : stage_put_stripe(stage, row->stripe, STRIPE_ROW,
				      row_address(store->tables, row->raid_extent, row->index));
}

/* A row that missed a member is written again where it can be whole, if there is such a place. */
static int place_again(struct stage *stage, struct row *row)
{
	struct store *store = stage->pool->store;
	struct raid_extent *extent = mapping_extent(store->mapping, row->raid_extent);
	const struct row first = { .raid_extent = row->raid_extent, .index = row->index };

	extent->shunned = true;
	const int err = row_allocate(store->tables, ROW_RELOCATES, row);
	if (err == ERR_POOL_FULL)
		return record(stage, row);
	return err ? err : row_abandon(store->tables, &first);
}

/* It missed a member that it was expected to reach, so another place may do better. */
static bool met_a_surprise(const struct stage *stage, const struct row *row)
{
	const struct raid_extent *extent =
		mapping_extent(stage->pool->store->mapping, row->raid_extent);

	return (row->write & ~row->sound & ~extent->missed) != 0;
}

static int finish(struct conveyor *conveyor, struct job *job)
{
	struct stage *stage = stage_of(conveyor);
	struct run *run = job->run;
	int err = rows_note_damage(conveyor->store->tables, job->other);

	if (job->owner)
		draw_finish_zeros(stage, job);
	for (unsigned attempt = 0; !err; attempt++) {
		bool again = false;

		for (unsigned i = 0; !err && i < run->count; i++) {
			struct row *row = &run->rows[i];

			if (attempt == 0 && (job->mask & BIT(i)))
				err = allocate(stage, row, ROW_REPLACES);
			else if (row->write && attempt < REWRITES_MAX && met_a_surprise(stage, row))
				err = place_again(stage, row);
			else if (row->write)
				err = record(stage, row);
			again |= row->write != 0;
		}
		if (err || !again)
			break;
		err = job->owner ? draw_rows(job->owner, run, NULL) : 0;
		if (!err)
			err = write_rows(run);
		tally_add_run(conveyor->store->tally, run);
	}
	return err;
}

void stage_rows_init(struct stage *stage)
{
	conveyor_init(&stage->conveyor, stage->pool->store, PACE_STREAM, work, finish);
}

static void drop_plan(struct stage *stage, struct job *job)
{
	for (unsigned i = 0; i < job->run->count; i++) {
		struct row *row = &job->run->rows[i];

		if (row->write) {
			row_release_unwritten(stage->pool->store->tables, row);
			stage->reserved--;
		}
		row->write = 0;
	}
	job->other->count = 0;
}

static bool may_make_room(const struct stage *stage)
{
	return !stage->no_checkpoints || stage->makes_room;
}

int stage_spare_the_host(struct stage *stage)
{
	return may_make_room(stage) ? undo_spare_the_host(stage->pool) : 0;
}

/* A stream cannot be read again, so undo points make way here, and not after a failure. */
static int plan_rows(struct stage *stage, struct job *job)
{
	for (int err = stage_spare_the_host(stage); true;) {
		rows_change_lane(stage->pool->store->tables);
		for (unsigned i = 0; !err && i < job->run->count; i++)
			err = plan_row(stage, job, i);
		if (err != ERR_POOL_FULL || !may_make_room(stage) ||
		    !undo_can_make_way(stage->pool))
			return err;
		drop_plan(stage, job);
		err = undo_make_way(stage->pool);
	}
}

int stage_rows_start(struct stage *stage, bool is_last)
{
	struct job *job = stage->job;
	int err = 0;

	stage->job = NULL;
	if (!job || job->run->count == 0)
		return is_last ? conveyor_drain(&stage->conveyor) : 0;
	err = store_confirm_claim(stage->pool->store);
	if (!err)
		err = plan_rows(stage, job);
	if (err || is_last)
		return err ? err : conveyor_finish_with(&stage->conveyor, job);
	conveyor_start(&stage->conveyor, job);
	return 0;
}
