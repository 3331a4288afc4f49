/* How a volume's stripes are stored: their compression, and for life their size and key. */
#pragma once

#include "crypt/wrap.h"
#include "store/store.h"

struct volume_format {
	uint32_t stripe_bytes;
	/* Of zstd, or 0 for none. */
	uint8_t level;
	/* 0 for a plain volume. */
	uint64_t key_id;
	/* With that, for a volume that is to be made. */
	struct wrapped_key wrapped_key;
};

/* That of a volume for which nothing was asked. */
struct volume_format format_default(const struct store *store);
/* Fails with ERR_USAGE unless a new volume can have stripes of that size. */
int format_check_block_size(struct store *store, uint64_t bytes);
/* See volume_format_for_travel. */
struct volume_format format_for_travel(const struct store *store, struct volume_format format);
/* As like that as suits this pool. It fails for encrypted stripes that no row here can hold. */
int format_on_arrival(struct store *store, struct volume_format wish, struct volume_format *format);
/* What of a whole stripe's row is padding, in hundredths of the stripe. */
unsigned format_padding_percent(struct layout layout, uint32_t stripe_bytes);

/* Whether an entry on the drives may have it. */
bool format_is_possible(const struct store *store, struct volume_format format);
/* Gives a new tree its key, if it is encrypted. */
int format_begin_tree(struct store *store, uint64_t tree, const struct volume_format *format);
/* Sets the features that it needs, before the first row. */
void format_adopt(struct store *store, struct volume_format format);
