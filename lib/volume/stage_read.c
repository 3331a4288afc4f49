#include "volume/stage_read.h"

#include "volume/read.h"

int stage_read(struct stage *stage, uint64_t offset, size_t length, void *data)
{
	const uint32_t stripe_bytes = stage->format.stripe_bytes;
	const struct volume unnamed = { .tree = stage->record.family,
					.stripe_bytes = stripe_bytes,
					.key_id = stage->format.key_id };
	int err = stage_drain(stage);

	for (size_t done = 0, part; !err && done < length; done += part) {
		const uint64_t at = offset + done;
		struct map_entry entry;

		part = MIN(length - done, stripe_bytes - at % stripe_bytes);
		err = stage_get_stripe(stage, at / stripe_bytes, &entry);
		if (!err)
			err = volume_read_as(stage->pool, stage->volume ? stage->volume : &unnamed,
					     entry, at, part, (uint8_t *)data + done);
	}
	return err;
}
