/* Encryption is fixed when a volume is made, so a restore over one never adds or removes it. */
#include "archive/restore_state.h"
#include "volume/encryption.h"

int restore_check_key(const struct restore_state *restore, const struct saved_volume *saved,
		      const struct volume *volume)
{
	const struct volume_format *format = &saved->format;

	if (!format->key_id)
		return restore->plan->dry_run && !saved->base.name
			       ? 0
			       : volume_unlock(restore->host->pool, volume);
	if (format->key_id == volume->key_id && format->stripe_bytes == volume->stripe_bytes)
		return 0;
	return fail_hint(restore->env, ERR_REFUSED,
			 "Rename or delete the volume, and restore a full backup.",
			 "%s has volume '%s' encrypted, and the one in the pool %s", restore->name,
			 volume->name,
			 volume_is_encrypted(volume) ? "has another master key" : "is not");
}

int restore_adopt_keys(const struct restore_state *restore, bool *has_changed)
{
	int err = 0;

	for (size_t i = 0; !err && i < restore->target_count; i++) {
		const struct volume_format *format = &restore->manifest.volumes[i].format;
		const struct volume *volume = restore->targets[i].volume;
		bool is_new = false;

		if (format->key_id && volume)
			err = volume_adopt_key(restore->host->pool, volume, &format->wrapped_key,
					       &is_new);
		if (!err && is_new)
			env_warn(restore->env, "volume '%s' gets the newer passphrase that %s has",
				 volume->name, restore->name);
		*has_changed |= is_new;
	}
	return err;
}
