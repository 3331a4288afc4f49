/* Which volumes and snapshots are offered, and which of them clients have open. */
#include <stdlib.h>

#include "base/text.h"
#include "serve/blockdev_state.h"
#include "volume/encryption.h"
#include "volume/snapshot.h"
#include "volume/use.h"

/* The answer holds for as long as a client stays, so a passing shortage must not decide it. */
static int choose_access(struct host *host, struct volume *volume, bool warns, bool *read_only)
{
	struct env *env = host->pool->env;
	const struct store *store = host->pool->store;
	const bool may_write = store->txn.first_commit != 0 && !volume_is_snapshot(volume);
	const int err = may_write ? host_check_write(host, volume) : 0;

	*read_only = err || !may_write;
	if (err == ERR_NO_MEMORY || err == ERR_INTERRUPTED)
		return err;
	if (err && warns)
		env_warn(env, "serving %s read-only: %s", volume->name, env_error(env).message);
	return 0;
}

/* Threads point to devices across a wait, so none is freed. But snapshots come and go for ever. */
static struct blockdev *find_room(struct blockdevs *set)
{
	for (size_t i = 0; i < set->count; i++) {
		struct blockdev *device = set->devices[i];

		if (device->is_snapshot && device->clients == 0 &&
		    (!device->volume || !device->volume->exists))
			return device;
	}
	struct blockdev *device =
		vector_make_room(&set->devices, set->count, sizeof(struct blockdev *))
			? malloc(sizeof(*device))
			: NULL;

	if (device)
		set->devices[set->count++] = device;
	return device;
}

static struct blockdev *device_of(struct blockdevs *set, const struct volume *volume)
{
	for (size_t i = 0; i < set->count; i++)
		if (set->devices[i]->family == volume->family)
			return set->devices[i];
	struct blockdev *device = find_room(set);

	if (device)
		*device =
			(struct blockdev){ .set = set,
					   .family = volume->family,
					   .is_snapshot = volume_is_snapshot(volume),
					   .backlog = backlog_in(&set->cache, volume->stripe_bytes),
					   .frozen =
						   backlog_in(&set->cache, volume->stripe_bytes) };
	return device;
}

/* The least that a read fetches, as a power of two. */
static uint32_t preferred_bytes(const struct blockdevs *set, const struct volume *volume)
{
	const struct store *store = set->host->pool->store;
	uint32_t bytes = store->geometry.chunk_bytes;

	while (bytes > shape_for_stripe(store_layout(store), volume->stripe_bytes).chunk_bytes)
		bytes /= 2;
	return bytes;
}

/* Gives the volume's device, which describes it as it is now. */
static int prepare(struct blockdevs *set, struct volume *volume, bool warns,
		   struct blockdev **device)
{
	bool read_only = true;
	int err = volume_unlock(set->host->pool, volume);

	if (!err)
		err = host_begin_read(set->host, volume);
	if (!err)
		err = use_check_unstaged(set->host->pool, volume);
	if (!err)
		err = choose_access(set->host, volume, warns, &read_only);
	if (!err && !(*device = device_of(set, volume)))
		err = fail_memory(set->env);
	if (err)
		return err;
	(*device)->volume = volume;
	(*device)->key = keyring_find(set->env, volume->key_id);
	(*device)->info = (struct blockdev_info){ .size_bytes = volume->size_bytes,
						  .chunk_bytes = preferred_bytes(set, volume),
						  .read_only = read_only };
	copy_text((*device)->info.name, sizeof((*device)->info.name), volume->name);
	return 0;
}

static bool is_named(const struct blockdevs *set, const char *name)
{
	for (size_t i = 0; i < set->name_count; i++)
		if (strcmp(set->names[i], name) == 0)
			return true;
	return false;
}

static int add_named(struct blockdevs *set, const char *name)
{
	struct blockdev *device;
	struct volume *volume;
	int err = snapshot_find_any(set->host->pool, name, &volume);

	if (!err)
		err = prepare(set, volume, true, &device);
	if (err)
		return err;
	if (!vector_make_room(&set->names, set->name_count, sizeof(*set->names)))
		return fail_memory(set->env);
	copy_text(set->names[set->name_count++], sizeof(*set->names), name);
	return 0;
}

int blockdevs_add(struct blockdevs *set, const char *name)
{
	struct writer writer;

	turns_lock(&set->turns);
	writer_begin(set, &writer);
	const int err = is_named(set, name) ? 0 : add_named(set, name);

	writer_end(set, &writer);
	turns_unlock(&set->turns);
	return err;
}

int blockdevs_add_all(struct blockdevs *set)
{
	struct volume *volume = NULL;
	struct writer writer;
	int err;

	turns_lock(&set->turns);
	writer_begin(set, &writer);
	set->offers_all = true;
	while (!(err = volume_next(set->host->pool, &volume)) && volume)
		if (prepare(set, volume, true, &(struct blockdev *){ NULL }) != 0)
			env_warn(set->env, "not serving %s for now: %s", volume->name,
				 env_error(set->env).message);
	writer_end(set, &writer);
	turns_unlock(&set->turns);
	return err;
}

struct blockdev *blockdevs_at(struct blockdevs *set, size_t index)
{
	return index < set->count ? set->devices[index] : NULL;
}

struct blockdev *blockdevs_find(struct blockdevs *set, const char *name)
{
	for (size_t i = 0; i < set->count; i++)
		if (strcmp(set->devices[i]->info.name, name) == 0)
			return set->devices[i];
	return NULL;
}

const struct blockdev_info *blockdev_info(const struct blockdev *device)
{
	return &device->info;
}

const char *blockdevs_only_name(const struct blockdevs *set)
{
	return set->name_count == 1 ? set->names[0] : NULL;
}

/* Fails with ERR_NOT_FOUND unless a client may have it. */
static int find_offered(struct blockdevs *set, const char *name, struct volume **found)
{
	struct pool *pool = set->host->pool;
	struct reference reference = { 0 };
	const int err = snapshot_parse(pool, name, &reference);

	if (err && err != ERR_NOT_FOUND)
		return err;
	if (!err &&
	    (set->offers_all || is_named(set, name) || is_named(set, reference.volume->name)))
		return snapshot_find_any(pool, name, found);
	return never_zero(fail(set->env, ERR_NOT_FOUND, "it is no volume that is served"));
}

struct listing {
	bool (*visit)(void *context, const char *name);
	void *context;
	bool has_enough;
};

static void list_one(struct listing *listing, const struct volume *volume)
{
	listing->has_enough =
		listing->has_enough || !listing->visit(listing->context, volume->name);
}

static int list_given(struct blockdevs *set, struct listing *listing)
{
	struct volume *volume;
	int err = 0;

	for (size_t i = 0; !err && i < set->name_count; i++) {
		err = find_offered(set, set->names[i], &volume);
		if (!err)
			list_one(listing, volume);
		err = err == ERR_NOT_FOUND ? 0 : err;
	}
	for (volume = NULL;
	     !err && set->offers_all && !(err = volume_next(set->host->pool, &volume)) && volume;)
		list_one(listing, volume);
	return err;
}

/* Not undo points, which nobody asked for, and which a client that opens them would keep. */
static int list_snapshots(struct blockdevs *set, struct listing *listing)
{
	struct snapshots snapshots;
	int err = snapshots_list(set->host->pool, NULL, KINDS_KEPT, &snapshots);

	for (size_t i = 0; !err && !listing->has_enough && i < snapshots.count; i++) {
		const struct volume *snapshot = snapshots.items[i];
		char owner[VOLUME_NAME_SIZE];

		format_text(owner, sizeof(owner), "%.*s",
			    (int)(node_label(snapshot) - 1 - snapshot->name), snapshot->name);
		if (set->offers_all || (is_named(set, owner) && !is_named(set, snapshot->name)))
			list_one(listing, snapshot);
	}
	free(snapshots.items);
	/* The volumes may still be sound. */
	return err == ERR_LOST || err == ERR_CORRUPT ? 0 : err;
}

int blockdevs_list(struct blockdevs *set, bool (*visit)(void *context, const char *name),
		   void *context)
{
	struct listing listing = { .visit = visit, .context = context };

	blockdevs_enter(set);
	int err = blockdevs_check(set);

	if (!err)
		err = list_given(set, &listing);
	if (!err)
		err = list_snapshots(set, &listing);
	blockdevs_leave(set);
	return err;
}

static int open_device(struct blockdevs *set, const char *name, struct blockdev **device)
{
	struct volume *volume = NULL;
	int err = blockdevs_check(set);

	if (!err)
		err = find_offered(set, name, &volume);
	if (!err)
		err = prepare(set, volume, false, device);
	if (err)
		return err;
	(*device)->clients++;
	err = blockdev_update_use(*device);
	(*device)->clients -= err != 0;
	return err;
}

int blockdevs_connect(struct blockdevs *set, const char *name, struct blockdev **device,
		      struct blockdev_info *info)
{
	char shown[FULL_NAME_SIZE];
	struct writer writer;

	blockdevs_enter(set);
	writer_begin(set, &writer);
	const int err = open_device(set, name, device);

	text_escape(shown, sizeof(shown), name);
	if (!err)
		*info = (*device)->info;
	else if (set->service != SERVICE_STOPPED)
		env_warn(set->env, "a client asked for '%s', and was refused: %s", shown,
			 env_error(set->env).message);
	writer_end(set, &writer);
	blockdevs_leave(set);
	return err;
}

void blockdev_disconnect(struct blockdev *device)
{
	blockdev_flush(device);
	blockdevs_enter(device->set);
	device->clients--;
	blockdev_update_use(device);
	blockdevs_leave(device->set);
}
