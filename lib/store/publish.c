#include "store/publish.h"

#include <stdlib.h>

#include "base/checksum.h"
#include "mapping/mapping.h"
#include "raid/broadcast.h"

/* Invariant 1: a commit must also outlast the loss of M drives, where that many more are up. */
static bool is_commit_quorum(void *context, const bool *drives)
{
	struct store *store = context;
	unsigned durable = 0;
	unsigned up = 0;

	for_each_drive(index, store->array) {
		durable += drives[index];
		up += array_write_level(store->array, index) == LEVEL_NORMAL;
	}
	return txn_is_quorum(&store->txn, drives) && durable >= MIN(up, store_layout(store).m + 1U);
}

/* For the fingerprint, what every commit changes is left out. */
static int encode(struct store *store, bool for_fingerprint, struct buffer **slot,
		  size_t *payload_bytes)
{
	SCOPED_FREE struct drive_record *records = calloc(store->array->count, sizeof(*records));
	const struct superblock superblock = { .head = store->txn.head,
					       .drives = records,
					       .drive_count = store->array->count,
					       .metadata = store->mapping->metadata,
					       .metadata_count = store->mapping->metadata_count };

	*slot = records ? buffer_create(superblock_slot_bytes(&superblock)) : NULL;
	if (!*slot)
		return fail_memory(store->env);
	for_each_drive(index, store->array) {
		records[index] = array_record(store->array, index);
		if (for_fingerprint)
			records[index].synced_commit = records[index].synced_claim = 0;
	}
	struct encoder out =
		encoder_of((*slot)->data + SLOT_HEADER_BYTES, (*slot)->size - SLOT_HEADER_BYTES);
	superblock_encode(&out, &superblock);
	*payload_bytes = out.at;
	return out.overrun ? fail(store->env, ERR_POOL_FULL, "the superblock is full") : 0;
}

int store_fingerprint(struct store *store, uint64_t *fingerprint)
{
	struct buffer *slot = NULL;
	size_t length;
	const int err = encode(store, true, &slot, &length);

	if (!err)
		*fingerprint = checksum(slot->data + SLOT_HEADER_BYTES, length);
	buffer_release(slot);
	return err;
}

/* Returns whether the set of voters has just changed. */
static bool note_published(struct store *store, struct rank rank, const bool *durable)
{
	bool voters_changed = false;

	store->txn.head.rank = rank;
	store->array->commit = rank.commit + 1;
	for_each_drive(index, store->array) {
		struct drive_record *record = array_edit(store->array, index);

		if (durable[index]) {
			record->synced_commit = rank.commit;
			record->synced_claim = store->txn.promise.nonce;
		}
		voters_changed |= (record->flags & DRIVE_VOTE_CHANGED) != 0;
		record->flags &= (uint8_t)~DRIVE_VOTE_CHANGED;
		array_edit_done(store->array, index);
	}
	return voters_changed;
}

static int publish_once(struct store *store, bool *voters_changed)
{
	const struct rank rank = { store->txn.promise.epoch, store_next_commit(store) };
	bool durable[DRIVE_NAMES_MAX];
	struct buffer *slot = NULL;
	uint64_t fingerprint = 0;
	size_t length = 0;
	int err = store_fingerprint(store, &fingerprint);

	if (!err)
		err = encode(store, false, &slot, &length);
	if (err) {
		buffer_release(slot);
		return err;
	}
	err = txn_check_holder(&store->txn);
	const bool is_loose = turns_loosen(store->env->turns);

	if (!err)
		err = array_publish(store->array, PART_SUPERBLOCK, slot,
				    slot_seal(slot->data, &store->array->pool, rank, length),
				    is_commit_quorum, store, durable);
	turns_tighten(store->env->turns, is_loose);
	if (!err && !is_commit_quorum(store, durable))
		err = txn_fail_no_quorum(&store->txn, "the commit");
	if (err) {
		/* Either superblock may yet prove the newest, so no space is safe to write to. */
		txn_set_writable(&store->txn, false);
		store->txn.lost_claim = env_error(store->env);
		store->failed_commit = rank.commit;
		buffer_release(slot);
		return err;
	}
	buffer_release(store->committed);
	store->committed = slot;
	store->committed_bytes = length;
	store->committed_fingerprint = fingerprint;
	*voters_changed = note_published(store, rank, durable);
	return 0;
}

int store_publish(struct store *store)
{
	bool voters_changed = false;
	const int err = publish_once(store, &voters_changed);

	/*
	 * Until a second commit says that the change is over, a claim needs both majorities. The
	 * first has succeeded whatever becomes of the second.
	 */
	if (!err && voters_changed)
		publish_once(store, &voters_changed);
	return err;
}

bool store_may_resume(const struct store *store)
{
	return !store->txn.writable && store->txn.first_commit != 0 && !store->txn.spoiled &&
	       store->failed_commit != 0 && store->txn.lost_claim.code != ERR_TRY_AGAIN;
}

int store_resume(struct store *store)
{
	bool answers[DRIVE_NAMES_MAX] = { 0 };

	for_each_drive(index, store->array)
		answers[index] = store->array->drives[index].identified &&
				 array_read_level(store->array, index) != LEVEL_NEVER;
	if (!store_may_resume(store) || !txn_is_quorum(&store->txn, answers))
		return 0;
	/* That number is used up, so a drive that has the failed commit is simply behind. */
	store->txn.head.rank.commit = MAX(store->txn.head.rank.commit, store->failed_commit);
	store->array->commit = store_next_commit(store);
	store->array->writable = true;
	const int err = store_publish(store);

	if (err)
		return err;
	txn_set_writable(&store->txn, true);
	store->failed_commit = 0;
	store->txn.lost_claim = (struct error){ 0 };
	store_note(store, EVENT_POOL, "it has a majority again, and takes writes");
	return 0;
}
