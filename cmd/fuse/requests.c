#include "fuse/requests.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "mount/contents.h"

/* For what never changes. What may is not cached at all, so a change shows at once. */
#define FIXED_FOR_S 3600.0
#define BLOCK_UNIT_BYTES 512U
#define PREFERRED_READ_BYTES (128 * KIB)
#define STATFS_UNIT_BYTES 4096U
/* One unreadable file fails many requests. */
#define WARNING_INTERVAL_US US_PER_S
/* "." and ".." */
#define DOT_ENTRIES 2U

struct open_folder {
	struct listing *listing;
	struct open_folder *next;
};

/* The arguments and the results of whichever work a request needs. */
struct work {
	struct place *place;
	const char *name;
	struct place *found;
	struct listing *listing;
	char *target;
	struct attribute_answer attribute;
	bool seeks_hole;
	uint64_t offset;
};

/* libfuse would give it by a call, but the table of calls is in here. */
static _Thread_local struct responder *self;

void responder_answer(struct responder *responder, struct fuse_session *session,
		      const struct fuse_buf *request)
{
	self = responder;
	responder->lib.fuse_session_process_buf(session, request);
	self = NULL;
}

static struct place *place_of(fuse_ino_t number)
{
	/* NOLINTNEXTLINE(performance-no-int-to-ptr): the kernel gives back what it was given. */
	return number == FUSE_ROOT_ID ? &self->names.places.top : (struct place *)(uintptr_t)number;
}

static void warn_of_failure(int err)
{
	struct env *env = self->window.env;

	if (err == ERR_NOT_FOUND || err == ERR_STALE || env_now_us(env) < self->next_warning_us)
		return;
	self->next_warning_us = env_now_us(env) + WARNING_INTERVAL_US;
	env_warn(env, "%s", env_error(env).message);
}

/* A pool that has gone must not look like a file that has been deleted. */
static void reply_failure(fuse_req_t request, int err)
{
	if (err != ERR_NO_MEMORY && !self->window.pool)
		err = ERR_IO;
	warn_of_failure(err);
	self->lib.fuse_reply_err(request, err == ERR_NOT_FOUND	 ? ENOENT
					  : err == ERR_STALE	 ? ESTALE
					  : err == ERR_NO_KEY	 ? EACCES
					  : err == ERR_NO_MEMORY ? ENOMEM
								 : EIO);
}

/* Returns false if it has failed, and answered the request. */
static bool perform(fuse_req_t request, int (*function)(void *work), struct work *work)
{
	const int err = window_run(&self->window, function, work);

	if (err)
		reply_failure(request, err);
	return !err;
}

/* Families are random, so the files of different volumes do not look like links to one. */
static uint64_t inode_number(const struct place_content *content, uint32_t inode)
{
	return content->version.family + inode;
}

static struct stat status_of(const struct place *place)
{
	const struct file_info *info = &place->content.info;
	/* tar takes a file with no blocks for one hole. */
	const uint64_t blocks = MAX(info->allocated_bytes / BLOCK_UNIT_BYTES, info->size_bytes > 0);

	return (struct stat){ .st_ino = inode_number(&place->content, info->inode),
			      .st_mode = info->mode,
			      .st_nlink = info->links,
			      .st_uid = info->uid,
			      .st_gid = info->gid,
			      .st_rdev = info->device,
			      .st_size = (off_t)info->size_bytes,
			      .st_blksize = PREFERRED_READ_BYTES,
			      .st_blocks = (blkcnt_t)blocks,
			      .st_atim = info->accessed,
			      .st_mtim = info->modified,
			      .st_ctim = info->changed };
}

static double status_lifetime(const struct place *place)
{
	return place->content.kind == PLACE_FOLDER && !place->content.is_in_snapshot ? 0
										     : FIXED_FOR_S;
}

static int look_up(void *context)
{
	struct work *work = context;

	return names_lookup(&self->names, work->place, work->name, &work->found);
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	struct work work = { .place = place_of(parent), .name = name };

	window_refresh(&self->window);
	if (!perform(request, look_up, &work))
		return;
	const struct fuse_entry_param entry = {
		.ino = (uintptr_t)work.found,
		.attr = status_of(work.found),
		.attr_timeout = status_lifetime(work.found),
		.entry_timeout = work.place->content.is_in_snapshot ? FIXED_FOR_S : 0,
	};

	if (self->lib.fuse_reply_entry(request, &entry) != 0)
		places_release(&self->names.places, work.found, 1);
}

static void on_forget(fuse_req_t request, fuse_ino_t number, uint64_t references)
{
	places_release(&self->names.places, place_of(number), references);
	self->lib.fuse_reply_none(request);
}

static int settle(void *context)
{
	return names_settle(&self->names, ((struct work *)context)->place);
}

static void on_getattr(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
	struct work work = { .place = place_of(number) };

	(void)file;
	if (status_lifetime(work.place) == 0) {
		window_refresh(&self->window);
		if (!perform(request, settle, &work))
			return;
	}
	const struct stat status = status_of(work.place);

	self->lib.fuse_reply_attr(request, &status, status_lifetime(work.place));
}

static int read_link(void *context)
{
	const struct work *work = context;

	return contents_read_link(&self->window, &work->place->content, work->target);
}

static void on_readlink(fuse_req_t request, fuse_ino_t number)
{
	char target[LINK_TARGET_SIZE];

	if (perform(request, read_link,
		    &(struct work){ .place = place_of(number), .target = target }))
		self->lib.fuse_reply_readlink(request, target);
}

static void on_open(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
	(void)number;
	file->keep_cache = 1;
	self->lib.fuse_reply_open(request, file);
}

/* A short answer would pass for the end of the file, so it is all or an error. */
static void on_read(fuse_req_t request, fuse_ino_t number, size_t size, off_t offset,
		    struct fuse_file_info *file)
{
	const struct place_content *content = &place_of(number)->content;
	const uint64_t start = MIN((uint64_t)offset, content->info.size_bytes);
	const struct range range = { start, MIN(size, content->info.size_bytes - start) };
	const uint8_t *data = NULL;
	const int err = range.length_bytes > 0
				? read_ahead_get(&self->ahead, &self->window, content, range, &data)
				: 0;

	(void)file;
	if (err)
		reply_failure(request, err);
	else
		self->lib.fuse_reply_buf(request, (const char *)data, range.length_bytes);
}

static int seek(void *context)
{
	struct work *work = context;

	return contents_seek(&self->window, &work->place->content, work->seeks_hole, &work->offset);
}

static void on_lseek(fuse_req_t request, fuse_ino_t number, off_t offset, int whence,
		     struct fuse_file_info *file)
{
	struct work work = { .place = place_of(number),
			     .seeks_hole = whence == SEEK_HOLE,
			     .offset = (uint64_t)offset };
	const uint64_t size_bytes = work.place->content.info.size_bytes;

	(void)file;
	if (work.offset < size_bytes && !perform(request, seek, &work))
		return;
	if ((uint64_t)offset >= size_bytes || (work.offset == size_bytes && !work.seeks_hole))
		self->lib.fuse_reply_err(request, ENXIO);
	else
		self->lib.fuse_reply_lseek(request, (off_t)work.offset);
}

static int list(void *context)
{
	struct work *work = context;

	return names_list(&self->names, work->place, &work->listing);
}

/* Returns the link that leads to it. */
static struct open_folder **find_open(struct responder *responder, uint64_t handle)
{
	struct open_folder **link = &responder->open_folders;

	while ((uintptr_t)*link != handle)
		link = &(*link)->next;
	return link;
}

static void close_folder(struct open_folder **link)
{
	struct open_folder *folder = *link;

	*link = folder->next;
	listing_release(folder->listing);
	free(folder);
}

void responder_close_folders(struct responder *responder)
{
	while (responder->open_folders)
		close_folder(&responder->open_folders);
}

static void on_opendir(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
	struct work work = { .place = place_of(number) };

	window_refresh(&self->window);
	if (!perform(request, list, &work))
		return;
	struct open_folder *folder = malloc(sizeof(*folder));

	if (!folder) {
		listing_release(work.listing);
		reply_failure(request, fail_memory(self->window.env));
		return;
	}
	*folder = (struct open_folder){ work.listing, self->open_folders };
	self->open_folders = folder;
	file->fh = (uintptr_t)folder;
	if (self->lib.fuse_reply_open(request, file) != 0)
		close_folder(&self->open_folders);
}

static struct folder_entry entry_at(const struct listing *listing, size_t index)
{
	if (index >= DOT_ENTRIES)
		return listing->entries.items[index - DOT_ENTRIES];
	return (struct folder_entry){ .name = index == 0 ? "." : "..", .inode = listing->inode };
}

static void on_readdir(fuse_req_t request, fuse_ino_t number, size_t size, off_t offset,
		       struct fuse_file_info *file)
{
	const struct listing *listing = (*find_open(self, file->fh))->listing;
	SCOPED_FREE char *reply = malloc(size);
	size_t length = 0;

	if (!reply) {
		reply_failure(request, fail_memory(self->window.env));
		return;
	}
	for (size_t i = (size_t)offset; i < DOT_ENTRIES + listing->entries.count; i++) {
		const struct folder_entry entry = entry_at(listing, i);
		const struct stat status = { .st_ino = inode_number(&place_of(number)->content,
								    entry.inode) };

		/* For such a name in a damaged folder, the kernel would refuse all the others. */
		if (!entry.name[0] || strchr(entry.name, '/'))
			continue;
		const size_t added = self->lib.fuse_add_direntry(
			request, reply + length, size - length, entry.name, &status, (off_t)i + 1);

		if (added > size - length)
			break;
		length += added;
	}
	self->lib.fuse_reply_buf(request, reply, length);
}

static void on_releasedir(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file)
{
	(void)number;
	close_folder(find_open(self, file->fh));
	self->lib.fuse_reply_err(request, 0);
}

static int find_attribute(void *context)
{
	struct work *work = context;
	const int err = names_settle(&self->names, work->place);

	return err ? err
		   : contents_attribute(&self->window, &work->place->content, &work->attribute);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t number, const char *name, size_t size)
{
	SCOPED_FREE char *data = malloc(size + 1);
	struct work work = { .place = place_of(number),
			     .attribute = { .name = name, .size = size, .data = data } };
	const struct attribute_answer *answer = &work.attribute;

	if (!data)
		reply_failure(request, fail_memory(self->window.env));
	if (!data || !perform(request, find_attribute, &work))
		return;
	if (!answer->is_found || (size > 0 && answer->length > size))
		self->lib.fuse_reply_err(request, answer->is_found ? ERANGE : ENODATA);
	else if (size == 0)
		self->lib.fuse_reply_xattr(request, answer->length);
	else
		self->lib.fuse_reply_buf(request, data, answer->length);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t number, size_t size)
{
	on_getxattr(request, number, NULL, size);
}

/* It reads no drive, so `df` does not wake any. */
static void on_statfs(fuse_req_t request, fuse_ino_t number)
{
	const struct pool_window *window = &self->window;
	const uint64_t blocks = MAX(window->capacity_bytes, window->used_bytes) / STATFS_UNIT_BYTES;
	const uint64_t free_blocks = blocks - window->used_bytes / STATFS_UNIT_BYTES;

	(void)number;
	self->lib.fuse_reply_statfs(request, &(struct statvfs){ .f_bsize = STATFS_UNIT_BYTES,
								.f_frsize = STATFS_UNIT_BYTES,
								.f_blocks = blocks,
								.f_bfree = free_blocks,
								.f_bavail = free_blocks,
								.f_namemax = NAME_MAX });
}

const struct fuse_lowlevel_ops responder_operations = {
	.lookup = on_lookup,
	.forget = on_forget,
	.getattr = on_getattr,
	.readlink = on_readlink,
	.open = on_open,
	.read = on_read,
	.lseek = on_lseek,
	.opendir = on_opendir,
	.readdir = on_readdir,
	.releasedir = on_releasedir,
	.getxattr = on_getxattr,
	.listxattr = on_listxattr,
	.statfs = on_statfs,
};
