/* The bytes of a file, and the target of a link. */
#include "files/filesystem_state.h"

/* Shorter pieces go through the cache, as small files share chunks with their neighbours. */
#define CACHED_BYTES_MAX (64 * KIB)

struct file_stream {
	struct piece_visitor visitor;
	/* Takes offsets in the volume, and passes on offsets in the file. */
	struct sink relay;
	struct filesystem *filesystem;
	struct sink *sink;
	/* In the file: all before this has gone to the sink. */
	uint64_t position;
	uint64_t end;
};

struct buffer_sink {
	struct sink sink;
	uint8_t *at;
};

static int pass_data(struct sink *relay, uint64_t offset, struct iovec *pieces, size_t count)
{
	struct file_stream *stream = CONTAINER_OF(relay, struct file_stream, relay);

	offset = stream->position;
	for (size_t i = 0; i < count; i++)
		stream->position += pieces[i].iov_len;
	return stream->sink->data(stream->sink, offset, pieces, count);
}

static int pass_zeros(struct sink *relay, uint64_t offset, uint64_t length)
{
	struct file_stream *stream = CONTAINER_OF(relay, struct file_stream, relay);

	offset = stream->position;
	stream->position += length;
	return length > 0 ? stream->sink->zeros(stream->sink, offset, length) : 0;
}

static int pass_loss(struct sink *relay, uint64_t offset, uint64_t length)
{
	struct file_stream *stream = CONTAINER_OF(relay, struct file_stream, relay);

	offset = stream->position;
	stream->position += length;
	return stream->sink->lost(stream->sink, offset, length);
}

static int pass_range(struct file_stream *stream, uint64_t volume_offset, uint64_t length)
{
	struct ext *ext = &stream->filesystem->ext;
	struct medium *medium = &ext->medium;
	const uint64_t offset = volume_offset - medium->place.offset_bytes;

	if (!medium_holds(medium, offset, length))
		return ext_fail_damaged(ext, "a file lies past the end of the image");
	if (length > CACHED_BYTES_MAX || stream->sink->lost)
		return volume_stream(medium->pool, medium->volume, volume_offset, length,
				     &stream->relay);
	SCOPED_FREE uint8_t *data = malloc(length);
	const int err = data ? medium_read(medium, offset, length, data) : fail_memory(ext->env);

	return err ? err : pass_data(&stream->relay, 0, &(struct iovec){ data, length }, 1);
}

static int pass_piece(struct piece_visitor *visitor, const struct file_piece *piece)
{
	struct file_stream *stream = CONTAINER_OF(visitor, struct file_stream, visitor);
	const uint64_t from = MAX(piece->file_offset, stream->position);
	const uint64_t to = MIN(piece->file_offset + piece->place.length_bytes, stream->end);

	if (piece->kind != PIECE_DATA || from >= to)
		return 0;
	const int err = pass_zeros(&stream->relay, 0, from - stream->position);

	return err ? err
		   : pass_range(stream, piece->place.offset_bytes + from - piece->file_offset,
				to - from);
}

/* A small file may lie in its inode, and in an attribute. */
static int pass_inline(struct file_stream *stream, uint32_t inode)
{
	struct ext *ext = &stream->filesystem->ext;
	size_t size = 0;
	int err = ext_check(ext, ext->lib.ext2fs_inline_data_size(ext->fs, inode, &size));

	if (err)
		return err;
	SCOPED_FREE uint8_t *data = malloc(size);

	err = data ? ext_check(ext,
			       ext->lib.ext2fs_inline_data_get(ext->fs, inode, NULL, data, &size))
		   : fail_memory(ext->env);
	if (err || stream->position >= MIN(size, stream->end))
		return err;
	struct iovec piece = { data + stream->position, MIN(size, stream->end) - stream->position };

	return pass_data(&stream->relay, 0, &piece, 1);
}

int filesystem_stream(struct filesystem *filesystem, uint32_t inode, struct range range,
		      struct sink *sink)
{
	struct file_stream stream = { .visitor.visit = pass_piece,
				      .relay = { .data = pass_data,
						 .zeros = pass_zeros,
						 .lost = sink->lost ? pass_loss : NULL },
				      .filesystem = filesystem,
				      .sink = sink,
				      .position = range.offset_bytes,
				      .end = range_end(range) };
	struct ext2_inode_large raw;
	int err = filesystem_read_plain_inode(filesystem, inode, &raw);

	if (!err)
		err = raw.i_flags & EXT4_INLINE_DATA_FL
			      ? pass_inline(&stream, inode)
			      : filesystem_map(filesystem, inode, range, &stream.visitor);
	return err ? err : pass_zeros(&stream.relay, 0, stream.end - stream.position);
}

static int buffer_data(struct sink *sink, uint64_t offset, struct iovec *pieces, size_t count)
{
	struct buffer_sink *buffer = CONTAINER_OF(sink, struct buffer_sink, sink);

	for (const struct iovec *piece = pieces; piece < pieces + count; piece++)
		buffer->at = mempcpy(buffer->at, piece->iov_base, piece->iov_len);
	(void)offset;
	return 0;
}

static int buffer_zeros(struct sink *sink, uint64_t offset, uint64_t length)
{
	struct buffer_sink *buffer = CONTAINER_OF(sink, struct buffer_sink, sink);

	buffer->at = (uint8_t *)memset(buffer->at, 0, length) + length;
	(void)offset;
	return 0;
}

int filesystem_read(struct filesystem *filesystem, uint32_t inode, uint64_t offset, size_t length,
		    void *data)
{
	struct buffer_sink buffer = { { .data = buffer_data, .zeros = buffer_zeros }, data };

	return filesystem_stream(filesystem, inode, (struct range){ offset, length }, &buffer.sink);
}

int filesystem_read_link(struct filesystem *filesystem, const struct file_info *link,
			 char target[LINK_TARGET_SIZE])
{
	const size_t length = MIN(link->size_bytes, LINK_TARGET_SIZE - 1);
	struct ext2_inode_large raw;
	int err = filesystem_read_plain_inode(filesystem, link->inode, &raw);

	if (!err && length < sizeof(raw.i_block))
		memcpy(target, raw.i_block, length);
	else if (!err)
		err = filesystem_read(filesystem, link->inode, 0, length, target);
	target[err ? 0 : length] = '\0';
	if (err || (length > 0 && strlen(target) == link->size_bytes))
		return err;
	return ext_fail_damaged(&filesystem->ext, "a link has no possible target");
}
