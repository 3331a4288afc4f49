#include "host/import.h"

#include "base/guard.h"
#include "base/step.h"

#include <inttypes.h>

static int fail_past_end(struct env *env, const struct volume *volume, uint64_t limit)
{
	return fail_hint(env, ERR_REFUSED,
			 "Nothing was written. `mraid volume resize` makes a volume larger.",
			 "the data goes past the end of volume '%s', which has %" PRIu64 " bytes",
			 volume ? volume->name : "", limit);
}

/* `*got` is 0 at the end. */
static int read_into_stage(struct stage *stage, uint64_t offset, uint64_t limit,
			   struct source *source, uint64_t *got)
{
	uint8_t beyond;
	uint8_t *window = &beyond;
	size_t length = 1;
	size_t count = 0;
	int err = source->skip_hole ? source->skip_hole(source, got) : 0;

	if (err)
		return err;
	if (source->skip_hole && *got > 0)
		return *got > limit - offset ? fail_past_end(stage->pool->env, stage->volume, limit)
					     : stage_zero(stage, offset, *got);
	if (offset < limit)
		err = stage_window(stage, offset, &window, &length);
	if (!err)
		err = source->read(source, window, offset < limit ? MIN(length, limit - offset) : 1,
				   &count);
	if (!err && count > 0 && offset == limit)
		return fail_past_end(stage->pool->env, stage->volume, limit);
	if (!err)
		stage_advance(stage, count);
	*got = count;
	return err;
}

int import_into_stage(struct stage *stage, uint64_t offset, uint64_t limit, struct source *source,
		      uint64_t *read_bytes)
{
	struct env *env = stage->pool->env;
	const uint64_t total = source->size_bytes == SIZE_UNKNOWN ? 0 : source->size_bytes;
	uint64_t got = 1;
	int err = offset > limit || total > limit - offset
			  ? fail_past_end(stage->pool->env, stage->volume, limit)
			  : 0;

	for (*read_bytes = 0; !err && got > 0; *read_bytes += err ? 0 : got) {
		env_progress(env, "import", *read_bytes, total);
		got = 0;
		if (step_is_over(env) && (err = step_pause(env, 0)))
			break;
		/* The supply counts from the start of the source. */
		if (source->supply && offset == 0)
			err = stage_draw(stage, *read_bytes, source->supply, &got);
		if (got > 0)
			source->pass_to(source, *read_bytes + got);
		else if (!err)
			err = read_into_stage(stage, offset + *read_bytes, limit, source, &got);
	}
	env_progress_end(env);
	return err;
}

static int import_new(struct host *host, const struct import_plan *plan, struct source *source,
		      struct stage **stage, struct import_report *report)
{
	int err = volume_check_new(host->pool, plan->name, plan->lss);

	if (err == ERR_EXISTS)
		env_hint(host->pool->env, "To put new content in it, repeat with --replace.");
	if (!err)
		err = stage_begin_new(
			host->pool,
			plan->format ? *plan->format : format_default(host->pool->store), stage);
	if (!err)
		err = import_into_stage(*stage, 0, VOLUME_BYTES_MAX, source, &report->read_bytes);
	if (!err)
		err = stage_set_gaps(*stage, &source->gaps);
	if (!err)
		err = stage_publish_new(*stage, plan->name, plan->lss, &report->volume);
	if (err)
		return err;
	store_note(host->pool->store, EVENT_VOLUME, "imported, with %s: %s",
		   size_text(report->read_bytes).text, plan->name);
	return pool_commit(host->pool);
}

/* A command that fails before a pipe leaves it empty, and the shell does not say. */
static int check_not_wiping(struct env *env, const struct volume *volume,
			    const struct source *source, uint64_t read_bytes)
{
	if (read_bytes > 0 || !source->is_piped || volume->size_bytes == 0)
		return 0;
	return fail_guard(
		env, GUARD_EMPTY, ERR_REFUSED,
		"Check the command that feeds it. To empty the volume, repeat with --allow empty.",
		"the input is empty, and volume '%s' has %s", volume->name,
		size_text(volume->size_bytes).text);
}

static int import_over(struct host *host, const struct import_plan *plan, struct source *source,
		       struct stage **stage, struct import_report *report)
{
	int err = host_begin_write(host, report->volume, stage);

	report->replaced_bytes = report->volume->size_bytes;
	if (!err && plan->format)
		(*stage)->format.level = plan->format->level;
	if (!err)
		err = import_into_stage(*stage, 0, VOLUME_BYTES_MAX, source, &report->read_bytes);
	if (!err)
		err = check_not_wiping(host->pool->env, report->volume, source, report->read_bytes);
	if (!err)
		err = stage_set_size(*stage, report->read_bytes);
	if (!err)
		err = stage_set_gaps(*stage, &source->gaps);
	if (!err)
		err = host_prepare_write(
			host, *stage,
			(struct range){ 0, MAX(report->replaced_bytes, report->read_bytes) });
	if (!err)
		err = host_keep_undo(host, *stage);
	if (!err)
		err = stage_publish(*stage);
	if (!err && report->volume->level != (*stage)->format.level && plan->format) {
		report->volume->level = plan->format->level;
		err = volume_save(host->pool, report->volume);
	}
	if (err)
		return err;
	store_note(host->pool->store, EVENT_VOLUME, "replaced, with %s: %s",
		   size_text(report->read_bytes).text, report->volume->name);
	return host_commit(host, &report->volume, 1);
}

static int conclude(struct stage *stage, struct import_report *report, int err)
{
	report->written_bytes = stage ? stage->written_bytes : 0;
	stage_close(stage);
	return err;
}

int import_volume(struct host *host, const struct import_plan *plan, struct source *source,
		  struct import_report *report)
{
	struct stage *stage = NULL;

	*report = (struct import_report){ 0 };
	int err = plan->replaces ? volume_lookup(host->pool, plan->name, &report->volume) : 0;
	if (!err)
		err = report->volume ? import_over(host, plan, source, &stage, report)
				     : import_new(host, plan, source, &stage, report);
	return conclude(stage, report, err);
}

int import_check_at(struct host *host, struct volume *volume, uint64_t offset,
		    const struct source *source)
{
	const uint64_t length = source->size_bytes == SIZE_UNKNOWN ? 0 : source->size_bytes;

	if (offset > volume->size_bytes || length > volume->size_bytes - offset)
		return fail_past_end(host->pool->env, volume, volume->size_bytes);
	return host_check_write(host, volume);
}

int import_at(struct host *host, struct volume *volume, uint64_t offset, struct source *source,
	      struct import_report *report)
{
	struct stage *stage = NULL;

	*report = (struct import_report){ .volume = volume };
	int err = host_begin_write(host, volume, &stage);
	if (!err)
		err = import_into_stage(stage, offset, volume->size_bytes, source,
					&report->read_bytes);
	if (!err)
		err = stage_fill_gaps(stage, offset, report->read_bytes);
	if (!err)
		err = host_commit_write(host, stage, (struct range){ offset, report->read_bytes });
	return conclude(stage, report, err);
}
