/* What is the matter with a pool, the most pressing first, and the command that deals with it. */
#include <assert.h>
#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

#include "common/drives.h"
#include "common/report.h"
#include "control/report.h"
#include "mapping/space.h"
#include "raid/majority.h"
#include "repair/resize.h"
#include "status/summary.h"
#include "store/claim.h"
#include "volume/volume.h"

#define DRIVES_NAMED_MAX 8
#define ADD_A_DRIVE "drive add DRIVE"

enum trouble {
	TROUBLE_MISSING,
	TROUBLE_SUSPENDED,
	TROUBLE_DEAD,
	TROUBLE_FAILING,
	TROUBLE_NEEDED,
	TROUBLE_READ_ONLY,
	TROUBLE_TRUNCATED,
	TROUBLE_STALLED,
	TROUBLE_STALE,
	TROUBLE_LEAVING,
	TROUBLE_VOTING,
	TROUBLE_LABEL,
	TROUBLE_ASLEEP,
	TROUBLE_NONE,
};

/* The drives that have one trouble. */
struct troubled {
	struct phrase names;
	unsigned count;
	uint16_t first;
};

static enum trouble worst_trouble(struct store *store, const struct health *health, uint16_t index)
{
	const struct drive *drive = &store->array->drives[index];
	const struct drive_record record = array_record(store->array, index);
	const enum drive_state state = drive_record_state(&record);

	if (state == DRIVE_GONE)
		return TROUBLE_NONE;
	if (state != DRIVE_DEAD && (record.flags & (DRIVE_SUSPENDED | DRIVE_DOMAIN_SUSPENDED)))
		return TROUBLE_SUSPENDED;
	if (drive_state_is_condemned(state))
		return state == DRIVE_DEAD ? TROUBLE_DEAD : TROUBLE_FAILING;
	if (state == DRIVE_DOWN)
		return TROUBLE_MISSING;
	if ((record.flags & DRIVE_FAILING) && !(record.flags & DRIVE_LEAVING))
		return TROUBLE_NEEDED;
	if (drive->info.read_only)
		return TROUBLE_READ_ONLY;
	if (drive->truncated)
		return TROUBLE_TRUNCATED;
	if (state == DRIVE_STALLED)
		return drive->just_dozed && !health->is_stale[index] ? TROUBLE_ASLEEP
								     : TROUBLE_STALLED;
	if (health->is_stale[index] && !store->mapping->is_incomplete)
		return TROUBLE_STALE;
	if (record.flags & DRIVE_LEAVING)
		return store->mapping->drives[index].used > 0 ||
				       array_keeps_majority_without(store->array, index)
			       ? TROUBLE_LEAVING
			       : TROUBLE_VOTING;
	return drive_damaged_labels(drive) > 0 ? TROUBLE_LABEL : TROUBLE_NONE;
}

static void add_drive(struct troubled *drives, uint16_t index)
{
	if (drives->count == 0)
		drives->first = index;
	if (drives->count <= DRIVES_NAMED_MAX)
		phrase_add(&drives->names, ", ",
			   drives->count < DRIVES_NAMED_MAX ? drive_name(index).text : "...");
	drives->count++;
}

static const char *is_or_are(uint64_t count)
{
	return count == 1 ? "is" : "are";
}

static PRINTF_LIKE(3, 4) struct advice *advise(struct summary *summary, const char *command,
					       const char *format, ...)
{
	assert(summary->advice_count < ADVICE_MAX);
	struct advice *advice = &summary->advice[summary->advice_count++];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(advice->problem.text, sizeof(advice->problem.text), format, arguments);
	va_end(arguments);
	copy_text(advice->command.text, sizeof(advice->command.text), command);
	advice->urgent = true;
	return advice;
}

static void advise_on(struct summary *summary, const struct troubled *drives, const char *words,
		      const char *command)
{
	if (drives->count > 0)
		advise(summary, command, "%s %s %s", drives->names.text, is_or_are(drives->count),
		       words);
}

static void advise_replacing(const struct store *store, struct summary *summary, uint16_t drive)
{
	const char *condition =
		store->txn.in_minority ? "if what is missing is lost for good, " : "";
	struct phrase replace;

	format_text(replace.text, sizeof(replace.text), "drive replace d%u DRIVE%s", drive,
		    store->txn.in_minority ? " --allow minority" : "");
	if (summary->homeless_lost > 0)
		advise(summary, replace.text,
		       "There is no room to rebuild %zu extent%s: %sthe pool needs another drive.",
		       summary->homeless_lost, plural(summary->homeless_lost), condition);
	else
		advise(summary, replace.text,
		       "Too few drives are left for the layout: %sthe pool needs another drive.",
		       condition);
}

static void advise_on_lost_drives(const struct store *store, struct summary *summary,
				  const struct troubled *by_trouble)
{
	const struct troubled *missing = &by_trouble[TROUBLE_MISSING];
	const struct troubled *dead = &by_trouble[TROUBLE_DEAD];
	const struct troubled *failing = &by_trouble[TROUBLE_FAILING];
	const struct troubled *failed = dead->count ? dead : failing;
	const bool has_room = summary->homeless_lost == 0 && !summary->has_too_few_drives;
	const char *rebuild = has_room && !store->txn.in_minority ? "rebuild" : "";

	if (!has_room && missing->count + failed->count > 0)
		advise_replacing(store, summary, missing->count ? missing->first : failed->first);
	else if (!has_room && by_trouble[TROUBLE_LEAVING].count > 0)
		advise(summary, ADD_A_DRIVE, "There is no room to drain %s.",
		       by_trouble[TROUBLE_LEAVING].names.text);
	if (!has_room)
		advise_on(summary, missing, "missing. Reconnect what you can.", "");
	else if (store->txn.in_minority)
		advise_on(summary, missing, "missing. Rebuild only what is lost for good.",
			  "rebuild --allow minority");
	else
		advise_on(summary, missing,
			  "missing. Reconnect what you can, and rebuild the rest.", rebuild);
	advise_on(summary, dead, "dead, and not yet drained.", rebuild);
	advise_on(summary, failing,
		  has_room ? "soft-failed, and not yet drained."
			   : "soft-failed, and cannot be drained, so new data may find no room. If "
			     "the cause has been mended, `mraid drive unfail` or `drive "
			     "reset-wear` puts a drive back in use.",
		  rebuild);
}

static void advise_on_needed(const struct store *store, struct summary *summary,
			     const struct troubled *drives)
{
	struct phrase replace;

	if (drives->count == 0)
		return;
	format_text(replace.text, sizeof(replace.text), "drive replace d%u DRIVE", drives->first);
	advise(summary, store->txn.in_minority ? "" : replace.text,
	       "%s %s failing, but the pool cannot do without %s. Replace it, or add a drive. If "
	       "the "
	       "cause has been mended, such as a cable, run `mraid drive reset-wear d%u`.",
	       drives->names.text, is_or_are(drives->count), drives->count == 1 ? "it" : "them",
	       drives->first);
}

/* Another member has its old name, so the names have moved up or down, and it may have the last. */
static bool was_displaced(struct store *store, uint16_t index)
{
	const struct drive_record record = array_record(store->array, index);

	for_each_drive(other, store->array)
		if (store->array->drives[other].queue && store->mapping->drives[other].used > 0 &&
		    other != record.successor &&
		    array_record(store->array, other).location_hash == record.location_hash)
			return true;
	return false;
}

enum whereabouts {
	WHERE_IN_USE,
	WHERE_FORMATTED,
	WHERE_DISPLACED,
	WHERE_UNREMARKABLE,
};

static enum whereabouts whereabouts_of(struct store *store, uint16_t index)
{
	const struct drive *drive = &store->array->drives[index];

	if (drive->queue || !drive_state_is_down(array_state(store->array, index)))
		return WHERE_UNREMARKABLE;
	if (drive->is_occupied)
		return drive->info.locked_out ? WHERE_IN_USE : WHERE_FORMATTED;
	return drive->is_displaced || was_displaced(store, index) ? WHERE_DISPLACED
								  : WHERE_UNREMARKABLE;
}

/* A rebuild would give up a drive that may be sound, so these come first. Is any only in use? */
static bool advise_on_whereabouts(struct store *store, struct summary *summary)
{
	struct troubled by_place[WHERE_UNREMARKABLE + 1] = { 0 };
	const struct troubled *in_use = &by_place[WHERE_IN_USE];
	const struct troubled *formatted = &by_place[WHERE_FORMATTED];
	const struct troubled *displaced = &by_place[WHERE_DISPLACED];

	for_each_drive(index, store->array)
		add_drive(&by_place[whereabouts_of(store, index)], index);
	if (in_use->count > 0)
		advise(summary, "", "d%u is left alone, since %.130s. Stop what uses it.",
		       in_use->first, store->array->drives[in_use->first].info.detail);
	if (formatted->count == 1)
		advise(summary, "",
		       "d%u is left alone, since %.130s. To erase that and use the drive again, "
		       "run `mraid rebuild --allow erase`.",
		       formatted->first, store->array->drives[formatted->first].info.detail);
	if (formatted->count > 1)
		advise(summary, "",
		       "%s are left alone, since they hold something else; their notes say what. "
		       "To erase them all and use them again, run `mraid rebuild --allow erase`.",
		       formatted->names.text);
	if (displaced->count > 0)
		advise(summary, store->txn.in_minority ? "assemble POOL DRIVE" : ADD_A_DRIVE,
		       "d%u may only have another name, since something else has its old one. Find "
		       "it, and give its new name: it is taken back, not erased. If d%u itself was "
		       "overwritten, replace it.",
		       displaced->first, displaced->first);
	return in_use->count > 0;
}

static void advise_on_room(struct store *store, struct summary *summary)
{
	for_each_drive(index, store->array) {
		const uint64_t unused = drive_unused_extents(store, index);
		struct phrase grow;

		if (unused == 0 || array_state(store->array, index) != DRIVE_UP)
			continue;
		format_text(grow.text, sizeof(grow.text), "drive grow d%u", index);
		advise(summary, grow.text,
		       "d%u has been enlarged, and has %s that the pool does not use.", index,
		       size_text(unused * store->geometry.extent_bytes).text)
			->urgent = false;
		return;
	}
}

static void advise_on_loss(struct store *store, struct summary *summary)
{
	const struct health *health = &summary->health;
	bool any_down = false;

	for_each_drive(index, store->array)
		any_down |= drive_state_is_down(array_state(store->array, index));
	if (health->has_lost_metadata && any_down)
		advise(summary,
		       store->txn.in_minority ? "check --repair --allow minority"
					      : "check --repair --allow unreachable",
		       "Some metadata cannot be read. Reconnect any drive that you can, since it "
		       "may "
		       "hold a good copy. Repair only if it is lost for good.");
	else if (health->has_lost_metadata)
		advise(summary, "check --repair",
		       "Some metadata has no good copy. A repair rebuilds what it can, and lists "
		       "what is lost.");
	else if (health->damaged_extents > 0)
		advise(summary, "scrub",
		       "Some data cannot be read. Reconnect any drive that you can. A scrub heals "
		       "what a mirror or clone still has, and lists what is lost. `mraid export "
		       "--salvage` saves the rest.");
}

/* A check only lists them, so all that restores redundancy comes before this. */
static void advise_on_scars(struct summary *summary)
{
	const struct health *health = &summary->health;

	if (health->lost_bytes > 0 && !health->has_lost_metadata && health->damaged_extents == 0)
		advise(summary, "check",
		       "%s of data is lost, first in volume %.64s; a check lists the ranges. Write "
		       "them again, from a mirror if there is one, or delete the volume. `mraid "
		       "export --salvage` saves the rest.",
		       size_text(health->lost_bytes).text, health->first_scarred->name);
}

static void advise_on_suspended(struct store *store, struct summary *summary,
				const struct troubled *drives)
{
	const struct drive_record record = array_record(store->array, drives->first);
	const bool by_domain = record.flags & DRIVE_DOMAIN_SUSPENDED;
	struct phrase resume = { "drive resume" };

	phrase_add(&resume, " ", by_domain ? "--domain" : drive_name(drives->first).text);
	advise_on(summary, drives, "suspended.", resume.text);
	if (drives->count > 0 && by_domain)
		phrase_add(&summary->advice[summary->advice_count - 1].value, "", record.domain);
}

static void advise_on_present_drives(struct summary *summary, const struct troubled *by_trouble)
{
	struct phrase evaluate;

	format_text(evaluate.text, sizeof(evaluate.text), "drive evaluate d%u",
		    by_trouble[TROUBLE_STALLED].first);
	if (summary->homeless_cut > 0)
		advise_on(summary, &by_trouble[TROUBLE_TRUNCATED],
			  "truncated, and there is no room for what was cut off.", ADD_A_DRIVE);
	else
		advise_on(summary, &by_trouble[TROUBLE_TRUNCATED], "truncated.", "rebuild");
	advise_on(summary, &by_trouble[TROUBLE_STALLED], "stalled, and used only as a last resort.",
		  evaluate.text);
	advise_on(summary, &by_trouble[TROUBLE_STALE], "stale, for having missed some writes.",
		  "rebuild");
	advise_on(summary, &by_trouble[TROUBLE_READ_ONLY],
		  "read-only, and will miss what is written.",
		  summary->health.state == HEALTH_HEALTHY ? "" : "rebuild");
	advise_on(summary, &by_trouble[TROUBLE_LEAVING], "leaving, and not yet drained.",
		  "rebuild");
	advise_on(summary, &by_trouble[TROUBLE_VOTING],
		  "empty, but must stay connected until the pool has a majority of other drives.",
		  "");
	advise_on(summary, &by_trouble[TROUBLE_LABEL], "down to one sound label of two.", "scrub");
}

static void advise_on_wear(struct summary *summary)
{
	const uint64_t worn = summary->health.worn_extents;

	if (summary->homeless_worn > 0)
		advise(summary, ADD_A_DRIVE,
		       "There is no room to move %zu worn extent%s: add a drive.",
		       summary->homeless_worn, plural(summary->homeless_worn));
	if (worn > summary->homeless_worn)
		advise(summary, "copy-extent --worn",
		       "%" PRIu64 " extent%s %s worn, and should move.", worn, plural(worn),
		       is_or_are(worn));
}

static void advise_on_copies(struct summary *summary)
{
	const uint64_t suspended = summary->copies.suspended_pairs;
	const uint64_t failed_over = summary->copies.failed_over_pairs;
	const uint64_t failed = summary->copies.failed_clones;

	if (suspended > 0 && summary->health.state == HEALTH_DAMAGED)
		advise(summary, "mirror list",
		       "%" PRIu64 " mirror pair%s %s suspended. Lost data stops a sync, and the "
		       "other side may still have it.",
		       suspended, plural(suspended), is_or_are(suspended));
	else if (suspended > 0)
		advise(summary, "mirror sync",
		       "%" PRIu64
		       " mirror pair%s %s suspended, and falling behind. Reconnect the peer.",
		       suspended, plural(suspended), is_or_are(suspended));
	if (failed_over > 0)
		advise(summary, "mirror list",
		       "%" PRIu64 " mirror pair%s %s failed over. See `mraid mirror failback`.",
		       failed_over, plural(failed_over), is_or_are(failed_over));
	if (failed > 0)
		advise(summary, "clone list",
		       "%" PRIu64
		       " clone%s failed. `mraid clone stop VOLUME --clone ID` forgets one; "
		       "delete a copy that cannot be read.",
		       failed, plural(failed));
}

/* One that has crashed would keep every writer out, the nightly scrub too, until somebody acts. */
static void advise_on_holder(const struct promise *holder, struct summary *summary)
{
	if (holder->held && !process_is_visible(&holder->process))
		advise(summary, "",
		       "Process %" PRIu32 " on %s holds the pool, so nothing else can write or "
		       "scrub. If it has ended for certain, give the next command --allow "
		       "takeover.",
		       holder->process.pid, holder->host);
}

static void advise_on_unsaved(struct store *store, struct summary *summary)
{
	struct server_report report = { 0 };
	const struct unsaved_writes *unsaved = &report.unsaved;

	if (store->is_beside_writer &&
	    server_report_get(store->env, store->directory, &report) != 0)
		summary->server_error = env_error(store->env);
	else if (unsaved->volume_count > 0)
		advise(summary, unsaved->cause == ERR_POOL_FULL ? ADD_A_DRIVE : "",
		       "Writes to volume %.64s%s cannot be committed, and are lost if the server "
		       "stops. %s",
		       unsaved->volume, unsaved->volume_count > 1 ? " and others" : "",
		       unsaved->cause == ERR_POOL_FULL
			       ? "The pool is full: make room, or delete or shrink that volume."
			       : "The server's messages say why.");
	server_report_free(&report);
}

static bool has_few_metadata_copies(struct store *store)
{
	const unsigned wanted = space_metadata_copies(store->mapping);

	for (size_t i = 0; wanted > space_metadata_copies_min(store->mapping) &&
			   i < store->mapping->metadata_count;
	     i++)
		if (store->mapping->metadata[i]->live > 0 &&
		    extent_width(store->mapping->metadata[i]) < wanted)
			return true;
	return false;
}

static void advise_on_reshape(const struct store *store, struct summary *summary)
{
	const uint64_t all_bytes = store->mapping->live_bytes;
	const uint64_t left_bytes = summary->reshape_left_bytes;

	if (left_bytes > 0)
		advise(summary, "reshape",
		       "The change of layout to %s is %u%% done, with %s left to move.",
		       layout_name(store_layout(store)).text,
		       (unsigned)(100 * (double)(all_bytes - left_bytes) / (double)all_bytes),
		       size_text(left_bytes).text)
			->urgent = false;
}

static void advise_on_layout(struct summary *summary)
{
	struct phrase reshape = { "reshape" };

	if (summary->better_layout.k == 0)
		return;
	phrase_add(&reshape, " ", layout_name(summary->better_layout).text);
	advise(summary, reshape.text,
	       "With the layout %s these drives would hold about %s, and could lose as many.",
	       layout_name(summary->better_layout).text,
	       size_text(summary->better_capacity_bytes).text)
		->urgent = false;
}

/* Nothing is wrong yet, so cron is not told. */
static void advise_on_outlook(struct store *store, struct summary *summary)
{
	const uint64_t spares = store->txn.head.settings.spares;

	if (summary->health.state != HEALTH_HEALTHY)
		return;
	advise_on_room(store, summary);
	if (!summary->spare_suffices && spares > 0)
		advise(summary, ADD_A_DRIVE,
		       "There is too little spare space to rebuild %" PRIu64 " lost drive%s.",
		       spares, plural(spares))
			->urgent = false;
	if (summary->used_bytes > 0 &&
	    summary->used_bytes >= summary->capacity_bytes - summary->capacity_bytes / 20)
		advise(summary, ADD_A_DRIVE, "The pool is full, or nearly so.%s",
		       summary->has_snapshots
			       ? " `mraid snapshot list` shows what its snapshots hold."
			       : "")
			->urgent = false;
	if (has_few_metadata_copies(store))
		advise(summary, "rebalance",
		       "A pool of so many drives should have more copies of its metadata.")
			->urgent = false;
	if (summary->used_bytes > 0 && summary->oldest_scrub_ms == 0)
		advise(summary, "scrub", "Some data has never been scrubbed.")->urgent = false;
	if (summary->used_bytes + summary->undo_bytes == 0)
		advise(summary, "import VOLUME FILE", "The pool holds no data yet.")->urgent =
			false;
}

bool summary_has_urgent_advice(const struct summary *summary)
{
	return summary->advice_count > 0 && summary->advice[0].urgent;
}

void summary_advise(struct store *store, struct summary *summary)
{
	struct troubled by_trouble[TROUBLE_NONE + 1] = { 0 };

	for_each_drive(index, store->array)
		add_drive(&by_trouble[worst_trouble(store, &summary->health, index)], index);
	const bool any_in_use = advise_on_whereabouts(store, summary);

	if (store->txn.in_minority)
		advise(summary, "",
		       "Too few drives are present to write, and this report may be out of date. "
		       "Reconnect them; `mraid assemble` takes drives that have moved.");
	advise_on_suspended(store, summary, &by_trouble[TROUBLE_SUSPENDED]);
	advise_on_loss(store, summary);
	const size_t on_loss = summary->advice_count;
	size_t pressing = on_loss;

	advise_on_lost_drives(store, summary, by_trouble);
	if (!summary->health.has_lost_metadata && !any_in_use)
		pressing = summary->advice_count;
	advise_on_needed(store, summary, &by_trouble[TROUBLE_NEEDED]);
	advise_on_present_drives(summary, by_trouble);
	if (summary->health.degraded_extents > summary->health.damaged_extents &&
	    summary->advice_count == on_loss && by_trouble[TROUBLE_SUSPENDED].count == 0)
		advise(summary, "rebuild", "Some chunks are bad, and have not been repaired.");
	advise_on_unsaved(store, summary);
	advise_on_wear(summary);
	smart_advise_on_failing(summary);
	advise_on_scars(summary);
	advise_on_copies(summary);
	group_mirrors_advise(summary);
	advise_on_holder(&store->holder, summary);
	if (store->blocker[0])
		advise(summary, "", "%s, so nothing can write or scrub. Stop what uses it.",
		       store->blocker);
	if (by_trouble[TROUBLE_ASLEEP].count > 0)
		advise(summary, "drive evaluate", "%s did not answer in time, and may be asleep.",
		       by_trouble[TROUBLE_ASLEEP].names.text)
			->urgent = false;
	smart_advise_on_suspect(summary);
	advise_on_reshape(store, summary);
	advise_on_outlook(store, summary);
	advise_on_layout(summary);
	/*
	 * Until the repair, or without a majority, these would fail, and none is worth forcing. A
	 * rebuild would also give up a drive that is only in use.
	 */
	for (size_t i = pressing;
	     (store->txn.in_minority || summary->health.has_lost_metadata || any_in_use) &&
	     i < summary->advice_count;
	     i++)
		summary->advice[i].command.text[0] = '\0';
}
