#include "repair/check_keys.h"

#include <inttypes.h>

#include "table/envelopes.h"
#include "table/keys.h"
#include "volume/encryption.h"

static int count_envelopes(struct store *store, uint64_t *count)
{
	uint8_t entry[ENVELOPE_ENTRY_BYTES];

	for (uint64_t index = 0;; index++) {
		const int err = paged_next(store->objects, envelope_table, 0, &index,
					   PAGED_INDEX_MAX, entry);

		if (err || index == PAGED_INDEX_MAX)
			return err;
		(*count)++;
		turns_let_in(store->env->turns);
	}
}

static int check_volume(struct pool *pool, const struct volume *volume, struct check_report *report)
{
	struct wrapped_key wrapped;
	const int err =
		volume_is_encrypted(volume) ? volume_wrapped_key(pool, volume, &wrapped) : 0;

	/* One that is lost is reported as a loss. */
	if (err != ERR_CORRUPT)
		return err == ERR_LOST ? 0 : err;
	check_problem(report, "%s", env_error(pool->env).message);
	return 0;
}

int check_keys(struct pool *pool, uint64_t encrypted_rows, struct check_report *report)
{
	struct volume *volume = NULL;
	uint64_t envelopes = 0;
	unsigned unequal = 0;

	if (!store_has_feature(pool->store, FEATURE_ENCRYPTION))
		return 0;
	int err = keys_compare_copies(pool->store->tables, false, &unequal);

	if (!err && unequal > 0)
		check_problem(report, "the two tables of keys differ");
	while (!err && !(err = volume_next(pool, &volume)) && volume)
		err = check_volume(pool, volume, report);
	if (!err && !(err = count_envelopes(pool->store, &envelopes)) &&
	    envelopes != encrypted_rows)
		check_problem(report,
			      "%" PRIu64 " rows are encrypted, and %" PRIu64 " have envelopes",
			      encrypted_rows, envelopes);
	return err;
}
