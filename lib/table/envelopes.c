#include "table/envelopes.h"

#include "base/checksum.h"

#define ADDRESS_OFFSET ENVELOPE_BYTES
#define PROOF_OFFSET (ADDRESS_OFFSET + 8U)
_Static_assert(PROOF_OFFSET + 8U == ENVELOPE_ENTRY_BYTES, "the fields fill an entry");

/* All tables share one range of extent ids, and an address would make the tree far deeper. */
uint64_t envelope_index(const struct tables *tables, uint64_t address)
{
	const struct row_place place = row_place_of(tables->geometry, address);

	return place.extent_id * (tables->geometry->extent_bytes / CHUNK_BYTES_MIN) + place.index;
}

uint64_t envelope_entry_address(const uint8_t *entry)
{
	return load_u64(entry + ADDRESS_OFFSET);
}

static uint64_t proof_of(const uint8_t *entry, uint64_t first_sum)
{
	return checksum(entry, PROOF_OFFSET) ^ first_sum;
}

bool envelope_entry_fits(const uint8_t *entry, uint64_t first_sum)
{
	return load_u64(entry + PROOF_OFFSET) == proof_of(entry, first_sum);
}

int envelope_get(struct tables *tables, uint64_t address, struct envelope *envelope)
{
	uint8_t entry[ENVELOPE_ENTRY_BYTES];
	struct decoder in = decoder_of(entry, sizeof(entry));
	const int err =
		paged_get(tables->objects, envelope_table, envelope_index(tables, address), entry);

	*envelope = (struct envelope){ 0 };
	if (!err && envelope_entry_address(entry) == address)
		envelope_decode(&in, envelope);
	return err;
}

int envelope_put(struct tables *tables, uint64_t address, const struct envelope *envelope,
		 uint64_t first_sum)
{
	uint8_t entry[ENVELOPE_ENTRY_BYTES];
	struct encoder out = encoder_of(entry, sizeof(entry));

	envelope_encode(&out, envelope);
	put_u64(&out, address);
	put_u64(&out, proof_of(entry, first_sum));
	return paged_put(tables->objects, envelope_table, envelope_index(tables, address), entry);
}

int envelope_clear(struct tables *tables, uint64_t address)
{
	return paged_clear(tables->objects, envelope_table, envelope_index(tables, address));
}
