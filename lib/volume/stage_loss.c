/* Stages that carry a loss from one volume to another. */
#include "volume/stage_rows.h"

int stage_is_lost_at(struct stage *stage, uint64_t offset, bool *is_lost)
{
	struct map_entry entry;
	const int err = stage_get_stripe(stage, offset / stage->format.stripe_bytes, &entry);

	*is_lost = !err && entry.tag == STRIPE_LOST;
	return err;
}

int stage_lose(struct stage *stage, uint64_t offset, uint64_t length)
{
	const uint64_t stripe_bytes = stage->format.stripe_bytes;
	const uint64_t end = divide_up(offset + length, stripe_bytes);
	int err = stage_drain(stage);

	for (uint64_t stripe = offset / stripe_bytes; !err && stripe < end; stripe++)
		err = stage_put_stripe(stage, stripe, STRIPE_LOST, 0);
	return err;
}

int stage_set_size_of_copy(struct stage *stage, uint64_t size_bytes)
{
	const uint64_t stripe_bytes = stage->format.stripe_bytes;
	bool cuts_a_loss = false;
	int err = size_bytes < stage->record.size_bytes
			  ? stage_is_lost_at(stage, size_bytes, &cuts_a_loss)
			  : 0;

	if (!err)
		err = stage_set_size(stage, cuts_a_loss || stage->format.key_id
						    ? round_up(size_bytes, stripe_bytes)
						    : size_bytes);
	if (!err)
		stage->record.size_bytes = size_bytes;
	return err;
}
