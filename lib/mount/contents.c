#include "mount/contents.h"

struct hole_search {
	struct piece_visitor visitor;
	bool seeks_hole;
	bool is_done;
	uint64_t offset;
};

struct attribute_collector {
	struct attribute_visitor visitor;
	struct attribute_answer *answer;
};

int contents_read(struct pool_window *window, const struct place_content *file, struct range range,
		  void *data)
{
	struct filesystem *filesystem;
	struct volume *volume;
	int err;

	if (file->kind == PLACE_IMAGE)
		return (err = window_find_version(window, file->version, &volume))
			       ? err
			       : volume_read(window->pool, volume, range.offset_bytes,
					     range.length_bytes, data);
	err = window_filesystem(window, file->version, &filesystem);
	return err ? err
		   : filesystem_read(filesystem, file->info.inode, range.offset_bytes,
				     range.length_bytes, data);
}

static int seek_in_image(struct pool_window *window, const struct place_content *file,
			 bool seeks_hole, uint64_t *offset)
{
	struct map_entry entry;
	struct volume *volume;
	int err = window_find_version(window, file->version, &volume);

	if (err)
		return err;
	const uint64_t end = volume_stripes(volume);
	uint64_t stripe = *offset / volume->stripe_bytes;

	if (!seeks_hole)
		err = volume_next_stripe(window->pool, volume, &stripe, end, &entry);
	while (seeks_hole && stripe < end &&
	       !(err = volume_get_stripe(window->pool, volume, stripe, &entry)) &&
	       entry.tag != STRIPE_HOLE)
		stripe++;
	*offset = MAX(*offset, stripe * volume->stripe_bytes);
	return err;
}

static int visit_piece(struct piece_visitor *visitor, const struct file_piece *piece)
{
	struct hole_search *search = CONTAINER_OF(visitor, struct hole_search, visitor);
	const uint64_t end = piece->file_offset + piece->place.length_bytes;

	if (piece->kind != PIECE_DATA || end <= search->offset)
		return 0;
	search->is_done = !search->seeks_hole || piece->file_offset > search->offset;
	if (!search->seeks_hole)
		search->offset = MAX(search->offset, piece->file_offset);
	else if (!search->is_done)
		search->offset = end;
	/* Any failure ends the walk. */
	return search->is_done ? ERR_INTERRUPTED : 0;
}

static int seek_in_file(struct pool_window *window, const struct place_content *file,
			bool seeks_hole, uint64_t *offset)
{
	const uint64_t size_bytes = file->info.size_bytes;
	struct hole_search search = { { visit_piece }, seeks_hole, .offset = *offset };
	struct filesystem *filesystem;
	int err = window_filesystem(window, file->version, &filesystem);

	/* A small file may lie in its inode, with no blocks to show for its data. */
	if (!err && size_bytes <= 2 * (uint64_t)filesystem_facts(filesystem)->block_bytes) {
		*offset = seeks_hole ? size_bytes : *offset;
		return 0;
	}
	if (!err)
		err = filesystem_map(filesystem, file->info.inode,
				     (struct range){ *offset, size_bytes - *offset },
				     &search.visitor);
	*offset = seeks_hole || search.is_done ? search.offset : size_bytes;
	return search.is_done ? 0 : err;
}

int contents_seek(struct pool_window *window, const struct place_content *file, bool seeks_hole,
		  uint64_t *offset)
{
	uint64_t found = *offset;
	const int err = file->kind == PLACE_IMAGE ? seek_in_image(window, file, seeks_hole, &found)
						  : seek_in_file(window, file, seeks_hole, &found);

	if (!err)
		*offset = MIN(found, file->info.size_bytes);
	return err;
}

int contents_read_link(struct pool_window *window, const struct place_content *link,
		       char target[LINK_TARGET_SIZE])
{
	struct filesystem *filesystem;
	const int err = window_filesystem(window, link->version, &filesystem);

	return err ? err : filesystem_read_link(filesystem, &link->info, target);
}

static void append(struct attribute_answer *answer, const void *data, size_t length)
{
	if (length > 0 && answer->length + length <= answer->size)
		memcpy(answer->data + answer->length, data, length);
	answer->length += length;
}

static int collect(struct attribute_visitor *visitor, const char *name, const void *value,
		   size_t length)
{
	struct attribute_answer *answer =
		CONTAINER_OF(visitor, struct attribute_collector, visitor)->answer;

	if (!answer->name) {
		append(answer, name, strlen(name) + 1);
	} else if (!answer->is_found && strcmp(name, answer->name) == 0) {
		append(answer, value, length);
		answer->is_found = true;
	}
	return 0;
}

int contents_attribute(struct pool_window *window, const struct place_content *place,
		       struct attribute_answer *answer)
{
	struct attribute_collector collector = { { collect }, answer };
	struct filesystem *filesystem;

	answer->length = 0;
	answer->is_found = !answer->name;
	if (place->kind != PLACE_FOLDER && place->kind != PLACE_FILE)
		return 0;
	const int err = window_filesystem(window, place->version, &filesystem);

	return err ? err : filesystem_attributes(filesystem, place->info.inode, &collector.visitor);
}
