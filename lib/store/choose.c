#include "store/choose.h"

#include <inttypes.h>

#include "base/guard.h"
#include "raid/majority.h"

static const char *place_of(const struct discovery *discovery)
{
	return discovery->directory ? discovery->directory : "the locations given";
}

static int fail_no_pool(const struct discovery *discovery)
{
	const struct sighting *absent = NULL;

	for (size_t i = 0; i < discovery->count; i++) {
		const enum survey_outcome outcome = discovery->sightings[i].survey.outcome;

		if (outcome == SURVEY_LABELLED)
			return fail_hint(discovery->env, ERR_REFUSED,
					 "Give the drives of one of them to `mraid assemble`.",
					 "%s holds as many drives of one pool as of another",
					 place_of(discovery));
		if (outcome != SURVEY_BLANK)
			absent = &discovery->sightings[i];
	}
	if (absent)
		return fail_hint(discovery->env, ERR_IO,
				 "Check that the drives are there, and may be read.",
				 "no drive of a pool can be read in %s: %s: %s",
				 place_of(discovery), absent->location,
				 absent->survey.info.detail[0] ? absent->survey.info.detail
							       : "it does not answer");
	return fail_hint(discovery->env, ERR_NOT_FOUND,
			 "`mraid create` makes a pool, and `mraid assemble` finds one again from "
			 "its drives.",
			 "no drive of a pool was found in %s", place_of(discovery));
}

static int check_format(const struct discovery *discovery, const struct uuid *pool)
{
	static const char hint[] = "Use a newer release of mraid.";

	for (size_t i = 0; i < discovery->count; i++) {
		const struct sighting *sighting = &discovery->sightings[i];
		const struct identity *identity = &sighting->survey.identity;

		if (!sighting_is_of(sighting, pool))
			continue;
		if (identity->version > FORMAT_VERSION)
			return fail_hint(discovery->env, ERR_TOO_NEW, hint,
					 "%s has disk format %" PRIu32
					 ", which is newer than this build's %u",
					 sighting->location, identity->version, FORMAT_VERSION);
		const uint64_t refusing = (identity->features.refusing |
					   superblock_features(&sighting->survey.newest).refusing) &
					  ~FEATURES_KNOWN;

		if (refusing)
			return fail_hint(discovery->env, ERR_TOO_NEW, hint,
					 "%s uses features (%#" PRIx64
					 ") that are newer than this build",
					 sighting->location, refusing);
	}
	return 0;
}

static bool has_superblock_of(const struct sighting *sighting, const struct uuid *pool)
{
	return sighting_is_of(sighting, pool) && sighting->survey.newest.payload;
}

static bool never_promised(const struct sighting *sighting, const struct head *head)
{
	const struct survey *survey = &sighting->survey;

	return MAX(survey->promise.epoch, survey->newest.rank.epoch) < head->rank.epoch &&
	       superblock_position(&survey->newest).branch == head->lineage.branch;
}

static bool is_majority(const struct superblock *superblock, const bool *drives)
{
	struct ballot ballot = { 0 };

	for (unsigned i = 0; i < superblock->drive_count; i++)
		ballot_cast(&ballot, &superblock->drives[i], drives[i]);
	return ballot_is_carried(ballot);
}

/*
 * Invariant 3: an epoch is promised on a majority before it is used. So if a majority has never
 * heard of it, the superblock is from a copy of the pool, however long ago that was made.
 */
static bool is_disowned(const struct discovery *discovery, const struct superblock *superblock)
{
	bool unaware[DRIVE_NAMES_MAX] = { 0 };
	bool aware[DRIVE_NAMES_MAX] = { 0 };

	for (size_t i = 0; i < discovery->count; i++) {
		const struct sighting *sighting = &discovery->sightings[i];

		if (sighting_is_drive(sighting, superblock) && sighting->survey.newest.payload)
			(never_promised(sighting, &superblock->head)
				 ? unaware
				 : aware)[sighting->survey.identity.index] = true;
	}
	for (unsigned i = 0; i < superblock->drive_count; i++)
		unaware[i] = unaware[i] && !aware[i];
	return is_majority(superblock, unaware);
}

static struct relation relation_of(const struct superblock *superblock,
				   const struct sighting *sighting)
{
	const uint16_t index = sighting->survey.identity.index;
	const bool is_member = sighting_is_drive(sighting, superblock) &&
			       superblock->drives[index].state != DRIVE_GONE;

	return superblock_relate(&superblock->head, is_member ? &superblock->drives[index] : NULL,
				 &sighting->survey.newest);
}

static bool is_backed_by_majority(const struct discovery *discovery,
				  const struct superblock *superblock)
{
	bool backs[DRIVE_NAMES_MAX] = { 0 };

	for (size_t i = 0; i < discovery->count; i++) {
		const struct sighting *sighting = &discovery->sightings[i];

		if (sighting_is_drive(sighting, superblock) &&
		    !relation_of(superblock, sighting).is_presumed)
			backs[sighting->survey.identity.index] = true;
	}
	return is_majority(superblock, backs);
}

/* Only a majority may take a drive that cannot be placed for an old copy. */
static struct relation relate(const struct discovery *discovery,
			      const struct superblock *superblock, const struct sighting *other)
{
	struct relation relation = relation_of(superblock, other);

	if ((never_promised(other, &superblock->head) && is_disowned(discovery, superblock)) ||
	    (relation.is_presumed && !is_backed_by_majority(discovery, superblock)))
		relation.kinship = KIN_RIVAL;
	return relation;
}

static int decode(const struct discovery *discovery, const struct sighting *sighting,
		  struct superblock *superblock)
{
	superblock_free(superblock);
	const enum err err = superblock_decode(&sighting->survey.newest,
					       &sighting->survey.identity.geometry, superblock);

	if (err == ERR_NO_MEMORY)
		return fail_memory(discovery->env);
	if (err)
		return fail_hint(discovery->env, ERR_CORRUPT, "Move that drive away, and repeat.",
				 "the superblock on %s holds impossible values",
				 sighting->location);
	return 0;
}

static bool is_named(const struct sighting *sighting, const char *name)
{
	char own[16];
	struct uuid uuid;

	format_text(own, sizeof(own), "d%u", sighting->survey.identity.index);
	return strcmp(own, name) == 0 || locations_are_same(sighting->location, name) ||
	       (uuid_parse(name, &uuid) && uuid_equal(&uuid, &sighting->survey.identity.drive));
}

/* The newest superblock that descends from the one on the drive to keep. */
static int choose_kept(const struct discovery *discovery, const struct uuid *pool, const char *keep,
		       const struct sighting **chosen, struct superblock *superblock)
{
	const struct sighting *kept = NULL;

	for (size_t i = 0; i < discovery->count; i++)
		if (has_superblock_of(&discovery->sightings[i], pool) &&
		    is_named(&discovery->sightings[i], keep))
			kept = &discovery->sightings[i];
	if (!kept)
		return fail_hint(discovery->env, ERR_NOT_FOUND, "Name one of the drives given.",
				 "there is no drive '%s' to keep", keep);
	*chosen = kept;
	for (size_t i = 0; i < discovery->count; i++) {
		const struct sighting *other = &discovery->sightings[i];

		if (!has_superblock_of(other, pool) ||
		    rank_compare(other->survey.newest.rank, (*chosen)->survey.newest.rank) <= 0)
			continue;
		const int err = decode(discovery, other, superblock);
		if (err)
			return err;
		if (is_sure_ancestor(relate(discovery, superblock, kept)))
			*chosen = other;
	}
	return decode(discovery, *chosen, superblock);
}

/* What is given up does not come back. */
static int check_worth_keeping(const struct discovery *discovery, const struct sighting *chosen,
			       const struct superblock *superblock)
{
	const struct identity *identity = &chosen->survey.identity;
	unsigned kept = 0;
	unsigned given_up = 0;

	for (size_t i = 0; i < discovery->count; i++) {
		const struct sighting *sighting = &discovery->sightings[i];

		if (!has_superblock_of(sighting, &identity->pool))
			continue;
		const bool agrees = is_sure_ancestor(relate(discovery, superblock, sighting));

		kept += agrees;
		given_up += !agrees;
	}
	if (kept >= superblock->head.layout.k || kept >= given_up)
		return 0;
	return fail_guard(
		discovery->env, GUARD_SMALLER_SIDE, ERR_REFUSED,
		"Keep the other side, or repeat with --allow smaller-side.",
		"that side has %u of the %u drives that a row needs, and the other has %u", kept,
		superblock->head.layout.k, given_up);
}

struct side {
	char drives[400];
	uint64_t commit;
};

static void add_to_side(struct side *side, const struct sighting *sighting)
{
	const size_t length = strlen(side->drives);

	format_text(side->drives + length, sizeof(side->drives) - length, "%sd%u",
		    length ? ", " : "", sighting->survey.identity.index);
	side->commit = MAX(side->commit, sighting->survey.newest.rank.commit);
}

static int check_one_history(const struct discovery *discovery, const struct uuid *pool,
			     const struct superblock *superblock)
{
	struct side ours = { 0 };
	struct side theirs = { 0 };

	for (size_t i = 0; i < discovery->count; i++) {
		const struct sighting *sighting = &discovery->sightings[i];

		if (has_superblock_of(sighting, pool))
			add_to_side(relate(discovery, superblock, sighting).kinship == KIN_RIVAL
					    ? &theirs
					    : &ours,
				    sighting);
	}
	if (!theirs.drives[0])
		return 0;
	return fail_hint(discovery->env, ERR_CONFLICT,
			 "Nothing is written until you choose, and the higher commit need not be "
			 "the newer data. Assemble one side's drives alone to "
			 "look at it; then run `mraid assemble POOL DRIVE... --keep D` with a "
			 "drive of the side to keep.",
			 "pool %s has two conflicting histories, whose drives ran apart: "
			 "%s at commit %" PRIu64 ", and %s at commit %" PRIu64,
			 superblock->head.name, ours.drives, ours.commit, theirs.drives,
			 theirs.commit);
}

int choose_superblock(const struct discovery *discovery, const char *keep,
		      const struct sighting **chosen, struct superblock *superblock)
{
	const struct uuid *pool = discovery_pool(discovery);

	if (!pool)
		return fail_no_pool(discovery);
	int err = check_format(discovery, pool);
	if (err)
		return err;
	*chosen = discovery_newest(discovery, pool);
	if (!*chosen)
		return fail_hint(discovery->env, ERR_CORRUPT,
				 "If `mraid create` was interrupted, repeat it with --allow erase.",
				 "no drive in %s has a sound superblock", place_of(discovery));
	if (keep) {
		err = choose_kept(discovery, pool, keep, chosen, superblock);
		return err ? err : check_worth_keeping(discovery, *chosen, superblock);
	}
	err = decode(discovery, *chosen, superblock);
	return err ? err : check_one_history(discovery, pool, superblock);
}

void choose_disown_others(struct store *store, const struct discovery *discovery)
{
	struct array *array = store->array;

	for (size_t i = 0; i < discovery->count; i++) {
		const struct sighting *sighting = &discovery->sightings[i];
		const uint16_t index = sighting->survey.identity.index;

		if (!has_superblock_of(sighting, &array->pool))
			continue;
		const enum kinship kinship =
			superblock_relate(&store->txn.head, NULL, &sighting->survey.newest).kinship;
		if (kinship == KIN_RIVAL) {
			lineage_discard(&store->txn.head.lineage,
					superblock_position(&sighting->survey.newest));
			store_note(store, EVENT_POOL, "gave up the history that d%u held", index);
		}
		/* Its queue is the array's, so it is that drive and not a copy of it. */
		if (kinship != KIN_ANCESTOR && !sighting->survey.queue)
			array_mark_missed(array, index, 1);
	}
}
