/* Handing out blocks and inodes, and taking blocks back. */
#include "folder/builder.h"

/* The last quarter of the filesystem is for folders, maps and attributes. */
#define METADATA_SHARE 4U
/* Filling a gap rewrites the stripes around it, so data passes over those that are too short. */
#define GAP_BLOCKS_MIN 8U
#define GAP_BLOCKS_ENOUGH 256U

struct map_reader {
	struct piece_visitor visitor;
	struct env *env;
	struct block_map *map;
};

struct releaser {
	struct piece_visitor visitor;
	struct builder *builder;
};

static int fail_outgrown(struct builder *builder)
{
	builder->is_outgrown = true;
	return fail_hint(builder->ext.env, ERR_REFUSED,
			 "Repeat it when the folder is at rest, or store it as several volumes.",
			 "the folder does not fit the filesystem of '%s'", builder->ext.name);
}

/* Moves the zone on to a free block. If that is in a new gap, the gap has `least` blocks. */
static bool find_free(const struct ext *ext, struct block_zone *zone, uint64_t least)
{
	while (zone->next == zone->free_end && zone->next < zone->end) {
		zone->next = ext_find_bit(ext, ext->fs->block_map, false, zone->next, zone->end);
		zone->free_end = ext_find_bit(ext, ext->fs->block_map, true, zone->next, zone->end);
		if (zone->free_end - zone->next < least)
			zone->next = zone->free_end;
	}
	return zone->next < zone->end;
}

/* libext2fs asks for the blocks of attributes, and marks them as used itself. */
static errcode_t offer_block(ext2_filsys fs, blk64_t goal, blk64_t *block)
{
	struct builder *builder = fs->priv_data;

	(void)goal;
	if (!find_free(&builder->ext, &builder->metadata, 1)) {
		builder->ext.medium_err = fail_outgrown(builder);
		return EXT2_ET_BLOCK_ALLOC_FAIL;
	}
	*block = builder->metadata.next++;
	return 0;
}

void builder_set_zones(struct builder *builder)
{
	ext2_filsys fs = builder->ext.fs;
	const uint64_t blocks = builder->ext.lib.ext2fs_blocks_count(fs->super);
	const uint64_t border = blocks - blocks / METADATA_SHARE;

	builder->data = (struct block_zone){ 0, 0, border };
	builder->metadata = (struct block_zone){ border, border, blocks };
	fs->priv_data = builder;
	fs->get_alloc_block = offer_block;
}

static void count_blocks(struct ext *ext, uint64_t first, uint64_t count, int change)
{
	for (uint64_t part; count > 0; first += part, count -= part) {
		part = MIN(count, INT32_MAX);
		ext->lib.ext2fs_block_alloc_stats_range(ext->fs, first, (blk_t)part, change);
	}
}

int builder_take_data(struct builder *builder, struct block_map *map, uint64_t logical,
		      uint64_t wanted, struct block_run *taken)
{
	struct block_zone *zone = &builder->data;

	if (!find_free(&builder->ext, zone, CLAMP(wanted, GAP_BLOCKS_MIN, GAP_BLOCKS_ENOUGH)))
		return fail_outgrown(builder);
	*taken = (struct block_run){ .logical = logical,
				     .block = zone->next,
				     .count = (uint32_t)MIN(MIN(wanted, EXT_INIT_MAX_LEN),
							    zone->free_end - zone->next) };
	zone->next += taken->count;
	builder->has_changed = true;
	count_blocks(&builder->ext, taken->block, taken->count, 1);
	return block_map_add(builder->ext.env, map, *taken);
}

int builder_take_block(struct builder *builder, uint64_t *block)
{
	if (!find_free(&builder->ext, &builder->metadata, 1))
		return fail_outgrown(builder);
	*block = builder->metadata.next++;
	count_blocks(&builder->ext, *block, 1, 1);
	return 0;
}

int builder_take_inode(struct builder *builder, bool is_folder, uint32_t *inode)
{
	struct ext *ext = &builder->ext;
	const uint64_t end = (uint64_t)ext->fs->super->s_inodes_count + 1;
	const uint64_t found =
		ext_find_bit(ext, ext->fs->inode_map, false, builder->next_inode, end);

	if (found == end)
		return fail_outgrown(builder);
	*inode = builder->next_inode = (uint32_t)found;
	ext->lib.ext2fs_inode_alloc_stats2(ext->fs, *inode, 1, is_folder);
	return 0;
}

static int add_runs(struct builder *builder, struct ranges *ranges, const struct block_map *map,
		    bool are_old)
{
	for (size_t i = 0; i < map->count; i++)
		if (map->runs[i].is_old == are_old &&
		    !ranges_add(ranges, map->runs[i].block, map->runs[i].count))
			return fail_memory(builder->ext.env);
	return 0;
}

int builder_abandon(struct builder *builder, const struct block_map *map)
{
	return add_runs(builder, &builder->released, map, false);
}

static int release_piece(struct piece_visitor *visitor, const struct file_piece *piece)
{
	struct builder *builder = CONTAINER_OF(visitor, struct releaser, visitor)->builder;

	return ranges_add(&builder->released, piece->place.offset_bytes / FOLDER_BLOCK_BYTES,
			  piece->place.length_bytes / FOLDER_BLOCK_BYTES)
		       ? 0
		       : fail_memory(builder->ext.env);
}

int builder_release(struct builder *builder, uint32_t inode, const struct block_map *successor)
{
	struct releaser releaser = { { release_piece }, builder };
	const int err = filesystem_map(builder->old, inode, WHOLE_FILE, &releaser.visitor);

	return err || !successor ? err : add_runs(builder, &builder->retained, successor, true);
}

/* Of the stripes that these blocks touch, those that have no block in use. */
static int punch_unused(struct builder *builder, struct range blocks)
{
	const struct ext *ext = &builder->ext;
	const uint64_t stripe_bytes = builder->stage->format.stripe_bytes;
	const uint64_t reach = divide_up(stripe_bytes, FOLDER_BLOCK_BYTES) - 1;
	const uint64_t end = MIN(range_end(blocks) + reach, builder->metadata.end);
	int err = 0;

	for (uint64_t at = blocks.offset_bytes - MIN(blocks.offset_bytes, reach);
	     !err && at < end;) {
		const uint64_t first = ext_find_bit(ext, ext->fs->block_map, false, at, end);

		at = ext_find_bit(ext, ext->fs->block_map, true, first, end);
		const uint64_t from = round_up(first * FOLDER_BLOCK_BYTES, stripe_bytes);
		const uint64_t to = round_down(at * FOLDER_BLOCK_BYTES, stripe_bytes);

		if (from < to)
			err = stage_zero(builder->stage, from, to - from);
	}
	return err;
}

int builder_free_released(struct builder *builder)
{
	const struct ranges *released = &builder->released;
	const struct ranges *retained = &builder->retained;
	int err = 0;

	ranges_normalise(&builder->released);
	for (size_t i = 0; i < released->count; i++)
		count_blocks(&builder->ext, released->items[i].offset_bytes,
			     released->items[i].length_bytes, -1);
	for (size_t i = 0; i < retained->count; i++)
		count_blocks(&builder->ext, retained->items[i].offset_bytes,
			     retained->items[i].length_bytes, 1);
	for (size_t i = 0; !err && i < released->count; i++)
		err = punch_unused(builder, released->items[i]);
	return err;
}

int block_map_add(struct env *env, struct block_map *map, struct block_run run)
{
	struct block_run *last = map->count > 0 ? &map->runs[map->count - 1] : NULL;

	if (last && last->logical + last->count == run.logical &&
	    last->block + last->count == run.block && last->is_old == run.is_old &&
	    (uint64_t)last->count + run.count <= EXT_INIT_MAX_LEN) {
		last->count += run.count;
		return 0;
	}
	if (!vector_make_room(&map->runs, map->count, sizeof(run)))
		return fail_memory(env);
	map->runs[map->count++] = run;
	return 0;
}

static int add_piece(struct piece_visitor *visitor, const struct file_piece *piece)
{
	struct map_reader *reader = CONTAINER_OF(visitor, struct map_reader, visitor);
	const uint64_t count = piece->place.length_bytes / FOLDER_BLOCK_BYTES;
	int err = 0;

	for (uint64_t done = 0; !err && piece->kind == PIECE_DATA && done < count;
	     done += EXT_INIT_MAX_LEN)
		err = block_map_add(
			reader->env, reader->map,
			(struct block_run){ piece->file_offset / FOLDER_BLOCK_BYTES + done,
					    piece->place.offset_bytes / FOLDER_BLOCK_BYTES + done,
					    (uint32_t)MIN(count - done, EXT_INIT_MAX_LEN), true });
	return err;
}

int block_map_read(struct env *env, struct filesystem *filesystem, uint32_t inode,
		   struct block_map *map)
{
	struct map_reader reader = { { add_piece }, env, map };

	return filesystem_map(filesystem, inode, WHOLE_FILE, &reader.visitor);
}

uint64_t block_map_blocks(const struct block_map *map)
{
	uint64_t blocks = 0;

	for (size_t i = 0; i < map->count; i++)
		blocks += map->runs[i].count;
	return blocks;
}

void block_map_free(struct block_map *map)
{
	free(map->runs);
	*map = (struct block_map){ 0 };
}
