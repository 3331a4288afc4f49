/* How a volume's stripes are stored: their size, which is its own for life, and their compression.
 */
#pragma once

#include "store/store.h"

struct volume_format {
	uint32_t stripe_bytes;
	/* Of zstd, or 0 for none. */
	uint8_t level;
};

/* That of a volume for which nothing was asked. */
struct volume_format format_default(const struct store *store);
/* Fails with ERR_USAGE unless a new volume can have stripes of that size. */
int format_check_block_size(struct store *store, uint64_t bytes);
/* What a copy or a backup should keep of it. The size of its stripes is 0 where any would do. */
struct volume_format format_for_travel(const struct store *store, struct volume_format format);
/* As like that as suits this pool. */
struct volume_format format_on_arrival(const struct store *store, struct volume_format wish);
/* What of a whole stripe's row is padding, in hundredths of the stripe. */
unsigned format_padding_percent(struct layout layout, uint32_t stripe_bytes);

/* Whether an entry on the drives may have it. */
bool format_is_possible(const struct store *store, struct volume_format format);
/* Sets the features that it needs, before the first row. */
void format_adopt(struct store *store, struct volume_format format);
