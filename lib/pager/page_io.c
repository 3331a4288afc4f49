/* Reading and writing pages: every copy is verified, and one that is wrong is repaired. */
#include <inttypes.h>

#include "base/checksum.h"
#include "pager/pager.h"

#define PAGES_WORTH_SHARING 8U

int page_describe(struct pager *pager, struct page_ref ref, struct run *run, struct row **row)
{
	struct raid_extent *extent;
	uint32_t index;
	const int err =
		mapping_locate(pager->mapping, EXTENT_METADATA, ref.address, &extent, &index);

	if (err)
		return err;
	*row = mapping_add_row(pager->mapping, extent, index, ref.birth, run);
	for (unsigned member = 0; member < extent_width(extent); member++)
		(*row)->chunks[member].sum = ref.sum;
	return 0;
}

void pages_note_damage(struct pager *pager, const struct run *run)
{
	for (const struct row *row = run->rows; row < run->rows + run->count; row++) {
		struct raid_extent *extent = mapping_extent(pager->mapping, row->raid_extent);

		/* A page that is only out of reach shows in the state of its drives. */
		if (row->bad && !row->good)
			extent->damaged = MAX(extent->damaged, 1U);
		else if (pager->txn->writable)
			extent->bad_members |= (uint8_t)(row->bad & ~row->suspect & ~row->leaving);
	}
}

bool pages_are_lost(const struct pager *pager)
{
	for (size_t i = 0; i < pager->mapping->metadata_count; i++)
		if (pager->mapping->metadata[i]->damaged > 0 &&
		    pager->mapping->metadata[i]->live > 0)
			return true;
	return false;
}

int pages_read(struct pager *pager, const struct page_ref *refs, unsigned count,
	       const uint8_t **pages)
{
	struct run *run = pager->reading;
	int err = txn_confirm_claim(pager->txn);

	if (err)
		return err;
	run_reset(run);
	for (unsigned i = 0; i < count; i++) {
		struct row *row;

		err = page_describe(pager, refs[i], run, &row);
		if (err)
			return err;
		/* The copies share the work, in stretches that can still be merged. */
		row->want = BIT(i * shape_width(row->shape) / MAX(count, PAGES_WORTH_SHARING));
	}
	err = run_read(run, RUN_HEDGE | (pager->txn->writable ? RUN_REPAIR : 0));
	tally_add_run(pager->tally, run);
	if (!err)
		pages_note_damage(pager, run);
	for (unsigned i = 0; i < count; i++)
		pages[i] = run->rows[i].good ? run_chunk(run, i, next_bit(run->rows[i].good, 0))
					     : NULL;
	return err;
}

static int fail_unreadable(struct pager *pager, struct page_ref ref, const struct row *row)
{
	char absent[COPIES_MAX * 8] = "";

	for (unsigned member = 0; member <= row->shape.m; member++) {
		const uint16_t drive = row->chunks[member].drive;
		const size_t length = strlen(absent);

		if (array_read_level(pager->array, drive) == LEVEL_NEVER)
			format_text(absent + length, sizeof(absent) - length, "%sd%u",
				    length ? ", " : "", drive);
	}
	const int err = fail_hint(
		pager->env, ERR_LOST,
		"Every copy is damaged. `mraid check --repair` saves all that it can.",
		"pool %s has no good copy of metadata page %" PRIu64 " (RAID extent %" PRIu32 ")",
		pager->txn->head.name, ref.address, row->raid_extent);
	if (absent[0])
		env_hint(pager->env,
			 "It is on drives that are missing. Bring back one of %s. If they are lost "
			 "for good, run `mraid check --repair`.",
			 absent);
	return err;
}

int page_read(struct pager *pager, struct page_ref ref, uint8_t *data)
{
	const uint8_t *page = NULL;
	const int err = pages_read(pager, &ref, 1, &page);

	if (err)
		return err;
	if (!page)
		return fail_unreadable(pager, ref, &pager->reading->rows[0]);
	memcpy(data, page, PAGE_BYTES);
	return 0;
}

int page_read_unlocked(struct pager *pager, struct page_ref ref, pthread_mutex_t *held,
		       uint8_t *data, bool *is_sound)
{
	struct run *run = run_create(pager->array, 1, PAGE_BYTES);
	struct row *row = NULL;
	int err = run ? page_describe(pager, ref, run, &row) : fail_memory(pager->env);

	if (!err) {
		const unsigned copy = (unsigned)(ref.sum % shape_width(row->shape));

		row->want = BIT(copy);
		pthread_mutex_unlock(held);
		err = run_read(run, RUN_HEDGE);
		pthread_mutex_lock(held);
		/* A commit may have reused the page meanwhile, so a mismatch is not wear. */
		*is_sound = !err && !row->bad && (row->good & BIT(copy));
		if (*is_sound) {
			tally_add_run(pager->tally, run);
			memcpy(data, run_chunk(run, 0, copy), PAGE_BYTES);
		}
	}
	run_destroy(run);
	return err;
}

int pages_drain(struct pager *pager)
{
	struct run *run = pager->writing;

	run->copies = run->is_vital = true;
	int err = txn_confirm_claim(pager->txn);
	if (!err && run->count > 0)
		err = txn_check_writable(pager->txn);
	if (!err && run->count > 0)
		err = run_write(run, 1);
	tally_add_run(pager->tally, run);
	for (unsigned i = 0; !err && i < run->count; i++) {
		const struct row *row = &run->rows[i];

		mapping_note_missed(pager->mapping,
				    mapping_extent(pager->mapping, row->raid_extent),
				    row->write & ~row->sound);
		if (!row->sound)
			err = fail_hint(pager->env, ERR_IO, "See `mraid status`.",
					"no drive of RAID extent %" PRIu32
					" would take its metadata",
					row->raid_extent);
	}
	run_reset(run);
	return err;
}

int page_write(struct pager *pager, uint64_t address, const uint8_t *data, struct page_ref *ref)
{
	struct run *run = pager->writing;
	struct row *row = NULL;
	int err = run->count == run->capacity ? pages_drain(pager) : 0;

	*ref = (struct page_ref){ .address = address,
				  .birth = txn_next_commit(pager->txn),
				  .sum = checksum(data, PAGE_BYTES) };
	if (err || (err = page_describe(pager, *ref, run, &row)))
		return err;
	err = run_provide(run, BIT(0));
	if (err) {
		run->count--;
		return err;
	}
	row->write = row_members(row);
	memcpy(run_chunk(run, run->count - 1, 0), data, PAGE_BYTES);
	return 0;
}
