#include "folder/content.h"

/* The unit of comparison. A smaller one would break the map of a much changed file into bits. */
#define PIECE_BYTES (256 * KIB)

struct copy {
	struct copier *copier;
	struct content *content;
	struct block_map *map;
	/* NULL if there is nothing to compare with. */
	const struct file_info *old;
	struct block_map old_map;
	/* No run before this one reaches the piece at hand. */
	size_t old_run;
	bool only_compares;
	bool differs;
	uint64_t started_bytes;
};

static int advance(struct copy *copy, uint64_t offset)
{
	struct copier *copier = copy->copier;

	copier->done_bytes = copy->started_bytes + offset;
	env_progress(copier->scan->env, "import", MIN(copier->done_bytes, copier->total_bytes),
		     copier->total_bytes);
	return scan_breathe(copier->scan);
}

static int read_content(struct copy *copy, uint64_t offset, size_t length, void *data)
{
	copy->copier->read_bytes += length;
	return copy->content->read(copy->content, offset, length, data);
}

/* Straight into the stage: ext2fs_file_write would write each block several times. */
static int stream_in(struct copy *copy, uint64_t at, uint64_t offset, uint64_t length)
{
	struct stage *stage = copy->copier->builder->stage;
	int err = 0;

	for (uint64_t done = 0; !err && done < length;) {
		uint8_t *window;
		size_t part;

		if ((err = stage_window(stage, at + done, &window, &part)))
			break;
		part = MIN(part, length - done);
		if ((err = read_content(copy, offset + done, part, window)))
			break;
		stage_advance(stage, part);
		done += part;
		err = advance(copy, offset + done);
	}
	return err;
}

/* `data` is NULL if the range has not been read yet. */
static int store_range(struct copy *copy, struct range range, const uint8_t *data)
{
	struct builder *builder = copy->copier->builder;
	int err = 0;

	for (uint64_t done = 0; !err && done < range.length_bytes;) {
		const uint64_t offset = range.offset_bytes + done;
		struct block_run run;

		if ((err = builder_take_data(
			     builder, copy->map, offset / FOLDER_BLOCK_BYTES,
			     divide_up(range.length_bytes - done, FOLDER_BLOCK_BYTES), &run)))
			break;
		const uint64_t at = run.block * FOLDER_BLOCK_BYTES;
		const uint64_t room = run.count * FOLDER_BLOCK_BYTES;
		const uint64_t length = MIN(room, range.length_bytes - done);

		err = data ? stage_write(builder->stage, at, data + done, length)
			   : stream_in(copy, at, offset, length);
		if (!err)
			err = stage_zero(builder->stage, at + length, room - length);
		done += length;
	}
	return err;
}

/* Whether the old version has blocks for all of the piece, with nothing else in them. */
static bool old_covers(struct copy *copy, struct range piece)
{
	const struct block_map *map = &copy->old_map;
	const uint64_t end = divide_up(range_end(piece), FOLDER_BLOCK_BYTES);
	uint64_t next = piece.offset_bytes / FOLDER_BLOCK_BYTES;

	if (range_end(piece) != MIN(end * FOLDER_BLOCK_BYTES, copy->old->size_bytes))
		return false;
	while (copy->old_run < map->count &&
	       map->runs[copy->old_run].logical + map->runs[copy->old_run].count <= next)
		copy->old_run++;
	for (size_t i = copy->old_run; i < map->count && map->runs[i].logical <= next && next < end;
	     i++)
		next = map->runs[i].logical + map->runs[i].count;
	return next >= end;
}

static int keep_blocks(struct copy *copy, struct range piece)
{
	const uint64_t end = divide_up(range_end(piece), FOLDER_BLOCK_BYTES);
	uint64_t next = piece.offset_bytes / FOLDER_BLOCK_BYTES;
	int err = 0;

	for (const struct block_run *old = &copy->old_map.runs[copy->old_run]; !err && next < end;
	     old++) {
		const uint64_t count = MIN(old->logical + old->count, end) - next;

		err = block_map_add(copy->copier->scan->env, copy->map,
				    (struct block_run){ next, old->block + next - old->logical,
							(uint32_t)count, true });
		next += count;
	}
	return err;
}

static int copy_piece(struct copy *copy, struct range piece)
{
	struct copier *copier = copy->copier;
	uint8_t *new = copier->buffers;
	uint8_t *old = copier->buffers + PIECE_BYTES;

	if (!old_covers(copy, piece)) {
		copy->differs = true;
		return copy->only_compares ? 0 : store_range(copy, piece, NULL);
	}
	int err = read_content(copy, piece.offset_bytes, piece.length_bytes, new);

	if (!err)
		err = filesystem_read(copier->builder->old, copy->old->inode, piece.offset_bytes,
				      piece.length_bytes, old);
	if (err || (err = advance(copy, range_end(piece))))
		return err;
	if (memcmp(new, old, piece.length_bytes) == 0)
		return keep_blocks(copy, piece);
	copy->differs = true;
	return copy->only_compares ? 0 : store_range(copy, piece, new);
}

static bool is_decided(const struct copy *copy)
{
	return copy->only_compares && copy->differs;
}

static int copy_range(struct copy *copy, uint64_t from, uint64_t to)
{
	int err = 0;

	while (!err && from < to && !is_decided(copy)) {
		const bool is_compared = copy->old && from < copy->old->size_bytes;
		const uint64_t end = is_compared ? MIN(round_up(from + 1, PIECE_BYTES), to) : to;
		const struct range range = { from, end - from };

		err = is_compared ? copy_piece(copy, range) : store_range(copy, range, NULL);
		from = end;
	}
	return err;
}

static int copy_all(struct copy *copy)
{
	struct copier *copier = copy->copier;
	struct content *content = copy->content;
	struct env *env = copier->scan->env;
	int err = 0;

	copy->started_bytes = copier->done_bytes;
	if (copy->old && !copier->buffers && !(copier->buffers = malloc(2 * PIECE_BYTES)))
		return fail_memory(env);
	if (copy->old)
		err = block_map_read(env, copier->builder->old, copy->old->inode, &copy->old_map);
	for (uint64_t offset = 0; !err && offset < content->size_bytes && !is_decided(copy);) {
		struct range data;

		if ((err = content->next_data(content, offset, &data)) || data.length_bytes == 0)
			break;
		offset = MIN(round_up(range_end(data), FOLDER_BLOCK_BYTES), content->size_bytes);
		err = copy_range(copy, round_down(data.offset_bytes, FOLDER_BLOCK_BYTES), offset);
	}
	copy->differs |= block_map_blocks(copy->map) != block_map_blocks(&copy->old_map);
	copier->done_bytes =
		copy->started_bytes + (err || is_decided(copy) ? 0 : content->size_bytes);
	block_map_free(&copy->old_map);
	return err;
}

int content_store(struct copier *copier, struct content *content, const struct file_info *old,
		  struct block_map *map)
{
	return copy_all(
		&(struct copy){ .copier = copier, .content = content, .map = map, .old = old });
}

int content_compare(struct copier *copier, struct content *content, const struct file_info *old,
		    struct block_map *map, bool *is_same)
{
	struct copy copy = { .copier = copier,
			     .content = content,
			     .map = map,
			     .old = old,
			     .only_compares = true,
			     .differs = content->size_bytes != old->size_bytes };
	const int err = copy_all(&copy);

	*is_same = !err && !copy.differs;
	if (!*is_same)
		block_map_free(map);
	return err;
}

void copier_free(struct copier *copier)
{
	free(copier->buffers);
	copier->buffers = NULL;
}
