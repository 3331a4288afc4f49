/*
 * Where the entry of a data row is. Extents of the labels' shape are in table 0. The others are in
 * the first of the further tables whose entries are wide enough, and an address names its table.
 */
#pragma once

#include "raid/shape.h"

#define ROW_TABLES 9U
#define ROW_TABLE_SHIFT 52U

struct row_place {
	unsigned table;
	uint64_t extent_id;
	uint32_t index;
};

/* How many members its entries have room for. */
static inline unsigned row_table_width(const struct geometry *geometry, unsigned table)
{
	static const uint8_t widths[ROW_TABLES] = { 0, 3, 4, 6, 8, 11, 16, 24, WIDTH_MAX };

	return table == 0 ? geometry_width(geometry) : widths[table];
}

static inline unsigned row_table_of(const struct geometry *geometry, struct shape shape)
{
	unsigned table = !shapes_are_equal(shape, geometry_shape(geometry));

	while (row_table_width(geometry, table) < shape_width(shape))
		table++;
	return table;
}

/* The addresses that each extent has in a table, whether or not it has as many rows. */
static inline uint32_t row_table_stride(const struct geometry *geometry, unsigned table)
{
	return (uint32_t)(geometry->extent_bytes /
			  (table == 0 ? geometry->chunk_bytes : CHUNK_BYTES_MIN));
}

static inline uint64_t row_table_start(unsigned table)
{
	return (uint64_t)table << ROW_TABLE_SHIFT;
}

/* Its table may be none that exists. */
static inline struct row_place row_place_of(const struct geometry *geometry, uint64_t address)
{
	const unsigned table = (unsigned)(address >> ROW_TABLE_SHIFT);
	const uint32_t stride = row_table_stride(geometry, table);

	address &= LOW_BITS(ROW_TABLE_SHIFT);
	return (struct row_place){ table, address / stride, (uint32_t)(address % stride) };
}

/* The first of those that the next extent has in the same table. */
static inline uint64_t row_address_after_extent(const struct geometry *geometry, uint64_t address)
{
	const struct row_place place = row_place_of(geometry, address);

	return address - place.index + row_table_stride(geometry, place.table);
}
