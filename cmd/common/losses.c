#include "common/losses.h"

#include <inttypes.h>
#include <stdlib.h>

#include "files/lost_files.h"

static void set_files(struct out *out, const struct lost_files *files)
{
	out_set(out, "files", cell_list((const char *const *)files->paths, files->count));
	out_set(out, "files_complete", cell_bool(!files->is_partial));
	out_set(out, "partition", files->partition ? cell_count(files->partition) : cell_none());
}

static void say_files(struct out *out, const struct lost_files *files)
{
	char where[32] = "";

	if (files->partition)
		format_text(where, sizeof(where), " in partition %u", files->partition);
	for (size_t i = 0; i < files->count; i++)
		out_attention(out, "  file%s: %s", where, files->paths[i]);
	if (files->is_partial)
		out_attention(out, "  %s files%s may be hit: not all could be looked at.",
			      files->count > 0 ? "More" : "Some", where);
	else if (files->count == 0)
		out_attention(out, "  No file%s is hit.", where);
}

static void report_loss(struct out *out, const char *volume, struct range range,
			const struct lost_files *files)
{
	out_open(out, NULL);
	out_set(out, "volume", cell_text(volume));
	out_set(out, "offset_bytes", cell_bytes(range.offset_bytes));
	out_set(out, "length_bytes", cell_bytes(range.length_bytes));
	if (files && files->is_known)
		set_files(out, files);
	out_close(out);
	if (out->json)
		return;
	out_attention(out, "lost: volume %s, offset %" PRIu64 ", length %" PRIu64, volume,
		      range.offset_bytes, range.length_bytes);
	if (files && files->is_known)
		say_files(out, files);
}

void report_losses(struct out *out, struct pool *pool, const struct losses *losses)
{
	struct lost_files *files = pool ? lost_files_find(pool, losses) : NULL;

	out_open_list(out, "lost");
	for (size_t i = 0; i < losses->count; i++) {
		const struct loss *loss = &losses->items[i];

		report_loss(out, loss->volume->name,
			    (struct range){ loss->offset_bytes, loss->length_bytes },
			    files ? &files[i] : NULL);
	}
	out_close(out);
	lost_files_free(files, losses->count);
	if (losses->coarse)
		out_attention(out, "There were too many lost ranges to list, so some of these also "
				   "cover data that can be read.");
}

static uint64_t number_in(const json_t *object, const char *key)
{
	return (uint64_t)json_integer_value(json_object_get(object, key));
}

static const char *text_of(const json_t *value)
{
	return json_is_string(value) ? json_string_value(value) : "";
}

static void repeat_loss(struct out *out, const json_t *loss)
{
	const json_t *names = json_object_get(loss, "files");
	SCOPED_FREE char **paths =
		names ? calloc(json_array_size(names) + 1, sizeof(*paths)) : NULL;
	const struct lost_files files = {
		.is_known = paths != NULL,
		.is_partial = !json_is_true(json_object_get(loss, "files_complete")),
		.partition = (unsigned)number_in(loss, "partition"),
		.paths = paths,
		.count = paths ? json_array_size(names) : 0,
	};

	for (size_t i = 0; i < files.count; i++)
		paths[i] = (char *)text_of(json_array_get(names, i));
	report_loss(
		out, text_of(json_object_get(loss, "volume")),
		(struct range){ number_in(loss, "offset_bytes"), number_in(loss, "length_bytes") },
		&files);
}

void repeat_losses(struct out *out, const json_t *lost)
{
	out_open_list(out, "lost");
	for (size_t i = 0; i < json_array_size(lost); i++)
		repeat_loss(out, json_array_get(lost, i));
	out_close(out);
}
