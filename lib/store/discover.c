#include "store/discover.h"

#include <stdlib.h>

#include "base/checksum.h"
#include "raid/watch.h"

#define POLL_US (5 * US_PER_MS)
/* What a drive gets that nothing should wait for, so that one which is well again is seen. */
#define GRACE_US (25 * US_PER_MS)

uint64_t location_hash(const char *directory, const char *location)
{
	const char *within = location_within(directory, location);

	return checksum(within, strlen(within));
}

bool sighting_is_of(const struct sighting *sighting, const struct uuid *pool)
{
	return sighting->survey.outcome == SURVEY_LABELLED &&
	       uuid_equal(&sighting->survey.identity.pool, pool);
}

bool sighting_has_record(const struct sighting *sighting, const struct drive_record *record)
{
	return sighting->survey.outcome == SURVEY_LABELLED &&
	       uuid_equal(&sighting->survey.identity.drive, &record->uuid);
}

bool sighting_is_drive(const struct sighting *sighting, const struct superblock *superblock)
{
	const uint16_t index = sighting->survey.identity.index;

	return index < superblock->drive_count &&
	       sighting_has_record(sighting, &superblock->drives[index]);
}

static size_t count_sightings(const struct discovery *discovery, const struct uuid *pool)
{
	size_t count = 0;

	for (size_t i = 0; i < discovery->count; i++)
		count += sighting_is_of(&discovery->sightings[i], pool);
	return count;
}

const struct uuid *discovery_pool(const struct discovery *discovery)
{
	const struct uuid *best = NULL;
	size_t most = 0;
	bool tie = false;

	if (discovery->preferred && count_sightings(discovery, discovery->preferred) > 0)
		return discovery->preferred;
	for (size_t i = 0; i < discovery->count; i++) {
		const struct survey *survey = &discovery->sightings[i].survey;

		if (survey->outcome != SURVEY_LABELLED ||
		    (best && uuid_equal(best, &survey->identity.pool)))
			continue;
		const size_t count = count_sightings(discovery, &survey->identity.pool);
		tie = count == most || (tie && count < most);
		if (count > most) {
			most = count;
			best = &survey->identity.pool;
		}
	}
	return tie ? NULL : best;
}

const struct sighting *discovery_newest(const struct discovery *discovery, const struct uuid *pool)
{
	const struct sighting *best = NULL;

	for (size_t i = 0; i < discovery->count; i++) {
		const struct sighting *sighting = &discovery->sightings[i];

		if (sighting_is_of(sighting, pool) && sighting->survey.newest.payload &&
		    (!best ||
		     rank_compare(sighting->survey.newest.rank, best->survey.newest.rank) > 0))
			best = sighting;
	}
	return best;
}

static bool is_sighted(const struct discovery *discovery, const struct superblock *superblock,
		       unsigned index)
{
	for (size_t i = 0; i < discovery->count; i++)
		if (discovery->sightings[i].survey.identity.index == index &&
		    sighting_is_drive(&discovery->sightings[i], superblock))
			return true;
	return false;
}

/* A majority has answered, so the newest commit has been seen, and there are drives to write to. */
static bool has_enough(const struct discovery *discovery, const struct superblock *superblock,
		       unsigned k)
{
	unsigned voters = 0;
	unsigned answered = 0;
	unsigned writable = 0;

	for (unsigned i = 0; i < superblock->drive_count; i++) {
		const struct drive_record *record = &superblock->drives[i];

		if (!drive_state_votes(record->state))
			continue;
		const bool answers = is_sighted(discovery, superblock, i) &&
				     !(record->flags & (DRIVE_SUSPENDED | DRIVE_DOMAIN_SUSPENDED));

		voters++;
		answered += answers;
		writable += answers && !drive_state_is_condemned(record->state);
	}
	return 2 * answered > voters && writable >= k;
}

static bool is_worth_waiting_for(const struct discovery *discovery, const struct sighting *sighting,
				 const struct superblock *superblock)
{
	const uint64_t hash = location_hash(discovery->directory, sighting->location);

	/* Backwards, since a later drive may have taken an earlier one's place. */
	for (unsigned i = superblock->drive_count; i-- > 0;) {
		const struct drive_record *record = &superblock->drives[i];

		if (record->location_hash == hash)
			return (record->state == DRIVE_UP || record->state == DRIVE_DOWN) &&
			       !(record->flags & (DRIVE_SUSPENDED | DRIVE_DOMAIN_SUSPENDED));
	}
	return true;
}

/* Returns the sighting that has it, or NULL. Free the superblock either way. */
static const struct sighting *decode_newest(const struct discovery *discovery,
					    struct superblock *superblock)
{
	const struct uuid *pool = discovery->for_pool ? discovery_pool(discovery) : NULL;
	const struct sighting *newest = pool ? discovery_newest(discovery, pool) : NULL;

	return newest && !superblock_decode(&newest->survey.newest,
					    &newest->survey.identity.geometry, superblock)
		       ? newest
		       : NULL;
}

/* How long after the start to wait in all, given what is known after `elapsed_us`. */
static uint64_t patience_us(const struct discovery *discovery, uint64_t elapsed_us)
{
	uint64_t limit_us = default_stall_rules.flush_ms * US_PER_MS;
	struct superblock superblock = { 0 };
	const struct sighting *newest = decode_newest(discovery, &superblock);

	if (newest &&
	    has_enough(discovery, &superblock,
		       MAX(newest->survey.identity.geometry.k, superblock.head.layout.k))) {
		const struct drive_rules rules = drive_rules_at(&superblock.head.settings.stall,
								env_wall_ms(discovery->env));
		const struct stall_rules *tests = &rules.tests;
		bool worth_waiting = false;

		for (size_t i = 0; i < discovery->count; i++)
			worth_waiting |= discovery->sightings[i].survey.outcome == SURVEY_RUNNING &&
					 is_worth_waiting_for(discovery, &discovery->sightings[i],
							      &superblock);
		/* When all are slow together, the last may be twice as slow as most. */
		if (!worth_waiting)
			limit_us = elapsed_us + GRACE_US;
		else if (tests->test_outstanding || tests->test_deadline)
			limit_us = MAX(tests->request_ms * US_PER_MS, 2 * elapsed_us);
	}
	superblock_free(&superblock);
	return limit_us;
}

/* Returns how many surveys are still running. */
static size_t advance(struct batch *batch, const struct sighting *sightings, size_t count)
{
	enum io_status status;
	size_t running = 0;
	struct io io;

	while (batch_take(batch, &io, &status))
		survey_advance(batch, &io, status);
	for (size_t i = 0; i < count; i++)
		running += sightings[i].survey.outcome == SURVEY_RUNNING;
	return running;
}

size_t discovery_advance(struct discovery *discovery, struct batch *batch)
{
	const size_t running = advance(batch, discovery->sightings, discovery->count);

	for (size_t i = 0; discovery->reclaims && i < discovery->count; i++)
		if (discovery->sightings[i].survey.outcome == SURVEY_FOREIGN)
			discovery->sightings[i].survey.outcome = SURVEY_LABELLED;
	return running;
}

static bool waits_for_a_lock(const struct discovery *discovery)
{
	for (size_t i = 0; i < discovery->count; i++)
		if (queue_waits_for_lock(discovery->sightings[i].survey.queue))
			return true;
	return false;
}

static int await_surveys(struct discovery *discovery, struct batch *batch)
{
	uint64_t start_us = env_now_us(discovery->env);
	uint64_t limit_us = UINT64_MAX;
	size_t judged = SIZE_MAX;

	for (size_t before = SIZE_MAX;; batch_wait(batch, POLL_US)) {
		/* That is no slowness of the drive's. */
		if (waits_for_a_lock(discovery))
			start_us = env_now_us(discovery->env);
		const size_t running = discovery_advance(discovery, batch);
		const uint64_t elapsed_us = env_now_us(discovery->env) - start_us;

		if (running == 0 || (running == judged && elapsed_us >= limit_us))
			return 0;
		/* Only once the answers have stopped coming in. */
		if (running == before && running != judged) {
			limit_us = patience_us(discovery, elapsed_us);
			judged = running;
		}
		before = running;
		if (*env_stop_flag(discovery->env) && elapsed_us > US_PER_S)
			return env_check_stop(discovery->env);
	}
}

/* Returns whether there is any drive to look at again. */
static bool resurvey_larger_blanks(struct discovery *discovery, struct batch *batch,
				   uint64_t size_bytes)
{
	bool any = false;

	for (size_t i = 0; i < discovery->count; i++) {
		struct survey *survey = &discovery->sightings[i].survey;

		if (survey->outcome == SURVEY_BLANK && survey->info.size_bytes > size_bytes) {
			survey_again(survey, batch, size_bytes);
			any = true;
		}
	}
	return any;
}

static bool has_blank(const struct discovery *discovery)
{
	for (size_t i = 0; i < discovery->count; i++)
		if (discovery->sightings[i].survey.outcome == SURVEY_BLANK)
			return true;
	return false;
}

/* A drive that was rescued onto a larger one may have only its second label, short of the end. */
static int seek_rescued(struct discovery *discovery, struct batch *batch)
{
	struct superblock superblock = { 0 };
	const bool known = has_blank(discovery) && decode_newest(discovery, &superblock);
	int err = 0;

	for (unsigned i = 0; known && !err && i < superblock.drive_count; i++)
		if (superblock.drives[i].state != DRIVE_GONE &&
		    !is_sighted(discovery, &superblock, i) &&
		    resurvey_larger_blanks(discovery, batch, superblock.drives[i].size_bytes))
			err = await_surveys(discovery, batch);
	superblock_free(&superblock);
	return err;
}

static struct backend *backend_for(const char *directory, dev_t tmpfs, const char *location,
				   const struct store_hooks *hooks)
{
	if (hooks->backend)
		return hooks->backend(hooks->context, location);
	if (location_is_nbd(location))
		return nbd_backend(location);
	/* Only a file in the directory itself is looked at here, as the way to another might hang.
	 */
	return file_backend(location,
			    strchr(location_within(directory, location), '/') ? 0 : tmpfs);
}

int discovery_start(struct discovery *discovery, const struct locations *locations,
		    enum drive_access access, const struct store_hooks *hooks, struct batch *batch)
{
	const dev_t tmpfs = tmpfs_device_of(discovery->directory);
	int err = 0;

	discovery->count = 0;
	discovery->sightings = calloc(locations->count + 1, sizeof(struct sighting));
	if (!discovery->sightings)
		return fail_memory(discovery->env);
	batch->eager = true;
	for (size_t i = 0; !err && i < locations->count; i++) {
		struct sighting *sighting = &discovery->sightings[i];
		struct queue *queue = queue_create(
			backend_for(discovery->directory, tmpfs, locations->items[i], hooks),
			access, discovery->env->clock);

		if (!queue) {
			err = fail_memory(discovery->env);
			break;
		}
		sighting->location = locations->items[i];
		survey_start(&sighting->survey, queue, batch, 0);
		sighting->survey.describes_blank = discovery->for_pool;
		discovery->count++;
	}
	return err;
}

int discover(struct discovery *discovery, const struct locations *locations,
	     enum drive_access access, const struct store_hooks *hooks)
{
	struct batch batch;

	batch_init(&batch);
	int err = discovery_start(discovery, locations, access, hooks, &batch);

	if (!err)
		err = await_surveys(discovery, &batch);
	if (!err)
		err = seek_rescued(discovery, &batch);
	batch_destroy(&batch);
	for (size_t i = 0; !err && i < discovery->count; i++)
		if (discovery->sightings[i].survey.outcome == SURVEY_NO_MEMORY)
			err = fail_memory(discovery->env);
	return err;
}

void discovery_free(struct discovery *discovery)
{
	for (size_t i = 0; i < discovery->count; i++) {
		survey_free(&discovery->sightings[i].survey);
		queue_close(discovery->sightings[i].survey.queue);
	}
	free(discovery->sightings);
	discovery->sightings = NULL;
	discovery->count = 0;
}

static bool awaits_drive_that_is_up(const struct array *array, const struct batch *batch)
{
	for (const struct request *request = batch->requests; request; request = request->next)
		if (array_read_level(array, (uint16_t)request->io.drive) == LEVEL_NORMAL)
			return true;
	return false;
}

int discover_newest_rank(struct array *array, struct rank *rank)
{
	SCOPED_FREE struct sighting *sightings = calloc(array->count, sizeof(*sightings));
	struct batch batch;
	int err = 0;

	if (!sightings)
		return fail_memory(array->env);
	batch_init(&batch);
	batch.eager = true;
	for_each_drive(index, array)
		if (array_read_level(array, index) == LEVEL_NORMAL)
			survey_start(&sightings[index].survey, array->drives[index].queue, &batch,
				     index);
	for (; !err && awaits_drive_that_is_up(array, &batch); advance(&batch, sightings, 0))
		err = array_wait(array, &batch);
	batch_destroy(&batch);

	*rank = (struct rank){ 0 };
	for_each_drive(index, array) {
		struct survey *survey = &sightings[index].survey;

		if (sighting_is_of(&sightings[index], &array->pool) &&
		    rank_compare(survey->newest.rank, *rank) > 0)
			*rank = survey->newest.rank;
		survey_free(survey);
	}
	return err;
}
