#include "volume/loss.h"

#include <inttypes.h>
#include <stdlib.h>

#include "table/rows.h"
#include "volume/codec.h"
#include "volume/tree.h"

static int by_place(const void *a, const void *b)
{
	const struct loss *left = a;
	const struct loss *right = b;

	return left->volume != right->volume ? compare_u64(left->volume->id, right->volume->id)
					     : compare_u64(left->offset_bytes, right->offset_bytes);
}

/* Makes `loss` cover `next` too, if no more than `gap` lies between them. */
static bool absorb(struct loss *loss, const struct loss *next, uint64_t gap)
{
	const uint64_t end = loss->offset_bytes + loss->length_bytes;

	if (loss->volume != next->volume || next->offset_bytes < loss->offset_bytes ||
	    next->offset_bytes > end + gap)
		return false;
	loss->length_bytes = MAX(end, next->offset_bytes + next->length_bytes) - loss->offset_bytes;
	return true;
}

static void join(struct losses *losses, uint64_t gap)
{
	size_t kept = 0;

	if (losses->count > 1)
		qsort(losses->items, losses->count, sizeof(*losses->items), by_place);
	for (size_t i = 0; i < losses->count; i++)
		if (kept == 0 || !absorb(&losses->items[kept - 1], &losses->items[i], gap))
			losses->items[kept++] = losses->items[i];
	losses->count = kept;
}

int losses_add(struct env *env, struct losses *losses, const struct volume *volume, uint64_t offset,
	       uint64_t length)
{
	const struct loss loss = { .volume = volume,
				   .offset_bytes = offset,
				   .length_bytes = length };

	if (losses->count > 0 && absorb(&losses->items[losses->count - 1], &loss, 0))
		return 0;
	if (losses->count == LOSSES_LISTED_MAX) {
		join(losses, 0);
		for (uint64_t gap = volume->stripe_bytes;
		     losses->count > LOSSES_LISTED_MAX / 4 * 3 && gap <= VOLUME_BYTES_MAX;
		     gap *= 2) {
			losses->coarse = true;
			join(losses, gap);
		}
	}
	if (!vector_make_room(&losses->items, losses->count, sizeof(loss)))
		return fail_memory(env);
	losses->items[losses->count++] = loss;
	return 0;
}

static int holds(struct pool *pool, const struct volume *node, uint64_t stripe, uint64_t address,
		 bool *does)
{
	struct map_entry entry = { 0 };
	const int err =
		stripe < volume_stripes(node) ? map_get(pool->store, node->map, stripe, &entry) : 0;

	*does = !err && entry.tag == STRIPE_ROW && entry.row == address;
	return err;
}

int holder_of_row(struct pool *pool, const struct row *row, struct volume **holder)
{
	const uint64_t address = row_address_of(pool->store->tables, row);
	struct row_entry entry;
	bool is_found = false;
	int err = row_get(pool->store->tables, address, &entry);

	*holder = NULL;
	if (!err && pool_has_trees(pool) && !(err = nodes_load(pool))) {
		for_each_node_of_all(node, pool) {
			if (node->tree == entry.family)
				err = holds(pool, node, row->stripe, address, &is_found);
			*holder = is_found ? node : NULL;
			if (err || is_found)
				return err;
		}
	}
	if (!err)
		err = volume_lookup_family(pool, entry.family, holder);
	if (!err && *holder)
		err = holds(pool, *holder, row->stripe, address, &is_found);
	*holder = is_found ? *holder : NULL;
	return err;
}

int reader_of_row(struct pool *pool, const struct row *row, struct volume **volume)
{
	struct volume *holder;
	int err = holder_of_row(pool, row, &holder);
	struct volume *sharer = holder;

	for (*volume = NULL; !err && sharer && (!*volume || volume_is_snapshot(*volume));) {
		if (sharer->kind == NODE_VOLUME || (!*volume && node_is(sharer, KINDS_KEPT)))
			*volume = sharer;
		err = tree_next_sharer(pool, holder, row->stripe, &sharer);
	}
	return err;
}

static int add_chunks(struct pool *pool, struct losses *losses, const struct volume *volume,
		      const struct row *row, uint64_t members)
{
	int err = 0;

	for_each_bit(member, members) {
		const uint64_t base = row->stripe * volume->stripe_bytes;
		size_t from;
		size_t to;

		row_span_of(row, member, &from, &to);
		if (!err && from < to && base + from < volume->size_bytes)
			err = losses_add(pool->env, losses, volume, base + from,
					 MIN(base + to, volume->size_bytes) - base - from);
	}
	return err;
}

int losses_add_row(struct pool *pool, struct losses *losses, const struct row *row)
{
	const uint64_t lost = row_is_lost(row) ? row_data_members(row) & ~row->good : 0;
	struct volume *holder = NULL;
	int err = lost ? holder_of_row(pool, row, &holder) : 0;

	for (struct volume *sharer = holder; !err && sharer;) {
		if (node_is(sharer, KINDS_KEPT))
			err = add_chunks(pool, losses, sharer, row, lost);
		if (!err)
			err = tree_next_sharer(pool, holder, row->stripe, &sharer);
	}
	/* A map is lost too, which is on record by now. */
	return err == ERR_LOST ? 0 : err;
}

void losses_conclude(struct pool *pool, struct losses *losses)
{
	join(losses, 0);
	for (size_t first = 0, end; first < losses->count; first = end) {
		const struct loss *loss = &losses->items[first];
		uint64_t bytes = 0;

		for (end = first; end < losses->count && losses->items[end].volume == loss->volume;
		     end++)
			bytes += losses->items[end].length_bytes;
		store_note(pool->store, EVENT_DATA_LOST,
			   "%s in %zu range%s, from offset %" PRIu64 ", cannot be read in %s %s",
			   size_text(bytes).text, end - first, plural(end - first),
			   loss->offset_bytes, volume_noun(loss->volume), loss->volume->name);
	}
}

uint64_t losses_total_bytes(const struct losses *losses)
{
	uint64_t bytes = 0;

	for (size_t i = 0; i < losses->count; i++)
		bytes += losses->items[i].length_bytes;
	return bytes;
}

void losses_free(struct losses *losses)
{
	free(losses->items);
	*losses = (struct losses){ 0 };
}

int fail_lost(struct env *env, const struct volume *volume, uint64_t offset, uint64_t length)
{
	return fail_hint(env, ERR_LOST,
			 "Bring back any missing drives. `mraid export --salvage` gives all that "
			 "can be read.",
			 "%s '%s' has lost data: %" PRIu64 " bytes at offset %" PRIu64
			 " can be neither read nor rebuilt",
			 volume_noun(volume), volume->name, length, offset);
}
