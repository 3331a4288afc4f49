#include "table/keys.h"

#include "crypt/cover.h"

#define COVERED_OFFSET 16U
#define ENTRY_BYTES (COVERED_OFFSET + COVERED_KEY_BYTES)
#define COPIES 2U

static struct paged copy_of_table(unsigned copy)
{
	return (struct paged){ copy ? OBJECT_KEY_COPIES : OBJECT_KEYS, ENTRY_BYTES };
}

/* From the first table that has it. It fails only if neither can be read. */
static int get_entry(struct tables *tables, uint32_t slot, uint8_t *entry)
{
	const struct error error = env_error(tables->env);
	const int first = paged_get(tables->objects, copy_of_table(0), slot, entry);

	if (first != ERR_LOST && (first || load_u64(entry) != 0))
		return first;
	const int second = paged_get(tables->objects, copy_of_table(1), slot, entry);

	if (second && (second != ERR_LOST || first))
		return second;
	if (second)
		memset(entry, 0, ENTRY_BYTES);
	env_restore_error(tables->env, &error);
	return 0;
}

static int put_entry(struct tables *tables, uint32_t slot, const uint8_t *entry)
{
	int err = 0;

	for (unsigned copy = 0; !err && copy < COPIES; copy++)
		err = paged_put(tables->objects, copy_of_table(copy), slot, entry);
	return err;
}

static bool has_keys(const struct tables *tables)
{
	return (tables->txn->head.features.refusing & FEATURE_ENCRYPTION) != 0;
}

int keys_next(struct tables *tables, uint32_t slot, struct key_listing *listing)
{
	uint8_t entry[ENTRY_BYTES];
	int result = 0;

	*listing = (struct key_listing){ 0 };
	for (; has_keys(tables) && slot < KEYS_MAX; slot++) {
		const int err = get_entry(tables, slot, entry);

		if (err && err != ERR_LOST)
			return err;
		if (!err && load_u64(entry) != 0) {
			*listing =
				(struct key_listing){ slot, load_u64(entry), load_u64(entry + 8) };
			return 0;
		}
		result = err ? err : result;
	}
	return result;
}

int keys_find(struct tables *tables, uint64_t tree, struct key_listing *listing)
{
	int err = keys_next(tables, 0, listing);

	while (!err && listing->tree != 0 && listing->tree != tree)
		err = keys_next(tables, listing->slot + 1, listing);
	return err;
}

static int uncover(struct tables *tables, const uint8_t *cover, const uint8_t *entry,
		   struct wrapped_key *wrapped, bool *is_sound)
{
	const int err = key_uncover(tables->env, cover, load_u64(entry), entry + COVERED_OFFSET,
				    wrapped, is_sound);

	*is_sound = *is_sound && wrapped_key_is_possible(wrapped) &&
		    wrapped_key_header(wrapped).id == load_u64(entry + 8);
	return err;
}

int keys_get(struct tables *tables, uint32_t slot, struct wrapped_key *wrapped)
{
	uint8_t entry[ENTRY_BYTES];
	bool is_sound = false;
	int err = get_entry(tables, slot, entry);

	if (!err)
		err = uncover(tables, tables->txn->head.key_cover, entry, wrapped, &is_sound);
	if (err || is_sound)
		return err;
	return fail_hint(tables->env, ERR_CORRUPT,
			 "`mraid restore --replace` of an encrypted backup puts it back.",
			 "its stored key is impossible, or asks too much of Argon2id");
}

static int put_key(struct tables *tables, uint32_t slot, uint64_t tree,
		   const struct wrapped_key *wrapped)
{
	uint8_t entry[ENTRY_BYTES];
	const int err = key_cover(tables->env, tables->txn->head.key_cover, tree, wrapped,
				  entry + COVERED_OFFSET);

	store_u64(entry, tree);
	store_u64(entry + 8, wrapped_key_header(wrapped).id);
	return err ? err : put_entry(tables, slot, entry);
}

static int find_free_slot(struct tables *tables, uint32_t *slot)
{
	uint8_t entry[ENTRY_BYTES];

	for (*slot = 0; *slot < KEYS_MAX; (*slot)++) {
		const int err = has_keys(tables) ? get_entry(tables, *slot, entry) : 0;

		if (err || !has_keys(tables) || load_u64(entry) == 0)
			return err;
	}
	return fail_hint(
		tables->env, ERR_REFUSED,
		"Delete an encrypted volume, or use `mraid volume copy`, which shares a key.",
		"pool %s has %u keys, which is the most", tables->txn->head.name, KEYS_MAX);
}

int keys_check_room(struct tables *tables)
{
	uint32_t slot;

	return find_free_slot(tables, &slot);
}

int keys_add(struct tables *tables, uint64_t tree, const struct wrapped_key *wrapped)
{
	struct head *head = &tables->txn->head;
	uint32_t slot;
	int err = find_free_slot(tables, &slot);

	if (!err && is_all_zero(head->key_cover, KEY_BYTES))
		err = secret_random(tables->env, head->key_cover, KEY_BYTES);
	if (err)
		return err;
	head->features.refusing |= FEATURE_ENCRYPTION;
	return put_key(tables, slot, tree, wrapped);
}

int keys_replace(struct tables *tables, uint32_t slot, const struct wrapped_key *wrapped)
{
	uint8_t old_cover[KEY_BYTES];

	memcpy(old_cover, tables->txn->head.key_cover, KEY_BYTES);
	int err = secret_random(tables->env, tables->txn->head.key_cover, KEY_BYTES);

	for (uint32_t at = 0; !err && at < KEYS_MAX; at++) {
		struct wrapped_key present = *wrapped;
		uint8_t entry[ENTRY_BYTES];
		bool is_sound = true;

		if ((err = get_entry(tables, at, entry)) || load_u64(entry) == 0)
			continue;
		if (at != slot)
			err = uncover(tables, old_cover, entry, &present, &is_sound);
		if (!err && is_sound)
			err = put_key(tables, at, load_u64(entry), &present);
	}
	/* Some keys would be under one cover, and some under the other. */
	tables->txn->spoiled |= err != 0;
	return err;
}

int keys_remove(struct tables *tables, uint32_t slot)
{
	return put_entry(tables, slot, (const uint8_t[ENTRY_BYTES]){ 0 });
}

int keys_compare_copies(struct tables *tables, bool mends, unsigned *unequal)
{
	int err = 0;

	*unequal = 0;
	for (uint32_t slot = 0; !err && has_keys(tables) && slot < KEYS_MAX; slot++) {
		uint8_t entries[COPIES][ENTRY_BYTES];

		for (unsigned copy = 0; !err && copy < COPIES; copy++)
			err = paged_get(tables->objects, copy_of_table(copy), slot, entries[copy]);
		if (err || memcmp(entries[0], entries[1], ENTRY_BYTES) == 0)
			continue;
		(*unequal)++;
		if (mends)
			err = put_entry(tables, slot, entries[load_u64(entries[0]) == 0]);
	}
	return err;
}
