#include "control/disk_relay.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "image/image_file.h"
#include "image/medium.h"

#define WINDOW_BYTES (4 * MIB)

struct relayed {
	struct source source;
	struct relay_line line;
	int window;
	/* What is left of the last answer: data, then a hole, then perhaps the end. */
	struct range data;
	uint64_t hole_bytes;
	bool has_ended;
};

static void put_request(struct message *question, const struct image_request *request)
{
	message_add_text(question, request->path);
	message_add_text(question, request->mapfile ? request->mapfile : "");
	message_add_number(question, request->format);
	message_add_number(question, request->salvages);
	message_add_number(question, request->timeout_ms);
}

struct image_request feed_take_request(struct message *question)
{
	struct image_request request = { .path = message_take_text(question) };
	const char *mapfile = message_take_text(question);
	const size_t format = message_take_count(question, IMAGE_FORMAT_COUNT - 1);

	request.mapfile = mapfile[0] ? mapfile : NULL;
	request.format = format == IMAGE_AUTO ? IMAGE_RAW : (enum image_format)format;
	request.salvages = message_take_number(question);
	request.timeout_ms = message_take_count(question, UINT32_MAX);
	return request;
}

int feed_open(struct env *env, const struct image_request *request, struct disk_feed *feed,
	      struct message *answer, int *fd)
{
	feed_close(feed);
	*fd = memfd_create("disk", MFD_CLOEXEC);
	void *window =
		*fd < 0 || ftruncate(*fd, WINDOW_BYTES) != 0
			? MAP_FAILED
			: mmap(NULL, WINDOW_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, *fd, 0);

	if (window == MAP_FAILED)
		return fail_errno(env, errno, "cannot hand %s to the server", request->path);
	feed->window = window;
	const int err = disk_open_reader(env, request, &feed->source);

	if (err) {
		feed_close(feed);
		return err;
	}
	message_add_number(answer, feed->source->size_bytes);
	message_add_number(answer, env->has_read_a_stream);
	message_add_fd(answer, *fd);
	return 0;
}

int feed_next(struct env *env, struct disk_feed *feed, struct message *answer)
{
	struct source *source = feed->source;
	uint64_t hole_bytes = 0;
	size_t length = 0;
	size_t got = 1;
	int err =
		source ? 0 : fail(env, ERR_REFUSED, "the server asked for a disk that is not open");

	while (!err && got > 0 && length < WINDOW_BYTES) {
		if (source->skip_hole &&
		    ((err = source->skip_hole(source, &hole_bytes)) || hole_bytes))
			break;
		err = source->read(source, feed->window + length, WINDOW_BYTES - length, &got);
		length += got;
	}
	if (err)
		return err;
	message_add_number(answer, length);
	message_add_number(answer, hole_bytes);
	message_add_number(answer, got == 0);
	message_add_number(answer, got == 0 ? source->gaps.count : 0);
	for (size_t i = 0; got == 0 && i < source->gaps.count; i++) {
		message_add_number(answer, source->gaps.items[i].offset_bytes);
		message_add_number(answer, source->gaps.items[i].length_bytes);
	}
	return 0;
}

void feed_close(struct disk_feed *feed)
{
	source_close(feed->source);
	if (feed->window)
		munmap(feed->window, WINDOW_BYTES);
	*feed = (struct disk_feed){ 0 };
}

static struct relayed *relayed_of(struct source *source)
{
	return CONTAINER_OF(source, struct relayed, source);
}

static int take_window(struct relayed *self, struct message *reply)
{
	int err = 0;

	self->data = (struct range){ 0, message_take_count(reply, WINDOW_BYTES) };
	self->hole_bytes = message_take_number(reply);
	self->has_ended = message_take_number(reply);
	for (size_t left = message_take_count(reply, IMAGE_GAPS_MAX); !err && left > 0; left--) {
		const uint64_t offset = message_take_number(reply);

		err = gaps_add(self->line.env, &self->source.gaps,
			       (struct range){ offset, message_take_number(reply) });
	}
	if (!err && reply->is_broken)
		return fail(self->line.env, ERR_IO, "the command sent the server a broken message");
	return err;
}

static int refill(struct relayed *self)
{
	struct message reply;

	if (self->data.length_bytes > 0 || self->hole_bytes > 0 || self->has_ended)
		return 0;
	int err = self->line.ask(self->line.context, &(struct message){ .kind = MESSAGE_READ_DISK },
				 &reply);

	if (!err)
		err = take_window(self, &reply);
	message_free(&reply);
	return err;
}

static int relayed_read(struct source *source, void *data, size_t length, size_t *got)
{
	struct relayed *self = relayed_of(source);
	int err = env_check_stop(self->line.env);

	*got = 0;
	if (err || (err = refill(self)))
		return err;
	if (self->data.length_bytes == 0) {
		*got = MIN(length, self->hole_bytes);
		self->hole_bytes -= *got;
		memset(data, 0, *got);
		return 0;
	}
	const size_t count = MIN(length, self->data.length_bytes);
	const int number = read_fully(self->window, data, count, self->data.offset_bytes);

	if (number)
		return fail_errno(self->line.env, number, "cannot take data from the command");
	self->data =
		(struct range){ self->data.offset_bytes + count, self->data.length_bytes - count };
	*got = count;
	return 0;
}

static int relayed_skip_hole(struct source *source, uint64_t *length)
{
	struct relayed *self = relayed_of(source);
	const int err = refill(self);

	*length = err || self->data.length_bytes > 0 ? 0 : self->hole_bytes;
	self->hole_bytes -= *length;
	return err;
}

static void relayed_close(struct source *source)
{
	struct relayed *self = relayed_of(source);

	if (self->window >= 0)
		close(self->window);
	free(self);
}

int relayed_disk_open(struct relay_line line, const struct image_request *request,
		      struct source **source)
{
	struct message question = { .kind = MESSAGE_OPEN_DISK };
	struct relayed *self = malloc(sizeof(*self));
	struct message reply;

	if (!self)
		return fail_memory(line.env);
	*self = (struct relayed){ .source = { .read = relayed_read,
					      .skip_hole = relayed_skip_hole,
					      .close = relayed_close },
				  .line = line,
				  .window = -1 };
	*source = &self->source;
	put_request(&question, request);
	int err = line.ask(line.context, &question, &reply);

	if (!err) {
		self->source.size_bytes = message_take_number(&reply);
		line.env->has_read_a_stream |= message_take_number(&reply);
		self->window = message_take_fd(&reply);
	}
	if (!err && self->window < 0)
		err = fail_errno(line.env, EMFILE, "cannot hand %s to the server", request->path);
	message_free(&reply);
	return err;
}
