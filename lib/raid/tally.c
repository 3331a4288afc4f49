#include "raid/tally.h"

#include <stdlib.h>

struct tally *tally_create(struct array *array, bool is_on)
{
	struct tally *tally = calloc(1, sizeof(*tally));

	if (tally) {
		tally->array = array;
		tally->is_on = is_on;
	}
	return tally;
}

void tally_destroy(struct tally *tally)
{
	if (!tally)
		return;
	for (unsigned i = 0; i < DRIVE_NAMES_MAX; i++)
		free(tally->index_of[i]);
	free(tally->extents);
	free(tally->incidents);
	free(tally);
}

static struct extent_tally *tally_find(const struct tally *tally, struct drive_extent place)
{
	const uint32_t *index = tally->index_of[place.drive];

	return index && index[place.extent] ? &tally->extents[index[place.extent] - 1] : NULL;
}

/* Returns NULL without memory: a count is then lost, which must not fail the I/O that it counts. */
static struct extent_tally *count_for(struct tally *tally, struct drive_extent place)
{
	uint32_t **index = &tally->index_of[place.drive];
	struct extent_tally *counts = tally_find(tally, place);

	if (counts)
		return counts;
	if (!*index)
		*index = calloc(tally->array->drives[place.drive].record.extent_count,
				sizeof(**index));
	if (!*index || !vector_make_room(&tally->extents, tally->extent_count, sizeof(*counts)))
		return NULL;
	counts = &tally->extents[tally->extent_count++];
	*counts = (struct extent_tally){ .place = place };
	(*index)[place.extent] = (uint32_t)tally->extent_count;
	return counts;
}

static void add(struct tally *tally, const struct chunk *chunk, struct wear wear)
{
	const struct drive_extent place = { chunk->drive, chunk->extent };
	/* The drive may have shrunk since a server's client read from it. */
	const bool exists = place.extent < tally->array->drives[place.drive].record.extent_count;
	struct extent_tally *counts = exists ? count_for(tally, place) : NULL;

	if (!counts)
		return;
	counts->unsaved = wear_sum(counts->unsaved, wear);
	array_add_wear(tally->array, chunk->drive, wear);
	if ((wear.soft_errors || wear.hard_errors) &&
	    vector_make_room(&tally->incidents, tally->incident_count, sizeof(struct incident)))
		tally->incidents[tally->incident_count++] =
			(struct incident){ .place = place, .unsaved = counts->unsaved };
}

void tally_add_run(struct tally *tally, struct run *run)
{
	if (!tally->is_on)
		return;
	for (unsigned i = 0; i < run->count; i++) {
		struct row *row = &run->rows[i];

		for (unsigned member = 0; !row->counted && member < shape_width(row->shape);
		     member++) {
			const bool at_fault = !tally->excused[row->chunks[member].drive];
			const struct wear wear = {
				.ios = tally->saving ? 0 : row->chunks[member].ios,
				.soft_errors = at_fault && (row->soft_errors & BIT(member)),
				.hard_errors = at_fault && (row->hard_errors & BIT(member)),
			};

			if (wear.ios || wear.soft_errors || wear.hard_errors)
				add(tally, &row->chunks[member], wear);
		}
		row->counted = true;
	}
}

bool tally_has_changes(const struct tally *tally)
{
	return tally->extent_count > 0 || tally->incident_count > 0;
}

static struct wear wear_less(struct wear a, struct wear b)
{
	return (struct wear){ .ios = a.ios - MIN(a.ios, b.ios),
			      .soft_errors = a.soft_errors - MIN(a.soft_errors, b.soft_errors),
			      .hard_errors = a.hard_errors - MIN(a.hard_errors, b.hard_errors) };
}

struct wear tally_unsaved(const struct tally *tally, struct drive_extent place)
{
	const struct extent_tally *counts = tally_find(tally, place);

	return counts ? counts->unsaved : (struct wear){ 0 };
}

void tally_replace(struct tally *tally, struct drive_extent place, struct wear before,
		   struct wear after)
{
	struct extent_tally *counts = tally_find(tally, place);
	struct revision *revision = &tally->revisions[place.drive];

	revision->removed =
		wear_sum(revision->removed, counts ? wear_less(before, counts->unsaved) : before);
	revision->added = wear_sum(revision->added, after);
	if (counts)
		counts->unsaved = (struct wear){ 0 };
	for (size_t i = 0; i < tally->incident_count; i++) {
		struct incident *incident = &tally->incidents[i];

		incident->is_void |= incident->place.drive == place.drive &&
				     incident->place.extent == place.extent;
	}

	struct drive_record *record = array_edit(tally->array, place.drive);
	record->wear = wear_sum(wear_less(record->wear, before), after);
	array_edit_done(tally->array, place.drive);
}

void tally_excuse(struct tally *tally, uint16_t drive)
{
	struct drive_record *record = array_edit(tally->array, drive);

	tally->excused[drive] = true;
	for (size_t i = 0; i < tally->extent_count; i++) {
		struct extent_tally *counts = &tally->extents[i];
		const struct wear errors = { .soft_errors = counts->unsaved.soft_errors,
					     .hard_errors = counts->unsaved.hard_errors };

		if (counts->place.drive == drive) {
			counts->unsaved = wear_less(counts->unsaved, errors);
			record->wear = wear_less(record->wear, errors);
		}
	}
	array_edit_done(tally->array, drive);
	for (size_t i = 0; i < tally->incident_count; i++)
		tally->incidents[i].is_void |= tally->incidents[i].place.drive == drive;
}

/* Errors that came too late for the commit stay, measured from what it saved. */
static void keep_unjudged(struct tally *tally)
{
	size_t kept = 0;

	for (size_t i = tally->incidents_judged; i < tally->incident_count; i++) {
		struct incident incident = tally->incidents[i];
		const struct extent_tally *counts = tally_find(tally, incident.place);

		incident.unsaved =
			wear_less(incident.unsaved, counts ? counts->saving : (struct wear){ 0 });
		tally->incidents[kept++] = incident;
	}
	tally->incident_count = kept;
}

static void settle_revisions(struct tally *tally, bool committed)
{
	for_each_drive(index, tally->array) {
		struct revision *revision = &tally->revisions[index];
		struct drive_record *record = array_edit(tally->array, index);

		if (!committed)
			record->wear = wear_less(wear_sum(record->wear, revision->removed),
						 revision->added);
		array_edit_done(tally->array, index);
		*revision = (struct revision){ 0 };
	}
}

void tally_settle(struct tally *tally, bool committed)
{
	size_t kept = 0;

	settle_revisions(tally, committed);
	if (committed)
		keep_unjudged(tally);
	for (size_t i = 0; i < tally->extent_count; i++) {
		struct extent_tally counts = tally->extents[i];
		uint32_t *index = &tally->index_of[counts.place.drive][counts.place.extent];

		if (committed)
			counts.unsaved = wear_less(counts.unsaved, counts.saving);
		counts.saving = (struct wear){ 0 };
		*index = 0;
		if (!is_all_zero(&counts.unsaved, sizeof(counts.unsaved))) {
			tally->extents[kept++] = counts;
			*index = (uint32_t)kept;
		}
	}
	tally->extent_count = kept;
	tally->incidents_judged = 0;
	tally->saving = false;
}
