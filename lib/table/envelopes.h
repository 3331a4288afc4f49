/*
 * The envelopes of encrypted rows. They have a table of their own, so that rows of any shape can be
 * encrypted, and so that scrubs and rebuilds never read them.
 */
#pragma once

#include "mapping/space.h"
#include "table/tables.h"

static const struct paged envelope_table = { OBJECT_ENVELOPES, ENVELOPE_ENTRY_BYTES };

uint64_t envelope_index(const struct tables *tables, uint64_t address);
/* Its length is 0 if the row has none. */
int envelope_get(struct tables *tables, uint64_t address, struct envelope *envelope);
/* `first_sum` is the checksum of the row's first chunk. */
int envelope_put(struct tables *tables, uint64_t address, const struct envelope *envelope,
		 uint64_t first_sum);
int envelope_clear(struct tables *tables, uint64_t address);

/* For a repair, which proves an entry by the row that it names. */
uint64_t envelope_entry_address(const uint8_t *entry);
bool envelope_entry_fits(const uint8_t *entry, uint64_t first_sum);
