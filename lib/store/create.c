#include "store/create.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/files.h"
#include "base/guard.h"
#include "directory/make.h"
#include "mapping/space.h"
#include "pager/pager.h"
#include "store/claim.h"
#include "store/creation.h"
#include "store/load.h"

int create_guard_image(struct env *env, const char *path)
{
	return fail_guard(env, GUARD_ERASE, ERR_EXISTS, "To erase it, repeat with --allow erase.",
			  "%s already exists", path);
}

int create_lock_image(struct env *env, const char *path, int fd)
{
	return lock_try(fd, true) ? 0
				  : fail(env, ERR_TRY_AGAIN, "cannot erase %s: it is in use", path);
}

char *creation_image_path(const struct creation *creation, uint64_t index)
{
	char name[32];

	format_text(name, sizeof(name), "d%" PRIu64 ".img", index);
	return path_join(creation->directory, name);
}

static int make_image(struct creation *creation, const char *path)
{
	struct env *env = creation->env;
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
	int err = fd >= 0 ? locations_add(env, &creation->images, path) : 0;

	if (fd < 0 && errno == EEXIST) {
		err = create_guard_image(env, path);
		if (err)
			return err;
		fd = open(path, O_WRONLY | O_CLOEXEC);
	}
	if (fd < 0)
		return fail_errno(env, errno, "cannot make %s", path);
	if (!err)
		err = create_lock_image(env, path, fd);
	if (!err &&
	    (ftruncate(fd, 0) != 0 || ftruncate(fd, (off_t)creation->plan.image_bytes) != 0))
		err = fail_errno(env, errno, "cannot make %s %s long", path,
				 size_text(creation->plan.image_bytes).text);
	close(fd);
	return err;
}

static int make_images(struct creation *creation, struct locations *drives)
{
	int err = 0;

	for (uint64_t i = 0; !err && i < creation->plan.image_count; i++) {
		SCOPED_FREE char *path = creation_image_path(creation, i);

		err = path ? make_image(creation, path) : fail_memory(creation->env);
		if (!err)
			err = locations_add(creation->env, drives, path);
	}
	return err;
}

int creation_gather_drives(struct creation *creation)
{
	const struct create_plan *plan = &creation->plan;
	struct locations made = { 0 };
	int err = plan->drives.count ? 0 : make_images(creation, &made);

	if (!err)
		err = new_drives_check(creation->env, plan->drives.count ? &plan->drives : &made,
				       NULL, &plan->hooks, &creation->new_drives);
	locations_free(&made);
	return err;
}

int creation_describe_pool(struct creation *creation)
{
	const struct create_plan *plan = &creation->plan;
	const struct open_options options = { .mode = OPEN_WRITE, .hooks = plan->hooks };
	const int err =
		store_allocate(creation->env, &options, creation->directory, &creation->store);

	if (err)
		return err;
	struct store *store = creation->store;

	store->geometry = store->array->geometry = (struct geometry){
		.chunk_bytes = (uint32_t)plan->chunk_bytes,
		.extent_bytes = plan->extent_bytes
					? plan->extent_bytes
					: create_default_extent_bytes(&creation->new_drives),
		.k = (uint8_t)plan->k,
		.m = (uint8_t)plan->m,
	};
	store->array->pool = uuid_generate(&creation->env->random);
	store->array->commit = 1;
	store->txn.head = (struct head){ .created_ms = env_wall_ms(creation->env),
					 .settings = settings_defaults() };
	store->txn.head.layout = geometry_layout(&store->geometry);
	store->txn.head.settings.spares = plan->spares;
	store->txn.head.settings.undo_keep_ms = plan->undo_keep_ms;
	copy_text(store->txn.head.name, sizeof(store->txn.head.name),
		  strrchr(creation->directory, '/') + 1);
	return new_drives_check_fit(store, &creation->new_drives);
}

/* Runs the pool's own forecast on a model of the drives, before anything is written to them. */
int creation_check_capacity(struct creation *creation)
{
	struct store *store = creation->store;
	struct superblock none = { 0 };
	uint64_t bytes = 0;

	for (size_t i = 0; i < creation->new_drives.discovery.count; i++)
		store->array->drives[i].record.extent_count = (uint32_t)extents_in(
			&store->geometry, new_drive_bytes(&creation->new_drives, i));
	store->array->count = (unsigned)creation->new_drives.discovery.count;
	int err = mapping_restart(store->mapping, &none);
	if (!err)
		err = space_capacity(store->mapping, &bytes);
	store->array->count = 0;
	creation->capacity_bytes = bytes;
	if (!err && bytes == 0)
		return fail_hint(
			creation->env, ERR_REFUSED,
			"Give larger drives, or a smaller --extent-size.",
			"the drives are too small to hold any data beside the pool's metadata");
	return err;
}

static int first_commit(struct store *store)
{
	store->array->writable = true;
	int err = pages_keep_reserve(store->pager);

	if (!err)
		err = store_claim(store, 0);
	if (err)
		return err;
	store_note(store, EVENT_POOL, "created on %u drives, at %u+%u", store->array->count,
		   store->geometry.k, store->geometry.m);
	return store_commit(store);
}

static void undo(struct creation *creation)
{
	static const char *const files[] = { DRIVES_FILE, DRIVES_FILE ORIGIN_SUFFIX, ID_FILE };

	for (size_t i = 0; i < creation->images.count; i++)
		unlink(creation->images.items[i]);
	for (size_t i = 0; creation->made_directory && creation->directory && i < ARRAY_SIZE(files);
	     i++) {
		SCOPED_FREE char *path = path_join(creation->directory, files[i]);

		if (path)
			unlink(path);
	}
	if (creation->made_directory)
		rmdir(creation->plan.directory);
}

static int create(struct creation *creation)
{
	struct create_plan *plan = &creation->plan;
	struct env *env = creation->env;
	int err = create_check_plan(env, plan);

	if (!err)
		err = directory_make(env, plan->directory, &creation->made_directory,
				     &creation->directory);
	if (!err)
		err = directory_check_unclaimed(env, creation->directory, NULL,
						"To erase it, repeat with --allow erase.");
	if (!err)
		err = creation_gather_drives(creation);
	if (!err)
		err = creation_describe_pool(creation);
	if (!err)
		err = creation_check_capacity(creation);
	if (!err)
		err = new_drives_join(creation->store, &creation->new_drives);
	if (!err)
		err = first_commit(creation->store);
	return err ? err
		   : directory_write(env, creation->directory, &creation->store->array->pool,
				     &creation->new_drives.locations);
}

int store_create(struct env *env, const struct create_plan *plan, struct store **store)
{
	struct creation creation = { .env = env, .plan = *plan };
	const int err = create(&creation);

	new_drives_free(&creation.new_drives);
	if (err) {
		store_close(creation.store);
		undo(&creation);
	} else {
		*store = creation.store;
	}
	locations_free(&creation.images);
	free(creation.directory);
	return err;
}
