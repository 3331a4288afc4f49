#include "host/export.h"

#include <inttypes.h>

#include "base/step.h"
#include "host/output.h"
#include "volume/drive_order.h"
#include "volume/instant.h"

struct export
{
	struct sink sink;
	struct env *env;
	const struct volume *volume;
	/* The volume as it was when the export began. */
	struct volume *view;
	const struct export_plan *plan;
	struct export_report *report;
	struct output output;
	uint64_t length_bytes;
	uint64_t done_bytes;
};

static int go_to(struct export *export, uint64_t offset)
{
	return output_takes_any_order(&export->output)
		       ? output_seek(&export->output, offset - export->plan->offset_bytes)
		       : 0;
}

static int advance(struct export *export, bool is_loose, int err)
{
	turns_tighten(export->env->turns, is_loose);
	env_progress(export->env, "export", export->done_bytes, export->length_bytes);
	return err || !step_is_over(export->env) ? err : step_pause(export->env, 0);
}

static size_t zero_run(const struct iovec *pieces, size_t count, bool zero, uint64_t *bytes)
{
	size_t run = 0;

	for (*bytes = 0;
	     run < count && is_all_zero(pieces[run].iov_base, pieces[run].iov_len) == zero; run++)
		*bytes += pieces[run].iov_len;
	return run;
}

/* Chunks of zeros within a stripe become holes too. */
static int write_data(struct sink *sink, uint64_t offset, struct iovec *pieces, size_t count)
{
	struct export *export = CONTAINER_OF(sink, struct export, sink);
	const bool is_loose = turns_loosen(export->env->turns);
	int err = go_to(export, offset);

	for (size_t i = 0; i < count; i++)
		export->done_bytes += pieces[i].iov_len;
	if (!export->output.is_sparse)
		return advance(export, is_loose, output_write(&export->output, pieces, count));
	for (bool zero = false; !err && count > 0; zero = !zero) {
		uint64_t bytes;
		const size_t run = zero_run(pieces, count, zero, &bytes);

		if (run > 0)
			err = zero ? output_zeros(&export->output, bytes)
				   : output_write(&export->output, pieces, run);
		pieces += run;
		count -= run;
	}
	return advance(export, is_loose, err);
}

static int write_zeros(struct sink *sink, uint64_t offset, uint64_t length)
{
	struct export *export = CONTAINER_OF(sink, struct export, sink);
	const bool is_loose = turns_loosen(export->env->turns);
	const int err = go_to(export, offset);

	export->done_bytes += length;
	return advance(export, is_loose, err ? err : output_zeros(&export->output, length));
}

static int note_loss(struct sink *sink, uint64_t offset, uint64_t length)
{
	struct export *export = CONTAINER_OF(sink, struct export, sink);
	const int err =
		losses_add(export->env, &export->report->losses, export->volume, offset, length);

	if (err)
		return err;
	return export->plan->salvage ? write_zeros(sink, offset, length)
				     : fail_lost(export->env, export->volume, offset, length);
}

static int check_range(struct export *export)
{
	const struct export_plan *plan = export->plan;
	const uint64_t size_bytes = export->volume->size_bytes;

	export->length_bytes = plan->length_bytes == EXPORT_TO_END ? size_bytes - plan->offset_bytes
								   : plan->length_bytes;
	if (plan->offset_bytes <= size_bytes &&
	    export->length_bytes <= size_bytes - plan->offset_bytes)
		return 0;
	return fail_hint(export->env, ERR_REFUSED, "Give a smaller --offset or --length.",
			 "that range goes past the end of volume '%s', which has %" PRIu64 " bytes",
			 export->volume->name, size_bytes);
}

/* What the read found out about the damage is kept, although the command fails. */
static void record_losses(struct pool *pool, struct losses *losses)
{
	const struct error error = env_error(pool->env);

	losses_conclude(pool, losses);
	if (losses->count > 0 && pool->store->txn.writable)
		store_commit_essential(pool->store);
	env_restore_error(pool->env, &error);
}

static int write_out(struct pool *pool, struct export *export)
{
	const struct range range = { export->plan->offset_bytes, export->length_bytes };
	bool has_left = false;
	int err =
		output_open(pool->store, export->plan->path, export->length_bytes, &export->output);

	if (!err)
		err = step_aside(export->env, &has_left);
	if (!err)
		err = output_takes_any_order(&export->output)
			      ? volume_stream_any_order(pool, export->view, range, &export->sink)
			      : volume_stream(pool, export->view, range.offset_bytes,
					      range.length_bytes, &export->sink);
	if (!err)
		err = go_to(export, range_end(range));
	if (!err)
		err = output_finish(&export->output);
	step_back_in(export->env, has_left);
	return err;
}

int export_volume(struct host *host, struct volume *volume, const struct export_plan *plan,
		  struct export_report *report)
{
	struct export export = {
		.sink = { .data = write_data, .zeros = write_zeros, .lost = note_loss },
		.env = host->pool->env,
		.volume = volume,
		.plan = plan,
		.report = report,
		.output.fd = -1
	};

	*report = (struct export_report){ 0 };
	int err = check_range(&export);
	if (!err)
		err = host_begin_read(host, volume);
	if (!err)
		err = instant_take(host->pool, volume, &export.view);
	if (!err)
		err = write_out(host->pool, &export);
	instant_release(host->pool, export.view);
	env_progress_end(export.env);
	report->exported_bytes = export.output.position;
	output_close(&export.output);
	record_losses(host->pool, &report->losses);
	return err;
}
