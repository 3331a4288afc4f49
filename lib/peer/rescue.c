#include "peer/rescue.h"

#include "base/checksum.h"
#include "volume/read.h"

int rescue_begin(struct rescue *rescue, struct pool_volume owner, uint64_t stripe)
{
	struct store *store = owner.pool->store;
	struct map_entry entry;
	int err = volume_get_stripe(owner.pool, owner.volume, stripe, &entry);

	*rescue = (struct rescue){ .owner = owner, .run = rescue->run };
	if (err || entry.tag != STRIPE_ROW)
		return err;
	if (!rescue->run)
		rescue->run =
			run_create(store->array, store->geometry.k, store->geometry.chunk_bytes, 1);
	if (!rescue->run)
		return fail_memory(store->env);
	run_reset(rescue->run);
	err = row_describe(store->tables, entry.row, owner.volume->tree, stripe, rescue->run,
			   &rescue->row);
	if (err)
		return err;
	rescue->row->want = LOW_BITS(rescue->run->k);
	rescue->row->check = row_members(rescue->run, rescue->row);
	return run_read(rescue->run, 0);
}

/* A row has zeros past the end of its volume, whatever a larger copy has there. */
static int read_copy(const struct rescue *rescue, struct pool_volume copy, unsigned member)
{
	const struct volume *volume = rescue->owner.volume;
	const uint64_t chunk_bytes = rescue->run->chunk_bytes;
	const uint64_t offset = rescue->row->stripe * volume->stripe_bytes + member * chunk_bytes;
	const uint64_t end = MIN(volume->size_bytes, copy.volume->size_bytes);
	const size_t length = offset < end ? MIN(chunk_bytes, end - offset) : 0;
	uint8_t *data = run_chunk(rescue->run, 0, member);

	memset(data + length, 0, chunk_bytes - length);
	return length ? volume_read(copy.pool, copy.volume, offset, length, data) : 0;
}

static int take_chunk(struct rescue *rescue, struct pool_volume copy, unsigned member)
{
	struct run *run = rescue->run;
	int err = run_provide(run, BIT(member));

	if (!err)
		err = read_copy(rescue, copy, member);
	/* Invariant 5. */
	if (!err && checksum(run_chunk(run, 0, member), run->chunk_bytes) ==
			    rescue->row->chunks[member].sum) {
		rescue->row->good |= BIT(member);
		rescue->taken |= BIT(member);
	}
	return err;
}

int rescue_take(struct rescue *rescue, struct pool_volume copy)
{
	int result = 0;

	/* One that is still being pulled would fetch, perhaps from this very row. */
	if (!rescue->row || copy.volume->inherited_tag == STRIPE_UNFETCHED)
		return 0;
	for_each_bit(member, rescue->row->want & ~rescue->row->good) {
		const int err = rescue_has_enough(rescue) ? 0 : take_chunk(rescue, copy, member);

		if (err && err != ERR_LOST)
			return err;
		result = err ? err : result;
	}
	return result;
}

int rescue_rebuild(struct rescue *rescue)
{
	return rescue->row ? run_read(rescue->run, 0) : 0;
}

int rescue_repair(struct rescue *rescue)
{
	struct store *store = rescue->owner.pool->store;

	if (!rescue->row || !store_may_repair(store))
		return 0;
	const int err = run_read(rescue->run, RUN_REPAIR);

	/* The read that found the row lost has counted its errors. */
	return err ? err : rows_note_damage(store->tables, rescue->run);
}

void rescue_free(struct rescue *rescue)
{
	run_destroy(rescue->run);
	*rescue = (struct rescue){ 0 };
}
