/* What nbdkit calls. Its parameters become a command line, and its requests go to blockdev.h. */
#define NBDKIT_API_VERSION 2
#define THREAD_MODEL NBDKIT_THREAD_MODEL_PARALLEL

#include <errno.h>
#include <nbdkit-plugin.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/version.h"
#include "commands.h"
#include "plugin/client_name.h"
#include "plugin/listener.h"
#include "plugin/nbdkit_options.h"
#include "plugin/server.h"

/* What NBD clients may assume of any server. */
#define REQUEST_BYTES_MAX (32 * MIB)
#define PREFERRED_BYTES_MAX (64 * KIB)
/* A client asks again for the rest of a map. */
#define EXTENTS_MAX 4096U

static struct {
	/* Takes the errors of `words_add`, before the server has an env. */
	struct env env;
	struct words line;
	struct words volumes;
	bool owns_socket;
	/* With host=, policies take all clients for that one. */
	bool names_host;
	struct blockdevs *devices;
	struct owner *owner;
} plugin = { .env = { .error_lock = PTHREAD_MUTEX_INITIALIZER } };

static int add_word(struct words *words, const char *word)
{
	if (words_add(&plugin.env, words, word) == 0)
		return 0;
	nbdkit_error("out of memory");
	return -1;
}

static int add_option(const struct param *option, const char *value)
{
	if (option->kind == VALUE_NONE) {
		const int on = nbdkit_parse_bool(value);

		return on == 1 ? add_word(&plugin.line, option->name) : on;
	}
	const char *word = nbdkit_printf_intern("%s=%s", option->name, value);

	return word ? add_word(&plugin.line, word) : -1;
}

/* An nbdkit that goes into the background also leaves the current directory. */
static int add_path(const struct param *option, const char *value)
{
	SCOPED_FREE char *path = nbdkit_absolute_path(value);

	return path ? add_option(option, path) : -1;
}

static int plugin_config(const char *key, const char *value)
{
	char name[32];

	if (plugin.line.count == 0 &&
	    (add_word(&plugin.line, "mraid") != 0 || add_word(&plugin.line, "serve") != 0))
		return -1;
	if (strcmp(key, "volume") == 0)
		return add_word(&plugin.volumes, value);
	format_text(name, sizeof(name), "--%s", key);
	const struct param *option = command_param(&serve_command, name);

	if (!option)
		option = command_param(&global_options, name);
	if (!option) {
		nbdkit_error("unknown parameter '%s'", key);
		return -1;
	}
	plugin.owns_socket |= strcmp(key, "socket") == 0 || strcmp(key, "port") == 0;
	plugin.names_host |= strcmp(key, "host") == 0;
	return option->kind == VALUE_POOL || strcmp(key, "key-file") == 0
		       ? add_path(option, value)
		       : add_option(option, value);
}

static void plugin_load(void)
{
#ifdef SANITIZER_RUNTIME
	/* It was for this process, and is not for hooks. */
	unsetenv("LD_PRELOAD");
#endif
}

static int plugin_config_complete(void)
{
	if (plugin.volumes.count == 0 && !words_have(&plugin.line, "--all")) {
		nbdkit_error("name a pool and its volumes: pool=DIR VOLUME..., or pool=DIR all=on");
		return -1;
	}
	if (plugin.owns_socket && !listener_has_stand_in()) {
		nbdkit_error("socket= and port= are for `mraid serve`; give nbdkit -U or -p");
		return -1;
	}
	int result = nbdkit_was_given_read_only() ? add_word(&plugin.line, "--read-only") : 0;

	if (result == 0)
		result = add_word(&plugin.line, "--");
	for (size_t i = 0; result == 0 && i < plugin.volumes.count; i++)
		result = add_word(&plugin.line, plugin.volumes.items[i]);
	return result == 0 && server_prepare(plugin.owns_socket) ? 0 : -1;
}

/* Opening the pool starts threads, so it waits for the fork. A typing mistake should not. */
static int plugin_get_ready(void)
{
	return plugin.owns_socket || server_check(&plugin.line) ? 0 : -1;
}

static int plugin_after_fork(void)
{
	plugin.devices = server_start(&plugin.line, &plugin.owner);
	return plugin.devices ? 0 : -1;
}

static bool add_export(void *exports, const char *name)
{
	return nbdkit_add_export(exports, name, NULL) == 0;
}

static int plugin_list_exports(int read_only, int is_tls, struct nbdkit_exports *exports)
{
	(void)read_only;
	(void)is_tls;
	return blockdevs_list(plugin.devices, add_export, exports) == 0 ? 0 : -1;
}

/* Among several there is none, so that a client that names no volume cannot spoil the wrong one. */
static const char *plugin_default_export(int read_only, int is_tls)
{
	const char *name = blockdevs_only_name(plugin.devices);

	(void)read_only;
	(void)is_tls;
	return name ? name : "";
}

/* What nbdkit hands back with each request of a connection. */
struct client {
	struct blockdev *device;
	/* The volume as it was when the client came. */
	struct blockdev_info info;
	char host[HOST_NAME_SIZE];
	struct client_entry entry;
};

static struct blockdev *device_of(void *client)
{
	return ((struct client *)client)->device;
}

static const struct blockdev_info *info_of(void *client)
{
	return &((struct client *)client)->info;
}

static void *plugin_open(int read_only)
{
	const char *name = nbdkit_export_name();
	struct client *client = calloc(1, sizeof(*client));

	(void)read_only;
	if (!name || !client ||
	    blockdevs_connect(plugin.devices, name, &client->device, &client->info) != 0) {
		free(client);
		return NULL;
	}
	client_name(client->host, sizeof(client->host));
	client->entry = (struct client_entry){ .volume = client->info.name, .host = client->host };
	owner_add_client(plugin.owner, &client->entry);
	return client;
}

static void plugin_close(void *handle)
{
	struct client *client = handle;

	blockdev_disconnect(client->device);
	owner_remove_client(plugin.owner, &client->entry);
	free(client);
}

static int64_t plugin_get_size(void *client)
{
	return (int64_t)info_of(client)->size_bytes;
}

static int plugin_block_size(void *client, uint32_t *minimum, uint32_t *preferred,
			     uint32_t *maximum)
{
	*minimum = 1;
	*preferred = (uint32_t)MIN(info_of(client)->chunk_bytes, PREFERRED_BYTES_MAX);
	*maximum = REQUEST_BYTES_MAX;
	return 0;
}

static int plugin_can_write(void *client)
{
	return !info_of(client)->read_only;
}

static int plugin_can_fua(void *client)
{
	(void)client;
	return NBDKIT_FUA_NATIVE;
}

static int always(void *client)
{
	(void)client;
	return 1;
}

/* NBD has few errors, and nbdkit turns any other into EINVAL. */
static int errno_of(int err)
{
	switch (err) {
	case ERR_POOL_FULL:
	case ERR_HOST_FULL:
		return ENOSPC;
	case ERR_READ_ONLY:
		return EPERM;
	case ERR_NO_MEMORY:
		return ENOMEM;
	case ERR_USAGE:
		return EINVAL;
	case ERR_INTERRUPTED:
		return ESHUTDOWN;
	default:
		return EIO;
	}
}

static int reply(int err)
{
	if (!err)
		return 0;
	nbdkit_set_error(errno_of(err));
	return -1;
}

static int plugin_pread(void *client, void *data, uint32_t length, uint64_t offset, uint32_t flags)
{
	(void)flags;
	return reply(blockdev_read(device_of(client), offset, data, length));
}

/* NULL gives zeros. With FUA the change is committed before the reply. */
static int change(struct client *client, const void *data, uint32_t length, uint64_t offset,
		  uint32_t flags)
{
	const int err = blockdev_put(client->device, plugin.names_host ? NULL : client->host,
				     offset, data, length);

	return reply(!err && (flags & NBDKIT_FLAG_FUA) ? blockdev_flush(device_of(client)) : err);
}

static int plugin_pwrite(void *client, const void *data, uint32_t length, uint64_t offset,
			 uint32_t flags)
{
	return change(client, data, length, offset, flags);
}

static int plugin_zero(void *client, uint32_t length, uint64_t offset, uint32_t flags)
{
	return change(client, NULL, length, offset, flags);
}

static int plugin_flush(void *client, uint32_t flags)
{
	(void)flags;
	return reply(blockdev_flush(device_of(client)));
}

static int plugin_extents(void *client, uint32_t length, uint64_t offset, uint32_t flags,
			  struct nbdkit_extents *extents)
{
	const unsigned most = flags & NBDKIT_FLAG_REQ_ONE ? 1 : EXTENTS_MAX;
	const uint64_t end = offset + length;

	for (unsigned i = 0; i < most && offset < end; i++) {
		struct blockdev_extent extent;

		if (reply(blockdev_extent(device_of(client), offset, end - offset, &extent)) != 0 ||
		    nbdkit_add_extent(extents, offset, extent.length_bytes,
				      extent.is_hole ? NBDKIT_EXTENT_HOLE | NBDKIT_EXTENT_ZERO : 0))
			return -1;
		offset += extent.length_bytes;
	}
	return 0;
}

static struct nbdkit_plugin callbacks = {
	.name = "mraid",
	.longname = "mraid volumes",
	.version = MRAID_RELEASE,
	.description = "Offers the volumes of an mraid pool, by export name.",
	.config_help = "pool=DIR         The pool (required).\n"
		       "[volume=]NAME    A volume, or VOLUME@NAME, to offer; may be repeated.\n"
		       "all=BOOL, care=BOOL, key-file=FILE,\n"
		       "cache=SIZE, host=NAME, wait=TIME, read-only=BOOL, allow=WHAT, force=BOOL\n"
		       "                 As the options of `mraid serve`.",
	.magic_config_key = "volume",
	.load = plugin_load,
	.config = plugin_config,
	.config_complete = plugin_config_complete,
	.get_ready = plugin_get_ready,
	.after_fork = plugin_after_fork,
	.cleanup = server_stop,
	.list_exports = plugin_list_exports,
	.default_export = plugin_default_export,
	.open = plugin_open,
	.close = plugin_close,
	.get_size = plugin_get_size,
	.block_size = plugin_block_size,
	.can_write = plugin_can_write,
	.can_fua = plugin_can_fua,
	.can_multi_conn = always,
	.can_fast_zero = always,
	.pread = plugin_pread,
	.pwrite = plugin_pwrite,
	.zero = plugin_zero,
	.trim = plugin_zero,
	.flush = plugin_flush,
	.extents = plugin_extents,
};

struct nbdkit_plugin *plugin_init(void);
NBDKIT_REGISTER_PLUGIN(callbacks)
