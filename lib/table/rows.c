#include "table/rows.h"

#include <inttypes.h>

#include "table/envelopes.h"

/* The form is kept above the damage, in bits that are zeros without the feature `shapes`. */
#define LEVEL_SHIFT 40U
#define LEVEL_BITS 5U
#define COMPRESSED_BIT BIT(45)
#define ENCRYPTED_BIT BIT(46)
#define REFUTED_BIT BIT(47)
#define STRIPE_SHIFT 48U
#define ENTRY_BYTES_MAX (ROW_ENTRY_BYTES(WIDTH_MAX) + ROW_SHAPE_BYTES)

struct paged row_table(const struct tables *tables, unsigned table)
{
	return (struct paged){ rows_object(table), row_entry_bytes(tables->geometry, table) };
}

static uint32_t labelled_stripe_bytes(const struct tables *tables)
{
	return shape_data_bytes(geometry_shape(tables->geometry));
}

void row_decode(const struct tables *tables, unsigned table, const uint8_t *bytes,
		struct row_entry *entry)
{
	const unsigned width = row_table_width(tables->geometry, table);
	const uint8_t *tail = bytes + ROW_ENTRY_BYTES(width);
	const uint64_t word = load_u64(bytes + 24);
	const uint64_t form = tables_in_use(tables) > 1 ? word : 0;
	const uint64_t secrecy =
		tables->txn->head.features.refusing & FEATURE_ENCRYPTION ? word : 0;
	const uint32_t stripe_bytes = (uint32_t)(form >> STRIPE_SHIFT) * (uint32_t)CHUNK_BYTES_MIN;

	entry->birth = load_u64(bytes);
	entry->family = load_u64(bytes + 8);
	entry->stripe = load_u64(bytes + 16);
	entry->shape = table ? (struct shape){ tail[4], tail[5], load_u32(tail) }
			     : geometry_shape(tables->geometry);
	entry->damage = word & LOW_BITS(MIN(width, shape_width(entry->shape)));
	entry->form = (struct row_form){
		.stripe_bytes = stripe_bytes ? stripe_bytes : labelled_stripe_bytes(tables),
		.level = (uint8_t)(form >> LEVEL_SHIFT & LOW_BITS(LEVEL_BITS)),
		.is_compressed = (form & COMPRESSED_BIT) != 0,
		.content_sum = table ? load_u64(tail + 8) : 0,
		.is_encrypted = (secrecy & ENCRYPTED_BIT) != 0,
		.is_refuted = (secrecy & ENCRYPTED_BIT) && (secrecy & REFUTED_BIT),
	};
	for (unsigned i = 0; i < width; i++)
		entry->sums[i] = load_u64(bytes + ROW_ENTRY_BYTES(i));
}

static uint64_t encode_form(const struct tables *tables, const struct row_form *form)
{
	const uint64_t units = form->stripe_bytes == labelled_stripe_bytes(tables)
				       ? 0
				       : form->stripe_bytes / CHUNK_BYTES_MIN;

	return units << STRIPE_SHIFT | (form->is_compressed ? COMPRESSED_BIT : 0) |
	       (form->is_encrypted ? ENCRYPTED_BIT : 0) | (form->is_refuted ? REFUTED_BIT : 0) |
	       (uint64_t)form->level << LEVEL_SHIFT;
}

/* Splits an address into its table and its index there. */
static int find_entry(const struct tables *tables, uint64_t address, unsigned *table,
		      uint64_t *index)
{
	*table = (unsigned)(address >> ROW_TABLE_SHIFT);
	*index = address - row_table_start(*table);
	return *table < tables_in_use(tables)
		       ? 0
		       : never_zero(fail_corrupt(tables->env, "row %" PRIu64 " is in no table",
						 address));
}

int row_put(struct tables *tables, uint64_t address, const struct row_entry *entry)
{
	uint8_t bytes[ENTRY_BYTES_MAX] = { 0 };
	uint64_t index;
	unsigned table;
	const int err = find_entry(tables, address, &table, &index);

	if (err)
		return err;
	const unsigned width = row_table_width(tables->geometry, table);
	uint8_t *tail = bytes + ROW_ENTRY_BYTES(width);

	store_u64(bytes, entry->birth);
	store_u64(bytes + 8, entry->family);
	store_u64(bytes + 16, entry->stripe);
	store_u64(bytes + 24, entry->damage | encode_form(tables, &entry->form));
	for (unsigned i = 0; i < width; i++)
		store_u64(bytes + ROW_ENTRY_BYTES(i), entry->sums[i]);
	store_u32(tail, entry->shape.chunk_bytes);
	tail[4] = entry->shape.k;
	tail[5] = entry->shape.m;
	store_u64(tail + 8, entry->form.content_sum);
	return paged_put(tables->objects, row_table(tables, table), index, bytes);
}

int row_clear(struct tables *tables, uint64_t address)
{
	uint64_t index;
	unsigned table;
	const int err = find_entry(tables, address, &table, &index);

	return err ? err : paged_clear(tables->objects, row_table(tables, table), index);
}

int row_get(struct tables *tables, uint64_t address, struct row_entry *entry)
{
	uint8_t bytes[ENTRY_BYTES_MAX];
	uint64_t index;
	unsigned table;
	int err = find_entry(tables, address, &table, &index);

	if (!err && !(err = paged_get(tables->objects, row_table(tables, table), index, bytes)))
		row_decode(tables, table, bytes, entry);
	return err;
}

uint32_t row_data_bytes(const struct tables *tables, uint64_t address)
{
	const struct raid_extent *extent = mapping_extent_of_row(tables->mapping, address);

	return extent ? shape_data_bytes(extent_shape(extent)) : 0;
}

bool row_fits_run(const struct tables *tables, uint64_t address, const struct run *run)
{
	const struct raid_extent *extent = mapping_extent_of_row(tables->mapping, address);

	return run_has_room(run, extent ? extent_shape(extent) : page_shape(1));
}

int row_next(struct tables *tables, const struct raid_extent *extent, uint64_t since,
	     uint32_t *index, struct row_entry *entry)
{
	const uint64_t first = extent->first_address - row_table_start(extent->table);
	const uint64_t end = first + extent->rows;
	uint8_t bytes[ENTRY_BYTES_MAX];

	for (uint64_t at = first + MIN(*index, extent->rows);; at++) {
		const int err = paged_next(tables->objects, row_table(tables, extent->table), since,
					   &at, end, bytes);

		*index = (uint32_t)(at - first);
		if (err || at == end)
			return err;
		row_decode(tables, extent->table, bytes, entry);
		if (entry->birth > since)
			return 0;
	}
}

void rows_read_ahead(struct tables *tables, uint64_t address)
{
	const struct raid_extent *extent = mapping_extent_of_row(tables->mapping, address);
	uint32_t index = extent ? (uint32_t)(address - extent->first_address) : 0;

	/* Whoever needs an entry meets any failure again. */
	if (extent)
		(void)row_next(tables, extent, 0, &index, &(struct row_entry){ 0 });
}

uint32_t row_after_page(const struct tables *tables, const struct raid_extent *extent,
			uint32_t index)
{
	const uint64_t per_page = PAGE_BYTES / row_table(tables, extent->table).entry_bytes;
	const uint64_t at = row_address(extent, index) - row_table_start(extent->table);

	return (uint32_t)MIN(index + per_page - at % per_page, extent->rows);
}

int row_next_anywhere(struct tables *tables, uint64_t *address)
{
	uint8_t bytes[ENTRY_BYTES_MAX];

	for (unsigned table = (unsigned)(*address >> ROW_TABLE_SHIFT);
	     table < tables_in_use(tables); table++) {
		uint64_t index = *address - MIN(*address, row_table_start(table));
		const int err = paged_next(tables->objects, row_table(tables, table), 0, &index,
					   BIT(ROW_TABLE_SHIFT), bytes);

		*address = row_table_start(table) + index;
		if (err || index < BIT(ROW_TABLE_SHIFT))
			return err;
	}
	*address = UINT64_MAX;
	return 0;
}

struct row *row_add_to_run(struct tables *tables, const struct raid_extent *extent, uint32_t index,
			   const struct row_entry *entry, struct run *run)
{
	struct row *row = mapping_add_row(tables->mapping, extent, index, entry->birth, run);

	row->stripe = entry->stripe;
	row->form = entry->form;
	row->suspect |= entry->damage;
	for (unsigned i = 0; i < extent_width(extent); i++)
		row->chunks[i].sum = entry->sums[i];
	return row;
}

static int get_owned(struct tables *tables, uint64_t address, uint64_t family, uint64_t stripe,
		     struct raid_extent **extent, uint32_t *index, struct row_entry *entry)
{
	int err = mapping_locate(tables->mapping, EXTENT_DATA, address, extent, index);

	if (!err)
		err = row_get(tables, address, entry);
	if (!err && (entry->birth == 0 || entry->family != family || entry->stripe != stripe ||
		     (*extent)->live == 0 || entry->form.stripe_bytes > STRIPE_BYTES_MAX))
		return fail_corrupt(tables->env,
				    "stripe %" PRIu64 " points at row %" PRIu64
				    ", which is not its own",
				    stripe, address);
	return err;
}

int row_get_owned(struct tables *tables, uint64_t address, uint64_t family, uint64_t stripe,
		  struct row_entry *entry)
{
	struct raid_extent *extent;
	uint32_t index;

	return get_owned(tables, address, family, stripe, &extent, &index, entry);
}

int row_describe(struct tables *tables, uint64_t address, uint64_t family, uint64_t stripe,
		 struct run *run, struct row **row)
{
	struct raid_extent *extent;
	struct row_entry entry;
	uint32_t index;
	const int err = get_owned(tables, address, family, stripe, &extent, &index, &entry);

	if (!err)
		*row = row_add_to_run(tables, extent, index, &entry, run);
	return err;
}

int row_load_envelope(struct tables *tables, uint64_t address, struct shape shape,
		      struct row_form *form)
{
	const int err = form->is_encrypted ? envelope_get(tables, address, &form->envelope) : 0;
	const uint32_t length = form->envelope.length;

	if (err || !form->is_encrypted ||
	    (length > 0 && length <= MIN(shape_data_bytes(shape), form->stripe_bytes)))
		return err;
	return fail_corrupt(tables->env,
			    "row %" PRIu64 " is encrypted, and has no envelope that fits", address);
}

int row_record(struct tables *tables, const struct row *row, uint64_t family)
{
	struct raid_extent *extent = mapping_extent(tables->mapping, row->raid_extent);
	struct row_entry entry = { .birth = txn_next_commit(tables->txn),
				   .family = family,
				   .stripe = row->stripe,
				   .shape = row->shape,
				   .form = row->form };

	for (unsigned i = 0; i < extent_width(extent); i++)
		entry.sums[i] = row->chunks[i].sum;
	extent->reserved--;
	mapping_set_live(tables->mapping, extent, extent->live + 1);
	extent->newest_birth = entry.birth;
	mapping_note_missed(tables->mapping, extent, row->write & ~row->sound);
	const uint64_t address = row_address(extent, row->index);
	const int err = row->form.is_encrypted
				? envelope_put(tables, address, &row->form.envelope, entry.sums[0])
				: 0;

	return err ? err : row_put(tables, address, &entry);
}

int row_free(struct tables *tables, uint64_t address, uint64_t family, uint64_t stripe)
{
	struct raid_extent *extent;
	struct row_entry entry;
	uint32_t index;
	int err = get_owned(tables, address, family, stripe, &extent, &index, &entry);

	if (!err && entry.form.is_encrypted)
		err = envelope_clear(tables, address);
	if (!err)
		err = mapping_hold_freed(tables->mapping, extent, index);
	if (err)
		return err;
	mapping_set_live(tables->mapping, extent, extent->live - 1);
	extent->damaged -= entry.damage != 0 && extent->damaged > 0;
	mapping_touch(tables->mapping, extent);
	return row_clear(tables, address);
}
