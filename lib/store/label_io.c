#include "store/label_io.h"

#include "drive/contents.h"

/* A read or write whose buffer is NULL could not allocate one. */
static int transfer(struct lone_drive drive, struct io io)
{
	const bool has_buffer = io.buffer || (io.kind != IO_READ && io.kind != IO_WRITE);
	enum io_status status = IO_SLOW;
	struct batch batch;
	struct io done;

	batch_init(&batch);
	const bool submitted = has_buffer && batch_submit(&batch, drive.queue, &io);
	if (submitted) {
		batch_wait(&batch, default_stall_rules.flush_ms * US_PER_MS);
		batch_take(&batch, &done, &status);
	}
	batch_destroy(&batch);
	if (!submitted)
		return fail_memory(drive.env);
	if (status == IO_HOST_FULL)
		return fail_hint(
			drive.env, ERR_HOST_FULL, "Free some space on that filesystem, and repeat.",
			"cannot label %s: no space is left on the host filesystem", drive.location);
	if (!io_succeeded(status))
		return fail_hint(drive.env, ERR_IO, "Check the drive and its cable.",
				 "cannot %s %s", io.kind == IO_READ ? "read" : "write the label of",
				 drive.location);
	return 0;
}

int contents_between(struct lone_drive drive, uint64_t start, uint64_t end, char *text, size_t size)
{
	const size_t edge = MIN(CONTENTS_EDGE_BYTES, end - start);
	struct io head = {
		.kind = IO_READ, .offset = start, .length = edge, .buffer = buffer_create(edge)
	};
	struct io tail = {
		.kind = IO_READ, .offset = end - edge, .length = edge, .buffer = buffer_create(edge)
	};
	int err = transfer(drive, head);

	if (!err)
		err = transfer(drive, tail);
	if (!err)
		err = contents_of_edges(drive.env, head.buffer->data, tail.buffer->data, edge,
					end - start, text, size);
	buffer_release(head.buffer);
	buffer_release(tail.buffer);
	return err;
}

int labels_write(struct lone_drive drive, const struct identity *identity)
{
	struct io io = { .kind = IO_WRITE,
			 .length = LABEL_BYTES,
			 .buffer = buffer_create_zeroed(LABEL_BYTES) };
	int err = 0;

	if (io.buffer)
		identity_encode(identity, io.buffer->data);
	for (unsigned label = 0; !err && label < LABELS; label++) {
		io.offset = label_offset(identity->size_bytes, label);
		err = transfer(drive, io);
	}
	buffer_release(io.buffer);
	return err;
}

int labels_read_back(struct lone_drive drive, const struct identity *identity)
{
	const struct io io = { .kind = IO_READ,
			       .length = BLOCK_BYTES,
			       .buffer = buffer_create(BLOCK_BYTES) };
	int err = transfer(drive, (struct io){ .kind = IO_FLUSH });
	struct identity found;

	if (!err)
		err = transfer(drive, io);
	if (!err && !(identity_decode(io.buffer->data, &found) &&
		      uuid_equal(&found.drive, &identity->drive)))
		err = fail_hint(drive.env, ERR_REFUSED, "Give each drive once.",
				"one drive is given twice: %s is the same as another",
				drive.location);
	buffer_release(io.buffer);
	return err;
}

int label_restore(struct store *store, uint16_t index, unsigned label)
{
	const struct identity identity = array_identity(store->array, index);
	const uint64_t start = label_offset(identity.size_bytes, label);
	struct drive *drive = &store->array->drives[index];
	const struct lone_drive alone = { store->env, drive->queue, drive->location };
	/*
	 * All of it is written, which mends any bad sector and wipes any signature, unless it may
	 * have the drive's only superblock. The next commit gives it one again.
	 */
	const size_t length = label == 1 || drive->label_is_sound[1] ? LABEL_BYTES : BLOCK_BYTES;
	const struct io io = { .kind = IO_WRITE,
			       .offset = start,
			       .length = length,
			       .buffer = buffer_create_zeroed(length) };

	if (io.buffer)
		identity_encode(&identity, io.buffer->data);
	const int err = transfer(alone, io);

	buffer_release(io.buffer);
	if (!err) {
		drive->label_is_sound[label] = true;
		drive->truncated &= label != 1;
	}
	return err;
}

int label_clear_former(struct store *store, uint16_t index, uint64_t size_bytes)
{
	const struct drive *drive = &store->array->drives[index];
	const struct io io = { .kind = IO_WRITE,
			       .offset = label_offset(size_bytes, 1),
			       .length = LABEL_BYTES,
			       .buffer = buffer_create_zeroed(LABEL_BYTES) };
	const int err =
		transfer((struct lone_drive){ store->env, drive->queue, drive->location }, io);

	buffer_release(io.buffer);
	return err;
}

void labels_wipe(struct lone_drive drive, const struct identity *identity)
{
	const struct error error = env_error(drive.env);
	struct io io = { .kind = IO_WRITE,
			 .length = BLOCK_BYTES,
			 .buffer = buffer_create_zeroed(BLOCK_BYTES) };

	for (unsigned label = 0; label < LABELS; label++) {
		io.offset = label_offset(identity->size_bytes, label);
		transfer(drive, io);
	}
	buffer_release(io.buffer);
	env_restore_error(drive.env, &error);
}
