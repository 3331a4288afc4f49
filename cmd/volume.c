#include "commands.h"
#include "common/events.h"
#include "common/formats.h"
#include "common/gaps.h"
#include "common/groups.h"
#include "common/pools.h"
#include "common/undo.h"
#include "copy/state.h"
#include "host/keys.h"
#include "host/versions.h"
#include "snapshot/keep.h"
#include "volume/encryption.h"

static void describe(struct cli *cli, const struct volume *volume)
{
	out_set(cli->out, "name", cell_text(volume->name));
	out_set(cli->out, "lss", cell_count(volume_lss(volume)));
	out_set(cli->out, "size_bytes", cell_bytes(volume->size_bytes));
}

static int do_create(struct cli *cli, const struct args *args)
{
	struct volume_format format;
	struct volume *volume;
	int err = cli_check_new_name(cli, args_text(args, "NAME", ""), false);

	if (!err)
		err = cli_format(cli, args, NULL, &format);
	if (!err)
		err = cli_encryption(cli, args, args_text(args, "NAME", ""), NULL, &format);
	if (!err)
		err = host_create(cli_host(cli), args_text(args, "NAME", ""),
				  args_size(args, "SIZE", 0),
				  (uint32_t)args_count(args, "--lss", LSS_ANY), format, &volume);
	if (err)
		return err;
	describe(cli, volume);
	out_say(cli->out, "Created volume %s, of %s.", volume->name,
		size_text(volume->size_bytes).text);
	report_new_encryption(cli, &format);
	return 0;
}

static struct cell state_cell(enum volume_state state)
{
	const bool is_bad = state == VOLUME_DAMAGED || state >= VOLUME_FAILED;

	return cell_coloured(is_bad ? COLOUR_RED : COLOUR_NONE,
			     cell_text(volume_state_name(state)));
}

static int add_row(struct table *table, struct pool *pool, const struct volume *volume,
		   const struct damaged_volumes *damaged)
{
	enum volume_state state;
	struct volume_space space;
	int err = volume_state_find(pool, volume, damaged, &state);

	if (!err && !(err = volume_space_find(pool, volume, &space)))
		TABLE_ROW(table, cell_text(volume->name), cell_count(volume_lss(volume)),
			  cell_bytes(volume->size_bytes), cell_bytes(space.used_bytes),
			  cell_bytes(space.logical_bytes), cell_bytes(volume->stripe_bytes),
			  cell_text(compression_text(volume->level).text),
			  cell_text(volume->level || space.used_bytes < space.logical_bytes
					    ? compression_ratio_text(space).text
					    : NULL),
			  cell_bool(volume_is_encrypted(volume)), cell_time(volume->created_ms),
			  state_cell(state));
	return err;
}

static int do_list(struct cli *cli, const struct args *args)
{
	const bool compresses = store_has_feature(cli_store(cli), FEATURE_ZSTD);
	const bool encrypts = store_has_feature(cli_store(cli), FEATURE_ENCRYPTION);
	const struct column columns[] = {
		{ "name", "NAME" },
		{ "lss", "LSS" },
		{ "size_bytes", "SIZE" },
		{ "used_bytes", "USED" },
		{ "logical_bytes", NULL },
		{ "stripe_bytes", NULL },
		{ "compress", compresses ? "COMPRESS" : NULL },
		{ NULL, compresses ? "RATIO" : NULL },
		{ "encrypted", encrypts ? "ENCRYPTED" : NULL },
		{ "created", "CREATED" },
		{ "state", "STATE" },
	};
	struct damaged_volumes damaged;
	struct volume *volume = NULL;
	int err = damaged_volumes_find(cli_pool(cli), &damaged);

	(void)args;
	if (!err)
		err = volume_next(cli_pool(cli), &volume);
	if (err)
		return err;
	if (!volume)
		out_say(cli->out, "Pool %s has no volumes. `mraid import` makes one.",
			pool_name(cli_pool(cli)));
	struct table table = TABLE_BEGIN(cli->out, "volumes", columns);

	while (volume && !(err = add_row(&table, cli_pool(cli), volume, &damaged)))
		err = volume_next(cli_pool(cli), &volume);
	table_end(&table);
	return err;
}

/* NULL for a plain volume, and with a warning for one whose key is lost. */
static const char *cipher_of(struct cli *cli, const struct volume *volume)
{
	struct wrapped_key wrapped;

	if (!volume_is_encrypted(volume))
		return NULL;
	if (volume_wrapped_key(cli_pool(cli), volume, &wrapped) == 0)
		return cipher_name(wrapped_key_header(&wrapped).cipher);
	env_warn(cli->env, "%s", env_error(cli->env).message);
	return NULL;
}

/* Its space and its state depend on the others, so those are for `snapshot list`. */
static int show_snapshot(struct cli *cli, const struct volume *snapshot)
{
	OUT_FIELDS(cli->out, { "name", "Name", cell_text(snapshot->name) },
		   { "size_bytes", "Size", cell_bytes(snapshot->size_bytes) },
		   { NULL, "Size in bytes", cell_count(snapshot->size_bytes) },
		   { "encrypted", "Encrypted", cell_bool(volume_is_encrypted(snapshot)) },
		   { "created", "Created", cell_time(snapshot->created_ms) });
	return report_volume_gaps(cli, snapshot);
}

static int do_show(struct cli *cli, const struct args *args)
{
	struct damaged_volumes damaged;
	struct volume_space space;
	enum volume_state state;
	struct volume *volume;
	int err = cli_source(cli, args, "NAME", &volume);

	if (!err && volume_is_snapshot(volume))
		return show_snapshot(cli, volume);
	if (!err)
		err = damaged_volumes_find(cli_pool(cli), &damaged);
	if (!err)
		err = volume_state_find(cli_pool(cli), volume, &damaged, &state);
	if (!err)
		err = volume_space_find(cli_pool(cli), volume, &space);
	if (err)
		return err;
	const struct phrase schedule = retention_text(&volume->retention);

	OUT_FIELDS(cli->out, { "name", "Name", cell_text(volume->name) },
		   { "state", "State", state_cell(state) }, { "id", "Id", cell_id(volume->family) },
		   { "lss", "LSS", cell_count(volume_lss(volume)) },
		   { "size_bytes", "Size", cell_bytes(volume->size_bytes) },
		   { NULL, "Size in bytes", cell_count(volume->size_bytes) },
		   { "used_bytes", "Used", cell_bytes(space.used_bytes) },
		   { "logical_bytes", "Uncompressed", cell_bytes(space.logical_bytes) },
		   { "compress", "Compression", cell_text(compression_text(volume->level).text) },
		   { "encrypted", "Encrypted", cell_bool(volume_is_encrypted(volume)) },
		   { "cipher", volume_is_encrypted(volume) ? "Cipher" : NULL,
		     cell_text(cipher_of(cli, volume)) },
		   { "stripe_bytes", "Stripe", cell_bytes(volume->stripe_bytes) },
		   { "created", "Created", cell_time(volume->created_ms) },
		   { "changed_commit", "Changed in commit", cell_count(volume->changed_commit) },
		   { NULL, "Snapshot schedule", cell_text(schedule.text) });
	report_retention(cli->out, &volume->retention);
	return report_volume_gaps(cli, volume);
}

/* Whether the new size cuts off any stripe that is no hole. */
static int find_discards(struct cli *cli, struct volume *volume, uint64_t size_bytes,
			 bool *discards)
{
	uint64_t stripe = size_bytes / volume->stripe_bytes;
	struct map_entry entry;
	const int err =
		volume_next_stripe(cli_pool(cli), volume, &stripe, volume_stripes(volume), &entry);

	*discards = size_bytes < volume->size_bytes && stripe < volume_stripes(volume);
	return err;
}

/* The rest of that stripe becomes zeros, so it is written anew. */
static int unlock_if_cut(struct cli *cli, struct volume *volume, uint64_t size_bytes)
{
	struct map_entry entry = { 0 };
	int err = size_bytes < volume->size_bytes && size_bytes % volume->stripe_bytes != 0
			  ? volume_get_stripe(cli_pool(cli), volume,
					      size_bytes / volume->stripe_bytes, &entry)
			  : 0;

	if (!err && entry.tag != STRIPE_HOLE &&
	    (err = volume_unlock(cli_pool(cli), volume)) == ERR_NO_KEY)
		env_hint(cli->env,
			 "Give it with --key-file, or choose a size that is a multiple of %s.",
			 size_text(volume->stripe_bytes).text);
	return err;
}

static int rehearse_resize(struct cli *cli, struct volume *volume, uint64_t size_bytes)
{
	if (size_bytes > VOLUME_BYTES_MAX)
		return fail(cli->env, ERR_REFUSED, "a volume is at most %s",
			    size_text(VOLUME_BYTES_MAX).text);
	return host_check_resize(cli_host(cli), volume, size_bytes);
}

static int do_resize(struct cli *cli, const struct args *args)
{
	const uint64_t size_bytes = args_size(args, "SIZE", 0);
	struct volume *volume;
	bool discards = false;
	int err = cli_volume(cli, args, "NAME", &volume);

	if (!err)
		err = unlock_if_cut(cli, volume, size_bytes);
	const uint64_t before_bytes = err ? 0 : volume->size_bytes;

	if (!err)
		err = find_discards(cli, volume, size_bytes, &discards);
	if (!err)
		err = cli->options.dry_run ? rehearse_resize(cli, volume, size_bytes)
					   : host_resize(cli_host(cli), volume, size_bytes);
	if (err)
		return err;
	describe(cli, volume);
	out_set(cli->out, "discards_data", cell_bool(discards));
	out_say(cli->out, "%s volume %s to %s%s.",
		cli->options.dry_run ? "Would resize" : "Resized", volume->name,
		size_text(size_bytes).text, discards ? ", discarding the data past that" : "");
	warn_of_shrinking(cli, volume->name, before_bytes, size_bytes);
	report_undo(cli, volume->name, discards);
	return 0;
}

static int do_set(struct cli *cli, const struct args *args)
{
	struct volume *volume;
	uint8_t level = 0;
	int err = cli_parse_compression(cli, args_text(args, "VALUE", ""), &level);

	if (err || (err = cli_volume(cli, args, "VOLUME", &volume)) ||
	    (err = host_set_compression(cli_host(cli), volume, level)))
		return err;
	describe(cli, volume);
	out_set(cli->out, "compress", cell_text(compression_text(level).text));
	out_say(cli->out, "Set the compression of volume %s to %s.", volume->name,
		compression_text(level).text);
	if (volume->used_stripes > 0)
		out_say(cli->out, "That is for new writes. `mraid compact --recompress` applies it "
				  "to what is stored.");
	return 0;
}

static int do_rename(struct cli *cli, const struct args *args)
{
	struct volume *volume;
	int err = cli_volume(cli, args, "NAME", &volume);

	if (!err)
		err = host_rename(cli_host(cli), volume, args_text(args, "NEW", ""));
	if (err)
		return err;
	describe(cli, volume);
	out_say(cli->out, "Renamed volume %s to %s.", args_text(args, "NAME", ""), volume->name);
	return 0;
}

static int copy_encrypted(struct cli *cli, const struct args *args, struct volume *source)
{
	const char *name = args_text(args, "NEW", "");
	struct volume_format format = { .stripe_bytes = source->stripe_bytes,
					.level = source->level };
	struct volume *made;
	int err = volume_unlock(cli_pool(cli), source);

	if (err || (err = cli_encryption(cli, args, name, NULL, &format)) ||
	    (err = host_copy_whole(cli_host(cli), source, name,
				   (uint32_t)args_count(args, "--lss", LSS_ANY), &format, &made)))
		return err;
	describe(cli, made);
	out_set(cli->out, "source", cell_text(source->name));
	out_say(cli->out, "Copied all of %s to %s, with a key of its own%s.", source->name, name,
		volume_is_encrypted(source) ? " and the same passphrase" : "");
	report_new_encryption(cli, &format);
	if (!volume_is_encrypted(source))
		out_say(cli->out,
			"The plain bytes of %s stay on the drives, even once it is deleted, "
			"until they are overwritten.",
			source->name);
	return 0;
}

static int do_copy(struct cli *cli, const struct args *args)
{
	struct volume *source;
	struct volume *made;
	int err = cli_source(cli, args, "VOLUME", &source);

	if (!err)
		err = cli_check_new_name(cli, args_text(args, "NEW", ""), false);
	if (!err && args_has(args, "--encrypt"))
		return copy_encrypted(cli, args, source);
	if (!err)
		err = host_copy(cli_host(cli), source, args_text(args, "NEW", ""),
				(uint32_t)args_count(args, "--lss", LSS_ANY), &made);
	if (err)
		return err;
	describe(cli, made);
	out_set(cli->out, "source", cell_text(source->name));
	out_say(cli->out, "Copied %s to %s. They share their space until one is written.",
		source->name, made->name);
	return 0;
}

static int do_delete(struct cli *cli, const struct args *args)
{
	struct volume *volume;
	struct volume_space space = { 0 };
	uint64_t freed_bytes = 0;
	size_t count = 0;
	int err = cli_volume(cli, args, "NAME", &volume);

	if (!err)
		err = volume_space_find(cli_pool(cli), volume, &space);
	if (!err)
		err = host_measure_delete(cli_host(cli), volume, &count, &freed_bytes);
	if (!err && count > 0 && !args_has(args, "--snapshots"))
		err = fail_hint(
			cli->env, ERR_REFUSED, "To delete them with it, repeat with --snapshots.",
			"volume '%s' has %zu snapshot%s", volume->name, count, plural(count));
	if (!err)
		err = host_delete(cli_host(cli), volume, cli->options.dry_run);
	if (err)
		return err;
	out_set(cli->out, "name", cell_text(volume->name));
	out_set(cli->out, "freed_bytes", cell_bytes(freed_bytes));
	out_set(cli->out, "snapshot_count", cell_count(count));
	out_part(cli->out, COLOUR_NONE, "%s volume %s",
		 cli->options.dry_run ? "Would delete" : "Deleted", volume->name);
	if (count > 0)
		out_part(cli->out, COLOUR_NONE, " and %zu snapshot%s", count, plural(count));
	out_say(cli->out, ", which %sheld %s.", freed_bytes < space.used_bytes ? "alone " : "",
		size_text(freed_bytes).text);
	cli_groups_changed(cli, NULL);
	return 0;
}

static const struct param create_params[] = {
	{ "NAME", VALUE_TEXT, "up to 255 bytes of UTF-8, without / or control characters",
	  .required = true },
	{ "SIZE", VALUE_SIZE, "any number of bytes", .required = true },
	{ "--lss", VALUE_COUNT, "its logical subsystem; default: the first with room",
	  .max = LSS_COUNT - 1 },
	COMPRESS_PARAM,
	BLOCK_SIZE_PARAM,
	ENCRYPT_PARAMS,
};

static const struct command create = {
	.name = "create",
	.summary = "make an empty volume",
	.description = "It reads as zeros, and takes space only as it is written, so it may be "
		       "larger than the pool.",
	.example = "mraid -p tank volume create scratch 10G",
	PARAMS(create_params),
	.needs = NEEDS_WRITE,
	.run = do_create,
};

static const struct command list = {
	.name = "list",
	.summary = "list the volumes",
	.description = "USED is what its data takes, after compression and without parity. RATIO "
		       "is how much more it would take without compression.\n"
		       "STATE is ok for an ordinary volume. A mirror, and one that is held for a "
		       "pull, are read-only. One that is pulling needs its source. One that is "
		       "copying or unsynced cannot be read yet. A failed clone is incomplete for "
		       "good, and part of a damaged volume is lost.",
	.example = "mraid -p tank volume list",
	.needs = NEEDS_LOOK,
	.run = do_list,
};

static const struct param name_params[] = {
	{ "NAME", VALUE_VOLUME, "the volume", .required = true },
};

static const struct command show = {
	.name = "show",
	.summary = "describe one volume",
	.description = "Its id stays the same when it is renamed.",
	.example = "mraid -p tank volume show photos",
	PARAMS(name_params),
	.needs = NEEDS_LOOK,
	.run = do_show,
};

static const struct param resize_params[] = {
	{ "NAME", VALUE_VOLUME, "the volume", .required = true },
	{ "SIZE", VALUE_SIZE, "its new size", .required = true },
};

static const struct command resize = {
	.name = "resize",
	.summary = "make a volume larger or smaller",
	.description = "What is added reads as zeros. Shrink any filesystem in the volume first. "
		       "What is cut off can be had back with `mraid undo`, for a while.",
	.example = "mraid -p tank volume resize scratch 20G",
	PARAMS(resize_params),
	.needs = NEEDS_WRITE,
	.dry_run = true,
	.run = do_resize,
};

static const struct param set_params[] = {
	{ "VOLUME", VALUE_VOLUME, "the volume", .required = true },
	{ "KEY", VALUE_CHOICE, "what to set", CHOICES("compress"), .required = true },
	{ "VALUE", VALUE_TEXT, "zstd, zstd:LEVEL with a level from 1 to 19, or off",
	  .required = true },
};

static const struct command set = {
	.name = "set",
	.summary = "change a volume's compression",
	.description = "It holds for new writes. `mraid compact --recompress` applies it to what "
		       "is stored.",
	.example = "mraid -p tank volume set mail compress zstd",
	PARAMS(set_params),
	.needs = NEEDS_WRITE,
	.run = do_set,
};

static const struct param rename_params[] = {
	{ "NAME", VALUE_VOLUME, "the volume", .required = true },
	{ "NEW", VALUE_TEXT, "its new name", .required = true },
};

static const struct command rename_volume = {
	.name = "rename",
	.summary = "give a volume another name",
	.description = "Nothing else about it changes.",
	.example = "mraid -p tank volume rename scratch work",
	PARAMS(rename_params),
	.needs = NEEDS_WRITE,
	.run = do_rename,
};

static const struct param copy_params[] = {
	{ "VOLUME", VALUE_VOLUME, "the volume to copy, or VOLUME@SNAPSHOT", .required = true },
	{ "NEW", VALUE_TEXT, "the name of the copy", .required = true },
	{ "--lss", VALUE_COUNT, "its logical subsystem; default: the first with room",
	  .max = LSS_COUNT - 1 },
	ENCRYPT_PARAMS,
};

static const struct command copy = {
	.name = "copy",
	.summary = "make a writable copy, at once and in no space",
	.description = "The two share their stripes until one is written, so the copy is no "
		       "backup. Either can be deleted first. A copy of an encrypted volume shares "
		       "its key.\n"
		       "With --encrypt it is a full copy instead, under a new key.",
	.example = "mraid -p tank volume copy debian trial\n"
		   "mraid -p tank volume copy photos@monday old-photos",
	PARAMS(copy_params),
	.needs = NEEDS_WRITE,
	.run = do_copy,
};

static const struct param delete_params[] = {
	{ "NAME", VALUE_VOLUME, "the volume", .required = true },
	{ "--snapshots", VALUE_NONE, "delete its snapshots too" },
};

static const struct command delete_volume = {
	.name = "delete",
	.summary = "delete a volume, and free its space",
	.description =
		"This works even when the pool, or the filesystem under its images, is full. "
		"It cannot be undone, and the volume's undo points go with it.",
	.example = "mraid -p tank volume delete scratch",
	PARAMS(delete_params),
	.needs = NEEDS_WRITE,
	.dry_run = true,
	.run = do_delete,
};

const struct command volume_command = {
	.name = "volume",
	.summary = "make, list, resize, copy, rename and delete volumes",
	.description = "A volume is a thin block device of any number of bytes.",
	.example = "mraid -p tank volume list",
	.topic = TOPIC_DATA,
	SUBCOMMANDS(&create, &list, &show, &set, &resize, &copy, &rename_volume, &delete_volume),
};
