#include "volume/encryption.h"

#include "table/keys.h"

int volume_wrapped_key(struct pool *pool, const struct volume *volume, struct wrapped_key *wrapped)
{
	struct key_listing listing;
	int err = keys_find(pool->store->tables, volume->tree, &listing);

	if (!err && listing.key_id != volume->key_id)
		err = fail_hint(pool->env, ERR_LOST,
				"`mraid restore --replace` of an encrypted backup puts it back.",
				"its stored key is lost");
	if (!err)
		err = keys_get(pool->store->tables, listing.slot, wrapped);
	if (err == ERR_LOST || err == ERR_CORRUPT)
		env_error_context(pool->env, "cannot decrypt volume '%s'", volume->name);
	return err;
}

int volume_unlock(struct pool *pool, const struct volume *volume)
{
	struct wrapped_key wrapped;

	if (!volume_is_encrypted(volume))
		return 0;
	const int err = volume_wrapped_key(pool, volume, &wrapped);

	return err ? err : keyring_unlock(pool->env, volume->name, &wrapped);
}

int format_encrypt(struct pool *pool, const char *name, enum cipher cipher,
		   struct volume_format *format)
{
	int err = keys_check_room(pool->store->tables);

	if (!err && !(err = keyring_make(pool->env, name, cipher, &format->wrapped_key)))
		format->key_id = wrapped_key_header(&format->wrapped_key).id;
	return err;
}

int volume_format_for_travel(struct pool *pool, const struct volume *volume,
			     struct volume_format *format)
{
	*format = format_for_travel(pool->store, volume_format(volume));
	return format->key_id ? volume_wrapped_key(pool, volume, &format->wrapped_key) : 0;
}

static bool supersedes(const struct wrapped_key *offered, const struct wrapped_key *present)
{
	return memcmp(offered, present, sizeof(*offered)) != 0 &&
	       wrapped_key_header(offered).changes >= wrapped_key_header(present).changes;
}

int volume_adopt_key(struct pool *pool, const struct volume *volume,
		     const struct wrapped_key *wrapped, bool *has_changed)
{
	struct tables *tables = pool->store->tables;
	struct key_listing listing;
	struct wrapped_key present;
	int err = keys_find(tables, volume->tree, &listing);

	if (err || listing.tree == 0)
		return err ? err : keys_add(tables, volume->tree, wrapped);
	err = keys_get(tables, listing.slot, &present);
	if (err != ERR_CORRUPT && (err || !supersedes(wrapped, &present)))
		return err;
	*has_changed = true;
	return keys_replace(tables, listing.slot, wrapped);
}

/* Each label has two slots for the superblock. A drive that missed one commit needs two more. */
int keys_wipe(struct pool *pool)
{
	const int err = store_commit_essential(pool->store);

	return err ? err : store_commit_essential(pool->store);
}

bool keys_may_linger_on(struct pool *pool, uint16_t drive)
{
	struct store *store = pool->store;
	const uint64_t commit = store->txn.head.rank.commit;
	const struct drive_record record = array_record(store->array, drive);

	return record.synced_commit != commit ||
	       array_missed_any(store->array, drive, commit - 1, commit);
}

int keys_wipe_or_warn(struct pool *pool)
{
	const int err = keys_wipe(pool);

	for_each_drive(drive, pool->store->array)
		if (!err && keys_may_linger_on(pool, drive))
			env_warn(pool->env,
				 "drive d%u of pool %s is out of reach, so the old passphrase may "
				 "still open what it holds",
				 drive, pool_name(pool));
	return err;
}
