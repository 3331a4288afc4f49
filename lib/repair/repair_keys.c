/* The keys of encrypted volumes, and the envelopes of their rows. */
#include "repair/repair_steps.h"
#include "table/envelopes.h"
#include "table/keys.h"

int repair_key_id(struct repairer *repairer, uint64_t tree, bool is_encrypted, uint64_t *key_id)
{
	struct key_listing key;
	const int err = keys_find(repairer->store->tables, tree, &key);

	/* With no key it cannot be read, but its ciphertext must not pass for its content. */
	*key_id = key.tree != 0 ? key.key_id : is_encrypted;
	return err;
}

static int drop_stray_envelopes(struct repairer *repairer)
{
	struct tables *tables = repairer->store->tables;
	uint8_t entry[ENVELOPE_ENTRY_BYTES];

	for (uint64_t index = 0;; index++) {
		struct row_entry row = { 0 };
		int err = paged_next(tables->objects, envelope_table, 0, &index, PAGED_INDEX_MAX,
				     entry);

		if (err || index == PAGED_INDEX_MAX)
			return err;
		const uint64_t address = envelope_entry_address(entry);

		if (mapping_extent_of_row(tables->mapping, address) &&
		    envelope_index(tables, address) == index)
			err = row_get(tables, address, &row);
		if (!err && !row.form.is_encrypted)
			err = paged_clear(tables->objects, envelope_table, index);
		if (err || (err = env_check_stop(tables->env)))
			return err;
	}
}

static int note_lost_keys(struct repairer *repairer)
{
	struct volume *volume = NULL;
	int err = 0;

	while (!err && !(err = volume_next(repairer->pool, &volume)) && volume) {
		struct key_listing key;

		if (!volume_is_encrypted(volume) ||
		    (err = keys_find(repairer->store->tables, volume->tree, &key)) || key.tree != 0)
			continue;
		repairer->repair->lost_more = true;
		err = repair_note(
			repairer->pool, repairer->repair,
			"the stored key of volume %s is lost; restore an encrypted backup "
			"over it, or fail back from its mirror",
			volume->name);
	}
	return err;
}

int repair_keys(struct repairer *repairer)
{
	unsigned unequal = 0;

	if (!store_has_feature(repairer->store, FEATURE_ENCRYPTION))
		return 0;
	int err = drop_stray_envelopes(repairer);

	if (!err)
		err = keys_compare_copies(repairer->store->tables, true, &unequal);
	if (!err && unequal > 0)
		err = repair_note(repairer->pool, repairer->repair,
				  "put %u key%s back from the second table of keys", unequal,
				  plural(unequal));
	return err ? err : note_lost_keys(repairer);
}
