#include "superblock/extent.h"

#include <stdlib.h>

#define CHUNK_FIELD_OFFSET 30U

bool shape_is_possible(const struct geometry *geometry, struct shape shape)
{
	return shape.k >= 1 && shape.k <= DATA_MAX && shape.m >= 1 && shape.m <= PARITY_MAX &&
	       shape.chunk_bytes > 0 && shape.chunk_bytes % CHUNK_BYTES_MIN == 0 &&
	       shape.chunk_bytes <= geometry->extent_bytes &&
	       (uint64_t)shape.k * (shape.chunk_bytes - CHUNK_BYTES_MIN) < STRIPE_BYTES_MAX;
}

struct raid_extent *extent_create(const struct geometry *geometry, uint32_t id,
				  enum extent_kind kind, struct shape shape)
{
	/* Metadata gains copies when the pool gains drives. */
	const size_t width = kind == EXTENT_METADATA ? COPIES_MAX : shape_width(shape);
	struct raid_extent *extent = calloc(1, sizeof(*extent) + width * sizeof(struct member));

	if (extent) {
		extent->id = id;
		extent->kind = kind;
		extent->k = shape.k;
		extent->m = shape.m;
		extent->chunk_bytes = shape.chunk_bytes;
		extent->rows = rows_per_extent(geometry, shape);
		extent->table = kind == EXTENT_DATA ? (uint8_t)row_table_of(geometry, shape) : 0;
		extent->first_address =
			row_table_start(extent->table) +
			(uint64_t)id * (extent->table ? row_table_stride(geometry, extent->table)
						      : extent->rows);
		extent->lowest_freed = UINT32_MAX;
	}
	return extent;
}

void extent_settle(struct raid_extent *extent)
{
	free(extent->freed);
	free(extent->fresh);
	extent->freed = NULL;
	extent->fresh = NULL;
	extent->first_free = MIN(extent->first_free, extent->lowest_freed);
	extent->lowest_freed = UINT32_MAX;
	extent->freed_count = 0;
	extent->missed = 0;
	extent->shunned = false;
	extent->dirty = false;
}

void extent_destroy(struct raid_extent *extent)
{
	if (!extent)
		return;
	extent_settle(extent);
	free(extent->in_use);
	free(extent);
}

void extent_encode(struct encoder *out, const struct raid_extent *extent)
{
	put_u8(out, (uint8_t)extent->kind);
	put_u8(out, extent->k);
	put_u8(out, extent->m);
	put_u8(out, extent->urgent);
	put_u32(out, extent->id);
	put_u32(out, extent->live);
	put_u32(out, MIN(extent->first_free, extent->lowest_freed));
	put_u32(out, MIN(extent->damaged, extent->live));
	put_u32(out, extent->backed);
	put_u32(out, extent->scrub_row);
	put_u8(out, extent->bad_members);
	put_padding(out, 1);
	put_u16(out, extent->table ? (uint16_t)(extent->chunk_bytes / CHUNK_BYTES_MIN) : 0);
	put_u64(out, extent->newest_birth);
	put_u64(out, extent->scrubbed_ms);
	for (unsigned i = 0; i < extent_width(extent); i++) {
		put_u16(out, extent->members[i].drive);
		put_padding(out, 2);
		put_u32(out, extent->members[i].extent);
		put_u64(out, extent->members[i].placed);
	}
}

/* Only an entry of one of the further tables gives the length of its chunks. */
static bool decode_shape(struct decoder in, const struct geometry *geometry, unsigned table,
			 struct shape *shape)
{
	const unsigned kind = get_u8(&in);

	shape->k = get_u8(&in);
	shape->m = get_u8(&in);
	get_padding(&in, CHUNK_FIELD_OFFSET - 3);
	shape->chunk_bytes = table		   ? get_u16(&in) * (uint32_t)CHUNK_BYTES_MIN
			     : kind == EXTENT_DATA ? geometry->chunk_bytes
						   : PAGE_BYTES;
	if (kind == EXTENT_METADATA)
		return table == 0 && shape->k == 1 && shape->m >= 1 &&
		       shape_width(*shape) <= COPIES_MAX;
	return kind == EXTENT_DATA && shape_is_possible(geometry, *shape) &&
	       row_table_of(geometry, *shape) == table;
}

static bool decode_body(struct decoder *in, struct raid_extent *extent)
{
	const uint32_t rows = extent->rows;

	extent->live = get_u32(in);
	extent->first_free = get_u32(in);
	extent->damaged = get_u32(in);
	extent->backed = get_u32(in);
	extent->scrub_row = get_u32(in);
	extent->bad_members = (uint8_t)(get_u8(in) & LOW_BITS(extent_width(extent)));
	get_padding(in, 3);
	extent->newest_birth = get_u64(in);
	extent->scrubbed_ms = get_u64(in);
	for (unsigned i = 0; i < extent_width(extent); i++) {
		extent->members[i].drive = get_u16(in);
		get_padding(in, 2);
		extent->members[i].extent = get_u32(in);
		extent->members[i].placed = get_u64(in);
	}
	return !in->overrun && extent->live <= rows && extent->first_free <= rows &&
	       extent->damaged <= extent->live && extent->backed <= rows &&
	       extent->scrub_row <= rows && extent->scrubbed_ms <= INT64_MAX &&
	       (extent->kind == EXTENT_DATA || extent->live <= extent->backed);
}

enum err extent_decode(struct decoder *in, const struct geometry *geometry, unsigned table,
		       struct raid_extent **extent)
{
	struct shape shape;
	const bool has_shape = decode_shape(*in, geometry, table, &shape);
	const unsigned kind = get_u8(in);

	get_padding(in, 2);
	const bool urgent = get_u8(in) != 0;
	const uint32_t id = get_u32(in);

	*extent = NULL;
	if (!has_shape || id >= RAID_EXTENTS_MAX)
		return ERR_CORRUPT;
	struct raid_extent *decoded = extent_create(geometry, id, kind, shape);
	if (!decoded)
		return ERR_NO_MEMORY;
	decoded->urgent = urgent;
	if (!decode_body(in, decoded)) {
		extent_destroy(decoded);
		return ERR_CORRUPT;
	}
	*extent = decoded;
	return ERR_NONE;
}
