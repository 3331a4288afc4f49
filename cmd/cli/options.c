#include "cli/options.h"

#include "base/files.h"
#include "base/guard.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* A directory may have a colon in its name. */
static bool names_one_pool(const char *value)
{
	struct stat status;

	return !strchr(value, ':') || (stat(value, &status) == 0 && S_ISDIR(status.st_mode));
}

/* False if they do not fit. */
static bool split_pool_list(struct options *options, const char *value)
{
	char *rest = NULL;

	if (strlen(value) >= sizeof(options->pool_list))
		return false;
	copy_text(options->pool_list, sizeof(options->pool_list), value);
	for (const char *pool = strtok_r(options->pool_list, ":", &rest); pool;
	     pool = strtok_r(NULL, ":", &rest)) {
		if (options->pool_count == POOLS_MAX)
			return false;
		options->pools[options->pool_count++] = pool;
	}
	return true;
}

static void take_pools(struct options *options, const char *value)
{
	if (names_one_pool(value)) {
		options->pools[options->pool_count++] = value;
	} else if (!split_pool_list(options, value)) {
		options->pool_count = 0;
		options->pool_list_is_too_long = true;
	}
}

void options_set_defaults(struct options *options)
{
	const char *pool = getenv("MRAID_POOL");

	*options = (struct options){ 0 };
	if (pool && *pool)
		take_pools(options, pool);
	if (gethostname(options->host, sizeof(options->host) - 1) != 0)
		copy_text(options->host, sizeof(options->host), "localhost");
}

static bool names_standard_input(const struct args *args)
{
	for (const struct arg *arg = args->items; arg < args->items + args->count; arg++)
		if (arg->param->kind == VALUE_FILE && !param_is_option(arg->param) &&
		    !path_end(&args->path)->writes_file &&
		    (path_is_stdin(arg->text) || strcmp(arg->text, "/dev/stdin") == 0))
			return true;
	return false;
}

int options_apply(struct env *env, struct options *options, const struct args *args)
{
	const size_t pool_count = options->keeps_pools ? 0 : args_times_given(args, "--pool");
	const char *repair_flag = path_end(&args->path)->repair_flag;
	const char *host = args_text(args, "--host", options->host);

	if (pool_count > POOLS_MAX)
		return fail(env, ERR_USAGE, "at most %d pools can be given", POOLS_MAX);
	if (args_has(args, "--host") && (!*host || strlen(host) >= sizeof(options->host)))
		return fail(env, ERR_USAGE, "--host must be from 1 to %d bytes long",
			    HOST_NAME_SIZE - 1);
	for (size_t i = 0; i < pool_count; i++)
		options->pools[i] = args_text_at(args, "--pool", i);
	if (pool_count)
		options->pool_count = pool_count;
	copy_text(options->host, sizeof(options->host), host);
	options->host_is_given |= args_has(args, "--host");
	options->wait_ms = args_duration_ms(args, "--wait", options->wait_ms);
	options->key_file = args_text(args, "--key-file", options->key_file);
	options->new_key_file = command_param(path_end(&args->path), "--new-key-file")
					? args_text(args, "--new-key-file", NULL)
					: NULL;
	options->reads_standard_input |= names_standard_input(args);
	options->json |= args_has(args, "--json");
	options->quiet |= args_has(args, "--quiet");
	options->dry_run |= args_has(args, "--dry-run");
	options->waived_guards |=
		args_has(args, "--force") ? GUARDS_ALL : args_choices(args, "--allow");
	options->repairs = repair_flag && args_has(args, repair_flag);
	options->read_only |= args_has(args, "--read-only");
	return 0;
}

bool command_opens_pools(const struct command *command)
{
	return command->needs != NEEDS_NO_POOL && command->needs != NEEDS_OWN_DRIVES;
}

int options_require_pool(struct env *env, const struct options *options)
{
	if (options->pool_count > 0)
		return 0;
	if (options->pool_list_is_too_long)
		return fail(env, ERR_USAGE, "MRAID_POOL can list at most %d pools, in %d bytes",
			    POOLS_MAX, POOL_LIST_SIZE - 1);
	return fail_hint(env, ERR_USAGE, "Name its directory with -p DIR, or set MRAID_POOL.",
			 "no pool given");
}

int options_check(struct env *env, const struct options *options, const struct command_path *path)
{
	const struct command *command = path_end(path);
	const bool must_write = command->needs == NEEDS_WRITE ||
				command->needs == NEEDS_OWN_DRIVES || options->repairs;

	if (options->dry_run && !command->dry_run)
		return fail(env, ERR_USAGE, "\"%s\" has no --dry-run, so nothing was done",
			    path_name(path, ' ').text);
	if (options->read_only && must_write && !options->dry_run)
		return fail_hint(env, ERR_READ_ONLY, "Repeat without --read-only.",
				 "\"%s%s\" must write to the drives", path_name(path, ' ').text,
				 options->repairs ? " --repair" : "");
	return command_opens_pools(command) ? options_require_pool(env, options) : 0;
}
