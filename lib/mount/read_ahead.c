#include "mount/read_ahead.h"

#include <stdlib.h>

#include "mount/contents.h"

#define AHEAD_BYTES_MAX (4 * MIB)
#define GROWTH 4U

struct reading_job {
	struct pool_window *window;
	const struct place_content *file;
	struct range range;
	void *data;
};

static int read_range(void *context)
{
	const struct reading_job *job = context;

	return contents_read(job->window, job->file, job->range, job->data);
}

/* Whether the range begins in what the stream holds, or right after it. */
static bool goes_on_with(const struct read_stream *stream, const struct place_content *file,
			 struct range range)
{
	return versions_are_equal(stream->version, file->version) &&
	       stream->inode == file->info.inode &&
	       range.offset_bytes >= stream->held.offset_bytes &&
	       range.offset_bytes <= range_end(stream->held);
}

/* Brings the file's stream to the front, or else an empty one in place of the oldest. */
static struct read_stream *take_stream(struct read_ahead *ahead, const struct place_content *file,
				       struct range range)
{
	size_t index = 0;

	while (index < READ_AHEAD_STREAMS - 1 && !goes_on_with(&ahead->streams[index], file, range))
		index++;
	struct read_stream stream = ahead->streams[index];

	if (!goes_on_with(&stream, file, range))
		stream =
			(struct read_stream){ file->version, file->info.inode, { 0 }, stream.data };
	memmove(ahead->streams + 1, ahead->streams, index * sizeof(stream));
	ahead->streams[0] = stream;
	return ahead->streams;
}

static int fill(struct read_stream *stream, struct reading_job *job)
{
	const int err = window_run(job->window, read_range, job);

	stream->held = err ? (struct range){ 0 } : job->range;
	return err;
}

int read_ahead_get(struct read_ahead *ahead, struct pool_window *window,
		   const struct place_content *file, struct range range, const uint8_t **data)
{
	struct read_stream *stream = take_stream(ahead, file, range);
	const uint64_t wanted = MIN(MIN(GROWTH * stream->held.length_bytes, AHEAD_BYTES_MAX),
				    file->info.size_bytes - range.offset_bytes);
	int err = 0;

	if (range.length_bytes > AHEAD_BYTES_MAX ||
	    (!stream->data && !(stream->data = malloc(AHEAD_BYTES_MAX))))
		return fail_memory(window->env);
	if (range_end(range) > range_end(stream->held)) {
		struct reading_job job = {
			window, file, { range.offset_bytes, wanted }, stream->data
		};

		/* What fails may be only what nobody has asked for. */
		if (wanted <= range.length_bytes || fill(stream, &job) != 0) {
			job.range = range;
			err = fill(stream, &job);
		}
	}
	if (!err)
		*data = stream->data + (range.offset_bytes - stream->held.offset_bytes);
	return err;
}

void read_ahead_free(struct read_ahead *ahead)
{
	for (size_t i = 0; i < READ_AHEAD_STREAMS; i++)
		free(ahead->streams[i].data);
	*ahead = (struct read_ahead){ 0 };
}
