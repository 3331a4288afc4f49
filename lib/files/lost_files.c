/*
 * A filesystem has no way back from a block to its file, so every folder is walked. What is known
 * to be lost is not read again, since each failed read would count against the drives.
 */
#include "files/lost_files.h"

#include <stdlib.h>

#include "base/step.h"
#include "crypt/keyring.h"
#include "files/filesystem_state.h"
#include "files/inode_map.h"
#include "files/partitions.h"
#include "files/trail.h"
#include "volume/instant.h"
#include "volume/snapshot.h"

/* A partition table or a superblock lies within this. */
#define START_BYTES (2 * KIB)

struct search {
	struct pool *pool;
	uint64_t end_us;
	size_t listed;
	size_t listed_bytes;

	/* The losses of one volume, in ascending order, and their entries. */
	const struct loss *losses;
	struct lost_files *found;
	size_t count;

	/* Of one filesystem. */
	struct filesystem *filesystem;
	struct inode_map folders;
	bool is_partial;
	struct trail trail;
};

struct file_search {
	struct piece_visitor visitor;
	struct search *search;
	const struct file_info *info;
	bool is_hit;
};

/* The index of the first loss that ends beyond the offset. */
static size_t first_loss_from(const struct search *search, uint64_t offset)
{
	size_t low = 0;

	for (size_t high = search->count; low < high;) {
		const size_t middle = low + (high - low) / 2;
		const struct loss *loss = &search->losses[middle];

		if (loss->offset_bytes + loss->length_bytes <= offset)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

#define for_each_loss_in(i, search, range)                             \
	for (size_t i = first_loss_from(search, (range).offset_bytes); \
	     (i) < (search)->count && (search)->losses[i].offset_bytes < range_end(range); (i)++)

static bool is_lost(const struct search *search, struct range range)
{
	const size_t first = first_loss_from(search, range.offset_bytes);

	return first < search->count && search->losses[first].offset_bytes < range_end(range);
}

static void add_path(struct search *search, struct lost_files *files, bool is_folder)
{
	const size_t size = search->trail.length + sizeof("/");
	char *path = malloc(size);

	if (path)
		format_text(path, size, "%s%s", search->trail.path, is_folder ? "/" : "");
	const bool is_new =
		!path || files->count == 0 || strcmp(files->paths[files->count - 1], path) != 0;

	if (path && is_new && search->listed < LOST_FILES_MAX &&
	    search->listed_bytes < LOST_FILES_BYTES_MAX &&
	    vector_make_room(&files->paths, files->count, sizeof(*files->paths))) {
		files->paths[files->count++] = path;
		search->listed++;
		search->listed_bytes += size;
		return;
	}
	files->is_partial |= is_new;
	free(path);
}

/* Names the file at the end of the trail, for each loss that the range touches. */
static bool note_hits(struct search *search, struct range place, bool is_folder)
{
	for_each_loss_in(i, search, place) add_path(search, &search->found[i], is_folder);
	return is_lost(search, place);
}

static int visit_piece(struct piece_visitor *visitor, const struct file_piece *piece)
{
	struct file_search *file = CONTAINER_OF(visitor, struct file_search, visitor);
	const uint64_t size_bytes = file->info->size_bytes;
	struct range place = piece->place;

	if (piece->kind == PIECE_DATA)
		place.length_bytes =
			MIN(place.length_bytes, size_bytes - MIN(piece->file_offset, size_bytes));
	if (piece->kind == PIECE_UNWRITTEN || place.length_bytes == 0 ||
	    !note_hits(file->search, place, S_ISDIR(file->info->mode)))
		return 0;
	file->is_hit |= piece->kind != PIECE_ATTRIBUTES;
	return piece->kind == PIECE_MAP ? ERR_LOST : 0;
}

static struct range inode_place(const struct filesystem *filesystem, uint32_t inode)
{
	const struct ext *ext = &filesystem->ext;
	const struct ext2_super_block *super = ext->fs->super;
	const uint64_t table =
		ext->lib.ext2fs_inode_table_loc(ext->fs, (inode - 1) / super->s_inodes_per_group);
	const uint64_t index = (inode - 1) % super->s_inodes_per_group;

	return (struct range){ filesystem->facts.place.offset_bytes +
				       MIN(table, VOLUME_BYTES_MAX / ext->fs->blocksize) *
					       ext->fs->blocksize +
				       index * EXT2_INODE_SIZE(super),
			       EXT2_INODE_SIZE(super) };
}

/* Damage ends the search of one file or folder, and any other failure that of the volume. */
static int tolerate(struct search *search, int err)
{
	search->is_partial |= err != 0;
	return err == ERR_LOST || err == ERR_BAD_INPUT ? 0 : err;
}

static int pause_or_end(const struct search *search)
{
	struct env *env = search->pool->env;

	if (env_now_us(env) >= search->end_us)
		return ERR_TRY_AGAIN;
	return step_is_over(env) ? step_pause(env, 0) : env_check_stop(env);
}

static int search_file(struct search *search, uint32_t inode);

static int search_folder(struct search *search, uint32_t inode)
{
	const struct inode_key key = { .inode = inode };
	struct folder_entries entries = { 0 };

	if (trail_is_full(&search->trail) || inode_map_get(&search->folders, key))
		return ERR_BAD_INPUT;
	int err = inode_map_put(search->pool->env, &search->folders, key, 1);

	if (!err)
		err = filesystem_list(search->filesystem, inode, &entries);
	for (size_t i = 0; !err && i < entries.count; i++) {
		const size_t length = trail_enter(&search->trail, entries.items[i].name);

		err = tolerate(search, search_file(search, entries.items[i].inode));
		trail_leave(&search->trail, length);
	}
	folder_entries_free(&entries);
	return err;
}

static int search_file(struct search *search, uint32_t inode)
{
	struct filesystem *filesystem = search->filesystem;
	struct file_info info;
	struct file_search file = { { visit_piece }, search, &info, false };
	int err = pause_or_end(search);

	if (err || inode == 0 || inode > filesystem->facts.inode_count)
		return err ? err : ERR_BAD_INPUT;
	if (note_hits(search, inode_place(filesystem, inode), inode == ROOT_INODE))
		return ERR_LOST;
	err = filesystem_stat(filesystem, inode, &info);
	if (!err)
		err = filesystem_map(filesystem, inode, WHOLE_FILE, &file.visitor);
	if (err || !S_ISDIR(info.mode))
		return err;
	return file.is_hit ? ERR_LOST : search_folder(search, inode);
}

static void search_partition(struct search *search, const struct volume *view,
			     struct partition part)
{
	if (!is_lost(search, part.place) ||
	    is_lost(search, (struct range){ part.place.offset_bytes, START_BYTES }) ||
	    filesystem_open(search->pool, view, part.number, &search->filesystem) != 0)
		return;
	search->is_partial = false;
	tolerate(search, search_file(search, ROOT_INODE));
	for_each_loss_in(i, search, part.place)
	{
		struct lost_files *files = &search->found[i];

		files->partition =
			files->is_known && files->count > 0 ? files->partition : part.number;
		files->is_known = true;
		files->is_partial |= search->is_partial;
	}
	inode_map_free(&search->folders);
	filesystem_close(search->filesystem);
}

static void search_view(struct search *search, const struct volume *view)
{
	struct medium disk = { .pool = search->pool,
			       .volume = view,
			       .place = { 0, view->size_bytes } };
	struct partitions partitions;
	const int err = partitions_read(&disk, &partitions);

	medium_close(&disk);
	if (!err && partitions.count == 0)
		search_partition(search, view, (struct partition){ PARTITION_ANY, disk.place });
	for (size_t i = 0; !err && i < partitions.count; i++)
		search_partition(search, view, partitions.items[i]);
}

static void search_volume(struct search *search)
{
	const struct volume *named = search->losses[0].volume;
	struct volume *volume;
	struct volume *view;

	/* A server's keys would put the names into the alerts of a scrub that was given none. */
	if (volume_is_encrypted(named) &&
	    !keyring_has(env_here(search->pool->env)->keyring, named->key_id))
		return;
	if (is_lost(search, (struct range){ 0, START_BYTES }) || pause_or_end(search) != 0 ||
	    snapshot_lookup_family(search->pool, named->family, &volume) != 0 || volume != named ||
	    instant_take(search->pool, volume, &view) != 0)
		return;
	search_view(search, view);
	instant_release(search->pool, view);
}

/* How many of these are of the first one's volume, and in ascending order. */
static size_t run_length(const struct loss *losses, size_t most)
{
	size_t count = 1;

	while (count < most && losses[count].volume == losses[0].volume &&
	       losses[count].offset_bytes >=
		       losses[count - 1].offset_bytes + losses[count - 1].length_bytes)
		count++;
	return count;
}

struct lost_files *lost_files_find(struct pool *pool, const struct losses *losses)
{
	if (losses->count == 0 || pool->is_unreadable)
		return NULL;
	const struct error error = env_error(pool->env);
	struct lost_files *found = calloc(losses->count, sizeof(*found));
	SCOPED_FREE struct search *search = calloc(1, sizeof(*search));

	if (!found || !search)
		return found;
	search->pool = pool;
	search->end_us = env_now_us(pool->env) + LOST_FILES_SEARCH_MS * US_PER_MS;
	for (size_t first = 0; first < losses->count; first += search->count) {
		search->losses = &losses->items[first];
		search->found = &found[first];
		search->count = run_length(search->losses, losses->count - first);
		search_volume(search);
	}
	env_restore_error(pool->env, &error);
	return found;
}

void lost_files_free(struct lost_files *found, size_t count)
{
	for (size_t i = 0; found && i < count; i++) {
		for (size_t j = 0; j < found[i].count; j++)
			free(found[i].paths[j]);
		free(found[i].paths);
	}
	free(found);
}
