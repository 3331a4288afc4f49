#include "folder/folder_import.h"

#include <inttypes.h>

#include "base/guard.h"
#include "files/filesystem_state.h"
#include "files/folder_mark.h"
#include "folder/audit.h"
#include "folder/update.h"

/* Fewer files than this may vanish unasked, as long as some are left. */
#define VANISHED_MIN 5U
/* A new filesystem is outgrown only if the census guessed wrong, or the folder grows meanwhile. */
#define FORMATS_MAX 4U
#define GROWTH_FACTOR 4U
#define MARKS_MAX 3U
/* More than a filesystem with a few small files takes. */
#define FILESYSTEM_OVERHEAD_BYTES (16 * MIB)

struct folder_import {
	struct host *host;
	struct env *env;
	const struct folder_plan *plan;
	struct folder_report *report;
	/* NULL until there is one. */
	struct volume *volume;
	struct stage *stage;
	struct scan scan;
	struct moves moves;
	struct open_folder root;
	struct census census;
	struct builder builder;
	/* Zeroed where the volume has none, or has lost it. */
	struct folder_mark mark;
	bool has_waived_vanishing;
};

static bool is_damage(int err)
{
	return err == ERR_BAD_INPUT || err == ERR_LOST;
}

static bool is_in_place(const struct folder_import *import)
{
	return import->report->way == FOLDER_UPDATED || import->report->way == FOLDER_COMPARED;
}

static int begin_volume(struct folder_import *import)
{
	const struct import_plan *plan = &import->plan->volume;
	struct host *host = import->host;
	int err = plan->replaces ? volume_lookup(host->pool, plan->name, &import->volume) : 0;

	if (!err)
		err = import->volume ? host_check_write(host, import->volume)
				     : volume_check_new(host->pool, plan->name, plan->lss);
	if (err == ERR_EXISTS)
		env_hint(import->env, "To update it from the folder, repeat with --replace.");
	if (err || import->plan->dry_run)
		return err;
	if (!import->volume)
		return stage_begin_new(host->pool, *plan->format, &import->stage);
	err = host_begin_write(host, import->volume, &import->stage);
	if (!err)
		import->stage->format.level = plan->format->level;
	return err;
}

static int open_marked(struct folder_import *import)
{
	struct pool *pool = import->host->pool;
	struct file_info root;
	int err = filesystem_open(pool, import->volume, PARTITION_ANY, &import->scan.old);

	if (!err)
		err = filesystem_stat(import->scan.old, ROOT_INODE, &root);
	/* The mark has outlived the superblock. */
	return err == ERR_NOT_FOUND || err == ERR_REFUSED ? ERR_BAD_INPUT : err;
}

/* The stamps in a volume can be trusted only if the last change to it was the last import. */
static int open_old(struct folder_import *import)
{
	const struct volume *volume = import->volume;
	enum folder_way *way = &import->report->way;
	bool is_folder = false;
	int err = volume_is_folder(import->host->pool, volume, &import->mark, &is_folder);

	if (!err && is_folder)
		err = open_marked(import);
	*way = import->mark.family == volume->family &&
			       import->mark.commit == volume->changed_commit
		       ? FOLDER_UPDATED
		       : FOLDER_COMPARED;
	if (!err && is_folder)
		return 0;
	*way = err ? FOLDER_DAMAGED : FOLDER_WAS_IMAGE;
	filesystem_close(import->scan.old);
	import->scan.old = NULL;
	return is_damage(err) ? 0 : err;
}

/* Where not even the mark is left to tell how many files there were, the bytes must do. */
static bool seems_to_have_vanished(const struct folder_import *import)
{
	if (import->scan.tally.files == 0)
		return import->volume->used_stripes > 0;
	return import->report->way == FOLDER_DAMAGED &&
	       2 * import->census.all.data_bytes + FILESYSTEM_OVERHEAD_BYTES <
		       volume_logical_bytes(import->volume);
}

static int check_vanishing(struct folder_import *import)
{
	static const char hint[] = "Nothing was changed. Check that it is the right folder, and is "
				   "mounted. If so, repeat with --allow vanished.";
	const struct folder_tally *tally = &import->scan.tally;
	const struct volume *volume = import->volume;
	uint64_t vanished = tally->gone - MIN(tally->gone, tally->moved);
	uint64_t before = tally->files - tally->added + tally->gone;

	if (!volume || import->has_waived_vanishing)
		return 0;
	if (!is_in_place(import) && before < import->mark.files) {
		before = import->mark.files;
		vanished = MAX(vanished, before - MIN(before, tally->files));
	}
	if (!is_in_place(import) && before == 0 && seems_to_have_vanished(import)) {
		import->has_waived_vanishing = true;
		return fail_guard(import->env, GUARD_VANISHED, ERR_REFUSED, hint,
				  "%s has %s, and volume '%s' has %s of data", import->plan->path,
				  tally->files ? size_text(tally->size_bytes).text : "no files",
				  volume->name, size_text(volume_logical_bytes(volume)).text);
	}
	if (vanished * 2 <= before || (vanished < VANISHED_MIN && tally->files > 0))
		return 0;
	import->has_waived_vanishing = true;
	return fail_guard(import->env, GUARD_VANISHED, ERR_REFUSED, hint,
			  "%s lacks %" PRIu64 " of the %" PRIu64 " file%s in volume '%s'",
			  import->plan->path, vanished, before, plural(before), volume->name);
}

static int take_census(struct folder_import *import)
{
	const int number = scan_open_folder(&import->scan, import->plan->fd, ".", &import->root);

	if (number == ENOMEM)
		return fail_memory(import->env);
	if (number)
		return fail(import->env, ERR_IO, "cannot read %s: %s", import->plan->path,
			    scan_reason(number));
	import->census.checks_access = import->plan->dry_run;
	import->census.rereads = import->plan->rereads || import->report->way != FOLDER_UPDATED;
	const int err = census_take(&import->scan, &import->moves, &import->root, &import->census);

	if (import->scan.old_is_damaged)
		import->report->way = FOLDER_DAMAGED;
	return err ? err : check_vanishing(import);
}

static int build(struct folder_import *import, uint64_t to_read_bytes)
{
	const struct update_plan plan = { .root = &import->root,
					  .moves = &import->moves,
					  .rereads = import->census.rereads,
					  .to_read_bytes = to_read_bytes };
	struct builder *builder = &import->builder;
	int err = update_tree(builder, &import->scan, &plan, &import->report->read_bytes);

	/* What was taken to be absent would be lost without having been freed. */
	if (!err && builder->old && import->scan.old_is_damaged)
		err = ext_fail_damaged(&builder->ext, "part of it cannot be read");
	return err || !builder->has_changed ? err : builder_finish(builder);
}

static int build_in_place(struct folder_import *import)
{
	struct builder *builder = &import->builder;
	enum folder_way *way = &import->report->way;
	int err = builder_open(builder, import->stage, import->scan.old);

	if (!err && !builder_knows(builder))
		err = ERR_BAD_INPUT;
	if (!err && *way == FOLDER_COMPARED)
		err = audit_filesystem(builder, &import->scan);
	if (!err && !builder_may_hold(builder, import->census.more))
		builder->is_outgrown = true;
	else if (!err)
		err = build(import, import->census.to_read_bytes);
	/* Its stripes may be lost too, and that shows only when they are written. */
	if (!err && !builder->is_outgrown && builder->has_changed)
		err = builder_mark(builder,
				   (struct folder_mark){
					   .family = import->volume->family,
					   .commit = store_next_commit(import->host->pool->store),
					   .files = import->scan.tally.files });
	if (!builder->is_outgrown && !is_damage(err))
		return err;
	*way = builder->is_outgrown ? FOLDER_OUTGROWN : FOLDER_DAMAGED;
	/* Ends the stripe that met the loss, if one did. All of the stage is about to be zeroed. */
	err = stage_drain(import->stage);
	return err == ERR_LOST ? stage_drain(import->stage) : err;
}

static int build_anew(struct folder_import *import, const struct folder_tally *counted)
{
	struct room_needs needs = import->census.all;

	for (unsigned formats = 1;; formats++) {
		builder_close(&import->builder);
		int err = builder_format(&import->builder, import->stage, import->plan->volume.name,
					 needs);

		if (!err)
			err = build(import, counted->size_bytes);
		import->scan.tally.moved = counted->moved;
		if (!err || !import->builder.is_outgrown || formats == FORMATS_MAX)
			return err;
		needs.inodes *= GROWTH_FACTOR;
		needs.data_bytes = MAX(counted->size_bytes, import->stage->record.size_bytes);
	}
}

/* Writing the mark may itself commit. One that ends up wrong only slows the next update. */
static int mark(struct folder_import *import)
{
	const struct store *store = import->host->pool->store;
	const uint64_t family =
		import->volume ? import->volume->family : import->stage->record.family;
	uint64_t commit = 0;
	int err = 0;

	for (unsigned i = 0; !err && import->builder.has_changed && i < MARKS_MAX &&
			     commit != store_next_commit(store);
	     i++) {
		commit = store_next_commit(store);
		err = builder_mark(&import->builder,
				   (struct folder_mark){ .family = family,
							 .commit = commit,
							 .files = import->scan.tally.files });
	}
	return err;
}

static void note(struct folder_import *import, const char *what)
{
	store_note(import->host->pool->store, EVENT_VOLUME, "%s a folder, with %s: %s", what,
		   size_text(import->scan.tally.size_bytes).text, import->plan->volume.name);
}

static int publish_new(struct folder_import *import)
{
	const struct import_plan *plan = &import->plan->volume;
	const int err = stage_publish_new(import->stage, plan->name, plan->lss, &import->volume);

	if (err)
		return err;
	note(import, "imported from");
	return pool_commit(import->host->pool);
}

static int publish_over(struct folder_import *import)
{
	struct volume *volume = import->volume;
	struct stage *stage = import->stage;
	const struct range all = { 0, MAX(volume->size_bytes, stage->record.size_bytes) };
	int err = host_prepare_write(import->host, stage, all);

	/* Preparing commits if it pushes to a clone. */
	if (!err)
		err = mark(import);
	if (!err)
		err = host_keep_undo(import->host, stage);
	if (!err)
		err = stage_publish(stage);
	if (!err && volume->level != stage->format.level) {
		volume->level = stage->format.level;
		err = volume_save(import->host->pool, volume);
	}
	if (err)
		return err;
	note(import, "updated from");
	return host_commit(import->host, &import->volume, 1);
}

static int store(struct folder_import *import)
{
	const struct folder_tally counted = import->scan.tally;
	int err = 0;

	if (is_in_place(import) && (import->census.finds_change || import->census.rereads))
		err = build_in_place(import);
	if (!err && !is_in_place(import))
		err = build_anew(import, &counted);
	/* A filesystem under the folder may have been unmounted since the census. */
	if (!err)
		err = check_vanishing(import);
	if (!err)
		err = mark(import);
	if (err)
		return err;
	return import->volume ? publish_over(import) : publish_new(import);
}

static int run(struct folder_import *import)
{
	int err = begin_volume(import);

	if (!err)
		err = own_files_find(import->host->pool->store, &import->scan.own);
	if (!err && import->volume)
		err = open_old(import);
	if (!err)
		err = take_census(import);
	return err || import->plan->dry_run ? err : store(import);
}

static void conclude(struct folder_import *import)
{
	struct folder_report *report = import->report;

	report->tally = import->scan.tally;
	report->omissions = import->scan.omissions;
	if (import->plan->dry_run)
		report->read_bytes = import->census.to_read_bytes;
	report->written_bytes = import->stage ? import->stage->written_bytes : 0;
	builder_close(&import->builder);
	stage_close(import->stage);
	scan_close_folder(&import->root);
	moves_free(&import->moves);
	inode_map_free(&import->scan.old_folders_seen);
	own_files_free(&import->scan.own);
	filesystem_close(import->scan.old);
}

int import_folder(struct host *host, const struct folder_plan *plan, struct folder_report *report)
{
	SCOPED_FREE struct folder_import *import = calloc(1, sizeof(*import));

	*report = (struct folder_report){ .way = FOLDER_CREATED };
	if (!import)
		return fail_memory(host->pool->env);
	import->host = host;
	import->env = import->scan.env = host->pool->env;
	import->plan = plan;
	import->report = report;
	import->root.fd = -1;
	import->scan.excludes = plan->excludes;
	import->scan.exclude_count = plan->exclude_count;
	const int err = run(import);

	conclude(import);
	return err;
}
