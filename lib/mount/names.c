#include "mount/names.h"

#include <stdlib.h>
#include <unistd.h>

#include "files/folder_mark.h"
#include "peer/restrictions.h"
#include "volume/snapshot.h"

/* A path to the top of a snapshot has three names. */
#define PLACE_DEPTH_MAX (FOLDER_DEPTH_MAX + 4)
/* Of the listings that are kept, not counting the latest. */
#define KEPT_ENTRIES_MAX 1000000U
#define INODE_TOP 1U
#define INODE_SNAPSHOTS 2U
#define NS_PER_MILLI 1000000

static struct file_info own_info(uint32_t inode, uint32_t mode, uint64_t wall_ms)
{
	const struct timespec time = { (time_t)(wall_ms / MS_PER_S),
				       (long)(wall_ms % MS_PER_S) * NS_PER_MILLI };

	/* One link tells `find` that the count says nothing of the folders within. */
	return (struct file_info){ .inode = inode,
				   .mode = mode,
				   .uid = geteuid(),
				   .gid = getegid(),
				   .links = 1,
				   .accessed = time,
				   .modified = time,
				   .changed = time };
}

static struct file_info folder_info(const struct mount_names *names, uint32_t inode)
{
	return own_info(inode, S_IFDIR | 0555, env_wall_ms(names->window->env));
}

void names_init(struct mount_names *names, struct pool_window *window)
{
	*names = (struct mount_names){ .window = window };
	places_init(
		&names->places,
		(struct place_content){ .kind = PLACE_TOP, .info = folder_info(names, INODE_TOP) });
}

void listing_release(struct listing *listing)
{
	if (!listing || --listing->references > 0)
		return;
	folder_entries_free(&listing->entries);
	free(listing);
}

void names_destroy(struct mount_names *names)
{
	for (size_t i = 0; i < LISTINGS_KEPT; i++)
		listing_release(names->kept[i]);
	places_destroy(&names->places);
}

bool names_can_show(const char *name)
{
	return strcmp(name, ".") != 0 && strcmp(name, "..") != 0 &&
	       strcmp(name, SNAPSHOTS_FOLDER) != 0;
}

static int fail_no_name(const struct mount_names *names, const char *name)
{
	return fail(names->window->env, ERR_NOT_FOUND, "there is no '%s'", name);
}

static int listing_create(struct mount_names *names, const struct place_content *folder,
			  struct listing **listing)
{
	*listing = malloc(sizeof(**listing));
	if (!*listing)
		return fail_memory(names->window->env);
	**listing = (struct listing){ 1, folder->version, folder->info.inode, { 0 } };
	return 0;
}

static int read_listing(struct mount_names *names, const struct place_content *folder,
			struct listing **listing)
{
	struct filesystem *filesystem;
	int err = window_filesystem(names->window, folder->version, &filesystem);

	if (err || (err = listing_create(names, folder, listing)))
		return err;
	err = filesystem_list(filesystem, folder->info.inode, &(*listing)->entries);
	if (err)
		listing_release(*listing);
	return err;
}

static void drop_excess_listings(struct mount_names *names)
{
	size_t entries = 0;

	for (size_t i = 1; i < LISTINGS_KEPT; i++) {
		entries += names->kept[i] ? names->kept[i]->entries.count : 0;
		if (entries > KEPT_ENTRIES_MAX) {
			listing_release(names->kept[i]);
			names->kept[i] = NULL;
		}
	}
}

static bool lists(const struct listing *listing, const struct place_content *folder)
{
	return listing && listing->inode == folder->info.inode &&
	       versions_are_equal(listing->version, folder->version);
}

/* Leaves the folder's listing first among those that are kept. */
static int keep_listing(struct mount_names *names, const struct place_content *folder)
{
	size_t index = 0;

	while (index < LISTINGS_KEPT - 1 && !lists(names->kept[index], folder))
		index++;
	struct listing *listing = names->kept[index];

	if (!lists(listing, folder)) {
		const int err = read_listing(names, folder, &listing);

		if (err)
			return err;
		listing_release(names->kept[index]);
	}
	memmove(names->kept + 1, names->kept, index * sizeof(struct listing *));
	names->kept[0] = listing;
	drop_excess_listings(names);
	return 0;
}

static int describe_entry(struct mount_names *names, const struct place_content *folder,
			  const char *name, struct place_content *content)
{
	struct filesystem *filesystem;
	int err = keep_listing(names, folder);

	if (err)
		return err;
	const struct folder_entry *entry = folder_entries_find(&names->kept[0]->entries, name);

	if (!entry)
		return fail_no_name(names, name);
	*content = *folder;
	content->is_guess = false;
	err = window_filesystem(names->window, folder->version, &filesystem);
	if (!err)
		err = filesystem_stat(filesystem, entry->inode, &content->info);
	content->kind = S_ISDIR(content->info.mode) ? PLACE_FOLDER : PLACE_FILE;
	return err;
}

static int stat_root(struct mount_names *names, struct place_content *content)
{
	struct filesystem *filesystem;
	struct file_info info;
	int err = window_filesystem(names->window, content->version, &filesystem);

	if (!err && !(err = filesystem_stat(filesystem, ROOT_INODE, &info)))
		content->info = info;
	return err;
}

/* One that cannot be read is shown all the same, and it is its reads that fail. */
static int describe_volume(struct mount_names *names, const struct volume *volume,
			   struct place_content *content)
{
	struct pool_window *window = names->window;
	const bool is_snapshot = volume_is_snapshot(volume);
	/* The pool has no time of the last change, and rsync must not think there was none. */
	const uint64_t wall_ms = is_snapshot ? volume->created_ms : env_wall_ms(window->env);
	bool is_folder = false;
	int err = copy_check_read(window->pool, volume);

	if (!err)
		err = volume_is_folder(window->pool, volume, &(struct folder_mark){ 0 },
				       &is_folder);
	*content = (struct place_content){ PLACE_IMAGE, version_of(volume), is_snapshot,
					   own_info(0, S_IFREG | 0444, wall_ms), false };
	if (!err && is_folder) {
		content->kind = PLACE_FOLDER;
		content->info = own_info(ROOT_INODE, S_IFDIR | 0555, wall_ms);
		err = stat_root(names, content);
	} else {
		content->info.size_bytes = volume->size_bytes;
		content->info.allocated_bytes = volume->inherited_stripes > 0
							? volume->size_bytes
							: volume_logical_bytes(volume);
	}
	content->is_guess = err != 0;
	return err == ERR_NO_MEMORY || window_would_retry(window, err) ? err : 0;
}

static int settle_at(struct mount_names *names, struct place *place, const struct volume *volume)
{
	struct place_content content;

	if (versions_are_equal(place->content.version, version_of(volume)))
		return 0;
	const bool is_root = place->parent->content.kind != PLACE_FOLDER;
	int err = is_root ? describe_volume(names, volume, &content)
			  : settle_at(names, place->parent, volume);

	if (!err && !is_root)
		err = describe_entry(names, &place->parent->content, place->name, &content);
	if (err == ERR_NOT_FOUND || (!err && content.kind != PLACE_FOLDER))
		return fail(names->window->env, ERR_STALE, "the folder is gone");
	if (!err)
		place->content = content;
	return err;
}

int names_settle(struct mount_names *names, struct place *place)
{
	struct volume *volume;

	if (place->content.kind != PLACE_FOLDER)
		return 0;
	const int err = window_find_family(names->window, place->content.version.family, &volume);

	return err ? err : settle_at(names, place, volume);
}

/* `*volume` is NULL if the name stands for none. */
static int find_volume(struct mount_names *names, const struct place *parent, const char *name,
		       struct volume **volume)
{
	struct pool *pool = names->window->pool;
	struct volume *owner;

	if (parent->content.kind != PLACE_SNAPSHOTS_OF)
		return snapshot_find_any(pool, name, volume);
	const int err = window_find_family(names->window, parent->content.version.family, &owner);

	return err ? err : snapshot_lookup(pool, owner, name, volume);
}

/* `known` is what the name has stood for so far, or NULL. It saves reading that again. */
static int describe_name(struct mount_names *names, struct place *parent, const char *name,
			 const struct place_content *known, struct place_content *content)
{
	const bool is_in_folder = parent->content.kind == PLACE_FOLDER;
	struct volume *volume = NULL;

	if (parent->content.kind == PLACE_TOP && strcmp(name, SNAPSHOTS_FOLDER) == 0) {
		*content = (struct place_content){ .kind = PLACE_SNAPSHOTS,
						   .info = folder_info(names, INODE_SNAPSHOTS) };
		return 0;
	}
	const int err = is_in_folder ? names_settle(names, parent)
				     : find_volume(names, parent, name, &volume);

	if (err || (!is_in_folder && !volume))
		return err ? err : fail_no_name(names, name);
	if (parent->content.kind == PLACE_SNAPSHOTS && !volume_is_snapshot(volume)) {
		*content = (struct place_content){ .kind = PLACE_SNAPSHOTS_OF,
						   .version.family = volume->family,
						   .info = folder_info(names, INODE_TOP) };
		return 0;
	}
	if (known && !known->is_guess &&
	    versions_are_equal(known->version,
			       volume ? version_of(volume) : parent->content.version)) {
		*content = *known;
		return 0;
	}
	return volume ? describe_volume(names, volume, content)
		      : describe_entry(names, &parent->content, name, content);
}

/* The kernel caches a file's bytes by its place, so other bytes need another place. */
static bool can_become(const struct place_content *old, const struct place_content *new)
{
	const bool is_fixed = new->kind == PLACE_IMAGE || new->kind == PLACE_FILE;

	return old->kind == new->kind && (is_fixed ? versions_are_equal(old->version, new->version)
						   : old->version.family == new->version.family);
}

int names_lookup(struct mount_names *names, struct place *parent, const char *name,
		 struct place **place)
{
	struct place *known = places_find(&names->places, parent, name);
	struct place_content content;

	if (parent->depth >= PLACE_DEPTH_MAX)
		return fail(names->window->env, ERR_BAD_INPUT,
			    "folders are nested more than %u deep", FOLDER_DEPTH_MAX);
	const int err =
		describe_name(names, parent, name, known ? &known->content : NULL, &content);

	if (err)
		return err;
	*place = known && can_become(&known->content, &content)
			 ? known
			 : places_add(&names->places, parent, name, &content);
	if (!*place)
		return fail_memory(names->window->env);
	if (content.kind == PLACE_FOLDER)
		(*place)->content = content;
	(*place)->references++;
	return 0;
}

static int add_name(const struct mount_names *names, struct listing *listing, const char *name)
{
	return folder_entries_add(&listing->entries, name, strlen(name), INODE_TOP)
		       ? 0
		       : fail_memory(names->window->env);
}

static int list_volumes(struct mount_names *names, bool is_top, struct listing *listing)
{
	struct volume *volume = NULL;
	int err = is_top ? add_name(names, listing, SNAPSHOTS_FOLDER) : 0;

	while (!err && !(err = volume_next(names->window->pool, &volume)) && volume)
		if (names_can_show(volume->name))
			err = add_name(names, listing, volume->name);
	return err;
}

static int list_snapshots(struct mount_names *names, uint64_t family, struct listing *listing)
{
	struct snapshots list = { 0 };
	struct volume *volume;
	int err = window_find_family(names->window, family, &volume);

	if (!err)
		err = snapshots_list(names->window->pool, volume, KINDS_SNAPSHOT, &list);
	for (size_t i = 0; !err && i < list.count; i++) {
		const char *label = strrchr(list.items[i]->name, '@') + 1;

		if (strcmp(label, ".") != 0 && strcmp(label, "..") != 0)
			err = add_name(names, listing, label);
	}
	free(list.items);
	return err;
}

int names_list(struct mount_names *names, struct place *place, struct listing **listing)
{
	const struct place_content *content = &place->content;
	int err = names_settle(names, place);

	if (!err && content->kind == PLACE_FOLDER && !(err = keep_listing(names, content))) {
		*listing = names->kept[0];
		(*listing)->references++;
		return 0;
	}
	if (err || (err = listing_create(names, content, listing)))
		return err;
	err = content->kind == PLACE_SNAPSHOTS_OF
		      ? list_snapshots(names, content->version.family, *listing)
		      : list_volumes(names, content->kind == PLACE_TOP, *listing);
	if (err)
		listing_release(*listing);
	return err;
}
