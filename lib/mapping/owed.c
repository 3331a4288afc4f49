#include "mapping/owed.h"

uint64_t reshape_owed_extents(const struct mapping *mapping)
{
	const struct layout layout = mapping_layout(mapping);
	const uint64_t raid_extent_bytes = layout_width(layout) * mapping->geometry->extent_bytes;
	uint64_t needed_bytes = 0;
	uint64_t held_bytes = 0;

	if (!(mapping->txn->head.features.refusing & FEATURE_SHAPES))
		return 0;
	for_each_raid_extent(extent, mapping) {
		if (extent->kind != EXTENT_DATA || shape_has_layout(extent_shape(extent), layout))
			continue;
		const struct shape shape =
			shape_for_stripe(layout, shape_data_bytes(extent_shape(extent)));

		needed_bytes += extent->live * raid_extent_bytes /
				MAX(rows_per_extent(mapping->geometry, shape), 1U);
		held_bytes += extent_width(extent) * mapping->geometry->extent_bytes;
	}
	/* One more, since the last rows need a new extent while their old one stands. */
	return held_bytes ? 1 + divide_up(needed_bytes - MIN(needed_bytes, held_bytes),
					  raid_extent_bytes)
			  : 0;
}
