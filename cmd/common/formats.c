#include "common/formats.h"

#include <string.h>

#include "common/pools.h"
#include "volume/encryption.h"
#include "volume/stored.h"

int cli_parse_layout(struct cli *cli, const char *text, uint64_t *k, uint64_t *m)
{
	char data[24];
	const char *plus = strchr(text, '+');

	copy_text(data, MIN(sizeof(data), plus ? (size_t)(plus - text) + 1 : 1), text);
	if (!plus || !parse_count(data, k) || !parse_count(plus + 1, m))
		return fail_hint(cli->env, ERR_USAGE,
				 "A layout is data and parity drives, such as 4+2.",
				 "'%s' is no layout", text);
	if (*k == 0 || *m == 0)
		return fail_hint(cli->env, ERR_REFUSED, "Layouts run from 1+1 to 32+6.",
				 "the layout %s is impossible", text);
	return 0;
}

int cli_parse_compression(struct cli *cli, const char *text, uint8_t *level)
{
	uint64_t parsed;

	if (!compression_parse(text, &parsed))
		return fail_hint(cli->env, ERR_USAGE, COMPRESSION_HINT,
				 "'%s' is no kind of compression", text);
	*level = (uint8_t)parsed;
	return 0;
}

static int take_block_size(struct cli *cli, uint64_t bytes, const struct volume *volume,
			   struct volume_format *format)
{
	const struct layout layout = store_layout(cli_store(cli));

	if (volume && bytes != volume->stripe_bytes)
		return fail_hint(cli->env, ERR_REFUSED,
				 "Leave out --block-size, or import it under a new name.",
				 "volume '%s' has blocks of %s, for life", volume->name,
				 size_text(volume->stripe_bytes).text);
	const int err = volume ? 0 : format_check_block_size(cli_store(cli), bytes);

	if (err || volume)
		return err;
	format->stripe_bytes = (uint32_t)bytes;
	const unsigned padding = format_padding_percent(layout, format->stripe_bytes);

	if (padding > PADDING_PERCENT_QUIET)
		env_warn(cli->env,
			 "at %u+%u, blocks of %s take %u%% more space than they hold; a multiple "
			 "of %s wastes none",
			 layout.k, layout.m, size_text(bytes).text, padding,
			 size_text(layout.k * CHUNK_BYTES_MIN).text);
	return 0;
}

int cli_format(struct cli *cli, const struct args *args, const struct volume *volume,
	       struct volume_format *format)
{
	int err = 0;

	*format = volume ? volume_format(volume) : format_default(cli_store(cli));
	if (args_has(args, "--compress"))
		err = cli_parse_compression(cli, args_text(args, "--compress", ""), &format->level);
	if (!err && args_has(args, "--block-size"))
		err = take_block_size(cli, args_size(args, "--block-size", 0), volume, format);
	return err;
}

int cli_encryption(struct cli *cli, const struct args *args, const char *name,
		   const struct volume *volume, struct volume_format *format)
{
	const bool is_asked = args_has(args, "--encrypt");
	const enum cipher cipher =
		CIPHER_AES_256_GCM +
		args_choice(args, "--cipher", cipher_default() - CIPHER_AES_256_GCM);

	if (volume && is_asked && !volume_is_encrypted(volume))
		return fail_hint(cli->env, ERR_REFUSED,
				 "Give a new name, or use `mraid volume copy --encrypt`.",
				 "volume '%s' is not encrypted, and that is for life", name);
	if (volume && args_has(args, "--cipher")) {
		struct wrapped_key wrapped;
		const int err = volume_wrapped_key(cli_pool(cli), volume, &wrapped);

		if (err)
			return err;
		if (wrapped_key_header(&wrapped).cipher != cipher)
			return fail_hint(cli->env, ERR_REFUSED,
					 "Leave out --cipher, or give a new name.",
					 "volume '%s' has another cipher, for life", name);
	}
	if (volume)
		return volume_unlock(cli_pool(cli), volume);
	if (!is_asked || cli->options.dry_run)
		return 0;
	/* Nobody should type a passphrase twice only to hear that the name is taken. */
	const int err = volume_check_new(cli_pool(cli), name, LSS_ANY);

	return err ? err : format_encrypt(cli_pool(cli), name, cipher, format);
}

void report_new_encryption(struct cli *cli, const struct volume_format *format)
{
	out_set(cli->out, "encrypted", cell_bool(format->key_id != 0));
	if (wrapped_key_header(&format->wrapped_key).id != 0)
		out_say(cli->out, "It is encrypted. Keep the passphrase outside this pool: without "
				  "it, nobody can get the data back.");
}

int volume_space_find(struct pool *pool, const struct volume *volume, struct volume_space *space)
{
	int err = volume_stored_bytes(pool, volume, &space->used_bytes);

	if (!err)
		err = volume_uncompressed_bytes(pool, volume, &space->logical_bytes);
	if ((err != ERR_LOST && err != ERR_CORRUPT) || store_is_outdated(pool->store))
		return err;
	space->used_bytes = space->logical_bytes = volume_logical_bytes(volume);
	return 0;
}

double compression_ratio(struct volume_space space)
{
	return space.used_bytes ? (double)space.logical_bytes / (double)space.used_bytes : 1.0;
}

struct short_text compression_ratio_text(struct volume_space space)
{
	struct short_text ratio;

	format_text(ratio.text, sizeof(ratio.text), "%.2fx", compression_ratio(space));
	return ratio;
}
