/* What the pool's tables share. Each is a paged object, and changes with the next commit. */
#pragma once

#include "mapping/mapping.h"
#include "raid/tally.h"
#include "table/table_id.h"

/* A row that has been found wrong since the last commit, which an abort must not forget. */
struct bad_row {
	uint32_t raid_extent;
	uint32_t index;
	uint64_t birth;
	uint64_t members;
	/* Members that were in doubt, and proved right. */
	uint64_t sound;
	/* As in the row that was read, with the true checksums of those that were forged. */
	enum proof proof;
	uint64_t forged;
	uint64_t true_sums[PARITY_MAX];
	/* Otherwise it was found by a thread without the turn, and waits for the next commit. */
	bool is_recorded;
};

struct tables {
	struct env *env;
	struct array *array;
	const struct geometry *geometry;
	struct txn *txn;
	struct mapping *mapping;
	struct objects *objects;
	struct tally *tally;

	struct bad_row *bad_rows;
	size_t bad_row_count;
	/* An extent has been marked as worn since the last upkeep. */
	bool has_new_wear;
	/* Events that wait for a commit. */
	struct event *events;
	size_t event_count;
	/* Hears of each event that has been committed, or never will be. May be NULL. */
	void (*on_event)(void *context, const struct event *event);
	void *event_context;
};

/* How many of the row tables, and of the mapping tables, the pool may have. */
static inline unsigned tables_in_use(const struct tables *tables)
{
	return tables->txn->head.features.refusing & FEATURE_SHAPES ? ROW_TABLES : 1;
}

/* Returns NULL without memory. */
struct tables *tables_create(struct mapping *mapping, struct objects *objects, struct tally *tally);
/* Takes NULL. */
void tables_destroy(struct tables *tables);
