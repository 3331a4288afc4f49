#include "image/virtual.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "image/chain.h"
#include "image/qemu_nbd.h"
#include "image/remote.h"

struct virtual_disk {
	struct image_medium medium;
	struct image_file file;
	/* As the file was when it was inspected. */
	struct stat status;
	struct chain chain;
	struct qemu_nbd server;
	struct image_medium *export;
};

static struct virtual_disk *virtual_of(struct image_medium *medium)
{
	return CONTAINER_OF(medium, struct virtual_disk, medium);
}

/* qemu reads zeros from a file that is cut after it was inspected. */
static int check_unchanged(const struct virtual_disk *disk)
{
	const struct stat *before = &disk->status;
	struct stat now;

	if (!S_ISREG(before->st_mode) ||
	    (fstat(disk->file.fd, &now) == 0 && now.st_size == before->st_size &&
	     now.st_mtim.tv_sec == before->st_mtim.tv_sec &&
	     now.st_mtim.tv_nsec == before->st_mtim.tv_nsec))
		return 0;
	return fail_hint(disk->medium.env, ERR_BAD_INPUT,
			 "Nothing was stored. Repeat it when the file is at rest.",
			 "%s changed while it was being read", disk->medium.name);
}

static int virtual_read(struct image_medium *medium, struct range range, void *data, bool *is_local)
{
	struct virtual_disk *disk = virtual_of(medium);
	const int err = disk->export->read(disk->export, range, data, is_local);

	if (err && !*is_local)
		return qemu_nbd_explain(medium->env, &disk->server, medium->name, err);
	if (check_unchanged(disk) == 0)
		return err;
	*is_local = false;
	return ERR_BAD_INPUT;
}

static int virtual_find_hole(struct image_medium *medium, uint64_t offset, struct range *hole)
{
	struct virtual_disk *disk = virtual_of(medium);

	if (disk->chain.holes.count > 0) {
		*hole = ranges_from(&disk->chain.holes, offset);
		return 0;
	}
	const int err = disk->export->find_hole(disk->export, offset, hole);

	return err ? qemu_nbd_explain(medium->env, &disk->server, medium->name, err)
		   : check_unchanged(disk);
}

static void virtual_close(struct image_medium *medium)
{
	struct virtual_disk *disk = virtual_of(medium);

	if (disk->export)
		disk->export->close(disk->export);
	qemu_nbd_stop(&disk->server);
	chain_free(&disk->chain);
	image_file_close(&disk->file);
	free(disk);
}

static int serve(struct virtual_disk *disk, const struct image_request *request)
{
	struct image_medium *medium = &disk->medium;
	int connection;
	int err = qemu_nbd_start(medium->env, disk->chain.options, disk->file.fd, &disk->server,
				 &connection);

	if (!err)
		err = remote_open_socket(medium->env, request, connection, &disk->export);
	if (err)
		return qemu_nbd_explain(medium->env, &disk->server, medium->name, err);
	medium->size_bytes = disk->export->size_bytes;
	medium->sector_bytes = disk->export->sector_bytes;
	if (medium->size_bytes == round_up(disk->chain.disk_bytes, SECTOR_BYTES))
		return 0;
	return fail_damaged(&disk->file.container,
			    "it describes a disk of %" PRIu64 " bytes, but qemu-nbd finds %" PRIu64,
			    disk->chain.disk_bytes, medium->size_bytes);
}

int virtual_medium_open(struct env *env, const struct image_request *request,
			struct image_medium **medium)
{
	struct virtual_disk *disk = malloc(sizeof(*disk));

	if (!disk)
		return fail_memory(env);
	*disk = (struct virtual_disk){ .medium = { .env = env,
						   .read = virtual_read,
						   .find_hole = virtual_find_hole,
						   .close = virtual_close },
				       .server.log = -1 };
	int err = image_file_open(env, request->path, &disk->file);

	disk->medium.name = disk->file.container.name;
	if (!err && fstat(disk->file.fd, &disk->status) != 0)
		err = fail_errno(env, errno, "cannot read %s", disk->medium.name);
	if (!err)
		err = chain_inspect(&disk->file, request->path, request->format, &disk->chain);
	if (!err)
		err = serve(disk, request);
	if (err)
		virtual_close(&disk->medium);
	else
		*medium = &disk->medium;
	return err;
}
