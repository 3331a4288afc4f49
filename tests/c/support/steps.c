#include "support/steps.h"

#include <stdlib.h>

#include "host/import.h"
#include "paged/cache.h"
#include "repair/compact.h"
#include "repair/drive_states.h"
#include "repair/evaluate.h"
#include "repair/membership.h"
#include "repair/rebalance.h"
#include "repair/rebuild.h"
#include "repair/reshape.h"
#include "repair/scrub.h"
#include "repair/worn.h"
#include "volume/read.h"

#define PIECE_BYTES (16 * KIB)
#define SLOW_READ_US US_PER_S
#define SLOW_RATE_BYTES (16 * KIB)
#define SPILLING_ITEMS 6U

struct short_text step_volume_name(unsigned volume)
{
	struct short_text name;

	format_text(name.text, sizeof(name.text), "v%u", volume);
	return name;
}

uint8_t *step_bytes(const struct step *step)
{
	uint8_t *data = lab_bytes(step->seed, step->length);
	struct random choices;

	random_seed(&choices, ~step->seed);
	for (uint64_t at = 0; at < step->length; at += PIECE_BYTES) {
		const size_t length = MIN(PIECE_BYTES, step->length - at);
		const uint64_t choice = random_below(&choices, 6);
		struct random usual;

		random_seed(&usual, at);
		if (choice == 0)
			memset(data + at, 0, length);
		else if (choice <= 2)
			random_fill(&usual, data + at, length);
	}
	for (size_t i = 0; step->is_text && i < step->length; i++)
		data[i] &= 7;
	return data;
}

struct step_source {
	struct source source;
	struct supply supply;
	struct lab *lab;
	const struct step *step;
	const uint8_t *data;
	size_t at;
};

static int read_source(struct source *source, void *data, size_t length, size_t *got)
{
	struct step_source *self = CONTAINER_OF(source, struct step_source, source);

	*got = MIN(length, self->step->length - self->at);
	memcpy(data, self->data + self->at, *got);
	self->at += *got;
	self->lab->clock.now_us += self->step->slow ? SLOW_READ_US : 0;
	return 0;
}

static int read_supply(const struct supply *supply, uint64_t offset, struct iovec *pieces,
		       unsigned count)
{
	const struct step_source *self = CONTAINER_OF(supply, const struct step_source, supply);

	for (unsigned i = 0; i < count; offset += pieces[i++].iov_len)
		memcpy(pieces[i].iov_base, self->data + offset, pieces[i].iov_len);
	return 0;
}

static void pass_to(struct source *source, uint64_t offset)
{
	CONTAINER_OF(source, struct step_source, source)->at = offset;
}

/* Into `volume`, or if that is NULL, as a whole volume. */
static int store_bytes(struct lab *lab, struct host *host, struct volume *volume,
		       const struct step *step)
{
	SCOPED_FREE uint8_t *data = step_bytes(step);
	struct step_source from = { .source = { .read = read_source,
						.size_bytes = step->length,
						.supply = step->slow ? NULL : &from.supply,
						.pass_to = pass_to },
				    .supply = { .read = read_supply, .end_bytes = step->length },
				    .lab = lab,
				    .step = step,
				    .data = data };
	struct import_report report;

	if (volume)
		return import_at(host, volume, step->offset, &from.source, &report);
	return import_volume(host,
			     &(struct import_plan){ .name = step_volume_name(step->volume).text,
						    .replaces = true,
						    .lss = LSS_ANY },
			     &from.source, &report);
}

static int read_all(struct host *host, const struct volume *volume)
{
	SCOPED_FREE uint8_t *data = memory_allocate(volume->size_bytes, 1);

	return volume_read(host->pool, volume, 0, volume->size_bytes, data);
}

static int act_on_volume(struct lab *lab, struct host *host, const struct step *step)
{
	struct volume *volume = NULL;
	const int err = volume_find(host->pool, step_volume_name(step->volume).text, &volume);

	if (err)
		return err;
	switch (step->kind) {
	case STEP_WRITE:
		return store_bytes(lab, host, volume, step);
	case STEP_RESIZE:
		return host_resize(host, volume, step->length);
	case STEP_DELETE:
		return host_delete(host, volume, false);
	case STEP_COMPRESS:
		return host_set_compression(host, volume, (uint8_t)step->length);
	case STEP_RENAME:
		return host_rename(host, volume, step_volume_name((unsigned)step->offset).text);
	default:
		return read_all(host, volume);
	}
}

static int set_probes(struct pool *pool, uint64_t probes)
{
	char value[24];

	format_text(value, sizeof(value), "%u", (unsigned)probes);
	const int err = store_set(pool->store, "stall.probes", value);

	return err ? err : pool_commit(pool);
}

static int scrub(struct pool *pool, const struct move_options *options)
{
	const struct scrub_plan plan = { .drive = NO_DRIVE, .rate_bytes = options->rate_bytes };
	struct scrub_report report;
	const int err = scrub_run(pool, &plan, &report);

	losses_free(&report.findings.losses);
	return err;
}

static int copy_first(struct pool *pool, const struct step *step,
		      const struct move_options *options, struct move_report *report)
{
	const enum extent_kind kind = step->kind == STEP_COPY_DATA ? EXTENT_DATA : EXTENT_METADATA;

	for_each_raid_extent(extent, pool->store->mapping) {
		const struct member *member = &extent->members[step->drive % extent_width(extent)];

		if (extent->kind == kind && extent->live > 0)
			return copy_extent(pool,
					   (struct drive_extent){ member->drive, member->extent },
					   NO_DRIVE, false, options, report);
	}
	return 0;
}

static int add_drive(struct lab *lab, struct pool *pool, unsigned index)
{
	char *location = lab_drive(lab, STEP_POOL, index)->location;
	const struct locations one = { .items = &location, .count = 1 };
	uint16_t first;

	pool->env->waived_guards = BIT(GUARD_ERASE);
	const int err = drives_add(pool, &one, false, &first);

	pool->env->waived_guards = 0;
	return err;
}

static int give_order(struct pool *pool, const struct step *step, enum state_change order)
{
	bool drives[DRIVE_NAMES_MAX] = { 0 };

	for_each_drive(index, pool->store->array)
		drives[index] = order == CHANGE_UNFAIL
					? array_state(pool->store->array, index) == DRIVE_SOFTFAILED
					: index == step->drive;
	const int err = drives_change_state(pool, drives, order, false);

	return err ? err : store_commit_essential(pool->store);
}

static int evaluate(struct pool *pool, uint16_t drive)
{
	struct evaluation result;
	const int err = drive_evaluate(pool, drive, &result);

	return err ? err : store_commit_essential(pool->store);
}

static int compact(struct pool *pool, const struct move_options *options)
{
	struct compaction compaction = { .recompresses = true };
	const int err = compact_run(pool, options, &compaction);

	losses_free(&compaction.losses);
	return err;
}

static int reshape(struct pool *pool, const struct step *step, const struct move_options *options)
{
	struct reshape_plan plan = { .layout = { (uint8_t)step->offset, (uint8_t)step->length },
				     .spares = SPARES_AS_POSSIBLE };
	struct reshape_report report = { 0 };
	int err = reshape_plan(pool, &plan);

	if (!err)
		err = reshape_run(pool, &plan, options, &report);
	losses_free(&report.losses);
	return err;
}

static int act_on_drives(struct lab *lab, struct pool *pool, const struct step *step,
			 struct move_report *report)
{
	const struct move_options options = { .rate_bytes = step->slow ? SLOW_RATE_BYTES : 0 };
	const uint16_t drive = (uint16_t)step->drive;
	uint16_t successor;

	switch (step->kind) {
	case STEP_SCRUB:
		return scrub(pool, &options);
	case STEP_REBUILD:
		return rebuild_run(pool, &options, report);
	case STEP_REBALANCE:
		return rebalance_run(pool, &options, report);
	case STEP_COMPACT:
		return compact(pool, &options);
	case STEP_RESHAPE:
		return reshape(pool, step, &options);
	case STEP_COPY_DATA:
	case STEP_COPY_METADATA:
		return copy_first(pool, step, &options, report);
	case STEP_ADD:
		return add_drive(lab, pool, drive);
	case STEP_REMOVE:
		return drive_remove(pool, drive, &options, report);
	case STEP_REPLACE:
		return drive_replace(pool, drive,
				     lab_drive(lab, STEP_POOL, (unsigned)step->offset)->location,
				     &options, report, &successor);
	case STEP_KILL:
		return give_order(pool, step, CHANGE_KILL);
	case STEP_STALL:
		return give_order(pool, step, CHANGE_STALL);
	case STEP_FORGIVE:
		return give_order(pool, step, CHANGE_UNFAIL);
	case STEP_EVALUATE:
		return evaluate(pool, drive);
	default:
		fail_msg("step %d is no command", step->kind);
	}
}

int step_open(struct lab *lab, struct host *host)
{
	const struct open_options options = lab_options(lab, OPEN_WRITE);

	return host_open(lab->env, sandbox_path(lab->box, STEP_POOL).text, &options, "tester",
			 host);
}

int step_perform(struct lab *lab, struct host *host, const struct step *step)
{
	struct move_report report = { 0 };

	if (step->spills)
		host->pool->store->objects->items_max = SPILLING_ITEMS;
	if (step->kind == STEP_IMPORT)
		return store_bytes(lab, host, NULL, step);
	if (step->kind <= STEP_EXPORT)
		return act_on_volume(lab, host, step);
	if (step->kind == STEP_SET)
		return set_probes(host->pool, step->length);
	const int err = act_on_drives(lab, host->pool, step, &report);

	move_report_free(&report);
	return err;
}

static void corrupt(struct lab *lab, const struct step *step)
{
	struct pool *pool = lab_open(lab, STEP_POOL, OPEN_READ);
	const struct volume *volume = lab_volume(lab, pool, step_volume_name(step->volume).text);
	uint64_t stripe = step->offset / volume->stripe_bytes;
	struct map_entry entry = { 0 };

	assert_ok(lab, map_next(pool->store, volume->map, 0, &stripe, UINT32_MAX, &entry));
	while (stripe < UINT32_MAX && entry.tag != STRIPE_ROW) {
		stripe++;
		assert_ok(lab, map_next(pool->store, volume->map, 0, &stripe, UINT32_MAX, &entry));
	}
	if (entry.tag == STRIPE_ROW)
		lab_corrupt_chunk(lab, pool, entry.row, step->drive);
	pool_close(pool);
}

void step_run(struct lab *lab, const struct step *step)
{
	struct host host;

	if (step->kind == STEP_LOSE || step->kind == STEP_RETURN) {
		lab_drive(lab, STEP_POOL, step->drive)->absent = step->kind == STEP_LOSE;
	} else if (step->kind == STEP_CORRUPT) {
		corrupt(lab, step);
	} else {
		assert_ok(lab, step_open(lab, &host));
		assert_ok(lab, step_perform(lab, &host, step));
		host_close(&host, 0);
	}
}
